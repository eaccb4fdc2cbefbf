"""`gridring campaign` as real processes: interrupted, killed, and on a real Dask cluster."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from orchestrator.engines.extra import require
from orchestrator.engines.workers import DaskWorkers
from orchestrator.errors import InputError
from tests.testbeds import GRIDRING, TIMEOUT_S, gridring, is_running, refusal, wait_for

DASK = str(Path(sys.executable).with_name("dask"))
GRIDS, CASES = 60, 240
TABLES = ("cases.csv", "cases.parquet", "summary.csv", "summary.parquet")
FILE = f"grids = {GRIDS}\nnodes = 14\nalgorithm = ['cbsc-ec', 'vbsc']\nbroken_links = [0, 0.2]"


def tables(folder):
    return [(folder / name).read_bytes() for name in TABLES]


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    """The file, and the tables of an unbroken run on one worker."""
    folder = tmp_path_factory.mktemp("campaign")
    (folder / "study.toml").write_text(FILE)
    done = gridring("campaign", "study.toml", "--workers", 1, cwd=folder)
    assert f"{CASES} cases on {GRIDS} grids: 0 failed" in done.stdout, done.stderr
    return folder / "study.toml", tables(folder / "runs" / "study")


@contextlib.contextmanager
def started(*command, **options):
    process = subprocess.Popen(list(map(str, command)), text=True, process_group=0, **options)
    with process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


@contextlib.contextmanager
def under_way(path, out, *options):
    """The command, once it has written some more cases to its journal's log."""
    log, pipes = out / "journal.sqlite-wal", {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    enough = 60_000 + (log.stat().st_size if log.exists() else 0)
    with started(GRIDRING, "campaign", path, "--out", out, "--json", *options, **pipes) as process:

        def written():
            assert process.poll() is None, process.stderr.read()
            return log.exists() and log.stat().st_size > enough

        wait_for(written, "the first cases")
        yield process


@pytest.mark.live
def test_ctrl_c_sigkill_and_a_dead_worker_leave_the_tables_the_same(campaign, tmp_path):
    path, unbroken = campaign
    with under_way(path, tmp_path, "--workers", 2) as process:
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        _, errors = process.communicate(timeout=TIMEOUT_S)
    assert process.returncode == 130
    assert "the same command resumes" in errors and "Traceback" not in errors

    with under_way(path, tmp_path, "--workers", 1) as process:
        children = [child.pid for child in psutil.Process(process.pid).children()]
        process.kill()
        wait_for(lambda: not any(map(is_running, children)), "the workers to follow")
    assert children and not (tmp_path / "cases.csv").exists()

    with under_way(path, tmp_path, "--workers", 1) as process:
        max(psutil.Process(process.pid).children(), key=lambda c: c.cpu_times().user).kill()
        output, errors = process.communicate(timeout=TIMEOUT_S)
    assert 0 < int(re.search(r"resuming: (\d+)", errors)[1]) < CASES
    assert (json.loads(output)["cases"], json.loads(output)["failed"]) == (CASES, 0)
    assert tables(tmp_path) == unbroken


@pytest.mark.live
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_tables(campaign, tmp_path):
    from distributed import Client

    (path, unbroken), contact = campaign, tmp_path / "scheduler.json"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    local += ("--scheduler-file", contact)
    worker = (DASK, "worker", *local, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path)
    with (
        started(DASK, "scheduler", *local, "--port", 0),
        started(*worker) as victim,
        started(*worker),
        Client(scheduler_file=str(contact), timeout=TIMEOUT_S) as client,
    ):
        client.wait_for_workers(2, TIMEOUT_S)
        with under_way(path, tmp_path / "out", "--scheduler", client.scheduler.address) as process:
            victim.kill()
            assert not (tmp_path / "out" / "cases.csv").exists()
            output, errors = process.communicate(timeout=TIMEOUT_S)
        assert len(client.nthreads()) == 1
    assert (process.returncode, json.loads(output)["failed"]) == (0, 0), errors
    assert tables(tmp_path / "out") == unbroken


def test_bad_input_exits_2_and_writes_nothing(tmp_path):
    (tmp_path / "c.toml").write_text("dg_share = 30")
    assert "c.toml: dg_share" in refusal("campaign", tmp_path / "c.toml", "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("address", ["foo://127.0.0.1:1", "127.0.0.1", "tcp://127.0.0.1:port"])
def test_an_unusable_scheduler_address_is_refused(address):
    with pytest.raises(InputError, match="not a usable address"):
        DaskWorkers(address)


def test_a_missing_package_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"needs pyarrow; .*gridring\[campaigns\]"):
        require("numpy", "pyarrow")
