"""Runs every schedule of up to so many mishaps, the shortest first, and judges each run.

A run with no mishap shows which inputs there are. Each choice for each of them gives a run with one
mishap, whose later inputs give the runs with two, and so on. The first may strike from power-on
until some laps are over. A later one may strike until the rings have mended the one before and been
round.
"""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from orchestrator.check.explore.mishaps import Input, Mishap, Schedule
from orchestrator.check.explore.run import LAPS, ScheduledRun
from orchestrator.check.rest import References
from orchestrator.check.rule import Violation
from orchestrator.engines.workers import in_order, open_workers
from orchestrator.errors import InputError
from orchestrator.scenario.model import Scenario
from powerflow.progress import counted
from powerflow.synthetic.sketch import sketch

RUNS_PER_TASK = 40
MOST_AGENTS, MOST_RUNS = 8, 5_000_000


class Case(NamedTuple):
    grid: str  # a sketch
    algorithm: str = "exact"
    link: str = "ideal"
    faults: int = 1
    laps: int = LAPS  # in which the first mishap strikes
    depth: int | None = None  # a later one strikes among this many inputs after the one before
    parameters: dict[str, Any] | None = None

    def __str__(self) -> str:
        text = f"{self.algorithm} on {self.grid} over {self.link}: "
        text += f"a mishap by the end of lap {self.laps}" if self.faults else "no mishap"
        later = f"within {self.depth} inputs" if self.depth else "before the rings have mended"
        return text + f", and {self.faults - 1} more {later}" * (self.faults > 1)

    def scenario(self) -> Scenario:
        scenario = Scenario(
            sketch(self.grid), self.algorithm, link=self.link, parameters=self.parameters
        )
        if len(scenario.agents) > MOST_AGENTS:
            raise InputError(f"the explorer takes at most {MOST_AGENTS} agents; for more, use fuzz")
        return scenario


USUAL_CASES = [
    Case("pcc-a-b*", "elc", faults=2, laps=1, depth=3),
    Case("pcc-a-b* a-c*", "cbsc-ec", laps=1),
]


class Outcome(NamedTuple):
    schedule: Schedule
    states: int  # one after each input, from the last mishap on
    violations: list[Violation]
    next_choices: list[tuple[int, Mishap]]


@dataclass
class Exploration:
    runs: list[int] = field(default_factory=list)  # with no mishap, with one, and so on
    states: int = 0
    failure: Outcome | None = None


def _try_schedule(
    case: Case, scenario: Scenario, references: References, schedule: Schedule
) -> Outcome:
    run, last = ScheduledRun(scenario, references), max(schedule, default=0)
    for number, mishap in schedule.items():
        run.plan(number, mishap)
    simulation, open_inputs = run.simulation, list[list[tuple[int, Mishap]]]()

    def note(arrival: Input, _: Mishap | None) -> None:
        over = run.mended if schedule else simulation.run_state.rounds >= case.laps
        if arrival.number > last and not over:
            open_inputs.append([(arrival.number, mishap) for mishap in simulation.choices(arrival)])

    if len(schedule) < case.faults:
        simulation.on_input = note
    run.finish()
    violations, depth = run.violations(), case.depth if schedule else None
    choices = itertools.chain.from_iterable(itertools.islice(filter(None, open_inputs), depth))
    return Outcome(schedule, simulation.inputs - max(last - 1, 0), violations, list(choices))


def _try_schedules(task: tuple[Case, list[Schedule]]) -> list[Outcome]:
    case, schedules = task
    outcomes = []
    for outcome in map(partial(_try_schedule, case, case.scenario(), {}), schedules):
        outcomes.append(outcome)
        if outcome.violations:
            break
    return outcomes


def explore(
    cases: list[Case], workers: int | None = 1, scheduler: str | None = None
) -> Iterator[Exploration]:
    """One for each case, which ends at its first failure."""
    for case in cases:
        case.scenario()  # a mistake is refused before any work
    with contextlib.ExitStack() as stack:
        alone = workers == 1 and not scheduler
        pool = None if alone else stack.enter_context(open_workers(workers, scheduler, 1024))
        for case in cases:
            found, schedules = Exploration(), list[Schedule]([{}])
            while schedules and found.failure is None:
                starts = range(0, len(schedules), RUNS_PER_TASK)
                tasks = [(case, schedules[at : at + RUNS_PER_TASK]) for at in starts]
                done = in_order(pool, _try_schedules, tasks) if pool else map(_try_schedules, tasks)
                label = f"{case.grid}, mishap {len(found.runs)} of {case.faults}"
                schedules = _gather(found, counted(label, done, len(tasks)))
            yield found


def _gather(found: Exploration, done: Iterator[list[Outcome]]) -> list[Schedule]:
    """Count the runs with one number of mishaps, and return the schedules with one more."""
    longer: list[Schedule] = []
    found.runs.append(0)
    for outcome in (outcome for outcomes in done for outcome in outcomes):
        found.runs[-1] += 1
        found.states += outcome.states
        if outcome.violations:
            found.failure = outcome
            break
        longer += ({**outcome.schedule, at: mishap} for at, mishap in outcome.next_choices)
        if len(longer) > MOST_RUNS:
            raise InputError(
                f"that takes over {MOST_RUNS:,} runs; lower --faults, --laps or --depth"
            )
    return longer
