import csv
from dataclasses import replace

import pytest

from orchestrator.check.checker import check_run
from orchestrator.engines.sim.simulator import simulate
from orchestrator.errors import InputError
from orchestrator.faults.kinds import BaseFault, Kill, SetLoad
from orchestrator.faults.model import Fault
from orchestrator.runs import directory
from orchestrator.runs.directory import read_records, read_run
from orchestrator.scenario.model import Scenario
from powerflow.model.profile import Profile
from powerflow.synthetic.sketch import sketch
from tests.runs import Recorded

FAULTS = (Fault("kill", "b/1", at_s=1), Fault("load", "=a", load_va=5j, at_s=1))
PLAIN, IDS = sketch("pcc-a*-b-c*"), ("pcc", "=a", "b/1", "c")
NODES = [replace(node, parent=IDS[at], id=IDS[at + 1]) for at, node in enumerate(PLAIN.nodes)]
SCENARIO = Scenario(replace(PLAIN, nodes=NODES), "cbsc-ec", "pq", faults=FAULTS, link="loss 10%")


@pytest.fixture
def folder(tmp_path):
    simulate(SCENARIO, tmp_path)
    return tmp_path


def test_a_run_reads_back_whole(folder):
    run = Recorded(SCENARIO)
    run.watched = True
    run.run()
    assert read_run(folder) == ("sim", SCENARIO, None)
    assert [r[1:] for r in read_records(folder, SCENARIO)] == [r[1:] for r in run.records]


def test_so_does_every_option(tmp_path):
    profile = Profile((0, 1), {"load": (1, 2)})
    scenario = replace(SCENARIO, faults=(), profile=profile, band_pu=(0.8, 1.2), meter_bias=0.01)
    simulate(scenario, tmp_path)
    assert read_run(tmp_path).scenario == scenario


def test_the_table_of_steps_keeps_an_id_from_being_a_formula(folder):
    rows = list(csv.DictReader((folder / "steps.csv").read_text().splitlines()))
    assert [(row["step"], row["node"]) for row in rows[:2]] == [("1", "'=a"), ("2", "c")]
    assert float(rows[-1]["loss_w"]) == simulate(SCENARIO).loss_w


def test_a_run_is_never_overwritten(folder):
    before = (folder / "events.jsonl").read_bytes()
    with pytest.raises(InputError, match="already holds"):
        simulate(SCENARIO, folder)
    assert (folder / "events.jsonl").read_bytes() == before


def test_a_log_cut_short_opens_and_a_damaged_one_names_its_line(folder):
    log = folder / "events.jsonl"
    lines = log.read_bytes().splitlines(keepends=True)
    log.write_bytes(b"".join(lines[:50]) + lines[50][:20])
    assert check_run(folder).records == 50
    log.write_bytes(b"".join([*lines[:50], b'{"event": 1}\n', *lines[50:]]))
    with pytest.raises(InputError, match="line 51: damaged"):
        check_run(folder)


def test_a_full_log_keeps_the_faults_and_still_checks(tmp_path, monkeypatch):
    monkeypatch.setattr(directory, "FULL_LOG_BYTES", 6000)
    simulate(SCENARIO, tmp_path)
    assert (tmp_path / "events.jsonl").stat().st_size < 12_000
    assert [
        r.event for r in read_records(tmp_path, SCENARIO) if isinstance(r.event, BaseFault)
    ] == [Kill("b/1", at_s=1), SetLoad("=a", 5j, at_s=1)]
    assert check_run(tmp_path).violations == []


def test_a_newer_run_is_refused(folder):
    (folder / "run.json").write_text('{"format": 3}')
    with pytest.raises(InputError, match="needs a newer gridring"):
        read_run(folder)
