import pytest

from orchestrator.engines.sim.simulator import simulate
from orchestrator.faults.model import Fault
from orchestrator.scenario.model import Scenario
from powerflow.model.grid import Generator
from powerflow.model.profile import Profile
from powerflow.optimum.search import optimum
from powerflow.solver.power_flow import solve
from powerflow.synthetic.sketch import sketch
from tests.grids import changed

GRID = changed(sketch("pcc-a-b-c", "power"), "b", generator=Generator(3e4, 2e4))
DAY = Profile((0, 3600, 10800), {"load": (1, 0.5, 3), "solar": (0, 1, 0.2)})
HOURS = (1, 2, 2)
ROWS = [DAY.apply(GRID, row) for row in range(3)]


def kwh(powers_w):
    return sum(hours * power_w for hours, power_w in zip(HOURS, powers_w, strict=True)) / 1000


@pytest.mark.parametrize("faults", [(), (Fault("restart", "physics", at_s=3),)])
def test_with_no_control_the_totals_are_those_of_each_rows_power_flow(faults):
    energy = simulate(Scenario(GRID, "none", profile=DAY, faults=faults)).energy
    states = [solve(grid) for grid in ROWS]
    pcc_w = [state.pcc_va.real for state in states]
    assert energy.pop("unused_kwh_by_house") == {}
    expected = {
        "hours": 5,
        "house_hours_out_of_band": 0,
        "lost_kwh": kwh(state.loss_w for state in states),
        "pcc_import_kwh": kwh(max(p, 0) for p in pcc_w),
        "pcc_export_kwh": kwh(max(-p, 0) for p in pcc_w),
        "unused_kwh": 0,
        "pcc_peak_w": max(pcc_w),
        "min_voltage_pu": min(state.min_voltage_pu for state in states),
        "max_voltage_pu": max(state.max_voltage_pu for state in states),
        "speedup": 1800,
        "available_kwh": kwh(grid.generators["b"].available_w for grid in ROWS),
        "max_load_v": max(state.max_load_v for state in states),
        "max_10min_v": max(state.max_load_v for state in states),
    }
    assert {key: energy[key] for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize("control", ["pq", "q"])
def test_exact_follows_the_day(control):
    result = simulate(Scenario(GRID, control=control, profile=DAY, speedup=500, pace_s=0.05))
    best = [optimum(grid, control) for grid in ROWS]
    unused_w = [
        g.generators["b"].available_w - b.setpoints["b"].real
        for g, b in zip(ROWS, best, strict=True)
    ]
    assert result.energy["lost_kwh"] == pytest.approx(kwh(b.loss_w for b in best), rel=0.01)
    assert result.energy["unused_kwh"] == pytest.approx(kwh(unused_w), rel=0.01, abs=1e-9)
    assert (result.energy["unused_kwh"] > 0) == (control == "pq")
    assert result.ended == "profile"


def test_every_excursion_from_the_band_is_reported():
    result = simulate(Scenario(GRID, "none", profile=DAY, band_pu=(0.993, 1.1)))
    lowest_pu = solve(ROWS[2]).voltage_pu
    outside = {GRID.ids[node]: pu for node, pu in enumerate(lowest_pu) if pu < 0.993}
    lasting = {v["node"]: v["worst_pu"] for v in result.voltage_violations if v["until_s"] is None}
    assert lasting == pytest.approx(outside)
    assert len(outside) > 1
    assert not result.in_band
