"""The grid's totals over time, in bounded memory however long the run."""

from itertools import groupby
from typing import NamedTuple, TypeVar

from orchestrator.physics.events import Collapsed, Solved
from orchestrator.runs.baselines import Baselines, compute_baselines, uncontrolled
from orchestrator.scenario.model import Scenario
from powerflow.model.grid import Grid

MOST_POINTS = 2000
KEPT_WHOLE = 300  # at each end: the first descent, and what has just happened
BUCKETS = 150


class Totals(NamedTuple):
    """All but the time and the step are None while the grid has no solution."""

    time_s: float
    loss_w: float | None
    step: int
    pcc_w: float | None = None
    pcc_var: float | None = None
    min_voltage_pu: float | None = None
    max_voltage_pu: float | None = None
    unused_w: float | None = None
    max_loading: float | None = None


class References(NamedTuple):
    """What other controls would give with the loads of one moment. None if there is no solution."""

    time_s: float
    uncontrolled_w: float | None
    step: int
    elc_w: float | None
    optimal_w: float | None
    grid_version: int
    optimal_unused_w: float | None = None
    uncontrolled_min_pu: float | None = None
    uncontrolled_max_pu: float | None = None
    uncontrolled_loading: float | None = None

    @classmethod
    def of(cls, baselines: Baselines, loading: "Loading") -> "References":
        grid, version, time_s, step = loading
        uncontrolled_w, elc_w, optimal_w, unused_w, _ = baselines
        point = cls(round(time_s, 6), uncontrolled_w, step, elc_w, optimal_w, version, unused_w)
        if (idle := uncontrolled(grid)) is None:
            return point
        return point._replace(
            uncontrolled_min_pu=round(float(idle.watched_pu.min()), 5),
            uncontrolled_max_pu=round(float(idle.watched_pu.max()), 5),
            uncontrolled_loading=round(float(idle.loading.max()), 5),
        )


class Loading(NamedTuple):
    """The grid with one set of loads, and the moment at which they took effect."""

    grid: Grid
    version: int
    time_s: float
    step: int


Point = TypeVar("Point", Totals, References)

# What is unknown counts as lowest, so a collapse is kept too.
PEAKS = {
    Totals: (
        ("loss_w", min),
        ("loss_w", max),
        ("min_voltage_pu", min),
        ("max_voltage_pu", max),
        ("max_loading", max),
    ),
    References: (
        ("uncontrolled_w", min),
        ("uncontrolled_w", max),
        ("uncontrolled_min_pu", min),
        ("uncontrolled_max_pu", max),
        ("uncontrolled_loading", max),
    ),
}


def totals(time_s: float, step: int, state: Solved | Collapsed | None) -> Totals:
    if not isinstance(state, Solved):
        return Totals(round(time_s, 6), None, step)
    return Totals(
        round(time_s, 6),
        float(f"{state.loss_w:.7g}"),
        step,
        round(state.pcc_va.real, 1),
        round(state.pcc_va.imag, 1),
        round(state.min_voltage_pu, 5),
        round(state.max_voltage_pu, 5),
        round(state.unused_w, 1),
        state.max_loading and round(state.max_loading, 5),
    )


def references(scenario: Scenario, loading: Loading) -> References:
    """This runs the optimiser, so keep it off the event loop."""
    return References.of(compute_baselines(scenario, loading.grid), loading)


def extend(points: list[Point], point: Point) -> None:
    """Append, and thin the middle when full. Each stretch keeps its last point and its `PEAKS`."""
    points.append(point)
    if len(points) <= MOST_POINTS:
        return
    middle = points[KEPT_WHOLE:-KEPT_WHOLE]
    start_s = middle[0].time_s
    width_s = (middle[-1].time_s - start_s) / BUCKETS or 1.0
    kept: list[Point] = []
    for _, group in groupby(middle, lambda p: (p.time_s - start_s) // width_s):
        bucket = list(group)
        chosen = {len(bucket) - 1}
        for column, pick in PEAKS[type(point)]:
            values = [-1.0 if (v := getattr(p, column)) is None else v for p in bucket]
            chosen.add(values.index(pick(values)))
        kept += [bucket[position] for position in sorted(chosen)]
    points[KEPT_WHOLE:-KEPT_WHOLE] = kept


def as_columns(kind: type[Point], points: list[Point]) -> dict[str, list[float | None]]:
    return {name: [point[i] for point in points] for i, name in enumerate(kind._fields)}
