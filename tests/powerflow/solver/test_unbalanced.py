from dataclasses import replace

import numpy as np
import pytest

from powerflow.errors import GridError, NotConverged
from powerflow.formats.to_opendss import to_opendss
from powerflow.model.equipment import Line, Source
from powerflow.model.grid import PCC, Grid, Node
from powerflow.solver.power_flow import Solver, solve
from powerflow.synthetic.street import StreetSpec, generate_street
from tests.powerflow.opendss import assert_agree, reference

FIGURES = (
    *("loss_w", "line_loss_w", "transformer_loss_w", "earth_loss_w", "branch_loss_w", "pcc_va"),
    *("voltage_v", "voltage_pu", "min_voltage_pu", "max_voltage_pu", "min_load_v", "max_load_v"),
    *("phase_v", "neutral_v", "max_unbalance", "load_a", "injection_a", "collapsed"),
)


@pytest.mark.parametrize("load_model", ["impedance", "power"])
@pytest.mark.parametrize("seed", range(3))
def test_a_balanced_grid_is_a_case_of_the_unbalanced_one(mixed_grid, seed, load_model):
    grid = replace(mixed_grid(seed, load_model), phases=3)
    by_phase = replace(grid, source=Source())
    assert grid.balanced and not by_phase.balanced
    setpoints = dict.fromkeys(grid.generators, 2000 - 500j)
    one, three = solve(grid, setpoints), solve(by_phase, setpoints)
    for name in FIGURES:
        assert getattr(three, name) == pytest.approx(getattr(one, name), rel=1e-7, abs=1e-4), name


def one_house(load_w, load_model="power"):
    house = Node("house", PCC, 0.3, 0, load_w, phase="b", neutral_r_ohm=0.2, rating_a=8)
    return Grid(230, 3, load_model, (house,))


def test_one_house_by_hand():
    """10 A go out through 0.3 ohms and come back through 0.2."""
    solution, turn = solve(one_house(2250)), np.exp(-2j * np.pi / 3)
    assert (solution.loss_w, solution.pcc_va) == pytest.approx((50, 2300))
    assert solution.port_v("house") == pytest.approx({"bn": 225})
    assert (solution.voltage_v[1], solution.load_a[1]) == pytest.approx((225 * turn, 10 * turn))
    assert solution.neutral_v[1] == pytest.approx(2 * turn)
    assert solution.conductor_a[1] == pytest.approx(np.array([0, 10, 0, -10]) * turn, abs=1e-7)
    assert solution.loading[1] == pytest.approx(10 / 8)
    assert solution.max_unbalance == pytest.approx(1 / 229)
    assert solution.max_voltage_pu == pytest.approx(abs(230 - 2 * turn) / 230)


def test_stiff_loads_are_solved_and_too_much_is_refused():
    assert solve(one_house(230**2 / 0.4, "impedance")).min_load_v == pytest.approx(230 * 4 / 9)
    solver = Solver(one_house(0.999 * 230**2 / 2))
    assert solver.solve().min_load_v == pytest.approx(115 * (1 + 0.001**0.5))
    solver.set_load("house", 1.01 * 230**2 / 2)
    with pytest.raises(NotConverged):
        solver.solve()
    solver.set_load("house", 2250)
    assert solver.solve().loss_w == pytest.approx(50)


@pytest.mark.slow
def test_a_street_too_large_for_a_dense_matrix_agrees_with_opendss():
    grid = generate_street(2, StreetSpec(houses=320))
    assert_agree(solve(grid), reference(to_opendss(grid)))


def test_the_circuit_gives_the_linear_maps_that_a_controller_needs():
    solver = Solver(generate_street(0, StreetSpec(houses=8)))
    circuit, before = solver.circuit, solver.solve()
    solver.set_injection("h5", 3000 - 2000j)
    after = solver.solve()
    change_a = after.drawn_a - before.drawn_a
    assert before.referred_v - circuit.impedance_ohm() @ change_a == pytest.approx(after.referred_v)
    assert before.state + circuit.response(change_a) == pytest.approx(after.state)
    with pytest.raises(GridError, match="'station' is a bare bus"):
        solver.set_load("station", 1)


def test_a_neutral_that_is_joined_to_nothing_is_refused():
    three_wires = Line.from_sequences(0.1 + 0j, 0.1 + 0j)
    pair = Line("an", ((0.1, 0), (0, 0.1)), ((0, 0), (0, 0)))
    nodes = (
        Node("pole", PCC, modem=False, lines=(three_wires,)),
        Node("house", "pole", load_w=100, lines=(pair,)),
    )
    with pytest.raises(GridError, match=r"'house': there is no return path between .* a and n"):
        solve(Grid(230, 3, "power", nodes))
