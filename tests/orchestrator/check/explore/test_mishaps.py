import re

import pytest

from agent.protocol.core import Agent
from orchestrator.check.explore.mishaps import Mishap
from orchestrator.check.explore.run import ScheduledRun
from orchestrator.check.explore.search import Case
from orchestrator.check.explore.transcript import Player

SCENARIO = Case("pcc-a-b*", "elc").scenario()
FRAME = 30  # an input of the PCC, from a


@pytest.mark.parametrize(
    ("mishap", "after_retries"),
    [(Mishap.LOSE, []), (Mishap.DELAY, [1.5]), (Mishap.DUPLICATE, [0, 3.5])],
)
def test_a_frame_reaches_the_protocol_as_its_mishap_says(monkeypatch, mishap, after_retries):
    run, heard, arrivals, receive = ScheduledRun(SCENARIO), [], [], Agent.on_frame

    def note(agent, now, data, sender):
        heard.append((run.simulation.now, data))
        return receive(agent, now, data, sender)

    monkeypatch.setattr(Agent, "on_frame", note)
    run.simulation.on_input = lambda arrival, _: arrivals.append((run.simulation.now, arrival))
    run.plan(FRAME, mishap)
    run.finish()
    (at_s, struck), retry_s = arrivals[FRAME - 1], SCENARIO.rules.timing.retry_s
    times = [(heard_s - at_s) / retry_s for heard_s, data in heard if data is struck.content]
    assert (times, run.violations()) == (pytest.approx(after_retries), [])


@pytest.mark.parametrize(
    ("mishaps", "faults", "formed", "ring"),
    [
        (["reorder"], [], 1, "pcc a b"),
        (["stall"], ["pause pcc", "resume pcc"], 1, "pcc a b"),
        (["pause"], ["pause pcc", "resume pcc"], 3, "pcc a b"),
        (["cut"], ["cut a to pcc", "heal a to pcc"], 4, "pcc a b"),
        (["restart"], ["restart pcc"], 2, "pcc a b"),
        (["kill"], ["kill pcc"], 2, "a b"),
        (["kill", "revive"], ["kill pcc", "restart pcc"], 3, "pcc a b"),
    ],
)
def test_a_mishap_runs_its_course(mishaps, faults, formed, ring):
    plans = [f"> at input {FRAME + 9 * n} {mishap}" for n, mishap in enumerate(mishaps)]
    told = "\n".join(Player().play(["> start elc pcc-a-b*", *plans, "> calm", "> show"]))
    assert (re.findall("fault: (.*)", told), told.count("formed ring")) == (faults, formed)
    assert told.endswith(f"rings: {ring}")
