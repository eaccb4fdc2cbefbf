"""A voltage logger at every house, as a utility fits after a complaint.

A replay changes the grid many times a second, and nobody could be sent every house's voltage that
often. So changes are averaged over about a minute of the profile, and a longer calm is one entry.
"""

import numpy as np

from orchestrator.physics.events import Averaged
from orchestrator.physics.network import Flow
from powerflow.solver.tree import Reals

ENTRY_S = 60.0


class VoltageLogger:
    def __init__(self) -> None:
        self._start_s = self._end_s = 0.0  # of the open entry, within the row
        self._volt_seconds: Reals | float = 0.0
        self._nodes: tuple[int, ...] = ()

    def hold(self, flow: Flow | None, until_s: float) -> list[Averaged]:
        """That has been the state until this far into the row. Returns any finished entries."""
        length_s = until_s - self._end_s
        if length_s <= 0:
            return []
        entries = self.close() if length_s >= ENTRY_S or flow is None else []
        self._end_s = until_s
        if flow is None:
            self._start_s = until_s
            return entries
        self._nodes = self._nodes or tuple(flow.load_nodes.tolist())
        self._volt_seconds = self._volt_seconds + flow.load_v * length_s
        return entries + (self.close() if until_s - self._start_s >= ENTRY_S else [])

    def close(self) -> list[Averaged]:
        """End the open entry, if there is one."""
        offset_s, length_s = self._start_s, self._end_s - self._start_s
        if length_s <= 0:
            return []
        mean_v = np.round(np.divide(self._volt_seconds, length_s), 6)
        self._start_s, self._volt_seconds = self._end_s, 0.0
        return [Averaged(offset_s, length_s, self._nodes, tuple(mean_v.tolist()))]
