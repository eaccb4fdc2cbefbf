"""The order of the sweeps, with the ring's replies made up."""

from graphlib import TopologicalSorter
from types import SimpleNamespace

import pytest
from pytest import approx

from agent.laws.exact.limit import RatioTest
from agent.laws.exact.messages import (
    ActiveSet,
    Advance,
    Clipped,
    Commit,
    Costs,
    Direction,
    LineSearch,
    Survey,
    Surveyed,
    Swept,
    Worst,
)
from agent.laws.exact.search import HAND_OVERS, Search, Stage

TOP, WORST = (0.0,) * 3, Worst(0.1, 2, 1.2)
CLIPPED_MUS = [4e-3, 1e-3, 2.5e-4, 6.25e-5, 1.5625e-5, 4e-6, 4e-6]


def take(left):
    return left.pop(0) if len(left) > 1 else left[0]


class Leader:
    def __init__(self, control="curtail", sweep_s=0.0):
        rules = SimpleNamespace(timing=SimpleNamespace(search_s=36.0))
        self.site = SimpleNamespace(control=control, held_s=0.0, rules=rules)
        self.search, self._sweep_s = Search(self.site, self._sweep, 3), sweep_s
        self.ratio_test, self.costs = RatioTest(), (3.0, 2.0, 1.0, 4.0)
        self.worsts = [WORST]  # one for each sweep, and the last stays

    def lap(self, *unfinished):
        """Each sweep leaves so many terms unfinished, and the last number stays."""
        self.asked, self._unfinished, self.site.held_s = [], list(unfinished), 0.0
        with pytest.raises(StopIteration) as end:
            self.search.go_on().send(None)
        self.over = end.value.value
        return " ".join(type(question).__name__ for question in self.asked)

    async def _sweep(self, question, kind):
        self.asked.append(question)
        self.site.held_s += self._sweep_s
        if kind is Swept:
            return Swept((), take(self._unfinished), take(self.worsts), ())
        replies = {Survey: Surveyed((), (), 0j, None), Direction: self.ratio_test, Commit: question}
        reply = Costs(self.costs) if type(question) is LineSearch else replies[type(question)]
        assert isinstance(reply, kind)
        return reply


def test_the_active_set_is_updated_until_it_is_right():
    leader = Leader()
    assert (leader.search.worst, leader.lap(15, 3, 4, 0)) == (None, "Survey" + " ActiveSet" * 4)
    assert leader.asked[:2] == [Survey(False, None, False), ActiveSet(TOP)]
    assert (leader.over, leader.search.worst, leader.search.follow()) == (True, WORST, None)


@pytest.mark.parametrize("wrong", [[16], [9, 9, 10], [3, 5], [1] * 7])
def test_an_active_set_that_gets_worse_or_takes_too_long_gives_way_to_clipped_steps(wrong):
    leader = Leader()
    assert leader.lap(*wrong, 0) == "Survey" + " ActiveSet" * len(wrong) + " Clipped" * 7
    conditions, mus = zip(*leader.asked[-7:], strict=True)
    assert (conditions, mus) == ((None, *[TOP] * 6), approx(CLIPPED_MUS))
    assert leader.over


def warm():
    leader = Leader()
    leader.lap(16, 0)
    leader.search = leader.search.follow()
    return leader


def test_after_clipped_steps_the_next_lap_tracks_from_where_they_ended():
    leader = warm()
    assert (leader.lap(15, 0), leader.search.worst) == ("Survey Clipped Clipped", WORST)
    assert leader.asked == [Survey(True, 4e-6, True), *[Clipped(TOP, 4e-6)] * 2]
    assert leader.over and leader.search.follow() is not None


@pytest.mark.parametrize("unfinished", [[16], [1] * 8])
def test_tracking_that_does_not_converge_starts_the_clipped_steps_afresh(unfinished):
    leader = warm()
    leader.lap(*unfinished, 0)
    assert [question.mu for question in leader.asked[1 + len(unfinished) :]] == approx(CLIPPED_MUS)


