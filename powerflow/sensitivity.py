"""How the loss responds to injections: its exact gradient, and a model of its curvature.

A complex gradient G of the loss L by a quantity X means dL = Re(conj(G) dX).
"""

import numpy as np
from numpy.typing import NDArray

from powerflow.errors import NotConverged
from powerflow.solution import Solution
from powerflow.solver import MAX_SWEEPS
from powerflow.tree import Phasors, Reals


def loss_gradient(solution: Solution) -> Phasors:
    """Return dL/dP + j dL/dQ for an injection at each node, by sweeping the adjoint equations."""
    demand, voltage_v = solution.demand, solution.referred_v
    circuit = demand.circuit
    direct_v = 2 * circuit.tree.path_sums(circuit.resistance_ohm * solution.referred_branch_a)
    by_current_v = direct_v
    for _ in range(MAX_SWEEPS):
        by_voltage_a = 2 * circuit.lossy_siemens * voltage_v
        if demand.siemens is not None:
            by_voltage_a += demand.siemens.conj() * by_current_v
        if demand.held_va is not None:
            by_voltage_a -= (demand.held_va / voltage_v**2 * by_current_v).conj()
        before_v = by_current_v
        by_current_v = direct_v - circuit.drop_v(by_voltage_a.conj()).conj()
        if np.abs(by_current_v - before_v).max() <= 1e-11 * np.abs(by_current_v).max():
            return -(by_current_v / demand.frame_v(voltage_v)).conj()
    raise NotConverged("the optimum was not found: the feeder is too close to voltage collapse")


class Curvature:
    """Newton steps for the quadratic sum(r |dJ|^2) in the changes dJ of the branch currents.

    In the setpoints this Hessian is dense. With the branch currents as unknowns too, tied to the
    setpoints by Kirchhoff's current law, the system is as sparse as the tree.
    """

    def __init__(self, solution: Solution, positions: NDArray[np.intp], free: Reals) -> None:
        """`free` has a row (P, Q) per generator at `positions`: 1 if it may move, 0 if not."""
        circuit = solution.demand.circuit
        self._positions, self._free = positions, free
        weight_ohm = circuit.resistance_ohm
        if solution.demand.held_va is not None or circuit.has_shunts:
            # A lossless reactance still shifts voltages, and with them the other currents.
            weight_ohm = np.maximum(weight_ohm, 0.02 * np.abs(circuit.series_ohm))
        # Generators with no resistance between them could trade any amount at no cost.
        self._damping_ohm = 1e-8 * (
            float(np.median(weight_ohm[weight_ohm > 0])) if weight_ohm.any() else 1.0
        )

        # The unknowns are pairs of reals: setpoints, then branch currents, then multipliers.
        count = 2 * len(circuit.parents)
        current = free.size + np.arange(count)
        law = current + count
        parent_law = law.reshape(-1, 2)[circuit.parents[1:]].ravel()
        own = np.arange(free.size).reshape(-1, 2)
        own_law = law.reshape(-1, 2)[positions]
        own_rows, own_columns = np.repeat(own, 2, axis=1).ravel(), np.tile(own, 2).ravel()
        below = np.concatenate([law, parent_law, np.repeat(own_law, 2, axis=1).ravel()])
        beside = np.concatenate([current, current[2:], own_columns])
        self._rows = np.concatenate([own_rows, current, below, beside])
        self._columns = np.concatenate([own_columns, current, beside, below])
        self._weight_ohm = 2 * np.repeat(weight_ohm, 2)
        self._incidence = np.concatenate([np.ones(count), -np.ones(count - 2)])
        self._size = free.size + 2 * count

    def step(self, solution: Solution, gradient: Reals, blocks: Reals) -> Reals:
        """Solve (H + blocks) step = -gradient, in watts and vars, with a 2x2 block a generator."""
        from scipy.sparse import csc_matrix
        from scipy.sparse.linalg import splu

        grid, free = solution.demand.circuit.grid, self._free
        # In amps and ohms the entries are of like size, which suits the pivoting.
        va_per_a = grid.phases * grid.voltage_v
        to_ohm = va_per_a * grid.voltage_v
        blocks_ohm = blocks * to_ohm * free[:, :, None] * free[:, None, :]
        blocks_ohm += np.eye(2) * np.where(free, self._damping_ohm, 1.0)[:, None, :]
        turn = grid.voltage_v / solution.demand.frame_v(solution.referred_v)[self._positions]
        rotation = np.stack([turn.real, -turn.imag, turn.imag, turn.real], axis=1)
        laws = np.concatenate([self._incidence, (rotation * np.tile(free, 2)).ravel()])
        entries = np.concatenate([blocks_ohm.ravel(), self._weight_ohm, laws, laws])
        system = csc_matrix((entries, (self._rows, self._columns)), (self._size, self._size))
        wanted = np.zeros(self._size)
        wanted[: free.size] = -(gradient * free).ravel() * grid.voltage_v
        try:
            step_a: Reals = splu(system).solve(wanted)[: free.size]
        except RuntimeError as error:
            raise NotConverged(f"the optimum was not found: {error}") from None
        return step_a.reshape(-1, 2) * free * va_per_a
