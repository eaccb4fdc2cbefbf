"""The testbed's processes on this host. None outlives the launcher, however the launcher ends.

Each child's standard input is one end of a socket pair, its *tether*. The launcher learns of a
child's exit when the tether closes. When the launcher dies, the same closing ends the child.
"""

import asyncio
import contextlib
import signal
import socket
import sys
import time
from collections.abc import Callable, Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import TypeVar

from agent.net.endpoints import Address
from orchestrator.engines.live.children import CAN_FORK, Child, ForkServer, spawn_tethered
from orchestrator.engines.live.interpreters import PHYSICS_SERVER
from orchestrator.engines.live.testbed import ARBITER, PHYSICS, Role, file_stem
from orchestrator.errors import InputError, RunError
from orchestrator.faults.kinds import Pause, ProcessFault, Restart, Resume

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


class Processes:
    def __init__(self, configs: Path, logs: Path) -> None:
        self.on_exit: Callable[[Role], None] = lambda role: None  # only when we did not ask
        self._configs, self._logs = configs.absolute(), logs
        self._running: dict[Role, tuple[Child, socket.socket]] = {}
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
        config, child = self._configs / f"{file_stem(role)}.toml", None
        ours, theirs = socket.socketpair()
        with theirs, self.log_path(role).open("ab") as log:
            if self._fork_server and role not in SERVERS:
                child = self._fork_server.fork(config, theirs, log)
            child = child or spawn_tethered(SERVERS.get(role, "agent.main"), config, theirs, log)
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
