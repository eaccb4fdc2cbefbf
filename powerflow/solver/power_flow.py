"""The power flow of any grid: repeat V = V0 - Z I(V) from the last solution."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from powerflow.errors import NotConverged
from powerflow.model.grid import Grid, check_grid
from powerflow.solver.circuit import Circuit
from powerflow.solver.demand import Demand, Loads
from powerflow.solver.jacobian import newton, newton_krylov
from powerflow.solver.ports import Ports
from powerflow.solver.solution import Solution
from powerflow.solver.sweeps import sweeps_for
from powerflow.solver.tree import Phasors

__all__ = ["Solution", "Solver", "solve"]

_ABSURD_VA = 1e30


class Solver:
    """Solves one grid again and again as its loads and injections change.

    Powers are totals over all phases, and injections are positive. Each generator starts at its
    `idle_va`. The solver is physics only: it does not hold a setpoint to a generator's limits.
    """

    def __init__(self, grid: Grid, *, tolerance_pu: float = 1e-10) -> None:
        check_grid(grid)
        self.grid = grid
        self.circuit: Ports
        self._newton: Callable[[Demand[Any], Phasors, float], Phasors]
        if grid.balanced:
            self.circuit, self._result, self._newton = Circuit(grid), Solution, newton
        else:
            # These need scipy, which is slow to import.
            from powerflow.solver.phase_circuit import PhaseCircuit
            from powerflow.solver.phase_solution import PhaseSolution

            self.circuit, self._result = PhaseCircuit(grid), PhaseSolution
            self._newton = newton_krylov
        self._tolerance_v = tolerance_pu * self.circuit.base_v
        self._voltage_v: Phasors = self.circuit.no_load_v
        self.sweeps = sweeps_for(self.circuit, self._tolerance_v)
        self.load_va: Phasors = self.circuit.load_va.copy()
        """With `injection_va`, what is set at each port of the circuit. Only to be read."""
        self.injection_va: Phasors = np.zeros_like(self.load_va)
        self._swept = False  # the last voltages are the sweeps', not Newton's
        self._loads: Loads | None = None
        self._solution: Solution | None = None
        for node_id, generator in grid.generators.items():
            self.set_injection(node_id, generator.idle_va)

    def set_injection(self, node_id: str, setpoint_va: complex) -> None:
        where, divisor = self.circuit.place(node_id)
        self.injection_va[where] = setpoint_va / divisor
        self._solution = None

    def set_load(self, node_id: str, load_va: complex) -> None:
        where, divisor = self.circuit.place(node_id)
        self.load_va[where] = load_va / divisor
        self._solution = self._loads = None

    def solve(self) -> Solution:
        """Return the operating point, or raise NotConverged and stay ready for the next solve."""
        if self._solution is None:
            if self._loads is None:
                self._loads = Loads(self.circuit, self.load_va)
            demand = Demand(self.circuit, self._loads, self.injection_va.copy())
            voltage_v = self.voltages(demand)
            loss_w = self.sweeps.series_loss_w() if self._swept else None
            self._solution = self._result(demand, voltage_v, loss_w)
        return self._solution

    # A diverging sweep overflows; that is reported as an error, not in warnings.
    @np.errstate(all="ignore")
    def voltages(self, demand: Demand[Ports]) -> Phasors:
        """The ports' voltages under any demand, found from the last ones."""
        circuit = self.circuit
        voltage_v = self.sweeps.settle(demand, self._voltage_v)
        self._swept = voltage_v is not None
        if voltage_v is None:
            if not np.abs(demand.steady_va).max() < _ABSURD_VA:
                raise NotConverged("the power flow has no finite result: check the powers set")
            voltage_v = self._newton(demand, self._voltage_v, self._tolerance_v)
        if circuit.holds_power and (port := circuit.collapsed_port(voltage_v)) is not None:
            raise NotConverged(
                "the power flow did not converge to a usable state: the voltage collapses at node "
                f"{self.grid.ids[circuit.owners[port]]!r}, so the feeder cannot carry this power"
            )
        self._voltage_v = voltage_v
        return voltage_v


def solve(grid: Grid, setpoints: Mapping[str, complex] | None = None) -> Solution:
    """Solve once. Generators without a setpoint inject their `idle_va`."""
    solver = Solver(grid)
    for node_id, setpoint_va in (setpoints or {}).items():
        solver.set_injection(node_id, setpoint_va)
    return solver.solve()
