"""The agent's modem as the protocol sees it: frames out and in, and when the wire is free."""

import math
import typing
from collections import deque

from agent.errors import MalformedFrame, WireVersionError
from agent.model.events import Notice, Traffic
from agent.model.nodes import Node, NodeSet, has
from agent.model.settings import Settings
from agent.model.timing import FRAME_BYTES
from agent.protocol.effects import Effect, Send
from agent.protocol.messages import Frame
from agent.wire.codec import Codec, M, codec_for, seal, unseal

CARRIER_MEMORY_S = 120.0
LONGEST_ACCESS = 15  # the longest back-off, in units of the wait for a line that nobody else wants
MOST_WAITING = 256


class Medium:
    def __init__(self, settings: Settings, modems: NodeSet, effects: list[Effect]) -> None:
        rules = settings.rules
        self.node, self.timing = settings.node, rules.timing
        self.busy_until = -math.inf  # with our frames, and on a shared line with anyone's
        self.carrier_until = -math.inf
        self.retries = self.carriers = 0
        self._ids, self._network, self._modems = rules.feeder.ids, rules.network, modems
        self._codec = codec_for(typing.get_args(Frame), rules.feeder.size)
        self._effects = effects
        self._frames_sent = self._bytes_sent = self._received = self._malformed = 0
        self._waiting: deque[bytes] = deque(maxlen=MOST_WAITING)  # in the modem, for a shared line
        self._other_versions: set[Node | None] = set()

    @property
    def traffic(self) -> Traffic:
        return Traffic(
            self._frames_sent, self._bytes_sent, self._received, self.retries, self._malformed
        )

    def sense(self, busy_until: float) -> None:
        self.carrier_until = busy_until
        self.carriers += 1
        if busy_until > self.busy_until:
            self.busy_until = busy_until

    def confirm(self, data: bytes) -> None:
        """This frame has left the modem, and so has every earlier one."""
        if data in self._waiting:
            while self._waiting.popleft() != data:
                pass

    def backed_up(self, now: float) -> bool:
        """Is a frame of ours still waiting for the line? None waits for long on a silent one."""
        if not self._waiting:
            return False
        return now < self.carrier_until + LONGEST_ACCESS * self.timing.access_s

    def blind_s(self, now: float) -> float:
        """If the modem reports no carrier, we cannot tell that an answer has begun, and wait."""
        blind = self.timing.shared and now > self.carrier_until + CARRIER_MEMORY_S
        return self.timing.airtime_s(FRAME_BYTES) if blind else 0.0

    def transmit(self, now: float, peer: Node, frame: Frame, witness: Node | None = None) -> float:
        """Send a frame, and return when it should have left: no wait for it starts before then."""
        data = seal(self._codec.encode(frame), self._network)
        self._effects.append(Send(peer, data, witness))
        timing, size = self.timing, len(data)
        if timing.shared:
            self._waiting.append(data)
        self._frames_sent += 1
        self._bytes_sent += size
        sending_s = timing.access_s + timing.airtime_s(size)
        self.busy_until = max(now, self.busy_until) + sending_s
        return self.busy_until

    def receive(self, data: bytes, sender: Node | None) -> Frame | None:
        """`sender` is who the transport says sent it, if it knows."""
        self._received += 1
        try:
            frame: Frame = self._codec.decode(unseal(data, self._network))
            peer = frame.sender
            if peer == self.node or not has(self._modems, peer) or sender not in (None, peer):
                raise MalformedFrame("names a sender that cannot have sent it")
        except WireVersionError as error:
            self._malformed += 1
            self._name_version(sender, error)
        except MalformedFrame as error:
            self.reject(error)
        else:
            return frame
        return None

    def decode(self, codec: Codec[M], data: bytes) -> M | None:
        """A message that frames have brought, unless it is malformed."""
        try:
            return codec.decode(data)
        except MalformedFrame as error:
            self.reject(error)
            return None

    def reject(self, error: MalformedFrame) -> None:
        self._malformed += 1
        if self._malformed.bit_count() == 1:  # a flood must not become a flood of notices
            text = f"dropped a malformed frame ({error}); {self._malformed} so far"
            self._effects.append(Notice("malformed", text))

    def _name_version(self, sender: Node | None, error: WireVersionError) -> None:
        if sender not in self._other_versions:
            self._other_versions.add(sender)
            who = "a neighbour" if sender is None else self._ids[sender]
            text = f"cannot share a ring with {who}: {error}"
            self._effects.append(Notice("wire-version", text))
