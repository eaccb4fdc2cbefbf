"""The state of a run, built up from its records one at a time.

Every engine feeds its records to a `RunState`, and the result, the status, the page and the stop
condition all read from it. It depends only on the scenario and the records, so replaying a log
gives the state that the run had.
"""

from dataclasses import replace

from agent.laws.registry import find_law
from agent.model.events import Formed, Lapped, Left, Notice, Passed, Stepped, Took, Traffic
from agent.model.nodes import Node, RingId, first, node_set
from orchestrator.faults.kinds import SetLoad
from orchestrator.physics.events import (
    Applied,
    Averaged,
    Collapsed,
    Energised,
    InBand,
    LineUse,
    OutOfBand,
    Output,
    Period,
    Reverted,
    Snapshot,
    Solved,
    Surveyed,
)
from orchestrator.runs.endings import Ending
from orchestrator.runs.energy import Energy
from orchestrator.runs.estimate import Readings
from orchestrator.runs.excursions import Excursions
from orchestrator.runs.fault_state import FaultState
from orchestrator.runs.line_load import LineLoad
from orchestrator.runs.notices import Notices, Subject
from orchestrator.runs.records import Ended, Iterated, Record
from orchestrator.runs.ring_health import RingHealth
from orchestrator.runs.rings import Rings, RingState
from orchestrator.scenario.model import Scenario
from powerflow.model.grid import Grid


