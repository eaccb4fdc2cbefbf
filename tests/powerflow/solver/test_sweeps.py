"""Each form of the sweeps on its own, since the solver would hide a broken one behind Newton."""

from dataclasses import replace

import numpy as np
import pytest

from powerflow.model.equipment import Source
from powerflow.model.grid import PCC, Grid, Node
from powerflow.solver.demand import Demand, Loads
from powerflow.solver.power_flow import Solver, solve
from powerflow.solver.sweeps import DenseSweeps, Sweeps, TreeSweeps
from powerflow.synthetic.smallworld import GridSpec, generate_grid

FORMS = [Sweeps, DenseSweeps, TreeSweeps]


@pytest.fixture(params=["current", "power", "shunts"])
def grid(request, mixed_grid):
    if request.param == "shunts":
        return mixed_grid(0, "power")
    return generate_grid(1, GridSpec(nodes=9, load_model=request.param))


def demand_of(circuit, scale=1.0):
    load_va = circuit.load_va * scale
    return Demand(circuit, Loads(circuit, load_va), np.zeros_like(load_va))


def assert_solves(demand, voltage_v, tolerance_v):
    circuit = demand.circuit
    error_v = circuit.no_load_v - circuit.drop_v(demand.drawn_a(voltage_v)) - voltage_v
    assert abs(error_v).max() < tolerance_v


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("tolerance_v", [1e-3, 1e-9])
def test_each_form_settles_within_its_tolerance_again_and_again(grid, form, tolerance_v):
    circuit = Solver(grid).circuit
    sweeps, voltage_v = form(circuit, tolerance_v), circuit.no_load_v
    for scale in (1, 1, 1.001, 3, 0, -2):
        before_v, kept_v, demand = voltage_v, voltage_v.copy(), demand_of(circuit, scale)
        voltage_v = sweeps.settle(demand, voltage_v)
        assert_solves(demand, voltage_v, tolerance_v)
        assert (before_v == kept_v).all()
        if form is not Sweeps:
            branch_a = circuit.tree.subtree_sums(demand.drawn_a(voltage_v))
            loss_w = circuit.resistance_ohm @ abs(branch_a) ** 2
            assert sweeps.series_loss_w() == pytest.approx(loss_w, rel=tolerance_v, abs=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_a_small_change_takes_few_sweeps_and_the_linear_model_one(grid, form):
    class Counting(form):
        counts = ()

        def _run(self, demand, voltage_v, count):
            self.counts += (count,)
            return super()._run(demand, voltage_v, count)

    circuit = Solver(grid).circuit
    sweeps, voltage_v, taken = Counting(circuit, 1e-7), circuit.no_load_v, []
    for scale in (1, 1.1, 1, *[1] * 8):
        sweeps.counts = ()
        voltage_v = sweeps.settle(demand_of(circuit, scale), voltage_v)
        taken.append(sweeps.counts)
    assert len(taken[0]) <= 4 and sum(taken[0]) <= 10
    assert len(taken[2]) == 1 and taken[-1] == (1,)
    assert grid.load_model != "current" or set(taken) == {(1,)}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("load_model", "load_w"), [("power", 11e3), ("impedance", 1e9)])
def test_sweeps_that_cannot_settle_say_so(form, load_model, load_w):
    circuit = Solver(Grid(200, 1, load_model, (Node("a", PCC, 1, 0, load_w),))).circuit
    with np.errstate(all="ignore"):
        assert form(circuit, 1e-8).settle(demand_of(circuit), circuit.no_load_v) is None
        rows = demand_of(circuit, np.array([[0.1], [1]]))
        assert form(circuit, 1e-8).settle_rows(rows) is None


def test_many_rows_settle_at_once(grid):
    circuit = Solver(grid).circuit
    sweeps = DenseSweeps(circuit, 1e-9)
    for scales in ([0.01, 0], [1, -1, 3], [2, 0.5]):
        rows_v = sweeps.settle_rows(demand_of(circuit, np.array(scales)[:, None]))
        for scale, voltage_v in zip(scales, rows_v, strict=True):
            assert_solves(demand_of(circuit, scale), voltage_v, 1e-9)


@pytest.mark.parametrize(
    ("nodes", "source", "form"),
    [
        (89, None, DenseSweeps),
        (90, None, TreeSweeps),
        (83, Source(), DenseSweeps),
        (84, Source(), Sweeps),
    ],
)
def test_a_large_grid_gets_no_dense_matrix(nodes, source, form):
    star = tuple(Node(f"n{number}", PCC, 0.1, 0.1, 900) for number in range(nodes))
    assert type(Solver(Grid(230, 3, "power", star, source=source)).sweeps) is form


def test_a_loose_tolerance_gives_a_rough_answer():
    grid = generate_grid(1, GridSpec(nodes=9, load_model="power"))
    rough, fine = Solver(grid, tolerance_pu=1e-2).solve(), solve(grid)
    assert 1e-7 < abs(rough.voltage_pu - fine.voltage_pu).max() < 1e-2
    lossless = replace(grid, nodes=tuple(replace(node, r_ohm=0) for node in grid.nodes))
    assert solve(lossless).loss_w == 0
