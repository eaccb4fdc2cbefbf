"""A whole run of the direct engine. Its records add up to a run state, as any engine's do.

A profile is cut into *spans* of rows, which can run side by side. In each, the laws start afresh
and then go from row to row. The cuts depend only on the profile, so the result is the same whatever
the workers.
"""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from agent.laws.registry import law_names
from agent.model.events import Stepped
from agent.model.nodes import Node
from agent.protocol.motion import STILL
from orchestrator.engines.direct.engine import (
    ROW_STILL,
    Detail,
    Outcome,
    Span,
    refuse_obstacle,
    run_span,
)
from orchestrator.engines.direct.rows import Row, put
from orchestrator.engines.in_process import Listener, run_until_interrupted
from orchestrator.engines.workers import in_order, open_workers
from orchestrator.errors import InputError
from orchestrator.physics.band import severity
from orchestrator.physics.events import Period, Snapshot
from orchestrator.physics.network import NetworkFactory
from orchestrator.runs.endings import Ending
from orchestrator.runs.no_control import add_idle_rows
from orchestrator.runs.records import AnyEvent, Ended, Iterated, Record
from orchestrator.runs.result import Result
from orchestrator.runs.state import RunState
from orchestrator.runs.stop_condition import MOST_ROUNDS
from orchestrator.runs.totals import Totals
from orchestrator.scenario.model import Scenario
from powerflow.errors import NotConverged
from powerflow.progress import task

SPAN_ROWS = 96
LOGGED_NODES = 200_000  # nodes times snapshots, at most, in a run's log
LOGGED_STEP_S = 0.001  # without a profile, so that a report can tell the steps apart


