import math

import numpy as np
import pytest
from scipy.optimize import minimize

from powerflow.errors import GridError, NotConverged
from powerflow.model import LOAD_MODELS, PCC, Generator, Grid, Node
from powerflow.optimum import optimum
from powerflow.smallworld import GridSpec, generate_grid
from powerflow.solver import solve

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("control", ["pq", "q"])
def test_recorded_optima(case, control):
    grid, expected = case
    best = optimum(grid, control)
    assert best.loss_w == pytest.approx(expected[control]["optimum"], rel=2e-6)
    assert solve(grid, best.setpoints).loss_w == pytest.approx(best.loss_w)


def least_loss_by_slsqp(grid, control, loss_of):
    """Minimise in kilovolt-amperes, with gradients by finite differences."""
    units = list(grid.generators.values())
    bounds = []
    for unit in units:
        idle_kw = unit.idle_va.real / 1e3
        free = (None, None) if unit.available_w is None else (0, unit.available_w / 1e3)
        bounds += [(idle_kw, idle_kw) if control == "q" else free, (None, None)]
    ratings_kva = np.array([unit.rating_va or 1e6 for unit in units]) / 1e3
    found = minimize(
        lambda x: loss_of(dict(zip(grid.generators, x.copy().view(complex) * 1e3, strict=True))),
        np.array([unit.idle_va / 1e3 for unit in units]).view(float),
        method="SLSQP",
        bounds=bounds,
        constraints={"type": "ineq", "fun": lambda x: ratings_kva**2 - x[::2] ** 2 - x[1::2] ** 2},
        options={"ftol": 1e-7, "eps": 1e-4},
    )
    return found.fun


@pytest.mark.parametrize("control", ["pq", "q"])
@pytest.mark.parametrize("load_model", LOAD_MODELS)
@pytest.mark.parametrize("seed", [0, 1])
def test_an_independent_search_on_an_independent_flow_agrees(
    mixed_grid, nodal_flow, seed, load_model, control
):
    grid = mixed_grid(seed, load_model)
    best = optimum(grid, control)
    other_w = least_loss_by_slsqp(grid, control, lambda setpoints: nodal_flow(grid, setpoints)[1])
    assert best.loss_w == pytest.approx(other_w, rel=1e-6)
    for node_id, unit in grid.generators.items():
        setpoint_va = best.setpoints[node_id]
        assert abs(setpoint_va) <= (unit.rating_va or math.inf)
        assert unit.available_w is None or 0 <= setpoint_va.real <= unit.available_w
        assert control == "pq" or setpoint_va.real == unit.idle_va.real


@pytest.mark.parametrize(
    ("generator", "control", "setpoint_va"),
    [
        (Generator(), "pq", 6000 + 8000j),
        (Generator(), "q", 8000j),
        (Generator(rating_va=5000), "pq", 3000 + 4000j),
        (Generator(rating_va=5000, available_w=1400), "pq", 1400 + 4800j),
        (Generator(rating_va=5000, available_w=4000), "q", 4000 + 3000j),
        (Generator(rating_va=5000, available_w=5000), "q", 5000),
        (Generator(available_w=0), "pq", 8000j),
        (Generator(rating_va=0), "pq", 0),
    ],
)
def test_one_generator_gets_as_near_to_its_load_as_it_may(generator, control, setpoint_va):
    grid = Grid(230, 1, "current", (Node("a", PCC, 0.1, 0.1, 6000, 8000, generator),))
    assert optimum(grid, control).setpoints == {"a": pytest.approx(setpoint_va, abs=0.1)}


@pytest.mark.parametrize("load_model", LOAD_MODELS)
def test_generators_with_no_impedance_between_them_act_as_one(load_model):
    house, end = (
        Node("house", PCC, 0.1, 0.1, 4000, 1000),
        Node("a", "house", 0.1, 0.1, 0, 0, Generator()),
    )
    twins = (Node("b", "a", 0, 0, generator=Generator()), Node("c", PCC, 0, 0, 0, 0, Generator(9)))
    alone = optimum(Grid(230, 1, load_model, (house, end)), "pq")
    together = optimum(Grid(230, 1, load_model, (house, end, *twins)), "pq")
    assert together.loss_w == pytest.approx(alone.loss_w)
    assert max(map(abs, together.setpoints.values())) < 4000


def test_pinned_generators_keep_their_setpoints():
    grid = generate_grid(0)
    best, first = optimum(grid, "pq"), next(iter(grid.generators))
    pinned = optimum(grid, "pq", fixed={first: 5j})
    assert pinned.setpoints[first] == 5j
    assert best.loss_w < pinned.loss_w == pytest.approx(solve(grid, pinned.setpoints).loss_w)
    assert optimum(grid, "pq", fixed=best.setpoints).loss_w == pytest.approx(best.loss_w)
    with pytest.raises(GridError, match="nobody"):
        optimum(grid, "pq", fixed={"nobody": 0})


def test_without_generators_the_optimum_is_the_plain_flow():
    grid = generate_grid(0, GridSpec(dg_share=0, load_model="power"))
    best = optimum(grid, "q")
    assert (best.loss_w, best.setpoints) == (pytest.approx(solve(grid).loss_w), {})


def test_a_feeder_that_stands_only_with_its_generator():
    grid = Grid(200, 1, "power", (Node("a", PCC, 1, 0, 23_600, 0, Generator(20_000)),))
    assert optimum(grid, "pq").loss_w == pytest.approx(400)
    with pytest.raises(NotConverged):
        optimum(grid, "q")


def test_at_the_unlimited_optimum_of_3000_nodes_generators_sit_at_the_pcc_voltage():
    # With one X/R throughout, the loss gradient at a node is proportional to its voltage drop.
    grid = generate_grid(0, GridSpec(nodes=3000))
    voltage_v = solve(grid, optimum(grid, "pq").setpoints).voltage_v
    assert voltage_v[[grid.index[i] for i in grid.generators]] == pytest.approx(230, abs=1e-3)
