"""The interlock in virtual time, in front of a device that does what the test says."""

import asyncio
import time

import pytest
from pytest import approx

from agent.devices.interface import Nameplate, Sample
from agent.devices.interlock import TOO_SLOW, Interlock
from agent.devices.reports import Metered, Released, Wrote
from agent.errors import Asleep, DeviceError
from agent.model.events import Notice
from agent.model.nodes import RingId
from agent.runtime.config import read_config
from agent.wire.device_messages import Inject, Measure, Order, Outcome, Trouble
from tests.agent.devices.rigs import write_config

SOLAR = {"rating_va": 5000, "available_w": 3000}
LIMITED = Nameplate("", 5000, 4000, limited=True)


class Device:
    warning = None

    def __init__(self):
        self.calls, self.writes = [], {}
        self.nameplate, self.sample = Nameplate(""), Sample(230.0, None, 0j, 0j)
        self.takes_s, self.errors = {}, {}  # by the call's name
        self.in_force = lambda setpoint_va: setpoint_va

    def times(self, name):
        return [round(at_s, 3) for at_s, called, *_ in self.calls if called == name]

    @property
    def orders(self):
        return [call[2:] for call in self.calls if call[1] == "inject"]

    async def _call(self, name, *arguments):
        self.calls.append((time.monotonic(), name, *arguments))
        await asyncio.sleep(self.takes_s.get(name, 0))
        if name in self.errors:
            raise self.errors[name]

    async def connect(self):
        await self._call("connect")
        return self.nameplate

    async def measure(self):
        await self._call("measure")
        return self.sample

    async def inject(self, request, limit_w=None):
        await self._call("inject", request, limit_w)
        p_w = request.setpoint_va.real if limit_w is None else limit_w
        return self.in_force(complex(p_w, request.setpoint_va.imag))

    async def release(self):
        await self._call("release")

    def close(self):
        self.calls.append((time.monotonic(), "close"))


class Desk:
    """The protocol core's side."""

    def __init__(self, folder, device, keys, changes):
        table = {"kind": "modbus", "address": "127.0.0.1:1", "map": "emulator", **keys}
        self.config = config = read_config(write_config(folder, table, **changes))
        self.reports, self.replies, self._ticket = [], [], 0
        self.interlock = Interlock(
            device, config.settings, config.wiring, self.replies.append, self.reports.append
        )

    def order(self, setpoint_va, reactive_only=False):
        self._ticket += 1
        order = Order(1, 50 + self._ticket, RingId(1, 0, 1), 1)
        self.asked = Inject(self._ticket, order, complex(setpoint_va), False, reactive_only)
        self.interlock.request(self.asked)

    async def inject(self, setpoint_va, reactive_only=False):
        self.order(setpoint_va, reactive_only)
        return await self.reply()

    async def renew(self):
        self.interlock.request(self.asked._replace(renewal=True))
        return await self.reply()

    async def measure(self):
        self.interlock.request(Measure(99))
        return await self.reply()

    async def reply(self):
        async with asyncio.timeout(30):
            while not self.replies:
                await asyncio.sleep(0.005)
        return self.replies.pop(0)

    @property
    def notices(self):
        notices = (report for report in self.reports if isinstance(report, Notice))
        return [(topic, "over" if over else text) for topic, text, over in notices]


@pytest.fixture
def device():
    return Device()


@pytest.fixture
async def start(tmp_path, monkeypatch, device):
    selector, now_s, desks = asyncio.get_running_loop()._selector, [0.0], []

    def skip_ahead(wait_s):
        now_s[0] += wait_s + 1e-8
        return []

    async def start(control="pq", generator=None, **keys):
        changes = {"rules": {"control": control}} | ({"generator": generator} if generator else {})
        desks.append(Desk(tmp_path, device, keys, changes))
        desks[-1].interlock.start()
        await asyncio.sleep(0.1)
        return desks[-1]

    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: now_s[0])
        patch.setattr(selector, "select", skip_ahead)
        yield start
        for desk in desks:
            desk.interlock.close()
        await asyncio.sleep(0)


