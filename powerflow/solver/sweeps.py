"""The fixed-point iteration V = V0 - Z I(V), in forms that spend few numpy calls.

They keep their working arrays between solves. Testing for convergence costs as much as a small
sweep, so a solve first runs as many sweeps as the last one would have needed, and tests then.
"""

import math
from collections.abc import Callable

import numpy as np

from powerflow.solver.blocks import blocks
from powerflow.solver.circuit import Circuit
from powerflow.solver.demand import Demand
from powerflow.solver.ports import Ports
from powerflow.solver.tree import Phasors, Reals

# Sweeps slow down as the load nears the most that the feeder can carry.
_MAX_SWEEPS = 60
_MAX_UNTESTED = 12
_DENSE_UP_TO = 90
_DENSE_PHASES_UP_TO = 250
_RUNAWAY_V = 1e60
# About what one sweep leaves of the error on a feeder within its voltage band.
_SPARE = 0.02


class Sweeps:
    """The plain form, for a large unbalanced grid: a sweep is one sparse solve."""

    def __init__(self, circuit: Ports, tolerance_v: float) -> None:
        self._circuit, self._tolerance_v = circuit, tolerance_v
        self._needed = self._rows_needed = 1

    def settle(self, demand: Demand[Ports], voltage_v: Phasors) -> Phasors | None:
        """Sweep from these voltages until none moves. None if they do not settle."""
        done, count = 0, self._needed
        while done < _MAX_SWEEPS:
            voltage_v, change_v = self._run(demand, voltage_v, count)
            done += count
            if demand.loads.linear and change_v < _RUNAWAY_V:
                return voltage_v
            if change_v <= self._tolerance_v:
                spare = change_v < _SPARE * self._tolerance_v
                self._needed = min(done - (spare and done > 1), _MAX_UNTESTED)
                return voltage_v
            if not change_v < _RUNAWAY_V:
                break
            count = 1 + int(math.log(self._tolerance_v / change_v, _SPARE))
        return None

    def series_loss_w(self) -> float | None:
        """After `settle`: a phase's loss in the branches, if the last sweep makes that cheap."""
        return None

    def settle_rows(self, demand: Demand[Ports]) -> Phasors | None:
        """Settle a row of voltages for each row of demand. None if that takes a sweep at a time."""
        return None

    def _run(self, demand: Demand[Ports], voltage_v: Phasors, count: int) -> tuple[Phasors, float]:
        """Sweep `count` times. Return new voltages, and a bound on their last change."""
        circuit, last_v = self._circuit, voltage_v
        for _ in range(count):
            last_v = voltage_v
            voltage_v = circuit.no_load_v - circuit.drop_v(demand.drawn_a(last_v))
        return voltage_v, float(np.abs(voltage_v - last_v).max())


class DenseSweeps(Sweeps):
    """For few ports: a sweep is one division and one product with a real matrix.

    The matrix takes S / V to V, so it does the conjugating too. What the PCC draws moves no
    voltage, which frees its column to add the no-load voltages.
    """

    def __init__(self, circuit: Ports, tolerance_v: float) -> None:
        super().__init__(circuit, tolerance_v)
        count = len(circuit.no_load_v)
        shared_ohm = circuit.impedance_ohm()
        shared_ohm[:, 0] = -circuit.no_load_v
        pieces = blocks(0, -shared_ohm.ravel()).reshape(count, count, 2, 2)
        matrix = _aligned(pieces.transpose(0, 2, 1, 3).reshape(2 * count, 2 * count))
        self._product, self._for_rows = matrix.dot, matrix[: 2 * count].T
        self._ratio_a = np.zeros(count, dtype=np.complex128)
        self._ratio_parts_a = self._ratio_a.view(np.float64)
        self._work_parts_v, self._new_parts_v = np.zeros((2, len(matrix)))
        self._work_v = self._work_parts_v.view(np.complex128)[:count]
        self._new_v = self._new_parts_v.view(np.complex128)[:count]
        self._root_loss: Callable[[Reals], Reals] | None = None
        if isinstance(circuit, Circuit):  # it takes the ports' currents to each branch's I sqrt(R)
            units_a = np.eye(count, dtype=np.complex128)
            carries = np.array([circuit.tree.subtree_sums(unit_a).real for unit_a in units_a]).T
            if circuit.resistance_ohm.min() >= 0:
                weighted = np.sqrt(circuit.resistance_ohm)[:, None] * carries
                self._root_loss = np.kron(weighted, np.eye(2)).dot

    def series_loss_w(self) -> float | None:
        if self._root_loss is None:
            return None
        parts = self._root_loss(self._ratio_parts_a)
        return float(parts.dot(parts))

    def _run(self, demand: Demand[Ports], voltage_v: Phasors, count: int) -> tuple[Phasors, float]:
        ratio_a, ratio_parts_a, product = self._ratio_a, self._ratio_parts_a, self._product
        work_v, work_parts_v, divide = self._work_v, self._work_parts_v, np.divide
        steady_va, plain = demand.steady_va, demand.loads.plain
        frame_v = demand.frame_v(voltage_v)
        while True:
            if plain:
                divide(steady_va, frame_v, ratio_a)
            else:
                np.conjugate(demand.drawn_a(voltage_v), ratio_a)
                ratio_parts_a[1] = 0.0
            ratio_parts_a[0] = 1.0
            if not (count := count - 1):
                break
            product(ratio_parts_a, work_parts_v)
            voltage_v = frame_v = work_v
        product(ratio_parts_a, self._new_parts_v)
        np.subtract(self._new_v, voltage_v, work_v)
        return self._new_v.copy(), math.sqrt(work_parts_v.dot(work_parts_v))

    def settle_rows(self, demand: Demand[Ports]) -> Phasors | None:
        ratio_a, voltage_v, last_v = np.empty((3, *demand.steady_va.shape), dtype=np.complex128)
        voltage_v[:] = self._circuit.no_load_v
        next_test = self._rows_needed
        for done in range(1, _MAX_SWEEPS):
            if demand.loads.plain:
                np.divide(demand.steady_va, demand.frame_v(voltage_v), ratio_a)
            else:
                np.conjugate(demand.drawn_a(voltage_v), ratio_a)
            ratio_a[:, 0] = 1.0
            voltage_v, last_v = last_v, voltage_v
            np.matmul(ratio_a.view(np.float64), self._for_rows, voltage_v.view(np.float64))
            if done >= next_test:
                parts_v = np.subtract(voltage_v, last_v, last_v).view(np.float64)
                change_v = math.sqrt(2) * np.abs(parts_v, parts_v).max()
                if change_v <= self._tolerance_v:
                    self._rows_needed = done - (change_v < _SPARE * self._tolerance_v)
                    return np.asarray(voltage_v)
                if not change_v < _RUNAWAY_V:
                    break
                next_test = done + 1 + int(math.log(self._tolerance_v / change_v, _SPARE))
        return None


