"""The grid's totals over time, in bounded memory however long the run."""

from itertools import groupby
from typing import NamedTuple, TypeVar

from orchestrator.physics.events import Collapsed, Solved
from orchestrator.runs.baselines import Baselines, compute_baselines
from orchestrator.scenario.model import Scenario
from powerflow.model.grid import Grid

MOST_POINTS = 2000
KEPT_WHOLE = 300  # at each end: the first descent, and what has just happened
BUCKETS = 300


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


class References(NamedTuple):
    """What the loss would be, with the loads of one moment. None where there is no solution."""

    time_s: float
    uncontrolled_w: float | None
    step: int
    elc_w: float | None
    optimal_w: float | None
    grid_version: int
    optimal_unused_w: float | None = None

    @classmethod
    def of(cls, baselines: Baselines, time_s: float, step: int, version: int) -> "References":
        uncontrolled_w, elc_w, optimal_w, unused_w, _ = baselines
        return cls(round(time_s, 6), uncontrolled_w, step, elc_w, optimal_w, version, unused_w)


class Loading(NamedTuple):
    """The grid with one set of loads, and the moment at which they took effect."""

    grid: Grid
    version: int
    time_s: float
    step: int


Point = TypeVar("Point", Totals, References)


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
    )


def references(scenario: Scenario, loading: Loading) -> References:
    """This runs the optimiser, so keep it off the event loop."""
    grid, version, time_s, step = loading
    return References.of(compute_baselines(scenario, grid), time_s, step, version)


def extend(points: list[Point], point: Point) -> None:
    """Append, and thin the middle when full. Each stretch keeps its lowest and highest loss."""
    points.append(point)
    if len(points) <= MOST_POINTS:
        return
    middle = points[KEPT_WHOLE:-KEPT_WHOLE]
    start_s = middle[0].time_s
    width_s = (middle[-1].time_s - start_s) / BUCKETS or 1.0
    kept: list[Point] = []
    for _, group in groupby(middle, lambda p: (p.time_s - start_s) // width_s):
        bucket = list(group)
        losses_w = [-1.0 if p[1] is None else p[1] for p in bucket]  # so a collapse is kept too
        chosen = {losses_w.index(min(losses_w)), losses_w.index(max(losses_w)), len(bucket) - 1}
        kept += [bucket[position] for position in sorted(chosen)]
    points[KEPT_WHOLE:-KEPT_WHOLE] = kept


def as_columns(kind: type[Point], points: list[Point]) -> dict[str, list[float | None]]:
    return {name: [point[i] for point in points] for i, name in enumerate(kind._fields)}
