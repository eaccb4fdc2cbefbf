"""What a reader of a run's result must know before trusting it: a code, and a whole sentence."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from enum import StrEnum
from typing import Any, NamedTuple

from orchestrator.physics.events import Solved
from orchestrator.runs.baselines import uncontrolled
from orchestrator.runs.limits import Limit, broken_limits
from orchestrator.runs.no_control import idle_totals
from orchestrator.runs.state import RunState
from orchestrator.runs.totals import TRIP_SLACK_PU, TRIPS
from orchestrator.scenario.band import band_v, usual_supply_v
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.start import clock
from powerflow.errors import NotConverged
from powerflow.model.checks import some
from powerflow.model.display import power
from powerflow.model.grid import Generator
from powerflow.model.plausibility import profile_warnings

LONG_WAIT_S = 60.0
# Reactive power below this share of a rating is no headroom, and a loss this much higher no harm.
NEGLIGIBLE = 0.01


class Code(StrEnum):
    GRID_FILE = "grid-file"
    PROFILE = "profile"
    NO_GENERATOR = "no-generator"
    NO_RATING = "no-rating"
    NO_HEADROOM = "no-headroom"
    UNUSUAL_BAND = "unusual-band"
    OVERLOAD = "overload"
    TRIP = "inverter-would-trip"
    WORSE = "worse-than-no-control"
    WASTEFUL = "curtails-more-than-it-saves"
    NO_RING = "no-ring"
    FALSE_ALARMS = "false-alarms"
    STARVED = "control-starved"


class RunWarning(NamedTuple):
    code: Code
    text: str


class Warnings:
    """Cheap enough to ask for each state of the page, since it keeps what has not changed."""

    def __init__(self, run_state: RunState) -> None:
        self._run_state = run_state
        self._input = list(about_the_input(run_state.scenario))
        self._judged: object = None
        self._outcome: list[RunWarning] = []

    def now(self, *, final: bool = False) -> list[RunWarning]:
        """The outcome is judged once control has converged, or over a profile at the end."""
        run_state, state = self._run_state, self._run_state.state
        final |= run_state.ended is not None
        final |= run_state.scenario.profile is None and run_state.converged
        if not (final and isinstance(state, Solved)):
            return [*about_the_ring(run_state), *self._input]
        if self._judged != (state, run_state.grid_version):
            self._judged = state, run_state.grid_version
            self._outcome = list(_about_the_limits(run_state, state))
            if run_state.scenario.law.acts:
                self._outcome += _about_the_outcome(run_state, state)
        return [*about_the_ring(run_state), *self._outcome, *self._input]


def about_the_input(scenario: Scenario) -> Iterator[RunWarning]:
    grid, units = scenario.grid, scenario.grid.generators
    yield from (RunWarning(Code.GRID_FILE, note) for note in grid.notes)
    for note in profile_warnings(scenario.profile, grid) if scenario.profile else ():
        yield RunWarning(Code.PROFILE, f"profile: {note}")
    yield from about_the_band(scenario)
    if not scenario.law.acts:
        return
    if not units:
        text = "the grid has no generator, so there is nothing to control; --dg-share places some"
        yield RunWarning(Code.NO_GENERATOR, text)
    if unrated := [name for name, unit in units.items() if _is_unbounded(unit, scenario.mode)]:
        who = "1 generator has" if len(unrated) == 1 else f"{len(unrated)} generators have"
        yield RunWarning(
            Code.NO_RATING,
            f"{who} no rating ({some(unrated, 3)}), so control can ask for any power and the "
            "saving may be far too high; set --rating-va and --available-w",
        )
    if full := [name for name, unit in units.items() if _is_full(unit)]:
        who = "no generator has"
        if len(full) < len(units):
            who = f"{len(full)} of {len(units)} generators ({some(full, 3)}) have no"
        yield RunWarning(
            Code.NO_HEADROOM,
            f"{who} headroom{' in full sun' * (scenario.profile is not None)}: active power fills "
            "the rating and leaves none for reactive power; try --headroom 1.1",
        )
    if units and all(unit.var_range == (0, 0) for unit in units.values()):
        text = "no generator has headroom: each one's reactive limits are both 0"
        yield RunWarning(Code.NO_HEADROOM, text)


def about_the_band(scenario: Scenario) -> Iterator[RunWarning]:
    band = band_v(scenario.grid, scenario.band_pu)
    if band and (supply_v := usual_supply_v(scenario.grid, scenario.band_pu)):
        yield RunWarning(
            Code.UNUSUAL_BAND,
            f"the voltage band is {band[0]:.0f} to {band[1]:.0f} V across a house, which is far "
            f"from any usual supply's; for {supply_v:g} V, give --voltage-band "
            f"{0.9 * supply_v:.0f}V:{1.1 * supply_v:.0f}V",
        )


def _is_unbounded(unit: Generator, mode: str) -> bool:
    free_w = mode == "pq" and unit.available_w is None
    return unit.rating_va is None and (free_w or not all(map(math.isfinite, unit.var_range)))


def _is_full(unit: Generator) -> bool:
    if unit.rating_va is None or not unit.available_w:
        return False
    return unit.rating_va**2 - unit.available_w**2 <= (NEGLIGIBLE * unit.rating_va) ** 2


def overload(figures: Mapping[str, Any], start: datetime | None) -> RunWarning:
    """Of the figures of a whole profile."""
    at = figures["max_loading_at"]
    return RunWarning(
        Code.OVERLOAD,
        f"the branch to {at['node']} carries {figures['max_loading']:.1%} of its rating at "
        f"{clock(start, at['time_s'])}, and some branch is over its rating for "
        f"{figures['overload_hours']:.2f} hours",
    )


def _about_the_limits(run_state: RunState, state: Solved) -> Iterator[RunWarning]:
    scenario, energy = run_state.scenario, run_state.energy.totals(run_state.time_s)
    start = scenario.profile.start if scenario.profile else None
    if Limit.RATING in broken_limits(scenario, state._asdict() | {"energy": energy}):
        if energy and energy["hours"]:
            yield overload(energy, start)
        else:
            name = scenario.grid.ids[state.max_loading_at or 0]
            text = f"the branch to {name} carries {state.max_loading:.1%} of its rating"
            yield RunWarning(Code.OVERLOAD, text)
    for key, (sign, limit_pu, delay_s) in TRIPS.items():
        voltage_pu, when = getattr(state, key), ""
        if energy:
            first = run_state.energy.sums.trips.get(key)
            voltage_pu, when = (
                (first.value, f" at {clock(start, first.time_s)}") if first else (None, "")
            )
        if voltage_pu is not None and sign * (voltage_pu - limit_pu) > TRIP_SLACK_PU:
            yield RunWarning(
                Code.TRIP,
                f"a generator is held at {voltage_pu:.3f} pu{when}, where an IEEE 1547 inverter "
                f"would trip after {delay_s:g} s {'above' if sign > 0 else 'below'} {limit_pu:.2f} "
                "pu; here it goes on",
            )


def _about_the_outcome(run_state: RunState, state: Solved) -> Iterator[RunWarning]:
    """Against no control: over as much of the profile as was replayed, or with today's loads."""
    scenario, energy = run_state.scenario, run_state.energy.totals(run_state.time_s)
    curtails = scenario.mode == "curtail"
    if energy and energy["hours"] and not run_state.fault_state.loads_va:
        if not curtails and (profile := scenario.profile):  # under `curtail` its task is the limits
            with suppress(NotConverged):
                until_s = energy["hours"] * 3600
                none = idle_totals(scenario.grid, profile, scenario.band_pu, until_s).to_json()
                amounts = none["lost_kwh"], energy["lost_kwh"], energy["unused_kwh"]
                outside = none["house_hours_out_of_band"] > 0
                yield from _against_no_control(scenario, amounts, "{:.3f} kWh".format, outside)
    elif idle := uncontrolled(run_state.loaded_grid()):
        low_pu, high_pu = scenario.band_pu or (0, math.inf)
        outside = idle.min_voltage_pu < low_pu or idle.max_voltage_pu > high_pu
        unbalanced = idle.max_unbalance > (scenario.max_unbalance or 1)
        if curtails and (outside or unbalanced or idle.loading.max() > 1):
            return  # Holding the limit is its task, whatever that costs.
        # With the loads that it began with, the plant itself has shown what no control loses.
        idle_w = idle.loss_w if run_state.grid_version else run_state.initial_loss_w or 0.0
        yield from _against_no_control(
            scenario, (idle_w, state.loss_w, state.unused_w), power, outside
        )


