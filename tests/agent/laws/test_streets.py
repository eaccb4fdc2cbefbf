"""Control of unbalanced streets. Most run on a short, weak street whose far houses bind at noon."""

from dataclasses import replace

import numpy as np
import pytest

from agent.laws.exact import search
from agent.model.events import Lapped, Notice
from orchestrator.engines.direct import run_direct, run_frameless
from orchestrator.errors import InputError
from orchestrator.faults.model import Fault
from orchestrator.physics.events import Applied, Solved
from orchestrator.scenario.model import Scenario
from powerflow.model.equipment import Line
from powerflow.model.grid import Generator, Grid, Node
from powerflow.model.profile import Profile
from powerflow.optimum.search import optimum
from powerflow.solver.power_flow import solve
from powerflow.synthetic.sketch import sketch
from powerflow.synthetic.street import StreetSpec, generate_street
from tests.grids import changed, solar
from tests.runs import Recorded

WEAK = StreetSpec(houses=9, dg_share=0.8, spacing_m=220)
STREET = generate_street(0, WEAK)
EDGE_PU = 1.1


def settle(grid, law="exact", **options):
    scenario = Scenario(grid, law, **options)
    run = run_frameless(scenario, most_rounds=300)
    return scenario, run, solve(grid, run.setpoints)


def gap(scenario, run):
    best = optimum(scenario.grid, scenario.mode, **scenario.limits)
    assert best.held
    return (run.loss_w + run.unused_w) / best.cost_w - 1


@pytest.mark.parametrize("seed", range(3))
def test_four_rounds_hold_the_band_at_the_least_cost(seed):
    scenario, run, end = settle(grid := generate_street(seed, WEAK), rounds=4)
    assert scenario.mode == "curtail" and solve(grid).max_load_v > 256
    assert end.max_load_v == pytest.approx(253, abs=0.1)
    assert gap(scenario, run) == pytest.approx(0, abs=0.01)


def test_the_interior_point_gets_there_if_easing_does_not(monkeypatch):
    monkeypatch.setattr(search, "ACTIVE_SET_SWEEPS", 1)
    monkeypatch.setattr(search, "CLIPPED_SWEEPS", 2)
    scenario, run, _ = settle(STREET, rounds=4)
    assert gap(scenario, run) == pytest.approx(0, abs=0.01)


def test_nothing_is_curtailed_while_reactive_power_will_do():
    grid = generate_street(0, replace(WEAK, spacing_m=100, rating_va=8000))
    _, run, end = settle(grid)
    assert solve(grid).max_load_v > 253 > end.max_load_v
    assert run.converged and run.unused_w < 1


def test_it_holds_the_transformers_rating():
    grid = generate_street(0, StreetSpec(houses=9, dg_share=1, transformer_va=30e3))
    scenario, run, end = settle(grid)
    assert solve(grid).loading.max() > 1.2
    assert run.converged and end.loading.max() == pytest.approx(1, abs=0.002)
    assert gap(scenario, run) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("law", ["exact", "envelope"])
def test_a_supply_cables_charging_does_not_count_as_flowing_through_the_transformer(law):
    grid = generate_street(0, StreetSpec(houses=9, dg_share=1, transformer_va=30e3))
    ohm, siemens = np.eye(3).tolist(), (1e-4 * np.eye(3)).tolist()
    cable = Node("kiosk", "pcc", modem=False, lines=(Line("abc", ohm, ohm, b_siemens=siemens),))
    grid = replace(grid, nodes=(cable, replace(grid.nodes[0], parent="kiosk"), *grid.nodes[1:]))
    _, run, end = settle(grid, law)
    assert run.converged and np.nanmax(end.loading) == pytest.approx(1, abs=0.002)


def test_a_rating_that_only_just_binds_does_not_make_it_hunt():
    """Reactive power raises the voltage behind a transformer, and so lowers its current."""
    grid = generate_street(0, replace(WEAK, spacing_m=40))
    (unit,) = grid.nodes[0].transformers
    share = solve(grid).loading[1] / 1.005
    weak = replace(unit, rating_va=unit.rating_va * share, x_pu=0.08)
    scenario, run, end = settle(changed(grid, grid.ids[1], transformers=(weak,)))
    assert run.rounds < 12 and end.loading.max() == pytest.approx(1, abs=0.001)
    assert gap(scenario, run) == pytest.approx(0, abs=0.01)


def test_it_holds_a_cables_rating_on_a_balanced_grid():
    grid = changed(sketch("pcc-a-b", "power"), "b", generator=Generator(3e4, 2.5e4), rating_a=50)
    scenario, run, end = settle(grid, control="curtail")
    assert run.unused_w > 1000 and end.loading.max() == pytest.approx(1, abs=0.001)
    assert gap(scenario, run) == pytest.approx(0, abs=0.01)


