"""Every node's meter and inverter, answering at once."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np

from agent.errors import DeviceError
from agent.laws.site import Measurement, Site
from agent.model.nodes import Node, RingId
from agent.protocol.effects import Effect
from agent.protocol.inverter import Inverter
from agent.wire.device_messages import Inject, Measure, Reading
from orchestrator.physics.band import voltage_range_pu
from orchestrator.physics.events import PhysicsEvent, Solved
from orchestrator.physics.options import PlantOptions
from orchestrator.physics.plant import Plant
from powerflow.model.grid import Grid
from powerflow.solver.power_flow import Solution, solve
from powerflow.solver.tree import Phasors

LARGEST_SUPERPOSED = 1000  # nodes; each generator keeps a column of the impedance matrix
LARGEST_SETPOINT_VA = 1e100  # past this a loss overflows

_MEASURE = Measure(0)

Listener = Callable[[PhysicsEvent], None]


class Devices(Protocol):
    loss_w: float
    pcc_va: complex
    setpoints_va: dict[Node, complex]  # of the generators that have been given one

    def measure(self, site: Site) -> Measurement: ...
    def inject(self, site: Site, setpoint_va: complex) -> None: ...
    def voltage_range_pu(self) -> tuple[float, float]: ...


class PlantDevices:
    """The simulator's plant behind the agent's own inverter code, with the clock stopped."""

    def __init__(
        self, grid: Grid, options: PlantOptions | None = None, listeners: Sequence[Listener] = ()
    ) -> None:
        """The `listeners` hear what the plant reports."""
        start = solve(grid)  # raises for a grid with no solution, which the plant only reports
        self.loss_w, self.pcc_va = start.loss_w, start.pcc_va
        self._range_pu = voltage_range_pu(start)
        self.setpoints_va: dict[Node, complex] = {}
        self._plant = Plant(grid, math.inf, options)
        self._listeners = listeners
        self._inverters: dict[Site, Inverter] = {}
        self._effects: list[Effect] = []
        self._result: object = None
        self._follow()

    def begin(self, row: int) -> None:
        """Move the profile on."""
        self._plant.seek(0.0, row)
        self._follow()

    def measure(self, site: Site) -> Measurement:
        reading = self._plant.request(0.0, site.node, _MEASURE)
        if not isinstance(reading, Reading):
            raise DeviceError("the device did not answer")
        return self._inverter(site).take(reading)

    def inject(self, site: Site, setpoint_va: complex) -> None:
        self._inverter(site).inject(0.0, RingId(1, 0, 1), 0, setpoint_va, self._keep)
        self._serve(site)
        self.setpoints_va[site.node] = setpoint_va
        self._follow()

    def voltage_range_pu(self) -> tuple[float, float]:
        return self._range_pu

    def _inverter(self, site: Site) -> Inverter:
        if site not in self._inverters:
            self._inverters[site] = Inverter(site, 1, self._effects)
        return self._inverters[site]

    def _keep(self, now: float, result: object) -> None:
        self._result = result

    def _serve(self, site: Site) -> None:
        request = self._effects[-1]
        assert isinstance(request, Inject)
        self._result = DeviceError("the device did not answer")
        if (reply := self._plant.request(0.0, site.node, request)) is not None:
            self._inverters[site].receive(0.0, reply)
        self._effects.clear()
        if isinstance(self._result, Exception):
            raise self._result

    def _follow(self) -> None:
        for event in self._plant.events:
            for listener in self._listeners:
                listener(event)
            if isinstance(event, Solved):
                self.loss_w, self.pcc_va = event.loss_w, event.pcc_va
                self._range_pu = event.min_voltage_pu, event.max_voltage_pu
        self._plant.events.clear()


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


class SuperposedDevices:
    """The paper's model is linear, so a new setpoint adds one scaled column to the voltages.

    With I the currents drawn, the loss is I* R I. Its change needs only one entry of R I, which
    is kept up to date in the same array as the voltages.
    """

    def __init__(self, grid: Grid) -> None:
        start, self._columns_ohm = _linearise(grid)
        self.loss_w, self.pcc_va = start.loss_w, start.pcc_va
        self.setpoints_va: dict[Node, complex] = {}
        self._size, self._phases = len(grid.ids), grid.phases
        self._frame_v = complex(grid.voltage_v)
        self._volt_phases = grid.voltage_v * grid.phases
        self._loads_va = [0j, *(node.load_va for node in grid.nodes)]
        self._outputs_va = [0j] * self._size
        circuit = start.demand.circuit
        resistive_v = circuit.tree.path_sums(circuit.resistance_ohm * start.referred_branch_a)
        self._state_v: Phasors = np.concatenate([start.referred_v, resistive_v])
        self._nominal_v = circuit.nominal_v
        for name, generator in grid.generators.items():
            self._outputs_va[grid.index[name]] = generator.idle_va

    def measure(self, site: Site) -> Measurement:
        node = site.node
        output_va = self._outputs_va[node] if node else self.pcc_va
        return Measurement(self._state_v.item(node), self._frame_v, self._loads_va[node], output_va)

    def inject(self, site: Site, setpoint_va: complex) -> None:
        if abs(setpoint_va) > LARGEST_SETPOINT_VA:
            raise DeviceError("the device refused the setpoint: the grid has no solution with it")
        node = site.node
        change_va = setpoint_va - self._outputs_va[node]
        site.setpoint_va = self._outputs_va[node] = self.setpoints_va[node] = setpoint_va
        if change_va:
            column_ohm, own_ohm = self._columns_ohm[node]
            conjugate_a = change_va / self._volt_phases
            slope_w = (conjugate_a * self._state_v.item(self._size + node)).real
            self.loss_w += self._phases * (own_ohm * abs(conjugate_a) ** 2 - 2 * slope_w)
            self.pcc_va -= change_va
            self._state_v += conjugate_a.conjugate() * column_ohm

    def voltage_range_pu(self) -> tuple[float, float]:
        voltage_pu = np.abs(self._state_v[: self._size]) / self._nominal_v
        return float(voltage_pu.min()), float(voltage_pu.max())


def devices_for(grid: Grid) -> Devices:
    shunts = any(n.g_siemens or n.b_siemens or n.shunt_w or n.shunt_var for n in grid.nodes)
    if grid.load_model == "current" and not shunts and len(grid.ids) <= LARGEST_SUPERPOSED:
        return SuperposedDevices(grid)
    return PlantDevices(grid)
