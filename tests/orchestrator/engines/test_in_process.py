"""What the simulator and the direct engine share: the result and the run directory."""

import csv
import json
import resource
import subprocess

import pytest

import gridring
from orchestrator.dashboard.replay import replay
from orchestrator.runs.directory import read_records, read_run
from orchestrator.runs.state import RunState
from powerflow.synthetic.street import StreetSpec, generate_street
from tests.commands import command_json
from tests.release.probes import GRIDRING

STREET = generate_street(0, StreetSpec(houses=5, dg_share=1, spacing_m=400))
SUN = gridring.Profile((0, 1800, 3600), {"solar": (0.1, 1.0, 0.7)})


def test_both_give_the_same_keys_and_a_directory_that_report_opens(tmp_path):
    simulated, direct = (
        command_json("sim", "--engine", engine, "--out", tmp_path / engine)
        for engine in ("sim", "direct")
    )
    assert simulated.keys() == direct.keys()
    for key in ("loss_w", "steps", "rounds", "rings", "ended_code", "warning_codes", "min_load_v"):
        assert direct[key] == pytest.approx(simulated[key]), key
    assert (direct["ended_code"], direct["warning_codes"]) == ("converged", ["no-rating"])
    assert command_json("report", tmp_path / "direct")["violations"] == 0
    assert command_json("status", tmp_path / "direct")["loss_w"] == direct["loss_w"]
    steps = list(csv.DictReader((tmp_path / "direct/steps.csv").read_text().splitlines()))
    assert (len(steps), float(steps[-1]["loss_w"])) == (direct["steps"], direct["loss_w"])


@pytest.mark.parametrize("algorithm", ["none", "exact"])
def test_the_direct_engines_log_adds_up_to_its_result_and_shows_each_row(tmp_path, algorithm):
    scenario = gridring.Scenario(STREET, algorithm, profile=SUN)
    result = gridring.run_direct(scenario, out=tmp_path)
    assert result == gridring.run_direct(scenario)
    run_state, records = RunState(scenario), list(read_records(tmp_path, scenario))
    for record in records:
        run_state.add(record)
    assert run_state.energy.totals(run_state.time_s) == result.energy
    states = replay(read_run(tmp_path).scenario, records).states
    highest_pu = [max(pu for pus in s["nodes"]["port_pu"] for pu in pus or ()) for s in states[:3]]
    assert highest_pu == pytest.approx(gridring.row_table(result).max_voltage_pu, abs=1e-5)


@pytest.mark.parametrize(
    ("command", "largest_bytes", "file"),
    [
        (["sim"], 20_000, "events.jsonl"),
        (["sim"], 100, "grid.toml"),
        (["sim", "--engine", "direct"], 9_000, "events.jsonl"),
        pytest.param(["up", "--until-converged"], 50_000, "events.jsonl", marks=pytest.mark.live),
    ],
)
def test_a_full_disk_is_named_and_the_result_is_still_printed(
    tmp_path, command, largest_bytes, file
):
    done = subprocess.run(
        [GRIDRING, *command, "--out", tmp_path / "run", "--json"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (largest_bytes,) * 2),
        timeout=120,
    )
    result = json.loads(done.stdout)
    assert (done.returncode, result["converged"], result["run_dir"]) == (1, True, None)
    assert f"error: {tmp_path / 'run' / file}: cannot be written" in done.stderr
    assert (tmp_path / "run").exists() == (command[0] == "up")
