"""A generator's limits and the voltage band, as affine terms. Everything here is per unit.

Each term guesses whether its limit binds, and is told after a sweep what came of the guess. When
every guess holds, the plan is the constrained optimum: this is an active-set method.
"""

import math

from agent.laws.exact.equivalent import Conditions, Equivalent
from agent.ratings import Control, Ratings

# A free generator responds to any price without limit. This cost on moving keeps that finite.
INERTIA = 1e-8
TOLERANCE = 1e-4  # of a setpoint's size
BAND_MARGIN = 2e-5  # the aim lies this far inside the band
BAND_STIFFNESS = 1e5


class GeneratorTerm:
    def __init__(self, base_va: float, path: float) -> None:
        """`path` is the resistance to the PCC, which says roughly how far a price moves us."""
        self.plan_va = 0j
        self._base_va = base_va
        self._reach = 2 / max(path, 1e-3)
        self._price = 0j

    def start(self, ratings: Ratings, control: Control, setpoint_va: complex) -> None:
        self._ratings, self._control = ratings, control
        self._setpoint = self._wanted = setpoint_va / self._base_va
        self.plan_va = ratings.clamp(setpoint_va, control)

    def _clamp(self, power: complex) -> complex:
        return self._ratings.clamp(power * self._base_va, self._control) / self._base_va

    def linearise(self, inertia: float) -> Equivalent:
        """Free, sliding along the limit that the price pushes it against, or pinned."""
        pushed = self._wanted + self._reach * self._price
        centre = self._clamp(pushed)
        low, high = (p_w / self._base_va for p_w in self._ratings.active_range_w(self._control))
        rating = (self._ratings.rating_va or math.inf) / self._base_va
        on_circle = abs(centre) >= rating * (1 - 1e-12) or self._ratings.rating_va == 0
        on_edge = not low < centre.real < high and (low == high or abs(centre.real) < rating)
        pp = pq = qq = 0.0
        if not on_circle:
            pp, qq = 0.0 if on_edge else 1 / inertia, 1 / inertia
        elif not on_edge and centre:
            # The harder it is pushed against the circle, the less it slides along it.
            give = 1 / (abs(pushed - centre) / self._reach / rating + inertia)
            along = 1j * centre / abs(centre)
            pp, pq, qq = (give * a for a in (along.real**2, along.real * along.imag, along.imag**2))
        change = self._setpoint - centre  # more injection is less drawn
        self._term = Equivalent(change.real, change.imag, pp=-pp, pq=-pq, qq=-qq)
        return self._term

    def settle(self, at: Conditions) -> bool:
        """Take the sweep's outcome. Returns whether it is the best that the limits allow."""
        p, q, _ = self._term.respond(at)
        self._wanted, self._price = self._setpoint - complex(p, q), complex(at.price_p, at.price_q)
        self.plan_va = self._clamp(self._wanted) * self._base_va
        best = self._clamp(self._wanted + self._reach * self._price)
        return abs(best - self._wanted) <= TOLERANCE * max(abs(best), 1000 / self._base_va)


class BandTerm:
    """A stiff penalty outside the band. If the band cannot be held, the violations are shared."""

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high
        self.predicted = 1.0
        self._aim: float | None = None

    def start(self, voltage: float) -> None:
        self._voltage = self.predicted = voltage

    def linearise(self) -> Equivalent | None:
        if self._aim is None:
            return None
        return Equivalent(worth=BAND_STIFFNESS * (self._voltage - self._aim), vv=BAND_STIFFNESS)

    def settle(self, at: Conditions) -> bool:
        self.predicted = self._voltage + at.rise
        low, high = self.low + BAND_MARGIN, self.high - BAND_MARGIN
        before = self._aim
        self._aim = low if self.predicted < low else high if self.predicted > high else None
        return self._aim == before

    @property
    def excess(self) -> float:
        return max(self.low - self.predicted, self.predicted - self.high)
