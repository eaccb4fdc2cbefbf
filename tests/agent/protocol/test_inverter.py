"""The agent's side of its device: deadlines, renewals, and what a reading means to a law."""

import math
from dataclasses import replace

import pytest
from pytest import approx

from agent.errors import DeviceError
from agent.laws.site import Measurement, Memory, Site
from agent.model.events import Notice
from agent.model.nodes import RingId
from agent.protocol.inverter import Inverter
from agent.wire.device_messages import Inject, Measure, Order, Outcome, Reading, Trouble
from orchestrator.scenario.model import Scenario
from powerflow.model.grid import PCC, Generator, Grid, Node

RING, SOLAR = RingId(3, 0, 9), Generator(5000, 4000)
AT_REST = Reading(0, 200 + 0j, 5 + 0j, 20 + 0j)


class Rig:
    def __init__(self, control="pq", band_pu=None, node=1, load_model="power", phases=1, **house):
        nodes = (Node("a", PCC, 0.5, 0.25, 1000, **{"generator": SOLAR} | house),)
        grid = Grid(200, phases, load_model, nodes)
        settings = Scenario(grid, control=control).settings(node)
        self.effects, self.results = [], []
        self.site = Site(settings, 0b11, Memory(), self.effects.append)
        self.site.guarded_pu = band_pu
        self.inverter = Inverter(self.site, 50, self.effects)

    def resume(self, now, result):
        self.results.append((now, str(result) if isinstance(result, DeviceError) else result))

    def inject(self, now, setpoint_va, **outcome):
        self.inverter.inject(now, RING, 7, setpoint_va, self.resume)
        request = self.effects[-1]
        self.inverter.receive(now, Outcome(request.ticket, **{"refusal": None} | outcome))
        return request

    def wake(self):
        """Returns the time, and what it then did."""
        now = max(self.inverter.deadline, 0)
        self.effects.clear()
        self.inverter.expire(now)
        return now, self.effects[:]


def test_each_request_ends_with_its_reply_or_at_its_deadline():
    rig = Rig()
    assert rig.inverter.deadline == math.inf
    for now in (1.0, 1.1, 1.2):
        rig.inverter.measure(now, rig.resume)
    assert rig.effects == [Measure(51), Measure(52), Measure(53)]
    rig.inverter.receive(1.2, Trouble(53, "it is asleep"))
    assert [rig.wake(), rig.wake()] == [(approx(1.3), []), (approx(1.4), [])]
    rig.inverter.receive(1.5, AT_REST._replace(ticket=51))
    silent = "the device did not answer"
    assert rig.results == [(1.2, "it is asleep"), (approx(1.3), silent), (approx(1.4), silent)]
    assert rig.inverter.deadline == math.inf


def test_a_setpoint_is_renewed_four_times_in_each_reversion_time_as_it_was_applied():
    rig = Rig()
    assert rig.inject(1.0, 900j) == Inject(51, Order(50, 1, RING, 7), 900j, False, False)
    assert (rig.site.setpoint_va, rig.results) == (900j, [(1.0, None)])
    request = rig.inject(1.0, 800j, applied_va=500j, ramping=True)
    assert (request.order.serial, rig.site.setpoint_va, rig.site.ramping) == (2, 500j, True)
    rig.inverter.receive(1.1, Outcome(51, "an earlier order's refusal"))
    rig.inverter.receive(1.1, Outcome(51, None, 1j))
    renewal = request._replace(setpoint_va=500j, renewal=True)
    assert [rig.wake(), rig.wake()] == [(1.5, [renewal]), (2.0, [renewal])]


@pytest.mark.parametrize(
    ("blow", "text"),
    [
        (lambda it: it.expire(2.01), "the setpoint lapsed while the agent was stalled"),
        (lambda it: it.receive(1, Outcome(51, "no")), "the device refused the setpoint: no"),
        (lambda it: it.receive(1, Trouble(9, "")), "gave its setpoint up, for want of a reading"),
    ],
)
def test_a_setpoint_that_may_not_hold_is_given_up_until_the_next(blow, text):
    rig = Rig()
    rig.inject(0.0, 900j, applied_va=800j, ramping=True)
    blow(rig.inverter)
    assert (rig.effects[1:], rig.inverter.deadline) == ([Notice("device", text)], math.inf)
    assert (rig.site.setpoint_va, rig.site.ramping) == (4000, False)
    rig.inject(3.0, 900j)
    assert rig.effects[-1] == Notice("device", "takes setpoints again", over=True)


