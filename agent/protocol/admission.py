"""How a node answers another ring's invitations and beacons.

The higher claim wins. But a live node is never passed over: if a member of our own ring lies on
the wire between us and the inviter, we first see for ourselves whether it is gone.
"""

import math
from functools import partial

from agent.model.nodes import Node, RingId, has
from agent.protocol.formation import START, Formation
from agent.protocol.link import Link
from agent.protocol.membership import Membership
from agent.protocol.messages import Claim, Invite, Standing


class Admission:
    def __init__(self, link: Link, membership: Membership, formation: Formation) -> None:
        self._link, self._membership, self._formation = link, membership, formation
        self._refused: dict[Node, RingId] = {}  # each inviter's last try to pass over a live node
        self._verifying: dict[Node, Node] = {}

    def answer_beacon(self, now: float, peer: Node, claim: Claim) -> Standing:
        membership = self._membership
        if (
            has(membership.members | membership.guests, peer)
            or self._formation.damping.holds(now, peer)
            or membership.between(peer) is not None
        ):
            return Standing.APART
        return Standing.WEAKER if claim.rank > membership.claim.rank else Standing.STRONGER

    def judge(self, now: float, peer: Node, invite: Invite) -> Standing:
        membership, formation = self._membership, self._formation
        walk = formation.walk
        same_walk = walk is not None and walk.invite.claim.ring == invite.claim.ring
        if walk is not None and peer == walk.inviter:
            if same_walk:
                return Standing.WITH
            if invite.claim.rank < membership.claim.rank:
                formation.lose(now, peer, Standing.APART)
                return self.judge(now, peer, invite)
        if invite.cause == START:
            formation.damping.pardon(peer)  # a node that has restarted is not held to its past
        if formation.damping.holds(now, peer):
            return Standing.APART
        if (between := membership.between(peer)) is not None:
            return self._verify(now, peer, invite, between)
        if same_walk:
            return Standing.APART
        if invite.claim.rank > membership.claim_without(peer).rank:
            return Standing.WITH
        return self._outrank(now, peer, invite)

    @property
    def deadline(self) -> float:
        waits = self._verifying.values()
        return -math.inf if waits and not all(map(self._link.polling, waits)) else math.inf

    def advance(self, now: float) -> None:
        """Answer each inviter whose wait is over."""
        for peer, suspect in list(self._verifying.items()) if self._verifying else ():
            if not self._link.polling(suspect):
                del self._verifying[peer]
                self._link.reconsider(now, peer)

    def _outrank(self, now: float, peer: Node, invite: Invite) -> Standing:
        """See to it that the inviter is invited."""
        membership, formation = self._membership, self._formation
        if has(membership.members, peer):  # it has left us
            neighbour = membership.tree.next_hop(peer)
            if neighbour is not None and neighbour != peer:
                return self._verify(now, peer, invite, neighbour)
            formation.lose(now, peer, Standing.APART)
        elif formation.walk and formation.walk.invitee == peer and self._link.sending is None:
            return self._verify(now, peer, invite, peer)  # it has accepted, and may have left again
        elif membership.view is None or has(membership.tree.frontier, peer):
            formation.knock(now, peer)
        else:
            return Standing.APART
        return Standing.STRONGER

    def _verify(self, now: float, peer: Node, invite: Invite, suspect: Node) -> Standing:
        membership, link = self._membership, self._link
        neighbour = suspect in membership.tree.sides or has(membership.guests, suspect)
        if not neighbour or self._refused.get(peer) == invite.claim.ring:
            return Standing.APART
        if self._verifying.get(peer) != suspect or not link.polling(suspect):
            self._verifying[peer] = suspect
            tries = link.quality.tries(now)
            if suspect == invite.silent:  # the inviter has tried it already
                tries //= 4
            verified = partial(self._verified, peer, invite.claim.ring)
            self._formation.detector.check(now, suspect, tries, verified)
        return Standing.LATER

    def _verified(self, peer: Node, ring: RingId, now: float, present: bool) -> None:
        if present:
            self._refused[peer] = ring
