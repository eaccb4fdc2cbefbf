"""The token: one turn for every member in depth-first order.

The token names its last holder, and is on its way to the member after that one. So when members
come or go, it carries on from where it was. Every member keeps a copy of it as it last went by. If
the token is lost with a neighbour, that copy goes on in the next generation, and never in the same
one: the neighbour's acknowledgement may be all that was lost.
"""

import math

from agent.laws.site import Law
from agent.model.events import Lapped, Passed, Took
from agent.model.nodes import Node, NodeSet, RingId, first, successor
from agent.protocol.beacons import Beacons
from agent.protocol.detector import LONGEST_STRETCH
from agent.protocol.effects import Effect
from agent.protocol.exchange import Exchange
from agent.protocol.formation import TOKEN_TIMEOUT, Formation
from agent.protocol.inverter import Inverter
from agent.protocol.leaves import LeafDemands
from agent.protocol.link import Link
from agent.protocol.membership import Membership
from agent.protocol.messages import Ask, Report, RingMessage, Token
from agent.protocol.pace import Pace
from agent.protocol.turn import Turn


class TokenRing:
    def __init__(
        self,
        law: Law,
        link: Link,
        membership: Membership,
        formation: Formation,
        beacons: Beacons,
        inverter: Inverter,
        leaves: LeafDemands,
        effects: list[Effect],
    ) -> None:
        self.token = Token(membership.ring, None, 0, 0, None)  # as we last saw it
        self.release_at = math.inf  # when our rest is over
        self.turn = Turn(law, membership, leaves, effects)
        self.exchange = Exchange(
            law, self, membership, formation.courier, inverter, link.medium, effects
        )
        self._law, self._site, self._timing = law, law.site, law.site.rules.timing
        self._quality, self._membership = link.quality, membership
        self._formation, self._beacons, self._effects = formation, beacons, effects
        self._leaves, self._pace = leaves, Pace(law.site.rules)
        self._taken_at = 0.0
        self._lap = 0  # the last that counts: laps alone go by too fast
        self._hurried = False
        # Each doubles when its timer has proved too short, as on a link slower than its profile.
        self._hold_stretch = self._timeout_stretch = 1

    def receive(self, now: float, peer: Node, message: RingMessage) -> None:
        if isinstance(message, Token):
            self.exchange.abandon()
            self.token = message._replace(view=None) if message.view else message
            self._forward(now)
            return
        if isinstance(message, Ask) and (message.turn != self.token.turn or not self.exchange.open):
            self.exchange.abandon()
            self.token = Token(message.ring, None, message.lap, message.turn, message.holder)
        self.exchange.receive(now, peer, message)

    def release(self, now: float) -> None:
        self.release_at = math.inf
        self._beacons.in_turn(now, self._pass)

    # What formation asks of us.

    def report(self, ring: RingId) -> Report:
        me, site = 1 << self._site.node, self._site
        generators, pcc_v = me if site.generates else 0, site.memory.pcc_v
        generation = self._membership.generation
        return Report(ring, me, generators, 0, generation, self._lap, pcc_v, self._leaves.own_va)

    def timeout_s(self, members: NodeSet, generators: NodeSet, cause: str) -> float:
        if cause == TOKEN_TIMEOUT:
            self._timeout_stretch = min(2 * self._timeout_stretch, LONGEST_STRETCH)
        exchanges = 1 + self._law.exchanges_per_lap(generators.bit_count())
        size, height = members.bit_count(), self._site.feeder.height
        lap_s = self._timing.lap_s(self._quality.retry_s, size, height, exchanges)
        return size * self._pace.longest_rest_s(size) + self._timeout_stretch * lap_s

    def splice(self, dropped: NodeSet, report: Report) -> tuple[Token, bool]:
        """The token for the next generation, and whether its last holder's turn goes on."""
        view, token = self._membership.view, self.token
        self.exchange.unwind(dropped)
        if view is not None and view.members.bit_count() > 1:
            self.token = token._replace(moved=True, watching=False)
        else:
            self.exchange.abandon()
            self.token = Token(token.ring, None, max(report.lap, 1), 0, None)
        return self.token, self.exchange.open

    def resume(self, now: float) -> None:
        if self.exchange.open:
            self.exchange.proceed(now)
        else:
            self._forward(now)

    def hurry(self, now: float) -> None:
        self._hurried = True
        if self.release_at < math.inf:
            self.release_at = min(self.release_at, now)

    def leave(self) -> None:
        self.exchange.abandon()
        self.turn.leave()
        self.release_at, self._hurried = math.inf, False

    # What an exchange asks of us.

    def interrupted(self, now: float) -> bool:
        return self._formation.interrupts(now, between_turns=False)

    def takes_part(self) -> bool:
        return self.turn.takes_part(self.token.turn)

    def overdue(self, held_s: float) -> bool:
        if held_s < self._timing.failure_timeout_s:
            return False
        site = self._site
        exchanges = self._law.exchanges(site.generators.bit_count())
        members, height = site.members.bit_count(), site.feeder.height
        hold_s = self._timing.hold_s(self._quality.retry_s, members, height, exchanges)
        if held_s <= self._hold_stretch * hold_s:
            return False
        self._hold_stretch = min(2 * self._hold_stretch, LONGEST_STRETCH)
        return True

    def _next_holder(self) -> Node:
        members, holder = self._membership.members, self.token.holder
        return first(members) if holder is None else successor(members, holder)

    def _pass(self, now: float) -> None:
        self._effects.append(Passed(self._membership.ring, self.token.turn, self._next_holder()))
        self._forward(now)

    def _forward(self, now: float) -> None:
        if self._formation.interrupts(now, between_turns=True):
            return
        membership, holder = self._membership, self._next_holder()
        size = membership.members.bit_count()
        if self._hurried or self.token.ring != membership.ring:
            hurry = size if self._hurried else self.token.hurry
            self.token = self.token._replace(ring=membership.ring, hurry=hurry)
            self._hurried = False
        if (peer := membership.tree.next_hop(holder)) is None:
            self._take(now)
        else:
            grace_s = self._pace.grace_s(size) if peer == holder else 0.0
            self._formation.courier.send(now, peer, self.token, peer == holder, grace_s)

    def _take(self, now: float) -> None:
        token, node = self.token, self._site.node
        alone = self._membership.members == 1 << node
        if token.holder is not None and node <= token.holder:
            quiet = 0 if token.moved else token.quiet + 1
            self._effects.append(Lapped(token.ring, token.lap, quiet))
            watching = self._law.steady and quiet > 0 and not token.stirred and not alone
            token = token._replace(
                lap=token.lap + 1, quiet=quiet, moved=False, stirred=False, watching=watching
            )
        self.token = token = token._replace(
            turn=token.turn + 1, holder=node, hurry=max(token.hurry - 1, 0)
        )
        self._taken_at, self._lap = now, max(self._lap, 1) if alone else token.lap
        self._effects.append(Took(token.ring, token.lap, token.turn))
        self.exchange.hold(now, self.turn.act(token), self._finish)

    def _finish(self, now: float, result: object) -> None:
        token = self.turn.conclude(self.token, result)
        if token.ring != self._membership.ring:  # the ring has changed since the turn began
            token = token._replace(moved=True, watching=False)
        self.token = token
        self.release_at = now
        if token.quiet and not (token.moved or token.hurry or self._hurried):
            rest_s = self._pace.rest_s(token.quiet, self._membership.members.bit_count())
            self.release_at = max(now, self._taken_at + rest_s)
