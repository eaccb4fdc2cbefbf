"""One member's part in `exact`, with its meter and the members below it played."""

from dataclasses import replace

import pytest
from pytest import approx

from agent.errors import DeviceError
from agent.laws.exact.equivalent import Equivalent
from agent.laws.exact.layout import lay_out
from agent.laws.exact.messages import ActiveSet, Commit, Survey, Surveyed, Swept, Worst
from agent.laws.site import Memory
from powerflow.model.grid import Generator, Grid, Node
from powerflow.synthetic.sketch import sketch
from tests.agent.laws.sites import Played
from tests.grids import changed

TOP = (0.0,) * 3
ROOF = changed(sketch("pcc-a", "power"), "a", generator=Generator(5000, 4000), r_ohm=0.5)


def layout(grid, name="pcc", **options):
    played = Played(grid, name, "exact", **options)
    buses = lay_out(played.site, played.site.node)
    words = [
        played.ids[bus.branch.node]
        + "+" * bus.branch.lumped
        + "".join(f">{played.ids[m]}" for m in bus.members)
        for bus in buses
    ]
    return " ".join(words), buses


@pytest.mark.parametrize(
    ("absent", "options", "buses"),
    [
        ("", {}, "pcc>e a>b"),
        ("b", {}, "pcc>e a b>c"),
        ("b c d", {}, "pcc>e a b+"),
        ("b c d", {"memory": Memory(generators=0b1000)}, "pcc>e"),
        ("b c d", {"memory": Memory(generators=0b1000), "control": "curtail"}, "pcc>e a b+"),
    ],
)
def test_a_patch_reaches_down_to_the_next_members(absent, options, buses):
    assert layout("pcc-a?-b-c*-d pcc-e", absent=absent.split(), **options)[0] == buses


def test_another_rings_branch_is_left_out():
    played = Played("pcc-a pcc-b pcc-c?", "pcc", "exact", absent=["b"])
    played.site.modems = 0b11
    assert [bus.branch.node for bus in lay_out(played.site, 0)] == [0, 3]


def street(**changes):
    bare = {"r_ohm": 0.1, "x_ohm": 0.05, "modem": False}
    nodes = {
        "x": Node("x", "pcc", **bare, b_siemens=0.0002, rating_a=80),
        "y": Node("y", "x", **bare, rating_a=50),
        "stub": Node("stub", "y", **bare),
        "z": Node("z", "y", **bare),
        "a": Node("a", "z", 0.1, 0.05, 500, phase="a"),
        "b": Node("b", "a", 0.1, 0.05, 500, phase="b"),
    }
    nodes |= {name: replace(nodes[name], **values) for name, values in changes.items()}
    return Grid(230, 3, "power", tuple(nodes.values()))


def test_segments_with_nothing_between_them_are_one_line():
    words, (_, run) = layout(street(), max_loading=0.5)
    feeder = Played(street(), "pcc", "exact").site.feeder
    assert words == "pcc z>a"
    assert run.branch.section.z_ohm[0][0] * feeder.longest_ohm == approx(
        3 * feeder.sections[1].z_ohm[0][0]
    )
    assert run.branch.rating * 230 / feeder.longest_ohm == approx(25)
    assert run.branch.shunt / feeder.longest_ohm == approx(-0.0001j)
    assert layout(street(x={"b_siemens": 0.002}))[0] == "pcc x z>a"  # 0.5% of y's rating


@pytest.mark.parametrize(
    ("changes", "absent", "buses"),
    [
        ({"stub": {"load_w": 9, "modem": True}}, "", "pcc y>stub z>a"),
        ({"y": {"load_w": 9, "modem": True, "phase": "c"}}, "y", "pcc y z>a"),
        ({}, "a", "pcc a>b"),
        ({}, "a b", "pcc a+"),
    ],
)
def test_a_house_or_a_fork_ends_such_a_line(changes, absent, buses):
    assert layout(street(**changes), absent=absent.split())[0] == buses


def test_an_absent_branch_draws_on_all_of_its_phases_for_all_we_know():
    assert layout(street(), absent=["a", "b"])[1][-1].branch.section.ports == ("a", "b")
    assert layout(street(), absent=["a"])[1][-1].branch.section.ports == ("a",)


def surveyed(demand_va, subtree_va=None):
    return Surveyed(Equivalent(), (1.01 * (subtree_va or demand_va),), demand_va, subtree_va)


def test_a_member_remembers_those_below_it_and_speaks_for_one_that_falls_silent():
    a = Played("pcc-a*-b-c a-d", "a", "exact", memory=Memory(branches_va={4: 70}))
    a.read(230, load_va=500 + 100j)
    a.site.setpoint_va, a.reply = 200j, lambda name, _: surveyed(20, 300) if name == "b" else None
    for _ in range(2):
        reply = a.run(a.law.answer(0, Survey(True, 0.5, True)))
        assert reply[1:] == ((approx(873 - 100j, abs=0.5),), 500 + 100j, 870 + 100j, None)
        a.reply = lambda name, _: None
    assert (a.site.memory.demands_va, a.site.memory.branches_va) == ({2: 20}, {2: 300, 4: 70})
    assert a.asked[0] == ("b", Survey(True, 0.5, True, ()))


