"""Curtailment and the grid's limits, on balanced and four-wire feeders."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from powerflow.errors import GridError, NotConverged
from powerflow.model.grid import PCC, Generator, Grid, LoadLimits, Node
from powerflow.optimum.search import Optimiser, optimum
from powerflow.solver.power_flow import Solver, solve
from powerflow.synthetic.households import household_day
from powerflow.synthetic.street import StreetSpec, generate_street

pytestmark = pytest.mark.filterwarnings("error")

BAND_PU = (0.9, 1.1)
ROOF = Generator(5000, 4500)


def changed(grid, **values):
    return replace(grid, nodes=tuple(replace(n, **values) if n.modem else n for n in grid.nodes))


def without_core(grid):
    """The transformer's loading is then its current at the terminals."""
    station, *rest = grid.nodes
    bare = replace(station.transformers[0], g_pu=0, b_pu=0)
    return replace(grid, nodes=(replace(station, transformers=(bare,)), *rest))


STREET = without_core(generate_street(1, StreetSpec(5, 1, spacing_m=600, transformer_va=30e3)))
MIXED = Grid(
    245,
    3,
    "impedance",
    (
        Node("farm", PCC, 0.2, 0.1, 3000, 900, Generator(16e3, 15e3), phase="abc", rating_a=60),
        Node("mill", "farm", 0.1, 0.05, 2000, 900, Generator(5000, 5000), phase="ab"),
        Node("cottage", "farm", 0.2, 0.1, 500, 100, ROOF, phase="c", earth_r_ohm=20),
        Node("shed", "cottage", 0.1, 0.1, 1500, 400, phase="b"),
        Node("battery", "cottage", 0.1, 0.1, generator=Generator(2000), phase="a"),
    ),
    pcc_nominal_v=230,
)
BALANCED = Grid(
    11900,
    3,
    "power",
    (
        Node("station", PCC, 0.05, 0.15, transformer_ratio=48.75, nominal_v=230, rating_a=40),
        Node("a", "station", 0.3, 0.1, 3000, 900, Generator(16e3, 15e3, max_var=0), rating_a=50),
        Node("b", "a", 0.4, 0.1, 1000, 300, Generator(12e3, 14e3, min_var=-2000)),
        Node("c", "station", 0.1, 0.1, 2000, 2500, Generator(None, 4000, min_var=0, max_var=800)),
    ),
    pcc_nominal_v=11500,
)


def cost_w(grid, control, setpoints, loss_w, fairness=0):
    idle_w = {i: unit.idle_va.real for i, unit in grid.generators.items() if unit.available_w}
    cuts_w = {i: idle_w[i] - setpoints[i].real for i in idle_w if control == "curtail"}
    return loss_w + sum(cut_w + fairness * cut_w**2 / idle_w[i] for i, cut_w in cuts_w.items())


def margins(solution, band_pu=None, max_loading=None, max_unbalance=None, fairness=0):
    """In percent, from the figures that `solve` reports."""
    grid, found = solution.grid, []
    if band_pu:
        voltage_pu = solution.voltage_pu
        if not grid.balanced:
            ports = [
                item
                for i in sorted({*solution.load_ids, *grid.generators})
                for item in sorted(solution.port_v(i).items())
            ]
            voltage_pu = np.array(
                [volts / 230 / (1 if "n" in pair else 3**0.5) for pair, volts in ports]
            )
        found += [*(voltage_pu - band_pu[0]), *(band_pu[1] - voltage_pu)]
    if max_loading:
        ratings_a = [[(n.equipment or [n])[0].rating_a or np.inf] for n in grid.nodes]
        found += [*(max_loading - abs(solution.conductor_a[1:, :3]) / ratings_a).ravel()]
        found += [*(max_loading - solution.loading)]
    if max_unbalance:
        found += [*(max_unbalance - solution.unbalance)]
    return 100 * np.array(found)


def least_cost_by_slsqp(grid, control, **limits):
    """In kilovolt-amperes, with gradients by finite differences."""
    solver, units, bounds, known = (
        Solver(grid, tolerance_pu=1e-12),
        grid.generators.values(),
        [],
        {},
    )
    ratings_kva = np.array([unit.rating_va or 1e5 for unit in units]) / 1e3
    # SLSQP's trial steps keep only to bounds, and far beyond a rating no power flow exists.
    for unit, most in zip(units, ratings_kva, strict=True):
        idle_kw = unit.idle_va.real / 1e3
        free = control == "pq" and unit.available_w is None
        bounds.append((-most, most) if free else (idle_kw * (control == "q"), idle_kw))
        bounds.append(tuple(np.divide(unit.var_range, 1e3).clip(-most, most)))

    def figures(x):
        if x.tobytes() not in known:
            setpoints = dict(zip(grid.generators, x.copy().view(complex) * 1e3, strict=True))
            for node_id, setpoint_va in setpoints.items():
                solver.set_injection(node_id, setpoint_va)
            flow = solver.solve()
            whole_w = cost_w(grid, control, setpoints, flow.loss_w, limits.get("fairness", 0))
            circles = ratings_kva**2 - x[::2] ** 2 - x[1::2] ** 2
            known[x.tobytes()] = whole_w / 100, [*circles, *margins(flow, **limits)]
        return known[x.tobytes()]

    start = np.array([unit.idle_va / 1e3 for unit in units]).view(float)
    for ftol in (1e-7, 1e-8):  # the first search can stop short
        found = minimize(
            lambda x: figures(x)[0],
            start,
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": lambda x: figures(x)[1]},
            options={"ftol": ftol, "eps": 1e-5},
        )
        start = found.x
    assert min(figures(found.x)[1]) > -1e-4
    return 100 * found.fun


