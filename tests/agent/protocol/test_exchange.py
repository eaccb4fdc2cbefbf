"""How a law's questions travel, and what a loss, a crash or a slow law does to its turn."""

from typing import NamedTuple

import pytest

from agent.laws.site import Law
from agent.model.events import Formed, LinkDown, Notice, Passed, Stepped
from agent.model.nodes import RingId, each
from agent.protocol import exchange
from agent.protocol.messages import Ancestor, Answer, Ask, Invite, Said, Standing, Token
from agent.wire.codec import codec_for
from tests.agent.protocol.scripted import RING, Scripted

WITH, LATER, STRONGER, WEAKER, APART = Standing
FORK = "pcc-a*-b-c a-d"


class Word(NamedTuple):
    text: str


class Echo(Law):
    """Its step is whatever the test says. It answers with the question and who asked."""

    name = "echo-for-tests"
    messages = (Word,)

    @classmethod
    def exchanges(cls, generators):
        return 3 * generators

    def regroup(self):
        self.seen.append(("regroup", self.site.joined, [*each(self.site.members)]))

    async def step(self):
        self.seen.append(await self.work(self.site))

    async def answer(self, asker, question):
        if question.text == "ask on":
            return Word(str(await self.site.ask([3], Word("inner"), Word)))
        if question.text == "measure":
            await self.site.measure()
        return None if question.text == "hush" else Word(f"{question.text} {asker}")


def encoded(text):
    return codec_for((Word,), 5).encode(Word(text))


def said(**texts):
    return tuple(Said("pabcd".index(name), encoded(text)) for name, text in texts.items())


@pytest.fixture
def member(monkeypatch):
    async def nothing(site):
        return None

    def start(work=nothing, node=1, **options):
        monkeypatch.setattr(Echo, "work", staticmethod(work), raising=False)
        monkeypatch.setattr(Echo, "seen", [], raising=False)
        return Scripted.member(FORK, node, node - 1, Echo, generators=0b10, **options)

    return start


def asking(*targets):
    return lambda site: site.ask(targets, Word("q"), Word)


def ask(depth, targets, text="q", turn=10, holder=1, asker=1):
    return Ask(RING, None, 1, turn, holder, depth, asker, targets, encoded(text))


def last(agent):
    peer, message = agent.messages()[-1]
    return peer, message._replace(view=None)


def test_a_question_visits_one_branch_after_another_and_once_for_all_behind_it(member):
    a = member(asking(4, 3, 1, 2, 0, 3))
    assert (last(a), len(a.messages())) == ((0, ask(2, (0,))), 1)
    assert a.give(0, Answer(RING, None, 2, ())) is APART
    a.give(0, Answer(RING, None, 1, said(p="zero")))
    assert last(a) == (2, ask(2, (2, 3)))
    a.give(2, Answer(RING, None, 1, said(b="two", c="three")))
    assert last(a) == (4, ask(2, (4,)))
    a.give(4, Answer(RING, None, 1, ()))
    assert Echo.seen[-1] == {0: ("zero",), 1: ("q 1",), 2: ("two",), 3: ("three",)}
    assert isinstance(last(a)[1], Token) and a.events(Stepped)[0].problem is None


def test_each_may_be_asked_its_own_question_and_only_those_asked_are_heard(member):
    a = member(lambda site: site.ask_each({3: Word("x"), 4: Word("y")}, Word), members=range(4))
    assert last(a) == (2, ask(2, (3,), "x"))
    a.give(2, Answer(RING, None, 1, said(b="unasked", c="three")))
    assert Echo.seen[-1] == {3: ("three",)}


@pytest.mark.parametrize(("text", "own"), [("q", {"b": "q 1"}), ("hush", {})])
def test_a_member_answers_for_itself_and_adds_what_comes_from_beyond(member, text, own):
    b = member(node=2)
    b.give(1, ask(2, (2, 3), text, turn=20))
    assert last(b) == (3, ask(3, (3,), text, turn=20))
    b.give(3, Answer(RING, None, 2, said(c="three")))
    assert last(b) == (1, Answer(RING, None, 1, said(**own, c="three")))


