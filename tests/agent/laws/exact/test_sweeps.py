"""Each kind of sweep through a whole ring, against what the power flow says of its numbers."""

from dataclasses import replace

import pytest
from pytest import approx

from agent.laws.exact.limit import RatioTest
from agent.laws.exact.messages import (
    SHARES,
    ActiveSet,
    Advance,
    Commit,
    Costs,
    Direction,
    LineSearch,
    Survey,
    Surveyed,
    Swept,
)
from agent.laws.exact.patch import base_va
from orchestrator.engines.direct import run_frameless
from orchestrator.scenario.model import Scenario
from powerflow.solver.power_flow import solve
from tests.agent.laws.test_mixed_feeders import KINDS
from tests.grids import changed, mixed

NO_IRON_LOSS = changed(mixed(1, "power", 5), "n0", g_siemens=0, b_siemens=0)
GRIDS = {"balanced": NO_IRON_LOSS, "unbalanced": KINDS}
REPLIES = {Survey: Surveyed, Direction: RatioTest, LineSearch: Costs, Commit: Commit}


@pytest.fixture
def lead(monkeypatch):
    """The leader asks `questions(top)`. Returns the run, its base power and the replies."""

    def lead(grid, questions, **options):
        replies, bases = [], []

        class Search:
            worst = None

            def __init__(self, site, sweep, size):
                self._sweep, self._top = sweep, (0.0,) * size
                bases.append(base_va(site))

            async def go_on(self):
                for question in questions(self._top):
                    replies.append(await self._sweep(question, REPLIES.get(type(question), Swept)))

        monkeypatch.setattr("agent.laws.exact.law.Search", Search)
        scenario = Scenario(grid, rounds=1, **({"band_pu": None} | options))
        return run_frameless(scenario), bases[0], replies

    return lead


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_a_survey_adds_up_to_what_the_pcc_supplies(lead, grid):
    *_, (*_, surveyed) = lead(grid, lambda top: [Survey()] * 3)
    assert sum(surveyed.drawn_va) == approx(solve(grid).pcc_va, rel=2e-3)
    idle_va = sum(generator.idle_va for generator in grid.generators.values())
    demand_va = sum(node.load_va for node in grid.nodes) - idle_va
    assert (surveyed.demand_va, surveyed.subtree_va) == (0, approx(demand_va, rel=0.1))


@pytest.mark.parametrize("control", ["q", "curtail"])
@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_a_line_search_foretells_the_cost_of_each_share_that_is_then_committed(lead, grid, control):
    ends = []
    for at, share in enumerate(SHARES):
        run, base, (*_, swept, found, commit) = lead(
            grid,
            lambda top, share=share: [
                Survey(),
                *[ActiveSet(top)] * 4,
                LineSearch(top),
                Commit(share),
            ],
            control=control,
            max_unbalance=None if grid.balanced else 0.5,
        )
        ends.append(sum(run.setpoints.values()))
        cost_w = run.loss_w + run.unused_w * (control == "curtail")
        assert (commit, base * found.costs[at]) == (Commit(share), approx(cost_w, rel=0.04))
    assert ends == approx([ends[0] + share * (ends[-1] - ends[0]) for share in SHARES])
    assert base * sum(swept.shift) == approx(ends[0] - ends[-1], rel=1e-6)


@pytest.mark.parametrize(
    ("ending", "share"),
    [(LineSearch, 0), (lambda top: Commit(-1.0), 0), (lambda top: Commit(7.0), 1)],
)
def test_nobody_moves_after_a_line_search_alone_or_beyond_the_plan(lead, ending, share):
    grid = GRIDS["balanced"]
    run, *_ = lead(grid, lambda top: [Survey(), ActiveSet(top), ending(top)])
    whole, *_ = lead(grid, lambda top: [Survey(), ActiveSet(top)])
    assert run.loss_w == approx(whole.loss_w if share else run.initial_loss_w)


def test_a_line_search_counts_the_penalty_of_a_voltage_out_of_band(lead):
    grid, options = GRIDS["balanced"], {"control": "q", "band_pu": (1.03, 1.1)}
    run, base, (*_, swept, found, _) = lead(
        grid, lambda top: [Survey(), ActiveSet(top), LineSearch(top), Commit(0.5)], **options
    )
    short_pu = (1.03 - solve(grid, run.setpoints).voltage_pu[1:]).clip(0)
    assert found.costs[2] == approx(run.loss_w / base + 1e5 / 2 * sum(short_pu**2), rel=0.03)
    assert swept.worst.excess == approx(1.03 - swept.worst.voltage_pu, rel=0.03)


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_a_ratio_test_tells_the_loss_at_the_end_of_its_step(lead, grid):
    for name, generator in grid.generators.items():
        grid = changed(grid, name, generator=replace(generator, rating_va=None))
    run, base, (*_, ratio_test, _) = lead(
        grid,
        lambda top: [Survey(), Advance(None, 1e-4), Direction(top), Advance(1.0, 1e-9)],
        control="q",
        band_pu=(0.5, 1.5),
        max_unbalance=None if grid.balanced else 0.5,
    )
    assert base * ratio_test.loss == approx(run.loss_w, rel=0.08)  # at the voltages of the survey