def test_it_bounds_the_unbalance():
    limit = 0.6 * settle(STREET)[2].max_unbalance
    scenario, run, end = settle(STREET, max_unbalance=limit)
    assert end.max_unbalance == pytest.approx(limit, rel=0.02)
    assert gap(scenario, run) == pytest.approx(0, abs=0.02)


def test_fairness_spreads_the_curtailment_at_a_price():
    least, fair = (run_direct(Scenario(STREET, fairness=f)) for f in (0, 100))
    assert max(fair.unused_w_by_house.values()) < 0.9 * max(least.unused_w_by_house.values())
    assert fair.unused_w > least.unused_w
    assert fair.unused_w == pytest.approx(fair.optimal_unused_w, rel=0.03)
    assert sum(fair.unused_w_by_house.values()) == pytest.approx(fair.unused_w)


def test_houses_of_every_kind_along_the_main():
    roof = Generator(9000, 8000)
    nodes = [
        Node("pole", "pcc", 0.1, 0.04),
        Node("one", "pole", 0.1, 0.04, 500, 100, roof, phase="a"),
        Node("three", "one", 0.1, 0.04, 3000, 900, roof, phase="abc"),
        Node("between", "three", 0.05, 0.02, 4000, 2000, Generator(3000, 1000), phase="bc"),
        Node("other", "three", 0.1, 0.02, 300, 0, roof, phase="b"),
    ]
    grid = Grid(245, 3, "power", tuple(nodes), pcc_nominal_v=230)
    scenario, run, end = settle(grid)
    assert run.converged and solve(grid).max_load_v > 256
    assert end.max_load_v == pytest.approx(253, abs=0.02)
    assert gap(scenario, run) == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize(("control", "reach_var"), [("pq", 500), ("q", 500), ("curtail", 0)])
def test_exact_plans_within_reactive_limits(control, reach_var):
    grid = solar(1, nodes=12)
    for name in list(grid.generators)[::2]:
        unit = replace(grid.generators[name], min_var=-reach_var, max_var=reach_var)
        grid = changed(grid, name, generator=unit)
    scenario, run, _ = settle(grid, control=control)
    assert run.loss_w == pytest.approx(optimum(grid, control, **scenario.limits).loss_w, rel=1e-4)
    assert run.setpoints[next(iter(grid.generators))].imag == pytest.approx(reach_var, abs=0.1)


@pytest.mark.parametrize("law", ["lc", "elc", "volt-var", "volt-watt", "cbsc-ec", "kron", "dorpf"])
def test_every_law_keeps_to_reactive_limits(law):
    grid = changed(sketch("pcc-a-b", "power"), "a", load_w=6e4, load_var=6e4)
    grid = changed(grid, "b", load_var=2e4, generator=Generator(5e4, 1000, max_var=100))
    assert settle(grid, law)[1].setpoints["b"].imag == pytest.approx(100)


def test_volt_watt_comes_to_rest_on_the_standards_curves():
    _, run, end = settle(STREET, "volt-watt")
    assert run.converged and run.unused_w > 1000
    for name, setpoint_va in run.setpoints.items():
        (voltage_pu,) = (voltage_v / 230 for voltage_v in end.port_v(name).values())
        q_var = -2200 * min((voltage_pu - 1.02) / 0.06, 1)
        p_w = min(5000 * (1.10 - voltage_pu) / 0.04, 4500, (5000**2 - q_var**2) ** 0.5)
        assert setpoint_va == pytest.approx(complex(p_w, q_var), abs=2)


def test_centred_curves_hold_the_band_with_less_curtailment_and_exact_with_far_less():
    standard, centred, exact = (
        settle(STREET, law)[1] for law in ("volt-watt", "volt-watt-centred", "exact")
    )
    assert centred.max_voltage_pu < EDGE_PU
    assert standard.unused_w > centred.unused_w > 1.5 * exact.unused_w


def test_cbsc_feeds_only_the_loads_of_its_own_phase():
    nodes = [
        Node("ours", "pcc", 0.1, 0, 1000, 400, phase="a"),
        Node("theirs", "ours", 0.1, 0, 1000, 9000, phase="b"),
        Node("roof", "theirs", 0.2, 0, generator=Generator(), phase="a"),
    ]
    _, run, _ = settle(Grid(230, 3, "power", tuple(nodes)), "cbsc")
    assert run.setpoints["roof"] == pytest.approx(100j)  # a quarter of the way, and no watts


