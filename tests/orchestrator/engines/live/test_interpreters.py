import os
import signal
import socket
import threading
from pathlib import Path

import pytest

from orchestrator.engines.live.interpreters import PHYSICS_SERVER, servers_standing_by, spawn
from tests.testbeds import TIMEOUT_S, is_running, wait_for

pytestmark = pytest.mark.live


def children():
    return set(
        map(int, Path(f"/proc/self/task/{threading.get_native_id()}/children").read_text().split())
    )


@pytest.mark.parametrize("dies", [False, True])
def test_a_standby_runs_its_program_or_is_replaced_and_none_is_left(tmp_path, dies):
    before, (ours, theirs) = children(), socket.socketpair()
    with ours, theirs, (tmp_path / "log").open("wb") as log, servers_standing_by():
        waiting = children() - before
        for pid in waiting if dies else ():
            os.kill(pid, signal.SIGKILL)
            wait_for(lambda pid=pid: not is_running(pid))
        process = spawn(PHYSICS_SERVER, [str(tmp_path / "no such.toml")], theirs, log)
        assert (len(waiting), process.pid in waiting) == (2, not dies)
        assert process.wait(TIMEOUT_S) == 2
    assert "no such.toml: no such file" in (tmp_path / "log").read_text()
    assert children() <= before
