"""Whole rings on feeders with unlike cables, shunts, charging and transformers."""

from dataclasses import replace

import pytest
from pytest import approx

from agent.laws.exact.law import Exact
from orchestrator.engines.direct import run_frameless
from orchestrator.scenario.model import Scenario
from powerflow.model.grid import Generator, Grid, Node
from powerflow.optimum.search import optimum
from powerflow.solver.power_flow import solve
from powerflow.synthetic.sketch import sketch
from powerflow.synthetic.street import StreetSpec, generate_street
from tests.grids import changed, mixed

ROOF = Generator(9000, 8000)
KINDS = Grid(
    245,
    3,
    "power",
    (
        Node("pole", "pcc", 0.1, 0.04, modem=False),
        Node("bend", "pole", 0.02, 0.03, modem=False, b_siemens=0.003),
        Node("one", "bend", 0.1, 0.04, 500, 100, ROOF, phase="a"),
        Node("three", "one", 0.1, 0.04, 3000, 900, ROOF, phase="abc", shunt_var=-900),
        Node("between", "three", 0.05, 0.02, 4000, 2000, Generator(3000, 1000), phase="bc"),
        Node("other", "three", 0.1, 0.02, 300, 0, ROOF, phase="b"),
    ),
    pcc_nominal_v=230,
)
CABLE = changed(sketch("pcc-a-b", "power"), "b", generator=Generator(3e4, 2.5e4), rating_a=50)
WEAK = generate_street(0, StreetSpec(houses=5, dg_share=0.8, spacing_m=400))
SMALL_TRANSFORMER = generate_street(0, StreetSpec(houses=5, dg_share=1, transformer_va=15e3))

# The most sweeps in three laps, and the widest gap after the first and after the third.
CASES = {
    "current loads": (mixed(0, "current"), {}, 10, 2e-5, 1e-5),
    "power loads": (mixed(1, "power"), {}, 8, 7e-4, 1.2e-5),
    "impedance loads": (mixed(2, "impedance"), {}, 11, 1.2e-4, 1.2e-4),
    "reactive": (mixed(3, "power"), {"control": "q"}, 6, 1e-5, 2e-6),
    "a band": (mixed(1, "power"), {"band_pu": (0.9, 1.04)}, 41, 7e-3, 2.5e-3),
    "a cable's rating": (CABLE, {"control": "curtail"}, 19, 8e-4, 3e-4),
    "houses of every kind": (KINDS, {}, 16, 0.04, 7e-4),
    "the same, reactive": (KINDS, {"control": "q", "band_pu": None}, 8, 2e-4, 5e-4),
    "a weak street": (WEAK, {}, 20, 0.07, 2e-3),
    "unbalance": (WEAK, {"max_unbalance": 0.02}, 17, 0.1, 3e-4),
    "a transformer's rating": (SMALL_TRANSFORMER, {}, 14, 8e-3, 3e-4),
}


@pytest.mark.parametrize(("grid", "options", "sweeps", "first", "third"), CASES.values(), ids=CASES)
def test_exact_is_near_the_optimum_at_once_and_at_it_in_few_sweeps(
    grid, options, sweeps, first, third, monkeypatch
):
    scenario, asked, from_top = Scenario(grid, **options), [], Exact._from_top
    best, curtails = optimum(grid, scenario.mode, **scenario.limits), scenario.mode == "curtail"
    best_w = best.cost_w if curtails else best.loss_w
    monkeypatch.setattr(Exact, "_from_top", lambda *words: asked.append(1) or from_top(*words))
    for rounds, gap in ((1, first), (3, third)):
        asked.clear()
        run = run_frameless(replace(scenario, rounds=rounds))
        assert run.loss_w + run.unused_w * curtails == approx(best_w, rel=gap)
    assert len(asked) <= sweeps
    end = solve(grid, run.setpoints)
    assert end.loading.max() < 1.0001
    assert end.max_unbalance < 1.001 * options.get("max_unbalance", 1)
    assert not curtails or end.max_load_v < 253.02


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("algorithm", "gap"), [("kron", 0.005), ("dorpf", 0.002), ("cbsc-ec", 0.004), ("vbsc", 0.035)]
)
def test_the_papers_laws_come_near_it_though_they_assume_one_kind_of_cable(algorithm, gap, seed):
    grid = mixed(seed, "power")
    run, best_w = run_frameless(Scenario(grid, algorithm, "q")), optimum(grid, "q").loss_w
    assert run.converged and run.initial_loss_w > 1.15 * best_w
    assert run.loss_w == approx(best_w, rel=gap)
