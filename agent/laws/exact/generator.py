"""A generator as an equivalent: the setpoint x = p + jq with which it answers its node's prices.

With λ = (λp, λq), available power A and fairness F, it solves

    minimise    (A - p) + F (A - p)^2 / A  -  λ . x         the first two only under `curtail`
    subject to  a . x <= e                                  straight edges: the ranges of p and q
                |x| <= R                                    its rating

Write each limit's multiplier as y = b + k g (see `limit.py`), and the circle as its tangent at the
iterate x0 (see `PlanarTerm`). The cost of curtailing has that form too, with a = (-1, 0). The
Lagrangian is then stationary where

    H (x - x0) = λ - sum((b + k g0) a)          H = h I + sum(k a a')

Here g0 is the excess at x0, and the curvature h is the circle's y / R, plus a regularisation.
"""

import math

from agent.laws.exact.equivalent import Equivalent, Vector, respond
from agent.laws.exact.limit import Limit
from agent.laws.exact.terms import PlanarTerm, dot, overdamped
from agent.model.ratings import Control, Ratings

REGULARISATION = 1e-8  # a free generator would answer any price without limit, as H would be 0
RATING_PENALTY = 1e9
TOLERANCE = 1e-6  # of a generator's size


class GeneratorTerm(PlanarTerm):
    def __init__(self, base_va: float, path: float, fairness: float) -> None:
        """`path` is the resistance to the PCC, which says roughly what price moves us how far."""
        self.limits = []
        self._base_va, self._path, self._fairness = base_va, max(path, 1e-3), fairness
        self._by_normal: dict[complex, Limit] = {}  # the circle's is zero, and comes last
        self._shape: tuple[Ratings, Control] | None = None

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
        """A search that `resumes` goes on from the iterate that it had reached."""
        self._ratings, self._control = ratings, control
        self._setpoint = setpoint_va / self._base_va
        if not resumes or self._shape is None:
            self._point = ratings.clamp(setpoint_va, control) / self._base_va
        if self._shape != (ratings, control):
            self._shape = (ratings, control)
            self._outline()

    def _outline(self) -> None:
        """List the limits: the straight edges, as e by a, and then perhaps the circle."""
        ratings = self._ratings
        low, high = (p_w / self._base_va for p_w in ratings.active_range_w(self._control))
        least, most = (q_var / self._base_va for q_var in ratings.var_range)
        rating = math.inf if ratings.rating_va is None else ratings.rating_va / self._base_va
        self._moves_p = low < high
        self._curtailable = high if self._moves_p and self._control == "curtail" else 0.0  # A
        self._radius = rating if self._moves_p and rating < math.inf else 0.0
        self._centre = complex(low)
        edges: dict[complex, float] = {}
        if not self._moves_p:
            headroom = math.sqrt(max(rating**2 - low**2, 0.0))
            least, most = max(least, -headroom), min(most, headroom)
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
        # When the sun moves an edge, the same may be active. Curtailing is the last resort.
        kept, self._by_normal = self._by_normal, {}
        for normal in [*edges, *[0j] * bool(self._radius)]:
            limit = self._by_normal[normal] = kept.get(normal) or Limit(RATING_PENALTY, 0.0)
            limit.scale = self._size
            limit.active |= normal == 1 and normal not in kept and bool(self._curtailable)
        self.limits = list(self._by_normal.values())

    def cost(self, at: Vector, share: float) -> float:
        if not self._curtailable:
            return 0.0
        curtailed = self._curtailable - (self._setpoint - share * self.shift).real
        return curtailed + self._fairness * curtailed**2 / self._curtailable

    def _tangents(self) -> list[tuple[complex, float]]:
        """Each limit's a and g0."""
        point, radius = self._point, self._radius
        found = [(normal, dot(normal, point) - distance) for normal, distance in self._edges]
        if radius:
            found.append((point / radius, (abs(point) ** 2 - radius**2) / (2 * radius)))
        return found

    def linearise(self) -> Equivalent:
        """x - x0 = step + H^-1 λ, where step = -H^-1 sum(y0 a) and y0 = b + k g0."""
        # The harder it is pushed against the circle, the less it slides along it.
        h = REGULARISATION + (self.limits[-1].multiplier / self._radius if self._radius else 0.0)
        parts = [
            (a, limit.stiffness, limit.offset + limit.stiffness * g0)
            for limit, (a, g0) in zip(self.limits, self._tangents(), strict=True)
        ]
        pp = pq = qq = 0.0  # H^-1
        step = 0j
        if self._moves_p:
            if self._curtailable:  # one more watt curtailed costs 1 + 2 F (A - p) / A
                k = 2 * self._fairness / self._curtailable
                parts.append((-1, k, 1 + k * (self._curtailable - self._point.real)))
            if not self._moves_q:
                parts.append((1j, RATING_PENALTY, RATING_PENALTY * self._point.imag))
            # Cramer's rule, written so that nothing large is ever subtracted. ja is a turned by 90
            # degrees, and i and l run over the limits:
            #     adj H = h I + sum(k ja ja')
            #     det H = h^2 + h sum(k |a|^2) + sum(k_i k_l (ja_l . a_i)^2) / 2
            det, pp, qq = h**2, h, h
            for a, k, y0 in parts:
                det += h * k * abs(a) ** 2
                step -= h * y0 * a
                pp += k * a.imag**2
                pq -= k * a.real * a.imag
                qq += k * a.real**2
                for other_a, other_k, _ in parts:
                    across = dot(1j * other_a, a)
                    det += k * other_k * across**2 / 2
                    step -= y0 * other_k * across * 1j * other_a
            pp, pq, qq, step = pp / det, pq / det, qq / det, step / det
        elif self._moves_q:
            qq = 1 / (h + sum(k for _, k, _ in parts))
            step = -qq * sum(y0 * a for a, _, y0 in parts)
        self._step_by_price = Equivalent(step.real, step.imag, pp=pp, pq=pq, qq=qq)
        drawn = self._setpoint - self._point - step  # more injection is less drawn
        return Equivalent(drawn.real, drawn.imag, pp=-pp, pq=-pq, qq=-qq)

    def _excesses(self, at: Vector) -> list[float]:
        """g = g0 + a . (x - x0)"""
        self._step = complex(*respond(self._step_by_price, at)[:2])
        return [g0 + dot(a, self._step) for a, g0 in self._tangents()]

    def update_active_set(self, at: Vector) -> bool:
        excesses, tolerance = self._excesses(at), TOLERANCE * self._size
        self._point += self._step
        outside = abs(self._point) - self._radius if self._radius else 0.0
        if self._radius and not self.limits[-1].active:
            excesses[-1] = outside
        used = self.limits[-1].multiplier if self._radius else 0.0
        pairs = zip(self.limits, excesses, strict=True)
        right = [limit.update_active_set(excess, tolerance) for limit, excess in pairs]
        self._point = self.plan_va / self._base_va
        if self._radius and (circle := self.limits[-1]).active:
            # A circle that has just become active has no y yet, but its curvature needs one.
            circle.multiplier = circle.multiplier or self._path * outside / 2
            right.append(not overdamped(used, circle.multiplier, self._step, 10 * tolerance))
        return all(right) and outside <= 10 * tolerance

    def _start_here(self) -> list[float]:
        self._point = self._setpoint
        self._point = self.plan_va / self._base_va
        return [g0 for _, g0 in self._tangents()]
