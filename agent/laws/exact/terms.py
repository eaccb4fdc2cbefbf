"""The grid's limits as equivalents: the voltage band, currents and unbalance.

A *term* is a part of the cost that belongs to one node. Each of its limits, with normal a, adds
y a to the cost's gradient. As y = b + k g (see `limit.py`) and g is affine in what the term sees,

    m = sum((b + k g0) a)           M = sum(k a a')           g0: the excess with nothing changed
"""

import math

from agent.laws.exact.equivalent import Equivalent, Vector
from agent.laws.exact.limit import Limit, RatioTest
from agent.model.ratings import Control

PENALTY, CURTAILING_PENALTY = 1e5, 1e7  # K; curtailing costs far more than loss does
BAND_MARGIN = 2e-5  # the target lies this far inside the band
BAND_SCALE = 0.05
CIRCLE_MARGIN = 2e-4  # of its radius


def penalty_under(control: Control) -> float:
    return CURTAILING_PENALTY if control == "curtail" else PENALTY


def dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


def within(point: complex, radius: float) -> complex:
    return point if abs(point) <= radius else point * radius / abs(point)


def overdamped(used: float, found: float, step: complex, tolerance: float) -> bool:
    """A step along a circle shrinks as its multiplier grows. Was it short only for that reason?"""
    return used > 2 * found > 0 and abs(step) * used > tolerance * found


class Term:
    """Each method does for all of its limits what `Limit`'s does. `at` is what a sweep found."""

    limits: list[Limit]

    def linearise(self) -> Equivalent | None:
        raise NotImplementedError

    def _excesses(self, at: Vector) -> list[float]:
        raise NotImplementedError

    def update_active_set(self, at: Vector) -> bool:
        raise NotImplementedError

    def cost(self, at: Vector, share: float) -> float:
        """Of going that share of the way to the setpoints found so far, which lead to `at`."""
        raise NotImplementedError

    def resume(self, mu: float | None, clipped: bool) -> None:
        """After a survey: go on with the active set, or with an interior point if there is a μ."""
        for limit in self.limits:
            if mu is None:
                limit.assume_active_set()
            else:
                limit.resume_interior(mu, clipped)

    def start_interior(self, mu: float) -> None:
        for limit in self.limits:
            limit.start_interior(mu)

    def ratio_tests(self, at: Vector) -> list[RatioTest]:
        return list(map(Limit.ratio_test, self.limits, self._excesses(at)))

    def advance(self, length: float, mu: float) -> None:
        for limit in self.limits:
            limit.advance(length, mu)

    def _start_here(self) -> list[float]:
        """Forget where the active set has led. Returns the excesses as things are."""
        return self._excesses((0.0, 0.0, 0.0))

    def start_clipped(self, mu: float) -> None:
        for limit, excess in zip(self.limits, self._start_here(), strict=True):
            limit.start_clipped(excess, mu)

    def step_clipped(self, at: Vector, mu: float) -> bool:
        pairs = zip(self.limits, self._excesses(at), strict=True)
        return all([limit.step_clipped(g, mu) for limit, g in pairs])  # noqa: C419  (all must run)


class BandTerm(Term):
    """g = low - (v + δv), and g = (v + δv) - high.

    If the band cannot be held, it yields where the sum of squared violations is least.
    """

    def __init__(self, low: float, high: float, penalty: float) -> None:
        self.limits = [Limit(penalty, BAND_SCALE), Limit(penalty, BAND_SCALE)]
        self._penalty = penalty
        self._low, self._high = low + BAND_MARGIN, high - BAND_MARGIN

    @property
    def excess(self) -> float:
        return max(self._low - self.predicted, self.predicted - self._high) - BAND_MARGIN

    def start(self, voltage: float) -> None:
        self._voltage = self.predicted = voltage

    def cost(self, at: Vector, share: float) -> float:
        voltage = self._voltage + share * at[2]
        return self._penalty / 2 * max(self._low - voltage, voltage - self._high, 0.0) ** 2

    def linearise(self) -> Equivalent | None:
        """η = y of the upper limit - y of the lower."""
        under, over = self.limits
        if not under.stiffness and not over.stiffness:
            return None
        price_v = over.offset + over.stiffness * (self._voltage - self._high)
        price_v -= under.offset + under.stiffness * (self._low - self._voltage)
        return Equivalent(price_v=price_v, vv=under.stiffness + over.stiffness)

    def _excesses(self, at: Vector) -> list[float]:
        self.predicted = self._voltage + at[2]
        return [self._low - self.predicted, self.predicted - self._high]

    def update_active_set(self, at: Vector) -> bool:
        right = True
        for limit, excess in zip(self.limits, self._excesses(at), strict=True):
            if limit.active or excess > 0:
                right &= limit.update_active_set(excess, BAND_MARGIN / 4)
        return right


