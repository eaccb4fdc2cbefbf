"""The node's own device: requests with a deadline, and a setpoint that is kept alive.

A device reverts a setpoint that is not renewed, so a dead agent cannot leave one behind. The same
renewal restores the setpoint on a device that has restarted. Where the law asks for it, the
backstop watches the node's own voltage between turns.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import mul

from agent.errors import DeviceError
from agent.laws.backstop import Backstop
from agent.laws.site import Measurement, Site
from agent.model.nodes import PCC, RingId
from agent.model.ratings import Control, Ratings
from agent.protocol.effects import Effect
from agent.wire.device_messages import Inject, Measure, Order, Outcome, Reading, Reply, Trouble

Resume = Callable[[float, object], None]  # called with the time and a result or an exception
RENEWALS = 4  # per reversion timeout
SUN_SHARE = 1e-4  # a setpoint within this share of the available power is not meant to curtail


class Inverter:
    def __init__(self, site: Site, boot: int, effects: list[Effect]) -> None:
        self._site, self._boot, self._effects = site, boot, effects
        self._timing = site.rules.timing
        self._ticket = boot
        self._serial = 0
        self._pending: dict[int, tuple[float, Resume]] = {}  # oldest first
        self._held: Inject | None = None
        self._renew_at = math.inf
        self._ring = RingId(0, site.node, boot)  # of our last order
        self._backstop = Backstop(site) if site.guarded_pu else None
        self._backstop_at = self.deadline = -math.inf if self._backstop else math.inf
        self._rated = site.ratings
        self._limits: tuple[float | None, ...] = ()

    def measure(self, now: float, resume: Resume) -> None:
        self._effects.append(Measure(self._await(now, resume)))

    def inject(
        self, now: float, ring: RingId, turn: int, setpoint_va: complex, resume: Resume
    ) -> None:
        if self._backstop is not None:
            self._backstop.stand_down()
        self._ring = ring
        self._order(now, turn, setpoint_va, resume)

    def _order(self, now: float, turn: int, setpoint_va: complex, resume: Resume) -> None:
        site, self._serial = self._site, self._serial + 1
        order = Order(self._boot, self._serial, self._ring, turn)
        reactive_only = site.control == "q"
        if site.control == "curtail" and setpoint_va.real >= site.idle_va.real * (1 - SUN_SHARE):
            reactive_only = True  # so that a rising sun need not wait for our next turn
        self._renew_at = now + self._timing.revert_s / RENEWALS
        self._held = Inject(self._await(now, resume), order, setpoint_va, False, reactive_only)
        site.setpoint_va = setpoint_va
        self._effects.append(self._held)

    def receive(self, now: float, reply: Reply) -> None:
        result: object = None
        if isinstance(reply, Reading):
            result = self.take(reply)
        elif isinstance(reply, Trouble):
            result = DeviceError(reply.why)
            if self._held is not None:
                self._release("gave its setpoint up, for want of a reading")
        else:
            result = self._conclude(reply)
        waiting = self._pending.pop(reply.ticket, None)
        self._rearm()
        if waiting is not None:
            waiting[1](now, result)

    def take(self, reading: Reading) -> Measurement:
        """The reading as a law sees it."""
        measurement = self._convert(reading)
        if self._rated is not None:
            self._follow(self._rated, reading, measurement)
        return measurement

    def expire(self, now: float) -> None:
        if self._held is not None and now >= self._renew_at:
            if now - self._renew_at > self._timing.revert_s * (1 - 1 / RENEWALS):
                self._release("the setpoint lapsed while the agent was stalled")
            else:
                self._effects.append(self._held._replace(renewal=True))
                self._renew_at = now + self._timing.revert_s / RENEWALS
        for ticket in [ticket for ticket, (due_at, _) in self._pending.items() if due_at <= now]:
            self._pending.pop(ticket)[1](now, DeviceError("the device did not answer"))
        if self._backstop is not None and self._backstop_at == -math.inf:
            self._backstop_at = now + self._backstop.wait_s
        if now >= self._backstop_at:
            self._backstop_at = math.inf
            self.measure(now, partial(self._review, self._serial))
        self._rearm()

    def _review(self, serial: int, now: float, reading: object) -> None:
        backstop, band_pu = self._backstop, self._site.guarded_pu
        assert backstop is not None and band_pu is not None
        # A reading from before our latest order says nothing about it.
        if isinstance(reading, Measurement) and serial == self._serial:
            setpoint_va = backstop.review(reading, band_pu)
            if setpoint_va is not None:
                self._order(now, 0, setpoint_va, lambda now, result: None)
        self._backstop_at = now + max(backstop.wait_s, self._timing.slowest_device_s)
        self._rearm()

    def _await(self, now: float, resume: Resume) -> int:
        self._ticket += 1
        self._pending[self._ticket] = (now + self._timing.device_s, resume)
        self._rearm()
        return self._ticket

    def _rearm(self) -> None:
        oldest_at = next(iter(self._pending.values()))[0] if self._pending else math.inf
        self.deadline = min(self._renew_at, self._backstop_at, oldest_at)

    def _conclude(self, outcome: Outcome) -> DeviceError | None:
        held, site = self._held, self._site
        if outcome.refusal is not None:
            error = DeviceError(f"the device refused the setpoint: {outcome.refusal}")
            if held is not None and outcome.ticket == held.ticket:
                self._release(str(error))
            return error
        if held is not None and outcome.ticket == held.ticket:
            site.withdraw("device", "takes setpoints again")
            if outcome.applied_va is not None:
                # An incremental law must go on from what was applied, or it would wind up.
                self._held = held._replace(setpoint_va=outcome.applied_va)
                site.setpoint_va, site.ramping = outcome.applied_va, outcome.ramping
        return None

    def _release(self, why: str) -> None:
        self._held, self._renew_at = None, math.inf
        self._site.setpoint_va, self._site.ramping = self._site.idle_va, False
        self._site.notice("device", why)

    def _follow(self, rated: Ratings, reading: Reading, measurement: Measurement) -> None:
        """Keep the site's ratings and setpoint in step with what the generator can and does do."""
        site = self._site
        limits = reading.available_w, reading.rating_va, reading.min_var, reading.max_var
        if limits != self._limits:  # one that the device does not give is as our file has it
            self._limits = limits
            names = ("available_w", "rating_va", "min_var", "max_var")
            given = {n: value for n, value in zip(names, limits, strict=True) if value is not None}
            if "available_w" in given:
                given["available_w"] = max(given["available_w"], 0.0)
            site.ratings = replace(rated, **given)
        # After a restart the device may still hold our last setpoint: go on from there.
        held = self._held
        if held is not None and site.control == "curtail":
            control: Control = "q" if held.reactive_only else "curtail"
            site.setpoint_va = (site.ratings or rated).clamp(held.setpoint_va, control)
        else:
            site.setpoint_va = site.clamp(site.setpoint_va if held else measurement.output_va)

    def _convert(self, reading: Reading) -> Measurement:
        rules, turns = self._site.rules, self._site.turns
        voltage_v = reading.voltage_v * turns
        frame_v = voltage_v if rules.frame_v is None else complex(rules.frame_v)
        per_ampere_va = rules.feeder.phases_at(self._site.node) * frame_v / turns
        port_v: tuple[float, ...] = ()
        if not rules.feeder.balanced:
            ports = rules.feeder.sections[self._site.node].ports
            scales = [turns / math.sqrt(3) if len(port) > 1 else turns for port in ports]
            if len(ports) == 1:
                voltage_v = reading.voltage_v * scales[0]
            elif len(reading.port_v) == len(ports):
                port_v = tuple(map(mul, reading.port_v, scales))
        load_va = per_ampere_va * reading.load_a.conjugate()
        output_va = per_ampere_va * reading.injection_a.conjugate()
        own_v = reading.port_v or (abs(reading.voltage_v),)
        terminal_v = sum(own_v) / len(own_v)
        if output_va and self._site.ratings is None and self._site.node != PCC:
            # To the ring, a generator that we only observe is part of the load.
            load_va, output_va = load_va - output_va, 0j
        return Measurement(voltage_v, frame_v, load_va, output_va, port_v, terminal_v)
