"""Joins a part to a bus that has more phases: a line, a house, or a limit on one conductor.

A projection is a sparse matrix E. The part sees the conditions E c (gather), and the bus sees the
part's equivalent as E' m and E' M E (scatter). None stands for the identity.
"""

from collections.abc import Sequence
from functools import cache

from agent.laws.exact.equivalent import Vector, place
from agent.model.sections import power_shares

Row = Sequence[tuple[int, float]]  # the places in the bus's conditions, with their weights

UNBALANCE = 9  # where a bus's negative-sequence voltage follows its three phases, if it is held


class Projection:
    def __init__(self, rows: Sequence[Row], size: int) -> None:
        """`size` is the number of the bus's conditions."""
        self._rows = rows = [[(i, weight) for i, weight in row if weight] for row in rows]
        entries = [(a, i, weight) for a, row in enumerate(rows) for i, weight in row]
        self._moves = [(i, a, weight) for a, i, weight in entries] + [
            (place(i, j, size), place(a, b, len(rows)), weight * other)
            for a, i, weight in entries
            for b, j, other in entries
            if i <= j
        ]

    def gather(self, at: Vector) -> Vector:
        gathered = []
        for row in self._rows:
            total = 0.0
            for i, weight in row:
                total += at[i] * weight
            gathered.append(total)
        return tuple(gathered)

    def scatter(self, equivalent: Vector, total: list[float]) -> None:
        for target, source, weight in self._moves:
            total[target] += weight * equivalent[source]


def size_of(phases: str, unbalance: bool) -> int:
    """How many conditions a bus with these phases has."""
    return 3 * len(phases) + 2 * (unbalance and len(phases) == 3)


def onto_phasor(weights: Sequence[complex], size: int) -> Projection:
    """For a phasor that is a weighted sum of a bus's responses, such as a conductor's current."""
    real, imaginary = [w.real for w in weights], [w.imag for w in weights]
    return Projection([list(enumerate(real)), list(enumerate(imaginary)), []], size)


@cache
def onto_phases(some: str, phases: str, size: int) -> Projection | None:
    """For a line that has only some of the bus's phases."""
    if some == phases:
        return None
    return Projection([[(3 * phases.index(p) + k, 1.0)] for p in some for k in range(3)], size)


@cache
def onto_house(ports: tuple[str, ...], phases: str, size: int) -> Projection | None:
    """For a power S, of which each phase supplies a complex share."""
    shares, p_row, q_row = power_shares(ports), [], []
    for slot, share in enumerate(shares.get(phase, 0j) for phase in phases):
        p_row += [(3 * slot, share.real), (3 * slot + 1, share.imag)]
        q_row += [(3 * slot, -share.imag), (3 * slot + 1, share.real)]
    return None if size == 3 else Projection([p_row, q_row, []], size)


@cache
def onto_voltage(port: str, phases: str, size: int) -> Projection | None:
    row = [(3 * phases.index(phase) + 2, 1 / len(port)) for phase in port]
    return None if size == 3 else Projection([[], [], row], size)


ONTO_UNBALANCE = Projection([[(UNBALANCE, 1.0)], [(UNBALANCE + 1, 1.0)], []], UNBALANCE + 2)
