"""The curves and the backstop, which act on one meter alone."""

from dataclasses import replace

import pytest
from pytest import approx

from agent.laws.backstop import Backstop
from agent.laws.fallback import broken_share, fall_back, fallback_reason
from agent.laws.site import Measurement, Memory
from powerflow.model.grid import Generator
from tests.agent.laws.sites import Played, roof

BAND_PU = (0.9, 1.1)
PU_PER_W, PU_PER_VAR = 0.8 / 200**2, 0.4 / 200**2


@pytest.mark.parametrize(("voltage_pu", "target_var"), [(0.95, 1100), (1.0, 0), (1.2, -2200)])
def test_volt_var_goes_to_where_the_curve_will_meet_its_own_effect(voltage_pu, target_var):
    n0 = Played(roof(), "n0", "volt-var")
    n0.site.setpoint_va = 4000 + 500j
    n0.read(200 * voltage_pu)
    gain = 0.44 / 0.06 * 5000 * PU_PER_VAR
    assert n0.step() == approx(complex(4000, 500 + (target_var - 500) / (1 + gain)))


def test_with_no_rating_the_largest_load_or_output_stands_in():
    n0, seen_va = Played(roof(Generator(available_w=1000)), "n0", "volt-var"), []
    for load_va in (0j, 3000 + 4000j, 100j):
        seen_va.append(n0.law.nameplate_va(Measurement(200, 200, load_va, 0j)))
    assert seen_va == [1000, 5000, 5000]
    text = "has none, so volt-var takes its largest load or output for one"
    assert n0.notices == [("rating", text, False)]


@pytest.mark.parametrize("fallen_back", [False, True])
@pytest.mark.parametrize(("band_pu", "edge_pu"), [(None, 1.1), ((0.9, 1.08), 1.08)])
def test_one_step_of_the_centred_curves_lands_on_them(band_pu, edge_pu, fallen_back):
    memory = Memory(pcc_v=208 + 0j)
    n0 = Played(roof(), "n0", "volt-watt-centred", memory=memory, band_pu=band_pu)
    n0.site.setpoint_va = 4000 - 300j
    n0.read(200 * (edge_pu + 0.01))
    n0.run(fall_back(n0.site) if fallen_back else n0.law.step())
    change_va = n0.site.setpoint_va - (4000 - 300j)
    reached_pu = edge_pu + 0.01 + PU_PER_W * change_va.real + PU_PER_VAR * change_va.imag
    assert n0.site.setpoint_va.real == approx(5000 * (edge_pu - reached_pu) / (0.012 * edge_pu))
    target_var = -2200 * ((edge_pu + 0.01) / 1.04 - 1.02) / 0.06
    assert change_va.imag == approx((target_var + 300) / (1 + 0.44 / 0.06 * 5000 * PU_PER_VAR))


def test_volt_watt_never_draws_power_and_gives_reactive_power_the_rating_first():
    n0 = Played(roof(Generator(5000, 5000)), "n0", "volt-watt")
    n0.read(260)
    assert n0.step().real == 0
    n0.site.setpoint_va = 2200j
    n0.read(180)
    assert n0.step() == approx(complex((5000**2 - 2200**2) ** 0.5, 2200))


@pytest.mark.parametrize(
    ("absent", "share"), [("", 0), ("d", 1 / 5), ("c d", 1 / 4), ("pcc d e", 3 / 5), ("a", 0)]
)
def test_each_branch_of_absent_nodes_counts_as_one_broken_link(absent, share):
    b = Played("pcc-a-b*-c-d b-e b-f?", "b", "cbsc", absent.split(), elc_above=0.2)
    assert broken_share(b.site) == approx(share)
    text = f"{share:.0%} of the links in sight are broken, above the limit of 20%"
    assert fallback_reason(b.site) == (text if share > 0.2 else None)