@dataclass
class DirectRun:
    """No time passes in its run state. Listeners get each record at its row's or step's time."""

    scenario: Scenario
    most_rounds: int = MOST_ROUNDS
    tolerance: float | None = None  # by default the agents' own, or a looser one over a profile
    workers: int | None = 1
    scheduler: str | None = None
    network: NetworkFactory | None = None
    each_step: Detail = "nothing"
    watched: bool = False  # they want snapshots as it goes, not just the last
    unbroken_rows: int | None = None  # run just this many, as one span
    listeners: list[Listener] = field(default_factory=list)
    stopping: threading.Event = field(default_factory=threading.Event)
    driver = "direct"

    def __post_init__(self) -> None:
        scenario = self.scenario
        refuse_obstacle(scenario)
        if self.scheduler and scenario.law.name not in law_names():
            raise InputError(
                f"a cluster's workers cannot know the law {scenario.law.name!r}, which was defined "
                "in this process; install it as a package, or leave the scheduler out"
            )
        self.run_state, self.bytes_sent = RunState(scenario), 0
        self._length = (
            self.unbroken_rows or len(scenario.profile.times_s) if scenario.profile else 1
        )
        self.rows = np.empty((self._length, len(Row._fields)))
        self._so_far, self._time_s = Iterated(0, 0, True), 0.0
        self._worst = 0.0

    def stop(self) -> None:
        self.stopping.set()

    def run(self) -> RunState:
        scenario, done = self.scenario, self._solve_idle_rows()
        self._record(None, Iterated(0, 0, False))
        with task(scenario.law.name) as progress:
            for outcomes in self._spans(done):
                for outcome in outcomes:
                    self._take(done, outcome)
                    done += 1
                progress.share = done / self._length
                if self.stopping.is_set():
                    break
        self.rows = self.rows[:done]
        self.run_state.excursions.ended.clear()  # they took no time
        if scenario.profile is not None:
            ending = Ending.PROFILE
            self.run_state.energy.end_row()
            if done == len(scenario.profile.times_s):
                self._begin(done)
        elif scenario.rounds:
            ending = Ending.ROUNDS
        else:
            ending = Ending.CONVERGED if self._so_far.converged else Ending.NOT_CONVERGED
        self._record(None, Ended(Ending.STOPPED if self.stopping.is_set() else ending))
        return self.run_state

    def _solve_idle_rows(self) -> int:
        """With no control, all rows but the last two can be solved together. Returns how many."""
        scenario, profile, energy = self.scenario, self.scenario.profile, self.run_state.energy
        alone = scenario.law.acts or self.watched or self.network or self.unbroken_rows
        # Rows that are solved together do not give their unbalance.
        alone = alone or scenario.max_unbalance is not None
        if profile is None or alone or self._length <= SPAN_ROWS + 1:
            return 0
        grid, band_pu = scenario.grid, scenario.band_pu
        totals = Totals(grid, band_pu)
        try:
            for rows, stretch in add_idle_rows(totals, grid, profile, band_pu, profile.times_s[-2]):
                put(self.rows[rows], stretch)
        except NotConverged:  # row by row, the others still count
            return 0
        energy.sums, self.run_state.initial_loss_w = totals, self.rows.item(0)
        return self._length - 2

    def _spans(self, first: int) -> Iterator[list[Outcome]]:
        scenario, profile, size = (
            self.scenario,
            self.scenario.profile,
            self.unbroken_rows or SPAN_ROWS,
        )
        starts = range(first, max(self._length - 1, 1), size)
        tolerance = (ROW_STILL if profile else STILL) if self.tolerance is None else self.tolerance

        def span(start: int) -> Span:
            rows = self._length - start if start == starts[-1] else size
            part = scenario
            if profile is not None:  # one more row, if there is one, says when the last ends
                part = replace(scenario, profile=profile.between(start, start + rows + 1))
            return Span(
                part, rows, self.most_rounds, tolerance, self.each_step, self.watched, self.network
            )

        # A law that was defined in a notebook's cell is known only in this process.
        alone = self.workers == 1 or len(starts) == 1 or scenario.law.name not in law_names()
        if alone and not self.scheduler:
            yield from map(partial(run_span, stop=self.stopping), map(span, starts))
        else:
            with open_workers(self.workers, self.scheduler, len(starts)) as pool:
                yield from in_order(pool, run_span, map(span, starts))

    def _take(self, row: int, outcome: Outcome) -> None:
        if self.scenario.profile is not None:
            self._begin(row)
        for node, event in outcome.reports:
            if type(event) is Snapshot and not self._keeps_snapshot(row):
                continue
            self._record(node, event)
            if type(event) is Stepped and self.scenario.profile is None:
                self._time_s += LOGGED_STEP_S
        before, (_, steps, rounds, converged) = self._so_far, outcome
        self._so_far = Iterated(
            before.steps + steps, before.rounds + rounds, before.converged and converged
        )
        self._record(None, self._so_far)
        put(self.rows[row], self.run_state.energy.present(), rounds, converged)

    def _keeps_snapshot(self, row: int) -> bool:
        """Those of a long profile are thinned, but for the last and the worst so far."""
        stride = 1 + self._length * len(self.scenario.grid.ids) // LOGGED_NODES
        now = severity(self.scenario.band_pu, *self.run_state.energy.present()[4:8])
        worse, self._worst = now > self._worst, max(self._worst, now)
        return worse or row % stride == 0 or row == self._length - 1 or self.stopping.is_set()

    def _begin(self, row: int) -> None:
        options = self.scenario.plant_options
        assert options.profile is not None
        times_s = options.profile.times_s
        at_s = times_s[row] if row < len(times_s) else options.profile.duration_s
        self._time_s = at_s / options.speedup
        self._record(None, Period(row))

    def _record(self, node: Node | None, event: AnyEvent) -> None:
        self.run_state.add(Record(0.0, node, event))
        for listener in self.listeners:
            listener(Record(self._time_s, node, event))


def run_direct(
    scenario: Scenario,
    most_rounds: int = MOST_ROUNDS,
    *,
    workers: int | None = 1,
    scheduler: str | None = None,
    out: str | Path | None = None,
    network: NetworkFactory | None = None,
) -> Result:
    """Run the laws without frames, and write a run directory at `out` if it is given.

    A profile's rows go to that many local processes, with None one for each core, or to the Dask
    cluster at `scheduler`. At Ctrl-C, `Interrupted` has the result so far.
    """
    each_step: Detail = "nothing" if scenario.profile else "all"
    run = DirectRun(scenario, most_rounds, None, workers, scheduler, network, each_step)
    return run_until_interrupted(run, out, keep_steps=not scenario.profile)
