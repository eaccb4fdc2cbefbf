"""A finished reproduction, read back from its tables."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow.parquet

from orchestrator.errors import InputError
from orchestrator.studies.campaigns.metrics import NUMBERS
from orchestrator.studies.campaigns.options import Value
from orchestrator.studies.campaigns.statistics import t_95
from orchestrator.studies.campaigns.tables import CASES, CURVES
from orchestrator.studies.reproduce.experiments import BASE, Variant
from powerflow.solver.tree import Reals

GROUPS = 20  # of seeds, for the jackknife
KEY_COLUMNS = (*Variant._fields, *BASE)
METRICS = {name: position for position, name in enumerate(NUMBERS)}

Key = tuple[Value, ...]


class Interval(NamedTuple):
    """A value and half the width of its 95% confidence interval. NaN where there is none."""

    value: float
    margin: float


def _key(variant: Variant, changes: dict[str, Value]) -> Key:
    return (*variant, *(BASE | changes).values())


class NoData(LookupError):
    """Raised, since `max` and `min` would pass over a NaN and give a verdict on the rest."""


class Means:
    """Means over some of the grids. Options that are not given are the paper's."""

    def __init__(self, means: dict[Key, Reals]) -> None:
        self._means = means

    def __call__(self, variant: Variant, metric: str = "loss_w", /, **changes: Value) -> float:
        means = self._means.get(_key(variant, changes))
        if means is None or math.isnan(mean := means.item(METRICS[metric])):
            raise NoData(variant, metric, changes)
        return mean


class Results:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        # For each point and group of seeds, the sum and the count of each metric.
        self._totals: dict[Key, Reals] = defaultdict(lambda: np.zeros((GROUPS, 2, len(METRICS))))
        self.grids = self.cases = self.failed = 0
        seed = None
        for row in self._rows(CASES):
            self.grids += row["seed"] != seed
            self.cases, seed = self.cases + 1, row["seed"]
            self.failed += row["error"] is not None
            values = np.array([row[name] for name in METRICS], dtype=np.float64)
            totals = self._totals[tuple(row[name] for name in KEY_COLUMNS)]
            totals[(self.grids - 1) % GROUPS] += np.nan_to_num(values), ~np.isnan(values)
        self._all = self._without(None)
        self._samples = [self._without(group) for group in range(min(self.grids, GROUPS))]

    def estimate(self, measure: Callable[[Means], float]) -> Interval:
        """Any function of means, with an interval from leaving out one group of grids at a time.

        All points share their grids, which a formula for independent means would not allow for.
        """
        value, count = _or_nan(measure, self._all), len(self._samples)
        if count < 2:
            return Interval(value, math.nan)
        variance = (count - 1) * np.var([_or_nan(measure, means) for means in self._samples])
        return Interval(value, t_95(count) * math.sqrt(variance))

    def curve_w(self, variant: Variant) -> list[float]:
        """The mean loss before the first step and after each."""
        return self._curves_w.get(variant, [])

    @cached_property
    def _curves_w(self) -> dict[Variant, list[float]]:
        curves_w = defaultdict(list)
        for row in self._rows(CURVES):
            curves_w[Variant(row["algorithm"], row["control"])].append(row["mean"])
        return curves_w

    def _without(self, group: int | None) -> Means:
        kept = [g for g in range(GROUPS) if g != group]
        with np.errstate(invalid="ignore"):
            return Means({k: np.divide(*t[kept].sum(axis=0)) for k, t in self._totals.items()})

    def _rows(self, table: str) -> Iterator[dict[str, Any]]:
        path = self._folder / f"{table}.parquet"
        try:
            file = pyarrow.parquet.ParquetFile(path)
        except (OSError, ValueError):
            raise InputError(f"{path}: missing or damaged; run gridring reproduce") from None
        with file:
            if not set(KEY_COLUMNS) <= set(file.schema.names):
                raise InputError(f"{path}: comes from another campaign than gridring reproduce")
            for group in range(file.num_row_groups):
                yield from file.read_row_group(group, use_threads=False).to_pylist()


def _or_nan(measure: Callable[[Means], float], means: Means) -> float:
    try:
        return measure(means)
    except (NoData, ZeroDivisionError):
        return math.nan
