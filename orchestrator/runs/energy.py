"""Adds up energy and extremes over a profile, in the profile's own time.

Events cut the profile into stretches in which nothing changes. Those are added up many at a time,
by the same sums that take a table of rows which were solved together.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agent.model.nodes import Node
from orchestrator.physics.events import (
    Collapsed,
    Energised,
    InBand,
    OutOfBand,
    Output,
    Period,
    Solved,
)
from orchestrator.physics.options import PlantOptions
from powerflow.model.grid import Grid
from powerflow.solver.tree import Reals

JOULES_PER_KWH = 3.6e6
MOST_WAITING = 1024

EnergyEvent = Solved | Collapsed | Period | Output | OutOfBand | InBand | Energised


class Stretch(NamedTuple):
    """The grid while nothing changes. Each member may also be an array, for many stretches."""

    loss_w: Any = math.nan
    pcc_w: Any = math.nan
    pcc_var: Any = math.nan
    min_voltage_pu: Any = math.nan
    max_voltage_pu: Any = math.nan
    unused_w: Any = math.nan
    houses_out_of_band: Any = math.nan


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

    def add(self, stretches: Stretch, lengths_s: Reals) -> None:
        def kwh(power_w: Reals) -> float:
            return float(power_w @ lengths_s) / JOULES_PER_KWH

        self.hours += float(lengths_s.sum()) / 3600
        self.lost_kwh += kwh(stretches.loss_w)
        self.pcc_import_kwh += kwh(np.maximum(stretches.pcc_w, 0.0))
        self.pcc_export_kwh += kwh(np.maximum(-stretches.pcc_w, 0.0))
        self.unused_kwh += kwh(stretches.unused_w)
        self.house_hours_out_of_band += float(stretches.houses_out_of_band @ lengths_s) / 3600
        for key, values, pick in (
            ("pcc_peak_w", stretches.pcc_w, np.max),
            ("min_voltage_pu", stretches.min_voltage_pu, np.min),
            ("max_voltage_pu", stretches.max_voltage_pu, np.max),
        ):
            so_far = getattr(self, key)
            setattr(self, key, float(pick(values, initial=values[0] if so_far is None else so_far)))


class Energy:
    def __init__(self, options: PlantOptions, grid: Grid) -> None:
        self.complete = False
        self.sums = Totals()
        self._profile, self._speedup, self._grid = options.profile, options.speedup, grid
        self._waiting: list[tuple[float, ...]] = []  # each a length, and then its stretch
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

    def end_row(self) -> None:
        """The present state holds for all that is left of the row."""
        self._count(self._since_s, whole=True)

    def present(self) -> Stretch:
        if (state := self._state) is None:
            return Stretch()
        pcc_va = state.pcc_va
        return Stretch(state.loss_w, pcc_va.real, pcc_va.imag, *state[2:5], len(self._outside))

    def totals(self, time_s: float) -> dict[str, Any] | None:
        if self._profile is None:
            return None
        self._count(time_s)
        self._add_up()
        by_house = {self._grid.ids[n]: kwh for n, kwh in sorted(self._unused_kwh.items())}
        return {**vars(self.sums), "speedup": self._speedup, "unused_kwh_by_house": by_house}

    def _follow(self, event: EnergyEvent) -> None:
        match event:
            case Solved() | Collapsed():
                self._state = event if isinstance(event, Solved) else None
            case Output(node, _, unused_w) if unused_w > 0:
                self._unused_w[node] = unused_w
            case Output(node):
                self._unused_w.pop(node, None)
            case OutOfBand(node) if node and self._grid.nodes[node - 1].is_house:
                self._outside.add(node)
            case InBand(node):
                self._outside.discard(node)
            case Energised():
                self._outside.clear()

    def _count(self, time_s: float, whole: bool = False) -> None:
        passed_s = max(time_s - self._since_s, 0.0) * self._speedup
        length_s = self._left_s if whole else min(passed_s, self._left_s)
        self._since_s, self._left_s = max(time_s, self._since_s), self._left_s - length_s
        if self._state is None or length_s <= 0:
            return
        for node, unused_w in self._unused_w.items():
            kwh = unused_w * length_s / JOULES_PER_KWH
            self._unused_kwh[node] = self._unused_kwh.get(node, 0.0) + kwh
        self._waiting.append((length_s, *self.present()))
        if len(self._waiting) == MOST_WAITING:
            self._add_up()

    def _add_up(self) -> None:
        if self._waiting:
            lengths_s, *columns = np.array(self._waiting).T
            self.sums.add(Stretch(*columns), lengths_s)
            self._waiting.clear()
