"""Everything that one agent sends another: three kinds of frame, and the messages in `Data`."""

from enum import IntEnum
from typing import NamedTuple

from agent.model.nodes import Node, NodeSet, RingId


class Standing(IntEnum):
    """What the receiver of a message or a poll makes of its sender."""

    WITH = 0  # we are in one ring, and the message is accepted
    LATER = 1  # I cannot tell yet
    STRONGER = 2  # my ring outranks yours, and will invite you
    WEAKER = 3  # your ring outranks mine, so invite me
    APART = 4  # we are not in one ring


class Claim(NamedTuple):
    """A ring's rank when two meet. The members of the lower one join the higher."""

    size: int
    first: Node
    ring: RingId

    @property
    def rank(self) -> tuple[int, int, tuple[int, int, int]]:
        return (self.size, -self.first, self.ring.rank)


class Ack(NamedTuple):
    """Names one try of a frame that `to` has sent."""

    to: Node
    seq: int  # its low 16 bits
    attempt: int


class Data(NamedTuple):
    """One piece of a message. It may also acknowledge the piece that brought us the baton."""

    sender: Node
    to: Node
    seq: int  # counts up from the sender's boot number
    attempt: int
    tries: int  # how many the sender has learnt to allow
    grace_ms: int  # the acknowledgement may be this much later than usual
    ack: Ack | None
    piece: int
    last: bool
    chunk: bytes


class Check(NamedTuple):
    """To a neighbour: are we still together, as we were in this ring?"""

    ring: RingId
    urgent: bool  # the baton is needed here, so pass that on towards it


class Poll(NamedTuple):
    """Asks for a `Status` at once. With a claim and no check, it is a beacon to an absent node."""

    sender: Node
    seq: int
    attempt: int
    check: Check | None
    claim: Claim | None
    demand_va: complex | None = None  # in a leaf's beacon: see `leaves.py`


class Status(NamedTuple):
    """Answers a poll, or a piece that no `Data` frame has come in time to acknowledge."""

    sender: Node
    ack: Ack
    standing: Standing
    prompt: bool  # it was not held back, so it shows the round trip


Frame = Data | Poll | Status


class Ancestor(NamedTuple):
    ring: RingId
    lap: int  # in which it was replaced
    turn: int  # the last that began in it


class View(NamedTuple):
    """One generation's membership. It rides on the baton to each neighbour that lacks it."""

    ancestors: tuple[Ancestor, ...]  # only a node that is in one of these may take it up
    members: NodeSet
    generators: NodeSet
    first_turn: int
    pcc_v: complex | None
    timeout_s: float


class Token(NamedTuple):
    """On its way to the member after `holder`, who had turn number `turn`."""

    ring: RingId
    view: View | None
    lap: int
    turn: int
    holder: Node | None
    quiet: int = 0  # whole laps since a setpoint last moved
    moved: bool = False  # one has moved in this lap
    stirred: bool = False  # in this lap a meter has moved, or a step has fallen short
    watching: bool = False  # in this lap, members only read their meters
    hurry: int = 0  # turns to go without a rest
    pcc_v: complex | None = None


class Ask(NamedTuple):
    """A control law's question. It visits the sides that lead to its targets one by one."""

    ring: RingId
    view: View | None
    lap: int
    turn: int
    holder: Node
    depth: int  # how many calls are open, this one included
    asker: Node
    targets: tuple[Node, ...]
    question: bytes


class Said(NamedTuple):
    node: Node
    reply: bytes


class Answer(NamedTuple):
    """Retraces an `Ask`, with the replies from that side."""

    ring: RingId
    view: View | None
    depth: int  # of the call that it returns to
    replies: tuple[Said, ...]


class Invite(NamedTuple):
    """Leave your ring for this one, invite your own neighbours, and then report."""

    claim: Claim
    cause: str
    silent: Node | None  # whom the walk has found silent
    tried: NodeSet  # the members, and whoever else has been invited


class Report(NamedTuple):
    """Who has joined through the sender, and what they know."""

    ring: RingId
    members: NodeSet
    generators: NodeSet
    tried: NodeSet
    generation: int  # the highest that any of them has been in
    lap: int
    pcc_v: complex | None
    demand_va: complex | None = None  # from a leaf: see `leaves.py`


RingMessage = Token | Ask | Answer
Message = Token | Ask | Answer | Invite | Report
