import os
import signal

import pytest
from hypothesis import settings

# Before numpy loads: on small matrices, BLAS threads only fight the tests for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A shell's background job ignores Ctrl-C, and so would every command that the tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")

pytest.register_assert_rewrite("tests.powerflow.opendss")


def pytest_addoption(parser):
    parser.addoption(
        "--rewrite-transcripts", action="store_true", help="make the protocol transcripts match"
    )
