import cmath
import statistics

import pytest

from agent.laws.exact import search
from agent.protocol.link import Link
from agent.protocol.messages import Answer, Ask
from orchestrator.engines.sim.simulator import simulate
from orchestrator.faults.model import Fault
from orchestrator.physics.plant import Plant
from orchestrator.scenario.model import Scenario
from powerflow.model.grid import Generator
from powerflow.optimum.search import optimum
from powerflow.synthetic.sketch import sketch
from powerflow.synthetic.smallworld import GridSpec, generate_grid
from tests.grids import case, changed, solar
from tests.runs import Recorded

RATED = GridSpec(min_rating_va=4e3, max_rating_va=45e3)


def gap(scenario):
    result = simulate(scenario)
    return result.loss_w / result.optimal_loss_w - 1


def test_it_is_the_default():
    assert simulate(Scenario(case("junction"))).algorithm == "exact"


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("spec", [GridSpec(), RATED], ids=["unlimited", "rated"])
def test_one_round_reaches_the_optimum(seed, spec):
    assert gap(Scenario(generate_grid(seed, spec), rounds=1)) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("control", ["pq", "q"])
def test_with_real_inverters_and_power_loads(seed, control):
    assert gap(Scenario(solar(seed), control=control, rounds=3)) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_interior_point_alone_gets_there_too(seed, monkeypatch):
    monkeypatch.setattr(search, "ACTIVE_SET_SWEEPS", 1)
    assert gap(Scenario(solar(seed, nodes=12), rounds=3)) == pytest.approx(0, abs=1e-4)


def test_it_needs_no_phase_angles(monkeypatch):
    request = Plant.request

    def in_its_own_frame(self, now, node, asked):
        reply = request(self, now, node, asked)
        if not hasattr(reply, "voltage_v"):
            return reply
        turn = cmath.rect(1, -cmath.phase(reply.voltage_v))
        return reply._replace(
            **{k: getattr(reply, k) * turn for k in ("voltage_v", "load_a", "injection_a")}
        )

    monkeypatch.setattr(Plant, "request", in_its_own_frame)
    assert gap(Scenario(solar(1), control="q")) == pytest.approx(0, abs=1e-4)


@pytest.mark.slow
def test_its_messages_do_not_grow_with_the_feeder(monkeypatch):
    send, sizes = Link.send, []

    def weigh(self, now, peer, message, *rest):
        if isinstance(message, Ask):
            sizes[-1] = max(sizes[-1], len(message.question) + len(message.targets))
        elif isinstance(message, Answer):
            sizes[-1] = max(sizes[-1], sum(len(said.reply) for said in message.replies))
        send(self, now, peer, message, *rest)

    monkeypatch.setattr(Link, "send", weigh)
    for nodes in (10, 150):
        sizes.append(0)
        spec = GridSpec(nodes=nodes, min_length_m=1, max_length_m=5)
        Recorded(Scenario(generate_grid(0, spec), rounds=1)).run()
    assert sizes[0] == sizes[1] < 160


def test_it_holds_the_band_when_the_generators_can():
    grid, band_pu = solar(1), (0.996, 1.004)
    free = simulate(Scenario(grid, control="q", band_pu=None))
    held = simulate(Scenario(grid, control="q", band_pu=band_pu))
    assert free.min_voltage_pu < band_pu[0] <= held.min_voltage_pu
    assert held.loss_w == pytest.approx(optimum(grid, "q", band_pu=band_pu).loss_w, rel=0.005)
    assert (held.in_band, held.notices) == (True, [])


def test_it_absorbs_to_hold_down_a_sunny_feeder():
    grid = changed(sketch("pcc-a-b", "power"), "b", generator=Generator(2e5, 1.6e5))
    result = simulate(Scenario(grid, control="q"))
    assert result.voltage_violations[0]["worst_pu"] > 1.1
    assert result.max_voltage_pu == pytest.approx(1.1, abs=1e-4)
    assert result.in_band
    assert result.generators["b"]["p_w"] == 1.6e5


def test_it_says_when_they_cannot_and_when_they_can_again():
    grid = changed(sketch("pcc-a-b", "power"), "a", generator=Generator(5000, 0))
    run = Recorded(Scenario(changed(grid, "b", load_w=1.2e5), control="q"))
    run.run_for(3)
    assert run.run_state.setpoints_va[1] == pytest.approx(5000j)
    assert list(run.run_state.notices.values()) == [
        "the generators cannot hold the band: b stays at 0.88 pu"
    ]
    run.apply(Fault("load", "b", load_va=3000))
    run.run_for(3)
    assert run.run_state.notices == {}


@pytest.mark.parametrize("victim", ["a", "c", "e", "pcc"])
def test_a_dead_load_is_still_fed(victim):
    scenario = Scenario(sketch("pcc-a-b*-c-d*-e pcc-f*"), faults=(Fault("kill", victim, at_s=1),))
    assert gap(scenario) == pytest.approx(0, abs=1e-6)


def test_a_branch_of_loads_behind_a_cut_is_still_fed():
    scenario = Scenario(sketch("pcc-a*-b-c-d"), faults=(Fault("cut", "a", "b", at_s=1),))
    assert gap(scenario) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("victim", ["b", "d"])
def test_the_others_make_up_for_a_dead_generator(victim):
    grid = sketch("pcc-a-b*-c-d*")
    result = simulate(Scenario(grid, faults=(Fault("kill", victim, at_s=1),)))
    assert result.generators[victim] == {"p_w": 0, "q_var": 0}
    assert result.loss_w == pytest.approx(optimum(grid, "pq", fixed={victim: 0}).loss_w)


def test_a_dead_meter_does_not_hide_the_subtree_behind_it(monkeypatch):
    grid, request = sketch("pcc-a*-b-c-d*"), Plant.request
    run = Recorded(Scenario(grid))
    run.run_for(1)
    monkeypatch.setattr(
        Plant, "request", lambda s, now, n, r: None if n == 2 else request(s, now, n, r)
    )
    run.apply(Fault("load", "c", load_va=9000))
    run.run_for(4)
    assert run.loss_w == pytest.approx(
        optimum(changed(grid, "c", load_w=9000, load_var=0), "pq").loss_w
    )


@pytest.mark.slow
def test_with_half_the_links_broken_it_still_beats_elc_by_far():
    results = [simulate(Scenario(generate_grid(s), seed=s, broken_links=0.5)) for s in range(10)]
    mean_w = statistics.mean(result.loss_w for result in results)
    assert mean_w < 0.6 * statistics.mean(result.elc_loss_w for result in results)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_it_bears_errors_in_the_meters_and_the_map(seed):
    errors = {"meter_noise": 0.01, "meter_bias": 0.01, "map_error": 0.1}
    result = simulate(Scenario(generate_grid(seed), seed=seed, **errors))
    start_w = result.initial_loss_w
    assert 0.95 < (start_w - result.loss_w) / (start_w - result.optimal_loss_w) < 1
    assert result.ended == "converged"
