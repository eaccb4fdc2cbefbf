import math

import pytest

from agent.laws.local import ExtendedLocalControl
from agent.laws.registry import LAWS
from agent.laws.site import Memory
from powerflow.model.grid import Generator
from powerflow.synthetic.sketch import sketch
from tests.agent.laws.sites import Played
from tests.grids import changed


def test_a_notice_is_given_once_and_withdrawn_once():
    a = Played("pcc-a*", "a", "elc")
    a.site.withdraw("x", "never said")
    for text in ("one", "one", "two"):
        a.site.notice("x", text)
    for _ in range(2):
        a.site.withdraw("x", "over")
    assert a.notices == [("x", "one", False), ("x", "two", False), ("x", "over", True)]


def test_only_a_generator_injects_and_only_a_finite_setpoint_within_its_limits():
    a, b = (Played("pcc-a-b+", name, "elc") for name in "ab")
    assert (a.site.clamp(5), a.site.idle_va, b.run(b.site.inject(3e3 + 4e3j))) == (
        0,
        0,
        1200 + 1600j,
    )
    with pytest.raises(TypeError, match=r"^only a generator can inject$"):
        a.run(a.site.inject(1))
    with pytest.raises(ValueError, match=r"^the setpoint is not a finite number$"):
        b.run(b.site.inject(math.inf))


def test_it_remembers_absent_generators_and_the_pccs_voltage():
    site = Played("pcc-a*-b-c", "a", "elc", ["c"], Memory(generators=0b1100)).site
    assert (site.memory.generators, site.pcc_v) == (0b1010, 230)
    for pcc_v in (231 + 0j, None):
        site.enter(0b11, 0b10, pcc_v)
    assert site.pcc_v == 231


@pytest.mark.parametrize(
    ("algorithm", "modes"),
    [
        ("exact", "pq q curtail"),
        ("elc", "pq q q"),
        ("dorpf", "- q q"),
        ("volt-watt", "- - curtail"),
    ],
)
def test_under_curtail_a_law_that_cannot_curtail_controls_reactive_power(algorithm, modes):
    found = (LAWS[algorithm].control_under(control) or "-" for control in ("pq", "q", "curtail"))
    assert " ".join(found) == modes


def test_the_local_laws_feed_their_own_load():
    grid = changed(sketch("pcc-a", "power"), "a", generator=Generator(9000, 4000))
    for algorithm, control, setpoint_va in (
        ("elc", "pq", 1e3),
        ("lc", "pq", 4e3),
        ("elc", "curtail", 4e3),
    ):
        a = Played(grid, "a", algorithm, control=control)
        a.read(230, load_va=1000 + 500j)
        assert a.step() == setpoint_va + 500j
    assert a.run(ExtendedLocalControl(a.site).answer(0, "anything")) is None
