"""The two ways to start a process of the testbed: a new interpreter, or a fork of a ready one."""

import contextlib
import os
import signal
import socket
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Protocol

from agent.net.process import kill_on_hangup
from orchestrator.engines.live.interpreters import FORK_SERVER, spawn

# macOS's own libraries start threads as they load, so a fork of a running program may deadlock.
CAN_FORK = sys.platform == "linux"
ANSWER_S = 60.0


class Child(Protocol):
    pid: int

    def send_signal(self, number: int, /) -> None: ...
    def wait(self) -> object: ...


def spawn_tethered(module: str, config: Path, tether: socket.socket, log: IO[bytes]) -> Child:
    child = spawn(module, [str(config), "--tethered"], tether, log)
    kill_on_hangup(tether.fileno(), child.pid)
    return child


class ForkServer:
    """Our end of `agent.fork_server`. Its children do not depend on it."""

    def __init__(self, log_path: Path, modules: Sequence[str]) -> None:
        """`modules` are those that the agents would import only as they start."""
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._socket.settimeout(ANSWER_S)
        with theirs, log_path.open("ab") as log:
            self._process = spawn(FORK_SERVER, modules, theirs, log)

    def fork(self, config: Path, tether: socket.socket, log: IO[bytes]) -> Child | None:
        """None if the server has gone."""
        pid = self.ask(os.fsencode(config), tether.fileno(), log.fileno())
        return None if pid is None else Fork(pid, self)

    def ask(self, request: bytes, *descriptors: int) -> int | None:
        try:
            socket.send_fds(self._socket, [request], descriptors)
            return int(self._socket.recv(32))
        except (OSError, ValueError):
            self.close()  # or a late answer would pass for the next one
            return None

    def close(self) -> None:
        self._socket.close()
        self._process.send_signal(signal.SIGKILL)
        self._process.wait()


class Fork:
    def __init__(self, pid: int, server: ForkServer) -> None:
        self.pid, self._server = pid, server

    def send_signal(self, number: int, /) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.kill(self.pid, number)

    def wait(self) -> object:
        return self._server.ask(b"%d" % self.pid)
