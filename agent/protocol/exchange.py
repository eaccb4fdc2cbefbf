"""Runs a control law's coroutines within one turn, and carries their questions.

A question is a call. It goes to one side at a time, once along each link whatever the number of
targets behind it, and comes back with their replies. A law may ask again while it answers, so the
open calls form one stack that is spread over the members. Each member keeps its own part.

When a neighbour is lost, the call that went to it comes back with no replies, and the turn goes
on. If the holder was behind that neighbour, the turn is over.
"""

import traceback
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Protocol

from agent.errors import DeviceError, MalformedFrame
from agent.laws.site import Asking, AskingEach, Injecting, Law, Measuring
from agent.model.events import Notice
from agent.model.nodes import Node, NodeSet, has
from agent.protocol.courier import Courier
from agent.protocol.effects import Effect
from agent.protocol.inverter import Inverter, Resume
from agent.protocol.medium import Medium
from agent.protocol.membership import Membership
from agent.protocol.messages import Answer, Ask, Said, Token
from agent.wire.codec import codec_for

MOST_OPEN_CALLS = 1024

Work = Coroutine[Any, Any, Any]


class Question(NamedTuple):
    targets: tuple[Node, ...]
    data: bytes


@dataclass(eq=False)
class Call:
    depth: int
    asker: Node
    caller: Node | None  # the neighbour that awaits the replies, unless our own law does
    questions: list[Question] = field(default_factory=list)  # still to be put, the next one last
    done: Callable[[float, list[Said]], None] | None = None
    replies: list[Said] = field(default_factory=list)
    away: Node | None = None  # the neighbour that has the question now
    work: Work | None = None  # our own reply, or the holder's turn


class Ring(Protocol):
    """What an exchange needs to know of the turn that it belongs to."""

    token: Token

    def interrupted(self, now: float) -> bool: ...
    def overdue(self, held_s: float) -> bool: ...
    def takes_part(self) -> bool: ...


