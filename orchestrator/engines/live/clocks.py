"""Puts the times of other hosts on our own clock. Neither host's wall clock is ever used.

A batch says when it was sent, and cannot arrive before that. So the least difference seen lately is
the clocks' offset plus the network's shortest delay, which is all the error that remains.
"""

import math
from collections import deque
from typing import NamedTuple

from agent.net.uplink import Batch, clock_id

WINDOW_S = 5.0  # an offset is forgotten after one or two of these, since crystals drift
SLOWEST = 0.1  # the rate at which a clock runs while it waits for a lower offset to catch up
MOST_SEGMENTS = 256
MOST_CLOCKS = 4096


class Segment(NamedTuple):
    theirs: float  # where it begins, on their clock and on ours
    ours: float
    offset_s: float

    def convert(self, time_s: float) -> float:
        if time_s < self.theirs:
            return self.ours + time_s - self.theirs
        return max(time_s + self.offset_s, self.ours + SLOWEST * (time_s - self.theirs))


class Clock:
    """A new offset holds only from the latest time seen, so one host's events keep their order."""

    def __init__(self) -> None:
        self._least_s = [math.inf, math.inf]  # in the window before, and in this one
        self._window_ends = -math.inf
        self._latest = -math.inf
        self._segments: deque[Segment] = deque(maxlen=MOST_SEGMENTS)

    def hear(self, now: float, sent_s: float) -> None:
        if now >= self._window_ends:
            self._least_s, self._window_ends = [self._least_s[1], math.inf], now + WINDOW_S
        self._least_s[1] = min(self._least_s[1], now - sent_s)
        offset_s = min(self._least_s)
        if not self._segments:
            self._segments.append(Segment(sent_s, now, offset_s))
        elif offset_s != self._segments[-1].offset_s:
            self._segments.append(Segment(self._latest, self.convert(self._latest), offset_s))
        self._latest = max(self._latest, sent_s)

    def convert(self, time_s: float) -> float:
        later = (segment for segment in reversed(self._segments) if segment.theirs <= time_s)
        return next(later, self._segments[0]).convert(time_s)


class Clocks:
    def __init__(self) -> None:
        self._ours = clock_id()
        self._clocks: dict[int, Clock] = {}  # the least lately heard first

    def localise(self, now: float, batch: Batch) -> Batch:
        """`now` is our monotonic time. A process that shares our clock keeps its exact times."""
        if batch.clock == self._ours:
            return batch
        known = self._clocks.pop(batch.clock, None)
        clock = self._clocks[batch.clock] = known or Clock()
        if len(self._clocks) > MOST_CLOCKS:
            del self._clocks[next(iter(self._clocks))]
        clock.hear(now, batch.sent_s)
        return batch._replace(time_s=clock.convert(batch.time_s))
