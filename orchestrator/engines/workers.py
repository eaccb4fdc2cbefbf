"""Where tasks run: in processes of our own, or on an existing Dask cluster.

Both kinds offer the `Workers` protocol. A worker that dies is no error here: its task's result is
None, and the caller decides what to do.
"""

import contextlib
import itertools
import logging
import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection, wait
from typing import Protocol, TypeVar

from orchestrator.engines.extra import require
from orchestrator.errors import InputError, RunError

CONNECT_S = 10
RECOUNT_S = 2.0
TASKS_PER_WORKER = 2  # one running and one waiting

A = TypeVar("A")
R = TypeVar("R")


class Workers(Protocol):
    def count(self) -> int:
        """How many tasks can run at once just now."""

    def submit(self, function: Callable[[A], R], argument: A) -> Future[R]: ...

    def result(self, pending: Future[R]) -> R | None:
        """Wait for what the task returns. None if its worker died."""

    def close(self) -> None: ...


def local_cores() -> int:
    usable: Callable[[int], set[int]] | None = getattr(os, "sched_getaffinity", None)
    return len(usable(0)) if usable else os.cpu_count() or 1


def _follow(lifeline: Connection) -> None:
    """End this worker when its parent closes the line or dies, even in the middle of a case."""

    def watch() -> None:
        wait([lifeline])
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """A child inherits the mask, so Ctrl-C spares it even as it starts. Windows has no masks."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


class LocalWorkers:
    def __init__(self, count: int) -> None:
        self._count = count
        self._context = multiprocessing.get_context("spawn")
        self._their_end, self._our_end = self._context.Pipe(duplex=False)
        self._pool = self._start()

    def _start(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(self._count, self._context, _follow, (self._their_end,))

    def count(self) -> int:
        return self._count

    def submit(self, function: Callable[[A], R], argument: A) -> Future[R]:
        with _interrupts_blocked():  # workers start here
            try:
                return self._pool.submit(function, argument)
            except BrokenProcessPool:
                self._pool.shutdown()
                self._pool = self._start()
                return self._pool.submit(function, argument)

    def result(self, pending: Future[R]) -> R | None:
        try:
            return pending.result()
        except BrokenProcessPool:
            return None

    def close(self) -> None:
        self._our_end.close()
        self._pool.shutdown(cancel_futures=True)
        self._their_end.close()


class DaskWorkers:
    """The scheduler itself gives a dead worker's tasks to the others."""

    def __init__(self, address: str) -> None:
        from distributed import Client
        from distributed.comm import get_address_host_port

        # Dask logs a traceback for each broken connection. We report what matters.
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._address = address
        try:
            get_address_host_port(address)  # a client with a bad one hangs as it closes
            self._client = Client(address, timeout=CONNECT_S, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise InputError(f"--scheduler {address}: not a usable address: {error}") from None
        except OSError:
            raise RunError(f"no Dask scheduler answered at {address} in {CONNECT_S} s") from None
        self._executor = self._client.get_executor(pure=False)
        self._threads, self._recount_at = 0, 0.0

    def count(self) -> int:
        if time.monotonic() >= self._recount_at:
            try:
                self._threads = sum(self._client.nthreads().values())
            except Exception:  # Dask has no one type for a connection that has gone
                raise self._lost() from None
            self._recount_at = time.monotonic() + RECOUNT_S
        return self._threads

    def submit(self, function: Callable[[A], R], argument: A) -> Future[R]:
        try:
            pending: Future[R] = self._executor.submit(function, argument)
        except Exception:
            raise self._lost() from None
        return pending

    def result(self, pending: Future[R]) -> R | None:
        from distributed import KilledWorker

        try:
            return pending.result()
        except KilledWorker:
            return None
        except CancelledError:
            raise self._lost() from None
        except Exception as error:
            raise RunError(
                f"the cluster at {self._address} could not run a task: {error}; "
                "its scheduler and workers need this version of gridring"
            ) from None

    def close(self) -> None:
        self._client.close()

    def _lost(self) -> RunError:
        return RunError(f"lost the scheduler at {self._address}; run the command again")


def check_workers(workers: int | None, scheduler: str | None) -> None:
    if scheduler is not None:
        require("distributed")
        if workers is not None:
            raise InputError("--workers counts local processes, so it cannot go with --scheduler")
        if not scheduler.strip():
            raise InputError("--scheduler is empty; give an address such as tcp://HOST:8786")


def open_workers(
    workers: int | None, scheduler: str | None, tasks: int
) -> contextlib.AbstractContextManager[Workers]:
    """The Dask cluster at `scheduler`, or else local processes: by default one for each core."""
    if scheduler:
        return contextlib.closing(DaskWorkers(scheduler))
    return contextlib.closing(LocalWorkers(min(workers or local_cores(), tasks)))


def in_order(
    workers: Workers, function: Callable[[A], R], arguments: Iterable[A], ahead: int = 1
) -> Iterator[R]:
    """Like `map`. A task whose worker dies is run once more.

    Tasks of very different lengths keep the workers busy only if that many times more are `ahead`.
    """
    waiting, running = iter(arguments), deque[tuple[A, Future[R]]]()
    while True:
        room = ahead * TASKS_PER_WORKER * max(workers.count(), 1) - len(running)
        for argument in itertools.islice(waiting, max(room, 0)):
            running.append((argument, workers.submit(function, argument)))
        if not running:
            return
        argument, pending = running.popleft()
        if (result := workers.result(pending)) is None:
            result = workers.result(workers.submit(function, argument))
        if result is None:
            raise RunError("a worker died twice on one task, perhaps for lack of memory")
        yield result
