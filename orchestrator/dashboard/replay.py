"""Replays a run's records into a bounded number of states, for the report's time slider."""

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


class Replay(NamedTuple):
    states: list[Document]
    history: Document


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
    due: set[Sample[Document]] = set()

    loadings.offer(view.loading)
    version = run_state.grid_version
    for record in records:
        if (
            due and record.time_s > run_state.time_s
        ):  # a state is taken only once its instant is whole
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

    if loadings.kept[-1].version != version:
        loadings.kept.append(view.loading())
    for loading in loadings.kept:
        view.add_references(references(scenario, loading))
    known = {loading.version for loading in loadings.kept}
    states = [
        state
        for sample in samples.values()
        for state in sample.kept
        if sample is faults or state["grid_version"] in known
    ]
    states.append(view.state())
    by_time = {state["time_s"]: state for state in states}
    return Replay([by_time[time_s] for time_s in sorted(by_time)], view.history())
