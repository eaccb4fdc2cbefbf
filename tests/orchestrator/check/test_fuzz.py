import shlex
from dataclasses import replace
from random import Random

import pytest
import typer
from typer.testing import CliRunner

from agent.shim.netem import parse_link
from orchestrator.check.checker import check_run
from orchestrator.check.draws import DRAWN_LAWS, draw_scenario
from orchestrator.check.fuzz import replay_command, run_trial, try_scenario
from orchestrator.cli.app import app
from orchestrator.cli.commands.check import fuzz
from orchestrator.engines.sim.simulator import simulate
from orchestrator.faults.chaos import chaos
from orchestrator.faults.kinds import KINDS
from orchestrator.faults.model import Fault
from orchestrator.physics.events import Applied
from orchestrator.scenario.model import Scenario
from powerflow.synthetic.sketch import sketch
from powerflow.synthetic.smallworld import GridSpec, generate_grid
from tests.orchestrator.check.sabotages import questions_delivered_twice
from tests.runs import Recorded

SEEDS, BATCH = range(100, 180), 10


@pytest.mark.parametrize("first", SEEDS[::BATCH])
def test_storms_of_faults_break_no_promise(first):
    for seed in range(first, first + BATCH):
        judgement = run_trial(seed).judgement
        assert judgement.violations == [], replay_command(seed)
        assert "one-ring" in judgement.judged or "no agent was running" in judgement.unchecked[0]


def test_a_late_answer_from_a_node_that_slept_does_not_pass_for_a_slow_link():
    faults = (
        Fault("pause", "a", at_s=1),
        Fault("cut", "pcc", "a", one_way=True, at_s=10),
        Fault("resume", "a", at_s=30),
    )
    result = simulate(Scenario(sketch("pcc-a pcc-b*"), faults=faults))
    assert (result.rings, result.ended) == (2, "converged")
    assert 30 < result.recoveries[-1]["at_s"] < 32


@pytest.mark.parametrize("algorithm", ["dorpf", "kron"])
def test_two_rings_on_slow_links_do_not_drive_each_other_off(algorithm):
    faults = (Fault("cut", "n10", "n12", at_s=9), Fault("pause", "n12", at_s=2))
    options = {"smart": "generators", "link": "g3", "pace_s": 0.2}
    scenario = Scenario(generate_grid(3938), algorithm, "q", faults=faults, **options)
    result = simulate(scenario)
    assert (result.rings, result.converged) == (2, True)
    assert result.loss_w < result.initial_loss_w


def test_a_lap_that_only_undoes_its_own_exchanges_is_not_taken_for_quiet():
    grid = generate_grid(5975, GridSpec(nodes=7, dg_share=0.5))
    faults = (Fault("pause", "n5", at_s=0.4), Fault("restart", "token-holder", at_s=0.7))
    scenario = Scenario(grid, "dorpf", faults=(*faults, Fault("restart", "physics", at_s=2.7)))
    run = Recorded(scenario)
    run.run()
    judgement = run.checker.judge()
    assert (judgement.violations, "fresh-start" in judgement.judged) == ([], True)


def test_a_ring_that_has_grown_does_not_rest_before_its_audit():
    judgement = run_trial(1568).judgement
    assert (judgement.violations, "fresh-start" in judgement.judged) == ([], True)


@pytest.mark.parametrize("seed", [4013, 5404])
def test_the_backstop_does_not_fight_a_plan_that_cannot_hold_the_band(seed):
    run = Recorded(draw_scenario(seed))
    run.run()
    run.records.clear()
    run.run_for(30)
    assert run.run_state.converged and all(applied.order.turn for applied in run.events(Applied))


def test_rings_whose_biased_meters_put_them_at_the_bands_edge_share_a_limit():
    judgement = run_trial(15268).judgement
    assert (judgement.violations, "fresh-start" in judgement.judged) == ([], True)


def test_rings_that_biased_meters_lead_away_from_the_least_loss_rest_within_a_percent():
    judgement = run_trial(27108).judgement
    assert (judgement.violations, "fresh-start" in judgement.judged) == ([], True)


def test_a_guard_that_another_rings_current_blinds_has_no_fresh_start_to_compare_with():
    judgement = run_trial(29449).judgement
    assert judgement.violations == [] and "keeps a halt" in " ".join(judgement.unchecked)


