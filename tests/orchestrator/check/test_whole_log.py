import json

import pytest
import typer

from orchestrator.check.checker import check_run
from orchestrator.cli.commands.check import check
from orchestrator.cli.commands.report import report
from orchestrator.engines.sim.simulator import simulate
from orchestrator.faults.model import Fault
from orchestrator.scenario.model import Scenario
from powerflow.synthetic.sketch import sketch

DAMAGE = {
    "empty": lambda lines: [],
    "cut at a line's end": lambda lines: lines[: len(lines) // 2],
    "cut inside a line": lambda lines: [*lines[: len(lines) // 2], lines[len(lines) // 2][:20]],
    "without its last line": lambda lines: lines[:-1],
    "without its first half": lambda lines: lines[len(lines) // 2 :],
    "without its middle": lambda lines: lines[:20] + lines[-20:],
}


@pytest.fixture
def folder(tmp_path):
    simulate(Scenario(sketch("pcc-a*-b-c*"), faults=(Fault("kill", "c", at_s=1),)), tmp_path)
    return tmp_path


def edit(folder, damage):
    log = folder / "events.jsonl"
    log.write_text("".join(damage(log.read_text().splitlines(keepends=True))))


@pytest.mark.parametrize("name", DAMAGE)
def test_a_finished_run_with_an_incomplete_log_does_not_pass(folder, name, capsys):
    assert check_run(folder).passed
    edit(folder, DAMAGE[name])
    with pytest.raises(typer.Exit) as ending:
        check(folder)
    assert ending.value.exit_code == 1
    assert "the log is incomplete" in capsys.readouterr().out.splitlines()[0]
    report(folder, as_json=True)
    assert json.loads(capsys.readouterr().out)["passed"] is False
    assert "the log is incomplete" in (folder / "report.html").read_text()


def test_any_one_missing_line_is_noticed(folder):
    log = folder / "events.jsonl"
    lines = log.read_text().splitlines(keepends=True)
    for number in {json.loads(line)["event"]: n for n, line in enumerate(lines)}.values():
        log.write_text("".join(lines[:number] + lines[number + 1 :]))
        assert check_run(folder).violations[0].rule == "whole-log"


def test_a_result_alone_shows_that_the_run_finished(folder):
    edit(folder, DAMAGE["empty"])
    (folder / "status.json").unlink()
    assert [violation.rule for violation in check_run(folder).violations] == ["whole-log"]


@pytest.mark.parametrize("name", list(DAMAGE)[:4])
def test_the_log_of_a_run_that_has_not_finished_may_stop_anywhere(folder, name):
    edit(folder, DAMAGE[name])
    status = folder / "status.json"
    status.write_text(json.dumps({**json.loads(status.read_text()), "running": True}))
    assert check_run(folder).passed  # as from an observer that has started again
    status.unlink()
    (folder / "result.json").unlink()
    assert check_run(folder).passed  # as from a simulation that was killed