def _against_no_control(
    scenario: Scenario,
    amounts: tuple[float, float, float],
    show: Callable[[float], str],
    outside: bool,
) -> Iterator[RunWarning]:
    idle, lost, unused = amounts
    excuse = "; without control, voltages leave the band" * outside
    if idle > 0 and lost > (1 + NEGLIGIBLE) * idle:
        yield RunWarning(
            Code.WORSE,
            f"the run ends worse than no control: it loses {show(lost)} where idle generators "
            f"lose {show(idle)}, or {lost / idle:.0%} as much{excuse}",
        )
    if unused > max(idle - lost, NEGLIGIBLE * idle):
        advice = "; --control q or --control curtail keeps it" * (scenario.mode == "pq")
        yield RunWarning(
            Code.WASTEFUL,
            f"more power is curtailed than saved: {show(unused)} of generation is given up to "
            f"save {show(max(idle - lost, 0))} of loss{excuse or advice}",
        )


def about_the_ring(run_state: RunState) -> Iterator[RunWarning]:
    scenario, health, now_s = run_state.scenario, run_state.health, run_state.time_s
    long_s = LONG_WAIT_S * scenario.rules.timing.scale + (scenario.pace_s or 0.0)
    unsettled_s = now_s - max(health.settled_s, run_state.changed_s)
    if not run_state.settled and unsettled_s > long_s:
        agents = run_state.fault_state.running.bit_count()
        largest = max((ring.members.bit_count() for ring in run_state.live), default=0)
        yield RunWarning(
            Code.NO_RING,
            f"no ring could be kept: for the last {unsettled_s:.0f} s, no lap went round all the "
            f"agents that can reach each other; the largest ring now has {largest} of {agents}",
        )
    if alarms := health.false_alarms:
        yield RunWarning(
            Code.FALSE_ALARMS,
            f"no ring could be kept for the whole run: {alarms} time{'s' * (alarms > 1)}, an agent "
            "gave up a neighbour that was running and connected; the link or the host is too poor",
        )
    wait_s, node = health.longest_wait(now_s)
    if node is not None and wait_s > long_s:
        text = f"control starved: {scenario.grid.ids[node]} waited {wait_s:.0f} s for a turn"
        yield RunWarning(Code.STARVED, text)
