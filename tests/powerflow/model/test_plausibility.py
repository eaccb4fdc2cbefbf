import pytest

from powerflow.model.grid import PCC, Generator, Grid, Node
from powerflow.model.plausibility import unit_warnings


def test_ordinary_grids_raise_no_doubt(case, mixed_grid):
    assert unit_warnings(case[0]) == unit_warnings(mixed_grid(0, "power")) == []


@pytest.mark.parametrize(
    ("voltage_v", "node", "words"),
    [
        (0.23, (0.1, 0.1, 3000), "only 0.23 V"),
        (230e3, (0.1, 0.1, 3000), "230 kV"),
        (230, (0.1, 0.1, 3), "largest load is 3 VA"),
        (230, (0.1, 0.1, 3000, 0, Generator(8)), "largest generator has 8 VA"),
        (230, (100, 0, 3000), "567% of the voltage on the way to 'a'"),
        (230, (1e-6, 0, 3000), "per metre"),
    ],
)
def test_a_value_in_the_wrong_unit_is_doubted(voltage_v, node, words):
    assert words in unit_warnings(Grid(voltage_v, 1, "power", (Node("a", PCC, *node),)))[0]