class Guarded:
    def __init__(self, grid=None, setpoint_va=4000 + 0j, **options):
        self.site = Played(grid or roof(), "n0", "exact", control="curtail", **options).site
        self.site.setpoint_va, self.backstop = setpoint_va, Backstop(self.site)

    def at(self, voltage_pu, *ports_pu):
        port_v = tuple(200 * pu for pu in ports_pu)
        found = self.backstop.review(Measurement(200j * voltage_pu, 0j, 0j, 0j, port_v), BAND_PU)
        self.site.setpoint_va = self.site.setpoint_va if found is None else found
        return found


@pytest.mark.parametrize(
    ("start_va", "voltage_pu", "end_va"),
    [
        (4000, 1.11, 4000 - 1.1 * 0.01004 / PU_PER_W),
        (100, 1.11, 0),
        (300j, 1.11, 300j - 1.1j * 0.01004 / PU_PER_VAR),
        (-5000j, 1.11, None),
        (1000 + 5j, 0.89, 1000 + 5j + 1.1 * 0.01004 / PU_PER_W),
        (4000, 0.89, 4000 + 1.1j * 0.01004 / PU_PER_VAR),
        (4000, 0.8, 4000 + 3000j),
        (3000, 1.0999, None),
    ],
)
def test_out_of_band_it_moves_active_power_first(start_va, voltage_pu, end_va):
    assert Guarded(setpoint_va=complex(start_va)).at(voltage_pu) == approx(end_va)


def test_it_judges_its_worst_port_and_gives_noise_the_benefit_of_the_doubt():
    assert Guarded().at(1.0, 1.0, 1.11) == Guarded().at(1.11)
    assert Guarded().at(1.0, 0.89, 1.0) == Guarded().at(0.89)
    for edge_pu, sign in ((1.1, 1), (0.9, -1)):
        noisy = Guarded(meter_noise=0.001)
        assert noisy.at(edge_pu + sign * 0.0029) is None
        assert noisy.at(edge_pu + sign * 0.013) == approx(Guarded().at(edge_pu + sign * 0.01))


def test_it_reads_often_only_near_an_edge_or_while_it_holds_back():
    guarded, waits_s = Guarded(), []
    assert guarded.backstop.wait_s == approx(0.618034)
    for voltage_pu in (1.084, 1.086, 0.914, 0.916, 1.15, 1.0):
        guarded.at(voltage_pu)
        waits_s.append(guarded.backstop.wait_s)
    assert waits_s == [4, 1, 1, 4, 1, 1]


@pytest.mark.parametrize(("houses", "gain"), [(1, 0.4), (9, 0.15)])
@pytest.mark.parametrize(
    ("out_pu", "back_pu", "per_pu"), [(1.15, 1.09, 1 / PU_PER_W), (0.88, 0.91, -1j / PU_PER_VAR)]
)
def test_it_goes_back_slowly_and_more_so_among_many(houses, gain, out_pu, back_pu, per_pu):
    guarded = Guarded(roof(houses=houses))
    held_va = guarded.at(out_pu)
    assert guarded.at(back_pu) - held_va == approx(gain * (0.01 - 4e-5) * per_pu)
    assert guarded.at(1.09998 if out_pu > 1 else 0.90002) is None
    while guarded.at(1.0) is not None:
        pass
    assert (guarded.site.setpoint_va, guarded.backstop.wait_s) == (approx(4000), 4)


@pytest.mark.parametrize(("planned_w", "back_w"), [(4000, 4500), (3000, 3000)])
def test_it_goes_back_to_the_sun_only_if_the_plan_followed_it(planned_w, back_w):
    guarded = Guarded(setpoint_va=complex(planned_w, -200))
    guarded.at(1.11)
    guarded.at(1.11)
    guarded.site.ratings = replace(guarded.site.ratings, available_w=4500)
    while guarded.at(1.0) is not None:
        pass
    assert guarded.site.setpoint_va == approx(complex(back_w, -200))
    guarded.at(1.11)
    guarded.backstop.stand_down()
    assert guarded.at(1.0) is None
