"""The grid and its inverters, with no sockets or clock: both drivers use it.

Each inverter guards itself. It refuses an order that is older than the one that it has, comes from
an earlier ring, or exceeds its ratings; and it goes back to idle when its order is not renewed. The
fence is per inverter, since both sides of a split feeder go on working.
"""

import math
from collections import deque
from dataclasses import dataclass, field, replace

from agent.model.nodes import Node
from agent.model.ratings import Ratings
from agent.wire.device_messages import Inject, Measure, Order, Outcome, Reading, Reply
from orchestrator.physics.band import BandWatch, voltage_range_pu
from orchestrator.physics.events import (
    Applied,
    Collapsed,
    Curtailed,
    Energised,
    Period,
    PhysicsEvent,
    Refused,
    Reverted,
    Solved,
)
from orchestrator.physics.meters import Meters, read_meter
from orchestrator.physics.options import PlantOptions
from powerflow.errors import NotConverged
from powerflow.model.grid import Grid
from powerflow.model.profile import Profile
from powerflow.solver.power_flow import Solution, Solver

ROUNDING = 1e-9  # of a setpoint that lies on its limit


@dataclass
class Inverter:
    ratings: Ratings
    peak: Ratings  # with the most power that has been available
    output_va: complex
    request: Inject | None = None  # in force
    order: Order | None = None  # the latest, in force or not
    retired: deque[int] = field(default_factory=lambda: deque(maxlen=16))  # earlier agents' boots

    def delivers_va(self, request: Inject | None) -> complex:
        if request is None:
            return self.ratings.idle_va
        return self.ratings.clamp(request.setpoint_va, "q" if request.reactive_only else "pq")


