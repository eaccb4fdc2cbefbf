from dataclasses import replace

import pytest

from agent.laws.registry import LAWS
from agent.model.events import Notice
from agent.protocol.link import Link
from agent.protocol.messages import Answer
from orchestrator.engines.sim.simulator import simulate
from orchestrator.faults.model import Fault
from orchestrator.physics.events import Applied, Refused
from orchestrator.scenario.model import Scenario
from powerflow.model.grid import Generator
from powerflow.solver.power_flow import solve
from powerflow.synthetic.sketch import sketch
from powerflow.synthetic.smallworld import GridSpec, generate_grid
from tests.grids import case, changed, solar
from tests.runs import Recorded
from tests.testbeds import EXPECTED

KNOWN = [
    (name, control, algorithm, loss_w)
    for name, modes in EXPECTED.items()
    for control, losses_w in modes.items()
    for algorithm, loss_w in losses_w.items()
    if algorithm != "optimum"
]


@pytest.mark.parametrize(("name", "control", "algorithm", "loss_w"), KNOWN)
@pytest.mark.slow
def test_losses_match_an_independent_solver(name, control, algorithm, loss_w):
    result, known = simulate(Scenario(case(name), algorithm, control)), EXPECTED[name][control]
    assert result.loss_w == pytest.approx(loss_w, rel=1e-5)
    assert result.initial_loss_w == pytest.approx(known["none"], rel=1e-5)
    assert result.optimal_loss_w == pytest.approx(known["optimum"], rel=1e-5)
    assert (result.rings, result.recoveries, result.ended) == (1, [], "converged")


def test_lc_is_elc_for_reactive_power_only():
    result = simulate(Scenario(case("random-30"), "lc", "pq"))
    assert result.loss_w == pytest.approx(EXPECTED["random-30"]["q"]["elc"], rel=1e-5)


@pytest.mark.parametrize(
    ("algorithm", "control", "smart"),
    [
        ("vbsc", "pq", "all"),
        ("vbsc", "q", "generators"),
        ("dorpf", "q", "all"),
        ("dorpf", "q", "generators"),
    ],
)
@pytest.mark.slow
def test_voltage_laws_reach_the_optimum(algorithm, control, smart):
    result = simulate(Scenario(case("random-30"), algorithm, control, smart))
    assert result.loss_w == pytest.approx(EXPECTED["random-30"][control]["optimum"], rel=1e-4)


def test_dorpf_trades_past_a_generator_that_is_at_its_limit():
    grid = changed(sketch("pcc-a*-b*-c-d*-e"), "b", generator=Generator(100))
    result = simulate(Scenario(changed(grid, "a", generator=Generator(100)), "dorpf"))
    assert result.loss_w == pytest.approx(result.optimal_loss_w, rel=1e-6)


def test_a_probe_measures_the_thevenin_impedance_in_spite_of_a_wrong_map():
    grid = sketch("pcc-a-b*")
    result = simulate(Scenario(grid, "vbsc", thevenin="probe", map_error=0.3))
    assert [notice["text"] for notice in result.notices] == ["measured 0.045 + j0.045 ohm"]


def test_a_lost_reply_leaves_dorpf_no_lasting_error(monkeypatch):
    """c has moved, and restarts before b hears of it."""
    run = Recorded(Scenario(sketch("pcc-a-b*-c*-d"), "dorpf"))
    send, lost = Link.send, []

    def lose_first(self, now, peer, message, *rest):
        if isinstance(message, Answer) and not lost and run.run_state.setpoints_va.get(3):
            lost.append(message)
            run.apply(Fault("restart", "c"))
        else:
            send(self, now, peer, message, *rest)

    monkeypatch.setattr(Link, "send", lose_first)
    run.run()
    assert lost
    assert run.loss_w == pytest.approx(simulate(run.scenario).optimal_loss_w, rel=1e-6)
    assert run.checker.judge().violations == []


@pytest.mark.parametrize("algorithm", ["vbsc", "dorpf", "kron"])
def test_a_restarted_generator_goes_on_from_what_its_device_holds(algorithm):
    run = Recorded(Scenario(sketch("pcc-a-b*-c"), algorithm, "q"))
    run.run_for(3)
    before_w = run.loss_w
    run.apply(Fault("restart", "b"))
    run.run()
    assert run.loss_w == pytest.approx(before_w, rel=1e-6)


