"""Runs the protocol core as a process: real sockets, the real clock, a device and a modem."""

import contextlib
import math
import os
import time
import typing
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import zmq

from agent.devices.physics import PhysicsLine
from agent.devices.reports import Metered, Released, Report, Running, Wrote
from agent.errors import ConfigError
from agent.laws.parameters import values_for
from agent.laws.registry import find_law
from agent.model.events import Formed, Left, LinkDown, Notice, Stalled, Traffic
from agent.model.line_map import LineMap
from agent.model.log_digest import Digest
from agent.model.log_text import describe_event, kind_of
from agent.model.nodes import Node, RingId
from agent.net.alarm import Alarm
from agent.net.endpoints import Endpoint
from agent.net.peers import Peers, PeerTransport
from agent.net.refusals import Refusals
from agent.net.sockets import Identity, Socket
from agent.net.uplink import Conditions, Uplink
from agent.protocol.branches import start_core
from agent.protocol.core import Core
from agent.protocol.effects import Effect, Send
from agent.protocol.tree import Tree
from agent.runtime.config import Config, refuse_law
from agent.runtime.introduction import (
    PREFIX,
    Introductions,
    describe,
    fingerprint,
    own_address,
    wrap,
)
from agent.runtime.modem import Modem
from agent.runtime.transport import open_udp
from agent.runtime.watchdog import Watchdog
from agent.shim.netem import parse_link
from agent.wire.device_messages import Inject, Measure, Reply, Request

IDLE_REPORTS = 10  # a connection unused for this many reports of traffic is closed


class DeviceLine(typing.Protocol):
    def start(self) -> None: ...
    def request(self, request: Request) -> object: ...
    async def let_go(self) -> None: ...
    def close(self) -> None: ...


def first_peers(feeder: LineMap, node: Node) -> set[Node]:
    """Our neighbours in a whole ring, and in the walk that forms it.

    On a street every house is next to every other, and dialling them all would swamp the host.
    """
    nearest = feeder.nearest(node, feeder.modems)
    before, after = [peer for peer in nearest if peer < node], [p for p in nearest if p > node]
    return {*Tree(feeder, feeder.modems, node).sides, *sorted(before)[-1:], *sorted(after)[:1]}


