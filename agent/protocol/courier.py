"""Hands the baton from member to member, and keeps each one's pointer to it true."""

from agent.model.nodes import Node, RingId, has
from agent.protocol.detector import FailureDetector, Repairs
from agent.protocol.link import Link
from agent.protocol.membership import Membership
from agent.protocol.messages import Message, RingMessage, Standing


class Courier:
    def __init__(
        self, link: Link, membership: Membership, detector: FailureDetector, repairs: Repairs
    ) -> None:
        self._link, self._membership = link, membership
        self._detector, self._repairs = detector, repairs

    def send(
        self, now: float, peer: Node, message: RingMessage, stays: bool = False, grace_s: float = 0
    ) -> None:
        """`stays` if the neighbour will keep the baton for a while, as with its turn."""
        membership = self._membership
        if membership.told.get(peer) != membership.ring:
            message = message._replace(view=membership.view)
        tries = None
        if has(membership.suspects, peer):
            tries = self._link.medium.timing.brief(self._link.quality.tries(now))
        self.hand_over(
            now, peer, membership.ring, message, tries=tries, stays=stays, grace_s=grace_s
        )

    def hand_over(
        self,
        now: float,
        peer: Node,
        ring: RingId,
        message: Message,
        *,
        tries: int | None = None,
        stays: bool = False,
        grace_s: float = 0.0,
    ) -> None:
        def sent(now: float, standing: Standing | None) -> None:
            if standing is Standing.WITH:
                self._membership.told[peer] = ring
                if has(self._membership.suspects, peer):
                    self._membership.suspects = 0
                self._detector.handed_over(now, stays)
            else:
                self._repairs.lose(now, peer, standing)

        self._membership.toward = peer
        self._link.send(now, peer, message, sent, tries, grace_s)

    def take(self) -> None:
        """The baton is here, or we are about to make a new one."""
        if self._membership.toward is not None:
            self._link.forget(self._membership.toward)
        self._membership.toward = None
        self._detector.stand_down()
