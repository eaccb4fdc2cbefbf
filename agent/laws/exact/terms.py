"""The grid's limits as affine terms: the voltage band, currents and unbalance. All is per unit."""

from agent.laws.exact.equivalent import Equivalent, Vector
from agent.laws.exact.limit import Limit, Progress
from agent.model.ratings import Control

# A limit yields by its multiplier over its rigidity. Curtailing costs far more than loss does.
RIGIDITY, CURTAILING_RIGIDITY = 1e5, 1e7
BAND_MARGIN = 2e-5  # the aim lies this far inside the band
BAND_ROOM = 0.05
CIRCLE_MARGIN = 2e-4  # of its radius


def rigidity(control: Control) -> float:
    return CURTAILING_RIGIDITY if control == "curtail" else RIGIDITY


def dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


def within(point: complex, radius: float) -> complex:
    return point if abs(point) <= radius else point * radius / abs(point)


def overdamped(used: float, found: float, step: complex, tolerance: float) -> bool:
    """A step along a circle shrinks as its multiplier grows. Was it short only for that reason?"""
    return used > 2 * found > 0 and abs(step) * used > tolerance * found


class Term:
    """Something at a node that has limits, and answers the conditions there."""

    limits: list[Limit]

    def linearise(self) -> Equivalent | None:
        raise NotImplementedError

    def _excesses(self, at: Vector) -> list[float]:
        raise NotImplementedError

    def correct(self, at: Vector) -> bool:
        raise NotImplementedError

    def cost(self, at: Vector, share: float) -> float:
        """Of going that share of the way to the setpoints found so far, which lead to `at`."""
        raise NotImplementedError

    def probe(self, at: Vector) -> list[Progress]:
        return [limit.probe(e) for limit, e in zip(self.limits, self._excesses(at), strict=True)]

    def prepare(self, aim: float | None, easing: bool) -> None:
        """After a survey: guess again, or go on with the barrier, which may be new to us."""
        for limit in self.limits:
            if aim is None:
                limit.guess()
            else:
                limit.resume(aim, easing)

    def _start_here(self) -> list[float]:
        """Forget where the guesses have led. Returns the excesses as things are."""
        return self._excesses((0.0, 0.0, 0.0))

    def ease(self, aim: float) -> None:
        for limit, excess in zip(self.limits, self._start_here(), strict=True):
            limit.ease(excess, aim)

    def relax(self, at: Vector, aim: float) -> bool:
        pairs = zip(self.limits, self._excesses(at), strict=True)
        return all([limit.relax(excess, aim) for limit, excess in pairs])  # noqa: C419  (all must run)

    def restart(self, aim: float) -> None:
        for limit in self.limits:
            limit.restart(aim)

    def advance(self, step: float, aim: float) -> None:
        for limit in self.limits:
            limit.advance(step, aim)


class BandTerm(Term):
    """If the band cannot be held, it yields where the sum of squared violations is least."""

    def __init__(self, low: float, high: float, rigidity: float) -> None:
        self.limits = [Limit(rigidity, BAND_ROOM), Limit(rigidity, BAND_ROOM)]
        self._rigidity = rigidity
        self._low, self._high = low + BAND_MARGIN, high - BAND_MARGIN

    @property
    def excess(self) -> float:
        return max(self._low - self.predicted, self.predicted - self._high) - BAND_MARGIN

    def start(self, voltage: float) -> None:
        self._voltage = self.predicted = voltage

    def cost(self, at: Vector, share: float) -> float:
        voltage = self._voltage + share * at[2]
        return self._rigidity / 2 * max(self._low - voltage, voltage - self._high, 0.0) ** 2

    def linearise(self) -> Equivalent | None:
        under, over = self.limits
        if not under.stiffness and not over.stiffness:
            return None
        price_v = over.base + over.stiffness * (self._voltage - self._high)
        price_v -= under.base + under.stiffness * (self._low - self._voltage)
        return Equivalent(price_v=price_v, vv=under.stiffness + over.stiffness)

    def _excesses(self, at: Vector) -> list[float]:
        self.predicted = self._voltage + at[2]
        return [self._low - self.predicted, self.predicted - self._high]

    def correct(self, at: Vector) -> bool:
        held = True
        for limit, excess in zip(self.limits, self._excesses(at), strict=True):
            if limit.binds or excess > 0:
                held &= limit.correct(excess, BAND_MARGIN / 4)
                limit.guess()
        return held


class CircleTerm(Term):
    """Keeps a phasor within a circle: a conductor's current, or the negative-sequence voltage.

    The first two entries of `at` are what is added to the phasor that it starts with. The circle is
    replaced by its tangent at the last point found.
    """

    def __init__(self, rigidity: float) -> None:
        self.limits = [Limit(rigidity, 0.0)]
        self._rigidity = rigidity
        self._point = self._step = 0j

    @property
    def price(self) -> float:
        """Of the phasor's size. A limit that cannot be held has no price worth acting on."""
        return min(self.limits[0].multiplier, 1.0)

    def start(self, phasor: complex, radius: float) -> None:
        self._phasor, self._radius = phasor, radius * (1 - CIRCLE_MARGIN)
        self.limits[0].room = radius / 2

    def cost(self, at: Vector, share: float) -> float:
        excess = abs(self._phasor + share * complex(at[0], at[1])) - self._radius
        return self._rigidity / 2 * max(excess, 0.0) ** 2

    def _excess(self, phasor: complex) -> float:
        point, radius = self._point, self._radius
        return ((abs(point) ** 2 - radius**2) / 2 + dot(point, phasor - point)) / radius

    def linearise(self) -> Equivalent | None:
        (limit,), normal = self.limits, self._point / self._radius
        if not (stiffness := limit.stiffness):
            return None
        bend = limit.multiplier / self._radius
        push = (limit.base + stiffness * self._excess(self._phasor)) * normal
        push += bend * (self._phasor - self._point)
        return Equivalent(
            push.real,
            push.imag,
            pp=bend + stiffness * normal.real**2,
            pq=stiffness * normal.real * normal.imag,
            qq=bend + stiffness * normal.imag**2,
        )

    def _excesses(self, at: Vector) -> list[float]:
        self._step = self._phasor + complex(at[0], at[1]) - self._point
        return [self._excess(self._point + self._step)]

    def correct(self, at: Vector) -> bool:
        (limit,), (excess,) = self.limits, self._excesses(at)
        phasor, tolerance = self._point + self._step, CIRCLE_MARGIN / 2 * self._radius
        outside = abs(phasor) - self._radius
        excess, used = excess if limit.binds else outside, limit.multiplier
        held = limit.correct(excess, tolerance)
        held &= not overdamped(used, limit.multiplier, self._step, tolerance)
        limit.guess()
        self._point = phasor * self._radius / abs(phasor) if phasor else 0j
        return held and outside - max(excess, 0.0) <= tolerance

    def _start_here(self) -> list[float]:
        self._point = within(self._phasor, self._radius)
        return [abs(self._phasor) - self._radius]

    def relax(self, at: Vector, aim: float) -> bool:
        whole = super().relax(at, aim)
        self._point, self._step = within(self._point + self._step, self._radius), 0j
        return whole

    def restart(self, aim: float) -> None:
        super().restart(aim)
        self._point = self._step = 0j

    def advance(self, step: float, aim: float) -> None:
        super().advance(step, aim)
        self._point += step * self._step
