"""Formation: members are spliced out and in, and the rest of the ring keeps its work.

Only the node with the baton changes the ring; it is that generation's coordinator. A node that
loses a neighbour drops everyone behind it. If the baton was on that side, it makes a new one. It
then invites those who lay beyond the neighbour. An invitation is a depth-first walk: each node
that accepts leaves its old ring, invites its own neighbours, and reports who has joined. Power-on
is the same walk, begun by a node that is alone.

Both sides of a failure may invite each other. The higher `Claim` wins, so the walk covers the
smaller side. The side that is outranked waits to be invited, and forms its own ring if it is not.

A node is always in one `State`, which changes only as `TRANSITIONS` says. On its usual way, a
coordinator goes MEMBER, INVITING, MEMBER, and whoever it invites goes JOINING, REPORTED, MEMBER.
The state decides which timer runs and what a knock does. The `Walk` holds the rest: whom this
node has still to invite, and who has joined through it.
"""

import math
from enum import Enum, auto
from typing import Literal, Protocol

from agent.model.events import Formed
from agent.model.nodes import Node, NodeSet, RingId, has, node_set
from agent.model.settings import Settings
from agent.protocol.courier import Courier
from agent.protocol.damping import FlapDamping
from agent.protocol.detector import FailureDetector
from agent.protocol.effects import Effect
from agent.protocol.inbox import SEQS
from agent.protocol.link import Link
from agent.protocol.membership import Membership
from agent.protocol.messages import Invite, Report, Standing, Token, View
from agent.protocol.pace import Pace
from agent.protocol.walk import Candidate, Reason, Walk

START, TOKEN_TIMEOUT, FOUND = "start", "token-timeout", "neighbour-found"
LOST, RESET = "neighbour-lost", "neighbour-reset"


class State(Enum):
    LISTENING = auto()  # we have just started, and may be invited
    MEMBER = auto()  # of a ring, and in no walk
    INVITING = auto()  # we coordinate a walk, and await a report
    YIELDING = auto()  # we coordinate one, and wait for a stronger ring to invite us
    GATHERING = auto()  # we coordinate the very first, and wait for nodes that are still starting
    JOINING = auto()  # we have been invited, and await the report of someone whom we invited
    REPORTED = auto()  # we have given ours, and await the new ring


Input = Literal["begin", "invited", "finish", "outranked", "incomplete", "knock", "timer", "view"]

TRANSITIONS: dict[tuple[State, Input], State] = {
    (State.MEMBER, "view"): State.MEMBER,  # the baton brings a later generation
    (State.INVITING, "finish"): State.MEMBER,  # nobody is left to invite
    (State.INVITING, "outranked"): State.YIELDING,
    (State.INVITING, "incomplete"): State.GATHERING,
    (State.INVITING, "view"): State.MEMBER,
    (State.YIELDING, "knock"): State.INVITING,  # there is someone more to invite
    (State.YIELDING, "timer"): State.INVITING,  # and this time we insist
    (State.GATHERING, "knock"): State.INVITING,
    (State.GATHERING, "timer"): State.MEMBER,
    (State.JOINING, "finish"): State.REPORTED,
    (State.JOINING, "view"): State.MEMBER,
    (State.REPORTED, "view"): State.MEMBER,
    # At any time, a node may begin a walk of its own, or accept an invitation to another's.
    **{(state, "begin"): State.INVITING for state in State},
    **{(state, "invited"): State.JOINING for state in State},
}
_WAITING = (State.YIELDING, State.GATHERING)
_UNTIMED = (State.MEMBER, State.INVITING, State.JOINING, State.REPORTED)


class Member(Protocol):
    """The layer above: what formation asks of it and tells it."""

    def report(self, ring: RingId) -> Report: ...
    def timeout_s(self, members: NodeSet, generators: NodeSet, cause: str) -> float: ...
    def splice(self, dropped: NodeSet, report: Report) -> tuple[Token, bool]: ...
    def resume(self, now: float) -> None: ...
    def hurry(self, now: float) -> None: ...
    def leave(self) -> None: ...


