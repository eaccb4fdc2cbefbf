"""The columns that a profile may have."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from powerflow.errors import GridError
from powerflow.model.checks import MAX_MAGNITUDE, number, shown

MULTIPLIERS = ("load", "solar")
NODE_QUANTITIES = ("load_w", "load_var", "available_w", "storage_w")
COLUMN_LIST = "time, load, solar, NODE.load_w, NODE.load_var, NODE.available_w and NODE.storage_w"

Shape = tuple[float, ...]


@dataclass(frozen=True)
class Mix(Sequence[float]):
    """A column that is a weighted sum of shapes, which other columns share.

    A year of a hundred houses that follow ten standard shapes then takes the room of the ten.
    """

    weights: tuple[float, ...]
    shapes: tuple[Shape, ...]

    def __len__(self) -> int:
        return len(self.shapes[0])

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return tuple(self[at] for at in range(len(self))[row])
        if len(self.shapes) == 1:
            return self.weights[0] * self.shapes[0][row]
        return sum(w * shape[row] for w, shape in zip(self.weights, self.shapes, strict=True))


def lowest_value(column: str) -> float:
    """The least that a column may hold. An unknown column is refused."""
    node_id, _, quantity = str(column).rpartition(".")
    if column not in MULTIPLIERS and not (node_id and quantity in NODE_QUANTITIES):
        raise GridError(f"unknown column {shown(column)}: the columns are {COLUMN_LIST}")
    return 0.0 if quantity in ("available_w", *MULTIPLIERS) else -MAX_MAGNITUDE


def checked(name: str, values: Iterable[object], low: float) -> Shape:
    """`number` for each value, but quick on a year of plain floats."""
    found: tuple[Any, ...] = tuple(values.tolist() if hasattr(values, "tolist") else values)
    plain = set(map(type, found)) == {float} and math.isfinite(sum(found))
    if plain and low <= min(found) and max(found) <= MAX_MAGNITUDE:
        return found
    return tuple(number(name, value, low) for value in found)
