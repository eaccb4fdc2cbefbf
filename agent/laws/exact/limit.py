"""One inequality, `excess <= 0`, seen as a multiplier that grows with the excess.

There are two ways to find out which limits bind. A *guess* treats each as either rigid or absent,
and corrects itself after every sweep. It is exact, and needs one sweep when little has changed,
but it can go round in circles. A *barrier* (a primal-dual interior point) takes a few dozen sweeps
and does not. The law guesses first, and falls back on the barrier.

A barrier's step takes two sweeps, as all limits must agree on its length. In *easing*, each limit
takes a step of its own length, in one sweep. That has no guarantee, but is far quicker where the
size of the prices is known beforehand, as it is when power is curtailed.
"""

from typing import NamedTuple

FIRST_MULTIPLIER = 0.1  # at least
FIRST_AIM = 1e-3  # of the first multiplier, which each limit so learns
LEAST_ROOM = 0.1  # of its room; how far from a limit easing starts
LONGEST_EASE = 0.9  # of the way to zero, for a slack or a multiplier


class Progress(NamedTuple):
    """What some limits make of the barrier's next step. The gap is a polynomial in the step."""

    longest_step: float = 2.0
    limits: int = 0
    gap: float = 0.0
    gap_slope: float = 0.0
    gap_bend: float = 0.0
    loss: float = 0.0


def together(parts: list[Progress]) -> Progress:
    steps, *sums = zip(*parts, strict=True)
    return Progress(min(steps), *map(sum, sums))


class Limit:
    """The multiplier is `base + stiffness * excess`. Even a rigid limit yields a little."""

    def __init__(self, rigidity: float, room: float) -> None:
        """`room` is a typical distance from the limit, where the barrier starts."""
        self.binds = False
        self.multiplier = self.base = self.stiffness = 0.0
        self.room = room
        self._rigidity = rigidity
        self._slack = 0.0  # positive while the barrier runs

    def guess(self) -> None:
        self.base, self.stiffness = 0.0, self._rigidity if self.binds else 0.0
        self._slack = 0.0

    def correct(self, excess: float, tolerance: float) -> bool:
        """Returns whether the guess was good enough."""
        was_bound, self.binds = self.binds, excess > 0
        self.multiplier = max(self.stiffness * excess, 0.0)
        return self.binds == was_bound or abs(excess) <= (0.0 if was_bound else tolerance)

    def restart(self, aim: float = 0.0) -> None:
        self._slack, self.multiplier = self.room, max(aim / FIRST_AIM, FIRST_MULTIPLIER)
        self._slack_change = self._multiplier_change = 0.0

    def resume(self, aim: float, easing: bool) -> None:
        """A limit that has come late joins the barrier where the others are."""
        aim *= self.room if easing else 1.0
        if not self._slack:
            self.restart()
            self.multiplier = aim / self._slack or FIRST_MULTIPLIER
        self.advance(0.0, aim)

    def advance(self, step: float, aim: float) -> None:
        """Take that share of the last probe's step, and aim for slack * multiplier = `aim`."""
        self._slack += step * self._slack_change
        self.multiplier += step * self._multiplier_change
        ratio = self.multiplier / self._slack
        yielding = 1 + ratio / self._rigidity
        self.base, self.stiffness = (
            (aim / self._slack + self.multiplier) / yielding,
            ratio / yielding,
        )
        self.binds = ratio > 1

    def ease(self, excess: float, aim: float) -> None:
        """Start a barrier of our own from the excess as it is. Its `aim` is for unit room."""
        self._slack = max(-excess, LEAST_ROOM * self.room)
        self.multiplier = aim * self.room / self._slack
        self._slack_change = self._multiplier_change = 0.0
        self.advance(0.0, aim * self.room)

    def relax(self, excess: float, aim: float) -> bool:
        """Take its next step, as far as that goes. Returns whether it was the whole step."""
        self.probe(excess)
        changes = self._slack_change, self._multiplier_change
        self._slack_change = max(self._slack_change, -LONGEST_EASE * self._slack)
        self._multiplier_change = max(self._multiplier_change, -LONGEST_EASE * self.multiplier)
        whole = changes == (self._slack_change, self._multiplier_change)
        self.advance(1.0, aim * self.room)
        return whole

    def probe(self, excess: float) -> Progress:
        slack, multiplier = self._slack, self.multiplier
        self._multiplier_change = multiplier_change = (
            self.base + self.stiffness * excess - multiplier
        )
        self._slack_change = slack_change = (
            (multiplier + multiplier_change) / self._rigidity - excess - slack
        )
        step = 1 / max(-slack_change / slack, -multiplier_change / multiplier, 0.5)
        slope = slack * multiplier_change + multiplier * slack_change
        return Progress(step, 1, slack * multiplier, slope, slack_change * multiplier_change)
