"""Finds the tap at which a law does best, in few runs of the whole profile.

A walk downhill would not do. A local law may overload a cable at middling taps and hold it at high
ones, where it curtails, so the taps that hold the limits need not be neighbours. Instead every tap
is run unless it is ruled out, in one of two ways:

- Its hardest rows alone break the limits by more than the best tap does in all. That needs rows
  that do not depend on each other, as the direct engine's do not.
- The best tap holds the limits, and one between the two costs more. Cost has a single dip: it
  rises with curtailment above it, and with loss below. But a local rule can have a second, where a
  low voltage makes it supply the loads' reactive power, so its cost must have risen by `BUMP`.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from agent.laws.site import Law
from orchestrator.runs.endings import Ending
from orchestrator.runs.limits import Limit, broken_limits
from orchestrator.runs.no_control import add_idle_rows
from orchestrator.runs.totals import Totals
from orchestrator.scenario.model import Scenario
from powerflow.errors import NotConverged
from powerflow.model.profile import Profile

TAPS = range(-4, 5)
DOUBT = 0.002  # of a breach: a law settles a little differently when it comes from another row
BUMP = 2.0  # at a power factor of 0.7 or more, reactive power causes at most half of the loss


class Score(NamedTuple):
    """The lesser is the better."""

    breach: float = math.inf  # 0 if the limits hold
    cost: float = math.inf  # what is curtailed and lost


def score(scenario: Scenario, row: Mapping[str, Any]) -> Score:
    """Breaches add up: each as a share of its limit, and volts of half the band."""
    if not row["complete"] and row["ended"] == Ending.PROFILE:
        return Score()
    low_pu, high_pu = scenario.band_pu or (0, 1)
    whole = {Limit.RATING: 1.0, Limit.UNBALANCE: scenario.max_unbalance or 1.0}
    breach = sum(
        excess / whole.get(limit, (high_pu - low_pu) / 2)
        for limit, excess in broken_limits(scenario, row).items()
    )
    breach = math.ceil(breach * 1000) / 1000  # so that cost decides between near equals
    if energy := row["energy"]:
        return Score(breach, energy["lost_kwh"] + energy["unused_kwh"])
    return Score(breach, row["loss_w"] + row["unused_w"])


def best_of(scores: Mapping[int, Score]) -> int:
    """Of equals, the one that moves the tap least."""
    return min(scores, key=lambda tap: (scores[tap], abs(tap), tap))


def next_taps(
    law: type[Law], whole: Mapping[int, Score], hardest: Mapping[int, Score]
) -> list[int]:
    """The taps to run now, if any, from the scores so far and those on the hardest rows."""
    left = {tap: hardest.get(tap, Score(0)) for tap in TAPS if tap not in whole}
    if not whole:
        return [best_of(left) if law.acts else 0]  # a report shows the feeder as it is
    best = best_of(whole)
    left = {tap: least for tap, least in left.items() if least.breach <= whole[best].breach + DOUBT}
    if whole[best].breach:
        return [best_of(left)] if left else []
    nearest, most = [], whole[best].cost * (BUMP if law.acts and not law.communicates else 1)
    for side in (range(best - 1, TAPS.start - 1, -1), range(best + 1, TAPS.stop)):
        for tap in side:
            if tap in left or (tap in whole and most < whole[tap].cost < math.inf):
                nearest += [tap] * (tap in left)
                break
    return nearest


def hardest_rows(scenario: Scenario) -> Profile | None:
    """Where, with no control, the voltage, the loading, the export and the import are worst."""
    grid, profile, band_pu = scenario.grid, scenario.profile, scenario.band_pu
    if profile is None:
        return None
    try:
        parts = [
            (idle.max_voltage_pu, -idle.pcc_w, idle.max_loading, idle.pcc_w, -idle.min_voltage_pu)
            for _, idle in add_idle_rows(Totals(grid, band_pu), grid, profile, band_pu, math.inf)
        ]
    except NotConverged:
        return None
    rows = list(dict.fromkeys(np.hstack(parts).argmax(axis=1).tolist()))
    rows *= 1 if len(rows) > 1 else 2  # a profile has at least two
    columns = {name: [values[row] for row in rows] for name, values in profile.columns.items()}
    return Profile(tuple(3600.0 * n for n in range(len(rows))), columns)
