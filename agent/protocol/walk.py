"""One node's part in a formation: whom it has still to invite, and who has joined through it."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from agent.model.nodes import Node, NodeSet, has
from agent.protocol.messages import Invite, Report


class Reason(NamedTuple):
    cause: str
    subject: Node | None = None


class Candidate(Enum):
    """Why a node is to be invited."""

    HEARD = auto()  # it has just spoken, so it gets every try
    NEAR = auto()  # it may be there; if it is silent, we try those behind it
    BEYOND = auto()  # it lies behind a silent node, and we look no farther


@dataclass
class Walk:
    invite: Invite  # as we pass it on
    report: Report  # as we will give it
    inviter: Node | None  # None at the coordinator
    began_at: float
    candidates: dict[Node, Candidate] = field(default_factory=dict)
    invitee: Node | None = None  # whose report we are waiting for
    invitee_was: Candidate = Candidate.NEAR
    outranked_by: Node | None = None
    insists: bool = False  # we have waited for the stronger ring in vain
    behind: dict[Node, Node] = field(default_factory=dict)  # the silent node before a candidate
    grew_at: float = -math.inf  # when a latecomer last joined

    def next_candidate(self) -> Node | None:
        """In ascending order, so that the walk follows the tree that its members will have."""
        while self.candidates:
            node = min(self.candidates)
            why = self.candidates.pop(node)
            if why is Candidate.HEARD or not has(self.invite.tried, node):
                self.invitee, self.invitee_was = node, why
                self.exclude(1 << node)
                return node
        return None

    def invitation(self, node: Node) -> Invite:
        """If we pass over a silent node, it says so, and spares the invited a long check."""
        return self.invite._replace(silent=self.behind.get(node, self.invite.silent))

    def exclude(self, nodes: NodeSet) -> None:
        self.invite = self.invite._replace(tried=self.invite.tried | nodes)

    def add(self, theirs: Report) -> None:
        ours = self.report
        # Whoever has seen the later lap has the fresher word on the PCC's voltage.
        older, newer = (ours, theirs) if theirs.lap > ours.lap else (theirs, ours)
        self.invitee = None
        self.exclude(theirs.tried)
        self.report = ours._replace(
            members=ours.members | theirs.members,
            generators=ours.generators | theirs.generators,
            generation=max(ours.generation, theirs.generation),
            lap=newer.lap,
            pcc_v=older.pcc_v if newer.pcc_v is None else newer.pcc_v,
        )
