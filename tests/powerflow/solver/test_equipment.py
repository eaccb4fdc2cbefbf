"""Transformers, earths and the source, against OpenDSS and against symmetrical components."""

import cmath
import math

import numpy as np
import pytest

from powerflow.errors import GridError, NotConverged
from powerflow.formats.to_opendss import to_opendss
from powerflow.model.equipment import Line, Source, Transformer
from powerflow.model.grid import PCC, Generator, Grid, Node
from powerflow.solver.power_flow import Solver, solve
from tests.powerflow.opendss import assert_agree, reference

CORE = {"g_pu": 0.02, "b_pu": -0.04}


def substation(unit, far_earth_ohm=None):
    line = Line.from_sequences(2 + 1j, 5 + 4j, 2e-4j, 1e-4j, rating_a=50)
    nodes = (
        Node("MV", PCC, load_w=60e3, phase="bc", lines=(line,)),
        Node("LV", "MV", load_w=20e3, phase="a", earth_r_ohm=2, transformers=(unit,)),
        Node("far", "LV", 0.1, 0.03, 5e3, 900, Generator(available_w=9e3), phase="b"),
        Node("end", "far", 0.1, 0.05, 300, phase="a", neutral_x_ohm=0.2, earth_r_ohm=far_earth_ohm),
    )
    return Grid(5800, 3, "power", nodes, source=Source(1, 3, 2, 5, 1.5, 2.5))


@pytest.mark.parametrize(
    ("group", "more"),
    [
        *((group, {}) for group in ("Dyn1", "Dyn5", "Dyn7", "Dyn11", "YNyn0", "YNyn4")),
        (
            "Dyn11",
            {"r0_pu": 0.008, "x0_pu": 0.03, "secondary_tap": 1.05, "g_pu": 0.002, "b_pu": -0.004},
        ),
        ("Yzn5", {"r0_pu": 0.004, "x0_pu": 0.005}),
    ],
)
def test_each_vector_group_moves_the_phases_as_in_opendss(group, more):
    grid = substation(Transformer(100e3, 10e3, 400, 0.01, 0.04, group, primary_tap=0.98, **more))
    assert_agree(solve(grid), reference(to_opendss(grid)))


def behind(unit, load_w=0.0, phase="a", **source):
    node = Node("LV", PCC, load_w=load_w, phase=phase, earth_r_ohm=0, transformers=(unit,))
    return solve(Grid(1000, 3, "impedance", (node,), source=Source(**source)))


