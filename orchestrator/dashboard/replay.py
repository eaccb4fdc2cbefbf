"""Replays a run's records into a bounded number of states, for the report's time slider."""

import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import Generic, NamedTuple, TypeVar

from agent.model.events import Formed, Left, Started, Took
from orchestrator.dashboard.feeder import Document
from orchestrator.dashboard.history import Loading, references
from orchestrator.dashboard.view import View
from orchestrator.faults.kinds import KINDS
from orchestrator.physics.events import Collapsed, Snapshot, Solved
from orchestrator.runs.records import Heard, Record, Silent
from orchestrator.runs.state import RunState
from orchestrator.scenario.model import Scenario

NODE_STATES = 150_000  # nodes times states, which is what the file's size goes by
FEWEST_STATES, MOST_STATES = 12, 1800
NODE_OPTIMA = 12_000  # agents times runs of the optimiser, which is the slow part
FEWEST_OPTIMA, MOST_OPTIMA = 4, 150

# Each of these has an equal share of the states, so that a busy token cannot crowd out the faults.
OCCASIONS = (
    (*KINDS.values(), Formed, Left, Started, Silent, Heard),
    (Solved, Collapsed, Snapshot),
    (Took, Left),
)

T = TypeVar("T")


class Sample(Generic[T]):
    """An evenly spread choice from a stream of unknown length."""

    def __init__(self, most: int) -> None:
        self.kept: list[T] = []
        self._most, self._stride, self._offered = most, 1, 0

    def offer(self, make: Callable[[], T]) -> None:
        if self._offered % self._stride == 0:
            self.kept.append(make())
            if len(self.kept) > self._most:
                self.kept, self._stride = self.kept[::2], 2 * self._stride
        self._offered += 1


class Worst:
    """The state of a profile that is nearest to a limit or farthest past one, with its loads."""

    def __init__(self, view: View) -> None:
        self.kept: tuple[Document, Loading] | None = None
        self._view, self._severity = view, -math.inf

    def offer(self, make: Callable[[], Document]) -> None:
        view = self._view
        if view.run_state.scenario.profile and (severity := view.severity) > self._severity:
            self.kept, self._severity = (make(), view.loading()), severity


class Replay(NamedTuple):
    states: list[Document]
    history: Document
    worst_s: float | None = None  # the time of the worst state, if there is a profile


def replay(scenario: Scenario, records: Iterable[Record]) -> Replay:
    run_state = RunState(scenario)
    view, nodes = View(run_state), len(scenario.grid.ids)
    most = min(max(NODE_STATES // nodes, FEWEST_STATES), MOST_STATES)
    samples = {kinds: Sample[Document](most // len(OCCASIONS)) for kinds in OCCASIONS}
    sample_for: dict[type, Sample[Document]] = {
        kind: sample for kinds, sample in samples.items() for kind in kinds
    }
    optima = NODE_OPTIMA // (len(scenario.agents) + nodes // 10)
    loadings = Sample[Loading](min(max(optima, FEWEST_OPTIMA), MOST_OPTIMA))
    faults = samples[OCCASIONS[0]]
    worst = Worst(view)
    due: set[Sample[Document] | Worst] = set()

    loadings.offer(view.loading)
    version = run_state.grid_version
    for record in records:
        # A state is taken only once its instant is whole.
        if due and record.time_s > run_state.time_s:
            state = cache(view.state)
            while due:
                due.pop().offer(state)
        view.feed(record)
        if run_state.grid_version != version:
            version = run_state.grid_version
            loadings.offer(view.loading)
        # But for faults, states are taken only under loads that will have an optimum.
        sample = sample_for.get(type(record.event))
        if sample and (sample is faults or loadings.kept[-1].version == version):
            due.add(sample)
        if isinstance(record.event, Snapshot | Collapsed):
            due.add(worst)

    if worst in due:
        worst.offer(view.state)
    known = {loading.version: loading for loading in [*loadings.kept, view.loading()]}
    if worst.kept:
        known[worst.kept[1].version] = worst.kept[1]
    for _, loading in sorted(known.items()):
        view.add_references(references(scenario, loading))
    states = [
        state
        for sample in samples.values()
        for state in sample.kept
        if sample is faults or state["grid_version"] in known
    ]
    states += [worst.kept[0], view.state()] if worst.kept else [view.state()]
    by_time = {state["time_s"]: state for state in states}
    worst_s = worst.kept[0]["time_s"] if worst.kept else None
    return Replay([by_time[time_s] for time_s in sorted(by_time)], view.history(), worst_s)
