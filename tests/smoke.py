"""One real use of each dependency. `make test-lowest` runs it at their lowest versions.

Its name keeps it out of `make test`, which has fuller tests of the same things.
"""

import json
import urllib.request

import pytest

from tests.testbeds import CASES, EXPECTED, LiveRun, gridring, gridring_json, refusal, wait_for

GRID = CASES / "junction.toml"
OPTIMAL_W = pytest.approx(EXPECTED["junction"]["pq"]["optimum"], rel=0.01)


def test_help_and_a_wrong_flag():
    assert "--algorithm" in gridring("sim", "--help").stdout
    assert "--nonsense" in refusal("sim", "--nonsense")


def test_a_random_grid_is_simulated_to_its_optimum(tmp_path):
    grid = tmp_path / "grid.toml"
    assert gridring("grid", "generate", grid, "--nodes", 10).returncode == 0
    result = gridring_json("sim", grid)
    assert result["loss_w"] == pytest.approx(result["optimal_loss_w"], rel=0.01)


def test_a_profile_with_named_months(tmp_path):
    profile = tmp_path / "profile.csv"
    profile.write_text("time,load\n31 Jan 2024 23:00,1\n1 Feb 2024 01:00,0.5\n")
    assert gridring_json("sim", GRID, "--profile", profile)["energy"]["hours"] == 4


def test_real_processes_and_their_page(tmp_path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with LiveRun(tmp_path / "run", GRID) as run:
        run.converged(lambda status: status["loss_w"] == OPTIMAL_W)
        page = run.folder / "page.url"
        address = wait_for(lambda: page.exists() and page.read_text()).partition("#")[0]
        with opener.open(f"{address}api/state") as state, opener.open(f"{address}metrics") as text:
            assert json.load(state)["loss_w"] == OPTIMAL_W
            assert b"\ngridring_loss_watts " in text.read()
        assert run.stop() == 0


@pytest.mark.parametrize("name", ["grid.xlsx", "pandapower.json"])
def test_extras_for_other_formats(name, tmp_path):
    done = gridring("grid", "convert", GRID, tmp_path / name)
    assert done.returncode == 0, done.stderr
    there, here = (gridring_json("solve", path)["loss_w"] for path in (tmp_path / name, GRID))
    assert there == pytest.approx(here)


def test_extras_for_modbus(tmp_path):
    result = gridring_json("up", GRID, "--device", "sunspec", "--until-converged", cwd=tmp_path)
    assert result["loss_w"] == OPTIMAL_W


def test_extras_for_udp(tmp_path):
    result = gridring_json("lab", "rehearse", GRID, "--udp", "--until-converged", cwd=tmp_path)
    assert result["loss_w"] == OPTIMAL_W


def test_extras_for_a_campaign_on_a_dask_cluster(tmp_path):
    import pyarrow.parquet
    from distributed import LocalCluster

    path, out = tmp_path / "campaign.toml", tmp_path / "out"
    path.write_text("grids = 2\nnodes = 6\n")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        gridring_json("campaign", path, "--out", out, "--scheduler", cluster.scheduler_address)
    assert pyarrow.parquet.read_table(out / "cases.parquet")["error"].to_pylist() == [None, None]


def test_extras_for_the_paper_s_figures(tmp_path):
    report = gridring_json("reproduce", "--grids", 1, "--workers", 1, "--out", tmp_path / "out")
    assert (report["failed"], len(report["figures"])) == (0, 9)
