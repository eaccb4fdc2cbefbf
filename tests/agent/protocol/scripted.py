"""One real agent, whose neighbours and device the test plays."""

import itertools
import typing
from typing import NamedTuple

from agent.model.events import LinkDown
from agent.model.nodes import RingId, node_set
from agent.protocol.branches import start_core
from agent.protocol.effects import Send
from agent.protocol.messages import (
    Ack,
    Ancestor,
    Check,
    Claim,
    Data,
    Frame,
    Invite,
    Message,
    Poll,
    Report,
    Standing,
    Status,
    Token,
    View,
)
from agent.wire.codec import codec_for, seal, unseal
from agent.wire.device_messages import Inject, Measure, Outcome, Reading
from orchestrator.scenario.model import Scenario
from powerflow.synthetic.sketch import sketch

BOOT = 100
RING = RingId(5, 0, 77)  # the one into which `Scripted.member` puts the agent
WALK = RingId(5, 0, 78)  # and the formation that led to it
ONWARDS, BACK = Token(RING, None, 2, 13, 1), Token(RING, None, 1, 11, 3)  # for `settled`


class Sent(NamedTuple):
    at_s: float
    peer: int
    frame: Frame
    message: Message | None  # on the first try of its last piece
    witness: int | None


class Scripted:
    def __init__(self, grid, node, algorithm="elc", memory=None, **options):
        grid = sketch(grid) if isinstance(grid, str) else grid
        self.settings = Scenario(grid, algorithm, **options).settings(node)
        self.node, self.timing, self.now = node, self.settings.rules.timing, 0.0
        self.sent, self.told, self.requests = [], [], []
        self.answers = {}  # what each neighbour says to every frame. The others are silent
        self.reading = Reading(0, 230 + 0j, 10 + 0j, 0j)  # with None, the device is silent
        self._frames, self._messages = (
            codec_for(typing.get_args(kinds), len(grid.ids)) for kinds in (Frame, Message)
        )
        self._seqs, self._chunks = itertools.count(1000), b""
        self.agent = start_core(0.0, self.settings, BOOT, memory)
        self.perform(self.agent.on_timer(0.0))

    @classmethod
    def member(
        cls,
        grid,
        node,
        parent,
        algorithm="elc",
        members=None,
        generators=0,
        timeout_s=60.0,
        **options,
    ):
        """It has joined RING, and had the token from `parent` for its own turn, number 10."""
        self = cls(grid, node, algorithm, **options)
        feeder = self.settings.rules.feeder
        members = feeder.modems if members is None else node_set(members)
        self.answers = dict.fromkeys(range(feeder.size), Standing.WITH)
        self.give(parent, Invite(Claim(9, 0, WALK), "start", None, feeder.everyone))
        self.view = View((Ancestor(WALK, 1, 0),), members, generators, 1, None, timeout_s)
        before = (members & (1 << node) - 1).bit_length() - 1
        self.wait(0.5 * self.timing.slow)
        self.forget()
        self.give(parent, Token(RING, self.view, 1, 9, before if before >= 0 else None))
        return self

    def forget(self):
        self.sent, self.told, self.requests = [], [], []

    def events(self, kind):
        return [event for event in self.told if isinstance(event, kind)]

    def messages(self, kind=Message):
        return [(sent.peer, sent.message) for sent in self.sent if isinstance(sent.message, kind)]

    def tries(self, peer, kind=Data):
        """When each frame of this kind went to it."""
        return [s.at_s for s in self.sent if s.peer == peer and isinstance(s.frame, kind)]

    def polls(self, beacons=False):
        polls = (sent for sent in self.sent if isinstance(sent.frame, Poll))
        return [sent for sent in polls if (sent.frame.claim is not None) == beacons]

    def wait(self, length_s):
        end_s = self.now + length_s
        for _ in range(5000):
            if self.agent.deadline > end_s:
                self.now = end_s
                return
            self.now = max(self.now, self.agent.deadline)
            self.perform(self.agent.on_timer(self.now))
        raise AssertionError("it spins")

    def wait_for(self, condition, most_s=30.0):
        """Returns how long that took."""
        began_s = self.now
        for _ in range(5000):
            if condition():
                return self.now - began_s
            self.wait(max(self.agent.deadline - self.now, 0))
            assert self.now < began_s + most_s
        raise AssertionError("it spins")

    def sleep(self, length_s):
        self.now += length_s
        self.perform(self.agent.on_timer(self.now))

    def hear(self, frame):
        data = seal(self._frames.encode(frame), self.settings.rules.network)
        self.perform(self.agent.on_frame(self.now, data, frame.sender))

    def hang_up(self, peer):
        self.perform(self.agent.on_hangup(self.now, peer))

    def reply(self, reply):
        self.perform(self.agent.on_reply(self.now, reply))

    def give(self, peer, message, **fields):
        """Returns what the agent says of it at once: WITH if it has taken it."""
        seq, body = next(self._seqs), self._messages.encode(message)
        self.given = Data(peer, self.node, seq, 0, 16, 0, None, 0, True, body)._replace(**fields)
        self.hear(self.given)
        return self.standing_of(self.given, Standing.WITH)

    def poll(self, peer, ring=RING, urgent=False):
        self.hear(frame := Poll(peer, next(self._seqs), 0, Check(ring, urgent), None))
        return self.standing_of(frame)

    def beacon(self, peer, size=1, demand_va=None):
        claim = Claim(size, peer, RingId(1, peer, 1))
        self.hear(frame := Poll(peer, next(self._seqs), 0, None, claim, demand_va))
        return self.standing_of(frame)

    def invite(self, peer, size=1, cause="neighbour-lost", silent=None, tried=0, number=1):
        claim = Claim(size, peer, RingId(3, peer, number))
        return self.give(peer, Invite(claim, cause, silent, tried | 1 << peer | 1 << self.node))

    def report(self, peer, *others, **fields):
        """For the last invitation that it was sent."""
        invite = [message for to, message in self.messages(Invite) if to == peer][-1]
        members = node_set([peer, *others])
        report = Report(invite.claim.ring, members, 0, invite.tried | members, 0, 0, None)
        return self.give(peer, report._replace(**fields))

    def standing_of(self, frame, default=None):
        statuses = (s.frame for s in reversed(self.sent) if isinstance(s.frame, Status))
        ours = (s for s in statuses if (s.ack.to, s.ack.seq) == (frame.sender, frame.seq))
        return next((status.standing for status in ours), default)

    def acknowledge(self, sent, standing=Standing.WITH, prompt=True):
        ack = Ack(self.node, sent.frame.seq % 2**16, sent.frame.attempt)
        self.hear(Status(sent.peer, ack, standing, prompt))

    def perform(self, effects):
        later = []
        for effect in effects:
            if isinstance(effect, Send):
                later.append(self._note(effect))
            elif isinstance(effect, Measure | Inject):
                self.requests.append(effect)
                later.append(effect)
            else:
                self.told.append(effect)
        for item in later:
            if isinstance(item, Sent):
                if not isinstance(item.frame, Status) and item.peer in self.answers:
                    self.acknowledge(item, self.answers[item.peer])
            elif self.reading is not None and isinstance(item, Measure):
                self.reply(self.reading._replace(ticket=item.ticket))
            elif self.reading is not None:
                self.reply(Outcome(item.ticket, None))

    def _note(self, send):
        frame, message = self._frames.decode(unseal(send.data, self.settings.rules.network)), None
        if isinstance(frame, Data) and not frame.attempt:
            self._chunks = self._chunks * bool(frame.piece) + frame.chunk
            message = self._messages.decode(self._chunks) if frame.last else None
        self.agent.on_sent(send.data)
        self.sent.append(Sent(self.now, send.peer, frame, message, send.witness))
        return self.sent[-1]


def invited(agent):
    return [peer for peer, _ in agent.messages(Invite)]


def lose_the_token_with(agent, peer):
    """It has the token, and does not answer a poll."""
    del agent.answers[peer]
    agent.forget()
    agent.wait_for(lambda: agent.events(LinkDown))


def lose(agent, peer):
    known = len(agent.events(LinkDown))
    del agent.answers[peer]
    agent.hang_up(peer)
    agent.wait_for(lambda: len(agent.events(LinkDown)) > known)


def passed_on(agent, sender, token):
    agent.forget()
    agent.give(sender, token)
    agent.wait_for(lambda: agent.messages(Token))
    return agent.messages(Token)[-1][1]


def settled(link="ideal", node=2, **options):
    """A member that owes nothing, and whose neighbours answer only when the test does."""
    agent = Scripted.member("pcc-a-b-c", node, node - 1, link=link, **options)
    agent.wait(0.15)
    agent.answers = {}
    agent.forget()
    return agent
