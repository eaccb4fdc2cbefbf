"""`gridring up`: one process for each agent and each server, on this host's loopback.

`launch` reserves the ports, writes the keys and files, and calls `supervise`, which a lab uses too.
That starts the processes and runs the observer in this process. A process that exits before the
observer has heard from it fails the run. A later exit is recorded as a kill.
"""

import asyncio
import contextlib
import math
from collections.abc import Callable, Iterable
from contextlib import AbstractAsyncContextManager
from pathlib import Path

import zmq

from agent.net import process
from orchestrator.engines.live.observer import Observer, ObserverConfig
from orchestrator.engines.live.processes import (
    Processes,
    allow_open_files,
    require_pymodbus,
    reserve_ports,
)
from orchestrator.engines.live.testbed import ARBITER, OBSERVER, Role, Testbed, make_keys, servers
from orchestrator.errors import InputError, RunError
from orchestrator.runs.baselines import Baselines, compute_baselines
from orchestrator.runs.directory import GRID, LOGS, TESTBED, Run, create_run, undone_on_failure
from orchestrator.runs.result import Result
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.options import check_real_time
from powerflow.solver.power_flow import solve

MOST_AGENTS = 1000
START_S = 60.0  # for every process to come up, per 40 of them

# Something that lasts as long as the run and looks at it, such as a progress display.
Watcher = Callable[[Observer, "asyncio.Future[Baselines]"], AbstractAsyncContextManager[object]]


def launch(
    scenario: Scenario,
    out: str | Path,
    *,
    until_converged: bool = False,
    watchers: tuple[Watcher, ...] = (),
) -> Result:
    """Run a scenario on real processes, until its bound, SIGINT or SIGTERM."""
    agents = len(scenario.agents)
    if agents > MOST_AGENTS:
        raise InputError(
            f"this grid has {agents:,} agents, and `up` starts at most {MOST_AGENTS:,}; "
            "use `sim`, or --smart generators"
        )
    check_real_time(scenario)
    with contextlib.suppress(RuntimeError):  # There is no loop.
        asyncio.get_running_loop()
        raise InputError(
            "launch cannot run inside an event loop, such as a notebook's; use simulate, or run "
            "`gridring up` as a command"
        )
    solve(scenario.grid)  # a grid with no solution is refused before anything is written
    if scenario.device != "physics":
        require_pymodbus()
    elif scenario.emulate:
        raise InputError("--emulate needs --device sunspec or --device modbus")
    allow_open_files(agents)
    return process.run(_run(scenario, Path(out), until_converged, watchers))


async def _run(
    scenario: Scenario, folder: Path, until_converged: bool, watchers: tuple[Watcher, ...]
) -> Result:
    stop = process.stop_event()
    discard = create_run(folder, Run("up", scenario))
    roles: list[Role] = [*servers(scenario), *scenario.agents]
    start_s = START_S * scenario.rules.timing.scale
    with contextlib.ExitStack() as stack:
        with undone_on_failure(discard):
            addresses = reserve_ports([*roles, OBSERVER], stack)
            modbus = reserve_ports(scenario.agents if scenario.device != "physics" else [], stack)
            testbed = Testbed(
                scenario, make_keys(scenario), addresses, wait_s=start_s, modbus=modbus
            )
            testbed.write(folder / TESTBED, f"../{GRID}")
        processes = Processes(folder / TESTBED, folder / LOGS)
        config = ObserverConfig.of(testbed)
        return await supervise(config, folder, processes, roles, stop, until_converged, watchers)


async def supervise(
    config: ObserverConfig,
    folder: Path,
    processes: Processes,
    roles: list[Role],
    stop: asyncio.Event,
    until_converged: bool,
    watchers: tuple[Watcher, ...],
    start_timeout_s: float = math.inf,
) -> Result:
    """Start `roles` on this host, and observe the run in `folder` until it ends."""
    scenario, failures = config.scenario, list[str]()
    with contextlib.ExitStack() as stack:
        stack.callback(processes.stop)
        if any(not isinstance(role, str) for role in roles):
            processes.expect_agents(scenario.device != "physics")
        context = stack.enter_context(zmq.Context())
        observer = Observer(
            context,
            config,
            folder,
            processes,
            until_converged=until_converged,
            start_timeout_s=start_timeout_s,
        )
        stack.callback(observer.close)

        def on_exit(role: Role) -> None:
            if role == ARBITER and observer.hears(role):
                processes.start(role)  # no fault names it, so nobody else could
            observer.exited(role)
            if role in observer.awaited:
                path = processes.log_path(role)
                last_words = path.read_text(errors="replace").strip().splitlines()[-1:]
                failures.append(f"a process ended as it started: {''.join(last_words)} ({path})")
                stop.set()

        async def start_all() -> None:
            try:
                for role in roles:
                    if role not in processes.pids:  # or the operator has started it
                        processes.start(role)
                        await asyncio.sleep(0)
            except OSError as error:
                failures.append(f"cannot start {len(roles)} processes: {error.strerror}")
                stop.set()

        processes.on_exit = on_exit
        # A thousand take a while, which the user should be able to watch.
        stack.callback(asyncio.create_task(start_all()).cancel)
        await asyncio.sleep(0)
        baselines = await run_watched(observer, stop, watchers)
    if failures or observer.run_state.state is None:
        awaited = "any agent reported a reading" if scenario.estimated else "the testbed was up"
        raise RunError(failures[0] if failures else f"stopped before {awaited}")
    await baselines  # the result finds them in their cache
    return observer.result()


async def run_watched(
    observer: Observer, stop: asyncio.Event, watchers: Iterable[Watcher]
) -> "asyncio.Future[Baselines]":
    """Run the observer to its end. The baselines are computed meanwhile, in a thread."""
    scenario = observer.run_state.scenario
    baselines = asyncio.get_running_loop().run_in_executor(None, compute_baselines, scenario)
    async with contextlib.AsyncExitStack() as watching:
        for watcher in watchers:
            await watching.enter_async_context(watcher(observer, baselines))
        await observer.run(stop)
    return baselines


def stay_small(*_: object) -> "contextlib.nullcontext[None]":
    """A watcher for our own commands. `launch` must leave its caller's collector alone."""
    process.stay_small()
    return contextlib.nullcontext()
