from dataclasses import replace
from random import Random

import pytest

from agent.devices.reports import Running
from agent.model.events import Formed, Took
from agent.net.uplink import Batch, clock_id
from orchestrator.check.checker import Checker
from orchestrator.engines.live.clocks import Clocks
from orchestrator.engines.sim.simulator import simulate
from orchestrator.faults.model import Fault
from orchestrator.runs.causal import from_their_start, in_causal_order
from orchestrator.runs.directory import read_records
from orchestrator.runs.records import Record
from orchestrator.scenario.model import Scenario
from powerflow.formats.files import read_grid
from tests.testbeds import CASES


def batch(time_s, sent_s, clock=1):
    return Batch(1, 0, time_s, (), clock, sent_s)


def test_our_own_clock_is_left_exact():
    assert Clocks().localise(99.0, batch(1.5, 2.0, clock_id())).time_s == 1.5


def test_a_backlog_is_dated_by_when_it_happened():
    assert Clocks().localise(50.0, batch(9e5 - 30, 9e5)).time_s == pytest.approx(20)


@pytest.mark.parametrize("drift", [-1e-4, 1e-4])
def test_an_unrelated_clock_is_followed_and_keeps_its_order(drift):
    random, clocks, times = Random(1), Clocks(), []
    for step in range(6000):
        true_s = step / 20
        theirs_s = 7e5 + true_s * (1 + drift)
        delay_s = 0.3 if step == 0 else 0.001 + random.expovariate(100)
        times.append(clocks.localise(true_s + delay_s, batch(theirs_s, theirs_s)).time_s)
        assert step < 100 or times[-1] == pytest.approx(true_s, abs=0.005)
    assert times == sorted(set(times))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    scenario = Scenario(read_grid(CASES / "paper-example.toml"), "dorpf", rounds=12)
    simulate(scenario, folder)
    return replace(scenario, hosts=True), list(read_records(folder, scenario))


def skewed(records):
    offsets_s = {node: Random(str(node)).uniform(0, 0.05) for node in {r.node for r in records}}
    moved = [r._replace(time_s=r.time_s + offsets_s[r.node]) for r in records]
    return sorted(moved, key=lambda record: record.time_s)


def broken_rules(scenario, records):
    checker = Checker(scenario, virtual=False)
    for record in records:
        checker.add(record)
    return {violation.rule for violation in checker.judge().violations}


def test_the_error_of_clocks_raises_no_false_alarm(run):
    scenario, records = run
    assert broken_rules(scenario, skewed(records))
    assert not broken_rules(scenario, from_their_start(in_causal_order(skewed(records))))


def test_a_second_token_is_still_caught(run):
    scenario, records = run
    took = [record for record in records if isinstance(record.event, Took)][40]
    doubled = skewed([*records, took._replace(node=(took.node + 3) % 10)])
    assert "one-token" in broken_rules(scenario, from_their_start(in_causal_order(doubled)))


def test_a_ring_that_is_older_than_the_observer_is_judged_from_its_next_lap(run):
    scenario, records = run
    formed = [record.event for record in records if isinstance(record.event, Formed)][-1]
    late = records[len(records) // 2 :]
    late.insert(20, Record(late[20].time_s, 0, Running(formed)))
    judged = list(from_their_start(late))
    assert next(record.event for record in judged if isinstance(record.event, Took)).turn == 1
    assert not broken_rules(scenario, judged)
    del late[max(i for i, record in enumerate(late[:-60]) if isinstance(record.event, Took))]
    assert broken_rules(scenario, from_their_start(late))


def test_so_is_one_that_went_on_from_the_turns_of_another(tmp_path):
    grid, kill = read_grid(CASES / "paper-example.toml"), Fault("kill", "n4", at_s=1.0)
    scenario = Scenario(grid, "dorpf", faults=(kill,), duration_s=8.0, pace_s=0.5)
    simulate(scenario, tmp_path)
    records = list(read_records(tmp_path, scenario))
    at, formed = [(i, r.event) for i, r in enumerate(records) if isinstance(r.event, Formed)][-1]
    assert formed.turn > 0
    late = [Record(records[at].time_s, 0, Running(formed)), *records[at + 30 :]]
    judged = list(from_their_start(late))
    assert any(isinstance(record.event, Took) for record in judged)
    assert not broken_rules(replace(scenario, hosts=True), judged)