class RunState:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.fault_state = FaultState(scenario)
        self.rings = Rings(shared=int(scenario.parallel_branches))
        self.health = RingHealth(
            node_set(map(scenario.grid.index.__getitem__, scenario.grid.generators))
        )
        self.time_s = 0.0
        self.first_lap_s: float | None = None
        self.changed_s = 0.0  # when the fault state last changed
        self.ended: Ending | None = None
        self.records = self.steps = self.rounds = 0
        self.state: Solved | Collapsed | None = None
        self.snapshot: Snapshot | None = None
        self.outputs: dict[Node, Output] = {}
        self.initial_loss_w: float | None = None
        self.setpoints_va: dict[Node, complex] = {}  # of the generators that are not idle
        self.traffic: dict[Node, Traffic] = {}
        self.line = LineLoad(imitated=bool(scenario.shared_links) and not scenario.hosts)
        self.energy = Energy(scenario.plant_options, scenario.grid)
        self.excursions = Excursions()
        self.readings = Readings(scenario.grid)  # only when there is no physics server
        self._notices = Notices()
        self.grid_version = 0  # rises whenever a load or the available power changes
        self._moved_s = 0.0
        self._state_s = 0.0
        self._iterated: Iterated | None = None

    @property
    def live(self) -> list[RingState]:
        return self.rings.live(self.fault_state.running)

    @property
    def notices(self) -> dict[Subject, str]:
        return self._notices.standing

    @property
    def holder(self) -> Node | None:
        """Who holds the token of the largest ring."""
        return next((ring.holder for ring in self.live), None)

    @property
    def settled(self) -> bool:
        """Has each connected group exactly one ring, of exactly its members?"""
        return {ring.members for ring in self.live} == self.fault_state.groups

    @property
    def converged(self) -> bool:
        """Has every ring been round once, with nothing moving, since anything last happened?"""
        if self._iterated is not None:
            return self._iterated.converged
        since_s, running = max(self.changed_s, self._moved_s), self.fault_state.running
        return (
            all(r.quiet_since_s is not None and r.quiet_since_s >= since_s for r in self.live)
            and all(running >> node & 1 for node in self.setpoints_va)
            and self.fault_state.physics
            and self.settled
        )

    def loaded_grid(self) -> Grid:
        """The run's grid, with the loads and the available power that it has now."""
        grid, profile, loads_va = (
            self.scenario.grid,
            self.scenario.profile,
            self.fault_state.loads_va,
        )
        if self.scenario.estimated:
            return self.readings.grid()
        if profile is not None:
            grid = profile.apply(grid, min(self.fault_state.row, len(profile.times_s) - 1))
        nodes = (
            replace(n, load_w=loads_va[i].real, load_var=loads_va[i].imag) if i in loads_va else n
            for i, n in enumerate(grid.nodes, 1)
        )
        return replace(grid, nodes=tuple(nodes)) if loads_va else grid

    def add(self, record: Record) -> None:
        time_s, node, event = record
        self.records += 1
        self.time_s = max(self.time_s, time_s)
        self.rings.update(record)
        if isinstance(event, (Took, Passed, Formed, Left)):
            return
        self.health.add(record)
        if self.scenario.estimated:
            self.grid_version += self.readings.add(record)
        if isinstance(event, Stepped):
            self.steps += 1
        elif isinstance(event, Applied):
            self.setpoints_va[event.generator] = event.setpoint_va
            if not event.order.turn and not event.renewal:  # a backstop's, between turns
                self._moved_s = time_s
        elif isinstance(event, Solved | Collapsed):
            if time_s >= self._state_s:
                self.state, self._state_s = event, time_s
                self.energy.add(time_s, event)
            if self.initial_loss_w is None and isinstance(event, Solved):
                self.initial_loss_w = event.loss_w
        elif isinstance(event, Output):
            self.outputs[event.generator] = event
            self.energy.add(time_s, event)
        elif isinstance(event, Averaged):
            self.energy.add(time_s, event)
        elif isinstance(event, Snapshot):
            self.snapshot = event
        elif isinstance(event, OutOfBand | InBand):
            self.excursions.add(time_s, event)
            self.energy.add(time_s, event)
        elif isinstance(event, Period):
            self.fault_state.update(record)
            self.energy.add(time_s, event)
            self.grid_version += 1
            self._moved_s = time_s
        elif isinstance(event, Notice):
            self._notices.add(node, event)
        elif isinstance(event, Lapped):
            self._lap(time_s, event)
        elif isinstance(event, Traffic) and node is not None:
            self.traffic[node] = event
        elif isinstance(event, LineUse):
            self.line.add(time_s, event)
        elif isinstance(event, Surveyed):
            self.line.survey = event
        elif isinstance(event, Reverted):
            self.setpoints_va.pop(event.generator, None)
            self._moved_s = time_s
        elif isinstance(event, Iterated):
            self._iterate(time_s, event)
        elif isinstance(event, Ended):
            self.ended = event.why
        elif self.fault_state.update(record):
            self.changed_s = max(self.changed_s, time_s)
            self._notices.follow(record)
            self.health.follow(time_s, self.fault_state, find_law(self.fault_state.algorithm).acts)
            self.grid_version += isinstance(event, SetLoad)
            if isinstance(event, Energised):
                self.setpoints_va.clear()
                self.energy.add(time_s, event)
                self.excursions.add(time_s, event)

    def _iterate(self, time_s: float, event: Iterated) -> None:
        if self._iterated is None:
            self.first_lap_s = time_s
            self.fault_state.start(self.scenario.modems)
            for number, members in enumerate(sorted(self.fault_state.groups)):
                self.rings.open(time_s, RingId(1, first(members), number), members)
        self._iterated, self.steps, self.rounds = event, event.steps, event.rounds

    def _lap(self, time_s: float, event: Lapped) -> None:
        if not event.quiet:
            self._moved_s = time_s
        if self.settled:
            self.health.settled_lap(time_s)
        # A round is a lap of the slowest ring. A lone node's laps count only if all are alone.
        laps = [ring.lap for ring in self.live if ring.members.bit_count() > 1]
        if not laps and self.settled:
            laps = [ring.lap for ring in self.live]
        if self.rounds or self.settled or self._overdue(time_s):
            self.rounds = max(self.rounds, min(laps, default=0))
        if self.rounds and self.first_lap_s is None:
            self.first_lap_s = time_s

    def _overdue(self, time_s: float) -> bool:
        rules = self.scenario.rules
        return time_s > self.changed_s + rules.timing.settle_s(rules.feeder.height)
