"""The agent as its drivers see it: a few calls in, a list of effects and one deadline out.

A driver must perform the effects in order, and call `on_timer` when `deadline` has come. Time is
any monotonic clock in seconds; no two agents need agree on it.
"""

from collections import deque
from typing import Protocol

from agent.laws.registry import find_law
from agent.laws.site import Memory, Site
from agent.model.events import Stalled, Started, Traffic
from agent.model.nodes import Node, NodeSet
from agent.model.settings import Settings
from agent.protocol.admission import Admission
from agent.protocol.beacons import Beacons
from agent.protocol.effects import Effect
from agent.protocol.formation import Formation, State
from agent.protocol.inverter import Inverter
from agent.protocol.leaves import LeafDemands
from agent.protocol.link import Link
from agent.protocol.medium import Medium
from agent.protocol.membership import Membership
from agent.protocol.messages import Answer, Invite, Message, Poll, Report, Standing
from agent.protocol.token import TokenRing
from agent.wire.device_messages import Reply

MOST_DEFERRED = 1024


class Core(Protocol):
    deadline: float

    @property
    def traffic(self) -> Traffic: ...
    def on_frame(self, now: float, data: bytes, sender: Node | None = None) -> list[Effect]: ...
    def on_reply(self, now: float, reply: Reply) -> list[Effect]: ...
    def on_hangup(self, now: float, peer: Node) -> list[Effect]: ...
    def on_timer(self, now: float) -> list[Effect]: ...
    def on_carrier(self, busy_until: float) -> None: ...
    def on_sent(self, data: bytes) -> None: ...


