"""Follows a run's events through its profile, and adds them up in the profile's own time."""

import math
from typing import Any

import numpy as np

from agent.model.nodes import Node
from orchestrator.physics.events import (
    Averaged,
    Collapsed,
    Energised,
    InBand,
    OutOfBand,
    Output,
    Period,
    Solved,
)
from orchestrator.physics.options import PlantOptions
from orchestrator.runs.totals import JOULES_PER_KWH, Stretch, Totals
from powerflow.model.grid import Grid

MOST_WAITING = 256

EnergyEvent = Solved | Collapsed | Period | Output | Averaged | OutOfBand | InBand | Energised


class Energy:
    def __init__(self, options: PlantOptions, grid: Grid) -> None:
        self.complete = False
        self.sums = Totals(grid, options.band_pu)
        self._profile, self._speedup, self._grid = options.profile, options.speedup, grid
        self._waiting: list[tuple[float, ...]] = []  # each a time, a length, and then its stretch
        self._waiting_volts: list[tuple[float, Averaged]] = []  # each with its time
        self._outside: set[Node] = set()  # the houses that are out of band now
        self._unused_w, self._available_w = np.zeros((2, len(grid.ids)))
        self._state: Solved | None = None
        self._row: int | None = None
        self._since_s = self._left_s = 0.0  # of the run; and of the profile's row, to be counted

    def add(self, time_s: float, event: EnergyEvent) -> None:
        profile = self._profile
        if profile is None or self.complete:
            return
        if isinstance(event, Averaged):
            self._waiting_volts.append((profile.times_s[self._row or 0] + event.offset_s, event))
        elif not isinstance(event, Period):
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
        known = (math.nan if value is None else value for value in state[2:])
        return Stretch(
            state.loss_w, state.pcc_va.real, state.pcc_va.imag, len(self._outside), *known
        )

    def totals(self, time_s: float) -> dict[str, Any] | None:
        if self._profile is None:
            return None
        self._count(time_s)
        self._add_up()
        return {**self.sums.to_json(), "speedup": self._speedup}

    def _follow(self, event: EnergyEvent) -> None:
        match event:
            case Solved() | Collapsed():
                self._state = event if isinstance(event, Solved) else None
            case Output(node, _, unused_w, available_w):
                self._unused_w[node], self._available_w[node] = unused_w, available_w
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
        if self._state is None or self._profile is None or self._row is None or length_s <= 0:
            return
        self.sums.unused_kwh += self._unused_w * (length_s / JOULES_PER_KWH)
        self.sums.available_kwh += self._available_w * (length_s / JOULES_PER_KWH)
        ends_s = (
            self._profile.times_s[self._row] + self._profile.lengths_s[self._row] - self._left_s
        )
        self._waiting.append((ends_s - length_s, length_s, *self.present()))
        if len(self._waiting) == MOST_WAITING:
            self._add_up()

    def _add_up(self) -> None:
        if self._waiting:
            times_s, lengths_s, *columns = np.array(self._waiting).T
            self.sums.add(times_s, lengths_s, Stretch(*columns))
        if entries := self._waiting_volts:
            table = np.array([(time_s, e.length_s, *e.load_v) for time_s, e in entries])
            self.sums.add_volts(table[:, 0], table[:, 1], table[:, 2:], entries[0][1].nodes)
        self._waiting, self._waiting_volts = [], []
