"""What the two engines that need no other process share: the way from a run to its result."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, Protocol

from orchestrator.engines.interrupt import Interrupted, on_interrupt
from orchestrator.physics.network import NetworkFactory
from orchestrator.runs.baselines import uncontrolled
from orchestrator.runs.directory import STATUS, DiskFull, Run, RunWriter, create_run
from orchestrator.runs.endings import Ending
from orchestrator.runs.records import Record
from orchestrator.runs.result import NotSaved, Result
from orchestrator.runs.state import RunState
from orchestrator.runs.status import status_of
from orchestrator.runs.steps import step_row
from orchestrator.runs.summary import summarise
from powerflow.solver.power_flow import solve

Listener = Callable[[Record], None]


class Engine(Protocol):
    driver: str
    network: NetworkFactory | None
    run_state: RunState
    rows: Any  # the table of a profile's rows, if it keeps one
    bytes_sent: int
    listeners: list[Listener]  # each hears a record once the run state has added it
    watched: bool  # they want the plant's snapshots as it goes, and not just its last

    def run(self) -> RunState: ...

    def stop(self) -> None:
        """End `run` soon. A signal handler may call it."""


def run_to_result(
    engine: Engine,
    out: str | Path | None = None,
    *,
    keep_steps: bool = False,
    run: Callable[[], RunState] | None = None,
) -> Result:
    """Write a run directory at `out` if it is given. `run` takes the place of the engine's own."""
    run_state, steps = engine.run_state, list[list[Any]]() if keep_steps else None
    if uncontrolled(run_state.scenario.grid) is None:
        solve(run_state.scenario.grid)  # says why, before anything is written

    def keep_step(record: Record) -> None:
        if steps is not None and (row := step_row(run_state, record)):
            steps.append(row)

    def work() -> Result:
        return summarise((run or engine.run)(), steps=steps, rows=engine.rows)

    engine.listeners += [keep_step] * keep_steps
    return work() if out is None else _recorded(engine, Path(out), work)


def run_until_interrupted(engine: Engine, out: str | Path | None, *, keep_steps: bool) -> Result:
    """At Ctrl-C the directory is finished, and `Interrupted` has the result so far."""
    with on_interrupt(engine.stop):
        result = run_to_result(engine, out, keep_steps=keep_steps)
    if result.ending is Ending.STOPPED:
        raise Interrupted(result)
    return result


def _recorded(engine: Engine, folder: Path, work: Callable[[], Result]) -> Result:
    network = getattr(engine.network, "__name__", "another") if engine.network else None
    try:
        discard = create_run(folder, Run(engine.driver, engine.run_state.scenario, network))
    except DiskFull as error:
        raise NotSaved(str(error), work()) from None
    try:
        with closing(RunWriter(folder, engine.run_state)) as writer:
            engine.watched = True
            engine.listeners.append(writer.write)
            result = work()
        writer.save(STATUS, status_of(engine.run_state, {}))
        return writer.conclude(result)
    except Exception:  # A second Ctrl-C keeps the log, as a kill would.
        discard()
        raise