def test_a_law_may_ask_while_it_answers(member):
    b = member(node=2)
    b.give(1, ask(2, (2,), "ask on", turn=20))
    assert last(b) == (3, ask(4, (3,), "inner", turn=20, asker=2))
    b.give(3, ask(6, (2,), "back", turn=20, asker=3))
    assert last(b) == (3, Answer(RING, None, 5, said(b="back 3")))
    b.give(3, Answer(RING, None, 3, said(c="three")))
    assert last(b) == (1, Answer(RING, None, 1, said(b="{3: Word(text='three')}")))


@pytest.mark.parametrize(
    "newer", [ask(2, (3,), turn=20), ask(5, (3,), turn=21), Token(RING, None, 1, 21, 2)]
)
def test_a_call_that_has_been_overtaken_is_not_answered(member, newer):
    b = member(node=2)
    b.give(1, ask(3, (3,), turn=20))
    b.give(1, newer)
    assert b.give(3, Answer(RING, None, 3, ())) is APART


def test_a_question_that_was_lost_with_a_neighbour_returns_empty_and_the_turn_goes_on(member):
    a = member(asking(2, 3, 4))
    del a.answers[2]
    a.wait_for(lambda: a.messages(Invite))
    a.report(3)
    (formed,) = a.events(Formed)
    assert (formed.holder, formed.turn, formed.held) == (1, 10, True)
    assert last(a) == (4, ask(2, (4,))._replace(ring=formed.ring))
    a.give(4, Answer(formed.ring, None, 1, said(d="four")))
    assert Echo.seen == [("regroup", True, [0, 1, 2, 3, 4]), {4: ("four",)}]
    assert last(a)[1][2:9] == (1, 10, 1, 0, True, False, False)
    a.give(0, Token(formed.ring, None, 2, 14, 0))
    assert Echo.seen[2] == ("regroup", False, [0, 1, 3, 4])


def test_if_the_holder_is_lost_its_turn_is_over(member):
    b = member(node=2)
    b.give(1, ask(2, (3,), turn=20))
    b.answers = {0: APART, 3: WITH, 4: APART}
    b.hang_up(1)
    b.wait_for(lambda: b.events(LinkDown))
    b.give(3, Answer(RING, None, 2, ()))
    (formed,) = b.events(Formed)
    assert (formed.members, formed.holder, formed.turn, formed.held) == (0b1100, 1, 20, False)
    assert b.events(Passed)[-1] == Passed(formed.ring, 21, 3)


def test_a_ring_is_mended_before_a_question_goes_on_but_not_widened(member):
    a = member(asking(0, 2, 0), members=range(4))
    a.invite(4)
    a.give(0, Answer(RING, None, 1, ()))
    assert last(a) == (2, ask(2, (2,)))
    a = member(asking(0, 2))
    del a.answers[4]
    a.hang_up(4)
    a.wait_for(lambda: a.events(LinkDown))
    a.give(0, Answer(RING, None, 1, ()))
    assert last(a) == (2, ask(2, (2,))._replace(ring=a.events(Formed)[0].ring))


@pytest.mark.parametrize(("turn", "replies"), [(7, ()), (8, said(b="q 1"))])
def test_a_member_sits_out_the_turn_in_which_it_joined(member, turn, replies):
    b = member(node=2)
    b.invite(1, size=9, tried=0b11111)
    ring, ancestors = RingId(7, 1, 1), (Ancestor(RingId(3, 1, 1), 1, 7), Ancestor(RING, 1, 9))
    view = b.view._replace(ancestors=ancestors, first_turn=10)
    b.give(1, ask(2, (2,), turn=turn)._replace(ring=ring, view=view))
    assert last(b) == (1, Answer(ring, None, 1, replies))
    assert Echo.seen[1:] == [("regroup", True, [0, 1, 2, 3, 4])] * bool(replies)


