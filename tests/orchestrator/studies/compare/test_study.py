import pytest

from orchestrator.scenario.model import Scenario
from orchestrator.studies.campaigns.case import run_case
from orchestrator.studies.campaigns.plan import make_plan
from orchestrator.studies.compare import compare, figures
from powerflow.synthetic.smallworld import GridSpec, generate_grid


@pytest.mark.parametrize("engine", ["sim", "direct"])
def test_a_row_is_a_campaigns_case_and_counts_steps_until_the_loss_stays_within_1_percent(engine):
    grid = generate_grid(0, GridSpec(nodes=12))
    (entry,) = compare(Scenario(grid), engine == "direct", ["vbsc"])
    options = {"nodes": 12, "algorithm": "vbsc", "engine": engine, "curve_steps": 500}
    plan = make_plan([{name: [value] for name, value in options.items()}], 1)
    row, (_, metrics, curve_w, _) = figures(entry.trial), run_case(plan.points[0], 0, {})
    assert (row["loss_w"], row["steps"]) == (metrics.loss_w, metrics.steps_to_settle)
    outside = [n for n, loss_w in enumerate(curve_w) if abs(loss_w / metrics.loss_w - 1) > 0.01]
    assert metrics.steps_to_5_percent < row["steps"] == outside[-1] + 1 < metrics.steps
