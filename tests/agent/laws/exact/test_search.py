"""The order of the sweeps, with the ring's replies made up."""

from types import SimpleNamespace

import pytest
from pytest import approx

from agent.laws.exact.limit import Progress
from agent.laws.exact.messages import (
    Advance,
    Appraise,
    Appraised,
    Commit,
    Ease,
    Guess,
    Probe,
    Survey,
    Surveyed,
    Swept,
    Worst,
)
from agent.laws.exact.search import Search

TOP, WORST = (0.0,) * 3, Worst(0.1, 2, 1.2)
EASE_AIMS = [4e-3, 1e-3, 2.5e-4, 6.25e-5, 1.5625e-5, 4e-6, 4e-6]


def take(left):
    return left.pop(0) if len(left) > 1 else left[0]


class Leader:
    def __init__(self, control="curtail", sweep_s=0.0):
        rules = SimpleNamespace(timing=SimpleNamespace(search_s=36.0))
        self.site = SimpleNamespace(control=control, held_s=0.0, rules=rules)
        self.search, self._sweep_s = Search(self.site, self._sweep, 3), sweep_s
        self.progress, self.costs = Progress(), (3.0, 2.0, 1.0, 4.0)
        self.worsts = [WORST]  # one for each sweep, and the last stays

    def lap(self, *unsettled):
        """Each sweep leaves so many terms unsettled, and the last number stays."""
        self.asked, self._unsettled, self.site.held_s = [], list(unsettled), 0.0
        with pytest.raises(StopIteration) as end:
            self.search.go_on().send(None)
        self.over = end.value.value
        return " ".join(type(question).__name__ for question in self.asked)

    async def _sweep(self, question, kind):
        self.asked.append(question)
        self.site.held_s += self._sweep_s
        if kind is Swept:
            return Swept((), take(self._unsettled), take(self.worsts), ())
        replies = {Survey: Surveyed((), (), 0j, None), Probe: self.progress, Commit: question}
        reply = Appraised(self.costs) if type(question) is Appraise else replies[type(question)]
        assert isinstance(reply, kind)
        return reply


def test_guesses_go_on_until_one_is_right():
    leader = Leader()
    assert (leader.search.worst, leader.lap(15, 3, 4, 0)) == (None, "Survey" + " Guess" * 4)
    assert leader.asked[:2] == [Survey(False, None, False), Guess(TOP)]
    assert (leader.over, leader.search.worst, leader.search.follow()) == (True, WORST, None)


@pytest.mark.parametrize("wrong", [[16], [9, 9, 10], [3, 5], [1] * 7])
def test_guesses_that_get_worse_or_go_on_too_long_give_way_to_easing(wrong):
    leader = Leader()
    assert leader.lap(*wrong, 0) == "Survey" + " Guess" * len(wrong) + " Ease" * 7
    conditions, aims = zip(*leader.asked[-7:], strict=True)
    assert (conditions, aims) == ((None, *[TOP] * 6), approx(EASE_AIMS))
    assert leader.over


def eased():
    leader = Leader()
    leader.lap(16, 0)
    leader.search = leader.search.follow()
    return leader


def test_after_easing_the_next_lap_tracks_from_where_that_ended():
    leader = eased()
    assert (leader.lap(15, 0), leader.search.worst) == ("Survey Ease Ease", WORST)
    assert leader.asked == [Survey(True, 4e-6, True), *[Ease(TOP, 4e-6)] * 2]
    assert leader.over and leader.search.follow() is not None


@pytest.mark.parametrize("unsettled", [[16], [1] * 8])
def test_tracking_that_does_not_settle_eases_afresh(unsettled):
    leader = eased()
    leader.lap(*unsettled, 0)
    assert [question.aim for question in leader.asked[1 + len(unsettled) :]] == approx(EASE_AIMS)


@pytest.mark.parametrize(
    ("control", "before"), [("q", " Guess" * 7), ("curtail", " Guess" + " Ease" * 24)]
)
def test_the_barrier_is_the_last_resort_and_ends_when_its_first_errors_are_gone(control, before):
    leader = Leader(control)
    leader.worsts = [None]
    assert leader.lap(16) == f"Survey{before} Advance Probe Advance"
    assert leader.asked[-3:] == [Advance(None, 1e-4), Probe(TOP), Advance(1.0, 0.0)]
    assert (leader.over, leader.search.follow()) == (True, None)


@pytest.mark.parametrize(
    ("longest", "loss", "step", "aim_share", "steps"),
    [
        (2, 2e6, 1, 0.05, 1),
        (2, 1e6, 1, 0.05, 30),
        (0.5, 1e7, 0.495, 0.505**2, 21),
        (0.1, 1e7, 0.099, 0.5, 30),
    ],
)
def test_a_barrier_step_aims_lower_the_farther_it_can_go(longest, loss, step, aim_share, steps):
    leader = Leader("q")
    leader.progress = Progress(longest, 4, 3.0, -2.0, 0.5, loss)
    assert leader.lap(1).count("Probe") == steps
    last = [question for question in leader.asked if type(question) is Advance][-1]
    assert last == approx((step, aim_share * (3 - 2 * step + step**2 / 2) / 4))


@pytest.mark.parametrize(("control", "aim"), [("q", 1.0), ("curtail", 2.0)])
def test_a_barrier_starts_high_if_guesses_or_the_end_of_easing_left_the_band(control, aim):
    leader = Leader(control)
    leader.worsts = [WORST, WORST._replace(excess=0.002)]
    leader.lap(16)
    assert leader.asked[-3] == (None, approx(aim))


def test_a_barrier_that_runs_out_of_steps_applies_only_what_is_safe():
    leader = Leader("q")
    leader.progress = Progress(0.1, 1, 1.0)
    assert leader.lap(1).endswith("Probe Advance Appraise Commit") and leader.over
    assert leader.asked[-1] == Commit(0.5)


def test_on_a_slow_line_it_pauses_applies_what_is_safe_and_resumes():
    leader = Leader("q", sweep_s=8)
    leader.progress, leader.worsts = Progress(0.1, 1, 1.0), [None]
    assert (leader.lap(1), leader.over) == ("Survey Guess Guess Guess Appraise Commit", False)
    assert leader.asked[-2:] == [Appraise(TOP), Commit(0.5)]
    leader.costs = (1.0, 1.0, 2.0, 3.0)
    assert (leader.lap(1), leader.asked[0]) == (
        "Survey Guess Guess Guess Appraise",
        (True, None, False, ()),
    )
    assert leader.lap(1) == "Survey Guess Advance Appraise"
    assert (leader.lap(1), leader.asked[0]) == (
        "Survey Probe Advance Appraise",
        (True, 1e-4, False, ()),
    )


def test_easing_resumes_as_easing():
    leader = Leader(sweep_s=9)
    assert leader.lap(16) == "Survey Guess Ease Ease Appraise Commit"
    assert (leader.lap(1), leader.asked[0]) == (
        "Survey Ease Ease Ease Appraise Commit",
        (True, 1e-3, True, ()),
    )
