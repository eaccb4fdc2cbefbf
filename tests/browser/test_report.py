"""Reports, opened from the disk."""

import itertools
import json
import re
from dataclasses import replace
from datetime import datetime
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

from orchestrator.dashboard.report import write_report
from orchestrator.engines.sim.simulator import simulate
from orchestrator.faults.model import Fault
from orchestrator.scenario.model import Scenario
from powerflow.model.grid import Generator, Grid, Node
from powerflow.model.profile import Profile
from powerflow.synthetic.smallworld import GridSpec, generate_grid
from powerflow.synthetic.street import StreetSpec, generate_street

pytestmark = pytest.mark.browser

SMALL = generate_grid(2, GridSpec(nodes=10))
WITH_FAULTS = Scenario(
    SMALL, faults=(Fault("kill", "n9", at_s=1), Fault("cut", "n3", "n4", at_s=4))
)


@pytest.fixture
def open_report(page, tmp_path):
    def show(scenario, edit=lambda lines: lines):
        simulate(scenario, tmp_path)
        log = tmp_path / "events.jsonl"
        log.write_text("".join(edit(log.read_text().splitlines(keepends=True))))
        write_report(tmp_path, tmp_path / "report.html")
        page.context.set_offline(True)
        page.goto((tmp_path / "report.html").as_uri())

    return show


def centres(page):
    return page.locator(".nodes > g").evaluate_all(
        "nodes => nodes.map(node => [node.getScreenCTM().e, node.getScreenCTM().f])"
    )


def test_the_slider_the_timeline_and_the_player_move_through_the_run(page, open_report):
    open_report(WITH_FAULTS)
    dead, rings = page.locator("#feeder .badge.dead"), page.locator("#feeder .band")
    expect(page.locator("#verdict summary")).to_have_text("Checker: passed, in part")
    expect(rings).to_have_count(2)
    expect(page.locator("#testbed-actions")).to_be_hidden()

    page.locator("#slider").press("Home")
    expect(dead).to_have_count(0)
    expect(page.locator("#summary")).to_contain_text("as with no control")
    page.get_by_role("button", name="Play").click()
    expect(dead).to_have_count(1)

    page.locator("#timeline button", has_text="n9 killed").click()
    expect(page.locator("#node-status")).to_have_text("dead")
    expect(page.locator("#condition")).to_have_text("Recovering")
    page.get_by_label("Next event").click()
    expect(page.locator("#rings")).to_have_text("A10 members")


def test_the_keyboard_walks_the_feeder(page, open_report):
    open_report(WITH_FAULTS)
    page.locator("#feeder").focus()
    for key, name in [("Right", "pcc"), ("Right", "n2"), ("Up", "n0"), ("Left", "pcc")]:
        page.keyboard.press(f"Arrow{key}")
        expect(page.locator("#node option:checked")).to_have_text(name)
    expect(page.locator("#readings")).to_contain_text("1.0000 pu, 230.0 V")
    page.keyboard.press("Escape")
    expect(page.locator("#readings")).to_be_empty()


def test_a_node_s_name_stays_text(page, open_report):
    names = ["</script><img src=x onerror=alert(1)>", '<!-- "&amp;" {} $& \\1', "__proto__"]
    nodes = [
        Node(name, parent, 0.01, 0.01, 1000, generator=Generator())
        for parent, name in itertools.pairwise(["pcc", *names])
    ]
    faults = (Fault("kill", names[0], at_s=0.5),)
    open_report(Scenario(Grid(230, 1, "current", tuple(nodes)), faults=faults))
    expect(page.locator("#node option")).to_have_text(["none", "pcc", *names])
    expect(page.locator("#timeline")).to_contain_text(f"{names[0]} killed")
    page.locator("#node").select_option(label=names[2])
    expect(page.locator("#readings")).to_contain_text(f"to {names[1]}, intact")
    expect(page.locator("main img")).to_have_count(0)


def test_300_nodes_fit_without_overlap_and_can_be_zoomed_and_panned(page, open_report):
    grid = generate_grid(0, GridSpec(nodes=300, min_length_m=1, max_length_m=2, dg_share=0.05))
    open_report(Scenario(grid, algorithm="elc", rounds=1))
    expect(page.locator(".names text")).to_have_count(1)
    page.wait_for_function("() => document.querySelector('.band').getBBox().width > 500")
    box, fitted = page.locator("#feeder").bounding_box(), centres(page)
    assert all(
        0 < x - box["x"] < box["width"] and 0 < y - box["y"] < box["height"] for x, y in fitted
    )
    gaps = (max(abs(a[0] - b[0]), abs(a[1] - b[1])) for a, b in itertools.combinations(fitted, 2))
    assert min(gaps) > 6

    page.mouse.move(box["x"] + 500, box["y"] + 200)
    page.mouse.wheel(0, -700)
    expect(page.locator(".names text")).to_have_count(301)
    x, y = centres(page)[0]
    page.mouse.down()
    page.mouse.move(box["x"] + 560, box["y"] + 230)
    page.mouse.up()
    assert centres(page)[0] == pytest.approx([x + 60, y + 30], abs=0.1)
    page.get_by_role("button", name="Fit").click()
    assert centres(page) == fitted


@pytest.mark.parametrize("lines", [0, 100])
def test_a_run_that_was_killed_while_writing(page, open_report, lines):
    open_report(WITH_FAULTS, lambda log: [*log[:lines], log[lines][:20]])
    expect(page.locator("#subtitle")).to_contain_text("unfinished")
    expect(page.locator(".nodes > g")).to_have_count(11)
    page.locator("#verdict summary").click()
    expect(page.locator("#verdict")).to_contain_text(f"in {lines} events")


