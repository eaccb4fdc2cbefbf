"""One inequality, g <= 0, and its multiplier y.

A limit is soft. It adds the penalty K/2 max(g, 0)^2 to the cost, so a problem whose limits cannot
all be held still has an answer. With a slack variable s, the optimality (KKT) conditions are

    g + s = y / K           s y = 0           s >= 0, y >= 0

Elimination needs linear equations, so for one sweep each method replaces these by

    y = b + k g

The *active-set* method assumes s = 0 for an active limit and y = 0 for the others:

    b = 0                   k = K if active, else 0

An *interior-point* method keeps s and y positive, asks for s y = μ in place of zero, and takes a
Newton step (Δs, Δy) towards that:

    s Δy + y Δs = μ - s y                   g + s + Δs = (y + Δy) / K

    b = (μ/s + y) / (1 + y/(s K))           k = (y/s) / (1 + y/(s K))

In its usual form all limits move by one step length t. In its *clipped* form each limit shortens
its own Δs and Δy, and has a barrier parameter of its own: μ times its scale.
"""

from typing import NamedTuple

FIRST_MULTIPLIER = 0.1  # at least
FIRST_MU = 1e-3  # of the first multiplier, which each limit so learns
LEAST_SLACK = 0.1  # of its scale, when clipped steps start
TO_BOUNDARY = 0.9  # of the way to zero: the most that a clipped step takes from s or y


class RatioTest(NamedTuple):
    """How long a Newton step may be before some s or y is zero, and what it then gives.

    The duality gap after a step is sum((s + t Δs) (y + t Δy)), a quadratic in t.
    """

    longest: float = 2.0
    limits: int = 0
    gap: float = 0.0
    gap_linear: float = 0.0
    gap_quadratic: float = 0.0
    loss: float = 0.0


def together(parts: list[RatioTest]) -> RatioTest:
    lengths, *sums = zip(*parts, strict=True)
    return RatioTest(min(lengths), *map(sum, sums))


class Limit:
    def __init__(self, penalty: float, scale: float) -> None:
        """`scale` is a typical distance from the limit."""
        self.active = False
        self.multiplier = self.offset = self.stiffness = 0.0  # y, b, k
        self.scale, self._penalty = scale, penalty
        self._slack = 0.0  # positive while an interior-point method runs

    # The active-set method.

    def assume_active_set(self) -> None:
        self.offset, self.stiffness = 0.0, self._penalty if self.active else 0.0
        self._slack = 0.0

    def update_active_set(self, excess: float, tolerance: float) -> bool:
        """It is active from now on if g > 0. Returns whether the last assumption was good."""
        was_active, self.active = self.active, excess > 0
        self.multiplier = max(self.stiffness * excess, 0.0)
        self.assume_active_set()
        return self.active == was_active or abs(excess) <= (0.0 if was_active else tolerance)

    # The interior-point method.

    def start_interior(self, mu: float = 0.0) -> None:
        self._slack, self.multiplier = self.scale, max(mu / FIRST_MU, FIRST_MULTIPLIER)
        self._slack_step = self._multiplier_step = 0.0

    def resume_interior(self, mu: float, clipped: bool) -> None:
        """A limit that has come late joins the others on the central path, s y = μ."""
        mu *= self.scale if clipped else 1.0
        if not self._slack:
            self.start_interior()
            self.multiplier = mu / self._slack or FIRST_MULTIPLIER
        self.advance(0.0, mu)

    def ratio_test(self, excess: float) -> RatioTest:
        """Find the Newton step: Δy = b + k g - y, and Δs = (y + Δy) / K - g - s."""
        s, y = self._slack, self.multiplier
        dy = self._multiplier_step = self.offset + self.stiffness * excess - y
        ds = self._slack_step = (y + dy) / self._penalty - excess - s
        return RatioTest(1 / max(-ds / s, -dy / y, 0.5), 1, s * y, s * dy + y * ds, ds * dy)

    def advance(self, length: float, mu: float) -> None:
        """s += t Δs and y += t Δy. Then set b and k for the next Newton step."""
        self._slack += length * self._slack_step
        self.multiplier += length * self._multiplier_step
        ratio = self.multiplier / self._slack
        softening = 1 + ratio / self._penalty
        self.offset = (mu / self._slack + self.multiplier) / softening
        self.stiffness, self.active = ratio / softening, ratio > 1

    # The same, with clipped steps.

    def start_clipped(self, excess: float, mu: float) -> None:
        """Start on the central path, from the excess as it is."""
        self._slack = max(-excess, LEAST_SLACK * self.scale)
        self.multiplier = mu * self.scale / self._slack
        self._slack_step = self._multiplier_step = 0.0
        self.advance(0.0, mu * self.scale)

    def step_clipped(self, excess: float, mu: float) -> bool:
        """Returns whether the whole Newton step kept clear of zero."""
        self.ratio_test(excess)
        whole = self._slack_step, self._multiplier_step
        self._slack_step = max(self._slack_step, -TO_BOUNDARY * self._slack)
        self._multiplier_step = max(self._multiplier_step, -TO_BOUNDARY * self.multiplier)
        self.advance(1.0, mu * self.scale)
        return whole == (self._slack_step, self._multiplier_step)
