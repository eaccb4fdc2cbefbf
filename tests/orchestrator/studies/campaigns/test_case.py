import pytest

from orchestrator.studies.campaigns.case import run_case
from orchestrator.studies.campaigns.metrics import first_within
from orchestrator.studies.campaigns.plan import make_plan
from tests.testbeds import CASES, EXPECTED

EXAMPLE = EXPECTED["paper-example"]["pq"]


def run(folder=CASES, seed=0, **options):
    plan = make_plan([{name: [value] for name, value in options.items()}], 1, seed, folder)
    return run_case(plan.points[0], seed, plan.attachments)


@pytest.mark.parametrize(("engine", "ran_on"), [("auto", "frameless"), ("sim", "sim")])
def test_both_engines_give_the_independent_solvers_losses(engine, ran_on):
    outcome = run(feeder="paper-example.toml", algorithm="cbsc", engine=engine, curve_steps=8)
    metrics = outcome.metrics
    assert (outcome.ran_on, metrics.steps, metrics.steps_to_5_percent) == (ran_on, 6, 3)
    expected = [EXAMPLE[name] for name in ("none", "cbsc", "optimum")]
    ours = [metrics.initial_loss_w, metrics.loss_w, metrics.optimal_loss_w]
    assert ours == pytest.approx(expected, rel=1e-5)
    assert outcome.curve_w[0] == metrics.initial_loss_w
    assert outcome.curve_w[3:] == pytest.approx([metrics.loss_w] * 6)
    assert (metrics.bytes_sent is not None) == (engine == "sim")


@pytest.mark.parametrize(
    ("options", "loss_w"),
    [
        ({"impedance_scale": 3.0}, 3 * EXAMPLE["elc"]),
        ({"load_scale": 2.0}, 4 * EXAMPLE["elc"]),
        ({"rating_va": 0.0}, EXAMPLE["none"]),
        ({"available_w": 0.0}, EXPECTED["paper-example"]["q"]["elc"]),
        ({"dg_share": 0.0}, EXAMPLE["none"]),
        ({"dg_share": 1.0}, 0),
    ],
)
def test_changes_to_a_feeder(options, loss_w):
    metrics = run(feeder="paper-example.toml", algorithm="elc", **options).metrics
    assert metrics.loss_w == pytest.approx(loss_w, rel=1e-5, abs=1e-6)


def test_a_fault_file_is_carried_to_the_simulator(tmp_path):
    (tmp_path / "f.toml").write_text('[[fault]]\nat_s = 0.1\ncut = ["pcc", "n0"]\n')
    outcome = run(tmp_path, nodes=4, faults="f.toml")
    assert (outcome.ran_on, outcome.metrics.rings) == ("sim", 2)


def test_a_profile_gives_the_energy_lost(tmp_path):
    (tmp_path / "p.csv").write_text("time_s,load\n0,1\n3600,2\n")
    feeder = str(CASES / "paper-example.toml")
    metrics = run(tmp_path, feeder=feeder, algorithm="none", profile="p.csv").metrics
    assert metrics.lost_kwh == pytest.approx((1 + 4) * EXAMPLE["none"] / 1e3, rel=1e-2)


def test_the_voltage_band_reaches_the_law_and_the_optimum():
    options = {"feeder": "paper-example.toml", "algorithm": "exact", "control": "q"}
    free, held = (run(**options, band_low_pu=low_pu).metrics for low_pu in (0.9, 0.99))
    assert free.min_voltage_pu < 0.989 < held.min_voltage_pu
    assert free.optimal_loss_w < held.optimal_loss_w == pytest.approx(held.loss_w, rel=0.05)


def test_a_grid_with_no_solution_is_a_result():
    outcome = run(nodes=5, load_model="power", load_scale=1e4)
    assert outcome.metrics is None and "did not converge" in outcome.error


@pytest.mark.parametrize(
    ("losses_w", "steps"),
    [([100], 0), ([104, 100], 0), ([200, 106, 104, 100], 2), ([200, 100, 80, 100], 3), ([9, 0], 1)],
)
def test_steps_count_until_the_loss_stays_near_its_end(losses_w, steps):
    assert first_within(0.05, losses_w) == steps
