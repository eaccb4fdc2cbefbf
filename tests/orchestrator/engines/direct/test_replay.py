import csv
import os
from dataclasses import replace

import numpy as np
import pytest

import gridring
from agent.laws.local import LocalControl
from orchestrator.check.fuzz import run_trials
from orchestrator.engines.direct import replay, run_direct, run_frameless
from orchestrator.engines.workers import in_order, open_workers
from orchestrator.errors import InputError, RunError
from orchestrator.scenario.model import Scenario
from powerflow.model.profile import Profile
from powerflow.synthetic.day import synthetic_day
from powerflow.synthetic.sketch import sketch
from powerflow.synthetic.street import StreetSpec, generate_street
from tests.commands import command, command_json
from tests.grids import solar

DAY = synthetic_day()
GRID = solar(1, nodes=6)
STREET = generate_street(0, StreetSpec(houses=5, dg_share=0.8, spacing_m=400))
UNEVEN = Profile((0, 60, 600, 700, 4000, 4100, 9000), {"solar": (1, 0.2, 1, 0.9, 0.4, 1, 0.8)})


def flat(energy):
    """Every number. Where a law holds a limit, when it was nearest is a matter of rounding."""
    by_house = {(k, n): v for k in energy if "by_house" in k for n, v in energy[k].items()}
    return by_house | {k: v for k, v in energy.items() if type(v) is float and k != "worst_time_s"}


def test_a_day_equals_the_simulators_when_that_has_time_to_settle():
    scenario = Scenario(GRID, control="q", profile=DAY)
    direct, simulated = run_direct(scenario), gridring.simulate(replace(scenario, speedup=100))
    for key in ("hours", "lost_kwh", "pcc_import_kwh", "pcc_export_kwh"):
        assert direct.energy[key] == pytest.approx(simulated.energy[key], rel=2e-3)
    assert direct.loss_w == pytest.approx(simulated.loss_w, rel=1e-5)


@pytest.mark.parametrize("span_rows", [2, 3])
@pytest.mark.parametrize("algorithm", ["none", "exact"])
@pytest.mark.parametrize("grid", [GRID, STREET], ids=["balanced", "street"])
def test_spans_and_batches_add_up_to_the_unbroken_run(monkeypatch, grid, algorithm, span_rows):
    band_pu = (0.9, 1.1) if grid is STREET else (0.9999, 1.1)
    scenario = Scenario(grid, algorithm, profile=UNEVEN, band_pu=band_pu)
    unbroken = run_frameless(scenario)
    monkeypatch.setattr(replay, "SPAN_ROWS", span_rows)
    result = run_direct(scenario)
    assert flat(result.energy) == pytest.approx(flat(unbroken.energy), rel=2e-3, abs=2e-3)
    assert result.loss_w == pytest.approx(unbroken.loss_w, rel=2e-3)
    assert algorithm == "exact" or unbroken.energy["house_hours_out_of_band"] > 0


def test_a_row_with_no_solution_is_left_out_and_the_rest_count(monkeypatch):
    monkeypatch.setattr(replay, "SPAN_ROWS", 2)
    profile = Profile(tuple(range(0, 18000, 3600)), {"load": (1, 1e4, 1, 1, 1)})
    result = run_direct(Scenario(sketch("pcc-a*", "power"), "none", profile=profile))
    assert np.isnan(gridring.row_table(result).loss_w).tolist() == [0, 1, 0, 0, 0]
    assert result.energy["hours"] == 4


@pytest.mark.live
def test_the_table_is_the_same_whatever_the_workers(tmp_path):
    gridring.write_grid(GRID, grid := tmp_path / "grid.toml")
    hours = "\n".join(f"{900 * row},{0.3 + row % 7 / 10}" for row in range(200))
    (tmp_path / "p.csv").write_text(f"time (s),load\n{hours}")
    options = ("sim", grid, "--profile", tmp_path / "p.csv", "--engine", "direct")
    alone, shared = (
        command_json(*options, "--workers", count, "--table", tmp_path / f"{count}.csv")
        for count in (1, 2)
    )
    assert alone == shared
    assert (tmp_path / "1.csv").read_text() == (tmp_path / "2.csv").read_text()
    rows = list(csv.DictReader((tmp_path / "2.csv").read_text().splitlines()))
    assert [row["time_s"] for row in rows[-2:]] == ["178200.0", "179100.0"]
    assert sum(float(row["loss_w"]) / 4e3 for row in rows) == pytest.approx(
        alone["energy"]["lost_kwh"]
    )


@pytest.mark.live
def test_a_cluster_gives_the_same_rows_and_the_same_trials(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(replay, "SPAN_ROWS", 3)
    scenario, seeds = Scenario(GRID, profile=UNEVEN), range(2)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **local) as cluster:
        shared = run_direct(scenario, workers=None, scheduler=cluster.scheduler_address)
        trials = list(run_trials(seeds, None, cluster.scheduler_address))
    assert np.array_equal(shared.details.rows, run_direct(scenario).details.rows)
    assert trials == list(run_trials(seeds, 1))


def test_a_law_that_only_this_process_knows_is_not_sent_to_a_cluster():
    class InACell(LocalControl):
        name = "in-a-cell"

    with pytest.raises(InputError, match="cannot know the law 'in-a-cell'"):
        run_direct(Scenario(GRID, InACell, profile=DAY), scheduler="tcp://127.0.0.1:1")


@pytest.mark.live
def test_a_task_that_kills_its_worker_twice_is_an_error():
    with open_workers(1, None, 1) as pool, pytest.raises(RunError, match="died twice"):
        list(in_order(pool, os._exit, [1]))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--workers", 2), "needs --engine direct and a --profile"),
        (("--engine", "direct", "--profile", "day", "--table", "no/t.csv"), "cannot write"),
    ],
)
def test_what_cannot_work_is_refused_before_the_work(options, cause):
    done = command("sim", *options)
    assert done.status == 2 and cause in done.stderr
