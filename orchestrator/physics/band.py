"""Watches voltages against the band: every node's, or on an unbalanced grid every house's ports."""

import numpy as np

from orchestrator.physics.events import InBand, OutOfBand
from powerflow.solver.ports import Ports
from powerflow.solver.power_flow import Solution
from powerflow.solver.tree import Reals

SLACK_PU = 1e-6
WORSE_PU = 1e-4  # a violation is reported again each time it grows by this much


def _ports_pu(state: Solution) -> Reals:
    circuit = state.demand.circuit
    voltages_pu: Reals = (np.abs(state.referred_v) / circuit.nominal_v)[circuit.house_ports]
    return voltages_pu


def voltage_range_pu(state: Solution) -> tuple[float, float]:
    """Of the voltages that the band applies to."""
    if state.grid.balanced:
        return state.min_voltage_pu, state.max_voltage_pu
    voltages_pu = _ports_pu(state)
    return voltages_pu.item(voltages_pu.argmin()), voltages_pu.item(voltages_pu.argmax())


def judge_rows(
    circuit: Ports, ports_pu: Reals, band_pu: tuple[float, float] | None
) -> tuple[Reals, Reals, Reals]:
    """For each row of voltages: the lowest, the highest, and how many houses are out of band."""
    houses, grid = circuit.house_ports, circuit.grid
    houses_pu = ports_pu[:, houses]
    watched_pu = ports_pu if grid.balanced else houses_pu
    low_pu, high_pu = band_pu or (0.0, np.inf)
    outside = (houses_pu < low_pu - SLACK_PU) | (houses_pu > high_pu + SLACK_PU)
    counts = np.zeros(len(ports_pu))
    if outside.any() and any(node.is_house for node in grid.nodes):
        _, firsts = np.unique(circuit.owners[houses], return_index=True)
        counts += np.logical_or.reduceat(outside, firsts, axis=1).sum(axis=1)
    return watched_pu.min(axis=1), watched_pu.max(axis=1), counts


class BandWatch:
    def __init__(self, low_pu: float, high_pu: float) -> None:
        self._low_pu, self._high_pu = low_pu - SLACK_PU, high_pu + SLACK_PU
        self._worst_pu: np.ndarray | None = None  # how far out each node has been, if any is out

    def changes(self, state: Solution) -> list[OutOfBand | InBand]:
        lowest_pu, highest_pu = voltage_range_pu(state)
        inside = self._low_pu <= lowest_pu and highest_pu <= self._high_pu
        if inside and self._worst_pu is None:
            return []
        voltage_pu = state.voltage_pu if state.grid.balanced else self._by_house(state)
        excess_pu = np.maximum(self._low_pu - voltage_pu, voltage_pu - self._high_pu)
        before_pu = np.full_like(excess_pu, -1.0) if self._worst_pu is None else self._worst_pu
        outside = excess_pu > 0
        worse = outside & (excess_pu > before_pu + WORSE_PU)
        back = np.flatnonzero(~outside & (before_pu > 0)).tolist()
        worst_pu = np.where(worse, excess_pu, np.where(outside, before_pu, -1.0))
        self._worst_pu = None if inside else worst_pu
        out = [OutOfBand(node, voltage_pu.item(node)) for node in np.flatnonzero(worse).tolist()]
        return [*map(InBand, back), *out]

    def _by_house(self, state: Solution) -> Reals:
        """For each node, its port that is farthest from the band's middle; or else the middle."""
        circuit, middle_pu = state.demand.circuit, (self._low_pu + self._high_pu) / 2
        ports_pu, voltage_pu = _ports_pu(state), np.full(len(state.grid.ids), middle_pu)
        order = np.abs(ports_pu - middle_pu).argsort()
        voltage_pu[circuit.owners[circuit.house_ports][order]] = ports_pu[order]
        return voltage_pu
