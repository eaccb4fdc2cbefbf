"""What a report says of the limits, whatever wrote its run."""

import json
from datetime import datetime
from pathlib import Path

import pytest
from playwright.sync_api import expect

from orchestrator.dashboard.report import write_report
from orchestrator.engines.direct.replay import run_direct
from orchestrator.engines.sim.simulator import simulate
from orchestrator.scenario.model import Scenario
from powerflow.model.grid import Generator, Grid, Node
from powerflow.model.profile import Profile
from powerflow.synthetic.street import StreetSpec, generate_street

pytestmark = pytest.mark.browser

RELEASED = sorted((Path(__file__).parents[1] / "release" / "files").glob("*/*/run.json"))
STREET = generate_street(1, StreetSpec(5, 1, spacing_m=600, transformer_va=30e3))
SUNNY = Profile((0, 3600, 7200), {"solar": (0.1, 1, 0.2)}, datetime(2024, 6, 1, 11))
# 10 A at a multiplier of 1, in a line that is rated for 20 A.
HOUSE = Grid(
    230, 1, "current", (Node("h", "pcc", 0.01, 0, 2300, generator=Generator(1), rating_a=20),)
)
EVENING = Profile((0, 3600, 7200), {"load": (1, 3, 1)}, datetime(2024, 6, 1, 17))
ENGINES = pytest.mark.parametrize("engine", [simulate, run_direct])


@pytest.fixture
def show(page, tmp_path):
    def open_folder(folder=tmp_path):
        write_report(folder, tmp_path / "report.html")
        page.set_viewport_size({"width": 1366, "height": 768})
        page.goto((tmp_path / "report.html").as_uri())
        return page.locator("#outcome")

    return open_folder


def tile(page, title):
    return page.locator("#summary div", has=page.get_by_text(title, exact=True))


def test_holding_the_band_by_curtailing_is_a_success(page, show, tmp_path):
    simulate(Scenario(STREET), tmp_path)
    outcome = show()
    expect(outcome).to_have_attribute("data-tone", "good")
    expect(outcome).to_contain_text("Within limitsCurtailing")
    expect(outcome).to_contain_text("With no control it would reach 2")
    expect(tile(page, "Voltage")).to_contain_text("253.0 Vwithin 207\N{EN DASH}253 V")
    expect(page.locator("#summary")).not_to_contain_text("above no control")
    expect(page.locator("#feeder .outside")).to_have_count(0)

    page.locator("#slider").press("Home")
    expect(outcome).to_have_attribute("data-tone", "bad")
    expect(page.locator("#feeder .outside").first).to_be_visible()
    expect(page.locator("#condition")).to_have_text("Finished")


@ENGINES
def test_an_overload_that_passed_is_where_the_report_opens(page, show, tmp_path, engine):
    engine(Scenario(HOUSE, algorithm="none", profile=EVENING), out=tmp_path)
    outcome = show()
    expect(outcome).to_contain_text("Limits broken150.0% of a rating (h, 18:00)")
    expect(tile(page, "Time")).to_contain_text("18:00")
    expect(tile(page, "Highest loading")).to_contain_text("150.0%overload at h")
    expect(page.locator("#feeder .overload")).to_have_count(1)
    expect(page.locator("#loading .curve-name.limit")).to_be_visible()
    expect(page.locator("#period")).to_contain_text("Lowest voltage229.7 V (h, 18:00)")
    expect(page.locator("#condition")).to_have_text("Finished")

    page.locator("#slider").press("End")
    expect(tile(page, "Highest loading")).to_contain_text("50.0%at h")
    expect(page.locator("#feeder .overload")).to_have_count(0)
    expect(outcome).to_have_attribute("data-tone", "bad")
    page.get_by_role("button", name="Worst moment").click()
    expect(tile(page, "Time")).to_contain_text("18:00")


def test_a_period_s_figures_are_the_result_s(page, show, tmp_path):
    run_direct(Scenario(STREET, profile=SUNNY), out=tmp_path)
    energy = json.loads((tmp_path / "result.json").read_text())["energy"]
    expect(show()).to_contain_text("Limits held throughout")
    for words in [
        f"Highest voltage253.0 V ({energy['max_load_at']['node']}, 12:00)",
        f"Highest loading{energy['max_loading']:.1%}",
        f"{energy['worst_house']} lost {energy['worst_house_share']:.2%} of its sun",
        f"index{energy['jain_index']:.4f}",
    ]:
        expect(page.locator("#period")).to_contain_text(words)
    assert page.evaluate("document.documentElement.scrollHeight") == 768


@pytest.mark.parametrize(("profile", "position"), [(SUNNY, "12:00"), (None, "step ")])
def test_a_direct_run_claims_no_protocol(page, show, tmp_path, profile, position):
    run_direct(Scenario(STREET, profile=profile), out=tmp_path)
    show()
    page.locator("#node").select_option(label="h5")
    expect(page.locator("#clock")).to_contain_text(position)
    expect(page.locator("#feeder :is(.token, .band)")).to_have_count(0)
    words = page.locator("body").inner_text().lower()
    claims = ["real processes", "token", "frames", "checker", "agents up", "link", " s "]
    assert [claim for claim in claims if claim in words] == []


@pytest.mark.parametrize("run", RELEASED, ids=lambda path: "-".join(path.parts[-3:-1]))
def test_a_released_run_opens_with_what_it_has(page, show, run):
    expect(show(run.parent).locator("strong")).to_contain_text("imits")
    expect(tile(page, "Voltage")).to_contain_text("207\N{EN DASH}253 V")
    words = page.locator("body").inner_text()
    assert [word for word in ("undefined", "NaN", "null", "Converging") if word in words] == []
