"""Adds up energy and extremes over a profile, in the profile's own time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from agent.model.nodes import Node
from orchestrator.physics.events import (
    Collapsed,
    Curtailed,
    Energised,
    InBand,
    OutOfBand,
    Period,
    Solved,
)
from orchestrator.physics.options import PlantOptions
from powerflow.model.grid import Grid

JOULES_PER_KWH = 3.6e6

EnergyEvent = Solved | Collapsed | Period | Curtailed | OutOfBand | InBand | Energised


@dataclass
class Totals:
    hours: float = 0.0
    lost_kwh: float = 0.0
    pcc_import_kwh: float = 0.0
    pcc_export_kwh: float = 0.0
    unused_kwh: float = 0.0
    pcc_peak_w: float | None = None
    min_voltage_pu: float | None = None
    max_voltage_pu: float | None = None
    house_hours_out_of_band: float = 0.0


class Energy:
    def __init__(self, options: PlantOptions, grid: Grid) -> None:
        self.complete = False
        self._profile, self._speedup = options.profile, options.speedup
        self._grid, self._totals = grid, Totals()
        self._outside: set[Node] = set()  # the houses that are out of band now
        self._unused_w: dict[Node, float] = {}  # of the generators that leave any
        self._unused_kwh: dict[Node, float] = {}
        self._state: Solved | None = None
        self._row: int | None = None
        self._since_s = self._left_s = 0.0  # of the run; and of the profile's row, to be counted

    def add(self, time_s: float, event: EnergyEvent) -> None:
        profile = self._profile
        if profile is None or self.complete:
            return
        if not isinstance(event, Period):
            self._count(time_s)
            self._follow(event)
        elif self._row is None or event.row > self._row:
            # Every row counts for its own length exactly, however late the clock was.
            self._count(time_s, whole=True)
            self._row, self.complete = event.row, event.row >= len(profile.times_s)
            self._left_s = 0.0 if self.complete else profile.lengths_s[event.row]

    def present(self) -> tuple[float, float, float, float, float, float, float]:
        """The loss, the PCC's P and Q, the voltage's range, the unused power and the houses out."""
        if (state := self._state) is None:
            return (math.nan,) * 7
        return (state.loss_w, state.pcc_va.real, state.pcc_va.imag, *state[2:], len(self._outside))

    def adopt(self, totals: Totals, unused_kwh: Mapping[str, float]) -> None:
        """The profile has been added up elsewhere."""
        self._totals = totals
        self._unused_kwh = {self._grid.index[name]: kwh for name, kwh in unused_kwh.items()}

    def totals(self, time_s: float) -> dict[str, Any] | None:
        self._count(time_s)
        if self._profile is None:
            return None
        by_house = {self._grid.ids[n]: kwh for n, kwh in sorted(self._unused_kwh.items())}
        return {**vars(self._totals), "speedup": self._speedup, "unused_kwh_by_house": by_house}

    def _follow(self, event: EnergyEvent) -> None:
        match event:
            case Solved() | Collapsed():
                self._state = event if isinstance(event, Solved) else None
            case Curtailed(node, unused_w) if unused_w > 0:
                self._unused_w[node] = unused_w
            case Curtailed(node):
                self._unused_w.pop(node, None)
            case OutOfBand(node) if node and self._grid.nodes[node - 1].is_house:
                self._outside.add(node)
            case InBand(node):
                self._outside.discard(node)
            case Energised():
                self._outside.clear()
                self._unused_w.clear()

    def _count(self, time_s: float, whole: bool = False) -> None:
        passed_s = max(time_s - self._since_s, 0.0) * self._speedup
        length_s = self._left_s if whole else min(passed_s, self._left_s)
        self._since_s, self._left_s = max(time_s, self._since_s), self._left_s - length_s
        state, totals = self._state, self._totals
        if state is None or length_s <= 0:
            return
        kwh_per_w, pcc_w = length_s / JOULES_PER_KWH, state.pcc_va.real
        totals.hours += length_s / 3600
        totals.lost_kwh += state.loss_w * kwh_per_w
        totals.pcc_import_kwh += max(pcc_w, 0.0) * kwh_per_w
        totals.pcc_export_kwh += max(-pcc_w, 0.0) * kwh_per_w
        totals.unused_kwh += state.unused_w * kwh_per_w
        totals.house_hours_out_of_band += len(self._outside) * length_s / 3600
        for node, unused_w in self._unused_w.items():
            self._unused_kwh[node] = self._unused_kwh.get(node, 0.0) + unused_w * kwh_per_w
        totals.pcc_peak_w = pcc_w if totals.pcc_peak_w is None else max(totals.pcc_peak_w, pcc_w)
        totals.min_voltage_pu = min(totals.min_voltage_pu or 1e9, state.min_voltage_pu)
        totals.max_voltage_pu = max(totals.max_voltage_pu or 0.0, state.max_voltage_pu)
