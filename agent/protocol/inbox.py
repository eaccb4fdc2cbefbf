"""Puts one sender's pieces together, and recognises those that have come before."""

from typing import NamedTuple

from agent.protocol.messages import Data, Standing

SEQS = 1 << 32
WINDOW = 1 << 14  # numbers this close together are taken to come from one run of the sender
REMEMBERED_BOOTS = 4  # a straggler from before a restart must not hide a repeat
MESSAGE_BYTES = 256 * 1024


class Handled(NamedTuple):
    seq: int
    standing: Standing


def _distance(a: int, b: int) -> int:
    return (a - b + SEQS // 2) % SEQS - SEQS // 2


class Inbox:
    def __init__(self) -> None:
        self._latest: list[Handled] = []
        self._chunks: list[bytes] = []
        self._size = 0

    def earlier(self, seq: int) -> Handled | None:
        """The last piece that we handled, unless this one is newer."""
        for handled in self._latest:
            if -WINDOW < _distance(seq, handled.seq) <= 0:
                return handled
        return None

    def follows(self, frame: Data) -> bool:
        """Does it begin a message, or continue the one that we have?"""
        fits = frame.piece == len(self._chunks) and self._size + len(frame.chunk) <= MESSAGE_BYTES
        return frame.piece == 0 or fits

    def message(self, last: Data) -> bytes:
        return b"".join([*self._chunks, last.chunk]) if last.piece else last.chunk

    def handle(self, frame: Data, standing: Standing) -> None:
        others = [h for h in self._latest if abs(_distance(frame.seq, h.seq)) >= WINDOW]
        self._latest = [Handled(frame.seq, standing), *others[: REMEMBERED_BOOTS - 1]]
        more = not frame.last and standing is Standing.WITH
        if frame.piece == 0 or not more:
            self._chunks, self._size = [], 0
        if more:
            self._chunks.append(frame.chunk)
            self._size += len(frame.chunk)
