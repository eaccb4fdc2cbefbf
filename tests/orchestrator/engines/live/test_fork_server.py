import os
import signal
from pathlib import Path

import pytest

from tests.testbeds import CASES, LiveRun, is_running, wait_for

pytestmark = pytest.mark.live


def parent_of(pid):
    return int(Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[1])


def memory_of(pid):
    """All that it can write to."""
    with Path(f"/proc/{pid}/mem").open("rb", buffering=0) as memory:
        for line in Path(f"/proc/{pid}/maps").read_text().splitlines():
            span, permissions = line.split()[:2]
            if permissions == "rw-p":
                start, end = (int(address, 16) for address in span.split("-"))
                yield os.pread(memory.fileno(), end - start, start)


def test_agents_are_forks_that_share_no_key_and_outlive_their_server(tmp_path):
    with LiveRun(tmp_path / "run", CASES / "junction.toml") as run:
        pids = {name: node["pid"] for name, node in run.converged()["nodes"].items()}
        (server,) = set(map(parent_of, pids.values()))
        assert server != run.process.pid
        assert len(list(Path(f"/proc/{server}/task").iterdir())) == 1
        assert {path.name for path in Path(f"/proc/{server}/fd").iterdir()} == {"0", "1", "2"}
        keys = {p.stem: p.read_bytes().strip() for p in (run.folder / "testbed").glob("*.key")}

        def keys_in(pid):
            return {name for part in memory_of(pid) for name, key in keys.items() if key in part}

        assert keys_in(server) == set()
        assert keys_in(pids["pcc"]) == {"agent-0"}
        assert Path(f"/proc/{pids['pcc']}/comm").read_text() == "agent-0\n"

        run.fault("restart", "n1")
        assert not Path(f"/proc/{pids['n1']}").exists()
        status = run.converged(lambda status: status["nodes"]["n1"]["ring"])
        assert parent_of(status["nodes"]["n1"]["pid"]) == server

        os.kill(server, signal.SIGKILL)
        wait_for(lambda: not is_running(server))
        run.fault("restart", "n1")
        status = run.converged(lambda status: status["nodes"]["n1"]["ring"])
        assert parent_of(status["nodes"]["n1"]["pid"]) == run.process.pid
        assert status["nodes"]["pcc"]["pid"] == pids["pcc"]
        assert run.stop() == 0
    assert not any(map(is_running, pids.values()))