@pytest.mark.parametrize(("stale_s", "period_s"), [(9, 1), (1.5, 0.5)])
async def test_it_connects_once_and_polls_often_enough_to_stay_fresh(
    start, device, stale_s, period_s
):
    desk = await start(stale_s=stale_s)
    desk.interlock.start()
    await asyncio.sleep(2 * period_s)
    assert (device.times("connect"), device.times("measure")) == (
        [0],
        [0, 0, period_s, 2 * period_s],
    )
    assert desk.reports == [Metered(230, 0, 0, None)] * 3
    desk.interlock.close()
    await asyncio.sleep(5)
    assert device.calls[-1][1] == "close"


async def test_a_setpoint_is_written_left_to_settle_read_back_and_renewed(start, device):
    desk, device.in_force = await start(settle_s=0.3), lambda setpoint_va: setpoint_va - 1
    desk.reports.clear()
    assert await desk.inject(1000 + 5j) == Outcome(1, None, 999 + 5j, False)
    assert desk.reports == [Wrote(desk.asked.order, 999 + 5j), Metered(230, 0, 0, None)]
    assert (device.times("inject"), device.times("measure")[2:]) == ([0.1], [0.1, 0.4])
    assert await desk.renew() == Outcome(1, None)
    written = desk.asked._replace(order=desk.asked.order._replace(serial=1))
    assert device.orders == [(written, None), (written._replace(renewal=True), None)]
    await desk.inject(7)
    assert (device.orders[-1][0].order.serial, len(device.times("measure"))) == (2, 5)


async def test_a_ramp_goes_on_from_its_last_step_at_the_next_turn(start, device):
    device.sample = device.sample._replace(output_va=6000j)
    desk = await start(ramp_va_s=1000)
    assert await desk.inject(3250j) == (1, None, approx(4050j, abs=51), True)
    assert await desk.inject(3250j) == (2, None, 3250j, False)
    steps_va = [order.setpoint_va for order, _ in device.orders]
    assert steps_va == approx([*(1j * var for var in range(4900, 3200, -100)), 3250j])
    assert device.times("measure")[-1] - device.times("inject")[-1] == approx(0.05)


async def test_a_later_order_ends_a_ramp(start, device):
    desk = await start(ramp_va_s=1000)
    desk.order(900)
    await asyncio.sleep(0.25)
    assert await desk.inject(-100) == Outcome(1, "a later one has taken its place")
    desk.interlock.request(desk.asked._replace(renewal=True))
    assert await desk.reply() == Outcome(2, None, -100, False)
    assert (await desk.renew(), desk.replies) == (Outcome(2, None), [])


@pytest.mark.parametrize("call", ["measure", "inject"])
async def test_a_slow_device_fails_once_and_is_asked_again_only_by_the_poll(start, device, call):
    desk = await start(timeout_s=0.5)
    await desk.inject(100)
    device.takes_s[call], began_s = 9, time.monotonic()
    failed = await (desk.measure() if call == "measure" else desk.inject(200))
    assert (failed[1], time.monotonic() - began_s) == (TOO_SLOW, approx(0.5, abs=0.01))
    device.takes_s, calls = {}, len(device.calls)
    assert (await desk.measure(), len(device.calls)) == (Trouble(99, TOO_SLOW), calls)
    await asyncio.sleep(0.5)
    assert (desk.notices, device.times("connect")) == (
        [("meter", TOO_SLOW), ("meter", "over")],
        [0, 1],
    )
    assert await desk.renew() == Outcome(desk.asked.ticket, "it may have reverted meanwhile")


async def test_a_request_that_waited_behind_a_failure_is_not_put_to_the_device(start, device):
    desk = await start()
    device.takes_s["measure"], device.errors["measure"] = 0.2, DeviceError("no")
    await asyncio.sleep(1)
    assert await desk.inject(100) == Outcome(1, "no")
    await asyncio.sleep(0.9)
    assert device.times("measure")[2:] == [1, 1.45, 1.9]
    assert desk.notices == [("meter", "no")]


