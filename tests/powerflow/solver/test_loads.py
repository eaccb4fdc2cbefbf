"""What a load, a shunt and a line's charging draw, on one line of one ohm."""

import pytest

from powerflow.errors import NotConverged
from powerflow.model.grid import PCC, Grid, Node
from powerflow.solver.power_flow import Solver, solve
from powerflow.solver.series import solve_series


def one_line(phases=1, **values):
    return Grid(100, phases, "power", (Node("a", PCC, 1, 0, **values),))


@pytest.mark.parametrize(("phases", "ports", "count"), [(3, None, 3), (3, "an bn", 2)])
def test_a_new_load_is_shared_among_its_phases(phases, ports, count):
    solver = Solver(one_line(phases, phase=ports, neutral_r_ohm=ports and 0, load_w=1))
    series = solve_series(solver, {"a": [900 * count]}, {})
    solver.set_load("a", 900 * count)
    assert [solver.solve().loss_w, *series.loss_w] == pytest.approx([100 * count] * 2)


def test_a_meter_sees_a_shunt_but_not_the_lines_own_leakage():
    leaky, shunted = solve(one_line(g_siemens=0.5)), solve(one_line(shunt_w=2500))
    assert [leaky.voltage_v[1], shunted.voltage_v[1]] == pytest.approx([80, 80])
    assert [leaky.load_a[1], shunted.load_a[1]] == pytest.approx([0, 20])


def test_near_the_nose_the_loss_is_still_that_of_the_voltages_found():
    assert solve(one_line(load_w=2499.75)).loss_w == pytest.approx(49.5**2)


def test_a_series_refuses_a_row_whose_voltage_collapses():
    solver = Solver(one_line(i_share_w=0.99))
    with pytest.raises(NotConverged, match=r"step 2: .* collapses"):
        solve_series(solver, {"a": [100, 7000]}, {})
