"""The live page, in front of real processes."""

import re
import signal

import pytest
from playwright.sync_api import expect

from powerflow.formats.writing import write_grid
from powerflow.model.grid import Generator, Grid, Node
from tests.testbeds import CASES, LiveRun

pytestmark = pytest.mark.browser


def open_page(page, run):
    run.converged()
    address = (run.folder / "page.url").read_text().strip()
    page.goto(address)
    return address


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def expect_rings(page, *sizes):
    expect(page.locator("#rings li")).to_have_text([re.compile(rf"^\D{n} memb") for n in sizes])
    expect(page.locator("#feeder .band")).to_have_count(len(sizes))
    expect(page.locator("#feeder .token")).to_have_count(len(sizes))
    expect(page.locator("#condition")).to_have_text("Converged")


def test_the_ring_of_30_nodes_recovers_splits_and_merges(page, tmp_path):
    page.emulate_media(reduced_motion="reduce")  # drawing in software would starve the agents
    with LiveRun(tmp_path / "run", "--seed", 0) as run:
        open_page(page, run)
        expect_rings(page, 31)
        token = page.locator("#feeder .token")
        expect(token).not_to_have_attribute("data-holder", token.get_attribute("data-holder"))

        press(page, "Kill token holder")
        victim = page.locator("#feeder .badge.dead").get_attribute("data-node")
        expect_rings(page, 30)
        assert not run.converged()["nodes"][victim]["alive"]
        expect(page.locator("#timeline")).to_contain_text(f"{victim} killed")
        recovery = page.locator("#timeline [data-kind=recovery]", has_text="Ring of 30")
        expect(recovery.first).to_contain_text(re.compile(r"outage [\d.]+ m?s"))

        page.locator("#feeder [data-node=n22]").last.click()  # its badge, if it was the victim
        press(page, "Cut link")
        expect(page.locator("#feeder .cut")).to_have_attribute("data-node", "n22")
        beyond = len({f"n{number}" for number in range(22, 28)} - {victim})
        expect_rings(page, 30 - beyond, beyond)
        assert run.converged()["rings"] == 2

        press(page, "Heal link")
        expect_rings(page, 30)
        expect(page.locator("#feeder .cut")).to_have_count(0)
        expect(page.locator("#timeline [data-kind=fault]", has_text="n22 cut")).to_contain_text(
            "for "
        )
        page.close()


def test_the_answer_follows_an_overload_and_remembers_it(page, tmp_path):
    node = Node("house", "pcc", 0.01, 0.01, 2300, generator=Generator(1), rating_a=20)
    grid, profile = tmp_path / "grid.toml", tmp_path / "profile.csv"
    write_grid(Grid(230, 1, "current", (node,)), grid)
    profile.write_text("time,load\n0,1\n3600,1\n")
    with LiveRun(tmp_path / "run", grid, "--profile", profile, "--speedup", 1) as run:
        open_page(page, run)
        page.locator("#node").select_option(label="house")
        for load_w, tone, words, marks in [
            (6900, "bad", "Limits broken150.0% of a rating (house)", 1),
            (2300, "good", "Within limits nowNothing is curtailed", 0),
        ]:
            page.get_by_label("Load in W").fill(str(load_w))
            press(page, "Set load")
            expect(page.locator(f"#outcome[data-tone={tone}]")).to_contain_text(words)
            expect(page.locator("#feeder .overload")).to_have_count(marks)
        expect(page.locator("#earlier-breach")).to_contain_text("150.0% of a rating (house, 00:0")
        expect(page.locator("#period-title")).to_have_text("The period so far")
        page.close()


def test_every_other_action_and_the_loss_of_the_observer(page, problems, tmp_path):
    with LiveRun(tmp_path / "run", CASES / "junction.toml") as run:
        address = open_page(page, run)
        expect(page).to_have_url(address.partition("#")[0])
        page.reload()  # the tab still has the secret
        readings, status = page.locator("#readings"), page.locator("#node-status")

        page.locator("#node").select_option(label="n0")
        page.get_by_label("Load in W").fill("46000")
        press(page, "Set load")
        expect(readings).to_contain_text("46.0 kW")
        expect(page.locator("#summary")).to_contain_text("Least possible loss133 W")

        page.locator("#algorithm").select_option("elc")
        press(page, "Switch")
        expect(page.locator("#summary")).to_contain_text("Loss400 W")

        page.locator("#link").fill("delay 1ms")
        page.keyboard.press("Enter")
        expect(page.locator("#subtitle")).to_contain_text("links delay 1ms")

        for button, outcome in [
            ("Pause", "paused"),
            ("Resume", "up"),
            ("Kill", "dead"),
            ("Restart", "up, in ring"),
        ]:
            press(page, button)
            expect(status).to_contain_text(outcome)

        onlooker = page.context.new_page()
        onlooker.goto(address.partition("#")[0])
        expect(onlooker.locator("#answer")).to_contain_text("View only")
        expect(onlooker.locator("#kill-holder")).to_be_disabled()
        onlooker.close()
        assert problems == []

        page.locator("#link").fill("los 5%")
        press(page, "Set links")
        expect(page.locator("#answer[data-tone=bad]")).to_contain_text("'los'")

        run.stop(signal.SIGKILL)
        expect(page.get_by_role("alert")).to_contain_text("Lost the observer")
        expect(page.locator("#kill-holder")).to_be_disabled()
        page.close()
        # Chromium logs each request that is refused or goes unanswered.
        problems[:] = [text for text in problems if not text.startswith("Failed to load resource")]
