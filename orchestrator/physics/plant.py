"""The grid and its inverters, with no sockets or clock: both drivers use it.

Each inverter guards itself. It refuses an order that is older than the one that it has, comes from
an earlier ring, or exceeds its ratings; and it goes back to idle when its order is not renewed. The
fence is per inverter, since both sides of a split feeder go on working.
"""

import math
from collections import deque
from dataclasses import dataclass, field

from agent.devices.messages import Inject, Measure, Order, Outcome, Reading, Reply
from agent.nodes import Node
from agent.ratings import Ratings
from orchestrator.physics.events import (
    Applied,
    Collapsed,
    Energised,
    PhysicsEvent,
    Refused,
    Reverted,
    Solved,
)
from powerflow.errors import NotConverged
from powerflow.model import Grid
from powerflow.solver import Solution, Solver

ROUNDING = 1e-9  # of a setpoint that lies on its limit


@dataclass
class Inverter:
    ratings: Ratings
    setpoint_va: complex
    order: Order | None = None
    retired: deque[int] = field(default_factory=lambda: deque(maxlen=16))  # earlier agents' boots


class Plant:
    def __init__(self, grid: Grid, revert_s: float) -> None:
        self.events: list[PhysicsEvent] = [Energised()]  # for the driver to take
        self._grid, self._revert_s = grid, revert_s
        self._solver = Solver(grid)
        self._inverters = {
            grid.index[name]: Inverter(Ratings(g.rating_va, g.available_w, g.idle_var), g.idle_va)
            for name, g in grid.generators.items()
        }
        self._expiries: dict[Node, float] = {}  # soonest first
        self._solution: Solution | None = None
        self._solve()

    @property
    def deadline(self) -> float:
        return next(iter(self._expiries.values()), math.inf)

    def request(self, now: float, node: Node, request: Measure | Inject) -> Reply | None:
        self.expire(now)
        if isinstance(request, Measure):
            return self._read(node, request.ticket)
        refusal = self._inject(now, node, request)
        if refusal is not None:
            self.events.append(Refused(node, request.order, refusal))
        return Outcome(request.ticket, refusal)

    def expire(self, now: float) -> None:
        while now >= self.deadline:
            node = next(iter(self._expiries))
            del self._expiries[node]
            self._set(node, self._inverters[node].ratings.idle_va)
            self.events.append(Reverted(node))
            self._solve()

    def set_load(self, node: Node, load_va: complex) -> None:
        self._solver.set_load(self._grid.ids[node], load_va)
        self._solve()

    def _read(self, node: Node, ticket: int) -> Reading | None:
        if (solution := self._solution) is None:
            return None
        phasors = (solution.voltage_v, solution.load_a, solution.injection_a)
        return Reading(ticket, *(complex(values[node]) for values in phasors))

    def _inject(self, now: float, node: Node, request: Inject) -> str | None:
        inverter, order = self._inverters.get(node), request.order
        if inverter is None:
            return "this node has no generator"
        if order == inverter.order:
            if node not in self._expiries:
                return "it has already reverted"
        elif refusal := _fence(inverter, order) or self._apply(node, inverter, request):
            return refusal
        self._expiries.pop(node, None)
        self._expiries[node] = now + self._revert_s
        return None

    def _apply(self, node: Node, inverter: Inverter, request: Inject) -> str | None:
        before_va, setpoint_va = inverter.setpoint_va, request.setpoint_va
        excess_va = abs(inverter.ratings.clamp(setpoint_va, "pq") - setpoint_va)
        if excess_va > 1e-6 + ROUNDING * abs(setpoint_va):
            return "it is beyond the generator's limits"
        if setpoint_va != before_va:
            self._set(node, setpoint_va)
            try:
                self._solver.solve()
            except NotConverged:
                self._set(node, before_va)
                return "the grid has no solution with it"
        if inverter.order is not None and inverter.order.boot != request.order.boot:
            inverter.retired.append(inverter.order.boot)
        inverter.order = request.order
        self.events.append(Applied(node, request.order, setpoint_va, request.renewal))
        if setpoint_va != before_va:
            self._solve()
        return None

    def _set(self, node: Node, setpoint_va: complex) -> None:
        self._inverters[node].setpoint_va = setpoint_va
        self._solver.set_injection(self._grid.ids[node], setpoint_va)

    def _solve(self) -> None:
        try:
            self._solution = state = self._solver.solve()
        except NotConverged as error:
            self._solution = None
            self.events.append(Collapsed(str(error)))
        else:
            self.events.append(
                Solved(state.loss_w, state.pcc_va, state.min_voltage_pu, state.max_voltage_pu)
            )


def _fence(inverter: Inverter, order: Order) -> str | None:
    held = inverter.order
    if order.boot in inverter.retired:
        return "it comes from an agent that has since restarted"
    if held is None or held.boot != order.boot:
        return None
    if order.serial <= held.serial:
        return "a later one is in force"
    return "it comes from an earlier ring" if order.ring.rank < held.ring.rank else None