class Plant:
    def __init__(self, grid: Grid, revert_s: float, options: PlantOptions | None = None) -> None:
        self.events: list[PhysicsEvent] = [Energised()]  # for the driver to take
        self._grid, self._revert_s = grid, revert_s
        self._options = options = options or PlantOptions()
        self._solver = Solver(grid)
        self._inverters = {}
        for name, generator in grid.generators.items():
            ratings = Ratings(**vars(generator))
            self._inverters[grid.index[name]] = Inverter(ratings, ratings, ratings.idle_va)
        self._band = options.band_pu and BandWatch(*options.band_pu)
        self._meters = Meters(options.meters, options.seed) if any(options.meters) else None
        self._expiries: dict[Node, float] = {}  # soonest first
        self._fixed_loads: set[Node] = set()  # by the operator, whatever the profile says
        self._row, self._row_ends_at = 0, math.inf
        self._replaying = options.profile is None  # the first request starts the profile's clock
        self._unused_w: dict[Node, float] = {}
        self._solution: Solution | None = None
        if options.profile is not None:
            self._load_row(options.profile, 0)
        self._solve()

    @property
    def deadline(self) -> float:
        return min(next(iter(self._expiries.values()), math.inf), self._row_ends_at)

    def request(self, now: float, node: Node, request: Measure | Inject) -> Reply | None:
        if not self._replaying:
            self.seek(now, 0)
        self.expire(now)
        if isinstance(request, Measure):
            return self._read(node, request.ticket)
        refusal = self._inject(now, node, request)
        if refusal is not None:
            self.events.append(Refused(node, request.order, refusal))
        return Outcome(request.ticket, refusal)

    def expire(self, now: float) -> None:
        """Do whatever has come due: revert setpoints, and move the profile on."""
        while now >= (due_at := self.deadline):
            if due_at == self._row_ends_at:
                self.seek(due_at, self._row + 1)
                continue
            self.release(next(iter(self._expiries)))

    def release(self, node: Node) -> None:
        """Drop a generator's setpoint, if it has one."""
        self.keep(node)
        if node in self._inverters and self._inverters[node].request is not None:
            self._command(node, None)
            self.events.append(Reverted(node))
            self._solve()

    def keep(self, node: Node) -> None:
        """The setpoint in force needs no renewal: an emulated device runs its own timer."""
        self._expiries.pop(node, None)

    def seek(self, now: float, row: int) -> None:
        """Begin a row of the profile, unless the replay is already that far."""
        profile = self._options.profile
        if profile is None or (self._replaying and row <= self._row):
            return
        rows, loaded = len(profile.times_s), self._row
        self._replaying, self._row = True, min(row, rows)
        self._row_ends_at = math.inf
        self.events.append(Period(self._row))
        if row < rows:
            self._row_ends_at = now + profile.lengths_s[row] / self._options.speedup
        if row < rows or loaded < rows - 1:  # past the end, the last row holds
            self._load_row(profile, min(row, rows - 1))
            self._solve()

    def set_load(self, node: Node, load_va: complex) -> None:
        self._fixed_loads.add(node)
        self._solver.set_load(self._grid.ids[node], load_va)
        self._solve()

    def _load_row(self, profile: Profile, row: int) -> None:
        loads_va, available_w = profile.values(self._grid, row)
        places = self._solver.circuit.places  # a bare bus has none
        for name, load_va in loads_va.items():
            if name in places and self._grid.index[name] not in self._fixed_loads:
                self._solver.set_load(name, load_va)
        for name, power_w in available_w.items():
            node = self._grid.index[name]
            inverter = self._inverters[node]
            inverter.ratings = replace(inverter.ratings, available_w=power_w)
            inverter.peak = replace(
                inverter.peak, available_w=max(power_w, inverter.peak.available_w or 0)
            )
            self._command(node, inverter.request)

    def _read(self, node: Node, ticket: int) -> Reading | None:
        if (solution := self._solution) is None:
            return None
        inverter = self._inverters.get(node)
        available_w = None if inverter is None else inverter.ratings.available_w
        reading = read_meter(solution, node, ticket, available_w)
        return reading if self._meters is None else self._meters.distort(node, reading)

    def _inject(self, now: float, node: Node, request: Inject) -> str | None:
        inverter, order = self._inverters.get(node), request.order
        if inverter is None:
            return "this node has no generator"
        if order == inverter.order:
            if inverter.request is None:
                return "it has already reverted"
        elif refusal := _fence(inverter, order) or self._apply(node, inverter, request):
            return refusal
        self._expiries.pop(node, None)
        self._expiries[node] = now + self._revert_s
        return None

    def _apply(self, node: Node, inverter: Inverter, request: Inject) -> str | None:
        # The sun may have gone since the agent last looked. That only trims the output.
        setpoint_va = request.setpoint_va
        excess_va = abs(inverter.peak.clamp(setpoint_va, "pq") - setpoint_va)
        if excess_va > 1e-6 + ROUNDING * abs(setpoint_va):
            return "it is beyond the generator's limits"
        before, before_va = inverter.request, inverter.output_va
        self._command(node, request)
        changed = inverter.output_va != before_va
        if changed:
            try:
                self._solver.solve()
            except NotConverged:
                self._command(node, before)
                return "the grid has no solution with it"
        if inverter.order is not None and inverter.order.boot != request.order.boot:
            inverter.retired.append(inverter.order.boot)
        inverter.order = request.order
        self.events.append(
            Applied(node, request.order, setpoint_va, request.renewal, request.reactive_only)
        )
        if changed:
            self._solve()
        return None

    def _command(self, node: Node, request: Inject | None) -> None:
        inverter = self._inverters[node]
        inverter.request = request
        if (output_va := inverter.delivers_va(request)) != inverter.output_va:
            inverter.output_va = output_va
            self._solver.set_injection(self._grid.ids[node], output_va)
        if (unused_w := _unused_w(inverter)) != self._unused_w.get(node, 0.0):
            self._unused_w[node] = unused_w
            if self._options.profile is not None:
                self.events.append(Curtailed(node, unused_w))

    def _solve(self) -> None:
        try:
            self._solution = state = self._solver.solve()
        except NotConverged as error:
            self._solution = None
            self.events.append(Collapsed(str(error)))
            return
        unused_w = round(sum(self._unused_w.values(), 0.0), 6)
        self.events.append(Solved(state.loss_w, state.pcc_va, *voltage_range_pu(state), unused_w))
        if self._band:
            self.events += self._band.changes(state)


def _unused_w(inverter: Inverter) -> float:
    ratings = inverter.ratings
    if ratings.available_w is None:
        return 0.0
    return max(ratings.active_range_w("q")[1] - inverter.output_va.real, 0.0)


def _fence(inverter: Inverter, order: Order) -> str | None:
    held = inverter.order
    if order.boot in inverter.retired:
        return "it comes from an agent that has since restarted"
    if held is None or held.boot != order.boot:
        return None
    if order.serial <= held.serial:
        return "a later one is in force"
    return "it comes from an earlier ring" if order.ring.rank < held.ring.rank else None
