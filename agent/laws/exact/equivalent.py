"""A subtree as a few numbers, whatever its size.

At any node, the rest of the feeder sets three *conditions* c = (λp, λq, δv) on each phase: the
marginal cost of one more watt and of one more var drawn there (two prices), and the change of
voltage. The subtree's best *response* d = (δp, δq, η) is the change of the P and Q that it draws,
and the marginal cost of a rise in its voltage (`price_v`). With quadratic loss,

    d = m + M c                     M is symmetric, and subtrees add

An *equivalent* is m, and then M's upper triangle row by row: 9 numbers for one phase and 54 for
three. A line has the same form the other way round:

    c below = c above + n + N d

Putting one into the other eliminates the lower node, and gives the subtree through the line:

    M above = (I - M N)^-1 M                m above = (I - M N)^-1 (m + M n)

`MatrixLine` does that for any number of phases. `Line` is the same written out for one.
"""

from collections.abc import Callable, Sequence
from functools import cache
from operator import add, itemgetter, mul
from typing import NamedTuple

Vector = Sequence[float]


class Equivalent(NamedTuple):
    """Of one phase: (p, q, price_v) + [[pp, pq, pv], [pq, qq, qv], [pv, qv, vv]] * conditions."""

    p: float = 0.0
    q: float = 0.0
    price_v: float = 0.0
    pp: float = 0.0
    pq: float = 0.0
    pv: float = 0.0
    qq: float = 0.0
    qv: float = 0.0
    vv: float = 0.0


def length(size: int) -> int:
    """Of an equivalent that answers this many conditions."""
    return size * (size + 3) // 2


@cache
def place(row: int, column: int, size: int) -> int:
    """Where an entry of M stands in an equivalent."""
    row, column = min(row, column), max(row, column)
    return size + row * (2 * size - row - 1) // 2 + column


@cache
def _rows(size: int) -> tuple[Callable[[Vector], Vector], ...]:
    return tuple(itemgetter(*(place(i, j, size) for j in range(size))) for i in range(size))


def respond(equivalent: Vector, at: Vector) -> Vector:
    if len(at) == 3:
        (p, q, price_v, pp, pq, pv, qq, qv, vv), (a, b, c) = equivalent, at
        return (
            p + pp * a + pq * b + pv * c,
            q + pq * a + qq * b + qv * c,
            price_v + pv * a + qv * b + vv * c,
        )
    return [
        sum(map(mul, row(equivalent), at), equivalent[i]) for i, row in enumerate(_rows(len(at)))
    ]


class MatrixLine(NamedTuple):
    """`effect` is n and N, laid out like an equivalent."""

    effect: Vector
    size: int
    present_loss: float

    def below(self, above: Vector, response: Vector) -> Vector:
        return tuple(map(add, above, respond(self.effect, response)))

    def loss(self, change: Vector) -> float:
        """With this change of what is drawn. Its other entries must be zero."""
        slopes = map(add, self.effect, respond(self.effect, change))
        return self.present_loss + sum(map(mul, change, slopes)) / 2

    def eliminate(self, subtree: Vector) -> Vector:
        size, rows = self.size, _rows(self.size)
        # A response that no condition moves needs no equation, as when no band is active below.
        moving = [i for i, row in enumerate(rows) if any(row(subtree))]
        if len(moving) < 2:
            moving = list(range(size))
        pick = itemgetter(*moving)
        fixed = [0.0 if i in moving else subtree[i] for i in range(size)]
        offset = pick(respond(self.effect, fixed) if any(fixed) else self.effect)
        columns = [pick(rows[j](self.effect)) for j in moving]
        equations = []
        for at, i in enumerate(moving):
            row = pick(rows[i](subtree))
            equation = [-sum(map(mul, row, column)) for column in columns]
            equation[at] += 1
            equations.append([*equation, sum(map(mul, row, offset), subtree[i]), *row])
        seen = list(subtree)
        for at, (i, solved) in enumerate(zip(moving, _solve(equations), strict=True)):
            seen[i], start = solved[0], place(i, i, size) - i
            for j, value in zip(moving[at:], solved[at + 1 :], strict=True):
                seen[start + j] = value
        return tuple(seen)

    def in_full(self) -> "MatrixLine":
        return self