@pytest.mark.parametrize(
    ("control", "before"), [("q", " ActiveSet" * 7), ("curtail", " ActiveSet" + " Clipped" * 24)]
)
def test_the_interior_point_is_the_last_resort_and_ends_with_its_residuals(control, before):
    leader = Leader(control)
    leader.worsts = [None]
    assert leader.lap(16) == f"Survey{before} Advance Direction Advance"
    assert leader.asked[-3:] == [Advance(None, 1e-4), Direction(TOP), Advance(1.0, 0.0)]
    assert (leader.over, leader.search.follow()) == (True, None)


@pytest.mark.parametrize(
    ("longest", "loss", "step", "mu_share", "steps"),
    [
        (2, 2e6, 1, 0.05, 1),
        (2, 1e6, 1, 0.05, 30),
        (0.5, 1e7, 0.495, 0.505**2, 21),
        (0.1, 1e7, 0.099, 0.5, 30),
    ],
)
def test_mu_falls_more_the_longer_the_step_is(longest, loss, step, mu_share, steps):
    leader = Leader("q")
    leader.ratio_test = RatioTest(longest, 4, 3.0, -2.0, 0.5, loss)
    assert leader.lap(1).count("Direction") == steps
    last = [question for question in leader.asked if type(question) is Advance][-1]
    assert last == approx((step, mu_share * (3 - 2 * step + step**2 / 2) / 4))


@pytest.mark.parametrize(("control", "mu"), [("q", 1.0), ("curtail", 2.0)])
def test_an_interior_point_starts_high_if_the_search_before_it_left_the_band(control, mu):
    leader = Leader(control)
    leader.worsts = [WORST, WORST._replace(excess=0.002)]
    leader.lap(16)
    assert leader.asked[-3] == (None, approx(mu))


def test_an_interior_point_that_runs_out_of_steps_applies_only_what_is_safe():
    leader = Leader("q")
    leader.ratio_test = RatioTest(0.1, 1, 1.0)
    assert leader.lap(1).endswith("Direction Advance LineSearch Commit") and leader.over
    assert leader.asked[-1] == Commit(0.5)


def test_on_a_slow_line_it_pauses_applies_what_is_safe_and_resumes():
    leader = Leader("q", sweep_s=8)
    leader.ratio_test, leader.worsts = RatioTest(0.1, 1, 1.0), [None]
    assert (leader.lap(1), leader.over) == (
        "Survey ActiveSet ActiveSet ActiveSet LineSearch Commit",
        False,
    )
    assert leader.asked[-2:] == [LineSearch(TOP), Commit(0.5)]
    leader.costs = (1.0, 1.0, 2.0, 3.0)
    assert (leader.lap(1), leader.asked[0]) == (
        "Survey ActiveSet ActiveSet ActiveSet LineSearch",
        (True, None, False, ()),
    )
    assert leader.lap(1) == "Survey ActiveSet Advance LineSearch"
    assert (leader.lap(1), leader.asked[0]) == (
        "Survey Direction Advance LineSearch",
        (True, 1e-4, False, ()),
    )


def test_clipped_steps_resume_as_clipped_steps():
    leader = Leader(sweep_s=9)
    assert leader.lap(16) == "Survey ActiveSet Clipped Clipped LineSearch Commit"
    assert (leader.lap(1), leader.asked[0]) == (
        "Survey Clipped Clipped Clipped LineSearch Commit",
        (True, 1e-3, True, ()),
    )


@pytest.mark.parametrize(("sweeps", "follows"), [(23, True), (24, False)])
def test_clipped_steps_that_converge_only_in_their_last_sweep_give_no_warm_start(sweeps, follows):
    leader = Leader()
    assert leader.lap(16, *[1] * (sweeps - 1), 0) == "Survey ActiveSet" + " Clipped" * sweeps
    assert (leader.over, leader.search.follow() is not None) == (True, follows)


def test_the_hand_overs_have_no_cycle_and_only_the_two_ends_have_none():
    order = TopologicalSorter()
    for (stage, _), after in HAND_OVERS.items():
        order.add(after, stage)
    assert set(order.static_order()) == set(Stage)
    assert set(Stage) - {stage for stage, _ in HAND_OVERS} == {Stage.DONE, Stage.WARM}
