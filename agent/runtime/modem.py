"""The sending side of an imitated modem.

A frame first waits for its turn on the line, if that is shared. It then passes the link shim, which
may lose, delay or damage it, and goes to each of its listeners over the real network.
"""

import heapq
import itertools
import math
import time
from collections.abc import Callable, Iterable
from random import Random

from agent.errors import ConfigError
from agent.model.nodes import Node
from agent.net.alarm import Alarm
from agent.net.line_access import LineAccess
from agent.net.peers import PeerTransport
from agent.net.sockets import Identity
from agent.protocol.effects import Send
from agent.runtime.config import Config
from agent.shim.channel import Channel, Cut
from agent.shim.egress import Egress
from agent.shim.netem import Netem


class Modem:
    def __init__(
        self,
        identity: Identity,
        config: Config,
        peers: PeerTransport,
        on_carrier: Callable[[float], None],
        on_sent: Callable[[bytes], None],
        on_attached: Callable[[], None],
    ) -> None:
        """`on_carrier` gets the monotonic time until which the line is busy.

        `on_sent` gets each of our frames once it has been on a shared line.
        """
        self._config, self._peers, self._on_sent = config, peers, on_sent
        self._link = self._imitated(config.link)
        node, self._parents = config.settings.node, config.settings.rules.feeder.parents
        channel = Channel(self._parents, self._link)
        self._egress = Egress(node, channel, Random(f"{config.seed}/link/{node}"))
        self._delayed: list[tuple[float, int, Node, bytes]] = []
        self._order = itertools.count()
        self._alarm = Alarm(self._send_due)
        self._line = config.arbiter and LineAccess[Send](
            identity,
            config.arbiter,
            lambda length_s: on_carrier(time.monotonic() + length_s),
            self._on_gone,
            on_attached,
            self._on_routed,
        )

    def send(self, now: float, frame: Send) -> None:
        if self._line is None or not self._link.shared:
            self._deliver(now, frame)
            return
        self._line.offer(len(frame.data), frame, frame.peer)
        for peer in frame.listeners:
            self._peers.dial(peer)  # any handshake is over by the time the frame has gone

    def impair(self, link: Netem, cuts: Iterable[Cut]) -> None:
        link = self._imitated(link)
        if link.shared and self._line is None:
            raise ConfigError("this agent has no arbiter, so it cannot imitate a shared line")
        self._link = link
        self._egress.impair(Channel(self._parents, link, cuts))

    def is_clear(self, peer: Node) -> bool:
        return self._egress.is_clear(peer)

    def keep_attached(self) -> None:
        if self._line is not None:
            self._line.attach()

    def close(self) -> None:
        self._alarm.cancel()
        if self._line is not None:
            self._line.close()

    def _imitated(self, link: Netem) -> Netem:
        return Netem() if self._config.real_link and link == self._config.link else link

    def _on_gone(self, frame: Send, collided: bool) -> None:
        self._on_sent(frame.data)
        if not collided:
            self._deliver(time.monotonic(), frame)

    def _on_routed(self, frame: Send, delivered: bool) -> None:
        if delivered:
            self._deliver(time.monotonic(), frame._replace(witness=None))
        else:
            self._on_sent(frame.data)

    def _deliver(self, now: float, frame: Send) -> None:
        for due, peer, data in self._egress.send(now, frame.listeners, frame.data):
            if due <= now:
                self._peers.send(peer, data)
            else:
                heapq.heappush(self._delayed, (due, next(self._order), peer, data))
                self._alarm.set(self._delayed[0][0])

    def _send_due(self) -> None:
        now = time.monotonic()
        while self._delayed and self._delayed[0][0] <= now:
            self._peers.send(*heapq.heappop(self._delayed)[2:])
        self._alarm.set(self._delayed[0][0] if self._delayed else math.inf)
