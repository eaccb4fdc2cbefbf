"""What this node knows of its ring: who is in it, where it came from, and where the baton is.

Every change of members makes a new generation, which descends from the one before. The news
travels with the baton, so a member may be some generations behind. It takes up a view only if its
own ring is among that view's ancestors. It therefore follows one line of descent, and when a ring
splits, no member serves both parts.
"""

from agent.model.events import Left, LinkDown, LinkUp
from agent.model.line_map import LineMap
from agent.model.nodes import Node, NodeSet, RingId, each, first, has, node_set
from agent.protocol.effects import Effect
from agent.protocol.messages import Ancestor, Claim, RingMessage, View
from agent.protocol.tree import Tree

MOST_ANCESTORS = 32  # a member that is farther behind is refused, and then invited anew


class Membership:
    def __init__(
        self, feeder: LineMap, modems: NodeSet, node: Node, boot: int, effects: list[Effect]
    ) -> None:
        self.node, self.feeder, self.modems = node, feeder, modems
        self.generation = 0  # the highest that we have been in
        self.expected = modems  # the members of our last view
        self.ring = RingId(0, node, boot)
        self.view: View | None = None  # while we have none, we are starting or joining
        self.first_turn = 0  # that began after we had joined
        self.members: NodeSet = 1 << node  # the view's, less those that we have given up
        self.tree = Tree(feeder, self.members, node)
        self.proposal: Claim | None = None  # the ring that is being formed through us
        self.guests: NodeSet = 0  # our neighbours in that formation
        self.toward: Node | None = None  # the neighbour that we gave the baton; None if we have it
        self.told: dict[Node, RingId] = {}  # in which ring the baton last went to or from each
        self.suspects: NodeSet = 0  # they share a wire with a neighbour that has fallen silent
        self._effects = effects
        self._lineage: set[RingId] = set()
        self._given_up: NodeSet = 0
        self._linked: NodeSet = 0

    @property
    def claim(self) -> Claim:
        return self.proposal or self._claim_of(self.members)

    def claim_without(self, neighbour: Node) -> Claim:
        """What would be left, if that neighbour and all behind it were gone."""
        return self.proposal or self._claim_of(self.members & ~self.tree.sides.get(neighbour, 0))

    def together(self, peer: Node, ring: RingId) -> bool:
        if self.proposal is not None and ring == self.proposal.ring:
            return has(self.guests, peer)
        return ring in self._lineage and has(self.members, peer)

    def admits(self, peer: Node, message: RingMessage) -> bool:
        """Is this our ring's baton?"""
        view = message.view
        if self.toward is None or has(self._given_up, peer):
            return False
        if self.view is not None:
            if self.proposal is not None:
                return False  # our baton is out inviting
            if message.ring == self.ring:
                return has(self.members, peer)
            if message.ring.rank < self.ring.rank:
                return False
        return (
            view is not None
            and has(view.members, self.node)
            and has(view.members, peer)
            and not view.members & ~self.modems
            and any(ancestor.ring == self.ring for ancestor in view.ancestors)
        )

    def between(self, peer: Node) -> Node | None:
        """The first node of our ring that lies on the wire from us to `peer`."""
        known = self.members | self.guests & node_set(self.told)
        return next((n for n in self.feeder.path(self.node, peer)[1:-1] if has(known, n)), None)

    def ancestors(self, lap: int, turn: int) -> tuple[Ancestor, ...]:
        """For the next view. Within a lap, every member has heard of each generation."""
        rings = [] if self.view is None else [self.ring]
        rings += [self.proposal.ring] if self.proposal else []
        recent = [a for a in self.view.ancestors if a.lap >= lap - 1] if self.view else []
        return (*recent, *(Ancestor(ring, lap, turn) for ring in rings))[-MOST_ANCESTORS:]

    def propose(self, claim: Claim | None) -> None:
        self.proposal, self.guests = claim, 0
        if self.view is None and claim is not None:
            self.ring = claim.ring

    def give_up(self, neighbour: Node, silent: bool) -> NodeSet:
        """Drop a neighbour and everyone behind it. Returns the members that were dropped."""
        dropped = self.members & self.tree.sides[neighbour]
        self._given_up |= dropped
        self._set_members(self.members & ~dropped)
        self._linked &= ~(1 << neighbour)
        self._effects.append(LinkDown(neighbour, "silent" if silent else "reset"))
        return dropped

    def suspect_wire(self, neighbour: Node) -> None:
        """Past a junction with no member, one cut takes several neighbours away."""
        junction = self.feeder.path(self.node, neighbour)[1]
        self.suspects = self.members & self.feeder.behind(self.node, junction)

    def readmit(self) -> None:
        """The next view will have taken account of everyone whom we gave up."""
        self._given_up = 0

    def install(self, ring: RingId, view: View, cause: str) -> None:
        if self.view is not None:
            self._effects.append(Left(self.ring, cause))
        else:
            turns = (ancestor.turn + 1 for ancestor in view.ancestors if ancestor.ring == self.ring)
            self.first_turn = next(turns, view.first_turn)
        self.ring, self.view, self.proposal, self.guests = ring, view, None, 0
        self._lineage = {ring, *(ancestor.ring for ancestor in view.ancestors)}
        self.generation = max(self.generation, ring.generation)
        self.expected = view.members
        self._set_members(view.members & ~self._given_up)
        linked = node_set(self.tree.sides)
        for peer in each(self._linked & ~linked):
            self._effects.append(
                LinkDown(peer, "superseded" if has(self.members, peer) else "left")
            )
        self._effects += map(LinkUp, each(linked & ~self._linked))
        self._linked = linked

    def leave(self, cause: str) -> None:
        if self.view is not None:
            self._effects.append(Left(self.ring, cause))
        self.view = self.proposal = self.toward = None
        self.guests = self._given_up = self.suspects = 0
        self._lineage = set()
        self._set_members(1 << self.node)

    def _set_members(self, members: NodeSet) -> None:
        self.members, self.tree = members, Tree(self.feeder, members, self.node)
        self.told = {
            peer: ring for peer, ring in self.told.items() if has(members | self.guests, peer)
        }

    def _claim_of(self, members: NodeSet) -> Claim:
        return Claim(members.bit_count(), first(members), self.ring)
