"""What a generator does when it cannot cooperate, and the curves with no rating to go by."""

import pytest
from pytest import approx

from agent.laws.backstop import Backstop
from agent.laws.fallback import fall_back, fallback_action, fallback_reason
from agent.laws.site import Law, Measurement
from powerflow.model.grid import PCC, Generator, Grid, Node
from tests.agent.laws.sites import Played, roof

UNRATED = roof(Generator(available_w=1000))


@pytest.mark.parametrize(
    ("control", "action", "setpoint_va"),
    [("pq", "feeds only its own load", 300 + 400j), ("curtail", "follows the local curves", 1000)],
)
def test_a_generator_that_is_alone_looks_after_itself(control, action, setpoint_va):
    n0 = Played(UNRATED, "n0", "exact", ["pcc"], control=control)
    n0.read(200, load_va=300 + 400j)
    n0.run(fall_back(n0.site))
    assert (fallback_reason(n0.site), fallback_action(n0.site)) == ("it is alone", action)
    assert n0.injected == [setpoint_va]


@pytest.mark.parametrize("algorithm", ["volt-var", "volt-watt"])
def test_with_no_rating_the_curves_take_the_size_of_the_load(algorithm):
    unrated, rated = (
        Played(grid, "n0", algorithm) for grid in (UNRATED, roof(Generator(5e3, 1e3)))
    )
    for n0 in (unrated, rated):
        n0.read(210, load_va=3000 + 4000j)
    assert unrated.step() == approx(rated.step()) != 1000


def test_a_law_that_says_nothing_else_asks_once_in_each_generators_turn():
    assert (Law.exchanges(5), Law.exchanges_per_lap(5)) == (1, 5)


def test_a_backstop_reckons_only_with_the_houses_of_its_own_phase():
    def way_back_w(phases):
        unit = Generator(5000, 4000)
        nodes = (
            Node(f"n{n}", PCC, 0.4, 0.2, generator=unit, phase=p) for n, p in enumerate(phases)
        )
        site = Played(Grid(200, 3, "power", tuple(nodes)), "n0", "exact").site
        backstop = Backstop(site)
        site.setpoint_va = backstop.review(Measurement(230, 0j, 0j, 0j), (0.9, 1.1))
        return backstop.review(Measurement(218, 0j, 0j, 0j), (0.9, 1.1)) - site.setpoint_va

    assert way_back_w("b" * 4 + "a" * 9) == approx(2 * way_back_w("b" * 9))
