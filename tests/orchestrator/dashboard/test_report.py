import json
import re
import shutil

import pytest

from orchestrator.dashboard.replay import Sample, replay
from orchestrator.dashboard.report import write_report
from orchestrator.engines.direct.replay import run_direct
from orchestrator.engines.sim.simulator import simulate
from orchestrator.errors import InputError
from orchestrator.faults.kinds import CutLine
from orchestrator.faults.model import Fault
from orchestrator.physics.events import Solved
from orchestrator.runs.directory import read_records, read_run
from orchestrator.runs.records import Record
from orchestrator.scenario.model import Scenario
from powerflow.model.profile import Profile
from tests.testbeds import gridring_json


@pytest.fixture(scope="module")
def finished(grid, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    faults = (Fault("kill", "n9", at_s=1.0), Fault("load", "n8", load_va=30_000, at_s=3.0))
    return folder, simulate(Scenario(grid, faults=faults), folder)


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "run")


def held_by(path):
    """The report's run, and its last state."""
    document = json.loads(re.search(r'id="run">(.*?)</script>', path.read_text())[1])
    last = {"nodes": {}}
    for change in document["changes"]:
        last = {**last, **change, "nodes": last["nodes"] | change.get("nodes", {})}
    return document, last


def report(run):
    write_report(run, run / "report.html")
    return held_by(run / "report.html")


def test_the_command_writes_the_run_s_result_and_verdict(run, finished):
    path, result = run / "report.html", finished[1]
    assert gridring_json("report", run) == {"report": str(path), "passed": True, "violations": 0}
    document, last = held_by(path)
    assert (last["loss_w"], last["ended"]) == (pytest.approx(result.loss_w), "converged")
    assert last["nodes"]["status"][-1] == "dead"
    assert document["history"]["references"]["optimal_w"][-1] == result.optimal_loss_w
    assert document["verdict"]["passed"]


def test_it_refers_to_nothing_outside_itself(run):
    report(run)
    targets = re.findall(r'(?:href|src)="([^"]*)"', (run / "report.html").read_text())
    assert targets and all(target.startswith("data:") for target in targets)


@pytest.mark.parametrize("kept", [0.0, 0.001, 0.5])
def test_it_opens_a_run_that_was_killed_in_the_middle_of_a_write(run, kept):
    log = (run / "events.jsonl").read_bytes()
    (run / "events.jsonl").write_bytes(log[: int(kept * len(log))].rstrip(b"}\n"))
    (run / "result.json").unlink()
    document, last = report(run)
    assert last["ended"] is None
    assert document["verdict"]["records"] == (run / "events.jsonl").read_bytes().count(b"\n")


@pytest.mark.parametrize(
    ("damage", "cause"),
    [((r'"took"', '"to'), r"line \d+: damaged"), ((r'"loss_w":[^,]*', '"loss_w":NaN'), "damaged")],
)
def test_damage_in_the_middle_is_refused_and_nothing_is_written(run, damage, cause):
    log = run / "events.jsonl"
    log.write_text(re.sub(*damage, log.read_text(), count=1))
    with pytest.raises(InputError, match=rf"events\.jsonl: .*{cause}"):
        report(run)
    assert not list(run.glob("*report*"))


def test_it_replaces_an_earlier_report_but_no_other_file(run):
    assert report(run) == report(run)
    log = (run / "steps.csv").read_bytes()
    with pytest.raises(InputError, match="is not a report; use --force"):
        write_report(run, run / "steps.csv")
    assert (run / "steps.csv").read_bytes() == log
    write_report(run, run / "steps.csv", force=True)
    assert held_by(run / "steps.csv") == report(run)


def test_a_long_run_has_bounded_states_and_keeps_its_one_fault(grid):
    records = [Record(n / 10, None, Solved(float(n), 0j, 1.0, 1.0)) for n in range(10_000)]
    records.insert(7778, Record(777.75, None, CutLine("n3", "n4")))
    times_s = [state["time_s"] for state in replay(Scenario(grid), records).states]
    assert 300 <= len(times_s) <= 602
    assert (times_s[0], times_s[-1], 777.75 in times_s) == (0.0, 999.9, True)


def test_the_worst_state_and_its_references_survive_any_sampling(grid, tmp_path, monkeypatch):
    monkeypatch.setattr("orchestrator.dashboard.replay.MOST_STATES", 6)
    monkeypatch.setattr("orchestrator.dashboard.replay.MOST_OPTIMA", 2)
    loads = [4 if row == 13 else 1 for row in range(24)]
    profile = Profile(tuple(range(0, 86_400, 3600)), {"load": tuple(loads)})
    result = run_direct(Scenario(grid, algorithm="none", profile=profile), out=tmp_path)
    scenario = read_run(tmp_path).scenario
    states, history, worst_s = replay(scenario, read_records(tmp_path, scenario))
    (worst,) = (state for state in states if state["time_s"] == worst_s)
    assert len(states) < 10
    assert worst["profile_s"] == result.energy["worst_time_s"] == 13 * 3600
    lowest_pu = pytest.approx(result.energy["min_voltage_pu"], abs=1e-5)
    assert min(worst["nodes"]["voltage_pu"]) == lowest_pu
    assert min(history["references"]["uncontrolled_min_pu"]) == lowest_pu


def test_a_long_direct_run_is_not_warned_of_a_ring_that_it_never_had(grid, tmp_path):
    profile = Profile(tuple(range(0, 86_400, 1800)), {"load": (1,) * 48})
    result = run_direct(Scenario(grid, algorithm="elc", profile=profile), out=tmp_path)
    _, last = report(tmp_path)
    assert last["time_s"] > 60
    assert (last["warnings"], last["rings"]) == (list(result.warnings), [])


def test_a_sample_is_evenly_spread():
    sample = Sample(10)
    for number in range(100):
        sample.offer(lambda number=number: number)
    assert sample.kept == list(range(0, 100, 16))