class Formation:
    member: Member

    def __init__(
        self,
        now: float,
        settings: Settings,
        boot: int,
        link: Link,
        membership: Membership,
        effects: list[Effect],
    ) -> None:
        rules = settings.rules
        self.state = State.LISTENING
        self.walk: Walk | None = None
        self.damping = FlapDamping(rules.timing)
        self.detector = FailureDetector(link, membership, Pace(rules), self)
        self.courier = Courier(link, membership, self.detector, self)
        self._node, self._feeder, self._timing = settings.node, rules.feeder, rules.timing
        self._boot, self._link, self._membership, self._effects = boot, link, membership, effects
        self._start_s = rules.timing.start_s if rules.start_s is None else rules.start_s
        self._walks = 0
        self._reason: Reason | None = None  # why the next generation is needed
        self._wanted: dict[Node, Candidate] = {}  # to be invited when the baton is next here
        self._dropped: NodeSet = 0
        self._wait_until = math.inf
        earlier = (membership.modems & (1 << self._node) - 1).bit_count()
        self._stagger_s, self._booted_at = earlier * rules.timing.stagger_s, now

    @property
    def deadline(self) -> float:
        if self.state in _UNTIMED:  # so a wait does not end while a guest has the baton
            return math.inf
        if self.state in _WAITING:
            return self._wait_until
        # On a shared line, whoever is speaking will get round to us.
        silent_since = max(self._booted_at, self._link.medium.busy_until)
        listen_s = self._stagger_s and self._stagger_s + self._timing.rest_s
        return min(silent_since, self._booted_at + self._timing.yield_s) + listen_s

    def advance(self, now: float) -> None:
        if now < self.deadline:
            return
        if (walk := self.walk) is None:
            self._begin_alone(now, Reason(START))
        elif self._on("timer") is State.INVITING:
            assert walk.outranked_by is not None
            walk.candidates = self._wanted | {walk.outranked_by: Candidate.NEAR}
            walk.invite = walk.invite._replace(tried=walk.invite.tried & ~(1 << walk.outranked_by))
            walk.outranked_by, walk.insists, self._wait_until = None, True, math.inf
            self._go_on(now, walk)
        else:
            self._install(now, walk)

    def interrupts(self, now: float, between_turns: bool) -> bool:
        """The baton is about to leave. If the ring must change first, `resume` will follow."""
        if self._reason is None and not (between_turns and self._wanted):
            return False
        self._begin(now)
        return True

    def knock(self, now: float, peer: Node) -> None:
        """A node that our ring outranks is there, and should be invited."""
        if self.state is State.LISTENING:
            self._begin_alone(now, Reason(START), heard=peer)
        elif self.walk is None or self.walk.invitee != peer:
            self._want(now, {peer: Candidate.HEARD})

    def hurry(self, now: float) -> None:
        """Bring the baton here, or to whoever has asked us for it."""
        self.member.hurry(now)
        if self._membership.toward is not None:
            self.detector.urge()

    def lose(self, now: float, peer: Node, standing: Standing | None) -> None:
        """This neighbour has not answered, or has said that it is not with us."""
        membership, walk = self._membership, self.walk
        self._link.forget(peer)
        if walk is not None and peer == walk.invitee:
            self._pass_over(now, walk, peer, standing)
        elif peer in membership.tree.sides:
            self._drop(now, peer, standing)
        elif peer == membership.toward or (walk is not None and peer == walk.inviter):
            self.start_over(now, peer, standing)
        else:
            membership.guests &= ~(1 << peer)

    def start_over(self, now: float, peer: Node, standing: Standing | None) -> None:
        """Leave the ring altogether, since we no longer know our place in it."""
        if peer in self._membership.tree.sides:
            self._membership.give_up(peer, silent=standing is None)
        self._begin_alone(now, _reason(peer, standing))

    def time_out(self, now: float) -> None:
        """The paper's last resort. Our claim outranks the old ring's, so that all of it joins."""
        self._begin_alone(now, Reason(TOKEN_TIMEOUT), self._membership.claim.size + 1)

    def join(self, now: float, peer: Node, invite: Invite) -> None:
        walk, membership = self.walk, self._membership
        ring = invite.claim.ring
        if walk is not None and self.state is State.REPORTED and walk.invite.claim.ring == ring:
            walk.exclude(invite.tried)  # we asked for the baton, for someone who came late
            self.courier.take()
        else:
            candidates = self._neighbours()
            self._leave(invite.cause)
            membership.propose(invite.claim)
            membership.guests = 1 << peer
            self.walk = walk = Walk(invite, self.member.report(ring), peer, now, candidates)
            walk.exclude(node_set(self._feeder.path(peer, self._node)))  # passed over already
        membership.told[peer] = ring
        self._on("invited")
        self._go_on(now, walk)

    def expects(self, peer: Node, report: Report) -> bool:
        walk, ring = self.walk, report.ring
        sound = not report.members & ~self._membership.modems and has(report.members, peer)
        return sound and walk is not None and (peer, ring) == (walk.invitee, walk.report.ring)

    def add(self, now: float, peer: Node, report: Report) -> None:
        if (walk := self.walk) is not None:
            self.courier.take()
            self._membership.told[peer] = report.ring
            late = self._wait_until < math.inf and walk.outranked_by is None
            if late and report.members & ~walk.report.members:
                walk.grew_at = now  # others may be about to start too
            walk.add(report)
            self._go_on(now, walk)

    def adopt(self, ring: RingId, view: View) -> None:
        """The baton has brought news of a later generation."""
        self._on("view")
        if self.walk is not None:
            heard = self.walk.candidates.items()
            self._wanted = {node: why for node, why in heard if why is Candidate.HEARD}
            self.walk = None
        self._membership.install(ring, view, "superseded")
        members = self._membership.members
        self._wanted = {node: why for node, why in self._wanted.items() if not has(members, node)}

    def _on(self, what: Input) -> State:
        self.state = TRANSITIONS[self.state, what]
        return self.state

    def _neighbours(self) -> dict[Node, Candidate]:
        """Those that were next to us in our last ring, or in the formation that has failed."""
        among = self._membership.expected | self._membership.guests
        return dict.fromkeys(self._feeder.nearest(self._node, among), Candidate.NEAR)

    def _beyond(self, silent: Node, among: NodeSet) -> dict[Node, Candidate]:
        nearest = self._feeder.nearest(silent, among | 1 << self._node)
        return dict.fromkeys((node for node in nearest if node != self._node), Candidate.BEYOND)

    def _leave(self, cause: str) -> None:
        self._link.forget()
        self.detector.reset()
        self.member.leave()
        self._membership.leave(cause)
        self.walk = self._reason = None
        self._wanted, self._dropped, self._wait_until = {}, 0, math.inf

    def _drop(self, now: float, peer: Node, standing: Standing | None) -> None:
        membership, walk = self._membership, self.walk
        dropped = membership.give_up(peer, silent=standing is None)
        self._dropped |= dropped
        if self._reason is None or self._reason.cause == FOUND:
            self._reason = _reason(peer, standing)
        if standing is None:
            self.damping.failed(now, peer)
            membership.suspect_wire(peer)
            beyond = self._beyond(peer, dropped).items()
            wanted = {node: why for node, why in beyond if has(dropped, node)}
        else:
            wanted = {peer: Candidate.HEARD}
        if walk is not None:
            walk.invite = walk.invite._replace(tried=walk.invite.tried & ~dropped | 1 << peer)
            walk.behind |= dict.fromkeys(wanted.keys() - {peer}, peer)
        elif membership.toward is not None and has(dropped, membership.toward):
            self.courier.take()
            self._wanted |= wanted
            self._begin(now)
            return
        self._want(now, wanted)

    def _want(self, now: float, wanted: dict[Node, Candidate]) -> None:
        if (walk := self.walk) is None:
            self._wanted |= wanted
            self.hurry(now)
            return
        walk.candidates |= wanted
        if self.state is State.REPORTED:
            self.detector.urge()
        elif self.state in _WAITING:
            self._on("knock")
            self._go_on(now, walk)

    def _begin_alone(
        self, now: float, reason: Reason, size: int = 1, heard: Node | None = None
    ) -> None:
        wanted = self._neighbours() | ({} if heard is None else {heard: Candidate.HEARD})
        self._leave(reason.cause)
        self._reason, self._wanted = reason, wanted
        self._begin(now, size)

    def _begin(self, now: float, size: int = 0) -> None:
        membership = self._membership
        reason = self._reason = self._reason or Reason(FOUND, min(self._wanted))
        self._walks += 1
        ring = RingId(membership.generation + 1, self._node, (self._boot + self._walks) % SEQS)
        claim = membership.claim._replace(size=size or membership.claim.size, ring=ring)
        membership.propose(claim)
        silent = reason.subject if reason.cause == LOST else None
        tried = membership.members | (0 if silent is None else 1 << silent)
        invite, wanted, self._wanted = Invite(claim, reason.cause, silent, tried), self._wanted, {}
        self.walk = Walk(invite, self.member.report(ring), None, now, wanted)
        self._on("begin")
        self._go_on(now, self.walk)

    def _go_on(self, now: float, walk: Walk) -> None:
        """We have the walk's baton: invite the next node, or else report, wait or finish."""
        ring, outranked = walk.invite.claim.ring, walk.outranked_by is not None
        if outranked:  # only those who ask are still worth inviting
            self._wanted |= {n: w for n, w in walk.candidates.items() if w is not Candidate.HEARD}
            walk.candidates = {n: w for n, w in walk.candidates.items() if w is Candidate.HEARD}
        if (invitee := walk.next_candidate()) is not None:
            tries = self._link.quality.tries(now)
            tries = tries if walk.invitee_was is Candidate.HEARD else self._timing.brief(tries)
            self._membership.guests |= 1 << invitee
            self.courier.hand_over(now, invitee, ring, walk.invitation(invitee), tries=tries)
        elif outranked:
            self._on("outranked")
            self._wait_until = min(self._wait_until, now + self._timing.yield_s)
        elif walk.inviter is None and self._is_first(walk):
            self._on("incomplete")
            self._wait_until = max(now, self._start_s + max(walk.began_at, walk.grew_at))
        elif self._on("finish") is State.REPORTED:
            assert walk.inviter is not None
            report = walk.report._replace(tried=walk.invite.tried)
            self.courier.hand_over(now, walk.inviter, ring, report)
        else:
            self._install(now, walk)

    def _is_first(self, walk: Walk) -> bool:
        """A ring that has never run waits for the nodes that may still be starting."""
        report, membership = walk.report, self._membership
        return membership.view is None and not report.lap and report.members != membership.modems

    def _pass_over(self, now: float, walk: Walk, peer: Node, standing: Standing | None) -> None:
        self.courier.take()
        self._membership.guests &= ~(1 << peer)
        walk.invitee = None
        if standing is None:
            if walk.invitee_was is Candidate.HEARD:
                self.damping.failed(now, peer)
            if walk.invitee_was is not Candidate.BEYOND:
                beyond = self._beyond(peer, self._membership.expected)
                walk.candidates = beyond | walk.candidates
                walk.behind |= dict.fromkeys(beyond, peer)
        # A ring that has lost nobody does not stop to wait.
        yields = walk.inviter is None and not walk.insists and walk.invite.cause != FOUND
        if standing is Standing.STRONGER and yields:
            walk.outranked_by, self._wait_until = peer, math.inf
        self._go_on(now, walk)

    def _install(self, now: float, walk: Walk) -> None:
        membership, report = self._membership, walk.report
        old, reason = membership.view, self._reason or Reason(FOUND)
        joined = report.members & ~(1 << self._node)
        dropped, self._dropped = self._dropped, 0
        self.walk, self._reason, self._wanted, self._wait_until = None, None, {}, math.inf
        if old is not None and not joined and not dropped:
            membership.propose(None)
            self.member.resume(now)
            return
        members = membership.members | joined
        stayed = old.generators & membership.members & ~joined if old else 0
        generators = report.generators | stayed
        token, held = self.member.splice(dropped, report)
        timeout_s = self.member.timeout_s(members, generators, reason.cause)
        ancestors = membership.ancestors(token.lap, token.turn)
        view = View(ancestors, members, generators, token.turn + 1, report.pcc_v, timeout_s)
        ring, follows = RingId(report.generation + 1, self._node, self._boot), membership.ring
        membership.readmit()
        membership.install(ring, view, reason.cause)
        self._effects.append(
            Formed(
                ring,
                members,
                generators,
                *reason,
                timeout_s,
                follows=follows if old else None,
                joined=joined if old else members,
                holder=token.holder,
                turn=token.turn,
                held=held,
                walk_s=now - walk.began_at,
            )
        )
        self.member.resume(now)


def _reason(peer: Node, standing: Standing | None) -> Reason:
    return Reason(LOST if standing is None else RESET, peer)
