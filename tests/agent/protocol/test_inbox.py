import pytest

from agent.protocol import inbox as module
from agent.protocol.inbox import REMEMBERED_BOOTS, SEQS, WINDOW, Inbox
from agent.protocol.messages import Data, Standing


def piece(seq, number=0, last=True, chunk=b"x"):
    return Data(0, 1, seq % SEQS, 0, 16, 0, None, number, last, chunk)


@pytest.mark.parametrize("seq", [0, 5, SEQS // 2, SEQS - 1])
def test_a_number_just_behind_the_last_is_a_repeat_even_across_the_wrap(seq):
    inbox = Inbox()
    inbox.handle(piece(seq), Standing.APART)
    found = [inbox.earlier((seq + step) % SEQS) for step in (-WINDOW, 1 - WINDOW, 0, 1)]
    assert found == [None, (seq, Standing.APART), (seq, Standing.APART), None]


def test_the_last_number_of_each_of_a_few_boots_is_kept():
    inbox, boots = Inbox(), [n * WINDOW for n in range(1, REMEMBERED_BOOTS + 2)]
    for seq in (*boots, boots[-1] + 1, boots[-1] + 2):
        inbox.handle(piece(seq), Standing.WITH)
    kept = [handled and handled.seq for handled in map(inbox.earlier, boots)]
    assert kept == [None, *boots[1:-1], boots[-1] + 2]


def test_pieces_join_only_in_order_and_up_to_a_size(monkeypatch):
    monkeypatch.setattr(module, "MESSAGE_BYTES", 6)
    inbox = Inbox()
    assert [inbox.follows(piece(1, number)) for number in (0, 1)] == [True, False]
    for seq, number, chunk in ((1, 0, b"old"), (2, 0, b"ab"), (3, 1, b"cd")):
        inbox.handle(piece(seq, number, False, chunk), Standing.WITH)
    assert [inbox.follows(piece(4, number)) for number in range(4)] == [True, False, True, False]
    assert [inbox.follows(piece(4, 2, chunk=chunk)) for chunk in (b"ef", b"efg")] == [True, False]
    assert (inbox.message(piece(4, 2)), inbox.message(piece(4))) == (b"abcdx", b"x")
    inbox.handle(piece(4, 2, False), Standing.APART)
    assert [inbox.follows(piece(5, number)) for number in (1, 2, 3)] == [False] * 3
