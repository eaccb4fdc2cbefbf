"""One hop: a message reaches a neighbour exactly once, or its sender is told that it may not have.

Each piece is retried until it is acknowledged, hop by hop, because over ten lossy hops an
end-to-end retry would almost never get through. A neighbour is given up after a number of tries,
not after a time, so a host that freezes as a whole raises no alarm.

Whoever takes the baton soon passes it on, and that frame acknowledges the one before it. On a
shared line the earlier sender overhears it. An acknowledgement goes alone only if no frame comes
in time, or if the earlier sender could not hear that frame.

No try is made, or counted as missed, while the modem still holds an earlier frame. Otherwise a busy
line would bring retries, which would keep it busy.
"""

import math
import typing
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from agent.model.nodes import Node
from agent.model.timing import FRAME_BYTES, LATER_RETRIES, MOST_TRIES
from agent.protocol.inbox import SEQS, WINDOW, Inbox
from agent.protocol.medium import Medium
from agent.protocol.messages import Ack, Check, Claim, Data, Message, Poll, Standing, Status
from agent.protocol.quality import Quality
from agent.wire.codec import codec_for

CHUNK_BYTES = FRAME_BYTES - 43  # what the largest header leaves
ACK_SEQS = 1 << 16
REMEMBERED_REQUESTS = 32  # an answer that comes too late still shows how slow the link is
LONGEST_DEFERRAL = 4  # in retries; a line that others keep busy must not stop us for good
LONGEST_GRACE_MS = 10_000
CLOCK_MARGIN = 1.125  # the neighbour times its grace by its own clock

Done = Callable[[float, Standing | None], None]  # with None, the neighbour never answered


class Receiver(Protocol):
    """The layer above."""

    def answer(self, now: float, poll: Poll) -> Standing: ...
    def judge(self, now: float, peer: Node, message: Message) -> Standing: ...
    def accept(self, now: float, peer: Node, message: Message) -> None: ...


@dataclass(eq=False, slots=True)
class Request:
    """A frame that is sent again and again until it is answered."""

    peer: Node
    frame: Data | Poll
    tries: int
    done: Done
    teaches: bool  # its misses are the link's, since the neighbour is known to be running
    witness: Node | None = None
    frozen: bool = False
    left_at: list[float] = field(default_factory=list)  # each try
    due_at: float = math.inf
    answered_at: float = -math.inf
    carriers: int = 0  # how many frames the modem had sensed before the first try
    late: Done | None = None  # for a first answer that comes when we have stopped waiting


class Owed(NamedTuple):
    ack: Ack
    due_at: float
    awaited_s: float  # for how long its sender had been trying when we took the frame


