"""A generator as an affine term: its limits, and the cost of curtailing. All is per unit."""

import math

from agent.laws.exact.equivalent import Equivalent, Vector, respond
from agent.laws.exact.limit import Limit
from agent.laws.exact.terms import Term, dot, overdamped, within
from agent.model.ratings import Control, Ratings

# A free generator responds to any price without limit. This cost on moving keeps that finite.
INERTIA = 1e-8
RATING_RIGIDITY = 1e9
TOLERANCE = 1e-6  # of a generator's size


class GeneratorTerm(Term):
    def __init__(self, base_va: float, path: float, fairness: float) -> None:
        """`path` is the resistance to the PCC, which says roughly what price moves us how far."""
        self.limits = []
        self._base_va, self._path = base_va, max(path, 1e-3)
        self._fairness = fairness
        self._by_normal: dict[complex, Limit] = {}  # the circle's is zero
        self._shape: tuple[Ratings, Control] | None = None
        self._step = 0j

    @property
    def plan_va(self) -> complex:
        return self._ratings.clamp(self._point * self._base_va, self._control)

    @property
    def shift(self) -> complex:
        """How much more the node would draw with that plan."""
        return self._setpoint - self.plan_va / self._base_va

    def start(
        self, ratings: Ratings, control: Control, setpoint_va: complex, resumes: bool
    ) -> None:
        """A search that `resumes` goes on from the point that it had reached."""
        self._ratings, self._control = ratings, control
        self._setpoint = setpoint_va / self._base_va
        if not resumes or self._shape is None:
            self._point = ratings.clamp(setpoint_va, control) / self._base_va
        if self._shape != (ratings, control):
            self._shape = (ratings, control)
            self._outline()

    def _outline(self) -> None:
        """Straight edges, each as `normal . power <= distance`, and then perhaps the circle."""
        ratings = self._ratings
        low, high = (p_w / self._base_va for p_w in ratings.active_range_w(self._control))
        least, most = (q_var / self._base_va for q_var in ratings.var_range)
        rating = math.inf if ratings.rating_va is None else ratings.rating_va / self._base_va
        self._moves_p = low < high
        self._idle = high if self._moves_p and self._control == "curtail" else 0.0
        self._radius = rating if self._moves_p and rating < math.inf else 0.0
        self._centre = complex(low)
        edges: dict[complex, float] = {}
        if not self._moves_p:
            room = math.sqrt(max(rating**2 - low**2, 0.0))
            least, most = max(least, -room), min(most, room)
        elif ratings.available_w is None:
            self._centre = 0j
        else:
            self._centre = complex(high / 2)
            edges = {-1: 0.0, 1: high} if high < rating else {-1: 0.0}
        self._moves_q = least < most
        if self._moves_q:
            cut = self._radius or math.inf
            edges |= {normal: reach for normal, reach in ((1j, most), (-1j, -least)) if reach < cut}
        self._size = rating if rating < math.inf else max([abs(high), *edges.values()])
        self._size = self._size if self._size < math.inf else max(edges.values(), default=0.0)
        self._edges = list(edges.items())
        # When the sun moves an edge, the same may bind. Curtailing is the last resort.
        kept, self._by_normal = self._by_normal, {}
        for normal in [*edges, *[0j] * bool(self._radius)]:
            limit = self._by_normal[normal] = kept.get(normal) or Limit(RATING_RIGIDITY, 0.0)
            limit.room = self._size
            limit.binds |= normal == 1 and normal not in kept and bool(self._idle)
        self.limits = list(self._by_normal.values())

    def cost(self, at: Vector, share: float) -> float:
        if not self._idle:
            return 0.0
        given_up = self._idle - (self._setpoint - share * self.shift).real
        return given_up + self._fairness * given_up**2 / self._idle

    def _tangents(self) -> list[tuple[complex, float]]:
        """Each limit's normal and excess at the present point."""
        point, radius = self._point, self._radius
        found = [(normal, dot(normal, point) - distance) for normal, distance in self._edges]
        if radius:
            found.append((point / radius, (abs(point) ** 2 - radius**2) / (2 * radius)))
        return found

    def linearise(self) -> Equivalent:
        """Solve `price = sum(multiplier * normal) + bend * move` for the move."""
        # The harder it is pushed against the circle, the less it slides along it.
        bend = INERTIA + (self.limits[-1].multiplier / self._radius if self._radius else 0.0)
        parts = [
            (normal, limit.stiffness, limit.base + limit.stiffness * excess)
            for limit, (normal, excess) in zip(self.limits, self._tangents(), strict=True)
        ]
        pp = pq = qq = 0.0
        move = 0j
        if self._moves_p:
            if self._idle:  # a watt that is given up costs one, and more if that is unfair
                stiffness = 2 * self._fairness / self._idle
                parts.append((-1, stiffness, 1 + stiffness * (self._idle - self._point.real)))
            if not self._moves_q:
                parts.append((1j, RATING_RIGIDITY, RATING_RIGIDITY * self._point.imag))
            # The 2 x 2 inverse, written so that nothing large is ever subtracted.
            det, pp, qq = bend**2, bend, bend
            for normal, stiffness, multiplier in parts:
                det += bend * stiffness * abs(normal) ** 2
                move -= bend * multiplier * normal
                pp += stiffness * normal.imag**2
                pq -= stiffness * normal.real * normal.imag
                qq += stiffness * normal.real**2
                for other, other_stiffness, _ in parts:
                    across = dot(1j * other, normal)
                    det += stiffness * other_stiffness * across**2 / 2
                    move -= multiplier * other_stiffness * across * 1j * other
            pp, pq, qq, move = pp / det, pq / det, qq / det, move / det
        elif self._moves_q:
            qq = 1 / (bend + sum(stiffness for _, stiffness, _ in parts))
            move = -qq * sum(multiplier * normal for normal, _, multiplier in parts)
        self._move = Equivalent(move.real, move.imag, pp=pp, pq=pq, qq=qq)
        drawn = self._setpoint - self._point - move  # more injection is less drawn
        return Equivalent(drawn.real, drawn.imag, pp=-pp, pq=-pq, qq=-qq)

    def _excesses(self, at: Vector) -> list[float]:
        self._step = complex(*respond(self._move, at)[:2])
        return [excess + dot(normal, self._step) for normal, excess in self._tangents()]

    def correct(self, at: Vector) -> bool:
        excesses, tolerance = self._excesses(at), TOLERANCE * self._size
        self._point += self._step
        outside = abs(self._point) - self._radius if self._radius else 0.0
        if self._radius and not self.limits[-1].binds:
            excesses[-1] = outside
        used = self.limits[-1].multiplier if self._radius else 0.0
        held = [limit.correct(e, tolerance) for limit, e in zip(self.limits, excesses, strict=True)]
        self._point = self.plan_va / self._base_va
        if self._radius and (circle := self.limits[-1]).binds:
            circle.multiplier = circle.multiplier or self._path * outside / 2
            held.append(not overdamped(used, circle.multiplier, self._step, 10 * tolerance))
        for limit in self.limits:
            limit.guess()
        return all(held) and outside <= 10 * tolerance

    def _start_here(self) -> list[float]:
        self._point = self._setpoint
        self._point = self.plan_va / self._base_va
        return [excess for _, excess in self._tangents()]

    def relax(self, at: Vector, aim: float) -> bool:
        whole = super().relax(at, aim)
        self._point, self._step = within(self._point + self._step, self._radius or math.inf), 0j
        return whole

    def restart(self, aim: float) -> None:
        super().restart(aim)
        self._point, self._step = self._centre if self.limits else self._point, 0j

    def advance(self, step: float, aim: float) -> None:
        super().advance(step, aim)
        self._point += step * self._step