class Agent:
    def __init__(
        self,
        now: float,
        settings: Settings,
        boot: int,
        modems: NodeSet | None = None,
        memory: Memory | None = None,
    ) -> None:
        """`boot` is a random number from 1 to 2**32 - 1, new at every start.

        `modems` narrows the nodes that may share our ring. `memory` is what we already know.
        """
        rules, feeder = settings.rules, settings.rules.feeder
        modems = feeder.modems if modems is None else modems
        self.deadline = self._due_at = now
        self._stall_s, self._pulse_s = rules.timing.stall_s, rules.timing.pulse_s
        self._retry_s = rules.timing.retry_s
        self._effects: list[Effect] = [Started(boot)]
        effects = self._effects
        site = Site(settings, modems, memory or Memory(), effects.append)
        law = find_law(rules.algorithm)(site)
        self._medium = Medium(settings, modems, effects)
        self._link = link = Link(now, self._medium, feeder.size, boot, self)
        self._membership = membership = Membership(feeder, modems, settings.node, boot, effects)
        self._formation = formation = Formation(now, settings, boot, link, membership, effects)
        self._detector = formation.detector
        self._admission = Admission(link, membership, formation)
        self._leaves = leaves = LeafDemands(law)
        self._beacons = beacons = Beacons(link, membership, formation, leaves)
        self._inverter = inverter = Inverter(site, boot, effects)
        self._ring = TokenRing(law, link, membership, formation, beacons, inverter, leaves, effects)
        formation.member = self._ring
        self._replies: deque[Reply] = deque(maxlen=MOST_DEFERRED)
        if leaves.tells:
            inverter.measure(now, lambda now, reading: leaves.read(reading))

    @property
    def traffic(self) -> Traffic:
        return self._medium.traffic

    def on_frame(self, now: float, data: bytes, sender: Node | None = None) -> list[Effect]:
        self._wake(now)
        self._link.receive(now, data, sender)
        return self._settle(now)

    def on_reply(self, now: float, reply: Reply) -> list[Effect]:
        self._wake(now)
        self._replies.append(reply)
        return self._settle(now)

    def on_hangup(self, now: float, peer: Node) -> list[Effect]:
        self._wake(now)
        self._detector.hang_up(now, peer)
        return self._settle(now)

    def on_timer(self, now: float) -> list[Effect]:
        self._wake(now)
        if now < self._due_at and not self._effects:  # only the pulse, which shows a stall
            self.deadline = min(self._due_at, now + self._pulse_s)
            return []
        return self._settle(now)

    def on_carrier(self, busy_until: float) -> None:
        """The modem hears a frame begin on a shared line, be it ours or anyone's.

        That can only put timers off, so `deadline` stands.
        """
        self._medium.sense(busy_until)

    def on_sent(self, data: bytes) -> None:
        """A frame of ours has been on the shared line, whether it collided or not."""
        self._medium.confirm(data)

    # What the link asks of us.

    def answer(self, now: float, poll: Poll) -> Standing:
        peer, check, sure = poll.sender, poll.check, self._detector.sure
        self._detector.prompt(now)
        if poll.claim is not None and sure:
            self._ring.turn.hear_of(peer, poll.demand_va)
            return self._admission.answer_beacon(now, peer, poll.claim)
        if check is None or not self._membership.together(peer, check.ring):
            return self._not_with()
        if check.urgent and sure:
            proposal = self._membership.proposal
            if proposal is not None and check.ring == proposal.ring:
                self._formation.knock(now, peer)
            else:
                self._formation.hurry(now)
        return Standing.WITH

    def judge(self, now: float, peer: Node, message: Message) -> Standing:
        if not self._detector.sure:
            return Standing.LATER
        if isinstance(message, Invite):
            self._detector.prompt(now)
            return self._admission.judge(now, peer, message)
        if isinstance(message, Report):
            return Standing.WITH if self._formation.expects(peer, message) else Standing.APART
        if not self._membership.admits(peer, message):
            return self._not_with()
        stray = isinstance(message, Answer) and not self._ring.exchange.expects(message)
        return Standing.APART if stray else Standing.WITH

    def accept(self, now: float, peer: Node, message: Message) -> None:
        if isinstance(message, Invite):
            self._formation.join(now, peer, message)
        elif isinstance(message, Report):
            self._leaves.hear(peer, message.demand_va)
            self._formation.add(now, peer, message)
        else:
            self._formation.courier.take()
            if message.view is not None and message.ring != self._membership.ring:
                self._formation.adopt(message.ring, message.view)
            self._membership.told[peer] = message.ring
            self._ring.receive(now, peer, message)

    def _not_with(self) -> Standing:
        """While we are joining a ring, its walk may yet reach our old neighbours."""
        return Standing.LATER if self._formation.state is State.JOINING else Standing.APART

    def _wake(self, now: float) -> None:
        """After a long sleep our ring may have gone on without us, so act on nothing yet."""
        late_s = now - self.deadline
        if late_s > self._retry_s and self._link.oversleep(now, late_s) > self._stall_s:
            self._effects.append(Stalled(late_s))
            self._detector.reconfirm(now)

    def _settle(self, now: float) -> list[Effect]:
        """Do whatever has come due, set the deadline, and hand the effects over."""
        if self._replies or now >= self._due_at or now >= (due_at := self._next_due(now)):
            self._advance(now)
            due_at = max(now, self._next_due(now))
        pulse_at = now + self._pulse_s
        self._due_at, self.deadline = due_at, due_at if due_at < pulse_at else pulse_at
        effects = self._effects.copy()
        self._effects.clear()
        return effects

    def _advance(self, now: float) -> None:
        ring, inverter = self._ring, self._inverter
        self._link.flush(now)
        if not self._detector.sure:
            return
        while self._replies:
            inverter.receive(now, self._replies.popleft())
        if now >= inverter.deadline:
            inverter.expire(now)
        self._admission.advance(now)
        self._formation.advance(now)
        if now >= ring.release_at:
            ring.release(now)
        self._detector.advance(now)
        self._beacons.advance(now)

    def _next_due(self, now: float) -> float:
        if not self._detector.sure:
            return self._link.deadline
        return min(
            self._link.deadline,
            self._inverter.deadline,
            self._admission.deadline,
            self._formation.deadline,
            self._ring.release_at,
            self._detector.deadline(now),
            self._beacons.deadline,
        )
