"""A short cut for the paper's linear model, so that a campaign's many cases take little time.

The laws take their steps on a closed form, which gives only the loss and the PCC's power on the
way. Their last setpoints then go to the plant, and the result is the plant's.
"""

from functools import lru_cache

import numpy as np

from agent.errors import DeviceError
from agent.laws.site import Measurement, Site
from agent.model.nodes import Node
from powerflow.model.grid import Grid
from powerflow.solver.power_flow import Solution, solve
from powerflow.solver.tree import Phasors

LARGEST_SUPERPOSED = 1000  # nodes; each generator keeps a column of the impedance matrix
LARGEST_SETPOINT_VA = 1e100  # past this a loss overflows


def is_linear(grid: Grid) -> bool:
    shunts = any(n.g_siemens or n.b_siemens or n.shunt_w or n.shunt_var for n in grid.nodes)
    return grid.load_model == "current" and not shunts and len(grid.ids) <= LARGEST_SUPERPOSED


@lru_cache(maxsize=4)
def _linearise(grid: Grid) -> tuple[Solution, dict[Node, tuple[Phasors, float]]]:
    """The idle state; and for each generator, what one ampere changes and its own resistance."""
    start, columns_ohm = solve(grid), {}
    for name in grid.generators:
        node, unit_a = grid.index[name], np.zeros(len(grid.ids), np.complex128)
        unit_a[node] = 1
        column_ohm = start.demand.circuit.drop_v(unit_a)
        both_ohm = np.concatenate([column_ohm, -column_ohm.real], dtype=np.complex128)
        columns_ohm[node] = both_ohm, float(column_ohm[node].real)
    return start, columns_ohm


class Superposition:
    """A new setpoint adds one scaled column to the voltages.

    With I the currents drawn, the loss is I* R I. Its change needs only one entry of R I, which
    is kept up to date in the same array as the voltages.
    """

    def __init__(self, grid: Grid) -> None:
        start, self._columns_ohm = _linearise(grid)
        self.loss_w, self.pcc_va = start.loss_w, start.pcc_va
        self._size, self._phases = len(grid.ids), grid.phases
        self._frame_v = complex(grid.voltage_v)
        self._volt_phases = grid.voltage_v * grid.phases
        self._loads_va = [0j, *(node.load_va for node in grid.nodes)]
        self._outputs_va = [0j] * self._size
        circuit = start.demand.circuit
        resistive_v = circuit.tree.path_sums(circuit.resistance_ohm * start.referred_branch_a)
        self._state_v: Phasors = np.concatenate([start.referred_v, resistive_v])
        for name, generator in grid.generators.items():
            self._outputs_va[grid.index[name]] = generator.idle_va

    def measure(self, site: Site) -> Measurement:
        node = site.node
        output_va = self._outputs_va[node] if node else self.pcc_va
        voltage_v, load_va = self._state_v.item(node), self._loads_va[node]
        terminal_v = abs(voltage_v / site.turns)
        return Measurement(voltage_v, self._frame_v, load_va, output_va, (), terminal_v)

    def inject(self, site: Site, setpoint_va: complex) -> None:
        if abs(setpoint_va) > LARGEST_SETPOINT_VA:
            raise DeviceError("the device refused the setpoint: the grid has no solution with it")
        node = site.node
        change_va = setpoint_va - self._outputs_va[node]
        site.setpoint_va = self._outputs_va[node] = setpoint_va
        if change_va:
            column_ohm, own_ohm = self._columns_ohm[node]
            conjugate_a = change_va / self._volt_phases
            slope_w = (conjugate_a * self._state_v.item(self._size + node)).real
            self.loss_w += self._phases * (own_ohm * abs(conjugate_a) ** 2 - 2 * slope_w)
            self.pcc_va -= change_va
            self._state_v += conjugate_a.conjugate() * column_ohm
