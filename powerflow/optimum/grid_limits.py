"""The limits on the grid's own state: the voltage band, current ratings and unbalance.

Each bounds some *readings* of a solution. They stand in one array: voltages in pu, then currents
over their ratings, then unbalances.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from powerflow.errors import GridError
from powerflow.model.checks import number, store, store_number
from powerflow.solver.tree import Reals

BandPu = tuple[float, float]
Edges = NDArray[np.bool_]
"""A choice among the edges of `Bounds`."""

_ROUNDING = 1e-9
# Each kind's weight, and how close to its limit a reading is worth watching. Where not all limits
# can be held, 10% of overload weighs as much as 0.01 pu of voltage.
_KINDS = ((1.0, 0.03), (0.1, 0.2), (1.0, 0.003))


class Counts(NamedTuple):
    """How many readings there are of each kind."""

    voltages: int
    loadings: int = 0
    unbalances: int = 0


@dataclass(frozen=True)
class GridLimits:
    """None means that there is no such limit."""

    band_pu: BandPu | None = None
    max_loading: float | None = None
    max_unbalance: float | None = None

    def __post_init__(self) -> None:
        if self.band_pu is not None:
            low_pu, high_pu = (number("the voltage band", edge_pu, 0) for edge_pu in self.band_pu)
            if low_pu >= high_pu:
                raise GridError(f"the voltage band must run upwards, not {low_pu:g} to {high_pu:g}")
            store(self, band_pu=(low_pu, high_pu))
        store_number(self, "max_loading", 1e-6)
        store_number(self, "max_unbalance", 1e-6, 1)

    def bounds(self, counts: Counts) -> "Bounds":
        ranges = [
            self.band_pu or (-np.inf, np.inf),
            (-np.inf, self.max_loading or np.inf),
            (-np.inf, self.max_unbalance or np.inf),
        ]
        edges, (weights, reach) = (np.repeat(v, counts, axis=0).T for v in (ranges, _KINDS))
        return Bounds(edges, weights, reach, counts)


class Bounds(NamedTuple):
    edges: Reals
    """A row of lower limits and a row of upper ones, with a column for each reading."""
    weights: Reals
    """What turns each reading into the like of pu of voltage."""
    reach: Reals
    counts: Counts

    def _within(self, readings: Reals, margin: Reals | float) -> Edges:
        low, high = self.edges
        return np.array([readings < low + margin, readings > high - margin])

    def near(self, readings: Reals) -> Edges:
        return self._within(readings, self.reach)

    def broken(self, readings: Reals) -> Edges:
        return self._within(readings, -_ROUNDING)

    def held(self, readings: Reals) -> bool:
        return not self.broken(readings).any()

    def held_by_kind(self, readings: Reals) -> list[bool]:
        kinds = np.split(self.broken(readings), np.cumsum(self.counts[:-1]), axis=1)
        return [not broken.any() for broken in kinds]
