"""Seals the datagrams between two agents, and refuses replays. It has no socket and no clock.

The keys come from the agents' CURVE keys by libsodium's `crypto_kx`. Each direction has its own, so
a datagram that is sent back does not open, and neither is a key that CURVE uses. The cipher is
ChaCha20-Poly1305, with the header as associated data.

Replays are refused as in Babel (RFC 8967), which needs neither a disk nor the time of day. A sender
draws a random *index* when it starts, and counts its datagrams; the two together are the nonce. A
receiver believes an index only once its owner has echoed a random challenge under it. From that
echo on, it takes each count once, within a sliding window as in IPsec (RFC 4303).
"""

import math
import os
from collections.abc import Callable
from typing import NamedTuple

from nacl import bindings as sodium
from nacl.exceptions import CryptoError

from agent.net.datagram import (
    CHALLENGE_BYTES,
    CHECKING,
    HANDSHAKE,
    HEADER,
    INDEX_BYTES,
    PROOFS,
    VERSION,
    Drop,
    Header,
)

COUNTS = 2**32
WINDOW = 64
ANSWER_EVERY_S = 0.3  # at most, to datagrams that may be replays
CHALLENGE_S = 30.0  # an echo that takes longer proves nothing

_NONE = bytes(CHALLENGE_BYTES)


class Keys(NamedTuple):
    own_public: bytes
    receiving: bytes
    sending: bytes


def derive_keys(secret: bytes, their_public: bytes) -> Keys:
    """The lower public key plays the client. Raises ValueError for one that is not a usable key."""
    public = sodium.crypto_scalarmult_base(secret)
    client, server = sodium.crypto_kx_client_session_keys, sodium.crypto_kx_server_session_keys
    try:
        keys = (client if public < their_public else server)(public, secret, their_public)
    except CryptoError:
        raise ValueError("not a public key") from None
    return Keys(public, *keys)


class Received(NamedTuple):
    frame: bytes = b""
    reply: bytes = b""  # a datagram to send back
    drop: Drop | None = None


class Window:
    """The counts that have been taken. All up to the first are treated as if they had."""

    def __init__(self, index: bytes, count: int) -> None:
        self.index, self._highest, self._seen = index, count, 2**WINDOW - 1

    def take(self, count: int) -> bool:
        behind = self._highest - count
        if behind < 0:
            self._seen = (self._seen << min(-behind, WINDOW) | 1) % 2**WINDOW
            self._highest = count
        elif behind >= WINDOW or self._seen >> behind & 1:
            return False
        else:
            self._seen |= 1 << behind
        return True


class Session:
    def __init__(
        self,
        keys: Keys,
        hold_s: float,
        checking: bool = False,
        random: Callable[[int], bytes] = os.urandom,
    ) -> None:
        """A frame waits up to `hold_s` for the first handshake. `random` is for tests."""
        self._keys, self._hold_s, self._random = keys, hold_s, random
        self._flags = CHECKING if checking else 0
        self._index, self._count = b"", COUNTS
        self._window: Window | None = None
        self._challenge, self._held = _NONE, b""
        self._challenge_until = self._held_until = -math.inf
        self._challenged_at = self._echoed_at = -math.inf

    def send(self, now: float, frame: bytes) -> bytes:
        """The datagram to send: a challenge in the frame's place, until the peer has been heard."""
        if self._window is not None:
            return self._seal(0, frame)
        self._held, self._held_until = frame, now + self._hold_s
        return self._seal(HANDSHAKE, _NONE + self._ask(now))

    def receive(self, now: float, header: Header, datagram: bytes) -> Received:
        head, sealed = datagram[: HEADER.size], datagram[HEADER.size :]
        try:
            frame = sodium.crypto_aead_chacha20poly1305_ietf_decrypt(
                sealed, head, _nonce(head), self._keys.receiving
            )
        except CryptoError:
            return Received(drop=Drop.FORGED)
        echo = challenge = _NONE
        if header.flags & HANDSHAKE:
            (echo, challenge), frame = PROOFS.unpack_from(frame), frame[PROOFS.size :]
        proves = now < self._challenge_until and echo == self._challenge
        if self._window is not None and self._window.index == header.index:
            if not self._window.take(header.count):
                return Received(drop=Drop.REPLAYED)
        elif proves:
            self._window = Window(header.index, header.count)
        else:
            only_asks = challenge != _NONE and echo == _NONE
            reply = self._doubt(now, challenge)
            return Received(reply=reply, drop=None if only_asks else Drop.UNPROVEN)
        if proves:
            self._challenge_until = -math.inf
        held, self._held = self._held if now < self._held_until else b"", b""
        if challenge != _NONE:
            return Received(frame, self._seal(HANDSHAKE, challenge + _NONE + held))
        return Received(frame, held and self._seal(0, held))

    def _doubt(self, now: float, theirs: bytes) -> bytes:
        """The peer has restarted or this is a replay, and only a challenge can tell which.

        Echoes and challenges are limited apart, or two that cross would silence each other.
        """
        echo = ours = _NONE
        if theirs != _NONE and now >= self._echoed_at + ANSWER_EVERY_S:
            echo, self._echoed_at = theirs, now
        if echo != _NONE or now >= self._challenged_at + ANSWER_EVERY_S:
            ours, self._challenged_at = self._ask(now), now
        return b"" if ours == _NONE else self._seal(HANDSHAKE, echo + ours)

    def _ask(self, now: float) -> bytes:
        """The same until it is echoed, so that a replay cannot void an echo that is on its way."""
        if now >= self._challenge_until:
            self._challenge = self._random(CHALLENGE_BYTES)
            self._challenge_until = now + CHALLENGE_S
        return self._challenge

    def _seal(self, flags: int, body: bytes) -> bytes:
        if self._count == COUNTS:
            self._index, self._count = self._random(INDEX_BYTES), 0
        first = VERSION << 4 | self._flags | flags
        head = HEADER.pack(first, self._keys.own_public, self._index, self._count)
        self._count += 1
        return head + sodium.crypto_aead_chacha20poly1305_ietf_encrypt(
            body, head, _nonce(head), self._keys.sending
        )


def _nonce(head: bytes) -> bytes:
    """The index and the count."""
    return head[-sodium.crypto_aead_chacha20poly1305_ietf_NPUBBYTES :]
