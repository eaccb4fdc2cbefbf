"""The plant: the only source of physical truth, with no sockets and no clock.

    agents' requests -> fences -> devices -> network -> telemetry -> events

It puts devices, which have state, on a network, and replays the profile through them. Every engine
and the physics server use it, and it alone chooses and builds its parts. An inverter goes back to
idle when its order is not renewed.
"""

import math
from collections.abc import Mapping

from agent.model.nodes import Node
from agent.wire.device_messages import Inject, Measure, Outcome, Reading, Reply
from orchestrator.physics.events import (
    Applied,
    Collapsed,
    Energised,
    Period,
    PhysicsEvent,
    Refused,
    Reverted,
)
from orchestrator.physics.fence import Fence, Refusal
from orchestrator.physics.logger import VoltageLogger
from orchestrator.physics.meters import Meters
from orchestrator.physics.network import Flow, NetworkFactory, SolverNetwork
from orchestrator.physics.options import PlantOptions
from orchestrator.physics.telemetry import Telemetry, devices_of, take_snapshot
from powerflow.errors import NotConverged
from powerflow.model.grid import Grid
from powerflow.model.profile import Profile


class Plant:
    def __init__(
        self,
        grid: Grid,
        revert_s: float = math.inf,
        options: PlantOptions | None = None,
        network: NetworkFactory | None = None,
    ) -> None:
        self.events: list[PhysicsEvent] = []  # for the driver to take
        self.eager = True  # otherwise a change waits for the driver to call `report`
        self._grid, self._revert_s, self._options = grid, revert_s, options or PlantOptions()
        self._network = (network or SolverNetwork)(grid)
        self._loads_va, self._inverters = devices_of(grid, {})
        self._injected_va: dict[Node, complex] = {}
        self._fixed_loads: set[Node] = set()  # by the operator, whatever the profile says
        self._unreported: set[Node] = set()  # the inverters that may have changed
        self._now, self._row = 0.0, 0
        self._flow: Flow | Collapsed
        if self._options.profile is not None:
            self._load_row(self._options.profile, 0)
        self.restart()

    def restart(self) -> None:
        """Forget every order, and stop the profile's clock. Network and devices live on."""
        options = self._options
        self._fences = {node: Fence() for node in self._inverters}
        self._expiries: dict[Node, float] = {}  # soonest first
        self._meters = Meters(options.meters, options.seed) if any(options.meters) else None
        self._telemetry = Telemetry(self._grid, options)
        self._replaying = options.profile is None  # the first request starts the profile's clock
        self._row_ends_at = math.inf
        self._logger = VoltageLogger()
        for node, inverter in self._inverters.items():
            inverter.restart()
            self._connect(node)
        self.events.append(Energised())
        self._advance()

    def resume(self, now: float, row: int, loads_va: Mapping[Node, complex]) -> None:
        """Catch up with a run: its profile's row, and the loads that its operator has set."""
        if row:
            self.seek(now, row)
        for node, load_va in loads_va.items():
            if node and (node not in self._fixed_loads or load_va != self._loads_va[node]):
                self.set_load(node, load_va)

    @property
    def deadline(self) -> float:
        return min(next(iter(self._expiries.values()), math.inf), self._row_ends_at)

    def request(self, now: float, node: Node, request: Measure | Inject) -> Reply | None:
        if not self._replaying:
            self.seek(now, self._row)
        self.expire(now)
        if isinstance(request, Measure):
            return self.read(node, request.ticket)
        if (refusal := self._inject(now, node, request)) is None:
            return Outcome(request.ticket, None)
        self.events.append(Refused(node, request.order, refusal.value))
        return Outcome(request.ticket, refusal.value)

    def read(self, node: Node, ticket: int = 0) -> Reading | None:
        if isinstance(self._flow, Collapsed):
            return None
        voltage_v, load_a, injection_a, port_v = self._flow.terminals(node)
        inverter = self._inverters.get(node)
        available_w = None if inverter is None else inverter.ratings.available_w
        reading = Reading(ticket, voltage_v, load_a, injection_a, available_w, None, port_v)
        return reading if self._meters is None else self._meters.distort(node, reading)

    def expire(self, now: float) -> None:
        """Do whatever has come due: revert setpoints, and move the profile on."""
        while now >= (due_at := self.deadline):
            self._now = max(due_at, self._now)
            if due_at == self._row_ends_at:
                self.seek(due_at, self._row + 1)
            else:
                self.release(next(iter(self._expiries)))
        self._now = now

    def release(self, node: Node) -> None:
        """Drop a generator's setpoint, if it has one."""
        self.keep(node)
        if node in self._inverters and self._inverters[node].request is not None:
            self._command(node, None)
            self.events.append(Reverted(node))
            self._advance()

    def keep(self, node: Node) -> None:
        """The setpoint in force needs no renewal: an emulated device runs its own timer."""
        self._expiries.pop(node, None)

    def seek(self, now: float, row: int) -> None:
        """Begin a row of the profile, unless the replay is already that far."""
        profile = self._options.profile
        if profile is None or (self._replaying and row <= self._row):
            return
        self.end_row()
        rows, loaded = len(profile.times_s), self._row
        self._replaying, self._row, self._now = True, min(row, rows), max(now, self._now)
        self.events.append(Period(self._row))
        if row < rows:
            self._row_ends_at = now + profile.lengths_s[row] / self._options.speedup
        if row < rows or loaded < rows - 1:  # past the end, the last row holds
            self._load_row(profile, min(row, rows - 1))
            self._advance()

    def end_row(self) -> None:
        """The present state holds for all that is left of the profile's row."""
        self._log_until(self._row_ends_at)
        self.events += self._logger.close()
        self._logger, self._row_ends_at = VoltageLogger(), math.inf

    def set_load(self, node: Node, load_va: complex) -> None:
        self._fixed_loads.add(node)
        self._draw(node, load_va)
        self._advance()

    def report(self) -> None:
        """Add the events that tell of the present state."""
        changed = [(node, self._inverters[node]) for node in sorted(self._unreported)]
        self._unreported.clear()
        self.events += self._telemetry.changes(self._flow, changed)

    def publish(self, now: float | None = None) -> None:
        """Add a snapshot if there is news. With `now`, only if the ration of snapshots allows, or
        the state is the worst of the profile so far.
        """
        if now is None and self.eager:
            self._log_until(self._now)
            self.events += self._logger.close()
        if self._telemetry.takes_snapshot(now):
            self.events.append(take_snapshot(self._flow, self._loads_va, self._inverters))

    def _load_row(self, profile: Profile, row: int) -> None:
        loads_va, available_w = profile.values(self._grid, row)
        for node, load_va in enumerate(loads_va.values(), 1):
            if node not in self._fixed_loads and load_va != self._loads_va[node]:
                self._draw(node, load_va)
        for name, power_w in available_w.items():
            self._inverters[node := self._grid.index[name]].shine(power_w)
            self._connect(node)

    def _draw(self, node: Node, load_va: complex) -> None:
        self._loads_va[node] = load_va
        self._network.set_load(node, load_va)

    def _inject(self, now: float, node: Node, request: Inject) -> Refusal | None:
        if (fence := self._fences.get(node)) is None:
            return Refusal.NO_GENERATOR
        if request.order == fence.latest:
            if self._inverters[node].request is None:
                return Refusal.REVERTED
        elif refusal := fence.refusal(request.order) or self._apply(node, request):
            return refusal
        self._expiries.pop(node, None)
        self._expiries[node] = now + self._revert_s
        return None

    def _apply(self, node: Node, request: Inject) -> Refusal | None:
        inverter = self._inverters[node]
        if not inverter.allows(request.setpoint_va):
            return Refusal.BEYOND_LIMITS
        before, before_va = inverter.request, inverter.output_va
        self._command(node, request)
        if changed := inverter.output_va != before_va:
            self._log_until(self._now)
            try:
                self._flow = self._network.advance(self._now)
            except NotConverged:
                self._command(node, before)
                return Refusal.NO_SOLUTION
        self._fences[node].admit(request.order)
        _, order, setpoint_va, renewal, reactive_only = request
        self.events.append(Applied(node, order, setpoint_va, renewal, reactive_only))
        if changed and self.eager:
            self.report()
        return None

    def _command(self, node: Node, request: Inject | None) -> None:
        self._inverters[node].command(request)
        self._connect(node)

    def _connect(self, node: Node) -> None:
        self._unreported.add(node)
        if (output_va := self._inverters[node].output_va) != self._injected_va.get(node):
            self._injected_va[node] = output_va
            self._network.set_injection(node, output_va)

    def _log_until(self, at: float) -> None:
        profile = self._options.profile
        if profile is not None and self._row_ends_at < math.inf:
            until_s = (
                profile.lengths_s[self._row] - (self._row_ends_at - at) * self._options.speedup
            )
            flow = None if isinstance(self._flow, Collapsed) else self._flow
            self.events += self._logger.hold(flow, round(until_s, 6))

    def _advance(self) -> None:
        self._log_until(self._now)
        try:
            self._flow = self._network.advance(self._now)
        except NotConverged as error:
            self._flow = Collapsed(str(error))
        if self.eager:
            self.report()
