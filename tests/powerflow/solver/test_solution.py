"""What a solution tells of each house, in real volts."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

from powerflow.errors import NotConverged
from powerflow.model.equipment import Source
from powerflow.model.grid import PCC, Generator, Grid, Node
from powerflow.solver.power_flow import Solver, solve

NODES = (
    Node("bus", PCC, transformer_ratio=10, nominal_v=250, modem=False),
    Node("a", "bus", 1, 0, 6600, generator=Generator(), rating_a=40),
)
GRID = Grid(2300, 3, "power", NODES)


@pytest.mark.parametrize("source", [None, Source()], ids=["balanced", "by phase"])
def test_a_three_phase_house_behind_a_transformer(source):
    solution = solve(replace(GRID, source=source), {"a": 13_800})
    assert solution.output_va("a") == pytest.approx(13_800)
    assert solution.port_v("a") == pytest.approx(dict.fromkeys(("an", "bn", "cn"), 240))
    assert (solution.load_v, set(solution.load_ids)) == (pytest.approx(240), {"a"})
    assert (solution.injection_a[2], solution.load_a[2]) == pytest.approx((4600 / 240, 2200 / 240))
    assert solution.branch_a == pytest.approx([-1, -10, -10])
    assert solution.loading == pytest.approx([0, 0, 0.25])
    assert repr(solution) == "Solution(loss_w=300, min_voltage_pu=0.92)"
    assert re.findall(r">([^<]+)<", solution._repr_html_().replace("-0.0 ", "0.0 ")) == [
        *("Power flow", "loss", "300.0 W", "PCC supplies", "-6.900 kW, 0.0 var", "voltage"),
        *("0.9200 to 1.0000 pu", "across loads", "240.0 to 240.0 V"),
    ]


def test_loads_between_phases_count_only_where_there_are_no_others():
    motor = Node("motor", PCC, 0, 0, 1000, phase="ab")
    house = Node("house", PCC, 0.3, 0, 2250, phase="c", neutral_r_ohm=0.2)
    alone, both = (solve(Grid(230, 3, "power", nodes)) for nodes in ((motor,), (motor, house)))
    assert (alone.load_ids, *alone.load_v) == (("motor",), pytest.approx(230))
    assert alone.port_v("motor") == pytest.approx({"ab": 230 * math.sqrt(3)})
    assert alone.voltage_pu == pytest.approx([1, 1])
    assert (both.load_ids, *both.load_v) == (("house",), pytest.approx(225))


@pytest.mark.parametrize("shunt", [{"shunt_w": 300.0}, {"shunt_var": -300.0}])
def test_a_bus_with_only_a_shunt_draws_it(shunt):
    grid = Grid(230, 3, "power", (Node("a", PCC, modem=False, **shunt),), source=Source())
    expected_va = complex(shunt.get("shunt_w", 0), shunt.get("shunt_var", 0))
    assert solve(grid).pcc_va == pytest.approx(expected_va)
    assert solve(replace(grid, source=None)).pcc_va == pytest.approx(expected_va)


@pytest.mark.parametrize("phase", [None, "b"])
def test_a_collapse_names_its_node(phase):
    nodes = (Node("a", PCC, 0.01, 0, 100), Node("b", PCC, 1, 0, 2e6, phase=phase))
    with pytest.raises(NotConverged, match=r"^the power flow .* collapses at node 'b', .* power$"):
        solve(Grid(230, 3, "impedance", nodes))


def test_a_solution_is_kept_until_something_changes():
    solver = Solver(GRID)
    first = solver.solve()
    assert solver.solve() is first and not first.referred_v.flags.writeable
    solver.set_load("a", 0)
    assert np.allclose(solver.solve().branch_a, 0)
    with pytest.raises(AttributeError, match="immutable: cannot set demand"):
        first.demand = None
