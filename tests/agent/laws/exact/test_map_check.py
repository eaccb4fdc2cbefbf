"""What the meters must show before the line map is blamed, and whom the notice names."""

from types import SimpleNamespace

import pytest

from agent.laws.exact.map_check import MapCheck
from powerflow.model.grid import Grid, Node
from tests.agent.laws.sites import Played

PHASES, MAPPED_PU = "aaaaaaaaabb", {"a": 1.05, "b": 0.9}
HOUSES = (Node(f"h{n}", "pcc", 0.1, 0.1, phase=phase) for n, phase in enumerate(PHASES, 1))
STREET = Grid(230, 3, "power", tuple(HOUSES))


def notices(*surveys, **options):
    """Each survey gives the houses' errors in percent."""
    pcc = Played(STREET, "pcc", "exact", **options)
    check, at = MapCheck(pcc.site), SimpleNamespace(bus=SimpleNamespace(across=MAPPED_PU.get))
    patch = SimpleNamespace(members=dict.fromkeys(range(1, 12), at))
    for errors in surveys:
        houses = enumerate(PHASES, 1) if errors is not None else ()
        check.review(patch, {n: MAPPED_PU[p] * (1 + errors.get(n, 0) / 100) for n, p in houses})
    assert {notice.topic for notice in pcc.notices} <= {"line-map"}
    return [
        n.text.removeprefix("the meters contradict the line map by up to ") for n in pcc.notices
    ]


def test_a_house_must_be_wrong_in_the_same_way_in_three_surveys_in_a_row():
    up, down = {4: 2}, {4: -2}
    assert notices(up, up, up) == ["2.0% of the voltage; check the phase of h4"]
    assert notices(up, up, {}, up, up, None, up, down, up, {5: 2}, up, up) == []


@pytest.mark.parametrize(
    ("options", "percent"),
    [({}, 0.75), ({"meter_bias": 0.01}, 2.75), ({"meter_noise": 0.001}, 1.55)],
)
def test_the_tolerance_grows_with_the_meters_errors(options, percent):
    assert not notices(*[{4: percent - 0.01}] * 3, **options)
    assert notices(*[{4: -percent - 0.01}] * 3, **options)


def test_the_notice_is_renewed_only_on_much_better_evidence():
    found = notices(*[{4: 2}] * 3, {4: 2.9}, {4: 3.1})
    assert [text[:4] for text in found] == ["2.0%", "3.1%"]


def test_no_verdict_comes_while_someone_below_is_absent():
    assert notices(*[{4: 2}] * 3, absent=["h11"]) == []


@pytest.mark.parametrize(
    ("errors", "advice"),
    [
        ({1: 1, 3: -3, 6: 2, 9: 0.9}, "the phase of h3, h6, h1"),
        ({2: 2, 7: 0.4, 9: 0.35}, "the phase of h2, h7"),
        ({10: 2, 11: 2}, "its phases and impedances"),
        ({1: 2, 2: 2}, "the phase of h1, h2"),
        ({8: 2, 9: 2}, "the phase of h8, h9"),
        ({1: 2, 2: 2, 3: 2}, "its phases and impedances"),
        ({4: 2, 5: 2, 6: 2}, "its phases and impedances"),
        ({7: 2, 8: 2, 9: 2}, "its phases and impedances"),
    ],
)
def test_it_names_those_that_stand_out_most_from_their_neighbours_on_the_phase(errors, advice):
    assert notices(*[errors] * 3)[0].endswith(f"; check {advice}")


def test_a_house_that_stood_out_in_an_earlier_one_of_those_surveys_is_named_too():
    assert notices({8: 5}, {}, {4: 2, 1: 3}, {4: 2}, {4: 2})[0].endswith("phase of h1, h4")
