"""A bus's linearisation, against the circuit's own equations in numpy."""

import numpy as np
import pytest
from pytest import approx

from agent.laws.exact.bus import Branch, Bus, PolyphaseBus
from agent.model.sections import Section

TURN = np.exp(-2j * np.pi / 3 * np.arange(3))
ABOVE = np.array([1.05, 0.9 + 0.1j, 1.2]) * TURN
Z = np.array([[5 + 3j, 2 + 1j, 1 + 2j], [2 + 1j, 6 + 2j, 3 + 1j], [1 + 2j, 3 + 1j, 4 + 5j]]) / 100
FLOWS, CHANGE = np.array([0.9 + 0.3j, -0.5 + 0.1j, 0.2 - 0.6j]), np.array([0.1, 0.3j, -0.2 - 0.1j])
SHUNT = 0.02 - 0.05j


def polyphase(ports=("a", "b", "c"), node=1, above=ABOVE, measured=1.3):
    section = Section("abc", tuple(map(tuple, Z)), ports, neutral=True)
    bus = PolyphaseBus(Branch(node, section, SHUNT), None, unbalance=True)
    bus.start(measured, above)
    bus.point.flows = list(FLOWS)
    drawn = bus.carry()
    bus.fall(measured)
    bus.linearise()
    return bus, drawn


def as_response(powers):
    return [*(part for power in powers for part in (power.real, power.imag, 0)), 0, 0]


def loss(flows, phasors):
    currents = np.conj(flows / phasors)
    return (currents.conj() @ Z.real @ currents).real


@pytest.mark.parametrize(("above", "upper"), [(ABOVE, ABOVE), ((), 1.3 * TURN)])
@pytest.mark.parametrize("port", ["b", "ca"])
def test_the_maps_phasors_are_scaled_to_the_one_voltage_that_is_measured(port, above, upper):
    bus, drawn = polyphase((port,), above=above)
    currents = np.conj((FLOWS + SHUNT * abs(upper) ** 2) / upper)
    a, b, c = lower = upper - Z @ currents
    scale = 1.3 / (abs(b) if port == "b" else abs(c - a) / 3**0.5)
    assert drawn == approx((upper + Z @ currents) * currents.conj())
    assert (bus.point.phasors, bus.across(port)) == (approx(scale * lower), approx(1.3))
    assert bus.above_port() == (approx(scale * abs(upper[1])) if port == "b" else None)


def test_a_dead_meter_divides_nothing_by_zero():
    bus, _ = polyphase(measured=0.0)
    assert (bus.point.phasors, bus.above_port()) == (approx(0.1 * TURN), None)


def test_the_line_gives_the_loss_its_slopes_the_drops_and_the_negative_sequence():
    bus, _ = polyphase()
    flows, phasors, step = np.array(bus.point.flows) + CHANGE, np.array(bus.point.phasors), 1e-6
    below = np.array(bus.model.line.below([0] * 11, as_response(CHANGE)))
    assert bus.model.line.loss(as_response(CHANGE)) == approx(loss(flows, phasors))
    for first, unit in ((0, 1), (1, 1j)):
        ends = [loss(flows + step * unit * phase, phasors) for phase in np.eye(3)]
        assert below[first:9:3] == approx((np.array(ends) - loss(flows, phasors)) / step, abs=1e-6)
    drops = Z @ np.conj(CHANGE / phasors)
    assert below[2:9:3] == approx(-(drops * np.conj(phasors) / abs(phasors)).real)
    assert complex(*below[9:]) == approx(-TURN @ Z @ np.conj(flows / phasors) / 3)


def test_a_higher_voltage_is_worth_the_loss_that_it_saves():
    bus, _ = polyphase()
    flows, phasors, step = np.array(bus.point.flows), np.array(bus.point.phasors), 1e-7
    raised = [loss(flows, phasors * (1 + step * phase / abs(phasors))) for phase in np.eye(3)]
    assert bus.model.bare[2:9:3] == approx(
        (np.array(raised) - loss(flows, phasors)) / step, abs=1e-6
    )
    assert np.count_nonzero(bus.model.bare) == 3


def test_the_loss_above_the_pcc_does_not_count():
    assert polyphase(node=0)[0].model.line.loss(as_response(CHANGE)) == 0


def test_the_neutral_carries_the_sum_of_the_phases():
    bus, _ = polyphase()
    currents = np.array(bus.point.flows) / bus.point.phasors
    found = {name: np.dot(per_flow, bus.point.flows) for name, per_flow in bus.conductors()}
    assert found == approx(dict(zip("abcn", [*currents, sum(currents)], strict=True)))


@pytest.mark.parametrize(("fixed", "volts"), [(None, 1.2), (0.8, 0.8)])
@pytest.mark.parametrize("node", [0, 1])
def test_one_phase_with_loads_that_hold_their_power_or_their_current(node, fixed, volts):
    z, flow = 0.05 + 0.03j, 0.9 + 0.3j + SHUNT * 1.2**2
    section = Section("b", ((z,),), ("b",))
    bus = Bus(Branch(node, section, SHUNT, fixed_voltage=fixed), None, unbalance=True)
    bus.start(1.2, ())
    bus.point.flows = [0.9 + 0.3j]
    assert bus.carry() == [approx(flow + (fixed is None) * z * abs(flow / volts) ** 2)]
    bus.linearise()
    lost = node * z.real * abs(flow / volts) ** 2
    assert bus.model.line.loss((0, 0)) == approx(lost)
    assert bus.model.bare.price_v == approx(0 if fixed else -2 * lost / 1.2)
    assert bus.above_port() == approx(1.2 + (z * flow.conjugate()).real / volts)
    assert list(bus.conductors()) == [("b", [approx(1 / volts)])]
    below = Bus(Branch(2, section, fixed_voltage=fixed), bus, unbalance=False)
    below.start(1.2, ())
    below.point.flows = [2j]
    below.carry()
    below.fall(5.0)
    assert below.across("b") == approx(1.2 - 2 * z.imag / volts)
