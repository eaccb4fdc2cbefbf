"""Turns the states of a grid into events, which are all that anyone else knows of them.

Each change gives the totals, and the generators and the band violations that differ. A `Snapshot`
of every node is far larger, so those are rationed: one for each change while a run is young, and
then a few a second. The worst state of a profile always gets one.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from agent.model.nodes import Node
from orchestrator.physics.band import BandWatch, severity
from orchestrator.physics.events import Collapsed, Output, PhysicsEvent, Snapshot, Solved
from orchestrator.physics.inverter import Inverter
from orchestrator.physics.network import Flow
from orchestrator.physics.options import PlantOptions
from powerflow.model.grid import Grid
from powerflow.solver.blocks import Positions

# The ration, counted in nodes. However large the grid, it gets the fewest snapshots a second.
BURST_NODES, NODES_PER_S, FEWEST_PER_S = 10_000, 250, 1.0
DECIMALS = 7  # of a snapshot's flow: far below any meter's error, and half the length in a log


class Telemetry:
    def __init__(self, grid: Grid, options: PlantOptions) -> None:
        nodes, self._band_pu = len(grid.ids), options.band_pu
        self._with_unbalance = options.max_unbalance is not None  # it costs half a solve
        self._generators = [grid.index[name] for name in grid.generators]
        self._at_generators: Positions | None = None  # among the watched voltages
        self._severity, self._worst = 0.0, np.inf if options.profile is None else 0.0
        self._band = options.band_pu and BandWatch(*options.band_pu)
        self._outputs: dict[Node, Output] = {}
        self._unused_w: dict[Node, float] = {}
        self._unpublished = False
        self._interval_s = min(nodes / NODES_PER_S, 1 / FEWEST_PER_S)
        self._burst_s = self._interval_s * (BURST_NODES // nodes)
        self._next_at = -np.inf

    def changes(
        self, flow: Flow | Collapsed, inverters: Iterable[tuple[Node, Inverter]]
    ) -> list[PhysicsEvent]:
        """`inverters` has at least those that have changed."""
        events: list[PhysicsEvent] = []
        self._unpublished = True
        for node, inverter in inverters:
            output = Output(
                node, inverter.output_va, inverter.unused_w, inverter.ratings.idle_va.real
            )
            if output != self._outputs.get(node):
                self._outputs[node], self._unused_w[node] = output, output.unused_w
                events.append(output)
        if isinstance(flow, Collapsed):
            return [*events, flow]
        watched_pu, load_v, loading = flow.watched_pu, flow.load_v, flow.loading
        if self._at_generators is None:
            self._at_generators = np.flatnonzero(np.isin(flow.watched_nodes, self._generators))
        generators_pu = watched_pu.take(self._at_generators).tolist()
        loaded, lowest, highest = int(loading.argmax()), load_v.argmin(), load_v.argmax()
        totals = Solved(  # `argmin` takes a third of the time of `min`
            flow.loss_w,
            flow.pcc_va,
            watched_pu.item(watched_pu.argmin()),
            watched_pu.item(watched_pu.argmax()),
            round(sum(self._unused_w.values(), 0.0), 6),
            loading.item(loaded),
            load_v.item(lowest),
            load_v.item(highest),
            loaded,
            flow.load_nodes.item(lowest),
            flow.load_nodes.item(highest),
            min(generators_pu, default=None),
            max(generators_pu, default=None),
            flow.max_unbalance if self._with_unbalance else None,
        )
        if self._worst < np.inf:
            ends_pu = totals.min_voltage_pu, totals.max_voltage_pu
            self._severity = severity(self._band_pu, *ends_pu, totals.unused_w, totals.max_loading)
        return [*events, totals, *(self._band.changes(flow, totals) if self._band else ())]

    def takes_snapshot(self, now: float | None) -> bool:
        """Is one wanted? With no time given, whenever something has changed since the last."""
        worse, self._worst = self._severity > self._worst, max(self._severity, self._worst)
        if not self._unpublished or (now is not None and now < self._next_at and not worse):
            return False
        if now is not None and now >= self._next_at:
            self._next_at = max(self._next_at, now - self._burst_s) + self._interval_s
        self._unpublished = False
        return True


def devices_of(
    grid: Grid, outputs_va: Mapping[Node, complex]
) -> tuple[list[complex], dict[Node, Inverter]]:
    """The grid's loads and its inverters, which are idle unless their output is given."""
    inverters = {grid.index[name]: Inverter(unit) for name, unit in grid.generators.items()}
    for node, output_va in outputs_va.items():
        inverters[node].deliver(output_va)
    return [0j, *(node.load_va for node in grid.nodes)], inverters


def take_snapshot(
    flow: Flow | Collapsed,
    loads_va: Sequence[complex],
    inverters: Mapping[Node, Inverter],
    decimals: int = DECIMALS,
) -> Snapshot:
    units = [inverters.get(node) for node in range(len(loads_va))]
    sunny = [unit if unit and unit.ratings.available_w is not None else None for unit in units]
    devices = (
        tuple(loads_va),
        tuple(unit.output_va if unit else None for unit in units),
        tuple(unit.ratings.available_w if unit else None for unit in sunny),
        tuple(unit.unused_w if unit else None for unit in sunny),
    )
    if isinstance(flow, Collapsed):
        return Snapshot(*devices)
    voltage_v, voltage_pu, watched_pu, current_a, loading, branch_loss_w = (
        tuple(np.round(values, decimals).tolist())
        for values in (
            *(flow.voltage_v, flow.voltage_pu, flow.watched_pu),
            *(flow.current_a, flow.loading, flow.branch_loss_w),
        )
    )
    by_node: list[tuple[float, ...]] = [()] * len(loads_va)
    for node, value_pu in zip(flow.watched_nodes.tolist(), watched_pu, strict=True):
        by_node[node] += (value_pu,)
    voltages = voltage_v, voltage_pu, tuple(by_node)
    return Snapshot(*devices, *voltages, current_a, loading, branch_loss_w, flow.max_unbalance)
