"""A copy of a release's files, with new keys where `record.py` took the old ones out."""

import re
import shutil
from collections import defaultdict

import pytest
import zmq

from tests.release.probes import FILES, RELEASES


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture
def written(release, tmp_path):
    """The folder of what the release wrote. Its inputs lie one folder up."""
    pairs = defaultdict(zmq.curve_keypair)

    def key(mark):
        return pairs[mark[2]][mark[1] == b"secret"]

    folder = shutil.copytree(FILES, tmp_path / "files") / release
    for path in folder.rglob("*"):
        if path.suffix in (".key", ".toml", ".json"):
            path.write_bytes(re.sub(rb"<(secret|public) ([\w-]+)>", key, path.read_bytes()))
        if path.suffix == ".key":
            path.chmod(0o600)
    return folder
