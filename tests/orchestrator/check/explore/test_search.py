import contextlib
from collections import Counter

import pytest

from orchestrator.check.explore import search
from orchestrator.check.explore.mishaps import Mishap
from orchestrator.check.explore.search import Case, explore
from orchestrator.check.explore.transcript import Player, commands_for
from orchestrator.errors import InputError
from tests.orchestrator.check import sabotages

# A small case that shows each sabotage. The rest show on `USUAL`.
USUAL = Case("pcc-a-b*", "elc", laps=1)
CASES = {
    sabotages.an_agent_that_ignores_its_rating: Case("pcc-a-b+", "elc"),
    sabotages.an_inverter_that_ignores_it_too: Case("pcc-a-b+", "elc"),
    sabotages.an_inverter_that_reverts_late: Case("pcc-a*", "elc", laps=1),
    sabotages.heartbeats_on_a_shared_line: Case("pcc-a-b*", "elc", "g3-shared"),
    sabotages.unfair_token: Case("pcc-a-b* a-c*", "elc"),
    sabotages.questions_delivered_twice: Case("pcc-a*-b*", "dorpf"),
    sabotages.old_setpoints_replayed: Case("pcc-a-b*", "cbsc"),
    sabotages.clusters_never_rebuilt: Case("pcc-a*-b*", "cbsc-ec"),
    sabotages.a_law_that_hunts_after_a_change: Case("pcc-a*-b", "cbsc", "g3"),
}
OUT_OF_REACH = ("progress", "limits")  # they take many restarts in a row, or a street


@contextlib.contextmanager
def sabotaged(sabotage):
    with pytest.MonkeyPatch.context() as patch:
        sabotage(patch)
        patch.setattr("orchestrator.check.quiet.MOST_QUIET_TURNS", 60)
        yield


@pytest.mark.parametrize(
    "sabotage",
    [sabotage for sabotage, rule in sabotages.SABOTAGES if rule not in OUT_OF_REACH],
    ids=lambda sabotage: sabotage.__name__,
)
def test_a_broken_protocol_is_found_and_its_transcript_plays_again(sabotage):
    case = CASES.get(sabotage, USUAL)
    with sabotaged(sabotage):
        (found,) = explore([case])
    commands = commands_for(case.grid, case.algorithm, case.link, found.failure.schedule)
    with sabotaged(sabotage):
        list((broken := Player()).play(commands))
    list((sound := Player()).play(commands))
    assert (broken.violations, sound.violations) == (found.failure.violations, [])


def test_every_choice_for_every_input_is_tried_once(monkeypatch):
    tried, try_schedule = [], search._try_schedule

    def note(*arguments):
        tried.append(outcome := try_schedule(*arguments))
        return outcome

    monkeypatch.setattr(search, "_try_schedule", note)
    monkeypatch.setattr("orchestrator.check.explore.mishaps.OF_FRAME", (Mishap.LOSE, Mishap.KILL))
    monkeypatch.setattr("orchestrator.check.explore.mishaps.OF_OTHERS", ())
    (found,) = explore([Case("pcc-a*", "elc", faults=2, laps=1, depth=1)])
    schedules = [tuple(outcome.schedule.items()) for outcome in tried]
    wanted = [(*each.schedule.items(), choice) for each in tried for choice in each.next_choices]
    assert (found.failure, schedules) == (None, [(), *wanted])
    assert len(set(schedules)) == len(schedules)
    assert found.runs == list(Counter(map(len, schedules)).values()) and len(found.runs) == 3
    assert {mishap for *_, (_, mishap) in wanted} == {Mishap.LOSE, Mishap.KILL, Mishap.REVIVE}


def test_a_crash_of_the_protocol_is_a_finding(monkeypatch):
    monkeypatch.setattr("agent.protocol.formation.Formation.lose", lambda *arguments: 1 / 0)
    (found,) = explore([USUAL])
    (violation,) = found.failure.violations
    assert violation.rule == "crash" and "ZeroDivisionError" in violation.text


def test_a_search_that_is_too_large_is_refused(monkeypatch):
    with pytest.raises(InputError, match="at most 8 agents"):
        list(explore([USUAL, Case("pcc-a-b-c-d-e-f-g-h*")]))
    monkeypatch.setattr(search, "MOST_RUNS", 10)
    with pytest.raises(InputError, match="over 10 runs; lower --faults"):
        list(explore([USUAL]))