def test_a_violation_is_shown_at_once(page, open_report):
    def with_a_second_token(log):
        line = next(n for n, text in enumerate(log) if n > 100 and '"took"' in text)
        event = json.loads(log[line])
        event["node"] = "n1" if event["node"] != "n1" else "n2"
        return [*log[: line + 1], json.dumps(event) + "\n", *log[line + 1 :]]

    open_report(WITH_FAULTS, with_a_second_token)
    expect(page.locator("#verdict summary")).to_contain_text("violation")
    expect(page.locator("#verdict button").first).to_be_visible()


def test_the_theme_follows_the_system_until_it_is_chosen(page, open_report):
    page.emulate_media(color_scheme="dark")
    open_report(Scenario(SMALL))
    expect(page.locator("#summary")).to_have_css("background-color", "rgb(25, 29, 35)")
    page.get_by_role("button", name="Light").click()
    expect(page.locator("#summary")).to_have_css("background-color", "rgb(255, 255, 255)")


@pytest.mark.parametrize("link", ["ideal", "green-phy shared"])
def test_only_a_shared_line_shows_how_busy_it_is(page, open_report, link):
    open_report(Scenario(SMALL, link=link))
    expect(page.locator("#summary")).to_contain_text("below no control")
    cell = page.locator("#summary div", has_text="Line busy")
    expect(cell).to_be_visible(visible="shared" in link)
    assert ("contended" in cell.text_content()) == ("shared" in link)


def test_a_street_shows_phases_curtailment_and_the_time_and_is_saved(page, open_report, tmp_path):
    street = generate_street(1, StreetSpec(5, 1, spacing_m=600, transformer_va=30e3))
    noon = Profile((0, 3600), {"solar": (0.1, 1)}, datetime(2024, 6, 1, 11))
    open_report(Scenario(street, profile=noon))
    houses = [node for node in street.nodes if node.is_house]
    expect(page.locator("#feeder .phase")).to_have_text([house.phase for house in houses])
    expect(page.locator("#profile .house")).to_have_count(5)
    expect(page.locator("#profile .curve-name.limit")).to_have_text("253 V")
    page.locator("#slider").press("End")
    expect(page.locator("#feeder .curtailed").first).to_be_visible()
    expect(page.locator("#summary div", has_text="Time")).to_contain_text("12:002024-06-01")
    expect(page.locator("#voltage")).to_contain_text("12:00")

    with page.expect_download() as saving:
        page.get_by_label("Save the feeder as SVG").click()
    saving.value.save_as(tmp_path / "feeder.svg")
    parts = list(ElementTree.parse(tmp_path / "feeder.svg").iter())
    assert {"h5", "phase"} <= {part.text for part in parts}
    assert all(re.fullmatch("#[0-9a-f]{6}|none", part.get("fill", "none")) for part in parts)
    assert len({part.get("stroke") for part in parts}) > 4

    page.locator("#slider").press("Home")
    expect(page.locator("#feeder .curtailed")).to_have_count(0)


def test_a_long_feeder_drops_its_bare_buses_and_its_prefix_and_spans_the_colours(page, open_report):
    names = ["pcc", *(f"LV4.101 Bus {number}" for number in range(1, 201))]
    nodes = [
        Node(name, parent, 0.0005, 0, modem=False) for parent, name in itertools.pairwise(names)
    ]
    for at in (49, 99, 149):
        nodes[at] = replace(nodes[at], load_w=2000, modem=True, generator=Generator(1))
    grid = Grid(245, 1, "power", tuple(nodes), pcc_nominal_v=230)
    open_report(Scenario(grid, faults=(Fault("cut", names[70], names[71], at_s=0.5),)))
    expect(page.locator(".names text")).to_have_text(["pcc", "50", "100", "150"])
    expect(page.locator("#feeder-note")).to_contain_text("197 bare buses not drawn")
    fills = page.locator(".nodes .body").evaluate_all(
        "all => all.map(e => getComputedStyle(e).fill)"
    )
    assert len(set(fills[1:])) == 3
    cut_x = page.locator("#feeder .cut").evaluate("cut => cut.getScreenCTM().e")
    assert centres(page)[1][0] < cut_x < centres(page)[2][0]


def test_an_optimum_of_other_loads_is_not_shown(page, open_report, monkeypatch):
    monkeypatch.setattr("orchestrator.dashboard.replay.MOST_OPTIMA", 2)
    faults = tuple(Fault("load", "n8", load_va=1e3 * at, at_s=at) for at in (1, 2, 3, 4))
    open_report(Scenario(SMALL, faults=faults))
    cell = page.locator("#summary div", has_text="Least possible loss")
    expect(cell).to_contain_text("reached")
    page.locator("#timeline button", has_text="set to 1000 W").click()
    expect(cell).to_have_text("Least possible loss\N{EN DASH}not known for these loads")


def test_warnings_stand_above_the_figures_as_plain_text(page, open_report):
    nodes = (Node("<b>", "pcc", 0.1, 0.1, 1000, 500, Generator()),)
    open_report(Scenario(Grid(230, 1, "power", nodes, notes=("A sheet was skipped",))))
    expect(page.locator("#warnings summary")).to_have_text("2 warnings")
    expect(page.locator("#warnings li")).to_contain_text(["was skipped", "no rating ('<b>')"])
