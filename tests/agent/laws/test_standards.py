"""The standards' curves, against EPRI's OpenDER and OpenDSS's InvControl."""

import opender
import pytest
from pytest import approx

import gridring
from benchmarks import curves
from gridring import Generator, Grid, Node, Scenario


def opender_va(voltage_pu, sun_w, volt_watt):
    """A category B inverter at its defaults, but for the trip, which our laws leave out."""
    settings = opender.DERCommonFileFormat(
        NP_PHASE="SINGLE",
        NP_AC_V_NOM=230,
        NP_VA_MAX=5000,
        NP_P_MAX=5000,
        NP_Q_MAX_INJ=2200,
        NP_Q_MAX_ABS=2200,
        QV_MODE_ENABLE=True,
        PV_MODE_ENABLE=volt_watt,
    )
    inverter = opender.DER_PV(settings)
    inverter.update_der_input(v_pu=voltage_pu, p_dc_w=sun_w, f=60)
    return complex(*inverter.run())


def one_roof(law, control, source_pu, sun_w):
    house = Node("a", "pcc", 0.4, 0.2, generator=Generator(5000, sun_w))
    grid = Grid(230 * source_pu, 1, "power", (house,), pcc_nominal_v=230)
    result = gridring.run_direct(Scenario(grid, law, control))
    output_va = complex(result.generators["a"]["p_w"], result.generators["a"]["q_var"])
    return output_va, gridring.solve(grid, {"a": output_va}).port_v("a").popitem()[1] / 230


@pytest.mark.parametrize("sun_w", [2000, 5000])
@pytest.mark.parametrize("source_pu", [0.89, 0.96, 1.02, 1.05])
@pytest.mark.parametrize(
    ("law", "control"), [("volt-var", "curtail"), ("volt-var", "pq"), ("volt-watt", "curtail")]
)
def test_the_ieee_laws_give_what_opender_gives_at_their_voltage(law, control, source_pu, sun_w):
    output_va, voltage_pu = one_roof(law, control, source_pu, sun_w)
    assert output_va == approx(opender_va(voltage_pu, sun_w, law == "volt-watt"), abs=1)


def test_under_q_volt_var_may_not_curtail():
    assert one_roof("volt-var", "q", 1.05, 5000)[0] == 5000


@pytest.mark.parametrize("law", curves.CURVES)
def test_a_street_settles_where_it_does_on_opendss(law):
    grid = gridring.with_tap(gridring.generate_street(2, gridring.StreetSpec(8)), 1)
    ours, theirs = curves.on_gridring(grid, law), curves.on_opendss(grid, law)
    assert theirs.curtailed_w > 10
    assert curves.difference(ours, theirs) < curves.TARGET
