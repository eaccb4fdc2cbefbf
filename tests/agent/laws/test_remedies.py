"""The remedies that utilities use, each against its own definition and the true power flow."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import gridring
from agent.laws.envelope.law import largest_safe
from gridring import Fault, Generator, Grid, InputError, Node, Profile, Scenario, StreetSpec

REMEDIES = ("as4777", "local-tuned", "export-limit", "envelope")


def chain(houses=6, r_ohm=0.08, nominal_v=230.0, sun_w=4800, source_v=244.0, **line):
    nodes = (
        Node(f"n{n}", f"n{n - 1}" if n else "pcc", r_ohm, r_ohm / 3, 200 + 150 * n, 80, **line)
        for n in range(houses)
    )
    roofs = tuple(replace(node, generator=Generator(5000, sun_w)) for node in nodes)
    return Grid(source_v, 1, "power", roofs, pcc_nominal_v=nominal_v)


def street(houses=12):
    return gridring.with_tap(gridring.generate_street(2, StreetSpec(houses, dg_share=1.0)), 1)


def outputs_va(result):
    return {name: complex(unit["p_w"], unit["q_var"]) for name, unit in result.generators.items()}


def settled(grid, law, **options):
    """Each house's output and its highest voltage."""
    result = gridring.run_direct(Scenario(grid, law, **options), 100)
    assert result.converged
    solution = gridring.solve(grid, outputs := outputs_va(result))
    return {name: (va, max(solution.port_v(name).values())) for name, va in outputs.items()}


def behind_a_transformer():
    station = Node("station", "pcc", 0.01, 0.02, transformer_ratio=25.0)
    nodes = (replace(n, parent="station") if n.id == "n0" else n for n in chain().nodes)
    return Grid(25 * 244.0, 1, "power", (station, *nodes), pcc_nominal_v=25 * 230.0)


@pytest.mark.parametrize(
    "grid",
    [chain(), chain(nominal_v=250), chain(sun_w=0, source_v=215), behind_a_transformer(), street()],
)
def test_as4777_rests_on_its_curves_in_volts_across_the_house(grid):
    for name, (output_va, voltage_v) in settled(grid, "as4777").items():
        q_var = 5000 * np.interp(voltage_v, [207, 220, 240, 258], [0.44, 0, 0, -0.6])
        most_w = 5000 * np.interp(voltage_v, [253, 260], [1, 0.2])
        p_w = min(grid.generators[name].available_w, most_w, math.sqrt(5000**2 - q_var**2))
        assert q_var and output_va == approx(complex(p_w, q_var), abs=1)


def test_as4777_takes_other_points_and_says_when_they_do_not_suit_the_voltage_level():
    region_b = {"v3_v": 235, "v4_v": 255, "q4_share": -0.4}
    output_va, voltage_v = settled(chain(1), "as4777", parameters=region_b)["n0"]
    assert output_va.imag == approx(-2000 * (voltage_v - 235) / 20, abs=1)
    result = gridring.run_direct(Scenario(chain(1, nominal_v=6350, source_v=6350), "as4777"))
    assert result.unused_w == 0
    assert "takes 1 pu for 230 V" in result.notices[0]["text"]


@pytest.mark.parametrize("grid", [chain(), behind_a_transformer(), street()])
def test_local_tuned_cuts_watts_only_at_the_top_and_holds_it(grid):
    cut = 0
    for name, (output_va, voltage_v) in settled(grid, "local-tuned").items():
        room_var = math.sqrt(5000**2 - output_va.real**2)
        wanted_var = np.interp(voltage_v, [244, 250], [0, 2200])
        assert -output_va.imag == approx(min(wanted_var, room_var), abs=1)
        assert voltage_v < 253
        if output_va.real < grid.generators[name].available_w - 1:
            cut += 1
            assert voltage_v == approx(252.95, abs=0.01)
    assert cut


@pytest.mark.parametrize(("limit_w", "power_factor"), [(0, 1), (1500, 0.95), (9000, 0.8)])
def test_an_export_limit_is_net_of_the_load_and_keeps_its_power_factor(limit_w, power_factor):
    grid, values = chain(), {"limit_w": limit_w, "power_factor": power_factor}
    for name, (output_va, _) in settled(grid, "export-limit", parameters=values).items():
        assert output_va.real == approx(min(grid.node(name).load_w + limit_w, 5000 * power_factor))
        assert output_va.imag == approx(-output_va.real * math.tan(math.acos(power_factor)))


