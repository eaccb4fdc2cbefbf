"""Runs the protocol core as a process: real sockets, the real clock, and the link shim."""

import heapq
import itertools
import math
import os
import time
import typing
from collections.abc import Callable
from dataclasses import replace
from random import Random

import zmq

from agent.config import Config
from agent.devices.messages import Inject, Measure, Reply
from agent.devices.physics import PhysicsDevice
from agent.errors import ConfigError
from agent.events import Event, Notice, Traffic
from agent.laws.registry import find_law
from agent.net.alarm import Alarm
from agent.net.peers import Peers
from agent.net.pump import Socket
from agent.net.uplink import Conditions, Uplink
from agent.nodes import Node
from agent.protocol.branches import start_core
from agent.protocol.core import Core
from agent.protocol.effects import Effect, Send
from agent.shim.egress import Egress, blocked_by
from agent.shim.netem import parse_link
from agent.story import tell

IDLE_REPORTS = 10  # a connection unused for this many reports of traffic is closed


class Driver:
    def __init__(
        self, context: zmq.Context[Socket], config: Config, log: Callable[[str], None]
    ) -> None:
        now, settings = time.monotonic(), config.settings
        feeder = settings.rules.feeder
        keys = (zmq.curve_public(config.secret_key), config.secret_key)
        self._settings, self._feeder, self._log = settings, feeder, log
        self._core: Core | None = None
        self._start_at = now + config.wait_s
        self._report_at, self._reports = now, 0
        self._egress = Egress(config.link, Random(f"{config.seed}/link/{settings.node}"))
        self._delayed: list[tuple[float, int, Node, bytes]] = []
        self._order = itertools.count()
        self._alarm = Alarm(self._on_alarm)
        self._peers = Peers(
            context, config.listen, keys, config.peers, self._on_frame, self._on_refusal
        )
        self._device = PhysicsDevice(context, config.device, keys, feeder.size, self._on_reply)
        self._uplink = config.observer and Uplink(
            context, config.observer, keys, feeder.size, typing.get_args(Event), self._on_conditions
        )
        self._alarm.set(now)

    def close(self) -> None:
        self._core = None
        self._alarm.cancel()
        self._peers.close()
        self._device.close()
        if self._uplink:
            self._uplink.close()

    def _start(self, now: float) -> None:
        self._start_at = math.inf
        self._core = start_core(now, self._settings, int.from_bytes(os.urandom(4)) or 1)
        self._perform(now, self._core.on_timer(now))

    def _on_frame(self, sender: Node, data: bytes) -> None:
        if self._core is not None:
            now = time.monotonic()
            self._perform(now, self._core.on_frame(now, data, sender))

    def _on_reply(self, reply: Reply) -> None:
        if self._core is not None:
            now = time.monotonic()
            self._perform(now, self._core.on_reply(now, reply))

    def _on_refusal(self, text: str) -> None:
        self._perform(time.monotonic(), [Notice("security", text)])

    def _on_conditions(self, conditions: Conditions) -> None:
        now, rules = time.monotonic(), self._settings.rules
        try:
            link, law = parse_link(conditions.link), find_law(conditions.algorithm)
        except ConfigError as error:
            self._perform(now, [Notice("operator", str(error))])
            return
        self._egress.impair(link)
        self._egress.blocked = blocked_by(conditions.cuts, self._feeder, self._settings.node)
        if law.name != rules.algorithm:
            self._settings = replace(self._settings, rules=replace(rules, algorithm=law.name))
        if self._core is None or law.name != rules.algorithm:
            self._start(now)

    def _on_alarm(self) -> None:
        now, effects = time.monotonic(), list[Effect]()
        if now >= self._start_at:
            self._start(now)
        while self._delayed and self._delayed[0][0] <= now:
            self._peers.send(*heapq.heappop(self._delayed)[2:])
        if self._core is not None and now >= self._core.deadline:
            effects = self._core.on_timer(now)
        if now >= self._report_at:
            self._report_at = now + self._settings.rules.timing.scale
            self._reports += 1
            if self._reports % IDLE_REPORTS == 0:
                self._peers.hang_up_idle()
            effects.append(self._core.traffic if self._core else Traffic(0, 0, 0, 0, 0))
        self._perform(now, effects)

    def _perform(self, now: float, effects: list[Effect]) -> None:
        events: list[Event] = []
        for effect in effects:
            if isinstance(effect, Send):
                for due, data in self._egress.send(now, effect.peer, effect.data):
                    if due <= now:
                        self._peers.send(effect.peer, data)
                    else:
                        heapq.heappush(self._delayed, (due, next(self._order), effect.peer, data))
            elif isinstance(effect, Measure | Inject):
                self._device.request(effect)
            else:
                events.append(effect)
                if sentence := tell(effect, self._feeder.ids):
                    self._log(sentence)
        if events and self._uplink:
            self._uplink.report(now, events)
        self._alarm.set(
            min(
                self._core.deadline if self._core else self._start_at,
                self._delayed[0][0] if self._delayed else math.inf,
                self._report_at,
            )
        )
