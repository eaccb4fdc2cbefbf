"""A simulation in which chosen inputs meet a mishap.

An *input* is a frame, a device's reply or a closed connection, at the moment when it reaches a
running agent. Inputs are numbered from 1. A simulation is repeatable, so a few numbers with their
mishaps, a *schedule*, name a whole run. That stands in for a copy of its state, which cannot be
made: a law is a coroutine.
"""

import typing
from collections.abc import Callable, Mapping
from enum import StrEnum
from functools import partial
from typing import NamedTuple

from agent.model.nodes import Node
from agent.protocol.core import Core
from agent.protocol.messages import Frame, Status
from agent.wire.codec import codec_for, unseal
from agent.wire.device_messages import Reply
from orchestrator.engines.sim.simulator import BOOT_S, Action, Host, Simulation
from orchestrator.faults.kinds import AnyFault, CutLine, HealLine, Kill, Pause, Restart, Resume
from orchestrator.scenario.model import Scenario


class Mishap(StrEnum):
    LOSE = "lose"
    REORDER = "reorder"  # the receiver's next input overtakes it
    DELAY = "delay"  # until its sender has timed out and tried again
    DUPLICATE = "duplicate"  # a copy comes some retries later
    CUT = "cut"  # nothing more gets through in its direction, until the sender has given up
    KILL = "kill"  # this and the next three strike the receiver
    RESTART = "restart"
    STALL = "stall"  # long enough for it to notice, but not for its neighbours to give up
    PAUSE = "pause"  # until they have given up
    REVIVE = "revive"  # whoever was killed starts again


Schedule = Mapping[int, Mishap]

OF_RECEIVER = (Mishap.KILL, Mishap.RESTART, Mishap.STALL, Mishap.PAUSE)
UNRECORDED = (Mishap.LOSE, Mishap.REORDER, Mishap.DELAY, Mishap.DUPLICATE)  # the rest are faults
OF_FRAME = (*UNRECORDED, Mishap.CUT, *OF_RECEIVER)
OF_OTHERS = (Mishap.LOSE, *OF_RECEIVER)
# In retries, and then in failure timeouts.
REORDER_WAIT, DELAY_WAIT, DUPLICATE_WAIT = 0.5, 1.5, 3.5
STALL_LENGTH, PAUSE_LENGTH = 0.9, 2.5


class Input(NamedTuple):
    number: int
    receiver: Node
    sender: Node | None  # None for its own device
    content: bytes | Reply | None  # None for a closed connection


class ScheduledSimulation(Simulation):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.schedule: dict[int, Mishap] = {}  # what has yet to strike
        self.inputs = 0
        self.on_input: Callable[[Input, Mishap | None], None] = lambda arrival, mishap: None
        self.on_disturbance: Callable[[float], None] = lambda time_s: None
        self._unfinished = 0
        self._killed: list[Node] = []
        self._overtaken: dict[Node, Action] = {}
        self._codec = codec_for(typing.get_args(Frame), scenario.rules.feeder.size)

    @property
    def troubled(self) -> bool:
        """Is some mishap still running its course?"""
        return bool(self._unfinished)

    def decode(self, data: bytes) -> Frame:
        frame: Frame = self._codec.decode(unseal(data, self._rules.network))
        return frame

    def choices(self, arrival: Input) -> tuple[Mishap, ...]:
        """What could strike it. A frame's tries are much alike, so most are left alone."""
        revival = (Mishap.REVIVE,) * bool(self._killed)
        if not isinstance(arrival.content, bytes):
            return OF_OTHERS + revival
        frame = self.decode(arrival.content)
        attempt = frame.ack.attempt if isinstance(frame, Status) else frame.attempt
        return () if 1 < attempt < self._rules.timing.tries - 1 else OF_FRAME + revival

    def _on_frame(self, host: Host, sender: Node, data: bytes) -> None:
        self._arrive(host, sender, data, partial(super()._on_frame, host, sender, data))

    def _on_reply(self, host: Host, core: Core, reply: Reply) -> None:
        if host.core is core:
            self._arrive(host, None, reply, partial(super()._on_reply, host, core, reply))

    def _on_hangup(self, host: Host, peer: Node) -> None:
        self._arrive(host, peer, None, partial(super()._on_hangup, host, peer))

    def _arrive(
        self, host: Host, sender: Node | None, content: bytes | Reply | None, deliver: Action
    ) -> None:
        if host.core is None or host.paused:
            deliver()
            return
        self.inputs += 1
        arrival = Input(self.inputs, host.node, sender, content)
        mishap, overtaken = self.schedule.pop(self.inputs, None), self._overtaken.get(host.node)
        self.on_input(arrival, mishap)
        if mishap is None:
            deliver()
        else:
            self._strike(mishap, arrival, deliver)
        if overtaken is not None:
            self._deliver_overtaken(host.node, overtaken)

    def _strike(self, mishap: Mishap, arrival: Input, deliver: Action) -> None:
        timing, ids, node = self._rules.timing, self.scenario.grid.ids, arrival.receiver
        if mishap in UNRECORDED:
            self.on_disturbance(self.now)
        match mishap:
            case Mishap.REORDER:
                if earlier := self._overtaken.get(node):
                    self._deliver_overtaken(node, earlier)
                self._overtaken[node] = deliver
                self._after(
                    REORDER_WAIT * timing.retry_s, partial(self._deliver_overtaken, node, deliver)
                )
            case Mishap.DELAY:
                self._after(DELAY_WAIT * timing.retry_s, deliver)
            case Mishap.DUPLICATE:
                deliver()
                self._after(DUPLICATE_WAIT * timing.retry_s, deliver)
            case Mishap.CUT if arrival.sender is not None:
                start, end = (ids[n] for n in self._rules.feeder.path(arrival.sender, node)[-2:])
                self._for(PAUSE_LENGTH, CutLine(start, end, True), HealLine(start, end, True))
            case Mishap.KILL:
                self._killed.append(node)
                self.apply(Kill(ids[node]))
            case Mishap.RESTART:
                self._restart(node)
            case Mishap.STALL | Mishap.PAUSE:
                length = STALL_LENGTH if mishap is Mishap.STALL else PAUSE_LENGTH
                self._for(length, Pause(ids[node]), Resume(ids[node]))
                deliver()
            case Mishap.REVIVE:
                while self._killed:
                    self._restart(self._killed.pop())
                deliver()

    def _restart(self, node: Node) -> None:
        self.apply(Restart(self.scenario.grid.ids[node]))
        self._after(2 * BOOT_S, lambda: None)  # the calm begins once it runs

    def _deliver_overtaken(self, node: Node, deliver: Action) -> None:
        if self._overtaken.get(node) is deliver:
            self._overtaken.pop(node)()

    def _for(self, timeouts: float, fault: AnyFault, remedy: AnyFault) -> None:
        self.apply(fault)
        self._after(timeouts * self._rules.timing.failure_timeout_s, partial(self.apply, remedy))

    def _after(self, wait_s: float, action: Action) -> None:
        def finish() -> None:
            self._unfinished -= 1
            action()

        self._unfinished += 1
        self._at(self.now + wait_s, finish)
