import pytest

from agent.model.events import Notice, Started
from orchestrator.check.fuzz import try_scenario
from orchestrator.faults.kinds import Kill, Restart
from orchestrator.faults.model import Fault
from orchestrator.runs.records import Heard, Record, Silent
from orchestrator.runs.state import RunState
from orchestrator.scenario.model import Scenario
from powerflow.synthetic.sketch import sketch

GRID = sketch("pcc-a-b*")
OLD, NEW = Notice("halted", "old"), Notice("bundle", "new")


def standing(*events):
    run_state = RunState(Scenario(GRID))
    run_state.add(Record(0.0, 1, Notice("halted", "a neighbour's")))
    for time_s, event in enumerate([Started(1), *events]):
        run_state.add(Record(time_s, 2, event))
    return set(run_state.notices.values()) - {"a neighbour's"}, len(run_state.notices)


@pytest.mark.parametrize("end", [Kill("b"), Restart("b"), Silent(0.0)])
def test_a_dead_agents_notices_stand_until_it_starts_again(end):
    assert standing(OLD, end) == ({"old"}, 2)
    assert standing(OLD, end, Started(2)) == (set(), 1)


@pytest.mark.parametrize("notice", [NEW, OLD._replace(text="new")])
def test_a_notice_that_the_next_process_gives_before_it_starts_is_kept(notice):
    assert standing(OLD, Kill("b"), notice, Started(2)) == ({"new"}, 2)


def test_an_agent_that_was_only_silent_keeps_its_notices():
    assert standing(OLD, Silent(0.0), Heard()) == ({"old"}, 2)


@pytest.mark.parametrize("killed", [False, True])
def test_only_a_running_agents_notice_excuses_a_run_from_the_fresh_start(killed):
    faults = [Fault("load", "a", load_va=1000, at_s=0.5)] + [Fault("kill", "b", at_s=1)] * killed
    judgement = try_scenario(Scenario(GRID, "volt-var", faults=faults)).judgement
    assert (judgement.violations, "fresh-start" in judgement.judged) == ([], killed)