def test_a_reading_that_comes_after_its_question_was_dropped_is_ignored(member):
    b = member(node=2)
    reading, b.reading = b.reading, None
    b.give(1, ask(2, (2,), "measure", turn=20))
    b.invite(1, size=9, tried=0b11111)
    b.forget()
    b.reply(reading._replace(ticket=102))
    b.wait(0.5)
    assert b.messages() == []


def test_a_malformed_question_or_reply_is_counted_and_says_nothing(member, monkeypatch):
    a = member(asking(0))
    a.give(0, Answer(RING, None, 1, (Said(0, b"\xc1"),)))
    assert (Echo.seen[-1], a.agent.traffic.malformed) == ({}, 1)
    a.give(0, ask(0, (1,), turn=20)._replace(question=b"\xc1"))
    assert (last(a), a.agent.traffic.malformed) == ((0, Answer(RING, None, 0, ())), 2)
    monkeypatch.setattr(exchange, "MOST_OPEN_CALLS", 2)
    for depth in (1, 3, 5, 7):
        a.give(0, ask(depth, (2,), turn=21))
        assert isinstance(last(a)[1], Ask) == (depth < 5)
    assert "too many open questions" in a.events(Notice)[-1].text


def test_a_law_that_raises_is_named_once_with_the_place(member):
    async def divide(site):
        return 1 / 0

    a = member(divide)
    a.give(0, Token(RING, None, 2, 14, 0))
    place = f"in divide, line {divide.__code__.co_firstlineno + 1}"
    text = f"echo-for-tests raised ZeroDivisionError('division by zero') {place}"
    assert a.events(Notice) == [Notice("law", text)]
    assert [step.problem for step in a.events(Stepped)] == ["division by zero"] * 2


def test_a_law_that_awaits_anything_else_is_told_so(member):
    class Foreign:
        def __await__(self):
            yield

    problem = member(lambda site: Foreign()).events(Stepped)[0].problem
    assert problem == "a law may await only its site's measure, inject and ask"


def test_a_law_that_holds_on_is_stopped_and_given_twice_as_long_the_next_time(member):
    async def for_ever(site):
        while True:
            Echo.seen.append(site.held_s)
            await site.ask([0], Word("q"), Word)

    a = member(for_ever)
    hold_s = a.timing.hold_s(a.timing.retry_s, 5, 3, 3)
    for stretch in (1, 2, 4):
        while not a.events(Stepped):
            a.wait(0.2)
            a.give(0, Answer(RING, None, 1, ()))
        assert a.events(Stepped)[0].problem == "the hold time ran out"
        assert stretch * hold_s - 0.2 < Echo.seen[-1] <= stretch * hold_s
        assert a.events(Notice) == []
        a.forget()
        a.give(0, Token(RING, None, 2, 20, 0))


def test_a_law_that_has_nothing_to_say_has_not_crashed(member):
    b = member(node=2)
    b.give(1, ask(2, (2,), "hush", turn=20))
    assert b.events(Notice) == []


def test_what_cannot_be_decoded_is_dropped_with_its_cause(member):
    garbled_question, garbled_message = member(node=2), member(node=2)
    garbled_question.give(1, ask(2, (2,), turn=20)._replace(question=b"\xc1"))
    garbled_message.hear(garbled_message.given._replace(seq=5000, chunk=b"\xc1"))
    for agent in (garbled_question, garbled_message):
        assert agent.events(Notice)[0].text.startswith("dropped a malformed frame (")
        assert "None" not in agent.events(Notice)[0].text


@pytest.mark.parametrize("ring", [RING, RingId(6, 0, 1)])
def test_a_turn_during_which_the_ring_changed_elsewhere_counts_as_moving(member, ring):
    a = member(asking(0))
    a.give(0, Answer(RING, None, 1, ()))
    a.give(0, Token(RING, None, 2, 14, 0))
    a.give(0, Answer(ring, a.view._replace(ancestors=(Ancestor(RING, 2, 15),)), 1, ()))
    assert last(a)[1].moved == (ring != RING)