async def test_a_refused_setpoint_is_no_failure_of_the_meter(start, device):
    desk = await start()
    await desk.inject(100)
    device.errors["inject"] = DeviceError("no")
    assert await desk.inject(200) == Outcome(2, "no")
    assert ((await desk.measure()).ticket, desk.notices) == (99, [])
    assert (await desk.renew()).refusal == "it may have reverted meanwhile"


async def test_while_the_device_is_lent_a_request_waits_but_not_for_ever(start, device):
    desk = await start()
    async with desk.interlock.lend() as lent:
        assert (lent, await desk.inject(100)) == (device, Outcome(1, TOO_SLOW))
        assert time.monotonic() == approx(1.1, abs=0.01)
    assert desk.notices == []


async def test_an_order_that_has_waited_past_the_cores_deadline_is_not_written(start, device):
    desk = await start()
    desk.order(900)
    asyncio.get_running_loop()._selector.select(desk.config.wiring.answer_s)
    assert await desk.reply() == Outcome(1, "it waited for too long to be written")
    assert not device.orders


async def test_nothing_is_written_on_a_stale_reading(start, device):
    desk = await start(stale_s=1.5)
    await desk.inject(100)
    asyncio.get_running_loop()._selector.select(1.6)
    device.calls.clear()
    device.errors["measure"] = DeviceError("no")
    assert (await desk.renew()).refusal == "no" and not device.orders


async def test_a_setpoint_that_is_not_renewed_lapses_and_is_released(start, device):
    desk = await start(revert_s=3.5, timeout_s=0.5)
    device.warning = "its timer reads 0"
    await desk.inject(100)
    await asyncio.sleep(3.4)
    assert (await desk.renew()).refusal is None
    await asyncio.sleep(6)
    assert (device.times("release"), desk.reports.count(Released())) == ([8], 1)
    assert desk.notices == [("timer", "its timer reads 0"), ("timer", "over")]
    assert (await desk.renew()).refusal == "it may have reverted meanwhile"
    await desk.interlock.let_go()
    assert len(device.times("release")) == 1


async def test_a_release_that_fails_is_tried_again_even_if_the_meter_is_down(start, device):
    desk = await start(revert_s=3.5, timeout_s=0.5)
    device.errors["inject"] = device.errors["release"] = DeviceError("no")
    await desk.inject(100)
    await asyncio.sleep(4.4)
    device.errors["measure"] = device.errors["connect"] = DeviceError("down")
    await asyncio.sleep(3.2)
    assert device.times("release") == [4, 7.5]
    assert desk.notices == [("timer", "it was not released: no"), ("meter", "down")]


@pytest.mark.parametrize(
    ("trouble", "why", "after_s"),
    [(None, None, 0), ("error", "no", 0), ("release", TOO_SLOW, 1), ("connect", TOO_SLOW, 5)],
)
async def test_on_stopping_it_releases_the_device_or_says_why_not(
    start, device, trouble, why, after_s
):
    desk = await start(connect_wait_s=2, revert_s=20)
    await desk.inject(100)
    device.writes, began_s = {"set_w": 1200}, time.monotonic()
    device.takes_s, device.errors = (
        {trouble: 99},
        {"release": DeviceError("no")} if trouble == "error" else {},
    )
    desk.reports.clear()
    await desk.interlock.let_go()
    assert time.monotonic() - began_s == approx(after_s, abs=0.01)
    await asyncio.sleep(5)
    left = Notice("device", f"not released ({why}); it is left to its own timer")
    assert desk.reports == [
        left if why else Released(),
        Notice("writes", "in all: set_w 1,200", True),
    ]


