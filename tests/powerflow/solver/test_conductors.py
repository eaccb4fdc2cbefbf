"""Feeders that lack a phase, or whose neutral is not at zero."""

import cmath
import math

import pytest

from powerflow.model.equipment import Source, Transformer
from powerflow.model.grid import PCC, Grid, Node
from powerflow.solver.power_flow import solve
from tests.powerflow.solver.test_equipment import behind


def test_a_coil_between_two_phases_sees_their_difference():
    unit = Transformer(1e4, 1000, 100, 0.01, 0.04, coils="ab:an")
    assert behind(unit).voltage_v[1] == pytest.approx(cmath.rect(100 * math.sqrt(3), math.pi / 6))


@pytest.mark.parametrize("siemens", [0.01 + 0j, 0.02j])
def test_a_neutral_that_carries_current_does_not_leak(siemens):
    leak = {"g_siemens": siemens.real, "b_siemens": siemens.imag}
    node = Node("a", PCC, 0, 0, 1000, phase="a", neutral_r_ohm=10, **leak)
    pcc_va = solve(Grid(100, 3, "impedance", (node,))).pcc_va
    assert pcc_va == pytest.approx(500 + 3e4 * siemens.conjugate())


@pytest.mark.parametrize("phases", ["b", "ac"])
def test_a_source_may_lack_phases_and_a_node_is_the_mean_of_those_it_has(phases):
    node = Node("a", PCC, 1, 0, 1000, phase=phases[0])
    solution = solve(
        Grid(100, 3, "impedance", (node, Node("b", PCC, 1, 0)), source=Source(phases=phases))
    )
    assert solution.voltage_v[0] == pytest.approx(100)
    assert solution.loss_w == pytest.approx(2 * (100 / 12) ** 2)
