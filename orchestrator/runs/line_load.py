"""How busy a shared line has been: over the whole run, and lately."""

import operator
from collections import deque

from orchestrator.physics.events import LineUse, Surveyed

WINDOW_S = 30.0  # longer than a quiet lap of a few dozen members
UNUSED = LineUse(0, 0.0, 0, 0)


class LineLoad:
    def __init__(self, imitated: bool) -> None:
        """If the line is not known to be `imitated`, there are no figures until it reports."""
        self.total = UNUSED if imitated else None
        self.survey: Surveyed | None = None  # if it is a mesh
        self._latest = self._before_restart = UNUSED
        self._airtimes_s = deque([(0.0, 0.0)])  # the total at each report, from before the window

    def add(self, time_s: float, use: LineUse) -> None:
        if use.frames < self._latest.frames:  # the arbiter has restarted, and counts from zero
            self._before_restart = self.total or UNUSED
        self._latest = use
        self.total = LineUse(*map(operator.add, self._before_restart, use))
        self._airtimes_s.append((time_s, self.total.airtime_s))
        while len(self._airtimes_s) > 1 and self._airtimes_s[1][0] <= time_s - WINDOW_S:
            self._airtimes_s.popleft()

    def totals(self) -> dict[str, float] | None:
        if self.total is None:
            return None
        survey = self.survey._asdict() if self.survey else {}
        return {**self.total._asdict(), "airtime_s": round(self.total.airtime_s, 6), **survey}

    def snapshot(self, now_s: float) -> dict[str, float] | None:
        """The totals, and as `busy` the share of the last WINDOW_S that frames have taken."""
        if (totals := self.totals()) is None:
            return None
        earlier_s = (total_s for at_s, total_s in self._airtimes_s if at_s <= now_s - WINDOW_S)
        lately_s = self._airtimes_s[-1][1] - max(earlier_s, default=0.0)
        return {**totals, "busy": round(lately_s / min(now_s, WINDOW_S), 4) if now_s else 0.0}
