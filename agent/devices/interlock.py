"""Stands between the protocol core and a real device.

A setpoint is clamped, ramped, and written only on a fresh reading and in good time. Once the device
has failed, every request is turned down at once, so the ring waits for it at most one time; a poll
in the background finds out when it is back. The same poll sees whether the output follows.
"""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Callable, Coroutine

from agent.devices.gauge import Gauge
from agent.devices.interface import Device
from agent.devices.notices import Notices, describe_writes
from agent.devices.reports import Released, Report, Wrote
from agent.devices.tracking import Tracking
from agent.devices.wiring import RAMP_TURN_S, Wiring
from agent.errors import Asleep, DeviceError
from agent.model.events import Notice
from agent.model.ratings import Control
from agent.model.settings import Settings
from agent.wire.device_messages import Inject, Measure, Outcome, Reply, Request, Trouble

POLL_S = 1.0
RETRY_S = 0.25
RAMP_STEP_S = 0.1
NEARLY = 0.995  # a law that asks for this share of the available power wants it all
TOO_SLOW = "the device did not answer within timeout_s"


class Interlock:
    def __init__(
        self,
        device: Device,
        settings: Settings,
        wiring: Wiring,
        on_reply: Callable[[Reply], None],
        report: Callable[[Report], None],
    ) -> None:
        self._device, self._wiring, self._table = device, wiring, wiring.table
        self._on_reply, self._report = on_reply, report
        self._gauge = Gauge(device, settings, wiring)
        self._revert_s = settings.rules.timing.revert_s
        self._lock = asyncio.Lock()
        self._tasks: set[asyncio.Task[None]] = set()
        self._trouble: str | None = None
        self._wanted: Inject | None = None  # the core's latest order, until it is answered
        self._held: Inject | None = None  # what we last wrote, while we are sure that it holds
        self._lapses_at = math.inf  # finite whenever the device may hold something of ours
        self._in_force_va = 0j  # of the held setpoint, which a dead band may keep from the device
        self._offered_w = math.inf  # the available power, as the core last heard it
        self._tracking = Tracking(wiring.table.follow_s)
        self.notices = Notices(report)
        self._serial = 0
        self._polling = False

    def start(self) -> None:
        if not self._polling:
            self._polling = True
            self._spawn(self._poll())

    def request(self, request: Request) -> None:
        if isinstance(request, Inject) and not request.renewal:
            self._wanted = request
        self._spawn(self._serve(request, time.monotonic() + self._wiring.answer_s))

    @contextlib.asynccontextmanager
    async def lend(self) -> AsyncIterator[Device]:
        """The device, for someone else to read between our own requests."""
        async with self._lock:
            yield self._device

    async def let_go(self) -> None:
        """Stop all work, and release the device if it may hold a setpoint of ours."""
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        try:
            if self._lapses_at < math.inf:
                async with asyncio.timeout(3 * self._table.timeout_s + self._table.connect_wait_s):
                    await self._device.connect()
                    await self._release()
        except (DeviceError, TimeoutError) as error:
            why = str(error) or TOO_SLOW
            self._report(Notice("device", f"not released ({why}); it is left to its own timer"))
        if writes := self._device.writes:
            self._report(Notice("writes", f"in all: {describe_writes(writes)}", over=True))

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        self._device.close()

    def _spawn(self, work: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _serve(self, request: Request, deadline: float) -> None:
        reply: Reply
        try:
            if isinstance(request, Measure):
                async with self._turn():
                    reply = await self._gauge.read(request.ticket)
                self._offered_w = math.inf if reply.available_w is None else reply.available_w
            elif request.renewal:
                reply = await self._renew(request, deadline)
            else:
                reply = await self._move(request, deadline)
        except (DeviceError, TimeoutError) as error:
            why = str(error) or TOO_SLOW
            if isinstance(request, Measure):
                self._fail(why)
            reply = (Trouble if isinstance(request, Measure) else Outcome)(request.ticket, why)
        if isinstance(request, Inject) and self._wanted is not None:
            if request is self._wanted:
                self._wanted = None
            elif request.renewal and request.ticket == self._wanted.ticket:
                return  # the core would take this for the end of the move that it renews
        self._on_reply(reply)

    @contextlib.asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        """One request at a time: many devices take no more."""
        self._check_health()
        async with asyncio.timeout(self._table.timeout_s):
            await self._lock.acquire()
        try:
            self._check_health()
            yield
        except TimeoutError:
            self._fail(TOO_SLOW)
            raise
        finally:
            self._lock.release()

    def _check_health(self) -> None:
        if self._trouble is not None:
            raise DeviceError(self._trouble)

    async def _move(self, request: Inject, deadline: float) -> Outcome:
        gauge, rate_va_s = self._gauge, self._table.ramp_va_s
        if not self._wiring.writes:
            raise DeviceError("this agent only observes")
        if not self._holds():
            async with self._turn():  # a ramp starts from wherever the generator is now
                await gauge.read(request.ticket)
        if gauge.asleep:
            return Outcome(request.ticket, None, 0j)
        target_va = request.setpoint_va
        takes_all = gauge.nameplate.limited and self._wiring.control == "pq"
        if (takes_all and target_va.real >= NEARLY * self._offered_w) or request.reactive_only:
            # It asks for all there is, and the sun may have risen since it looked.
            target_va = self._clamp(target_va, "q")
        else:
            target_va = self._clamp(target_va)
        at_va = self._clamp(self._held.setpoint_va if self._held else gauge.latest.output_va)
        stop_at = time.monotonic() + RAMP_TURN_S - RAMP_STEP_S
        while True:
            left_va = target_va - at_va
            left_s = abs(left_va) / rate_va_s if rate_va_s else 0.0
            at_va = at_va + left_va * RAMP_STEP_S / left_s if left_s > RAMP_STEP_S else target_va
            async with self._turn():
                if self._wanted is not request:
                    raise DeviceError("a later one has taken its place")
                self._serial += 1
                order = request.order._replace(serial=self._serial)
                await self._write(request._replace(order=order, setpoint_va=at_va), deadline)
            await asyncio.sleep(min(left_s, RAMP_STEP_S))
            if at_va == target_va or time.monotonic() >= stop_at:
                break
        applied_va = self._in_force_va
        self._report(Wrote(request.order, applied_va))
        await asyncio.sleep(self._table.settle_s)
        async with self._turn():
            await gauge.read(request.ticket)
        self._report(gauge.latest)
        return Outcome(request.ticket, None, applied_va, ramping=at_va != target_va)

    async def _renew(self, request: Inject, deadline: float) -> Outcome:
        async with self._turn():
            if self._gauge.asleep:  # it is released when our setpoint lapses
                return Outcome(request.ticket, None)
            if not self._holds() or self._held is None:
                raise DeviceError("it may have reverted meanwhile")
            await self._write(self._held._replace(renewal=True), deadline)
        return Outcome(request.ticket, None)

    def _holds(self) -> bool:
        if time.monotonic() >= self._lapses_at:
            self._held = None
        return self._held is not None

    def _clamp(self, setpoint_va: complex, control: Control | None = None) -> complex:
        ratings = self._gauge.ratings
        assert ratings is not None  # we write
        setpoint_va = ratings.clamp(setpoint_va, control or self._wiring.control)
        return complex(min(setpoint_va.real, self._gauge.nameplate.most_w), setpoint_va.imag)

    async def _write(self, request: Inject, deadline: float) -> None:
        now = time.monotonic()
        if now > deadline:
            raise DeviceError("it waited for too long to be written")
        if now - self._gauge.read_at > self._table.stale_s:
            await self._gauge.read(request.ticket)
        # If the write fails, we cannot tell how much of it the device took.
        self._held, self._lapses_at = None, min(self._lapses_at, now + self._revert_s)
        gauge, p_w = self._gauge, request.setpoint_va.real
        limit_w = gauge.available.limit_w
        if gauge.nameplate.limited and not request.renewal:
            limit_w = gauge.available.limit_for(now, p_w, gauge.most_w)
        elif limit_w is not None:
            limit_w = gauge.available.renewed_limit_w(now, gauge.most_w)
        async with asyncio.timeout(self._table.timeout_s):
            in_force_va = await self._device.inject(request, limit_w)
        if limit_w is not None:
            gauge.available.hold(time.monotonic(), in_force_va.real)
            if limit_w > p_w and gauge.available.takes_all:  # the sun sets the output
                in_force_va = complex(p_w, in_force_va.imag)
        self._held, self._lapses_at, self._in_force_va = request, now + self._revert_s, in_force_va
        self.notices.tell("timer", self._device.warning)

    async def _release(self) -> None:
        async with asyncio.timeout(self._table.timeout_s):
            await self._device.release()
        self._held, self._lapses_at = None, math.inf
        self._gauge.available.hold(time.monotonic(), None)
        self.notices.tell("timer", None)
        self._report(Released())

    async def _poll(self) -> None:
        first = True
        while True:
            try:
                async with self._lock:
                    if first or self._trouble is not None:
                        await self._reconnect()
                    await self._release_if_lapsed()
                    await self._gauge.read(0)
            except (DeviceError, TimeoutError) as error:
                self._fail(str(error) or TOO_SLOW)
                hurry = not isinstance(error, Asleep)
            else:
                self._trouble, hurry = None, False
                self.notices.tell("meter", None)
                self.notices.tell("inverter", self._gauge.asleep)
                self._report(self._gauge.latest)
            self._watch_output()
            first = False
            await asyncio.sleep(RETRY_S if hurry else min(POLL_S, self._table.stale_s / 3))

    def _watch_output(self) -> None:
        gauge, held = self._gauge, self._held
        if held is None or gauge.asleep or gauge.ratings is None:
            self._tracking.rest()
        else:
            limit_w = gauge.available.limit_w
            wanted_va = (
                self._in_force_va if limit_w is None else complex(limit_w, self._in_force_va.imag)
            )
            self._tracking.watch(
                time.monotonic(),
                gauge.latest.output_va,
                wanted_va,
                gauge.ratings,
                held.reactive_only and limit_w is None,
            )
        self.notices.tell("output", self._tracking.complaint)

    async def _reconnect(self) -> None:
        try:
            await self._gauge.connect()
        except DeviceError:
            await self._release_if_lapsed()  # the meter may be all that is wrong
            raise

    async def _release_if_lapsed(self) -> None:
        """For a device whose timer is missing or broken. One that refuses may still be read."""
        if time.monotonic() >= self._lapses_at:
            try:
                await self._release()
            except DeviceError as error:
                self._held, self._lapses_at = None, time.monotonic() + self._revert_s
                self.notices.tell("timer", f"it was not released: {error}")

    def _fail(self, why: str) -> None:
        self.notices.tell("inverter" if why == self._gauge.asleep else "meter", why)
        self._trouble, self._held = why, None