@pytest.mark.parametrize(
    ("grid", "control", "limits"),
    [
        (STREET, "q", {}),
        (STREET, "curtail", {"band_pu": BAND_PU}),
        (STREET, "curtail", {"band_pu": BAND_PU, "fairness": 100}),
        (STREET, "curtail", {"max_loading": 0.4}),
        (STREET, "curtail", {"max_unbalance": 0.004}),
        (changed(STREET, generator=replace(ROOF, min_var=-300)), "curtail", {"band_pu": BAND_PU}),
        (changed(STREET, load_limits=LoadLimits(230, 1.08, 1.1)), "curtail", {"band_pu": BAND_PU}),
        (replace(STREET, load_model="current"), "curtail", {"band_pu": BAND_PU}),
        (MIXED, "pq", {}),
        (MIXED, "curtail", {"band_pu": BAND_PU, "max_loading": 0.5, "max_unbalance": 0.005}),
        (BALANCED, "q", {}),
        (BALANCED, "curtail", {"band_pu": BAND_PU}),
        (BALANCED, "curtail", {"band_pu": BAND_PU, "fairness": 20}),
        (BALANCED, "curtail", {"max_loading": 0.7}),
        (replace(BALANCED, load_model="current"), "curtail", {"max_loading": 0.7}),
    ],
)
def test_an_independent_search_agrees(grid, control, limits):
    best = optimum(grid, control, **limits)
    solution = solve(grid, best.setpoints)
    found_w = cost_w(grid, control, best.setpoints, solution.loss_w, limits.get("fairness", 0))
    kinked = any(node.load_limits for node in grid.nodes)
    other_w = least_cost_by_slsqp(grid, control, **limits)
    # Under a cap on the export the cost is almost flat, and SLSQP stops a little short.
    assert -1e-4 < found_w / other_w - 1 < (1e-4 if kinked else 1e-5)
    assert best.held
    if limits:
        assert 0 <= margins(solution, **limits).min() < 1e-3
        assert best.cost_w == pytest.approx(cost_w(grid, control, best.setpoints, solution.loss_w))
    for node_id, unit in grid.generators.items():
        assert abs(best.setpoints[node_id]) <= (unit.rating_va or np.inf)
        assert unit.var_range[0] <= best.setpoints[node_id].imag <= unit.var_range[1]


def test_reactive_power_comes_first():
    band_pu = (0.9, solve(STREET).max_load_v / 230 - 0.003)
    best = optimum(STREET, "curtail", band_pu=band_pu)
    assert best.curtailed_w < 0.01
    assert best.loss_w == pytest.approx(optimum(STREET, "q", band_pu=band_pu).loss_w)


def test_fairness_spreads_the_cut_and_adds_to_it():
    least, fair = (optimum(STREET, "curtail", band_pu=BAND_PU, fairness=f) for f in (0, 100))
    lowest_w = [min(s.real for s in best.setpoints.values()) for best in (least, fair)]
    assert lowest_w[0] + 10 < lowest_w[1]
    assert least.cost_w < fair.cost_w


@pytest.mark.parametrize(
    ("limit", "flag", "figure"),
    [
        ({"band_pu": (0.9, 1.08)}, "in_band", lambda flow: flow.max_load_v),
        ({"max_loading": 0.1}, "in_rating", lambda flow: flow.loading.max()),
        ({"max_unbalance": 1e-5}, "in_balance", lambda flow: flow.max_unbalance),
    ],
)
def test_a_limit_out_of_reach_is_flagged_and_approached(limit, flag, figure):
    grid = changed(STREET, load_var=1000)
    best = optimum(grid, "q", **limit)
    assert [f for f in ("in_band", "in_rating", "in_balance") if not getattr(best, f)] == [flag]
    assert not best.held
    assert figure(solve(grid, best.setpoints)) < figure(solve(grid))


def test_each_row_of_a_day_is_as_if_solved_alone():
    day, optimiser = household_day(STREET), Optimiser(STREET, "curtail", band_pu=BAND_PU)
    for row in (0, 100, 144, 145, 230, 150):
        warm = optimiser.solve(*day.values(STREET, row))
        cold = optimum(day.apply(STREET, row), "curtail", band_pu=BAND_PU)
        assert (warm.cost_w, warm.held) == (pytest.approx(cold.cost_w), cold.held)
    pinned = optimiser.solve(fixed={"h1": 4000})
    assert pinned.setpoints["h1"] == 4000
    assert pinned.curtailed_w >= 500
    assert optimiser.solve().cost_w == pytest.approx(
        optimum(STREET, "curtail", band_pu=BAND_PU).cost_w
    )


@pytest.mark.parametrize(
    ("limits", "given", "message"),
    [
        ({"max_loading": 0}, {}, "max_loading must be at least"),
        ({"max_unbalance": 2}, {}, "max_unbalance must be at most 1"),
        ({"fairness": -1}, {}, "fairness must not be negative"),
        ({}, {"available_w": {"station": 1}}, "'station': the grid has no such generator"),
        ({}, {"available_w": {"h1": -1}}, "available_w must not be negative"),
        ({}, {"loads_va": {"nobody": 0}}, "no node 'nobody'"),
        ({}, {"loads_va": {"station": 1}}, "'station' is a bare bus"),
    ],
)
def test_bad_arguments_are_named(limits, given, message):
    with pytest.raises(GridError, match=message):
        Optimiser(STREET, "curtail", **limits).solve(**given)


def test_too_many_ports_are_refused():
    houses = tuple(Node(f"h{at}", PCC, 0.1, 0, 100) for at in range(334))
    with pytest.raises(NotConverged, match="up to 1,000 ports, and this one has 1,003"):
        optimum(Grid(230, 3, "power", (*houses, Node("last", PCC, 0.1, 0, 1, phase="a"))), "q")
