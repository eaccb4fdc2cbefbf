"""The failure detector: is the baton still somewhere behind the neighbour that we gave it to?

Every member points towards the baton, so whatever cuts a member off from it lies between some
member and the neighbour that this one points to. That is the only neighbour that it polls. A
failure anywhere else is found when the baton gets there.

On links of their own, members poll at every heartbeat. On a shared line the baton is the
heartbeat, and they poll only once the line has been silent. The member that had the baton last
goes first, and its polls keep the others waiting. But another ring's frames sound just like ours.
So a member that hears from a stranger polls without waiting for silence, and so does each member
that it polls.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Protocol

from agent.model.nodes import Node, has
from agent.model.timing import HANGUP_TRIES, WATCH_RETRIES
from agent.protocol.link import Link
from agent.protocol.membership import Membership
from agent.protocol.messages import Check, Standing
from agent.protocol.pace import Pace

LONGEST_BACK_OFF = 8  # in watches, after polls that found nothing wrong
LONGEST_STRETCH = 64  # of a timer that has proved too short


class Repairs(Protocol):
    """Whom the detector tells."""

    def lose(self, now: float, peer: Node, standing: Standing | None) -> None: ...
    def start_over(self, now: float, peer: Node, standing: Standing | None) -> None: ...
    def time_out(self, now: float) -> None: ...


class FailureDetector:
    def __init__(self, link: Link, membership: Membership, pace: Pace, repairs: Repairs) -> None:
        self._link, self._membership, self._pace, self._repairs = link, membership, pace, repairs
        self.sure = True  # every neighbour has answered since we last overslept
        self._timing = link.medium.timing
        self._handed_at = self._lost_at = math.inf
        self._polls = 0  # since the baton left
        self._polled_at = math.inf
        self._soon = self._polling = self._urgent = self._urged = self._prompted = False
        self._unconfirmed: set[Node] = set()
        self._walk_stretch = 1

    def handed_over(self, now: float, soon: bool) -> None:
        """Our neighbour has the baton. `soon` if it will keep it for a while itself."""
        view, quality = self._membership.view, self._link.quality
        inviting = view is None or self._membership.proposal is not None
        if view is None or inviting:
            learnt = quality.tries(now) / self._timing.tries
            timeout_s = self._walk_stretch * learnt * self._timing.walk_s(quality.retry_s)
        else:
            timeout_s = view.timeout_s
        self._handed_at = self._polled_at = now
        self._lost_at, self._soon, self._polls = now + timeout_s, soon, 0

    def stand_down(self) -> None:
        """We have the baton."""
        self._handed_at = self._polled_at = self._lost_at = math.inf
        self._polling = self._urgent = self._urged = self._prompted = False

    def reset(self) -> None:
        """We have left our ring."""
        self.stand_down()
        self._unconfirmed, self.sure = set(), True

    def urge(self) -> None:
        """Ask for the baton to come soon."""
        self._urgent = not self._urged

    def prompt(self, now: float) -> None:
        """We have heard a frame that was not the baton's, so a busy line proves nothing."""
        if self._timing.shared and not self._polling:
            self._prompted |= now >= self._polled_at + self._silence_s(now)

    def hang_up(self, now: float, peer: Node) -> None:
        """The transport has lost its connection. That is a reason to poll, and no more."""
        if self.sure and peer in self._neighbours() and not self._link.polling(peer, HANGUP_TRIES):
            self.check(now, peer, HANGUP_TRIES)

    def check(
        self,
        now: float,
        peer: Node,
        tries: int,
        then: Callable[[float, bool], None] = lambda now, present: None,
        urgent: bool = False,
    ) -> None:
        """Poll a neighbour, and give it up unless it is still with us."""

        def done(now: float, standing: Standing | None) -> None:
            present = standing in (Standing.WITH, Standing.LATER)
            if not present:
                self._repairs.lose(now, peer, standing)
            then(now, present)

        ring = self._membership.told.get(peer, self._membership.ring)
        self._link.poll(now, peer, Check(ring, urgent), tries, done)

    def reconfirm(self, now: float) -> None:
        """We have overslept, and our ring may have gone on without us."""
        told = self._membership.told
        self._unconfirmed = {peer for peer in self._neighbours() if peer in told}
        self.sure = not self._unconfirmed
        self._link.freeze(now)
        for peer in sorted(self._unconfirmed):
            done = partial(self._reassured, peer)
            self._link.poll(
                now, peer, Check(told[peer], False), self._link.quality.tries(now), done
            )
        if self.sure:
            self._link.thaw()

    def advance(self, now: float) -> None:
        peer = self._membership.toward
        if now >= self._lost_at:
            if self._membership.proposal is not None:  # or the next walk would be cut short too
                self._walk_stretch = min(2 * self._walk_stretch, LONGEST_STRETCH)
            self._repairs.time_out(now)
        elif peer is not None and now >= self._poll_at(now):
            urgent, self._urgent, self._polling = self._urgent, False, True
            self._urged, self._prompted = self._urged or urgent, False
            self.check(now, peer, self._link.quality.tries(now), self._polled, urgent)

    def deadline(self, now: float) -> float:
        poll_at = self._poll_at(now)
        return poll_at if poll_at < self._lost_at else self._lost_at

    def _neighbours(self) -> list[Node]:
        membership = self._membership
        return [
            peer
            for peer in {*membership.told, *membership.tree.sides}
            if peer in membership.tree.sides
            or has(membership.guests, peer)
            or peer == membership.toward
        ]

    def _polled(self, now: float, present: bool) -> None:
        if present and self._polling:
            self._polling, self._polled_at, self._soon = False, now, False
            self._polls += 1

    def _reassured(self, peer: Node, now: float, standing: Standing | None) -> None:
        if peer not in self._unconfirmed:  # an earlier sleep's poll, frozen until we were sure
            return
        self._unconfirmed.remove(peer)
        self.sure = not self._unconfirmed
        if standing is not Standing.WITH:
            self._repairs.start_over(now, peer, standing)
        elif self.sure:
            self._link.thaw()

    def _poll_at(self, now: float) -> float:
        if self._polling or self._handed_at == math.inf:
            return math.inf
        if self._urgent or self._prompted:
            return now
        timing, retry_s = self._timing, self._link.quality.retry_s
        if not timing.shared:
            watch_s = WATCH_RETRIES * retry_s
            brief = self._soon or watch_s > timing.heartbeat_s
            return self._polled_at + (watch_s if brief else timing.heartbeat_s)
        silent_since = max(self._link.medium.busy_until, self._polled_at)
        stagger_s = retry_s * math.log2(1 + (silent_since - self._handed_at) / retry_s)
        return silent_since + self._silence_s(now) + stagger_s

    def _silence_s(self, now: float) -> float:
        """For which a shared line may rightly be silent."""
        timing, retry_s = self._timing, self._link.quality.retry_s
        members = self._membership.members.bit_count()
        rest_s = self._pace.longest_rest_s(members) if members > 1 else 0.0
        watches = 1 + min(self._polls, LONGEST_BACK_OFF)
        wait_s = max(rest_s, timing.device_s) + watches * WATCH_RETRIES * retry_s
        if self._link.medium.blind_s(now) and not self._soon:  # to us the line always seems silent
            wait_s += timing.nodes * (retry_s + rest_s)
        return wait_s
