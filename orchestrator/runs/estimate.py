"""The grid as agents report it, for a lab with no physics server.

It is a power flow on the line map, with each load and output as last metered. A node that has never
reported keeps the grid file's load, and a generator whose agent is gone is taken to be idle.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from agent.devices.reports import Metered, Released, Wrote
from agent.model.nodes import PCC, Node
from orchestrator.faults.kinds import Kill, Pause
from orchestrator.physics.events import Applied, Collapsed, Energised, Reverted
from orchestrator.physics.inverter import Inverter
from orchestrator.physics.network import Flow
from orchestrator.physics.telemetry import Telemetry, devices_of, take_snapshot
from orchestrator.runs.records import AnyEvent, Record, Silent
from orchestrator.scenario.model import Scenario
from powerflow.errors import PowerflowError
from powerflow.model.grid import Grid
from powerflow.solver.power_flow import solve

NOTABLE = 0.01  # a change of load by this share is worth working out the optimum again


class Readings:
    def __init__(self, grid: Grid) -> None:
        self.latest: dict[Node, Metered] = {}
        self.outputs_va: dict[Node, complex] = {}  # of the generators whose agents we still hear
        self._grid = grid
        self._noted: dict[Node, Metered] = {}

    @property
    def unmetered(self) -> list[str]:
        return [name for node, name in enumerate(self._grid.ids) if node not in self.latest]

    def add(self, record: Record) -> bool:
        """Return whether a load or the available power has changed notably."""
        _, node, event = record
        if node is None:
            return False
        if _is_gone(event):
            self.outputs_va.pop(node, None)
        if not isinstance(event, Metered):
            return False
        self.latest[node] = event
        if self._grid.ids[node] in self._grid.generators:
            self.outputs_va[node] = event.output_va
        noted = self._noted.get(node)
        if noted is not None and _alike(noted, event, at_pcc=node == PCC):
            return False
        self._noted[node] = event
        return True

    def grid(self) -> Grid:
        return _as_metered(self._grid, self.latest)


def _is_gone(event: AnyEvent) -> bool:
    return isinstance(event, Kill | Pause | Silent | Released)


def _alike(a: Metered, b: Metered, at_pcc: bool) -> bool:
    if at_pcc:  # its load is the whole feeder's, which moves with every setpoint
        return math.isclose(a.voltage_v, b.voltage_v, rel_tol=NOTABLE / 10)
    sun_alike = math.isclose(a.available_w or 0, b.available_w or 0, rel_tol=NOTABLE)
    return sun_alike and abs(a.load_va - b.load_va) <= NOTABLE * abs(a.load_va)


def _as_metered(grid: Grid, latest: Mapping[Node, Metered]) -> Grid:
    nodes = list(grid.nodes)
    for position, reading in latest.items():
        if position == PCC:
            continue
        node = nodes[position - 1]
        squared_pu = (reading.voltage_v / grid.nominal_v[position]) ** 2
        # The meter sees the node's shunt as well.
        load_va = reading.load_va - complex(node.shunt_w, node.shunt_var) * squared_pu
        load_va /= squared_pu if grid.load_model == "impedance" else 1.0
        generator = node.generator and replace(node.generator, available_w=reading.available_w)
        nodes[position - 1] = replace(
            node, load_w=load_va.real, load_var=load_va.imag, generator=generator
        )
    if PCC not in latest or grid.load_model == "current":  # there, `voltage_v` defines a watt
        return replace(grid, nodes=tuple(nodes))
    voltage_v = latest[PCC].voltage_v
    return replace(grid, nodes=tuple(nodes), voltage_v=voltage_v, pcc_nominal_v=grid.nominal_v[PCC])


class Estimator:
    """Says, from agents' reports, what a plant would have."""

    def __init__(self, scenario: Scenario, readings: Readings) -> None:
        self._readings = readings
        self._telemetry = Telemetry(scenario.grid, scenario.plant_options._replace(profile=None))
        self._controlled: set[Node] = set()
        self._solved_for: object = None
        self._state: tuple[Flow | Collapsed, list[complex], dict[Node, Inverter]] | None = None

    def follow(self, record: Record) -> list[Record]:
        """Call once `readings` has added the record."""
        time_s, node, event = record
        if node is None:
            return []
        if isinstance(event, Wrote):
            self._controlled.add(node)
            return [Record(time_s, node, Applied(node, *event, renewal=False))]
        events: list[AnyEvent] = []
        if _is_gone(event) and node in self._controlled:
            self._controlled.remove(node)
            events.append(Reverted(node))
        if (_is_gone(event) or isinstance(event, Metered)) and self._readings.latest:
            events += self._solve()
        if self._state and self._telemetry.takes_snapshot(time_s):
            events.append(take_snapshot(*self._state))
        return [Record(time_s, None, each) for each in events]

    def _solve(self) -> list[AnyEvent]:
        readings = self._readings
        events: list[AnyEvent] = [Energised()] if self._solved_for is None else []
        known = (dict(readings.latest), dict(readings.outputs_va))
        if known == self._solved_for:
            return []
        self._solved_for = known
        try:
            grid = readings.grid()
            flow = solve(grid, {grid.ids[node]: va for node, va in readings.outputs_va.items()})
        except PowerflowError as error:
            return [*events, Collapsed(f"the readings do not fit the line map: {error}")]
        loads_va, inverters = devices_of(grid, readings.outputs_va)
        self._state = flow, loads_va, inverters
        return [*events, *self._telemetry.changes(flow, inverters.items())]