def test_a_law_that_its_guard_halted_under_earlier_loads_has_no_fresh_start_to_compare_with():
    judgement = run_trial(11967).judgement
    assert judgement.violations == [] and "keeps a halt" in " ".join(judgement.unchecked)


def test_a_search_under_a_band_that_cannot_be_held_gets_to_its_end():
    """Its barrier's multipliers must rise a thousandfold, if they start as low as for ratings."""
    scenario = replace(draw_scenario(18215), link="ideal", faults=(), rounds=4)
    assert simulate(scenario).loss_w == pytest.approx(766.02, rel=1e-5)


def test_a_fresh_start_gives_up_on_a_ring_that_races_beside_one_that_rests(monkeypatch):
    """On ideal links, the first makes 500 laps in each round."""
    monkeypatch.setattr("orchestrator.check.quiet.MOST_QUIET_TURNS", 50)
    monkeypatch.setattr("orchestrator.check.rest.SPARE_ROUNDS", 0)
    judgement = try_scenario(replace(draw_scenario(15488), faults=())).judgement
    assert judgement.unchecked == ["fresh-start: a fresh start has not converged by round 1"]


@pytest.mark.parametrize("seed", [12081, 20600])
def test_an_agent_that_is_frozen_twice_applies_nothing_from_a_ring_that_is_over(seed):
    assert run_trial(seed).violations == []


def test_a_branchs_ring_is_over_when_all_but_the_pcc_have_died():
    assert run_trial(8641).violations == []


def test_the_seeds_cover_every_law_link_and_fault():
    scenarios = [draw_scenario(seed) for seed in range(240)]
    faults = [fault for scenario in scenarios for fault in scenario.faults]
    links = " ".join(s.link for s in scenarios)
    assert {s.algorithm for s in scenarios} == set(DRAWN_LAWS)
    assert {f.action for f in faults} == set(KINDS) - {"noise"}  # it draws no mesh
    words = ("loss 50%", "gemodel", "duplicate", "reorder", "corrupt", "g3-shared", "prime-shared")
    assert all(word in links for word in words)
    assert any(f.one_way for f in faults)
    assert {s.grid.balanced for s in scenarios if s.mode == "curtail"} == {True, False}
    assert any(len(s.grid.nodes) >= 30 for s in scenarios)
    assert any(node.transformer_ratio for s in scenarios for node in s.grid.nodes)
    assert any(s.band_pu[0] > 0.99 for s in scenarios)
    for option in ("clock_drift", "profile", "meter_noise", "meter_bias", "parallel_branches"):
        assert any(getattr(s, option) for s in scenarios), option


@pytest.mark.parametrize("link", ["g3-shared", "prime-shared loss 5%", "rate 200kbit shared"])
def test_chaos_leaves_a_shared_line_shared(link):
    scenario = Scenario(sketch("pcc-a-b*"), link=link)
    faults = chaos(scenario.grid, scenario.rules, link, Random(1), 1000)
    assert {parse_link(f.target).shared for f in faults if f.action == "netem"} == {True}


def test_a_kept_run_has_its_quiet_phase(tmp_path):
    scenario = Scenario(sketch("pcc-a-b*"), faults=(Fault("kill", "b", at_s=1),))
    judgement, kept = try_scenario(scenario, tmp_path).judgement, check_run(tmp_path)
    assert (kept.judged, kept.records) == (judgement.judged, judgement.records)
    assert "one-ring" in kept.judged


def test_a_failure_prints_a_command_that_replays_it(monkeypatch, capsys, tmp_path):
    (algorithm,) = questions_delivered_twice(monkeypatch)
    monkeypatch.setattr("orchestrator.check.quiet.MOST_QUIET_TURNS", 0)
    scenarios = map(draw_scenario, range(1000))
    seeds = (s.seed for s in scenarios if s.algorithm == algorithm and len(s.grid.generators) > 1)
    seed = next(seed for seed in seeds if run_trial(seed).violations)
    with pytest.raises(typer.Exit) as ending:
        fuzz(seeds=1, first=seed)
    assert ending.value.exit_code == 1
    command = shlex.split(capsys.readouterr().out.split("replay: ")[1].splitlines()[0])
    monkeypatch.undo()
    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(app, command[1:]).exit_code == 0
    assert f'"seed": {seed},' in (tmp_path / command[-1] / "run.json").read_text()
