"""The testbed's processes on this host. None outlives the launcher, however the launcher ends.

Each child's standard input is one end of a socket pair, its *tether*. The launcher learns of a
child's exit when the tether closes. When the launcher dies, the same closing ends the child.
"""

import asyncio
import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import IO, TypeVar

from agent.net.endpoints import Address
from agent.net.process import kill_on_hangup
from orchestrator.engines.live.interpreters import FORK_SERVER, PHYSICS_SERVER, spawn
from orchestrator.engines.live.testbed import ARBITER, PHYSICS, Role, file_stem
from orchestrator.errors import InputError, RunError
from orchestrator.faults.kinds import Pause, ProcessFault, Restart, Resume

# macOS's own libraries start threads as they load, so a fork of a running program may deadlock.
CAN_FORK = sys.platform == "linux"
ANSWER_S = 60.0  # for the fork server
GRACE_S = 2.0
LOOPBACK = "127.0.0.1"
SERVERS: dict[Role, str] = {
    PHYSICS: PHYSICS_SERVER,
    ARBITER: "orchestrator.physics.arbiter",
}

DEVICE_MODULES = ("agent.devices.interlock", "agent.devices.modbus_node")

R = TypeVar("R", bound=Role)


def allow_open_files(processes: int) -> None:
    import resource  # Windows has none, and must be able to import `gridring`

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = 256 + 8 * processes
    if 0 <= hard < needed:
        raise RunError(f"{processes} processes need {needed} open files; `ulimit -Hn` is {hard}")
    if 0 <= soft < needed:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))


def require_pymodbus() -> None:
    if find_spec("pymodbus") is None:
        raise InputError("Modbus and SunSpec need pymodbus: pip install 'gridring[modbus]'")


def reserve_ports(roles: Iterable[R], stack: contextlib.ExitStack) -> dict[R, Address]:
    """Pick a free loopback port for each role.

    On Linux a socket that is bound but not listening keeps its port from being picked again, yet
    lets the real owner listen on it. So a port stays ours even while its process is dead.
    """
    addresses = {}
    with contextlib.ExitStack() as briefly:
        for role in roles:
            holder = (stack if sys.platform == "linux" else briefly).enter_context(socket.socket())
            holder.bind((LOOPBACK, 0))
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            addresses[role] = Address(*holder.getsockname())
    return addresses


class ForkServer:
    """Our end of `agent.fork_server`. Its children do not depend on it."""

    def __init__(self, log_path: Path, modules: Sequence[str]) -> None:
        """`modules` are those that the agents would import only as they start."""
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._socket.settimeout(ANSWER_S)
        with theirs, log_path.open("ab") as log:
            self._process = spawn(FORK_SERVER, modules, theirs, log)

    def fork(self, config: Path, tether: socket.socket, log: IO[bytes]) -> "Fork | None":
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


class Processes:
    def __init__(self, configs: Path, logs: Path) -> None:
        self.on_exit: Callable[[Role], None] = lambda role: None  # only when we did not ask
        self._configs, self._logs = configs.absolute(), logs
        self._running: dict[Role, tuple[Fork | subprocess.Popen[bytes], socket.socket]] = {}
        self._fork_server: ForkServer | None = None
        self.pids: dict[Role, int] = {}
        logs.mkdir(exist_ok=True)

    def log_path(self, role: Role) -> Path:
        return self._logs / f"{file_stem(role)}.log"

    def expect_agents(self, with_registers: bool) -> None:
        """Get ready to fork them. Without this, each is a new interpreter."""
        if CAN_FORK:
            modules = DEVICE_MODULES if with_registers else ()
            self._fork_server = ForkServer(self._logs / "fork-server.log", modules)

    def start(self, role: Role) -> None:
        config = self._configs / f"{file_stem(role)}.toml"
        child: Fork | subprocess.Popen[bytes] | None = None
        ours, theirs = socket.socketpair()
        with theirs, self.log_path(role).open("ab") as log:
            if self._fork_server and role not in SERVERS:
                child = self._fork_server.fork(config, theirs, log)
            if child is None:
                module = SERVERS.get(role, "agent.main")
                child = spawn(module, [str(config), "--tethered"], theirs, log)
                kill_on_hangup(theirs.fileno(), child.pid)
        self._running[role], self.pids[role] = (child, ours), child.pid
        asyncio.get_running_loop().add_reader(ours.fileno(), self._exited, role)

    def apply(self, role: Role, fault: ProcessFault) -> None:
        if isinstance(fault, Pause | Resume):
            self._signal(role, signal.SIGSTOP if isinstance(fault, Pause) else signal.SIGCONT)
        elif role in self._running:
            self._reap(role, 0.0)
        if isinstance(fault, Restart):
            self.start(role)

    def stop(self) -> None:
        """The agents go first, so that they can still release their devices."""
        agents = [role for role in self._running if role not in SERVERS]
        self._signal(PHYSICS, signal.SIGCONT)
        for roles in (agents, self._running.keys() - agents):
            for role in roles:
                self._signal(role, signal.SIGTERM)
                self._signal(role, signal.SIGCONT)
            deadline = time.monotonic() + GRACE_S
            for role in roles:
                self._reap(role, deadline - time.monotonic())
        if self._fork_server:
            self._fork_server.close()

    def _signal(self, role: Role, number: int) -> None:
        if role in self._running:
            self._running[role][0].send_signal(number)

    def _exited(self, role: Role) -> None:
        self._reap(role, 0.0)
        self.on_exit(role)

    def _reap(self, role: Role, wait_s: float) -> None:
        child, tether = self._running.pop(role)
        asyncio.get_running_loop().remove_reader(tether.fileno())
        tether.settimeout(max(wait_s, 0.0))
        with contextlib.suppress(OSError):
            tether.recv(1)
        child.send_signal(signal.SIGKILL)
        child.wait()
        tether.close()
