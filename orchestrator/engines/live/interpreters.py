"""Starts a program in a new interpreter, or in one that was standing by with its code imported."""

import contextlib
import os
import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from typing import IO

FORK_SERVER, PHYSICS_SERVER = "agent.fork_server", "orchestrator.physics.server"

_standing_by: dict[str, tuple["subprocess.Popen[bytes]", socket.socket]] = {}


def spawn(
    module: str, arguments: Sequence[str], tether: socket.socket, log: IO[bytes]
) -> "subprocess.Popen[bytes]":
    if module in _standing_by:
        process, line = _standing_by.pop(module)
        request = os.fsencode("\0".join([module, *arguments]))
        with line, contextlib.suppress(OSError):
            socket.send_fds(line, [request], [tether.fileno(), log.fileno()])
            return process
        process.wait()  # it has died, and a new one can say why
    return _start([module, *arguments], tether, log)


@contextlib.contextmanager
def servers_standing_by() -> Iterator[None]:
    """The two that every testbed waits for import their code while we import ours."""
    for module in (FORK_SERVER, PHYSICS_SERVER) if sys.platform == "linux" else ():
        with contextlib.suppress(OSError):  # `spawn` will meet the same trouble, and report it
            ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
            with theirs:
                _standing_by[module] = _start(["agent.net.standby", module], theirs, None), ours
    try:
        yield
    finally:
        while _standing_by:
            _, (process, line) = _standing_by.popitem()
            process.kill()
            process.wait()
            line.close()


def _start(
    words: Sequence[str], tether: socket.socket, log: IO[bytes] | None
) -> "subprocess.Popen[bytes]":
    # -P: the user's own agent.py in the working directory must not shadow ours.
    # Its own process group keeps the terminal's Ctrl-C for the launcher alone.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", *words],
        stdin=tether.fileno(),
        stdout=log or subprocess.DEVNULL,
        stderr=log,
        process_group=0,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
    )