def _aligned(matrix: Reals) -> Reals:
    """A copy padded with rows of zeros so that each column fills whole cache lines."""
    rows, columns = len(matrix) + -len(matrix) % 8, matrix.shape[1]
    room = np.zeros(rows * columns + 8)
    start = -room.ctypes.data % 64 // 8
    copy = room[start : start + rows * columns].reshape((rows, columns), order="F")
    copy[: len(matrix)] = matrix
    return copy


class TreeSweeps(Sweeps):
    """For large trees: the prefix sums of `Tree`, in place, with signs and constants folded in."""

    def __init__(self, circuit: Circuit, tolerance_v: float) -> None:
        super().__init__(circuit, tolerance_v)
        tree, count = circuit.tree, len(circuit.parents)
        self._entry = tree.entry
        self._drawn_a = np.zeros(count, dtype=np.complex128)
        self._running_a = np.zeros(count + 1, dtype=np.complex128)
        self._work_v = np.zeros(count, dtype=np.complex128)
        self._work_parts_v = self._work_v.view(np.float64)
        self._past_last = tree.last + 1
        # The walk is read only where it enters a node, so the final climb is left off.
        length = tree.entry[-1] + 1
        self._walk = tree.walk[:length]
        self._rise_ohm = -(circuit.series_ohm[tree.walk] * tree.sign)[:length]
        self._steps_v = np.zeros(length, dtype=np.complex128)
        self._branch_a, self._resistance_ohm = self._drawn_a, circuit.resistance_twice_ohm

    def series_loss_w(self) -> float:
        parts_a = self._branch_a.view(np.float64)
        return float(self._resistance_ohm.dot(np.square(parts_a, self._work_parts_v)))

    def _run(self, demand: Demand[Ports], voltage_v: Phasors, count: int) -> tuple[Phasors, float]:
        entry, pcc_v = self._entry, self._circuit.base_v
        drawn_a, running_a, steps_v = self._drawn_a, self._running_a, self._steps_v
        through_a, before_a, accumulate = running_a[1:], running_a[:-1], np.add.accumulate
        while True:
            if demand.loads.plain:
                np.divide(demand.steady_va, demand.frame_v(voltage_v), drawn_a)
                np.conjugate(drawn_a, drawn_a)
            else:
                drawn_a = demand.drawn_a(voltage_v)
            accumulate(drawn_a, 0, None, through_a)
            # With any mode but "raise", take writes straight into its output.
            branch_a = running_a.take(self._past_last, 0, drawn_a, "clip")
            branch_a -= before_a
            branch_a.take(self._walk, 0, steps_v, "clip")
            steps_v *= self._rise_ohm
            steps_v[0] = pcc_v
            accumulate(steps_v, 0, None, steps_v)
            if not (count := count - 1):
                break
            voltage_v = steps_v.take(entry, 0, self._work_v, "clip")
        new_v, self._branch_a = steps_v.take(entry), branch_a
        np.subtract(new_v, voltage_v, self._work_v)
        parts_v = np.abs(self._work_parts_v, self._work_parts_v)
        return new_v, math.sqrt(2) * parts_v.item(parts_v.argmax())


def sweeps_for(circuit: Ports, tolerance_v: float) -> Sweeps:
    count = len(circuit.no_load_v)
    if isinstance(circuit, Circuit) and count > _DENSE_UP_TO:
        return TreeSweeps(circuit, tolerance_v)
    return (DenseSweeps if count <= _DENSE_PHASES_UP_TO else Sweeps)(circuit, tolerance_v)
