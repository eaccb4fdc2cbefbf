import math

import numpy as np
import pytest

from powerflow.errors import GridError, NotConverged
from powerflow.model.grid import LOAD_MODELS, PCC, Generator, Grid, Node
from powerflow.solver.power_flow import Solver, solve

pytestmark = pytest.mark.filterwarnings("error")


def one_line(load_model, load_w):
    return Grid(200, 1, load_model, (Node("a", PCC, 1, 0, load_w, generator=Generator()),))


def test_recorded_losses(case):
    grid, expected = case
    local = {node_id: grid.node(node_id).load_va for node_id in grid.generators}
    assert solve(grid).loss_w == pytest.approx(expected["pq"]["none"], rel=1e-6)
    assert solve(grid, local).loss_w == pytest.approx(expected["pq"]["elc"], rel=1e-6)


@pytest.mark.parametrize(
    ("load_model", "current_a"),
    [("current", 18), ("impedance", 200 / (1 + 200**2 / 3600)), ("power", 20)],
)
def test_one_line_in_closed_form(load_model, current_a):
    solution = solve(one_line(load_model, 3600))
    assert solution.loss_w == pytest.approx(current_a**2)
    assert solution.min_voltage_pu == pytest.approx(1 - current_a / 200)
    assert solution.pcc_va == pytest.approx(200 * current_a)
    assert solution.branch_a == pytest.approx([current_a, current_a])


@pytest.mark.parametrize("load_model", LOAD_MODELS)
@pytest.mark.parametrize(("seed", "size"), [(0, 8), (1, 8), (2, 95)])
def test_sweeps_agree_with_the_nodal_equations(mixed_grid, nodal_flow, load_model, seed, size):
    grid, setpoints = mixed_grid(seed, load_model, size), {"n1": 9000 - 2000j}
    solution = solve(grid, setpoints)
    voltage_v, loss_w = nodal_flow(grid, setpoints)
    assert solution.voltage_v == pytest.approx(voltage_v, rel=1e-8)
    assert solution.voltage_pu == pytest.approx(abs(voltage_v) / grid.nominal_v)
    assert solution.loss_w == pytest.approx(loss_w, rel=1e-6)
    assert solution.branch_loss_w.sum() == pytest.approx(loss_w, rel=1e-6)
    assert solution.transformer_loss_w == solution.branch_loss_w[1]
    metered_va = solution.voltage_v * (solution.load_a - solution.injection_a).conj()
    assert solution.pcc_va.real == pytest.approx(grid.phases * metered_va.sum().real + loss_w)


@pytest.mark.parametrize("load_model", LOAD_MODELS)
def test_a_warm_solver_matches_a_fresh_one_and_spares_old_solutions(load_model):
    solver = Solver(one_line(load_model, 1000))
    before = solver.solve()
    solver.set_load("a", 3000)
    solver.set_injection("a", 500j)
    fresh = solve(one_line(load_model, 3000), {"a": 500j})
    assert solver.solve().voltage_v == pytest.approx(fresh.voltage_v, rel=1e-9)
    assert before.load_a == pytest.approx(solve(one_line(load_model, 1000)).load_a)
    assert not before.injection_a.any()


def test_impedance_loads_too_heavy_for_sweeps_are_still_solved():
    # 1 ohm of line into 0.8 ohm of load.
    assert solve(one_line("impedance", 50_000)).min_voltage_pu == pytest.approx(0.8 / 1.8)


@pytest.mark.parametrize("leaves", [1, 120])
def test_zip_shares_follow_the_voltage(leaves):
    shares = {"z_share_w": 0.3, "i_share_w": 0.5, "z_share_var": 1.0}
    nodes = [Node(f"n{i}", PCC, 1, 0.5, 3000, 1000, **shares) for i in range(leaves)]
    solution = solve(Grid(200, 1, "power", tuple(nodes)))
    pu = solution.voltage_pu[1]
    drawn_va = complex(3000 * (0.2 + 0.5 * pu + 0.3 * pu**2), 1000 * pu**2)
    assert solution.voltage_v[1] * solution.load_a[1].conjugate() == pytest.approx(drawn_va)
    assert solution.voltage_v[1] == pytest.approx(200 - (1 + 0.5j) * solution.load_a[1])


def test_a_solution_is_immutable():
    solution = solve(one_line("power", 1000))
    with pytest.raises(AttributeError):
        solution.loss_w = 0
    with pytest.raises(ValueError, match="read-only"):
        solution.voltage_v[0] = 0


def test_the_solver_works_up_to_the_most_that_a_line_can_carry():
    assert solve(one_line("power", 9900)).min_voltage_pu == pytest.approx(0.55)
    with pytest.raises(NotConverged):
        solve(one_line("power", 10_010))


@pytest.mark.parametrize("load_model", LOAD_MODELS)
@pytest.mark.parametrize("setpoint_va", [math.nan, math.inf, -1e200])
def test_a_failed_solve_gives_no_number_and_does_no_harm(load_model, setpoint_va):
    solver = Solver(one_line(load_model, 3600))
    loss_w = solver.solve().loss_w
    solver.set_injection("a", setpoint_va)
    for _ in range(2):
        with pytest.raises(NotConverged):
            solver.solve()
    solver.set_injection("a", 0)
    assert solver.solve().loss_w == pytest.approx(loss_w)


def test_the_linear_model_flags_a_load_that_no_feeder_could_carry():
    assert not solve(one_line("current", 3600)).collapsed
    assert solve(one_line("current", 80_000)).collapsed


@pytest.mark.parametrize("node_id", [PCC, "b"])
def test_only_nodes_take_power(node_id):
    with pytest.raises(GridError, match=node_id):
        solve(one_line("power", 0), {node_id: 1})


@pytest.mark.slow
def test_a_chain_30000_deep():
    count = 30_000
    nodes = [Node(str(i), str(i - 1) if i else PCC, 1e-6, 0, 0.23) for i in range(count)]
    solution = solve(Grid(230, 1, "current", tuple(reversed(nodes))))
    assert solution.loss_w == pytest.approx(1e-6 * ((np.arange(1, count + 1) / 1000) ** 2).sum())
