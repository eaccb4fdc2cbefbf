"""Clusters on an unbalanced feeder, where each phase has its own."""

from pytest import approx

from agent.laws.clusters import LoadDemand
from powerflow.model.grid import Generator, Grid, Node
from tests.agent.laws.sites import Played


def test_a_three_phase_generator_feeds_each_phase_up_to_that_phases_next_source():
    houses = [
        ("g", "pcc", "abc", Generator()),
        ("wide", "g", "abc", None),
        ("on_b", "wide", "b", None),
        ("h", "on_b", "b", Generator()),
        ("on_c", "h", "c", None),
        ("last", "on_c", "b", None),
    ]
    nodes = (Node(n, above, 1, 0, 9, generator=unit, phase=p) for n, above, p, unit in houses)
    g = Played(Grid(230, 3, "power", tuple(nodes)), "g", "cbsc-ec")
    demands_va = {"wide": 900, "on_b": 90, "h": 9, "on_c": 1, "last": 9000}
    g.reply = lambda name, question: LoadDemand(1j * demands_va[name])
    assert g.step() == approx(1j * (600 + 300 * 2 / 3 + 90 / 3 + 1))
    assert set(g.asked[0][0].split()) == set(demands_va) - {"last"}