def test_with_a_dead_meter_it_gives_its_last_load_and_takes_no_part_in_the_plan():
    a = Played(ROOF, "a", "exact", band_pu=(0.9, 1.1))
    a.readings = [DeviceError("dead")]
    assert a.run(a.law.answer(0, Survey())).demand_va == -4000
    a.read(280, load_va=500)
    assert any(a.run(a.law.answer(0, Survey())).equivalent[3:])
    a.readings = [DeviceError("dead")]
    reply, swept = (a.run(a.law.answer(0, question)) for question in (Survey(), ActiveSet(TOP)))
    assert (reply.demand_va, any(reply.equivalent[3:]), swept.worst) == (-3500, False, None)
    a.read(230)
    with pytest.raises(DeviceError, match=r"^no plan has reached this generator$"):
        a.step()


def test_a_newcomer_waits_one_lap_for_a_plan():
    a = Played(ROOF, "a", "exact")
    assert (a.step(), a.injected, a.site.searching) == (4000, [], True)
    with pytest.raises(DeviceError):
        a.step()


@pytest.mark.parametrize(
    ("joined", "members", "applies"), [(False, 0b11, True), (True, 0b11, False), (False, 2, False)]
)
def test_a_plan_is_applied_once_and_only_under_the_leader_that_made_it(joined, members, applies):
    a = Played(ROOF, "a", "exact")
    a.read(230, load_va=500j)
    for question in (Survey(), ActiveSet(TOP)):
        a.run(a.law.answer(0, question))
    a.site.joined, a.site.members = joined, members
    a.law.regroup()
    a.step()
    with pytest.raises(DeviceError):
        a.step()
    assert len(a.injected) == applies


@pytest.mark.parametrize("voltage_pu", [0.6, 1.0, 1.4])
def test_the_backstop_leaves_room_for_a_plan_that_is_out_of_band(voltage_pu):
    a = Played(ROOF, "a", "exact", control="curtail", band_pu=(0.9, 1.1))
    assert a.site.guarded_pu == (0.9, 1.1)
    a.read(230 * voltage_pu)
    *_, swept = (a.run(a.law.answer(0, question)) for question in (Survey(), ActiveSet(TOP)))
    a.step()
    planned_pu = swept.worst.voltage_pu if swept.worst else 1.0
    assert planned_pu == approx(voltage_pu, abs=0.1)
    assert a.site.guarded_pu == approx((min(0.9, planned_pu - 1e-3), max(1.1, planned_pu + 1e-3)))


@pytest.mark.parametrize(
    ("name", "options"),
    [("pcc", {}), ("a", {"control": "q"}), ("a", {"no_backstop": True}), ("a", {"band_pu": None})],
)
def test_only_a_generator_that_may_curtail_has_a_backstop(name, options):
    assert Played(ROOF, name, "exact", **({"control": "curtail"} | options)).site.guarded_pu is None


def test_a_commit_goes_only_where_there_are_generators_and_a_strange_question_nowhere():
    a = Played("pcc-a-b-c* a-d", "a", "exact")
    assert [a.run(a.law.answer(0, question)) for question in (Commit(0.5), "?")] == [(0.5,), None]
    assert a.asked == [("b", Commit(0.5))]


@pytest.mark.parametrize(("leader", "absent"), [("pcc", []), ("a", ["pcc"])])
def test_the_leader_names_the_worst_node_for_as_long_as_the_band_is_not_held(leader, absent):
    played = Played("pcc-a-b*", leader, "exact", absent)
    for worst in (Worst(0.1, 2, 1.2), None):
        replies = {Survey: surveyed(100), ActiveSet: Swept(Equivalent(), 0, worst, (0j,))}
        played.reply = lambda name, question, replies=replies: replies[type(question)]
        played.run(played.law.lead())
    assert played.notices == [
        ("voltage-band", "the generators cannot hold the band: b stays at 1.20 pu", False),
        ("voltage-band", "the generators can hold the band again", True),
    ]
    assert not played.site.searching


def test_a_search_that_runs_out_of_time_is_resumed_unless_the_ring_has_been_joined_anew():
    pcc = Played("pcc-a*", "pcc", "exact")
    replies = {Survey: surveyed(100), ActiveSet: Swept(Equivalent(), 1, None, (0j,))}
    pcc.reply, pcc.site.held_s = lambda name, question: replies.get(type(question)), 1e9
    for joined in (False, False, True):
        pcc.site.joined, pcc.site.searching = joined, False
        pcc.law.regroup()
        pcc.run(pcc.law.lead())
        assert pcc.site.searching
    assert [q.resumes for _, q in pcc.asked if type(q) is Survey] == [False, True, False]