@pytest.mark.parametrize("algorithm", [name for name, law in LAWS.items() if law.acts])
def test_no_setpoint_exceeds_a_limit_and_none_winds_up(algorithm):
    """A heavy load saturates the generators. When it goes, they come back at once."""
    grid = solar(3, nodes=8)
    run = Recorded(Scenario(grid, algorithm))
    run.run_for(3)
    before_w, node = run.loss_w, next(n for n in grid.nodes[::-1] if n.generator is None)
    run.apply(Fault("load", node.id, load_va=90e3 + 60e3j))
    run.run_for(5)
    run.apply(Fault("load", node.id, load_va=node.load_va))
    run.run_for(4)
    assert run.loss_w == pytest.approx(before_w, rel=1e-3)
    assert run.events(Refused) == []
    for generator, _, setpoint_va, *_ in run.events(Applied):
        unit = grid.generators[grid.ids[generator]]
        assert abs(setpoint_va) <= unit.rating_va * (1 + 1e-12)
        assert 0 <= setpoint_va.real <= unit.available_w
        assert run.scenario.mode != "q" or setpoint_va.real == unit.available_w


@pytest.mark.parametrize("algorithm", ["cbsc-ec", "vbsc", "dorpf", "kron", "exact"])
def test_transformers_phases_and_closed_switches(algorithm):
    grid = sketch("pcc-t?-a*-b*-c a-d-e*", load_model="power")
    grid = changed(grid, "t", transformer_ratio=50.0)
    grid = replace(changed(grid, "b", r_ohm=0.0, x_ohm=0.0), voltage_v=11500.0, phases=3)
    result = simulate(Scenario(grid, algorithm, "q", rounds=40, pace_s=0))
    assert result.loss_w == pytest.approx(result.optimal_loss_w, rel=0.01)
    assert result.optimal_loss_w < 0.92 * result.initial_loss_w


@pytest.mark.parametrize("algorithm", ["vbsc", "dorpf", "kron"])
@pytest.mark.parametrize(
    "error", [{"meter_bias": 0.01}, {"angle_bias_deg": 1.0}, {"meter_noise": 0.01}]
)
@pytest.mark.slow
def test_bad_measurements_stop_a_voltage_law_at_a_safe_setpoint(algorithm, error):
    result = simulate(Scenario(case("random-30"), algorithm, smart="generators", **error))
    assert "cannot be trusted" in next(n["text"] for n in result.notices if n["topic"] == "halted")
    assert result.loss_w == pytest.approx(result.elc_loss_w, rel=0.02)


@pytest.mark.parametrize("algorithm", ["vbsc", "dorpf", "kron"])
@pytest.mark.slow
def test_good_measurements_do_not(algorithm):
    result = simulate(Scenario(case("random-30"), algorithm, smart="generators", meter_bias=1e-5))
    assert result.notices == []
    assert result.loss_w == pytest.approx(result.optimal_loss_w, rel=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_kron_needs_one_round(seed):
    result = simulate(
        Scenario(generate_grid(seed, GridSpec()), "kron", smart="generators", rounds=1)
    )
    assert result.loss_w == pytest.approx(result.optimal_loss_w, rel=1e-8)


@pytest.mark.parametrize(
    ("pcc_pu", "share"),
    [(0.9, 0.44), (0.95, 0.22), (0.99, 0), (1.02, 0), (1.05, -0.22), (1.1, -0.44)],
)
def test_volt_var_follows_the_category_b_curve(pcc_pu, share):
    stiff = changed(sketch("pcc-a", "power"), "a", r_ohm=1e-7, x_ohm=1e-7, generator=Generator(1e4))
    grid = replace(stiff, voltage_v=230 * pcc_pu, pcc_nominal_v=230.0)
    q_var = simulate(Scenario(grid, "volt-var")).generators["a"]["q_var"]
    assert q_var == pytest.approx(1e4 * share, abs=1)


def test_volt_var_settles_on_a_weak_feeder():
    grid = changed(sketch("pcc-a", "power"), "a", r_ohm=0.8, x_ohm=0.8, generator=Generator(4e4))
    run = Recorded(Scenario(grid, "volt-var"))
    assert run.run().ended == "converged"
    setpoint_va = run.run_state.setpoints_va[1]
    voltage_pu = solve(grid, {"a": setpoint_va}).min_voltage_pu
    assert setpoint_va.imag == pytest.approx(4e4 * 0.44 * (0.98 - voltage_pu) / 0.06, rel=1e-3)
    assert run.events(Notice) == []
