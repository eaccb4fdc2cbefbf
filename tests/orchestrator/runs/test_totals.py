"""The worst of a profile, against each row's own power flow and against plain arithmetic."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest

import gridring
from orchestrator.engines.direct import replay
from orchestrator.physics.events import Snapshot
from orchestrator.runs.directory import read_records
from orchestrator.runs.result import result_rows
from orchestrator.runs.totals import Totals, fairness
from powerflow.model.grid import Generator
from powerflow.synthetic.sketch import sketch
from tests.commands import command, command_json
from tests.grids import changed

STREET = gridring.generate_street(2, gridring.StreetSpec(6, 1, spacing_m=300, transformer_va=2e4))
LINE = changed(sketch("pcc-a-b", "power"), "b", generator=Generator(3e4, 3e4), rating_a=60.0)
# Noon lasts five minutes, and the day ends in the dark.
DAY = gridring.Profile(
    (0, 3600, 3900, 7200, 7500), {"solar": (0, 1, 0.5, 0, 0), "load": (3, 0.5, 1, 1, 1)}
)


def batched(scenario):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(replay, "SPAN_ROWS", 2)
        return gridring.run_direct(scenario)


@pytest.mark.parametrize("engine", [gridring.simulate, gridring.run_direct, batched])
@pytest.mark.parametrize("grid", [STREET, LINE], ids=["street", "balanced"])
def test_every_engine_gives_the_worst_row_with_its_place_and_time(grid, engine):
    result = engine(gridring.Scenario(grid, "none", profile=DAY))
    energy, rows = result.energy, [gridring.solve(DAY.apply(grid, row)) for row in range(5)]
    night, noon, afternoon = rows[:3]
    assert energy["max_loading"] == pytest.approx(noon.loading.max())
    assert energy["max_loading"] > 1 > result.max_loading
    assert energy["max_loading_at"] == {"node": grid.ids[noon.loading.argmax()], "time_s": 3600}
    assert energy["overload_hours"] == pytest.approx(300 / 3600)
    assert (energy["min_load_v"], energy["max_load_v"]) == pytest.approx(
        (night.min_load_v, noon.max_load_v)
    )
    assert energy["min_load_at"] == {"node": night.load_ids[night.load_v.argmin()], "time_s": 0}
    assert energy["max_10min_v"] == pytest.approx(((noon.load_v + afternoon.load_v) / 2).max())
    assert energy["max_10min_at"]["time_s"] == energy["worst_time_s"] == 3600
    assert "rating" in result.broken_limits and "overload" in result.warning_codes
    shown = dict(result_rows(result))
    assert shown["  highest current"].startswith(f"{noon.loading.max():.1%} of a rating")
    assert shown["  highest current"].endswith("01:00") and "currents" not in shown
    assert shown["voltage band"] == "207.0 to 253.0 V"


@pytest.mark.parametrize("engine", [gridring.simulate, gridring.run_direct, batched])
def test_a_limit_on_unbalance_is_judged_over_the_whole_profile(engine):
    rows = [gridring.solve(DAY.apply(STREET, row)).max_unbalance for row in range(5)]
    assert rows[-1] < 0.9 * max(rows)
    for share in (0.9, 1.1):
        scenario = gridring.Scenario(STREET, "none", profile=DAY, max_unbalance=share * max(rows))
        result = engine(scenario)
        assert result.energy["max_unbalance"] == pytest.approx(max(rows))
        assert ("unbalance" in result.broken_limits) == (share < 1)


def test_a_ring_that_holds_the_unbalance_breaks_no_limit():
    most = gridring.run_direct(gridring.Scenario(STREET)).max_unbalance / 2
    held = gridring.run_direct(gridring.Scenario(STREET, max_unbalance=most))
    assert held.max_unbalance == pytest.approx(most, rel=0.02) and held.broken_limits == []


def test_solve_gives_the_same_worst_and_warns(tmp_path):
    gridring.write_grid(STREET, grid := tmp_path / "street.toml")
    options = (grid, "--profile", "day", "--tap", -1)
    solved = command_json("solve", *options)
    energy = command_json("sim", *options, "--algorithm", "none", "--engine", "direct")["energy"]
    for key in ("max_loading", "max_10min_v", "min_load_v", "overload_hours", "lost_kwh"):
        assert solved["profile"][key] == pytest.approx(energy[key]), key
    assert f"{energy['max_loading']:.1%} of its rating at 12:00" in solved["warnings"][-1]
    assert "highest current" in command("solve", *options).stdout


@pytest.mark.parametrize("seed", range(20))
def test_the_highest_ten_minutes_are_those_of_a_search_second_by_second(seed):
    random = Random(seed)
    lengths_s = np.array([random.choice((7, 60, 300, 900)) for _ in range(random.randint(1, 12))])
    volts = np.array([[random.uniform(220, 260) for _ in "ab"] for _ in lengths_s])
    times_s, totals = lengths_s.cumsum() - lengths_s, Totals(LINE, None)
    cuts = sorted({0, len(volts), *random.choices(range(len(volts)), k=3)})
    for part in map(slice, cuts, cuts[1:]):
        totals.add_volts(times_s[part], lengths_s[part], volts[part], (1, 2))
    seconds = volts.repeat(lengths_s, axis=0)
    window = min(600, len(seconds))
    means_v = np.lib.stride_tricks.sliding_window_view(seconds, window, axis=0).mean(axis=2)
    found = totals.to_json()
    assert found["max_10min_v"] == pytest.approx(means_v.max())
    at = found["max_10min_at"]
    assert means_v[int(at["time_s"]), "ab".index(at["node"])] == pytest.approx(means_v.max())


def test_a_simulation_averages_what_happens_within_a_row():
    """The load is there from the 100th second to the 400th of one long row."""
    faults = [
        gridring.Fault("load", "b", load_va=w + 0j, at_s=s) for s, w in ((1, -5e4), (4, 3000))
    ]
    grid, flat = sketch("pcc-a-b", "power"), gridring.Profile((0, 2000), {"load": (1, 1)})
    energy = gridring.simulate(
        gridring.Scenario(grid, "none", profile=flat, speedup=100, faults=faults)
    ).energy
    high_v, after_v = (
        gridring.solve(changed(grid, "b", load_w=w, load_var=0)).load_v[1] for w in (-5e4, 3000)
    )
    assert energy["max_load_v"] == pytest.approx(high_v)
    assert energy["max_10min_v"] == pytest.approx((high_v + after_v) / 2)


@pytest.mark.parametrize("engine", [gridring.simulate, gridring.run_direct])
def test_the_worst_state_has_a_snapshot_however_few_there_are(engine, tmp_path, monkeypatch):
    monkeypatch.setattr("orchestrator.physics.telemetry.BURST_NODES", 0)
    monkeypatch.setattr("orchestrator.physics.telemetry.NODES_PER_S", 1e-9)
    monkeypatch.setattr("orchestrator.physics.telemetry.FEWEST_PER_S", 1e-9)
    monkeypatch.setattr(replay, "LOGGED_NODES", 1)
    scenario = gridring.Scenario(STREET, "none", profile=DAY)
    energy = engine(scenario, out=tmp_path).energy
    snapshots = [r.event for r in read_records(tmp_path, scenario) if type(r.event) is Snapshot]
    assert len(snapshots) == 3
    assert max(snapshots[1].loading) == pytest.approx(energy["max_loading"])


def test_fairness_is_of_each_houses_own_sun():
    sun, scores = {"a": 10.0, "b": 40.0, "dark": 0.0}, fairness
    assert scores(sun, {}) == {"worst_house": None, "worst_house_share": 0, "jain_index": 1}
    assert scores(sun, {"a": 2, "b": 8})["jain_index"] == pytest.approx(1)
    assert scores(sun, {"a": 10}) == {"worst_house": "a", "worst_house_share": 1, "jain_index": 0.5}
    assert scores(sun, {"a": 5, "b": 8})["worst_house"] == "a"
    assert set(scores({}, {}).values()) == {None}


def test_over_a_profile_fairness_is_the_whole_days_and_can_be_bought():
    least, fair = (
        gridring.run_direct(gridring.Scenario(STREET, profile=DAY, fairness=f)) for f in (0, 100)
    )
    energy, house = least.energy, least.worst_house
    assert least.unused_w == 0 and least.broken_limits == []
    share = energy["unused_kwh_by_house"][house] / (4.5 * (300 + 0.5 * 3300) / 3600)
    assert least.worst_house_share == pytest.approx(share)
    assert fair.worst_house_share < share and fair.jain_index > least.jain_index


@pytest.mark.parametrize(("length_s", "trips"), [(12, False), (14, True)])
def test_a_warning_comes_if_an_inverter_is_held_above_1_1_pu_for_13_s(length_s, trips):
    times_s = (0, 100, 105, 100 + length_s, 200)
    sun = gridring.Profile(times_s, {"solar": (0, 1, 1, 0, 0)})
    result = gridring.run_direct(gridring.Scenario(STREET, "none", profile=sun))
    assert result.energy["max_voltage_pu"] > 1.11
    assert ("inverter-would-trip" in result.warning_codes) == trips


def test_a_ring_that_holds_the_band_trips_nothing_and_no_control_does():
    held, loose = (gridring.run_direct(gridring.Scenario(STREET, law)) for law in ("exact", "none"))
    assert (held.warning_codes, held.voltage_band_v) == ([], [207, 253])
    assert loose.warning_codes == ["overload", "inverter-would-trip"]
    assert loose.broken_limits == ["rating", "high-voltage"]


@pytest.mark.parametrize(
    ("nominal_v", "band", "warns"),
    [
        (250, "0.9:1.1", True),
        (240, "0.9:1.1", True),
        (250, "216V:253V", False),
        (231, "0.9:1.1", False),
        (120, "0.9:1.1", False),
        (6350, "0.9:1.1", False),
    ],
)
def test_a_band_that_no_supply_has_gets_a_warning(nominal_v, band, warns):
    grid = replace(sketch("pcc-a"), voltage_v=nominal_v)
    result = gridring.run_direct(gridring.Scenario(grid, "none", band_pu=band))
    assert ("unusual-band" in result.warning_codes) == warns
