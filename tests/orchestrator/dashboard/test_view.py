import json

import pytest

from agent.model.events import Notice, Started
from orchestrator.dashboard.feeder import describe_feeder
from orchestrator.dashboard.history import references
from orchestrator.faults.kinds import Kill, Pause, Restart, SetLoad
from orchestrator.faults.model import Fault
from orchestrator.physics.events import Collapsed, Solved
from orchestrator.physics.plant import Plant
from orchestrator.runs.records import Record, Silent
from orchestrator.scenario.model import Scenario
from powerflow.formats.files import read_grid
from powerflow.synthetic.day import synthetic_day
from powerflow.synthetic.smallworld import GridSpec, generate_grid
from powerflow.synthetic.street import StreetSpec, generate_street
from tests.testbeds import CASES


def node(state, name):
    position = state["nodes"]["id"].index(name)
    return {key: values[position] for key, values in state["nodes"].items()}


def assert_agrees_with_the_physics(state):
    nodes = state["nodes"]
    assert sum(nodes["line_loss_w"]) == pytest.approx(state["loss_w"], abs=0.06)
    assert min(nodes["voltage_pu"]) == pytest.approx(state["min_voltage_pu"], abs=1e-5)


def test_three_sources_share_a_junction_s_load_equally(watch):
    state = watch(grid=read_grid(CASES / "junction.toml")).state()
    assert state["nodes"]["current_a"] == [33.33] * 4
    assert node(state, "n1")["p_w"] == pytest.approx(23_000 / 3, abs=0.1)


def test_readings_follow_a_change_of_load(watch):
    state = watch(Fault("load", "n8", load_va=20_000 + 500j, at_s=0.5)).state()
    assert (node(state, "n8")["load_w"], node(state, "n8")["load_var"]) == (20_000, 500)
    assert_agrees_with_the_physics(state)


def test_readings_follow_a_profile(watch):
    grid = generate_grid(2, GridSpec(nodes=10, load_model="power"))
    view = watch(grid=grid, profile=synthetic_day(), speedup=3600, duration_s=2.1)
    assert node(view.state(), "n8")["load_w"] != pytest.approx(grid.node("n8").load_w)
    assert view.state()["profile_s"] == 2 * 3600
    assert_agrees_with_the_physics(view.state())


def test_a_cut_shows_as_two_rings_each_with_its_token(watch):
    state = watch(Fault("cut", "n3", "n4", at_s=0.5)).state()
    assert [ring["members"] for ring in state["rings"]] == [
        ["pcc", "n0", "n1", "n2", "n3"],
        ["n4", "n5", "n6", "n7", "n8", "n9"],
    ]
    for token, ring in zip(state["tokens"], state["rings"], strict=True):
        assert token in ring["members"]
    assert state["cuts"] == [["n3", "n4"], ["n4", "n3"]]
    assert node(state, "n3")["neighbours"] == ["n2"]


def test_each_way_of_being_absent_has_its_own_status(blank):
    view, feed = blank
    feed(*(Record(0.0, position, Started(1)) for position in range(5)))
    feed(
        Record(1.0, 1, Kill("n0")),
        Record(1.0, 2, Pause("n1")),
        Record(1.0, 3, Silent(0.5)),
        Record(1.0, 4, Restart("n3")),
    )
    statuses = ["up", "dead", "paused", "silent", "starting", "starting"]
    assert view.state()["nodes"]["status"][:6] == statuses


def test_a_notice_is_shown_for_as_long_as_it_holds(blank):
    view, feed = blank
    feed(Record(1.0, 1, Notice("device", "no answer")))
    assert node(view.state(), "n0")["notices"] == ["device: no answer"]
    feed(Record(2.0, 1, Notice("device", "it answers again", over=True)))
    assert node(view.state(), "n0")["notices"] == []


def test_readings_are_unknown_before_the_physics_reports_and_while_it_has_no_solution(blank):
    view, feed = blank
    assert set(view.state()["nodes"]["voltage_pu"]) == {view.state()["loss_w"]} == {None}
    (plant := Plant(view.run_state.scenario.grid)).publish()
    feed(Record(1.0, None, Solved(5.0, 1 + 1j, 0.99, 1.0)), Record(1.0, None, plant.events[-1]))
    assert None not in view.state()["nodes"]["voltage_pu"]
    feed(Record(2.0, None, Collapsed("too much load")))
    state = json.loads(json.dumps(view.state(), allow_nan=False))
    assert (set(state["nodes"]["voltage_pu"]), state["collapse"]) == ({None}, "too much load")
    assert view.history()["totals"]["loss_w"] == [5.0, None]


