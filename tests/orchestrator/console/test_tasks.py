"""Progress, and Ctrl-C."""

import io
import json
import signal

import pytest

from agent.laws.local import ExtendedLocalControl
from orchestrator.console import tasks
from orchestrator.engines.sim.simulator import simulate
from orchestrator.scenario.model import Scenario
from powerflow.model.profile import Profile
from powerflow.progress import Task, listed_in, task
from powerflow.synthetic.sketch import sketch
from tests.commands import command, command_json
from tests.testbeds import CASES, wait_for


def test_a_line_has_the_share_and_the_time_left():
    outer = Task("13 laws", 0.25, began_s=0)
    inner = Task("vbsc", 0.5, True, "lap 150", began_s=50)
    assert tasks.describe([outer, inner], 60) == (
        "13 laws: 25%, about 3 min left | vbsc: lap 150, at most 10 s left"
    )
    assert tasks.describe([Task("reading \x1b.csv", began_s=0)], 7) == "reading ?.csv: 7 s so far"


@pytest.mark.parametrize("terminal", [False, True])
def test_only_long_work_is_shown_and_a_terminal_is_wiped(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(tasks, "FIRST_S", 3600)
    with tasks.showing_progress(stream), task("quick"):
        pass
    assert stream.getvalue() == ""
    monkeypatch.setattr(tasks, "FIRST_S", 0.01)
    with tasks.showing_progress(stream), task("slow"):
        wait_for(lambda: "slow: " in stream.getvalue())
    assert stream.getvalue().endswith("\r\x1b[K" if terminal else "so far\n")


@pytest.mark.parametrize(
    "bound", [{"rounds": 4}, {"duration_s": 5}, {"profile": Profile((0, 900), {"load": (1, 2)})}]
)
def test_a_simulation_counts_up_to_its_bound(bound):
    class Kept(list):
        def remove(self, task):
            pass

    with listed_in(begun := Kept()):
        simulate(Scenario(sketch("pcc-a*-b"), **bound))
    assert (begun[0].share, begun[0].may_end_early) == (pytest.approx(1, abs=0.01), False)


@pytest.fixture
def ctrl_c_in_elc(monkeypatch):
    step, pressed = ExtendedLocalControl.step, []

    async def interrupted(law):
        await step(law)
        if not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))

    monkeypatch.setattr(ExtendedLocalControl, "step", interrupted)


ENDLESS = ("sim", CASES / "paper-example.toml", "--algorithm", "elc", "--rounds", 10**9)


def test_ctrl_c_gives_the_result_so_far_and_a_run_that_opens(ctrl_c_in_elc, tmp_path):
    result = command_json(*ENDLESS, "--out", tmp_path)
    assert result["ended"] == "stopped" and result["loss_w"] < result["initial_loss_w"]
    assert json.loads((tmp_path / "result.json").read_text())["steps"] == result["steps"]
    assert not command_json("status", tmp_path)["running"]
    assert command("report", tmp_path).status == 0
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_stops_the_direct_engine(ctrl_c_in_elc):
    result = command_json(*ENDLESS, "--engine", "direct")
    assert (result["ended"], result["rounds"]) == ("stopped", 1)


def test_ctrl_c_gives_the_laws_compared_so_far(ctrl_c_in_elc):
    table = command_json("compare", CASES / "paper-example.toml")
    assert list(table["algorithms"]) == ["none", "lc"]
    assert "stopped before every law had run" in table["warnings"]


def test_a_program_is_still_interrupted_but_has_the_result(ctrl_c_in_elc):
    with pytest.raises(KeyboardInterrupt) as interrupt:
        simulate(Scenario(sketch("pcc-a*-b"), "elc", rounds=10**9))
    assert interrupt.value.result.ended == "stopped"
