import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from powerflow.errors import GridError, NotConverged
from powerflow.model.grid import LOAD_MODELS, PCC, Generator, Grid, Node
from powerflow.optimum.search import optimum
from powerflow.solver.power_flow import solve
from powerflow.synthetic.smallworld import GridSpec, generate_grid

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("control", ["pq", "q"])
def test_recorded_optima(case, control):
    grid, expected = case
    best = optimum(grid, control)
    assert best.loss_w == pytest.approx(expected[control]["optimum"], rel=2e-6)
    assert solve(grid, best.setpoints).loss_w == pytest.approx(best.loss_w)


def least_loss_by_slsqp(grid, control, loss_of, margins_of=lambda setpoints: []):
    """Minimise in kilovolt-amperes, with gradients by finite differences."""
    units = list(grid.generators.values())
    bounds = []
    for unit in units:
        idle_kw = unit.idle_va.real / 1e3
        rated = (-unit.rating_va / 1e3, unit.rating_va / 1e3) if unit.rating_va else (None, None)
        free = rated if unit.available_w is None else (0, unit.available_w / 1e3)
        bounds += [(idle_kw, idle_kw) if control == "q" else free, rated]
    ratings_kva = np.array([unit.rating_va or 1e6 for unit in units]) / 1e3

    def setpoints(x):
        return dict(zip(grid.generators, x.copy().view(complex) * 1e3, strict=True))

    def margins(x):
        return [*(ratings_kva**2 - x[::2] ** 2 - x[1::2] ** 2), *margins_of(setpoints(x))]

    found = minimize(
        lambda x: loss_of(setpoints(x)),
        np.array([unit.idle_va / 1e3 for unit in units]).view(float),
        method="SLSQP",
        bounds=bounds,
        constraints={"type": "ineq", "fun": margins},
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


def least_loss_by_cvxpy(grid, control, lowest_pu):
    """The branch-flow cone program, in units of 10 kVA. Its relaxation is checked to be tight."""
    cp = pytest.importorskip("cvxpy")
    count, parents = len(grid.nodes), np.array(grid.parents[1:])
    r, x = np.array([(n.r_ohm, n.x_ohm) for n in grid.nodes]).T * 1e4 / grid.voltage_v**2
    p, q, squared_a, fed_p, fed_q = (cp.Variable(count) for _ in range(5))
    squared_v = cp.Variable(count + 1)
    children = parents == np.arange(1, count + 1)[:, None]
    load = np.array([node.load_va for node in grid.nodes]) / 1e4
    sent_v = squared_v[parents]
    drop = 2 * (cp.multiply(r, p) + cp.multiply(x, q)) - cp.multiply(r**2 + x**2, squared_a)
    rules = [
        squared_v[0] == 1,
        squared_v[1:] == sent_v - drop,
        squared_v >= lowest_pu**2,
        p - cp.multiply(r, squared_a) == children @ p + load.real - fed_p,
        q - cp.multiply(x, squared_a) == children @ q + load.imag - fed_q,
        cp.SOC(squared_a + sent_v, cp.vstack([2 * p, 2 * q, squared_a - sent_v])),
    ]
    for at, node in enumerate(grid.nodes):
        unit = node.generator or Generator(0, 0)
        rules.append(cp.norm(cp.hstack([fed_p[at], fed_q[at]])) <= unit.rating_va / 1e4)
        least_w = unit.idle_va.real if control == "q" else 0
        rules += [fed_p[at] >= least_w / 1e4, fed_p[at] <= unit.available_w / 1e4]
    loss_w = cp.Problem(cp.Minimize(100 * r @ squared_a), rules).solve(cp.CLARABEL) * 100
    assert squared_a.value * sent_v.value == pytest.approx(p.value**2 + q.value**2, abs=1e-2)
    return loss_w


@pytest.mark.parametrize("control", ["pq", "q"])
@pytest.mark.parametrize("seed", [0, 1])
def test_cvxpy_agrees_under_ratings_available_power_and_a_band(seed, control):
    grid = generate_grid(seed, GridSpec(load_model="power", min_rating_va=4e3, max_rating_va=45e3))
    nodes = [
        replace(n, generator=replace(n.generator, available_w=0.6 * n.generator.rating_va))
        if n.generator
        else n
        for n in grid.nodes
    ]
    grid = replace(grid, nodes=tuple(nodes))
    free = optimum(grid, control, band_pu=(0.5, 1.5))
    assert free == optimum(grid, control)
    assert free.loss_w == pytest.approx(least_loss_by_cvxpy(grid, control, 0), rel=1e-5)

    lowest_pu = solve(grid, free.setpoints).min_voltage_pu + 0.001
    bound = optimum(grid, control, band_pu=(lowest_pu, 1.5))
    assert bound.in_band
    assert bound.loss_w > 1.001 * free.loss_w
    assert bound.loss_w == pytest.approx(least_loss_by_cvxpy(grid, control, lowest_pu), rel=1e-4)
    assert solve(grid, bound.setpoints).min_voltage_pu >= lowest_pu


@pytest.mark.parametrize("load_model", LOAD_MODELS)
def test_an_upper_edge_agrees_with_an_independent_search(nodal_flow, load_model):
    nodes = (
        Node("a", PCC, 0.05, 0.05, 2000, 500, Generator(9000, 2000)),
        Node("b", "a", 0.1, 0.1, 1000, 200, Generator(20_000, 15_000)),
    )
    grid = Grid(230, 1, load_model, nodes)
    best = optimum(grid, "q", band_pu=(0.9, 1.02))
    other_w = least_loss_by_slsqp(
        grid,
        "q",
        lambda setpoints: nodal_flow(grid, setpoints)[1],
        lambda setpoints: 1.02 * 230 - abs(nodal_flow(grid, setpoints)[0]),
    )
    assert best.in_band
    assert best.loss_w == pytest.approx(other_w, rel=1e-5)
    assert solve(grid, best.setpoints).max_voltage_pu == pytest.approx(1.02)


def test_a_band_out_of_reach_is_violated_least():
    weak = Node("weak", PCC, 0.5, 0.5, 8000, 0, Generator(1000))
    strong = Node("strong", PCC, 0.5, 0.5, 8000, 0, Generator())
    grid = Grid(230, 1, "power", (weak, strong))
    best = optimum(grid, "q", band_pu=(0.95, 1.05))
    assert not best.in_band
    assert best.setpoints["weak"] == pytest.approx(1000j, abs=0.1)
    assert solve(grid, best.setpoints).voltage_pu[2] == pytest.approx(0.95, abs=1e-5)
    assert not optimum(grid, "q", fixed={"weak": 0, "strong": 0}, band_pu=(0.95, 1.05)).in_band
    with pytest.raises(GridError, match="band"):
        optimum(grid, "q", band_pu=(1.1, 0.9))


def test_a_narrow_band_out_of_reach_is_not_chased_at_any_cost():
    grid = generate_grid(1, GridSpec(min_rating_va=4e3, max_rating_va=45e3))
    free, bound = optimum(grid, "pq"), optimum(grid, "pq", band_pu=(0.9995, 1.0005))
    lowest_pu = [solve(grid, best.setpoints).min_voltage_pu for best in (free, bound)]
    assert not bound.in_band
    assert lowest_pu[0] < lowest_pu[1]
    assert bound.loss_w < solve(grid).loss_w


def test_a_lossless_reactance_buys_voltage_up_to_the_edge_of_the_band():
    nodes = (Node("a", PCC, 0, 0.2, generator=Generator()), Node("b", "a", 0.2, 0.1, 8000, 2000))
    grid = Grid(230, 1, "power", nodes)
    for band_pu, highest_pu in [((0.9, 1.1), 1.1), (None, 1.3)]:
        best = optimum(grid, "q", band_pu=band_pu)
        assert solve(grid, best.setpoints).max_voltage_pu == pytest.approx(highest_pu)


def test_impedance_loads_below_half_the_voltage(nodal_flow):
    nodes = (Node("a", PCC, 1, 0.3, 48_000, 9000, Generator(1500)),)
    grid = Grid(200, 1, "impedance", nodes)
    best = optimum(grid, "pq")
    assert solve(grid, best.setpoints).min_voltage_pu < 0.5
    other_kw = least_loss_by_slsqp(
        grid, "pq", lambda setpoints: nodal_flow(grid, setpoints)[1] / 1e3
    )
    assert best.loss_w == pytest.approx(other_kw * 1e3, rel=1e-6)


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