class Line(NamedTuple):
    """One phase that carries the flow f. Its loss is w |f|^2, and `z` is its impedance over v.

    λ below = λ above + 2 w (f + δf) - η z          δv below = δv above - z . δf
    """

    weight: float
    z: complex
    flow: complex

    def below(self, above: Vector, response: Vector) -> Vector:
        (price_p, price_q, rise), (p, q, price_v) = above, response
        w2, r, x = 2 * self.weight, self.z.real, self.z.imag
        return (
            price_p + w2 * (self.flow.real + p) - r * price_v,
            price_q + w2 * (self.flow.imag + q) - x * price_v,
            rise - r * p - x * q,
        )

    def loss(self, change: Vector) -> float:
        return self.weight * abs(self.flow + complex(change[0], change[1])) ** 2

    def eliminate(self, subtree: Vector) -> Vector:
        w2, r, x = 2 * self.weight, self.z.real, self.z.imag
        offset = respond(subtree, (w2 * self.flow.real, w2 * self.flow.imag, 0.0))
        _, _, _, pp, pq, pv, qq, qv, vv = subtree
        if not (pv or qv or vv):  # no band is active below, as is usual: two equations, not three
            p = offset[0] - offset[2] * (r * pp + x * pq)
            q = offset[1] - offset[2] * (r * pq + x * qq)
            a, b, d = 1 - w2 * pp, w2 * pq, 1 - w2 * qq
            minor = w2 * (pp * qq - pq * pq)
            det = a + d - 1 + w2 * minor
            p, q = (d * p + b * q) / det, (b * p + a * q) / det
            pp, pq, qq = (pp - minor) / det, pq / det, (qq - minor) / det
            return (p, q, offset[2], pp, pq, 0.0, qq, 0.0, 0.0)
        rows = [
            [1 - w2 * pp + r * pv, x * pv - w2 * pq, r * pp + x * pq, offset[0], pp, pq, pv],
            [r * qv - w2 * pq, 1 - w2 * qq + x * qv, r * pq + x * qq, offset[1], pq, qq, qv],
            [r * vv - w2 * pv, x * vv - w2 * qv, 1 + r * pv + x * qv, offset[2], pv, qv, vv],
        ]
        (p, pp, pq, pv), (q, _, qq, qv), (price_v, _, _, vv) = _solve(rows)
        return (p, q, price_v, pp, pq, pv, qq, qv, vv)

    def in_full(self) -> MatrixLine:
        w2, z, flow = 2 * self.weight, self.z, self.flow
        effect = Equivalent(w2 * flow.real, w2 * flow.imag, pp=w2, qq=w2, pv=-z.real, qv=-z.imag)
        return MatrixLine(effect, 3, self.loss((0.0, 0.0)))


def _solve(rows: list[list[float]]) -> list[list[float]]:
    """Gauss-Jordan. A free generator makes some entries huge, so it pivots."""
    count = len(rows)
    scales = [1 / max(map(abs, row[:count])) for row in rows]
    for done in range(count):
        sizes = [abs(rows[i][0]) * scales[i] for i in range(done, count)]
        best = done + sizes.index(max(sizes))
        rows[done], rows[best], scales[best] = rows[best], rows[done], scales[done]
        head = rows[done].pop(0)
        pivot = rows[done] = [value / head for value in rows[done]]
        for i, row in enumerate(rows):
            if i != done and (factor := row.pop(0)):
                rows[i] = [value - factor * p for value, p in zip(row, pivot, strict=True)]
    return rows
