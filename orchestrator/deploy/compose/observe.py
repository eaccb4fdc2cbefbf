"""The `observer` service: keeps the run directory, logs what happens and serves the live page."""

import gc

if __name__ == "__main__":
    gc.disable()  # imports make no garbage; `stay_small` turns it on again

import asyncio
import base64
import contextlib
import hmac
import math
import os
import socket
import sys
from collections.abc import AsyncIterator
from functools import partial
from pathlib import Path

import zmq

from agent.net import process
from orchestrator.console.output import print_result
from orchestrator.console.progress import show_progress
from orchestrator.dashboard.server import serve_page
from orchestrator.deploy.compose import layout
from orchestrator.deploy.compose.settings import read_settings
from orchestrator.engines.live.docker import ContainerSupervisor, read_containers
from orchestrator.engines.live.launcher import run_watched, stay_small
from orchestrator.engines.live.observer import Observer
from orchestrator.engines.live.observer_lock import reopen
from orchestrator.errors import exit_on_error
from orchestrator.runs.baselines import Baselines

TIMEOUT_S = 10.0  # for the next container to come up, per 40 agents, before the rest are let go
REMIND_S = 120.0


def page_secret(secret_key: bytes) -> str:
    """The same for as long as the run's keys are, so that a restart keeps the page's address."""
    return base64.urlsafe_b64encode(hmac.digest(secret_key, b"live page", "sha256")[:18]).decode()


async def remind(observer: Observer, url: str) -> None:
    """The containers' logs bury the address. Give it again whenever they have come to rest."""
    run_state, said_s, converged = observer.run_state, None, False
    overdue_s = observer.now_s + REMIND_S
    while True:
        await asyncio.sleep(1)
        now_s, was = observer.now_s, converged
        converged = run_state.first_lap_s is not None and run_state.converged
        if converged and not was and (said_s is None or now_s > said_s + REMIND_S):
            print(f"{now_s:7.2f} s  converged; live page: {url}")
            said_s, overdue_s = now_s, math.inf
        elif now_s > overdue_s:
            print(f"{now_s:7.2f} s  not converged yet; live page: {url}")
            overdue_s = now_s + REMIND_S


@contextlib.asynccontextmanager
async def show_page(
    port: int, secret: str, observer: Observer, baselines: "asyncio.Future[Baselines]"
) -> AsyncIterator[None]:
    host = socket.gethostbyname(layout.PAGE_HOST)
    async with serve_page(
        observer, baselines, host=host, port=port, public_url_host="127.0.0.1", secret=secret
    ) as url:
        reminder = asyncio.create_task(remind(observer, url))
        try:
            yield
        finally:
            reminder.cancel()


async def observe(path: Path) -> None:
    stop = process.stop_event()
    file, config = read_settings(path)
    folder, scenario = Path(file.run_dir), config.scenario
    shown = layout.RUNS / folder.name
    if not reopen(folder):
        print(f"the run in {shown} is over; `docker compose down`, then `up`, starts another")
        return
    print(f"{scenario.law.name} on {len(scenario.agents)} agents; run directory {shown}")
    with contextlib.ExitStack() as stack:
        observer = Observer(
            stack.enter_context(zmq.Context()),
            config,
            folder,
            ContainerSupervisor(scenario, read_containers(folder)),
            origin=file.origin_s,
            start_timeout_s=TIMEOUT_S * scenario.rules.timing.scale,
        )
        stack.callback(observer.close)
        page = partial(show_page, file.page_port, page_secret(config.secret_key))
        progress = partial(show_progress, stream=sys.stdout)
        baselines = await run_watched(observer, stop, (progress, page, stay_small))
    if observer.run_state.state is not None:
        await baselines
        print_result(observer.result())
    if not stop.is_set():
        print("the run is over; the agents go on until `docker compose down`")


def main() -> None:
    os.umask(0o022)
    with exit_on_error():
        process.run(observe(Path(sys.argv[1])))


if __name__ == "__main__":
    main()
