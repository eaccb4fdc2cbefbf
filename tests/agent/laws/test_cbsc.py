"""Who feeds which load, on lines whose reactance must play no part."""

import pytest
from pytest import approx

from agent.laws.clusters import BuildCluster, LoadDemand
from agent.laws.site import Memory
from powerflow.model.grid import Generator
from powerflow.synthetic.sketch import sketch
from tests.agent.laws.sites import Played
from tests.grids import changed


def with_lines(text, **r_ohm):
    """Each has one ohm of resistance, unless it is named."""
    grid = sketch(text, "power")
    for number, name in enumerate(grid.ids[1:]):
        grid = changed(grid, name, r_ohm=r_ohm.get(name, 1), x_ohm=number**2)
    return grid


def shares(grid, name, algorithm="cbsc-ec", **options):
    found = {}
    for load in grid.ids[1:]:
        source = Played(grid, name, algorithm, **options)
        source.reply = lambda asked, _, load=load: LoadDemand(complex(asked == load))
        if share := source.step().real:
            found[load] = share
    return found


@pytest.mark.parametrize(
    ("text", "lines", "algorithm", "expected"),
    [
        ("pcc-a-b-g*", {"a": 2}, "cbsc", {"a": 2 / 4, "b": 3 / 4}),
        ("pcc-a-g*-b-h*-c", {"h": 3}, "cbsc", {"a": 1 / 2, "b": 3 / 4}),
        ("pcc-a-g* a-h*", {"h": 3}, "cbsc-literal", {"a": 1 / 2 + 3 / 4}),
        ("pcc-a-g* a-h*", {"h": 3}, "cbsc", {"a": (1 / 2 + 3 / 4) / 3}),
        ("pcc-a-b-g* a-h* a-k*", {}, "cbsc", {"a": 3 / 3 / 6, "b": 3 * 2 / 3 / 3}),
        ("pcc-g*-a-b-h* b-k* a-m*", {}, "cbsc", {"a": (4 / 3 + 1 / 2) / 5, "b": 2 / 3 / 5}),
        ("pcc-a-g*-b-c a-d", {}, "cbsc", {"a": 1 / 2}),
        ("pcc-a-g*-b-c a-d-e", {"a": 2}, "cbsc-ec", {"a": 2 / 3} | dict.fromkeys("bcde", 1)),
        ("pcc-a-g* a-d", {}, "cbsc-ec", {"a": 1 / 2}),
        ("pcc-g*-a-h* a-d", {}, "cbsc-ec", {"a": 1 / 2, "d": 1}),
        ("pcc-g*-a-h* a-d g-k*", {"a": 2, "k": 0}, "cbsc-ec", {"a": 1 / 3}),
    ],
)
def test_a_generators_share_of_each_load(text, lines, algorithm, expected):
    assert shares(with_lines(text, **lines), "g", algorithm) == approx(expected)


@pytest.mark.parametrize(
    ("absent", "generators", "fed"),
    [("b c", 0, "a b c"), ("b c", 0b10000, "a"), ("c", 0b10000, "a b c"), ("pcc a", 0b10, "a b c")],
)
def test_an_absent_branch_is_fed_unless_it_may_be_a_ring_of_its_own(absent, generators, fed):
    options = {"absent": absent.split(), "memory": Memory(generators=generators)}
    assert " ".join(shares(with_lines("pcc-a-g*-b-c"), "g", **options)) == fed


def test_the_pcc_stays_a_source_behind_a_ring_of_its_own():
    options = {"absent": ["pcc", "a", "b"], "memory": Memory(generators=0b10)}
    assert shares(with_lines("pcc-a-b-c-g*"), "g", "cbsc", **options) == {"c": 3 / 4}


def test_a_load_that_falls_silent_is_fed_as_it_was_last_heard():
    g = Played(with_lines("pcc-a-g*-b-h*"), "g", "cbsc")
    g.read(230, load_va=7j)
    assert g.step() == 7j
    g.reply = lambda name, question: LoadDemand(100 + 0j)
    g.step()
    g.reply = lambda name, question: LoadDemand(300 + 0j) if name == "a" else None
    assert (g.step(), g.asked[-1]) == (200 + 7j, ("a b h", BuildCluster()))


def test_a_generator_gives_the_demand_that_it_would_have_with_no_control():
    g = Played(changed(sketch("pcc-g"), "g", generator=Generator(9000, 4000)), "g", "cbsc")
    g.read(230, load_va=1000 + 500j)
    assert g.run(g.law.answer(0, BuildCluster())) == (-3000 + 500j,)