@pytest.mark.parametrize("metered", [True, False])
async def test_a_sleeping_inverter_is_left_alone_and_not_hurried(start, device, metered):
    desk = await start(generator=SOLAR)
    await desk.inject(100)
    device.sample = device.sample._replace(asleep="night")
    device.errors = {} if metered else {"measure": Asleep("night")}
    await asyncio.sleep(2)
    replies = [await desk.renew(), await desk.inject(200)]
    assert replies == (
        [(1, None, None, False), (2, None, 0, False)]
        if metered
        else [Outcome(1, "night"), Outcome(2, "night")]
    )
    assert (len(device.orders), sorted(set(device.times("measure")))[2:]) == (1, [1, 2])
    device.sample, device.errors = device.sample._replace(asleep=None), {}
    await asyncio.sleep(1)
    assert desk.notices == [("inverter", "night"), ("inverter", "over")]


async def test_an_observer_refuses_every_setpoint(start):
    desk = await start(observe_only=True)
    assert await desk.inject(100) == Outcome(1, "this agent only observes")


@pytest.mark.parametrize(
    ("nameplate", "control", "asked_w", "reactive_only", "set_w"),
    [
        (LIMITED, "pq", 1990, False, 2500),
        (LIMITED, "pq", 1989, False, 1989),
        (LIMITED, "curtail", 1990, False, 1990),
        (LIMITED, "curtail", 1990, True, 2500),
        (Nameplate(""), "pq", 1990, False, 1990),
        (Nameplate("", most_w=1500), "pq", 1990, False, 1500),
    ],
)
async def test_an_order_for_all_there_is_takes_the_sun_that_has_risen_since(
    start, device, nameplate, control, asked_w, reactive_only, set_w
):
    device.nameplate, device.sample = nameplate, Sample(230.0, None, 0j, 2000 + 0j, 2000.0)
    desk = await start(control, SOLAR)
    await desk.measure()
    device.sample = Sample(230.0, None, 0j, 2500 + 0j, 2500.0)
    assert (await desk.inject(asked_w + 7j, reactive_only)).applied_va == set_w + 7j
    limit_w = {2500: 4000}.get(set_w, set_w) if nameplate.limited else None
    assert device.orders[-1][1] == limit_w


async def test_a_limit_is_renewed_as_it_is_and_forgotten_with_the_release(start, device):
    device.nameplate, device.sample = LIMITED, Sample(230.0, None, 0j, 3000 + 0j)
    desk, device.in_force = await start("pq", SOLAR), lambda limit_va: limit_va + 10
    assert (await desk.inject(1000)).applied_va == 1010
    device.sample = device.sample._replace(output_va=1010 + 0j)
    await desk.renew()
    assert ([limit_w for _, limit_w in device.orders], (await desk.measure()).available_w) == (
        [1000, 1010],
        3000,
    )
    await asyncio.sleep(11)
    assert (await desk.measure()).available_w == 1010


@pytest.mark.parametrize(
    ("nameplate", "reactive_only", "output_va", "complaint"),
    [
        (Nameplate(""), False, 1000 + 900j, None),
        (Nameplate(""), False, 1000 + 0j, "0 var against a setpoint of 900 var"),
        (Nameplate(""), False, 2900 + 900j, "2900 W against a setpoint of 1000 W"),
        (Nameplate(""), True, 4000 + 900j, None),
        (LIMITED, False, 2900 + 900j, "2900 W against a setpoint of 1000 W"),
        (LIMITED, True, 3900 + 900j, None),
        (LIMITED, True, 4400 + 900j, "4400 W against a setpoint of 4000 W"),
    ],
)
async def test_an_output_that_strays_is_named_until_the_setpoint_goes(
    start, device, nameplate, reactive_only, output_va, complaint
):
    device.nameplate, device.sample = nameplate, Sample(230.0, None, 0j, 3000 + 0j, 3000.0)
    desk = await start("curtail", SOLAR, follow_s=1.5)
    await desk.inject(1000 + 900j, reactive_only)
    device.sample = device.sample._replace(output_va=output_va)
    await asyncio.sleep(2.5)
    assert desk.notices == []
    await asyncio.sleep(9)
    assert [(topic, text == "over" or complaint in text) for topic, text in desk.notices] == [
        ("output", True)
    ] * (2 if complaint else 0)
