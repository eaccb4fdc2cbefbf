"""What a run is measured against: the loss with no control, with local control and at the optimum.

These states never happened, so no plant can report them. They are worked out centrally on the
scenario's model of the grid, and no agent sees them. Each is kept for a while, since a campaign
runs many laws on one grid.
"""

from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from agent.model.ratings import Control, Ratings
from orchestrator.scenario.model import Scenario
from powerflow.errors import NotConverged
from powerflow.model.grid import Grid
from powerflow.solver.power_flow import Solution, solve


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
