"""The life of a testbed process: run on uvloop if it is there, and stop when told to."""

import asyncio
import contextlib
import gc
import os
import signal
import sys
import time
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

T = TypeVar("T")

TIDY_S = 10.0


def run(main: Coroutine[Any, Any, T]) -> T:
    factory: Callable[[], asyncio.AbstractEventLoop]
    try:
        from uvloop import new_event_loop as factory
    except ImportError:
        factory = asyncio.new_event_loop
    with asyncio.Runner(loop_factory=factory) as runner:
        return runner.run(main)


def log(sentence: str) -> None:
    with contextlib.suppress(OSError):  # a full disk or a closed pipe must not stop control
        print(time.strftime("%H:%M:%S"), sentence, file=sys.stderr, flush=True)


def stop_event(tethered: bool = False) -> asyncio.Event:
    """Set on SIGINT, SIGTERM or SIGHUP; if `tethered`, also when standard input closes."""
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        # Under nohup the user has asked us to outlive the terminal.
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            loop.add_signal_handler(number, stop.set)

    def read() -> None:
        if not os.read(sys.stdin.fileno(), 1024):
            loop.remove_reader(sys.stdin.fileno())
            stop.set()

    if tethered:
        loop.add_reader(sys.stdin.fileno(), read)
    return stop


def kill_on_hangup(descriptor: int, pid: int) -> None:
    """A paused process cannot see its tether close, so on Linux the kernel kills it then."""
    if sys.platform == "linux":
        import fcntl

        fcntl.fcntl(descriptor, fcntl.F_SETOWN, pid)
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(descriptor, fcntl.F_SETFL, fcntl.fcntl(descriptor, fcntl.F_GETFL) | os.O_ASYNC)


def stay_small() -> None:
    """Call once the process has started.

    CPython keeps thousands of dead tuples of each length until a full collection, which a process
    that makes no garbage never reaches. With all that is loaded by now frozen, one is cheap.
    """

    def tidy() -> None:
        gc.collect()
        asyncio.get_running_loop().call_later(TIDY_S, tidy)

    gc.freeze()
    gc.enable()
    tidy()
