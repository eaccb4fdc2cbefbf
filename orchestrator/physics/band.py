"""Watches voltages against the band: every node's, or on an unbalanced grid every house's ports."""

from typing import Any

import numpy as np

from orchestrator.physics.events import InBand, OutOfBand, Solved
from orchestrator.physics.network import Flow
from powerflow.solver.tree import Reals

SLACK_PU = 1e-6
OVERLOAD = 1.001  # a law that holds a rating comes to rest this near it
AT_THE_LIMIT = 0.99  # from this share of a limit up to OVERLOAD, control is holding it
WORSE_PU = 1e-4  # a violation is reported again each time it grows by this much


def severity(
    band_pu: tuple[float, float] | None,
    lowest_pu: Any,
    highest_pu: Any,
    unused_w: Any,
    loading: Any,
) -> Any:
    """Ranks states, or arrays of them. It is 1 at an edge of the band, and at a rating.

    Control holds a grid at its limit for hours. Of such states, the worst curtails most.
    """
    low_pu, high_pu = band_pu or (0.9, 1.1)
    middle_pu, half_pu = (low_pu + high_pu) / 2, (high_pu - low_pu) / 2
    share = np.fmax(np.maximum(highest_pu - middle_pu, middle_pu - lowest_pu) / half_pu, loading)
    held = (share > AT_THE_LIMIT) & (share <= OVERLOAD)
    return np.where(held, 1.0, share) + unused_w * 1e-12


class BandWatch:
    def __init__(self, low_pu: float, high_pu: float) -> None:
        self._low_pu, self._high_pu = low_pu - SLACK_PU, high_pu + SLACK_PU
        self._worst_pu: Reals | None = None  # how far out each node has been, if any is out

    def changes(self, flow: Flow, totals: Solved) -> list[OutOfBand | InBand]:
        inside = self._low_pu <= totals.min_voltage_pu and totals.max_voltage_pu <= self._high_pu
        if inside and self._worst_pu is None:
            return []
        voltage_pu = self._by_node(flow)
        excess_pu = np.maximum(self._low_pu - voltage_pu, voltage_pu - self._high_pu)
        before_pu = np.full_like(excess_pu, -1.0) if self._worst_pu is None else self._worst_pu
        outside = excess_pu > 0
        worse = outside & (excess_pu > before_pu + WORSE_PU)
        back = np.flatnonzero(~outside & (before_pu > 0)).tolist()
        worst_pu = np.where(worse, excess_pu, np.where(outside, before_pu, -1.0))
        self._worst_pu = None if inside else worst_pu
        out = [OutOfBand(node, voltage_pu.item(node)) for node in np.flatnonzero(worse).tolist()]
        return [*map(InBand, back), *out]

    def _by_node(self, flow: Flow) -> Reals:
        """Each node's voltage that is farthest from the band's middle; or else the middle."""
        middle_pu = (self._low_pu + self._high_pu) / 2
        voltage_pu = np.full(flow.watched_nodes.max() + 1, middle_pu)
        order = np.abs(flow.watched_pu - middle_pu).argsort()
        voltage_pu[flow.watched_nodes[order]] = flow.watched_pu[order]
        return voltage_pu