class Link:
    def __init__(
        self, now: float, medium: Medium, nodes: int, boot: int, receiver: Receiver
    ) -> None:
        self.medium, self.quality = medium, Quality(now, medium.timing)
        self.sending: Request | None = None
        self._woke_at = -math.inf  # frames that waited while we slept say nothing of the link
        self._overslept = (-math.inf, 0.0)  # until when, and for how long
        self._timing, self._receiver = medium.timing, receiver
        self._codec = codec_for(typing.get_args(Message), nodes)
        self._seq = boot
        self._polls: list[Request] = []
        self._recent: dict[int, Request] = {}
        self._inboxes: dict[Node, Inbox] = {}
        self._owed: Owed | None = None
        self._postponed: dict[Node, Data] = {}
        self._last_told: dict[Node, tuple[int, Standing, float]] = {}  # and when that will leave

    def send(
        self,
        now: float,
        peer: Node,
        message: Message,
        done: Done,
        tries: int | None = None,
        grace_s: float = 0.0,
    ) -> None:
        """One at a time. `tries` is for a node that may not be running."""
        self._send_piece(now, peer, self._codec.encode(message), 0, done, tries, grace_s)

    def poll(self, now: float, peer: Node, check: Check, tries: int, done: Done) -> None:
        frame = Poll(self.medium.node, self._next_seq(), 0, check, None)
        self._ask(now, Request(peer, frame, tries, done, teaches=True))

    def beacon(
        self,
        now: float,
        peer: Node,
        claim: Claim,
        done: Done,
        demand_va: complex | None = None,
        late: Done | None = None,
    ) -> None:
        frame = Poll(self.medium.node, self._next_seq(), 0, None, claim, demand_va)
        self._ask(now, Request(peer, frame, 1, done, teaches=False, late=late))

    def forget(self, peer: Node | None = None) -> None:
        """Stop trying this neighbour, or all of them. Nobody is told how it ended."""
        if self._polls:
            self._polls = [poll for poll in self._polls if peer not in (None, poll.peer)]
        if self.sending and peer in (None, self.sending.peer):
            self.sending = None

    def oversleep(self, now: float, length_s: float) -> float:
        """Returns for how long a neighbour may by now have tried us in vain."""
        self._overslept = (now, length_s)
        return length_s + (self._owed.awaited_s if self._owed else 0.0)

    def freeze(self, now: float) -> None:
        """We have overslept. What was under way must wait, and answers to it do not count."""
        self._woke_at = now
        for request in self._open():
            request.frozen = True

    def thaw(self) -> None:
        for request in filter(None, [*self._polls, self.sending]):
            request.frozen = False

    def polling(self, peer: Node, most_tries: float = math.inf) -> bool:
        return any(poll.peer == peer and poll.tries <= most_tries for poll in self._polls)

    def reconsider(self, now: float, peer: Node) -> None:
        """Judge the message that this neighbour was told to bring later, without its next try."""
        if (frame := self._postponed.pop(peer, None)) is not None:
            self._take(now, frame, prompt=False)

    def receive(self, now: float, data: bytes, sender: Node | None) -> None:
        frame = self.medium.receive(data, sender)
        prompt = now >= self._woke_at + self._timing.ack_delay_s
        if isinstance(frame, Data):
            self.quality.hear(now, frame.tries)
            if frame.ack is not None:
                self._answered(now, frame.sender, frame.ack, Standing.WITH, False)
            if frame.to == self.medium.node:
                self._take(now, frame, prompt)
        elif isinstance(frame, Status):
            self._answered(now, frame.sender, frame.ack, frame.standing, frame.prompt and prompt)
        elif frame is not None:
            self._tell(now, _ack_of(frame), self._receiver.answer(now, frame), prompt)

    def flush(self, now: float) -> None:
        """Send whatever is due."""
        if self._owed and now >= self._owed.due_at:
            self._pay(now)
        for request in self._open():
            if now < request.due_at or now < self._retry_at(request) or not self._is_open(request):
                continue
            if self.medium.backed_up(now):
                request.due_at = now + self._timing.reply_s
            elif len(request.left_at) >= request.tries:
                self._finish(now, request, None)
            else:
                self.medium.retries += request is self.sending
                self._transmit(now, request)

    @property
    def deadline(self) -> float:
        deadline = self._owed.due_at if self._owed else math.inf
        if self.sending or self._polls:
            for request in self._open():
                if request.due_at < deadline and (retry_at := self._retry_at(request)) < deadline:
                    deadline = retry_at
        return deadline

    def _open(self) -> list[Request]:
        if not self._polls:
            return [] if self.sending is None or self.sending.frozen else [self.sending]
        return [r for r in (*self._polls, self.sending) if r is not None and not r.frozen]

    def _is_open(self, request: Request) -> bool:
        return not request.frozen and (request is self.sending or request in self._polls)

    def _send_piece(
        self,
        now: float,
        peer: Node,
        body: bytes,
        piece: int,
        done: Done,
        tries: int | None,
        grace_s: float,
    ) -> None:
        end = (piece + 1) * CHUNK_BYTES
        last, chunk = end >= len(body), body[end - CHUNK_BYTES : end]

        def go_on(now: float, standing: Standing | None) -> None:
            if standing is Standing.WITH:
                self._send_piece(now, peer, body, piece + 1, done, tries, grace_s)
            else:
                done(now, standing)

        ack, allowed = self._riding_ack(now, peer), self.quality.tries(now)
        node, grace_ms = self.medium.node, math.ceil(1000 * grace_s) * last
        frame = Data(node, peer, self._next_seq(), 0, allowed, grace_ms, ack, piece, last, chunk)
        witness = ack.to if ack and ack.to != peer else None
        answered = done if last else go_on
        self.sending = Request(peer, frame, tries or allowed, answered, not tries, witness)
        self._transmit(now, self.sending)

    def _ask(self, now: float, request: Request) -> None:
        if self._timing.slow:  # or the earlier sender would try again meanwhile
            self._pay(now)
        self._polls.append(request)
        self._transmit(now, request)

    def _next_seq(self) -> int:
        self._seq = (self._seq + 1) % SEQS
        return self._seq

    def _retry_at(self, request: Request) -> float:
        """While the line is busy, the answer may be on it or waiting for it."""
        free_at = self.medium.carrier_until + self._timing.reply_s
        if free_at <= request.due_at:
            return request.due_at
        return min(free_at, request.due_at + LONGEST_DEFERRAL * self._timing.retry_s)

    def _transmit(self, now: float, request: Request) -> None:
        frame, attempt = request.frame, len(request.left_at)
        if not attempt:
            self._recent[frame.seq % ACK_SEQS], request.carriers = request, self.medium.carriers
            if len(self._recent) > REMEMBERED_REQUESTS:
                self._forget_oldest()
        elif isinstance(frame, Data):
            frame = frame._replace(attempt=attempt, grace_ms=0)
        else:
            frame = frame._replace(attempt=attempt)
        left_at = self.medium.transmit(now, request.peer, frame, request.witness)
        grace_s = CLOCK_MARGIN * frame.grace_ms / 1000 if isinstance(frame, Data) else 0.0
        wait_s = self._timing.reply_s + self.quality.margin_s + self.medium.blind_s(now)
        request.left_at.append(left_at)
        request.due_at = left_at + grace_s + wait_s

    def _forget_oldest(self) -> None:
        for seq, request in self._recent.items():
            if request is not self.sending and request not in self._polls:
                del self._recent[seq]
                return

    def _answered(self, now: float, peer: Node, ack: Ack, standing: Standing, prompt: bool) -> None:
        request = self._recent.get(ack.seq) if ack.to == self.medium.node else None
        if request is None or request.peer != peer or ack.attempt >= len(request.left_at):
            return
        # Time spent waiting for others' frames on a shared line says nothing of its delay.
        alone = self.medium.carriers - request.carriers <= 2 * len(request.left_at)
        # Nor does a heap of answers to one request that had waited for its receiver.
        heaped, request.answered_at = now < request.answered_at + self._timing.ack_delay_s, now
        learn = self.quality.time if prompt and alone and not heaped else self.quality.time_at_most
        learn(now - request.left_at[ack.attempt])
        late, request.late = request.late, None
        if not self._is_open(request):
            if late is not None:
                late(now, standing)
            return
        if standing is Standing.LATER and request is self.sending:
            if request.teaches and not prompt:  # it has just woken, and counts on every try again
                request.tries = min(request.tries + len(request.left_at), MOST_TRIES)
            request.teaches = False
            request.due_at = now + LATER_RETRIES * self.quality.retry_s
            return
        if ack.attempt and request.teaches:
            self.quality.answered_after(now, ack.attempt)
        self._finish(now, request, standing)

    def _finish(self, now: float, request: Request, standing: Standing | None) -> None:
        if request is self.sending:
            self.sending = None
            if standing is None:  # our numbers may lie just behind those of our previous run
                self._seq += WINDOW + 1
        else:
            self._polls.remove(request)
        done, request.done = request.done, _ignore  # or `_recent` would keep all that it refers to
        done(now, standing)

    def _take(self, now: float, frame: Data, prompt: bool) -> None:
        peer, ack = frame.sender, _ack_of(frame)
        if (inbox := self._inboxes.get(peer)) is None:
            inbox = self._inboxes[peer] = Inbox()
        if (earlier := inbox.earlier(frame.seq)) is not None:
            if earlier.seq == frame.seq:
                self._tell(now, ack, earlier.standing, prompt)
            return
        message, standing = None, Standing.WITH if inbox.follows(frame) else Standing.APART
        if frame.last and standing is Standing.WITH:
            message = self.medium.decode(self._codec, inbox.message(frame))
            standing = self._receiver.judge(now, peer, message) if message else Standing.APART
        if standing is Standing.LATER:
            self._postponed[peer] = frame
        else:
            inbox.handle(frame, standing)
        if message is None or standing is not Standing.WITH:
            self._tell(now, ack, standing, prompt)
            return
        self._pay(now)
        grace_s = min(frame.grace_ms, LONGEST_GRACE_MS) / 1000
        timing, (woke_at, slept_s) = self._timing, self._overslept
        awaited_s = frame.attempt * timing.retry_s + slept_s * (now < woke_at + timing.ack_delay_s)
        self._owed = Owed(ack, now + timing.ack_delay_s + grace_s, awaited_s)
        self._receiver.accept(now, peer, message)

    def _riding_ack(self, now: float, peer: Node) -> Ack | None:
        """The acknowledgement that we owe, if a frame to this neighbour can carry it."""
        owed, timing = self._owed, self._timing
        if owed and (timing.shared or (owed.ack.to == peer and not timing.slow)):
            self._owed = None
            return owed.ack
        if timing.slow:  # behind a long frame it would come too late
            self._pay(now)
        return None

    def _pay(self, now: float) -> None:
        if (owed := self._owed) is not None:
            self._owed = None
            self._tell(now, owed.ack, Standing.WITH, prompt=False)

    def _tell(self, now: float, ack: Ack, standing: Standing, prompt: bool) -> None:
        """Repeats come in a heap after a sleep, and one answer in the modem serves them all."""
        seq, said, leaves_at = self._last_told.get(ack.to, (None, None, now))
        waiting = now < leaves_at or self.medium.backed_up(now)
        if not waiting or (seq, said) != (ack.seq, standing):
            status = Status(self.medium.node, ack, standing, prompt)
            self._last_told[ack.to] = (ack.seq, standing, self.medium.transmit(now, ack.to, status))


def _ignore(now: float, standing: Standing | None) -> None:
    pass


def _ack_of(frame: Data | Poll) -> Ack:
    return Ack(frame.sender, frame.seq % ACK_SEQS, frame.attempt)