def bisected_va(grid, power_factor=1.0, max_loading=1.0):
    """The outputs under the largest common limit that the true power flow allows."""

    def outputs(limit_w):
        most_w = {n: min(u.available_w, 5000 * power_factor) for n, u in grid.generators.items()}
        per_w = complex(1, -math.tan(math.acos(power_factor)))
        return {n: per_w * min(w, grid.node(n).load_w + limit_w) for n, w in most_w.items()}

    low_w, high_w = 0.0, 5000.0
    for _ in range(20):
        solution = gridring.solve(grid, outputs(middle_w := (low_w + high_w) / 2))
        top_v = max(max(solution.port_v(name).values()) for name in grid.generators)
        safe = top_v <= 253 and np.nan_to_num(solution.loading).max() <= max_loading
        low_w, high_w = (middle_w, high_w) if safe else (low_w, middle_w)
    assert 100 < low_w < 4000
    return outputs(low_w)


@pytest.mark.parametrize(
    ("grid", "power_factor", "max_loading", "errors"),
    [
        (chain(), 1, 1, {}),
        (chain(), 0.9, 1, {}),
        (chain(r_ohm=0.01, rating_a=60), 1, 1, {}),
        (behind_a_transformer(), 1, 1, {}),
        (street(), 1, 1, {}),
        (street(), 1, 1, {"map_error": 0.2}),
        (gridring.with_tap(street(), -3), 0.95, 0.2, {}),
    ],
)
def test_the_envelope_is_the_largest_safe_limit(grid, power_factor, max_loading, errors):
    values = {"power_factor": power_factor}
    scenario = Scenario(grid, "envelope", parameters=values, max_loading=max_loading, **errors)
    result = gridring.simulate(scenario)
    assert outputs_va(result) == approx(bisected_va(grid, power_factor, max_loading), rel=0.005)
    assert result.converged and result.in_band and result.rounds <= 8
    assert (result.max_loading or 0) <= max_loading
    assert ["is central" in notice["text"] for notice in result.notices] == [True]


def test_a_limit_that_is_broken_anyway_only_has_to_get_no_worse():
    assert largest_safe(lambda w: [0.1 - w / 1e5, w / 1000 - 1], 4000, math.inf) == approx(1000)
    assert largest_safe(lambda w: [0.1 + w / 1e5], 4000, math.inf) == approx(0, abs=0.1)
    assert largest_safe(lambda w: [0.1, -1], 4000, math.inf) == math.inf


def test_the_envelope_is_new_for_each_row():
    suns_w = [4800, 500, 4800]
    day = Profile([0, 3600, 7200], {f"n{n}.available_w": suns_w for n in range(6)})
    energy = gridring.run_direct(Scenario(chain(), "envelope", profile=day)).energy
    cut_w = 6 * 4800 - sum(bisected_va(chain()).values()).real
    assert energy["unused_kwh"] == approx(2 * cut_w / 1e3, rel=0.005)


@pytest.mark.parametrize(
    ("fault", "cut_off"),
    [(Fault("kill", "pcc"), range(6)), (Fault("cut", "n4", "n5"), [5])],
)
def test_a_house_that_is_cut_off_from_the_operator_keeps_to_the_fallback(fault, cut_off):
    grid, faults = chain(), [fault._replace(at_s=3.0)]
    scenario = Scenario(grid, "envelope", faults=faults, parameters={"fallback_w": 700})
    result = gridring.simulate(scenario)
    exports_w = [va.real - grid.node(name).load_w for name, va in outputs_va(result).items()]
    assert [n for n, export_w in enumerate(exports_w) if export_w == approx(700)] == [*cut_off]
    assert result.in_band


@pytest.mark.parametrize("law", REMEDIES)
def test_the_simulator_and_the_direct_engine_agree(law):
    scenario = Scenario(street(6), law)
    direct, simulated = gridring.run_direct(scenario), gridring.simulate(scenario)
    assert outputs_va(simulated) == approx(outputs_va(direct), abs=1)


@pytest.mark.parametrize(
    ("law", "values", "message"),
    [
        ("as4777", {"v4_v": 239}, "v3_v must be below v4_v"),
        ("as4777", {"v1_v": 0.9}, "v1_v must be from 50"),
        ("as4777", {"q4_share": 0.6}, "q4_share must be from -1 to 0"),
        ("local-tuned", {"full_below_v": 9}, "full_below_v must be below start_below_v"),
        ("export-limit", {"limit_w": -1}, "limit_w must be from 0"),
        ("envelope", {"power_factor": 0}, "power_factor must be from 0.5 to 1"),
    ],
)
def test_a_value_that_makes_no_sense_is_refused(law, values, message):
    with pytest.raises(InputError, match=f"{law}: {message}"):
        Scenario(chain(), law, parameters=values)
