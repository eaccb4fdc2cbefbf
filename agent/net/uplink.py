"""A process's line to the observer: events go up, and the operator's conditions come down.

It never waits for the observer. The newest batches are kept whether they were sent or not, since a
connection that breaks loses what was in it. Their numbers tell the observer what to ask for again.
"""

import contextlib
import os
import socket
import time
import zlib
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from agent.errors import MalformedFrame
from agent.model.events import Demand
from agent.model.nodes import NodeSet
from agent.net.dialer import Dialer
from agent.net.endpoints import Endpoint
from agent.net.sockets import Identity
from agent.shim.channel import Cut, Noise
from agent.wire.codec import Codec, M, codec_for, seal, unseal

BACKLOG_BATCHES = 2000
KEPT_S = 30.0  # a batch that was sent, in case its connection had already broken
LONGEST_HALT_S = 5.0
LOCAL = 0  # the network fingerprint of everything that is not a frame between agents


class Batch(NamedTuple):
    process: int  # random, new at every start
    number: int
    time_s: float  # on the sender's monotonic clock
    events: tuple[bytes, ...]
    clock: int = 0  # which clock that is
    sent_s: float = 0.0  # much later than `time_s` if the batch waited for the observer


class Conditions(NamedTuple):
    """The whole of what the operator has changed, so that a repeat or a miss does no harm."""

    link: str
    cuts: tuple[Cut, ...]
    algorithm: str
    loads: tuple[Demand, ...]  # for the physics server only
    row: int = 0  # of the profile, likewise
    bundle: str | None = None  # the id of the one that the agent's host should have
    noise: tuple[Noise, ...] = ()  # for the arbiter
    killed: NodeSet = 0  # likewise


class Rewind(NamedTuple):
    """Send again from this batch, or from the oldest that is kept."""

    number: int


class Halt(NamedTuple):
    """A fault: do nothing at all for a while, so that a slow kill finds the token still here."""

    length_s: float


UPLINK_MESSAGES = (Batch, Conditions, Rewind, Halt)


def clock_id() -> int:
    """Names our monotonic clock. It changes with the kernel's boot and the time namespace."""
    try:
        name = Path("/proc/sys/kernel/random/boot_id").read_bytes()
    except OSError:
        name = socket.gethostname().encode()
    with contextlib.suppress(OSError):
        name += Path("/proc/self/timens_offsets").read_bytes()
    return zlib.crc32(name)


def uplink_codec(nodes: int) -> Codec[Batch | Conditions | Rewind | Halt]:
    return codec_for(UPLINK_MESSAGES, nodes)


def read_local(codec: Codec[M], data: bytes) -> M | None:
    """A server's message, or None if it is malformed."""
    try:
        return codec.decode(unseal(data, LOCAL))
    except MalformedFrame:
        return None


class Uplink:
    def __init__(
        self,
        identity: Identity,
        observer: Endpoint,
        nodes: int,
        kinds: tuple[type, ...],
        on_conditions: Callable[[Conditions], None],
    ) -> None:
        self._events, self._codec = codec_for(kinds, nodes), uplink_codec(nodes)
        self._on_conditions = on_conditions
        self._process, self._number = int.from_bytes(os.urandom(4)), 0
        self._backlog: deque[tuple[int, float, tuple[bytes, ...]]] = deque(maxlen=BACKLOG_BATCHES)
        self._clock = clock_id()
        self._stuck_at = 0.0
        self._unsent = 0  # at the backlog's end
        self._dialer = Dialer(identity, observer, self._receive, self._flush, self._repeat_last)

    def report(self, now: float, events: Sequence[Any]) -> None:
        # Only after a spell in which everything went out: a new observer may yet ask for the rest.
        if self._unsent:
            self._stuck_at = now
        while (
            now > self._stuck_at + KEPT_S and self._backlog and self._backlog[0][1] < now - KEPT_S
        ):
            self._backlog.popleft()
        self._backlog.append((self._number, now, tuple(map(self._events.encode, events))))
        self._number += 1
        self._unsent = min(self._unsent + 1, len(self._backlog))
        self._flush()

    def close(self) -> None:
        self._dialer.close(linger_s=0.1)

    def _repeat_last(self) -> None:
        """The connection has broken. The observer can reach us on the next once we have used it."""
        self._unsent = self._unsent or min(len(self._backlog), 1)

    def _flush(self) -> None:
        while self._unsent:
            kept = self._backlog[-self._unsent]
            batch = Batch(self._process, *kept, self._clock, time.monotonic())
            if not self._dialer.send(seal(self._codec.encode(batch), LOCAL)):
                return
            self._unsent -= 1

    def _receive(self, data: bytes) -> None:
        message = read_local(self._codec, data)
        if isinstance(message, Conditions):
            self._on_conditions(message)
        elif isinstance(message, Rewind):
            self._unsent = min(max(self._number - message.number, 0), len(self._backlog))
            self._flush()
        elif isinstance(message, Halt):
            time.sleep(min(max(message.length_s, 0.0), LONGEST_HALT_S))
