"""Each derivative against differences, and Newton's method against the sweeps."""

from dataclasses import replace

import numpy as np
import pytest

from powerflow.errors import NotConverged
from powerflow.model.equipment import Source
from powerflow.model.grid import LOAD_MODELS, PCC, Grid, LoadLimits, Node
from powerflow.solver import jacobian
from powerflow.solver.power_flow import Solver, solve

pytestmark = pytest.mark.filterwarnings("error")

SHARES = {"z_share_w": 0.3, "i_share_w": 0.5, "z_share_var": 0.2, "i_share_var": 0.1}


def with_every(grid, **values):
    return replace(grid, nodes=tuple(replace(node, **values) for node in grid.nodes))


def assert_tangent(demand, voltage_v, tolerance):
    direct, mirrored = demand.tangent(voltage_v)
    for step_v in (1e-4, 1e-4j):
        change_a = (demand.drawn_a(voltage_v + step_v) - demand.drawn_a(voltage_v - step_v)) / 2
        expected_a = direct * step_v + mirrored * np.conj(step_v)
        assert change_a == pytest.approx(expected_a, rel=tolerance, abs=1e-12)


@pytest.mark.parametrize("shares", [{}, SHARES], ids=["plain", "zip"])
@pytest.mark.parametrize("load_model", LOAD_MODELS)
def test_the_tangent_of_each_load_model(mixed_grid, load_model, shares):
    solution = solve(with_every(mixed_grid(0, load_model), **shares), {"n1": 9000 - 2000j})
    assert_tangent(solution.demand, solution.referred_v * (0.9 + 0.2j), 1e-5)


def limited_house(**values):
    limits = LoadLimits(240, 0.9, 1.1, 0.6)
    house = Node("a", PCC, 0.1, 0.1, 2400, 1200, phase="b", load_limits=limits, **values)
    return Grid(230, 3, "power", (house,))


@pytest.mark.parametrize(
    ("voltage_pu", "current_pu"),
    [(1.3, 1.3 / 1.1**2), (1.05, 1 / 1.05), (0.8, 0.6 + (1 / 0.9 - 0.6) * 2 / 3), (0.4, 0.4)],
)
def test_a_load_with_limits_draws_what_the_manual_says(voltage_pu, current_pu):
    turn = np.exp(0.5j)
    voltage_v = np.array([230, 240 * voltage_pu * turn])
    plain = solve(limited_house()).demand
    assert plain.drawn_a(voltage_v)[1] == pytest.approx(current_pu * (10 - 5j) * turn)
    mixed = solve(limited_house(shunt_var=-500, **SHARES), {"a": 700 + 100j}).demand
    assert_tangent(mixed, voltage_v, 1e-3)


def test_within_its_limits_a_load_follows_its_model():
    grid, setpoints = limited_house(shunt_var=-500, **SHARES), {"a": 700 + 100j}
    grid = with_every(grid, load_limits=LoadLimits(230, 0.9, 1.1))
    limited, free = solve(grid, setpoints), solve(with_every(grid, load_limits=None), setpoints)
    assert limited.voltage_v == pytest.approx(free.voltage_v, rel=1e-9)
    assert limited.load_a == pytest.approx(free.load_a)


@pytest.mark.parametrize("load_model", LOAD_MODELS)
def test_newton_reaches_the_sweeps_answer_in_a_few_steps(mixed_grid, load_model, monkeypatch):
    solution = solve(with_every(mixed_grid(1, load_model), **SHARES), {"n1": -60e3 - 9000j})
    monkeypatch.setattr(jacobian, "_MAX_STEPS", 5)
    found_v = jacobian.newton(solution.demand, solution.demand.circuit.no_load_v * 1.02, 1e-9)
    assert found_v == pytest.approx(solution.referred_v, rel=1e-9)


def test_newton_krylov_reaches_it_too(mixed_grid):
    solution = solve(replace(mixed_grid(1, "power"), phases=3, source=Source()))
    found_v = jacobian.newton_krylov(solution.demand, solution.demand.circuit.no_load_v, 1e-8)
    assert found_v == pytest.approx(solution.referred_v, rel=1e-9)


@pytest.mark.parametrize("phase", [None, "a"])
def test_an_overload_and_an_absurd_power_are_told_apart(phase):
    solver = Solver(Grid(200, 3, "power", (Node("a", PCC, 1, 1, 50e3, phase=phase),)))
    with pytest.raises(NotConverged, match="more than the feeder can carry"):
        solver.solve()
    solver.set_load("a", 1e200)
    with pytest.raises(NotConverged, match=r"^the power flow has no finite result: .* set$"):
        solver.solve()


def test_the_adjoint_gives_the_gradient_by_each_nodes_current(mixed_grid):
    grid, rng = mixed_grid(2, "power"), np.random.default_rng(0)
    by_branch, by_voltage = rng.normal(size=(2, len(grid.ids), 2)).view(complex)[..., 0]

    def figure(solution):
        return (
            np.vdot(by_branch, solution.referred_branch_a)
            + np.vdot(by_voltage, solution.referred_v)
        ).real

    start = solve(grid, {"n3": 0})
    gradient = jacobian.adjoint(start.demand, start.referred_v, by_branch, by_voltage)
    for step_va in (1, 1j):
        drawn_a = -np.conj(step_va / grid.phases / start.referred_v[grid.index["n3"]])
        change = (figure(solve(grid, {"n3": step_va})) - figure(solve(grid, {"n3": -step_va}))) / 2
        assert change == pytest.approx((gradient[grid.index["n3"]].conj() * drawn_a).real, rel=1e-3)
