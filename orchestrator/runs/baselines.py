"""What a run is measured against: the loss with no control, with local control and at the optimum.

These states never happened, so no plant can report them. They are worked out centrally on the
scenario's model of the grid, and no agent sees them. Each is kept for a while, since a campaign
runs many laws on one grid.
"""

import bisect
import math
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from agent.model.ratings import Control, Ratings
from orchestrator.scenario.model import Scenario
from powerflow.errors import NotConverged
from powerflow.model.grid import Grid
from powerflow.solver.power_flow import Solution, Solver, solve


class Baselines(NamedTuple):
    """None where there is no answer that can be trusted."""

    uncontrolled_w: float | None = None
    elc_w: float | None = None
    optimal_w: float | None = None
    optimal_unused_w: float | None = None
    optimal_pcc_va: complex | None = None


@lru_cache(maxsize=2)
def uncontrolled(grid: Grid) -> Solution | None:
    with suppress(NotConverged):
        return solve(grid)
    return None


def compute_baselines(scenario: Scenario, grid: Grid | None = None) -> Baselines:
    """With the loads of `grid`, or else with those that the run starts with."""
    if grid is None:
        grid = scenario.profile.apply(scenario.grid, 0) if scenario.profile else scenario.grid
    return _baselines(grid, scenario.mode, tuple(scenario.limits.items()))


@lru_cache(maxsize=8)
def _baselines(grid: Grid, mode: Control, limits: tuple[tuple[str, Any], ...]) -> Baselines:
    from powerflow.optimum.search import optimum

    local_mode = "q" if mode == "curtail" else mode
    local_va = {
        name: Ratings(**vars(generator)).clamp(grid.node(name).load_va, local_mode)
        for name, generator in grid.generators.items()
    }
    idle = uncontrolled(grid)
    found = Baselines(idle.loss_w if idle else None)
    with suppress(NotConverged):
        found = found._replace(elc_w=solve(grid, local_va).loss_w)
    with suppress(NotConverged):
        best = optimum(grid, mode, **dict(limits))
        found = Baselines(
            *found[:2], best.loss_w, best.curtailed_w, solve(grid, best.setpoints).pcc_va
        )
    return found


def uncontrolled_energy(scenario: Scenario, hours: float) -> tuple[float, bool] | None:
    """Over the profile's first hours: the kWh lost, and whether any house leaves the band."""
    from powerflow.solver.series import solve_in_parts

    profile, grid, replayed_s = scenario.profile, scenario.grid, hours * 3600
    assert profile is not None
    low_pu, high_pu = scenario.band_pu or (0, math.inf)
    lost_kwh, outside = 0.0, False
    end = max(bisect.bisect_left(profile.times_s, replayed_s), 2)
    try:
        for rows, idle in solve_in_parts(Solver(grid), profile, end):
            for loss_w, at_s, length_s in zip(
                idle.loss_w.tolist(), profile.times_s[rows], profile.lengths_s[rows], strict=True
            ):
                lost_kwh += loss_w * min(length_s, max(replayed_s - at_s, 0)) / 3.6e6
            house_pu = idle.load_v / [grid.nominal_v[grid.index[name]] for name in idle.load_ids]
            outside |= bool(((house_pu < low_pu) | (house_pu > high_pu)).any())
    except NotConverged:
        return None
    return lost_kwh, outside
