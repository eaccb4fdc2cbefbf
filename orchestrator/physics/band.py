"""Watches every node's voltage against the band."""

import numpy as np

from agent.nodes import Node
from orchestrator.physics.events import InBand, OutOfBand
from powerflow.solver import Solution

SLACK_PU = 1e-6
WORSE_PU = 1e-4  # a violation is reported again each time it grows by this much


class BandWatch:
    def __init__(self, low_pu: float, high_pu: float) -> None:
        self._low_pu, self._high_pu = low_pu - SLACK_PU, high_pu + SLACK_PU
        self._worst_pu: dict[Node, float] = {}  # by how much, for each node that is outside

    def changes(self, state: Solution) -> list[OutOfBand | InBand]:
        inside = self._low_pu <= state.min_voltage_pu and state.max_voltage_pu <= self._high_pu
        if inside and not self._worst_pu:
            return []
        voltage_pu = state.voltage_pu
        excess_pu = np.maximum(self._low_pu - voltage_pu, voltage_pu - self._high_pu)
        events: list[OutOfBand | InBand] = [InBand(n) for n in self._worst_pu if excess_pu[n] <= 0]
        for event in events:
            del self._worst_pu[event.bus]
        for node in np.flatnonzero(excess_pu > 0).tolist():
            if excess_pu[node] > self._worst_pu.get(node, -1.0) + WORSE_PU:
                self._worst_pu[node] = float(excess_pu[node])
                events.append(OutOfBand(node, float(voltage_pu[node])))
        return events
