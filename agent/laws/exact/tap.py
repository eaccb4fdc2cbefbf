"""Joins a part to a bus that has more phases: a spur, a house, or a limit on one conductor.

A tap is a sparse matrix E. The part sees the conditions E c, and the bus sees its equivalent as
E' r and E' M E.
"""

from collections.abc import Iterable, Sequence
from functools import cache

from agent.laws.exact.equivalent import Vector, place
from agent.model.sections import power_shares

Row = Sequence[tuple[int, float]]  # the places in the bus's conditions, with their weights

UNBALANCE = 9  # where a bus's negative-sequence voltage follows its three phases, if it is held


class Tap:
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

    def spread(self, equivalent: Vector, total: list[float]) -> None:
        for target, source, weight in self._moves:
            total[target] += weight * equivalent[source]


def size_of(phases: str, unbalance: bool) -> int:
    """How many conditions a bus with these phases has."""
    return 3 * len(phases) + 2 * (unbalance and len(phases) == 3)


def power_tap(shares: Iterable[complex], size: int) -> Tap:
    """For something whose power S is `shares` times S on the bus's phases."""
    p_row, q_row = [], []
    for slot, share in enumerate(shares):
        p_row += [(3 * slot, share.real), (3 * slot + 1, share.imag)]
        q_row += [(3 * slot, -share.imag), (3 * slot + 1, share.real)]
    return Tap([p_row, q_row, []], size)


def phasor_tap(weights: Sequence[complex], size: int) -> Tap:
    """For a phasor that is a weighted sum of a bus's responses, such as a conductor's current."""
    real, imaginary = [w.real for w in weights], [w.imag for w in weights]
    return Tap([list(enumerate(real)), list(enumerate(imaginary)), []], size)


@cache
def spur_tap(spur: str, phases: str, size: int) -> Tap | None:
    """None where nothing needs converting, as with all of these."""
    if spur == phases:
        return None
    return Tap([[(3 * phases.index(p) + k, 1.0)] for p in spur for k in range(3)], size)


@cache
def house_tap(ports: tuple[str, ...], phases: str, size: int) -> Tap | None:
    shares = power_shares(ports)
    return None if size == 3 else power_tap((shares.get(p, 0j) for p in phases), size)


@cache
def voltage_tap(port: str, phases: str, size: int) -> Tap | None:
    row = [(3 * phases.index(phase) + 2, 1 / len(port)) for phase in port]
    return None if size == 3 else Tap([[], [], row], size)


UNBALANCE_TAP = Tap([[(UNBALANCE, 1.0)], [(UNBALANCE + 1, 1.0)], []], UNBALANCE + 2)
