import pytest

from gridring import Fault, Scenario, simulate
from orchestrator.errors import InputError
from orchestrator.faults.file import from_table, from_words, to_table
from powerflow.model.grid import Generator, Grid, Node

SPAN_OHM = 0.208e-3 * 350  # 15 dB to a neighbour on `typical`, and nothing beyond it
ROW = Grid(
    230,
    1,
    "power",
    (
        Node("a", "pcc", SPAN_OHM, load_w=2000),
        Node("b", "a", SPAN_OHM, load_w=1000, generator=Generator(5000, 4000)),
    ),
)


def test_a_ring_converges_through_a_relay_and_a_seed_repeats_it():
    scenario = Scenario(ROW, link="g3-mesh loss 5%")
    result = simulate(scenario)
    assert result.converged
    assert result.loss_w == pytest.approx(result.optimal_loss_w, rel=1e-3)
    assert (result.line["hidden_pairs"], result.line["max_hops"]) == (0.3333, 2)
    assert simulate(scenario) == result


def test_a_killed_agent_relays_nothing_until_it_restarts():
    kill, restart = Fault("kill", "a", at_s=1), Fault("restart", "a", at_s=300)
    split = simulate(Scenario(ROW, link="g3-mesh", faults=(kill,)))
    assert (split.rings, split.converged) == (2, False)
    assert split.ending.name == "RINGS_NOT_FORMED"
    assert simulate(Scenario(ROW, link="g3-mesh", faults=(kill, restart))).converged


def test_noise_parts_a_house_from_the_ring_until_it_stops():
    loud, quiet = from_words("noise", ["b", "40"]), Fault("noise", "b", at_s=300, noise_db=0)
    assert from_table(to_table(loud)) == loud
    assert simulate(Scenario(ROW, link="g3-mesh", faults=(loud,), duration_s=300)).rings == 2
    healed = simulate(Scenario(ROW, link="g3-mesh", faults=(loud, quiet)))
    assert (healed.rings, healed.converged) == (1, True)


def test_a_fault_can_turn_a_shared_line_into_a_mesh():
    faults = (Fault("netem", "g3-mesh", at_s=1),)
    assert simulate(Scenario(ROW, link="g3-shared", faults=faults)).line["max_hops"] == 2


@pytest.mark.parametrize(
    ("link", "noise_db", "cause"),
    [("g3-shared", 20, "only a mesh"), ("g3-mesh", -1, "0 to 100 dB"), ("g3-mesh", None, "rise")],
)
def test_bad_noise_is_refused(link, noise_db, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(ROW, link=link, faults=(Fault("noise", "a", noise_db=noise_db),))


def test_a_mesh_of_too_many_modems_is_refused():
    star = Grid(230, 1, "power", tuple(Node(f"n{n}", "pcc", 0.1) for n in range(1000)))
    with pytest.raises(InputError, match="at most 1,000 modems"):
        Scenario(star, link="g3-mesh")
