from dataclasses import replace

import pytest

from powerflow.errors import GridError
from powerflow.model.grid import Grid, Node
from powerflow.model.taps import with_tap
from powerflow.solver.power_flow import solve
from powerflow.synthetic.sketch import sketch
from powerflow.synthetic.street import StreetSpec, generate_street


def chain(*houses):
    """20 kV, then 10 kV at "mv", then 400 V at "lv"."""
    parts = [("mv", "pcc", 2.0), ("lv", "mv", 25.0), ("end", "lv", None)]
    nodes = (
        Node(name, above, 0.01, 0.01, 1.0 * (name in houses), transformer_ratio=ratio)
        for name, above, ratio in parts
    )
    return Grid(11547.0, 3, "power", tuple(nodes))


def unloaded_v(grid):
    """Too little load to drop any voltage, but still a house's."""
    light = (replace(n, load_w=1e-3 * n.is_house, load_var=0, generator=None) for n in grid.nodes)
    return solve(replace(grid, nodes=tuple(light))).load_v


@pytest.mark.parametrize("steps", [-4, -1, 2])
@pytest.mark.parametrize(
    "grid",
    [
        generate_street(0, StreetSpec(6)),
        sketch("pcc-a-b", "power"),
        chain("end"),
        chain("mv", "end"),
    ],
    ids=["street", "no transformer", "two levels", "houses on both"],
)
def test_each_step_moves_every_house_by_2_5_percent_and_leaves_1_pu_alone(grid, steps):
    tapped = with_tap(grid, steps)
    assert unloaded_v(tapped) == pytest.approx(unloaded_v(grid) * (1 + 0.025 * steps), rel=1e-5)
    assert tapped.nominal_v == pytest.approx(grid.nominal_v)


def test_only_the_streets_own_transformer_moves():
    before, after = (solve(with_tap(chain("end"), steps)).voltage_pu for steps in (0, -2))
    assert after / before == pytest.approx([1, 1, 0.95, 0.95])


@pytest.mark.parametrize("steps", [9, 1.5, float("nan")])
def test_a_tap_that_no_transformer_has_is_refused(steps):
    with pytest.raises(GridError, match="the tap"):
        with_tap(chain("end"), steps)
