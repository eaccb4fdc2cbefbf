"""The Python API as a notebook uses it."""

import json
import os
import pickle
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import gridring
from orchestrator.engines.sim.simulator import Simulation
from tests.powerflow.networks import village

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

LINES = pd.DataFrame(
    {"From": [0, 1], "To": [1, 2], "R (mΩ)": [24.7, 25.7], "X (mΩ)": [9.6, 3], "kW": [4.5, 3]}
)
GRID = gridring.place_generators(
    gridring.read_grid(LINES), 1, rating_va=np.float32(5000), available_w=np.int64(2000)
)


class OwnLoad(gridring.Law):
    async def step(self):
        await self.site.inject((await self.site.measure()).load_va)


def test_the_shipped_notebook_runs(monkeypatch):
    nbclient, nbformat = map(pytest.importorskip, ("nbclient", "nbformat"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read(Path(__file__).parents[1] / "examples/own-law.ipynb", 4)
    check = "assert 0 < table.loss_w['exact'] < table.loss_w['downstream'] < table.loss_w['lc']"
    notebook.cells.append(nbformat.v4.new_code_cell(check))
    nbclient.execute(notebook)
    shown = [
        kind for c in notebook.cells for o in c.get("outputs", ()) for kind in o.get("data", ())
    ]
    assert (shown.count("image/png"), shown.count("text/html")) == (3, 5)


def test_a_network_or_frames_stand_for_a_grid():
    net = village()
    assert gridring.node_table(net).branch_loss_w.sum() == pytest.approx(1897.043, abs=1e-3)
    with pytest.raises(gridring.GridError, match="not a pandapowerNet; read_grid makes one"):
        gridring.Solver(net)
    assert gridring.Scenario(net).mode == "q"
    loads = pd.DataFrame({"Load (W)": [4500, 3000]}, pd.Index([1, 2], name="Bus"))
    for frames in (LINES, {"Lines": LINES.drop(columns="kW"), "Loads": loads}):
        assert gridring.solve(gridring.read_grid(frames)).loss_w == pytest.approx(30.897, abs=1e-3)
    with pytest.raises(gridring.GridError, match=r"the DataFrame: row 1: r_ohm is empty"):
        gridring.read_grid(LINES.assign(**{"R (mΩ)": [1, np.nan]}))
    with pytest.raises(gridring.GridError, match="not from a list"):
        gridring.read_grid([1, 2])


def test_the_functions_of_a_grid_take_a_network_too():
    net, grid = village(), gridring.read_grid(village())
    assert gridring.solve(net).loss_w == gridring.solve(grid).loss_w
    assert gridring.optimum(net, "q").loss_w == gridring.optimum(grid, "q").loss_w
    assert gridring.place_generators(LINES, 1).generators.keys() == {"1", "2"}
    assert pickle.loads(pickle.dumps(gridring.solve)) is gridring.solve


def test_a_profile_is_a_frame_or_a_word():
    hours = pd.date_range("2024-03-31", periods=4, freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame({"load": [1, 2, 3, 4], "1.load_kwh": [0.5, np.nan, 1, 1]}, hours)
    profile = gridring.Scenario(GRID, profile=frame).profile
    assert profile.times_s == (0, 3600, 7200, 10800)
    assert profile.columns == {"load": (1, 2, 3, 4), "1.load_w": (500, 500, 1000, 1000)}
    assert gridring.Scenario(GRID, profile="day").profile == gridring.synthetic_day()


def test_numpy_numbers_are_stored_as_plain_ones(tmp_path):
    grid = gridring.generate_grid(np.int64(1), gridring.GridSpec(nodes=np.int32(4)))
    assert grid == gridring.generate_grid(1, gridring.GridSpec(nodes=4))
    options = {"seed": np.int64(3), "rounds": np.float64(2), "map_error": np.float32(0.25)}
    options |= {"band_pu": np.array([0.9, 1.1]), "parallel_branches": np.False_}
    fault = gridring.Fault("load", np.str_("n1"), load_va=np.complex64(500), at_s=np.int64(0))
    result = gridring.simulate(gridring.Scenario(grid, faults=[fault], **options), tmp_path)
    stored = json.loads((tmp_path / "run.json").read_text())["scenario"]
    assert (stored["seed"], stored["rounds"], result.rounds) == (3, 2, 2)
    assert gridring.Node("a", "pcc", modem=np.True_).modem is True
    with pytest.raises(gridring.InputError, match="rounds must be a whole number"):
        gridring.Scenario(grid, rounds=2.5)


def test_a_law_from_a_cell_can_be_defined_again_but_not_launched(tmp_path):
    def defined(share):
        class Cell(gridring.Law):
            async def step(self):
                await self.site.inject(share * 1000j)

        return gridring.simulate(gridring.Scenario(GRID, Cell, "q"))

    assert [defined(share).generators["1"]["q_var"] for share in (1, 2)] == [1000, 2000]
    with pytest.raises(gridring.InputError, match="only in this process"):
        gridring.launch(gridring.Scenario(GRID, OwnLoad), tmp_path / "run")
    with pytest.raises(gridring.InputError, match="'exact' is taken"):
        gridring.Scenario(GRID, type("Exact", (OwnLoad,), {}))
    assert not any(tmp_path.iterdir())


def test_steps_nodes_and_comparisons_are_frames(tmp_path):
    scenario = gridring.Scenario(
        gridring.place_generators(gridring.read_grid(village()), 1, rating_va=9e3), OwnLoad, "q"
    )
    result = gridring.simulate(scenario, tmp_path)
    steps, nodes = gridring.step_table(result), gridring.node_table(result)
    pd.testing.assert_frame_equal(steps, gridring.step_table(tmp_path))
    assert (len(steps), steps.loss_w.iloc[-1]) == (result.steps, result.loss_w)
    assert nodes.branch_loss_w.sum() == pytest.approx(result.loss_w)
    assert nodes.q_var[["a", "b"]].tolist() == pytest.approx([8000, 9000])
    assert nodes.p_w["pcc"] == pytest.approx(result.pcc_w)
    table = gridring.compare(scenario, ["none", OwnLoad, "exact"])
    assert table.loss_w["none"] > table.loss_w["ownload"] == result.loss_w
    assert table.gap["exact"] == pytest.approx(0, abs=1e-4)
    assert json.dumps(asdict(result))


@pytest.mark.parametrize("grid", [GRID, gridring.generate_street(1, gridring.StreetSpec(houses=6))])
def test_the_plots_draw_the_run(grid):
    result = gridring.simulate(gridring.Scenario(grid))
    feeder, loss, voltages = (figure := Figure()).subplots(3)
    gridring.plot_feeder(result, ax=feeder)
    assert len(feeder.collections[0].get_segments()) == len(grid.nodes)
    drawn_w = gridring.plot_loss(result, ax=loss).lines[0].get_ydata()
    assert (drawn_w[0], drawn_w[-1]) == pytest.approx((result.initial_loss_w, result.loss_w))
    lines = gridring.plot_voltages(gridring.solve(grid), ax=voltages).lines
    lowest_pu = np.nanmin(np.concatenate([line.get_ydata() for line in lines]))
    assert lowest_pu == pytest.approx(gridring.solve(grid).min_load_v / grid.nominal_v[-1])
    figure.draw_without_rendering()


def test_grids_and_results_display_briefly_and_as_text():
    grid = gridring.Grid(
        230, 1, "power", [gridring.Node("<i>", "pcc", 1, 1, 500, 0, gridring.Generator())]
    )
    result = gridring.simulate(gridring.Scenario(grid))
    assert "&lt;i&gt;" in result._repr_html_() and "<i>" not in result._repr_html_()
    assert "1 with no rating" in grid._repr_html_()
    large = gridring.generate_grid(1)
    assert max(map(len, map(repr, (large, result, gridring.household_day(large))))) < 160


def test_a_failed_run_leaves_no_folder_and_keeps_the_users_files(tmp_path, monkeypatch):
    monkeypatch.setattr(Simulation, "run", lambda *_: 1 / 0)
    (tmp_path / "mine.txt").touch()
    for folder in (tmp_path / "runs/first", tmp_path):
        with pytest.raises(ZeroDivisionError):
            gridring.simulate(gridring.Scenario(GRID), folder)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]


@pytest.mark.parametrize(
    ("name", "opening"), [("a.CSV", b"id,"), ("a.xlsx", b"PK"), ("a.json", b"{"), ("a", b"#")]
)
def test_write_grid_honours_the_suffix(tmp_path, name, opening):
    gridring.write_grid(GRID, tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(opening)
    again = gridring.read_grid(tmp_path / name)
    assert gridring.solve(again).loss_w == pytest.approx(gridring.solve(GRID).loss_w)
    with pytest.raises(gridring.GridError, match=r"cannot write \.m files"):
        gridring.write_grid(GRID, tmp_path / "case.m")
