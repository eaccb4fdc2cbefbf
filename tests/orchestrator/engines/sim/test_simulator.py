import pytest

from orchestrator.engines.sim.simulator import simulate
from orchestrator.faults.model import Fault
from orchestrator.scenario.model import Scenario
from powerflow.synthetic.sketch import sketch
from tests.grids import case
from tests.testbeds import CASES, EXPECTED, gridring

GRID = sketch("pcc-a-b*-c-d*-e")


def test_one_seed_gives_one_run_byte_for_byte(tmp_path, monkeypatch):
    def files(name, seed, hashing):
        monkeypatch.setenv("PYTHONHASHSEED", hashing)
        options = ["--link", "loss 20% delay 2ms 1ms", "--chaos", 4, "--meter-noise", 0.001]
        gridring(
            "sim", CASES / "paper-example.toml", *options, "--seed", seed, "--out", tmp_path / name
        )
        return {path.name: path.read_bytes() for path in (tmp_path / name).iterdir()}

    first = files("a", 1, "1")
    assert len(first) == 6
    assert files("b", 1, "2") == first
    assert files("c", 2, "1")["events.jsonl"] != first["events.jsonl"]


def test_a_step_is_one_generators_action_and_a_round_is_a_lap():
    result = simulate(Scenario(case("random-30"), "vbsc", rounds=4))
    assert (result.rounds, result.steps, result.ended, result.converged) == (4, 36, "rounds", False)


def test_faults_and_the_duration_count_from_the_first_lap():
    first_lap_s = simulate(Scenario(GRID, link="g3", rounds=1)).time_s
    result = simulate(
        Scenario(GRID, link="g3", duration_s=30, faults=(Fault("kill", "c", at_s=5),))
    )
    assert result.time_s == pytest.approx(first_lap_s + 30)
    assert result.recoveries[0]["at_s"] > first_lap_s + 5


def test_each_recovery_has_a_cause_and_an_outage():
    faults = (Fault("pause", "token-holder", at_s=1), Fault("resume", "token-holder", at_s=5))
    lost, found = simulate(Scenario(GRID, faults=faults)).recoveries
    assert (lost["cause"], lost["members"], found["cause"], found["members"]) == (
        *("neighbour-lost", 5),
        *("neighbour-found", 6),
    )
    assert found["outage_s"] < 0.3 < 0.5 < lost["outage_s"] < 1


def test_broken_links_are_seeded_and_leave_one_ring_for_each_group():
    scenarios = [Scenario(case("random-30"), seed=seed, broken_links=0.2) for seed in (1, 1, 2)]
    assert scenarios[0].broken == scenarios[1].broken != scenarios[2].broken
    result = simulate(scenarios[0])
    assert (result.rings, result.recoveries) == (7, [])


def test_chaos_ends_with_everything_mended():
    result = simulate(Scenario(case("paper-example"), chaos_s=15, seed=3))
    assert len(result.recoveries) > 3
    assert result.rings == 1
    assert result.loss_w == pytest.approx(EXPECTED["paper-example"]["pq"]["optimum"], rel=1e-5)


def test_the_algorithm_can_be_switched():
    faults = (Fault("algorithm", "cbsc", at_s=1),)
    result = simulate(Scenario(case("paper-example"), "elc", faults=faults))
    assert result.algorithm == "cbsc"
    assert result.loss_w == pytest.approx(EXPECTED["paper-example"]["pq"]["cbsc"], rel=1e-5)


@pytest.mark.parametrize("bound", [{}, {"rounds": 50}])
def test_a_run_ends_when_every_agent_is_dead(bound):
    faults = tuple(Fault("kill", name, at_s=1) for name in GRID.ids)
    result = simulate(Scenario(GRID, faults=faults, **bound))
    assert (result.rings, result.loss_w) == (0, pytest.approx(result.initial_loss_w))


def test_a_run_whose_rings_never_merge_is_given_up(monkeypatch):
    monkeypatch.setattr("agent.protocol.link.Link.beacon", lambda *arguments: None)
    faults = (Fault("cut", "a", "b", at_s=1), Fault("heal", "a", "b", at_s=4))
    result = simulate(Scenario(sketch("pcc-a-b-c*"), "cbsc", faults=faults))
    assert (result.rings, result.ended) == (2, "gave up: the rings did not settle")


def test_a_link_that_loses_everything_leaves_each_generator_to_itself():
    result = simulate(Scenario(GRID, link="loss 100%"))
    assert (result.rings, result.ended) == (6, "converged")
    assert result.loss_w == pytest.approx(result.elc_loss_w)
