import re

import pytest

from orchestrator.console.output import print_result
from orchestrator.engines.sim.simulator import simulate
from orchestrator.faults.model import Fault
from orchestrator.scenario.grid_changes import GridChanges
from orchestrator.scenario.model import Scenario
from powerflow.synthetic.sketch import sketch

GRID = GridChanges(rating_va=50e3).apply(sketch("pcc-a-b*-c"))


def test_a_line_that_keeps_no_ring_is_reported(capsys):
    noise = Fault("netem", "loss 95%", at_s=1)
    result = simulate(Scenario(GRID, faults=[noise], duration_s=70))
    assert result.warnings[0].startswith("no ring could be kept")
    assert "gave up a neighbour that was running and connected" in result.warnings[1]
    print_result(result)
    assert re.search("^warning +no ring could be kept", capsys.readouterr().out, re.MULTILINE)


def test_a_generator_that_waits_over_a_minute_is_named():
    result = simulate(Scenario(GRID, link="delay 5s", rounds=2))
    assert result.longest_wait_s > 60
    assert result.warnings == [
        f"control starved: b waited {result.longest_wait_s:.0f} s for a turn"
    ]


@pytest.mark.parametrize(
    "options",
    [
        {"faults": [Fault("kill", "b", at_s=1)]},
        {"faults": [Fault("pause", "b", at_s=1), Fault("resume", "b", at_s=65)]},
        {"faults": [Fault("cut", "a", "b", at_s=1), Fault("heal", "a", "b", at_s=1.6)]},
        {"algorithm": "none"},
        {"pace_s": 70},
    ],
)
def test_true_failures_and_a_chosen_pace_are_no_cause_for_a_warning(options):
    assert simulate(Scenario(GRID, duration_s=75, **options)).warnings == []
