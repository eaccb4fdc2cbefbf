from dataclasses import replace
from itertools import product

import pytest

import gridring
from agent.laws.exact.law import Exact
from orchestrator.scenario.grid_changes import GridChanges
from orchestrator.scenario.model import Scenario
from orchestrator.studies.compare import compare, figures
from orchestrator.studies.compare.best_tap import TAPS, Score, best_of, next_taps, score
from powerflow.model.profile import Profile
from powerflow.model.taps import with_tap
from powerflow.synthetic.smallworld import GridSpec, generate_grid
from tests.orchestrator.studies.compare.streets import DAY, LONG, SMALL_TRANSFORMER

SCENARIOS = {
    "long": Scenario(LONG, profile=DAY),
    "overloaded": Scenario(SMALL_TRANSFORMER, profile=DAY),
    "narrow band": Scenario(LONG, profile=DAY, band_pu="228V:244V"),
    "one moment": Scenario(SMALL_TRANSFORMER),
    # Under IEEE 1547's curves, the loss dips at tap 1 and again, further, at -2.
    "balanced": Scenario(
        GridChanges(rating_va=9000, available_w=8000).apply(generate_grid(4, GridSpec(nodes=20))),
        control="curtail",
        profile=Profile(
            tuple(3600 * hour for hour in (0, 6, 9, 12, 15, 18, 21)),
            {"solar": (0, 0.1, 0.6, 1, 0.6, 0.1, 0), "load": (0.4, 0.8, 0.7, 0.6, 0.7, 1.2, 0.9)},
        ),
    ),
}


@pytest.mark.parametrize(
    ("name", "law"), [*product(SCENARIOS, ["none", "as4777", "volt-watt"]), ("long", "exact")]
)
def test_the_search_finds_what_trying_every_tap_finds(name, law):
    scenario, rows = SCENARIOS[name], {}
    for tap in TAPS:
        (entry,) = compare(replace(scenario, grid=with_tap(scenario.grid, tap)), True, [law])
        rows[tap] = figures(entry.trial)
    (found,) = compare(scenario, True, [law], best_tap=True)
    assert found.tap == best_of({tap: score(scenario, row) for tap, row in rows.items()})
    assert figures(found.trial) == rows[found.tap]
    assert rows[found.tap]["holds_limits"] == any(row["holds_limits"] for row in rows.values())
    if name == "long":
        assert found.tap in found.taps_tried and len(found.taps_tried) <= 5


def test_it_crosses_taps_that_break_a_limit_to_reach_a_better_one():
    scores = {tap: Score(0.1, 10 + tap) for tap in TAPS} | {1: Score(0, 11), -3: Score(0, 7)}
    tried = {}
    while taps := next_taps(Exact, tried, {}):
        tried |= {tap: scores[tap] for tap in taps}
    assert best_of(tried) == -3 and 4 not in tried


def test_holding_the_limits_comes_before_curtailing_least():
    scenario = SCENARIOS["overloaded"]
    at_zero = gridring.compare(scenario, ["none", "volt-watt"])
    best = gridring.compare(scenario, ["none", "volt-watt"], best_tap=True)
    assert not at_zero.holds_limits.any() and best.holds_limits.tolist() == [False, True]
    assert best.tap["volt-watt"] > 0
    assert best.unused_kwh["volt-watt"] > at_zero.unused_kwh["volt-watt"]


def test_the_result_does_not_depend_on_the_workers():
    alone, shared = (
        gridring.compare(SCENARIOS["long"], ["as4777", "none"], best_tap=True, workers=workers)
        for workers in (1, 2)
    )
    assert shared.equals(alone) and list(shared.index) == ["as4777", "none"]
