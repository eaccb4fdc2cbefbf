from dataclasses import replace

import numpy as np
import pytest

from powerflow.errors import GridError, NotConverged
from powerflow.model.grid import LoadLimits
from powerflow.model.profile import Profile
from powerflow.solver.power_flow import Solver, solve
from powerflow.solver.series import solve_in_parts, solve_profile, solve_series
from powerflow.synthetic.day import synthetic_day
from powerflow.synthetic.households import household_day
from powerflow.synthetic.street import StreetSpec, generate_street

STREET = generate_street(3, StreetSpec(houses=12))


def assert_each_row_is_a_single_solve(grid, profile):
    series = solve_profile(grid, profile)
    for row in range(0, len(profile.times_s), 19):
        single = solve(profile.apply(grid, row))
        assert (series.loss_w[row], series.pcc_va[row]) == pytest.approx(
            (single.loss_w, single.pcc_va)
        )
        assert series.load_v[row] == pytest.approx(single.load_v, abs=1e-5)
        nominal_v = single.demand.circuit.nominal_v
        assert series.port_pu[row] == pytest.approx(abs(single.referred_v) / nominal_v)
        assert series.load_ids == single.load_ids


@pytest.mark.parametrize("limits", [None, LoadLimits(245, 0.998, 1.002)])
def test_a_streets_day(limits):
    grid = replace(STREET, nodes=tuple(replace(n, load_limits=limits) for n in STREET.nodes))
    assert_each_row_is_a_single_solve(grid, household_day(grid))


@pytest.mark.parametrize(("load_model", "size"), [("current", 8), ("power", 8), ("impedance", 99)])
def test_a_balanced_grids_day(mixed_grid, load_model, size):
    assert_each_row_is_a_single_solve(mixed_grid(1, load_model, size), synthetic_day())


def test_parts_of_a_profile_join_up(mixed_grid, monkeypatch):
    grid = mixed_grid(1, "power")
    profile = Profile(
        range(300), {"load": np.linspace(0.1, 1, 300), "solar": np.linspace(2, 0, 300)}
    )
    monkeypatch.setattr("powerflow.solver.series._PART_CELLS", 100 * len(grid.ids))
    rows, parts = zip(*solve_in_parts(Solver(grid), profile, 200), strict=True)
    assert rows == (slice(0, 96), slice(96, 192), slice(192, 200))
    losses_w = np.concatenate([part.loss_w for part in parts])
    assert losses_w == pytest.approx(solve_profile(grid, profile).loss_w[:200])
    assert_each_row_is_a_single_solve(grid, profile)
    with pytest.raises(GridError, match="no node 'absent'"):
        solve_profile(grid, Profile((0, 1), {"absent.load_w": (1, 2)}))


def test_a_step_with_no_solution_is_named():
    loads_w = np.full(200, 500.0)
    loads_w[149] = 5e6
    with pytest.raises(NotConverged, match="step 150: "):
        solve_series(Solver(STREET), {"h1": loads_w}, {})
    with pytest.raises(GridError, match="a value for every step"):
        solve_series(Solver(STREET), {"h1": loads_w}, {"h2": [1, 2]})