@pytest.mark.parametrize(
    ("grid", "options", "cause"),
    [
        (STREET, {"algorithm": "vbsc"}, "cannot run on an unbalanced grid"),
        (STREET, {"algorithm": "volt-watt", "control": "q"}, "use --control curtail"),
        (STREET, {"control": "q", "fairness": 1.0}, "needs --control curtail"),
        (STREET, {"faults": (Fault("load", "station", load_va=1),)}, "is a bare bus"),
        (replace(STREET, load_model="current"), {}, "hold their power"),
        (sketch("pcc-a*"), {"phase_error": 0.1}, "needs an unbalanced grid"),
    ],
)
def test_what_cannot_work_is_refused(grid, options, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(grid, **options)


def test_a_wrong_phase_label_is_noticed_and_a_right_map_is_not():
    assert run_direct(Scenario(STREET)).notices == []
    scenario = Scenario(STREET, phase_error=0.1, rounds=4, seed=3)
    (wrong,) = (
        node.id
        for node, section in zip(STREET.nodes, scenario.rules.feeder.sections[1:], strict=True)
        if node.phase and section.ports != (node.phase,)
    )
    notices = {notice["topic"]: notice["text"] for notice in run_direct(scenario).notices}
    assert f"check the phase of {wrong}" in notices["line-map"]


@pytest.mark.slow
def test_a_load_that_jumps_during_each_survey_does_not_pass_for_a_wrong_map():
    run = Recorded(Scenario(STREET, link="prime", no_backstop=True))
    far = STREET.nodes[-1]
    for lap in range(1, 7):
        run.run_until(lambda lap=lap: len(run.events(Lapped)) >= lap)
        run.run_for(0.1)
        run.apply(Fault("load", far.id, load_va=8000 * (lap % 2)))
    assert "line-map" not in {notice.topic for notice in run.events(Notice)}


def test_a_last_guess_that_is_right_leaves_the_next_lap_a_sound_start(monkeypatch):
    monkeypatch.setattr(search, "ACTIVE_SET_SWEEPS", 1)
    run = Recorded(Scenario(solar(1, nodes=6), control="curtail", rounds=3))
    run.run()
    assert run.events(Notice) == []


def highest_pu(run):
    return run.run_state.state.max_voltage_pu


@pytest.mark.parametrize("no_backstop", [False, True])
def test_the_backstop_answers_a_load_step_between_slow_laps(no_backstop):
    far = list(STREET.generators)[-1]
    run = Recorded(Scenario(changed(STREET, far, load_w=4000), pace_s=300, no_backstop=no_backstop))
    run.run_for(10)
    assert highest_pu(run) <= EDGE_PU
    run.apply(Fault("load", far, load_va=0))
    assert highest_pu(run) > EDGE_PU + 0.005
    run.run_for(8)
    assert (highest_pu(run) < EDGE_PU + 0.001) != no_backstop
    assert run.checker.judge().violations == []


def test_backstops_hold_the_band_before_there_is_a_ring():
    run = Recorded(Scenario(STREET, link="g3-shared loss 100%"))
    run.run_for(4)
    assert all(event.order.turn == 0 for event in run.events(Applied))
    peaks_pu = [event.max_voltage_pu for event in run.events(Solved)]
    assert peaks_pu[-1] == pytest.approx(EDGE_PU, abs=0.004) and peaks_pu[0] > EDGE_PU + 0.02


def test_an_uncurtailed_roof_follows_the_sun_between_turns():
    dawn = Profile((0, 10), {"solar": (0.05, 0.1)})
    run = Recorded(Scenario(STREET, profile=dawn, speedup=1, pace_s=300))
    energy = run.run().energy.totals(run.now)
    assert run.events(Applied) and energy["unused_kwh"] == 0


@pytest.mark.slow
def test_a_generator_that_is_cut_off_follows_the_curves_and_does_not_swing():
    far = list(STREET.generators)[-1]
    run = Recorded(Scenario(STREET))
    run.run_for(1)
    run.apply(Fault("cut", far, STREET.node(far).parent))
    run.run_for(6)
    outputs_w = []
    for _ in range(5):
        run.run_for(1.5)
        outputs_w.append(run.run_state.setpoints_va[STREET.index[far]].real)
    assert outputs_w == sorted(outputs_w, reverse=True) and outputs_w[-1] > 1000
    assert len(run.rings) == 2
    assert Notice("fallback", "follows the local curves: it is alone") in run.events(Notice)
    assert highest_pu(run) <= EDGE_PU + 1e-4


def test_the_street_is_held_without_the_stations_agent():
    run = Recorded(Scenario(STREET, faults=(Fault("kill", "pcc", at_s=1),), duration_s=4))
    state = run.run().state
    best = optimum(STREET, "curtail", **run.scenario.limits)
    assert state.loss_w + state.unused_w == pytest.approx(best.cost_w, rel=0.01)
    assert state.max_voltage_pu <= EDGE_PU