def test_a_loss_is_credited_to_the_step_that_caused_it(watch):
    totals = watch(algorithm="elc").history()["totals"]
    assert totals["step"] == [0, 1, 2, 3]


def test_a_long_history_stays_small_and_keeps_its_start_end_and_extremes(blank):
    view, feed = blank
    losses_w = [100.0 + number % 7 for number in range(20_000)]
    losses_w[5_000], losses_w[9_000] = 900.0, 1.0
    feed(*(Record(n / 10, None, Solved(w, 0j, 1.0, 1.0)) for n, w in enumerate(losses_w)))
    totals = view.history()["totals"]
    kept_w = totals["loss_w"]
    assert len(kept_w) <= 2000
    assert (kept_w[:300], kept_w[-300:]) == (losses_w[:300], losses_w[-300:])
    assert totals["time_s"][kept_w.index(900.0)] == 500.0
    assert totals["time_s"][kept_w.index(1.0)] == 900.0
    assert totals["time_s"] == sorted(totals["time_s"])


def test_a_long_history_keeps_each_brief_breach_of_a_limit(blank):
    view, feed = blank
    states = [Solved(100.0 + n % 7, 0j, 1.0, 1.0, 0.0, 0.5) for n in range(5000)]
    for at, peak in enumerate(
        [{"min_voltage_pu": 0.8}, {"max_voltage_pu": 1.2}, {"max_loading": 4}]
    ):
        states[1002 + at] = states[1002 + at]._replace(**peak)
    feed(*(Record(n / 10, None, state) for n, state in enumerate(states)))
    totals = view.history()["totals"]
    assert len(totals["time_s"]) <= 2000
    assert min(totals["min_voltage_pu"]) == 0.8
    assert (max(totals["max_voltage_pu"]), max(totals["max_loading"])) == (1.2, 4)


def test_an_old_log_s_overload_is_found_in_its_snapshot(blank):
    view, feed = blank
    (plant := Plant(view.run_state.scenario.grid)).publish()
    snapshot = plant.events[-1]._replace(loading=(0, 0.2, 1.5, *[0] * 8))
    feed(Record(1.0, None, Solved(5.0, 0j, 0.99, 1.0)), Record(1.0, None, snapshot))
    state = view.state()
    assert (state["max_loading"], state["max_loading_at"]) == (1.5, {"node": "n1"})
    assert state["broken"] == ["rating"]


def test_only_algorithms_that_can_run_are_offered(grid):
    feeder = describe_feeder(Scenario(grid, algorithm="vbsc", smart="generators", control="pq"))
    assert "vbsc" in feeder["algorithms"]
    assert not {"cbsc", "dorpf"} & set(feeder["algorithms"])
    assert sum(feeder["nodes"]["agent"]) == 4


def test_a_street_s_houses_agree_with_the_physics(watch):
    street = generate_street(1, StreetSpec(5, 1, spacing_m=600, transformer_va=30e3))
    view = watch(grid=street, rounds=2)
    state, feeder = view.state(), describe_feeder(view.run_state.scenario)
    across_pu = [pu for pus in state["nodes"]["port_pu"] for pu in pus or ()]
    assert (len(across_pu), max(across_pu)) == (5, pytest.approx(state["max_voltage_pu"], abs=1e-5))
    assert (
        100
        < state["unused_w"]
        == pytest.approx(sum(filter(None, state["nodes"]["unused_w"])), abs=0.5)
    )
    house = node(state, "h5")
    net_va = complex(house["p_w"] - house["load_w"], house["q_var"] - house["load_var"])
    assert house["current_a"] == pytest.approx(abs(net_va) / house["voltage_v"], abs=0.02)
    assert node(feeder, "h5")["ports"] == (street.node("h5").phase + "n",)
    assert (node(feeder, "station")["transformer"], feeder["house_v"]) == (True, 230)


def test_references_hold_only_until_the_loads_change(blank):
    view, feed = blank
    view.add_references(references(view.run_state.scenario, view.loading()))
    assert view.references.optimal_w > 0
    assert view.history()["references"]["until_s"] == [None]
    feed(Record(2.0, 9, SetLoad("n8", 500)))
    assert view.references is None
    assert view.history()["references"]["until_s"] == [2.0]