@pytest.mark.parametrize("group", ["Dyn1", "Dyn11", "YNyn0", "YNyn2", "YNyn4", "YNyn6", "YNyn10"])
def test_the_clock_number_is_the_lag_and_a_reversed_star_reverses_the_zero_sequence(group):
    unit, clock = Transformer(1e5, 2000, 500, 0.01, 0.04, group), int(group.lstrip("DYNyn"))
    lag = cmath.rect(1, -math.radians(30 * clock))
    assert behind(unit).phase_v[1, 0] == pytest.approx(250 * lag)
    zero_v = behind(unit, magnitudes=(1.3, 1, 1)).phase_v[1].mean()
    assert zero_v == pytest.approx(25 * (group[0] == "Y") * (-1) ** (clock // 2), abs=1e-6)


@pytest.mark.parametrize("core_at", [0, 0.3, 1])
@pytest.mark.parametrize("coils", ["an:an", "an:an bn:bn"])
def test_a_coil_is_a_t_with_its_core_where_it_says(core_at, coils):
    count = len(coils.split())
    unit = Transformer(1e4 * count, 1000, 100, 0.1, 0.3, coils=coils, core_at=core_at, **CORE)
    solution, series_ohm, core_siemens = behind(unit, 5000), 0.1 + 0.3j, 0.02 - 0.04j
    outer_ohm = (1 - core_at) * series_ohm + 2
    inner_ohm = 1 / (core_siemens + 1 / outer_ohm)
    core_v = 100 * inner_ohm / (inner_ohm + core_at * series_ohm)
    assert solution.voltage_v[1] == pytest.approx(core_v * 2 / outer_ohm)
    assert solution.loading[1] == pytest.approx(abs(solution.load_a[1]) / 100, rel=0.1)
    assert solution.transformer_loss_w == pytest.approx(solution.loss_w)


def test_the_losses_add_up_by_kind_and_the_currents_by_conductor():
    solution = solve(substation(Transformer(100e3, 10e3, 400, 0.01, 0.04, "Dyn11"), 9))
    earth_a = solution.neutral_v[[2, 4]] / (2, 9)
    assert earth_a.sum() == pytest.approx(0, abs=1e-6)
    assert solution.earth_loss_w == pytest.approx(abs(earth_a[0]) ** 2 * 11)
    assert solution.transformer_loss_w == pytest.approx(solution.branch_loss_w[2])
    assert solution.line_loss_w == pytest.approx(solution.branch_loss_w[[1, 3, 4]].sum())
    assert solution.conductor_a[4].sum() == pytest.approx(earth_a[1])
    assert solution.loading[1] == pytest.approx(abs(solution.conductor_a[1]).max() / 50, rel=0.1)
    assert solution.loading[[0, 3, 4]].tolist() == [0, 0, 0]


@pytest.mark.parametrize("star", ["n", "e"])
def test_a_house_that_returns_through_the_earth_meets_the_sources_own(star):
    house = Node("a", PCC, 1, 0, 1000, phase="be")
    source = Source(phases="b", star=star, earth_r_ohm=3, earth_x_ohm=2)
    solution = solve(Grid(100, 3, "impedance", (house,), source=source))
    loop_ohm = 11 + (3 + 2j) * (star == "n")
    assert solution.load_a[1] == pytest.approx(cmath.rect(100, -2 * math.pi / 3) / loop_ohm)
    assert solution.loss_w == pytest.approx(abs(100 / loop_ohm) ** 2 * (loop_ohm.real - 10))


@pytest.mark.parametrize(("rating_a", "loading"), [(None, 0), (50, 0.2)])
def test_a_transformer_given_by_its_ohms_is_a_delta_and_an_earthed_star(rating_a, loading):
    node = Node("a", PCC, 0.5, 0, 2250, transformer_ratio=10, phase="a", rating_a=rating_a)
    solution = solve(Grid(2300, 3, "power", (node,)))
    assert (solution.min_load_v, solution.loss_w) == pytest.approx((225, 50))
    assert solution.loading[1] == pytest.approx(loading)
    assert solution.conductor_a[0] == pytest.approx(np.array([2, -1, -1, 0]) / 3, abs=1e-6)


def test_a_line_given_by_one_phase_leaks_from_its_phases_alone():
    node = Node("a", PCC, 0, 0, g_siemens=0.01, b_siemens=0.02, phase="a")
    source = Source(star="e", earthed=False)
    assert solve(Grid(100, 3, "power", (node,))).pcc_va == pytest.approx(300 - 600j)
    with pytest.raises(GridError, match=r"^node 'a': there is no return path .* the earth\?$"):
        solve(Grid(100, 3, "power", (node,), source=source))


def test_what_has_no_solution_at_any_load_is_refused():
    short = Line("an", ((0, 0), (0, 0)), ((0, 0), (0, 0)))
    with pytest.raises(NotConverged, match=r"^the feeder's equations are singular: do .*ors\?$"):
        Solver(Grid(230, 3, "power", (Node("a", PCC, load_w=1, lines=(short, short)),)))
    source = Source(angles_deg=(0, 0, 120))
    with pytest.raises(GridError, match="'a': there is no voltage between its conductors a and b"):
        Solver(Grid(230, 3, "power", (Node("a", PCC, 1, 0, 1, phase="ab"),), source=source))


def test_the_loss_is_a_quadratic_form_of_the_ports_currents():
    solver = Solver(substation(Transformer(100e3, 10e3, 400, 0.01, 0.04, "Dyn11", **CORE)))
    circuit, solution = solver.circuit, solver.solve()
    linear_v, square_ohm = circuit.loss_form(circuit.impedance_ohm())
    drawn_a = solution.drawn_a
    _, idle_w = circuit.balance(0 * drawn_a, circuit.no_load_v)
    added_w = np.vdot(linear_v, drawn_a).real + np.vdot(drawn_a, square_ohm @ drawn_a)
    assert idle_w + added_w == pytest.approx(solution.loss_w)