class Exchange:
    def __init__(
        self,
        law: Law,
        ring: Ring,
        membership: Membership,
        courier: Courier,
        inverter: Inverter,
        medium: Medium,
        effects: list[Effect],
    ) -> None:
        self._law, self._site, self._ring, self._membership = law, law.site, ring, membership
        self._courier, self._inverter, self._medium = courier, inverter, medium
        self._effects = effects
        self._codec = codec_for(law.messages, law.site.feeder.size)
        self._decode = partial(medium.decode, self._codec)
        self._calls: list[Call] = []
        self._last_crash = ""

    @property
    def open(self) -> bool:
        return bool(self._calls)

    def abandon(self, depth: int = 0) -> None:
        """Drop the calls from this depth on, so that nothing acts on data from before."""
        while self._calls and self._calls[-1].depth >= depth:
            if (work := self._calls.pop().work) is not None:
                work.close()

    def unwind(self, dropped: NodeSet) -> None:
        for call in self._calls:
            if call.caller is not None and has(dropped, call.caller):
                self.abandon()
                return
            if call.away is not None and has(dropped, call.away):
                self.abandon(call.depth + 1)
                call.away = None
                return

    def hold(self, now: float, work: Work, done: Resume) -> None:
        """Run the holder's turn. `done` gets its result or exception, unless it is abandoned."""

        def finish(now: float, result: object) -> None:
            self.abandon()
            done(now, result)

        self._calls.append(Call(0, self._site.node, None))
        self._run(now, work, finish)

    def expects(self, answer: Answer) -> bool:
        return any(call.depth == answer.depth and call.away is not None for call in self._calls)

    def receive(self, now: float, peer: Node, message: Ask | Answer) -> None:
        if isinstance(message, Answer):
            self.abandon(message.depth + 1)
            self._calls[-1].away = None
            self._calls[-1].replies += message.replies
        else:
            self.abandon(message.depth)
            self._calls.append(call := Call(message.depth, message.asker, peer))
            if len(self._calls) > MOST_OPEN_CALLS:
                self._medium.reject(MalformedFrame("too many open questions"))
            else:
                call.questions.append(Question(message.targets, message.question))
        self.proceed(now)

    def proceed(self, now: float) -> None:
        """We have the baton: answer the deepest call ourselves, pass it on, or return it."""
        call, node, members = self._calls[-1], self._site.node, self._membership.members
        while call.questions:
            targets, data = call.questions.pop()
            others = tuple(target for target in targets if target != node and has(members, target))
            if others:
                call.questions.append(Question(others, data))
            if node in targets and (question := self._decode(data)) is not None:
                self._run(now, self._reply(call.asker, question), partial(self._replied, call))
                return
            if others:
                if not self._ring.interrupted(now):
                    self._pass_on(now, call)
                return
        if call.done is not None:
            self._calls.pop()
            call.done(now, call.replies)
        elif call.caller is not None and not self._ring.interrupted(now):
            self._calls.pop()
            answer = Answer(
                self._membership.ring, None, max(call.depth - 1, 0), tuple(call.replies)
            )
            self._courier.send(now, call.caller, answer)

    def _pass_on(self, now: float, call: Call) -> None:
        (targets, data), token = call.questions.pop(), self._ring.token
        sides = self._membership.tree.sides.items()
        call.away, side = next(item for item in sides if has(item[1], targets[0]))
        if later := tuple(target for target in targets if not has(side, target)):
            call.questions.append(Question(later, data))
        ask = Ask(
            self._membership.ring,
            None,
            token.lap,
            token.turn,
            call.asker if token.holder is None else token.holder,
            call.depth + 1,
            call.asker,
            tuple(target for target in targets if has(side, target)),
            data,
        )
        self._courier.send(now, call.away, ask)

    async def _reply(self, asker: Node, question: object) -> bytes | None:
        reply = await self._law.answer(asker, question) if self._ring.takes_part() else None
        return None if reply is None else self._codec.encode(reply)

    def _replied(self, call: Call, now: float, result: object) -> None:
        if isinstance(result, bytes):
            call.replies.append(Said(self._site.node, result))
        self.proceed(now)

    def _run(self, now: float, work: Work, done: Resume) -> None:
        call, began_at = self._calls[-1], now
        call.work = work

        def resume(now: float, result: object) -> None:
            if not self._calls or self._calls[-1] is not call or call.work is not work:
                return
            self._site.held_s = now - began_at
            try:
                if self._ring.overdue(now - began_at):
                    raise TimeoutError("the hold time ran out")
                request = work.throw(result) if isinstance(result, Exception) else work.send(result)
                questions = self._questions(request)
            except StopIteration as end:
                outcome = end.value
            except Exception as error:  # a law may be anyone's code, and must not end the ring
                self._note_crash(error)
                work.close()
                outcome = error
            else:
                self._serve(now, call, request, questions, resume)
                return
            call.work = None
            done(now, outcome)

        resume(now, None)

    def _note_crash(self, error: Exception) -> None:
        if not isinstance(error, DeviceError | TimeoutError) and repr(error) != self._last_crash:
            self._last_crash = repr(error)
            self._effects.append(Notice("law", f"{self._law.name} raised {error!r}{_place(error)}"))

    def _questions(self, request: object) -> list[Question]:
        if isinstance(request, (Measuring, Injecting)):
            return []
        if not isinstance(request, (Asking, AskingEach)):
            raise TypeError("a law may await only its site's measure, inject and ask")
        parts = request.parts if isinstance(request, AskingEach) else (request,)
        return [
            Question(tuple(sorted(set(part.targets))), self._codec.encode(part.question))
            for part in reversed(parts)
        ]

    def _serve(
        self, now: float, call: Call, request: object, questions: list[Question], resume: Resume
    ) -> None:
        if isinstance(request, Injecting):
            ring, turn = self._membership.ring, self._ring.token.turn
            self._inverter.inject(now, ring, turn, request.setpoint_va, resume)
        elif isinstance(request, Measuring):
            self._inverter.measure(now, resume)
        else:
            asked = {node for targets, _ in questions for node in targets}

            def deliver(now: float, replies: list[Said]) -> None:
                resume(now, {node: self._decode(data) for node, data in replies if node in asked})

            self._calls.append(Call(call.depth + 1, self._site.node, None, questions, deliver))
            self.proceed(now)


def _place(error: Exception) -> str:
    """Where it was raised, for whoever wrote the law."""
    frames = traceback.extract_tb(error.__traceback__)
    return f" in {frames[-1].name}, line {frames[-1].lineno}" if frames else ""
