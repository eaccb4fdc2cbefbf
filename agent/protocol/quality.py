"""What the links have taught this agent: how long to wait for an answer, and how often to try.

The number of tries rests on q, the chance that one miss is followed by another. That covers
independent loss and bursts alike. Only runs of misses that ended in an answer count, so a dead
neighbour does not look lossy. One node sees few bursts, so each `Data` frame tells its receiver
how many tries the sender allows. Both kinds of evidence fade.
"""

from collections import deque

from agent.model.timing import MOST_TRIES, Timing, tries_for

HALF_LIFE_RETRIES = 2048
PRIOR_MISSES = 2  # that were not repeated; they keep one short run from proving much
LONGEST_MARGIN_S = 8.0


class Quality:
    def __init__(self, now: float, timing: Timing) -> None:
        self.margin_s = 0.0  # added to every wait for an answer
        self.retry_s = timing.retry_s  # with the margin
        self._timing = timing
        self._excesses_s = deque([0.0] * 3, maxlen=3)
        self._expected_s = timing.reply_s + timing.shared * timing.retry_s
        self._faded_at = now
        self._misses = self._repeats = 0.0
        self._heard_tries = 0.0  # beyond the profile's

    def tries(self, now: float) -> int:
        if not self._misses and not self._heard_tries:
            return self._timing.tries
        self._fade(now)
        own = tries_for(self._repeats / (self._misses + PRIOR_MISSES))
        return max(own, self._timing.tries + int(self._heard_tries))

    def answered_after(self, now: float, misses: int) -> None:
        self._fade(now)
        self._misses += misses
        self._repeats += misses - 1

    def hear(self, now: float, tries: int) -> None:
        if tries > self._timing.tries:
            self._fade(now)
            self._heard_tries = max(self._heard_tries, min(tries, MOST_TRIES) - self._timing.tries)

    def time(self, round_trip_s: float) -> None:
        """The least of the last few counts: one hiccup must not slow the detection of a failure."""
        excess_s = round_trip_s - self._expected_s
        self._excesses_s.append(excess_s if excess_s > 0 else 0.0)
        if excess_s > 0 or self.margin_s:
            self.margin_s = min(2 * min(self._excesses_s), LONGEST_MARGIN_S)
            self.retry_s = self._timing.retry_s + self.margin_s

    def time_at_most(self, round_trip_s: float) -> None:
        """An answer that was held back can show only that the link is faster than we thought."""
        if self.margin_s and 2 * (round_trip_s - self._expected_s) < self.margin_s:
            self.time(round_trip_s)

    def _fade(self, now: float) -> None:
        left = 0.5 ** (max(now - self._faded_at, 0.0) / (HALF_LIFE_RETRIES * self.retry_s))
        self._faded_at = now
        self._misses *= left
        self._repeats *= left
        self._heard_tries *= left