class Driver:
    def __init__(
        self,
        context: zmq.Context[Socket],
        config: Config,
        log: Callable[[str], None],
        digest: Digest | None = None,
    ) -> None:
        now, settings = time.monotonic(), config.settings
        feeder = settings.rules.feeder
        identity = Identity(context, config.secret_key)
        self._settings, self._feeder, self._log = settings, feeder, log
        self._digest = digest
        self._core: Core | None = None
        self._stopping = self._cleared = False
        self._wanted_bundle: str | None = None
        self._awaited = {"device"} if config.wiring.direct else set()  # an interlock connects later
        self._awaited |= {"arbiter"} if config.arbiter else set()
        self._start_at = now + config.wait_s
        self._report_at, self._reports = now, 0
        self._config, self._watchdog = config, Watchdog()
        self._formed: dict[RingId, Formed] = {}  # by us, and still running
        self._alarm = Alarm(self._on_alarm)
        self._device: DeviceLine
        if config.wiring.direct:
            on_device = partial(self._on_connected, "device")
            self._device = PhysicsLine(
                identity, feeder.size, config.wiring, self._on_reply, on_device
            )
        else:
            from agent.devices.backends import open_device
            from agent.devices.interlock import Interlock

            device = open_device(identity, settings, config.wiring)
            self._device = Interlock(device, settings, config.wiring, self._on_reply, self._tell)
        self._refusals = Refusals(self._on_refusal)
        with contextlib.ExitStack() as opened:
            opened.callback(self._device.close)
            # Beside UDP it carries no frames, but tells `--check` and `lab run` who is here.
            self._peers: PeerTransport = Peers(
                identity,
                config.listen,
                config.peers,
                self._on_message,
                self._on_refusal,
                self._on_hangup,
                settings.node,
            )
            opened.callback(self._peers.close)
            if config.transport == "udp":
                self._peers = open_udp(
                    config, config.listen, self._on_frame, self._introduce, self._refusals
                )
                opened.callback(self._peers.close)
            self._opened = opened.pop_all()
        on_arbiter = partial(self._on_connected, "arbiter")
        self._modem = Modem(
            identity, config, self._peers, self._on_carrier, self._on_sent, on_arbiter
        )
        own = {settings.node: Endpoint(own_address(config.listen), identity.public_key)}
        self._introductions = Introductions(identity, config.peers | own)
        self._uplink = config.observer and Uplink(
            identity, config.observer, feeder.size, typing.get_args(Report), self._on_conditions
        )
        # All agents start at one moment, so whatever is slow the first time is done before it.
        start_core(now, settings, 1)
        for peer in first_peers(feeder, settings.node):
            self._peers.dial(peer)
        self._alarm.set(now)
        self._watchdog.allow_pause()
        self._watchdog.tell("READY=1")

    async def stop(self) -> None:
        """Leave the ring, and hand the device back."""
        self._watchdog.tell("STOPPING=1")
        self._core, self._start_at, self._stopping = None, math.inf, True
        await self._device.let_go()

    def close(self) -> None:
        self._core = None
        self._alarm.cancel()
        self._introductions.close()
        self._modem.close()
        self._opened.close()
        if self._uplink:
            self._uplink.close()

    def _start(self, now: float) -> None:
        if self._stopping:
            return
        self._start_at = math.inf
        self._formed.clear()
        self._device.start()
        self._core = start_core(now, self._settings, int.from_bytes(os.urandom(4)) or 1)
        self._perform(now, self._core.on_timer(now))

    def _on_message(self, sender: Node, data: bytes) -> None:
        """From ZeroMQ."""
        transport = self._config.transport
        if sender == self._settings.node:
            self._introductions.answer_later(data, self._settings, self._check_device)
        elif data.startswith(PREFIX):
            self._introductions.answer(sender, data, self._settings, {"transport": transport})
        elif transport == "udp":
            cause = 'it came over ZeroMQ; set transport = "udp" for every agent, or for none'
            self._refusals.drop(f"a frame from {self._feeder.ids[sender]}", cause)
        else:
            self._on_frame(sender, data)

    def _introduce(self, asker: Node, question: bytes) -> bytes:
        return wrap({**describe(self._settings), "transport": self._config.transport})

    def _on_frame(self, sender: Node, data: bytes) -> None:
        if self._core is not None:
            now = time.monotonic()
            self._perform(now, self._core.on_frame(now, data, sender))

    async def _check_device(self) -> dict[str, object]:
        """For `--check` on this host, since the device may take no second connection."""
        from agent.devices.interlock import Interlock
        from agent.runtime.selfcheck.device import check_running

        fields: dict[str, object] = {"wiring": fingerprint(self._config.wiring)}
        if isinstance(self._device, Interlock):
            fields["report"] = (await check_running(self._config, self._device)).to_json()
        return fields

    def _on_carrier(self, busy_until: float) -> None:
        if self._core is not None:
            self._core.on_carrier(busy_until)
            self._set_alarm()

    def _on_sent(self, data: bytes) -> None:
        if self._core is not None:
            self._core.on_sent(data)

    def _on_hangup(self, peer: Node) -> None:
        if self._core is not None and self._modem.is_clear(peer):
            now = time.monotonic()
            self._perform(now, self._core.on_hangup(now, peer))

    def _on_reply(self, reply: Reply) -> None:
        if self._core is not None:
            now = time.monotonic()
            self._perform(now, self._core.on_reply(now, reply))

    def _on_refusal(self, text: str) -> None:
        self._tell(Notice("security", text))

    def _say(self, event: Report) -> None:
        if sentence := describe_event(event, self._feeder.ids):
            digest, symptom = self._digest, isinstance(event, Stalled | LinkDown)
            if digest is None or digest.admits(time.monotonic(), kind_of(event), symptom):
                self._log(sentence)

    def _tell(self, report: Report) -> None:
        self._say(report)
        routine = isinstance(report, Metered | Wrote | Released | Running)
        if self._uplink and (self._config.readings or not routine):
            self._uplink.report(time.monotonic(), [report])

    def _on_conditions(self, conditions: Conditions) -> None:
        now, rules = time.monotonic(), self._settings.rules
        if conditions.bundle not in (None, self._wanted_bundle):
            self._compare_bundle(conditions.bundle)
        try:
            link, law = parse_link(conditions.link), find_law(conditions.algorithm)
            refuse_law(self._config.wiring, law.name)
            values_for(law, rules.parameters)
            self._modem.impair(link, conditions.cuts)
        except ConfigError as error:
            self._perform(now, [Notice("operator", str(error))])
            return
        if law.name != rules.algorithm:
            self._settings = replace(self._settings, rules=replace(rules, algorithm=law.name))
        self._cleared = True
        if self._core is None and self._awaited:
            # The first lap would find us with no meter or no line, and leave us out.
            self._start_at = min(self._start_at, now + rules.timing.start_s / 2)
            self._set_alarm()
        elif self._core is None or law.name != rules.algorithm:
            self._start(now)

    def _compare_bundle(self, wanted: str | None) -> None:
        self._wanted_bundle, ours = wanted, self._config.bundle
        if wanted == ours:  # our predecessor may have complained
            self._tell(Notice("bundle", f"its host has the lab's bundle, {ours}", over=True))
        else:
            text = f"its host has an old bundle: {ours or 'one with no id'}, not {wanted}"
            remedy = "run `gridring lab push` on this lab, or restart `lab run` if you have"
            self._tell(Notice("bundle", f"{text}; {remedy}"))

    def _on_connected(self, server: str) -> None:
        self._awaited.discard(server)
        if self._cleared and self._core is None and not self._awaited:
            self._start(time.monotonic())

    def _on_alarm(self) -> None:
        now, effects = time.monotonic(), list[Effect]()
        self._watchdog.feed(now)
        if now >= self._start_at:
            self._start(now)
        if self._core is not None:
            effects = self._core.on_timer(now)
        if now >= self._report_at:
            self._report_at = now + self._settings.rules.timing.scale
            self._reports += 1
            if self._digest and (summary := self._digest.summary(now)):
                self._log(summary)
            self._modem.keep_attached()
            if self._reports % IDLE_REPORTS == 0 and self._core is not None:
                self._peers.hang_up_idle()
            traffic = self._core.traffic if self._core else Traffic(0, 0, 0, 0, 0)
            effects.append(traffic._replace(malformed=traffic.malformed + self._refusals.dropped))
            for formed in self._formed.values():
                self._tell(Running(formed))
        self._perform(now, effects)

    def _perform(self, now: float, effects: list[Effect]) -> None:
        events: list[Report] = []
        for effect in effects:
            if isinstance(effect, Send):
                self._modem.send(now, effect)
            elif isinstance(effect, Measure | Inject):
                self._device.request(effect)
            else:
                events.append(effect)
                if isinstance(effect, Formed):
                    self._formed[effect.ring] = effect
                elif isinstance(effect, Left):
                    self._formed.pop(effect.ring, None)
                self._say(effect)
        if events and self._uplink:
            self._uplink.report(now, events)
        self._set_alarm()

    def _set_alarm(self) -> None:
        deadline = self._core.deadline if self._core else self._start_at
        self._alarm.set(min(deadline, self._report_at, self._watchdog.due_at))
