"""Warnings about what a run was given, and about what its control achieved."""

import bisect
import math
from collections.abc import Callable, Iterator
from typing import Any

from orchestrator.scenario.model import Scenario
from powerflow.errors import NotConverged
from powerflow.model.checks import some
from powerflow.model.display import power
from powerflow.model.grid import Generator, Grid
from powerflow.model.plausibility import profile_warnings

# Reactive power below this share of a rating is no headroom, and a loss this much higher no harm.
NEGLIGIBLE = 0.01
WORSE, WASTEFUL = "worse than no control", "more power is curtailed than saved"


def about_the_input(scenario: Scenario) -> Iterator[str]:
    grid, units = scenario.grid, scenario.grid.generators
    yield from grid.notes
    if scenario.profile is not None:
        yield from (f"profile: {doubt}" for doubt in profile_warnings(scenario.profile, grid))
    if not scenario.law.acts:
        return
    if not units:
        yield "the grid has no generator, so there is nothing to control; --dg-share places some"
    if unrated := [name for name, unit in units.items() if _is_unbounded(unit, scenario.mode)]:
        who = "1 generator has" if len(unrated) == 1 else f"{len(unrated)} generators have"
        yield (
            f"{who} no rating ({some(unrated, 3)}), so control can ask for any power and the "
            "saving may be far too high; set --rating-va and --available-w"
        )
    if full := [name for name, unit in units.items() if _is_full(unit)]:
        who = "no generator has"
        if len(full) < len(units):
            who = f"{len(full)} of {len(units)} generators ({some(full, 3)}) have no"
        yield (
            f"{who} headroom{' in full sun' * (scenario.profile is not None)}: active power fills "
            "the rating and leaves none for reactive power; try --headroom 1.1"
        )
    if units and all(unit.var_range == (0, 0) for unit in units.values()):
        yield "no generator has headroom: each one's reactive limits are both 0"


def _is_unbounded(unit: Generator, mode: str) -> bool:
    free_w = mode == "pq" and unit.available_w is None
    return unit.rating_va is None and (free_w or not all(map(math.isfinite, unit.var_range)))


def _is_full(unit: Generator) -> bool:
    if unit.rating_va is None or not unit.available_w:
        return False
    return unit.rating_va**2 - unit.available_w**2 <= (NEGLIGIBLE * unit.rating_va) ** 2


def about_the_moment(scenario: Scenario, grid: Grid, loss_w: float, unused_w: float) -> list[str]:
    """Against no control with the same loads, which `grid` has."""
    from powerflow.solver.power_flow import solve

    try:
        idle = solve(grid)
    except NotConverged:
        return []
    low_pu, high_pu = scenario.band_pu or (0, math.inf)
    strained = idle.min_voltage_pu < low_pu or idle.max_voltage_pu > high_pu
    if scenario.mode == "curtail":
        strained |= idle.loading.max() > 1 or idle.max_unbalance > (scenario.max_unbalance or 1)
    amounts = idle.loss_w, loss_w, unused_w
    return list(_against_no_control(scenario, amounts, power, strained))


def about_the_profile(scenario: Scenario, energy: dict[str, Any]) -> list[str]:
    """Against no control over as much of the profile as was replayed."""
    from powerflow.solver.power_flow import Solver
    from powerflow.solver.series import solve_in_parts

    profile, grid, replayed_s = scenario.profile, scenario.grid, energy["hours"] * 3600
    assert profile is not None
    low_pu, high_pu = scenario.band_pu or (0, math.inf)
    # A series gives no currents, so under `curtail` it cannot show that no limit was at stake.
    idle_kwh, strained = 0.0, scenario.mode == "curtail"
    end = max(bisect.bisect_left(profile.times_s, replayed_s), 2)
    try:
        for rows, idle in solve_in_parts(Solver(grid), profile, end):
            times_s, lengths_s = profile.times_s[rows], profile.lengths_s[rows]
            for loss_w, at_s, length_s in zip(
                idle.loss_w.tolist(), times_s, lengths_s, strict=True
            ):
                idle_kwh += loss_w * min(length_s, max(replayed_s - at_s, 0)) / 3.6e6
            house_pu = idle.load_v / [grid.nominal_v[grid.index[name]] for name in idle.load_ids]
            strained |= bool(((house_pu < low_pu) | (house_pu > high_pu)).any())
    except NotConverged:
        return []
    amounts = idle_kwh, energy["lost_kwh"], energy["unused_kwh"]
    return list(_against_no_control(scenario, amounts, "{:.3f} kWh".format, strained))


def _against_no_control(
    scenario: Scenario,
    amounts: tuple[float, float, float],
    show: Callable[[float], str],
    strained: bool,
) -> Iterator[str]:
    """`strained` says that the grid breaks a limit without control."""
    idle, lost, unused = amounts
    if strained and scenario.mode == "curtail":
        return  # Holding the limit is its task, whatever that costs.
    excuse = "; without control, voltages leave the band" * strained
    if idle > 0 and lost > (1 + NEGLIGIBLE) * idle:
        yield (
            f"the run ends {WORSE}: it loses {show(lost)} where idle generators "
            f"lose {show(idle)}, or {lost / idle:.0%} as much{excuse}"
        )
    if unused > max(idle - lost, NEGLIGIBLE * idle):
        advice = "; --control q or --control curtail keeps it" * (scenario.mode == "pq")
        yield (
            f"{WASTEFUL}: {show(unused)} of generation is given up to "
            f"save {show(max(idle - lost, 0))} of loss{excuse or advice}"
        )