def test_a_renewal_that_is_late_but_in_time_still_goes():
    rig = Rig()
    rig.inject(0.0, 900j)
    rig.inverter.expire(2.0)
    assert rig.effects[-1].renewal
    rig.inject(2.0, 1j, refusal="no")
    assert rig.results[-1] == (2.0, "the device refused the setpoint: no")


@pytest.mark.parametrize(
    ("control", "p_w", "follows"),
    [("q", 4000, True), ("pq", 4000, False), ("curtail", 3999.7, True), ("curtail", 3999, False)],
)
def test_active_power_follows_the_sun_unless_it_is_meant_to_be_held(control, p_w, follows):
    rig = Rig(control)
    assert rig.inject(0.0, complex(p_w, 100)).reactive_only is follows
    rig.inverter.take(AT_REST._replace(available_w=4500.0))
    assert rig.site.setpoint_va == complex(4500 if follows else p_w, 100)


def test_the_ratings_follow_what_the_device_says_and_else_the_file():
    rig = Rig()
    rig.inverter.take(AT_REST._replace(available_w=-5.0, min_var=-100.0, max_var=200.0))
    assert rig.site.ratings == replace(rig.site.ratings, available_w=0, min_var=-100, max_var=200)
    assert (rig.site.ratings.rating_va, rig.site.setpoint_va) == (5000, 0)
    rig.inverter.take(AT_REST._replace(rating_va=4500.0, injection_a=10 - 1j))
    assert vars(rig.site.ratings) == vars(replace(SOLAR, rating_va=4500))
    assert rig.site.setpoint_va == 2000 + 200j


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, (190, 190, 950 + 190j, 3800)),
        ({"load_model": "current", "phases": 3}, (190, 200, 3000 + 600j, 12000)),
        ({"transformer_ratio": 2, "load_model": "current"}, (380, 200, 500 + 100j, 2000)),
        ({"generator": None}, (190, 190, 190j - 2850, 0)),
        ({"node": 0}, (190, 190, 950 + 190j, 3800)),
        ({"phases": 3, "phase": "b"}, (190, 190, 950 + 190j, 3800)),
        ({"phases": 3, "phase": "bc"}, (190 / 3**0.5, 190, 950 + 190j, 3800)),
    ],
)
def test_a_reading_is_referred_to_the_pcc_and_totalled(options, expected):
    measurement = Rig(**options).inverter.take(Reading(0, 190 + 0j, 5 - 1j, 20 + 0j))
    assert (measurement[:4], measurement.port_v) == (approx(expected), ())


def test_a_house_with_several_ports_has_a_phase_voltage_for_each():
    rig = Rig(phases=3, phase="ab bc")
    reading = AT_REST._replace(port_v=(190 * 3**0.5, 210 * 3**0.5))
    assert rig.inverter.take(reading).port_v == approx((190, 210))
    assert rig.inverter.take(AT_REST) == Measurement(200, 200, 2000, 8000, terminal_v=200)
    observed = Rig(phases=3, phase="ab bc", generator=None)
    assert observed.inverter.take(reading).port_v == approx((190, 210))


def test_a_request_that_runs_out_does_not_renew_the_setpoint_early():
    rig = Rig()
    rig.inject(0.0, 100j)
    rig.inverter.measure(0.0, rig.resume)
    assert rig.wake() == (approx(0.3), [])


def test_the_backstop_reads_the_meter_between_turns_and_orders_outside_any():
    rig, high = Rig("curtail", (0.9, 1.1)), AT_REST._replace(voltage_v=222 + 0j)
    (_, idle), (first_s, asked) = rig.wake(), rig.wake()
    assert (idle, asked, 0 < first_s <= 1) == ([], [Measure(51)], True)
    rig.inverter.receive(1.0, high._replace(ticket=51))
    cut = rig.effects[-1]
    assert (cut.order, cut.setpoint_va.real < 4000) == (Order(50, 1, RingId(0, 1, 50), 0), True)
    rig.inverter.receive(1.0, Outcome(cut.ticket, None))
    assert [rig.wake()[0], rig.wake()] == [1.5, (2.0, [cut._replace(renewal=True), Measure(53)])]
    planned = rig.inject(2.1, 3000 + 0j)
    rig.inverter.receive(2.2, high._replace(ticket=53))
    assert rig.effects[-1] is planned
    assert [rig.wake()[0] for _ in range(3)] == approx([2.6, 3.1, 3.2])
    rig.inverter.receive(3.2, high._replace(ticket=rig.effects[-1].ticket))
    assert rig.effects[-1].order == Order(50, 3, RING, 0)
