"""Serves the live page for as long as a run lasts.

The page runs in the observer's event loop and follows its records. The baselines are worked out
again in a thread when the loads change. If the page fails, the run goes on.
"""

import asyncio
import contextlib
import importlib
import socket
import sys
import time
from collections.abc import AsyncIterator, Callable

from orchestrator.dashboard.access import Access, listen, public_address
from orchestrator.dashboard.history import Loading, References, references
from orchestrator.dashboard.view import View
from orchestrator.engines.live.observer import Observer
from orchestrator.engines.live.testbed import write_secret
from orchestrator.runs.baselines import Baselines
from orchestrator.runs.directory import read_records
from orchestrator.runs.records import Record
from orchestrator.runs.state import RunState
from orchestrator.scenario.model import Scenario

ADDRESS_FILE = "page.url"
POLL_S = 0.25  # between looks at whether the loads have changed
OPTIMISER_SHARE = 0.1  # of the time, at most, however fast the loads change
CLOSE_S = 0.2


@contextlib.asynccontextmanager
async def serve_page(
    observer: Observer,
    baselines: "asyncio.Future[Baselines]",
    *,
    host: str = "127.0.0.1",
    port: int = 0,
    public_url_host: str | None = None,
    announce: Callable[[str], object] = print,
    secret: str | None = None,
) -> AsyncIterator[str]:
    """Listen, announce the page's address with its secret, and yield that address.

    `public_url_host`, as NAME or NAME:PORT, is how browsers reach the page if not by `host`.
    Unless a `secret` is given, it is new.
    """
    with listen(host, port) as listener, contextlib.ExitStack() as stack:
        access = Access(*public_address(host, listener.getsockname()[1], public_url_host), secret)
        path = observer.folder / ADDRESS_FILE
        path.unlink(missing_ok=True)  # one left by a killed observer would keep its permissions
        write_secret(path, access.url.encode())
        stack.callback(path.unlink, missing_ok=True)
        view, follow = _open_view(observer)
        observer.listeners.append(follow)
        stack.callback(observer.listeners.remove, follow)
        announce(f"live page: {access.url}")
        tasks = [
            asyncio.create_task(_serve(listener, view, access, observer)),
            asyncio.create_task(_follow_loads(view, baselines)),
        ]
        for task in tasks:
            task.add_done_callback(_report_failure)
        try:
            yield access.url
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)


def _open_view(observer: Observer) -> tuple[View, Callable[[Record], None]]:
    """The view, and the listener that keeps it current."""
    if not observer.run_state.time_s:
        view = View(observer.run_state)
        return view, view.add
    # A restarted observer has already added its log up, but curves need each moment of it.
    view = View(RunState(observer.run_state.scenario))
    for record in read_records(observer.folder, observer.run_state.scenario):
        view.feed(record)
    return view, view.feed


async def _serve(listener: socket.socket, view: View, access: Access, observer: Observer) -> None:
    # aiohttp is slow to import, and would compete with the agents as they start. So it is imported
    # only for the first caller, who waits in the socket's backlog, and off the observer's loop.
    await _first_caller(listener)
    await asyncio.to_thread(importlib.import_module, "orchestrator.dashboard.api")
    from aiohttp import web

    from orchestrator.dashboard.api import build_app

    app = build_app(view, access, observer.request)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=CLOSE_S)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        await asyncio.Event().wait()
    finally:
        await runner.cleanup()


async def _first_caller(listener: socket.socket) -> None:
    loop, called = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(listener.fileno(), called.set)
    try:
        await called.wait()
    finally:
        loop.remove_reader(listener.fileno())


async def _follow_loads(view: View, baselines: "asyncio.Future[Baselines]") -> None:
    """Keep the losses that the run is compared with in step with its loads."""
    run_state, version = view.run_state, 0
    first = await asyncio.shield(baselines)  # the launcher needs it after we are cancelled
    grid, profile = run_state.scenario.grid, run_state.scenario.profile
    start = Loading(profile.apply(grid, 0) if profile else grid, version, 0.0, 0)
    view.add_references(References.of(first, start))
    while True:
        spent_s = 0.0
        if run_state.grid_version != version:
            version = run_state.grid_version
            spent_s, point = await asyncio.to_thread(_timed, run_state.scenario, view.loading())
            view.add_references(point)
        await asyncio.sleep(max(POLL_S, spent_s / OPTIMISER_SHARE))


def _timed(scenario: Scenario, loading: Loading) -> tuple[float, References]:
    """In CPU time, since waiting for a core on a busy host takes nothing from the agents."""
    began_s = time.thread_time()
    point = references(scenario, loading)
    return time.thread_time() - began_s, point


def _report_failure(task: "asyncio.Task[None]") -> None:
    if not task.cancelled() and (error := task.exception()):
        print(f"the live page failed, and the run goes on: {error!r}", file=sys.stderr)
