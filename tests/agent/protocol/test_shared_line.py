"""One speaker at a time, and what a poor line must not do to a ring."""

import pytest

from agent.laws.registry import LAWS
from agent.model.events import Formed, Lapped, Stepped, Took
from orchestrator.faults.model import Fault
from orchestrator.runs.summary import summarise
from orchestrator.runs.warnings import about_the_ring
from orchestrator.scenario.model import Scenario
from powerflow.optimum.search import optimum
from powerflow.synthetic.sketch import sketch
from tests.grids import case, changed, solar
from tests.runs import Recorded

FEEDER = "pcc-a-b*-c a-d-e* d-f"


def on_the_line(grid, link="g3-shared", **options):
    return Recorded(Scenario(grid, link=link, **options))


def flaps(a, b, times):
    actions = ("cut", "heal") * times
    return [Fault(action, a, b, at_s=1.0 + 10 * n) for n, action in enumerate(actions)]


@pytest.mark.parametrize("algorithm", LAWS)
def test_no_frame_meets_another_from_power_on(algorithm):
    run = on_the_line(sketch(FEEDER), algorithm=algorithm)
    run.run_for(20)
    run.apply(Fault("load", "c", load_va=9000 + 1000j))
    run.run_for(20)
    assert run.rings == ["pcc a b c d e f"]
    assert run.run_state.line.total.frames > 100
    assert run.run_state.line.total.contended == 0


def test_beacons_to_an_absent_node_meet_no_other_frame():
    run = on_the_line(sketch(FEEDER))
    run.run_for(10)
    run.apply(Fault("kill", "f"))
    run.run_for(30)
    before = run.run_state.line.total
    run.run_for(60)
    assert run.rings == ["pcc a b c d e"]
    assert run.run_state.line.total.contended == before.contended


def test_a_hop_costs_one_frame():
    run = on_the_line(sketch(FEEDER), algorithm="none", rounds=20, pace_s=0)
    run.run()
    hops = 2 * 6 * (len(run.events(Lapped)) + 1)  # formation is one more walk
    assert run.run_state.line.total.frames == pytest.approx(hops, rel=0.1)


def test_a_quiet_ring_only_watches_its_meters_until_one_moves():
    run = on_the_line(case("paper-example"))
    run.run_for(40)
    before = run.run_state.line.total
    run.run_for(60)
    assert (run.run_state.line.total.airtime_s - before.airtime_s) / 60 < 0.25
    run.apply(Fault("load", "n3", load_va=9000 + 1000j))
    run.run_for(12)
    heavier = changed(run.scenario.grid, "n3", load_w=9000, load_var=1000)
    assert run.loss_w == pytest.approx(optimum(heavier, "pq").loss_w, rel=1e-3)


@pytest.mark.parametrize("victim", ["token-holder", "pcc", "a", "c"])
def test_a_death_costs_one_new_generation_and_under_15_seconds(victim):
    run = on_the_line(sketch(FEEDER))
    run.run_for(20)
    run.apply(Fault("kill", victim))
    run.run_for(40)
    (recovery,) = run.run_state.rings.recoveries
    assert (recovery.members, recovery.cause) == (6, "neighbour-lost")
    assert recovery.outage_s < 15


@pytest.mark.slow
@pytest.mark.parametrize("link", ["g3", "g3-shared"])
def test_a_flapping_leaf_does_not_stop_a_long_search(link):
    grid = solar(1, nodes=12)
    parents = {node.parent for node in grid.nodes}
    leaf = next(node for node in grid.nodes if not node.generator and node.id not in parents)
    faults = flaps(leaf.parent, leaf.id, 12)
    result = summarise(
        on_the_line(grid, link, faults=faults, band_pu=(0.999, 1.001), duration_s=240).run()
    )
    assert len(result.recoveries) >= 4
    assert result.longest_wait_s < 60
    assert "voltage-band" in [notice["topic"] for notice in result.notices]  # the search's verdict
    assert not [warning for warning in result.warnings if "ring" in warning or "starved" in warning]


def test_the_laps_of_a_lone_node_do_not_count_when_it_rejoins():
    faults = [Fault("cut", "d", "f", at_s=1), Fault("heal", "d", "f", at_s=25)]
    run = on_the_line(sketch(FEEDER), "g3", faults=faults, rounds=40, pace_s=0)
    assert run.run().rounds == 40
    assert [r.node for r in run.records if isinstance(r.event, Took)].count(0) == 41


@pytest.mark.parametrize("link", ["g3", "g3-shared"])
def test_unannounced_bursts_end_no_ring(link):
    bursts = Fault("netem", f"{link} loss gemodel 2% 15%", at_s=1)
    run = on_the_line(sketch(FEEDER), link, faults=[bursts], duration_s=200)
    assert not list(about_the_ring(run.run()))
    assert len(run.events(Formed)) == 1
    assert max(r.time_s for r in run.records if isinstance(r.event, Stepped)) > 190


@pytest.mark.parametrize("one_way", [False, True])
def test_a_leaf_that_no_survey_has_reached_still_counts(one_way):
    """It either reports just before its line is cut, or is heard but hears nobody."""
    run = on_the_line(sketch(FEEDER))
    run.run_until(lambda: one_way or run.events(Formed))
    run.apply(Fault("cut", "d", "f", one_way=one_way))
    run.run_for(60)
    assert run.rings == ["f", "pcc a b c d e"]
    assert run.loss_w == pytest.approx(optimum(run.scenario.grid, "pq").loss_w, rel=1e-3)


def test_a_loss_in_the_first_survey_does_not_cost_the_first_lap():
    run = on_the_line(sketch(FEEDER))
    run.run_until(lambda: run.events(Formed))
    run.apply(Fault("cut", "b", "c"))
    run.run_until(lambda: any(isinstance(r.event, Lapped) and r.node == 0 for r in run.records))
    assert run.loss_w == pytest.approx(optimum(run.scenario.grid, "pq").loss_w, rel=1e-3)
