"""Backward/forward sweep power flow: repeat V = V_pcc - Z I(V) from the last solution."""

import math
from collections.abc import Mapping

import numpy as np

from powerflow.circuit import Circuit
from powerflow.demand import Demand
from powerflow.errors import GridError, NotConverged
from powerflow.jacobian import newton
from powerflow.model import Grid
from powerflow.solution import Solution
from powerflow.tree import Phasors

__all__ = ["Solution", "Solver", "solve"]

# The sweep slows as the load nears the most that the feeder can carry.
MAX_SWEEPS = 60


class Solver:
    """Solves one grid again and again as its loads and injections change.

    Powers are totals over all phases, and injections are positive. Each generator starts at its
    `idle_va`. The solver is physics only: it does not hold a setpoint to a generator's limits.
    """

    def __init__(self, grid: Grid, *, tolerance_pu: float = 1e-10) -> None:
        self.grid = grid
        self.circuit = Circuit(grid)
        self._tolerance_v = tolerance_pu * grid.voltage_v
        self._voltage_v: Phasors = np.full(len(grid.ids), complex(grid.voltage_v))
        self._load_va: Phasors = np.array([0, *(node.load_va for node in grid.nodes)]) / grid.phases
        self._injection_va: Phasors = np.zeros_like(self._load_va)
        self._solution: Solution | None = None
        for node_id, generator in grid.generators.items():
            self.set_injection(node_id, generator.idle_va)

    def set_injection(self, node_id: str, setpoint_va: complex) -> None:
        self._set(self._injection_va, node_id, setpoint_va)

    def set_load(self, node_id: str, load_va: complex) -> None:
        self._set(self._load_va, node_id, load_va)

    def _set(self, powers_va: Phasors, node_id: str, total_va: complex) -> None:
        position = self.grid.index.get(node_id)
        if not position:
            raise GridError(f"the grid has no node {node_id!r} below the PCC")
        powers_va[position] = total_va / self.grid.phases
        self._solution = None

    def solve(self) -> Solution:
        """Return the operating point, or raise NotConverged and stay ready for the next solve."""
        if self._solution is None:
            # A diverging sweep overflows; that is reported below, not as numpy's warnings.
            with np.errstate(all="ignore"):
                demand = Demand(self.circuit, self._load_va.copy(), self._injection_va.copy())
                solution = self._sweep(demand)
            if not math.isfinite(solution.loss_w):
                raise NotConverged("the power flow has no finite result: check the powers set")
            if demand.held_va is not None and solution.collapsed:
                lowest = self.grid.ids[int(solution.referred_v.real.argmin())]
                raise NotConverged(
                    f"the power flow did not converge to a usable state: the voltage collapses "
                    f"at node {lowest!r}, so the feeder cannot carry this power"
                )
            self._solution, self._voltage_v = solution, solution.referred_v
        return self._solution

    def _sweep(self, demand: Demand) -> Solution:
        linear = demand.linear
        voltage_v, pcc_v, drop_v = self._voltage_v, self.grid.voltage_v, self.circuit.drop_v
        for _ in range(MAX_SWEEPS):
            drawn_a = demand.drawn_a(voltage_v)
            before_v, voltage_v = voltage_v, pcc_v - drop_v(drawn_a)
            change_v = 0.0 if linear else np.abs(voltage_v - before_v).max()
            if change_v <= self._tolerance_v:
                return Solution(demand, voltage_v, drawn_a)
            if not math.isfinite(change_v):
                break
        voltage_v = newton(demand, self._voltage_v, self._tolerance_v)
        return Solution(demand, voltage_v, demand.drawn_a(voltage_v))


def solve(grid: Grid, setpoints: Mapping[str, complex] | None = None) -> Solution:
    """Solve once. Generators without a setpoint inject their `idle_va`."""
    solver = Solver(grid)
    for node_id, setpoint_va in (setpoints or {}).items():
        solver.set_injection(node_id, setpoint_va)
    return solver.solve()