class PlanarTerm(Term):
    """A term with a complex unknown x, which may have to stay in a circle of radius R.

    A circle is not linear, so the term keeps an iterate x0 and works with the tangent there:

        g = (|x0|^2 - R^2) / (2 R) + a . (x - x0)           a = x0 / R

    The circle's curvature adds y / R to both diagonal entries of the Hessian.
    """

    _radius = 0.0  # zero if there is no circle
    _point = _step = _centre = 0j  # x0, the last x - x0, and where an interior point starts

    def start_interior(self, mu: float) -> None:
        super().start_interior(mu)
        self._point, self._step = self._centre if self.limits else self._point, 0j

    def advance(self, length: float, mu: float) -> None:
        super().advance(length, mu)
        self._point += length * self._step

    def step_clipped(self, at: Vector, mu: float) -> bool:
        whole = super().step_clipped(at, mu)
        self._point, self._step = within(self._point + self._step, self._radius or math.inf), 0j
        return whole


class CircleTerm(PlanarTerm):
    """Keeps a phasor within a circle: a conductor's current, or the negative-sequence voltage.

    x is the phasor that it starts with, plus the first two entries of `at`.
    """

    def __init__(self, penalty: float) -> None:
        self.limits, self._penalty = [Limit(penalty, 0.0)], penalty

    @property
    def price(self) -> float:
        """Of the phasor's size. A limit that cannot be held has no price worth acting on."""
        return min(self.limits[0].multiplier, 1.0)

    def start(self, phasor: complex, radius: float) -> None:
        self._phasor, self._radius = phasor, radius * (1 - CIRCLE_MARGIN)
        self.limits[0].scale = radius / 2

    def cost(self, at: Vector, share: float) -> float:
        excess = abs(self._phasor + share * complex(at[0], at[1])) - self._radius
        return self._penalty / 2 * max(excess, 0.0) ** 2

    def _excess(self, phasor: complex) -> float:
        point, radius = self._point, self._radius
        return ((abs(point) ** 2 - radius**2) / 2 + dot(point, phasor - point)) / radius

    def linearise(self) -> Equivalent | None:
        """The gradient is (b + k g) a + (y / R) (x - x0), and the Hessian k a a' + (y / R) I."""
        (limit,), normal = self.limits, self._point / self._radius
        if not (stiffness := limit.stiffness):
            return None
        curvature = limit.multiplier / self._radius
        gradient = (limit.offset + stiffness * self._excess(self._phasor)) * normal
        gradient += curvature * (self._phasor - self._point)
        pp, qq = curvature + stiffness * normal.real**2, curvature + stiffness * normal.imag**2
        pq = stiffness * normal.real * normal.imag
        return Equivalent(gradient.real, gradient.imag, pp=pp, pq=pq, qq=qq)

    def _excesses(self, at: Vector) -> list[float]:
        self._step = self._phasor + complex(at[0], at[1]) - self._point
        return [self._excess(self._point + self._step)]

    def update_active_set(self, at: Vector) -> bool:
        (limit,), (excess,) = self.limits, self._excesses(at)
        phasor, tolerance = self._point + self._step, CIRCLE_MARGIN / 2 * self._radius
        outside = abs(phasor) - self._radius
        excess, used = excess if limit.active else outside, limit.multiplier
        right = limit.update_active_set(excess, tolerance)
        right &= not overdamped(used, limit.multiplier, self._step, tolerance)
        self._point = phasor * self._radius / abs(phasor) if phasor else 0j
        return right and outside - max(excess, 0.0) <= tolerance

    def _start_here(self) -> list[float]:
        self._point = within(self._phasor, self._radius)
        return [abs(self._phasor) - self._radius]
