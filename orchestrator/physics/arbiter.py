"""The arbiter: the shared line or the mesh behind a socket. A client's key says whose modem it is.

It sees the sizes of frames and never their contents, which go from agent to agent. It keeps nothing
that matters across a restart: modems attach again, and the observer repeats the link and the cuts.
"""

import gc

if __name__ == "__main__":
    gc.disable()  # imports make no garbage; `stay_small` turns it on again

import contextlib
import time
import typing
from pathlib import Path
from typing import NamedTuple

import zmq

from agent.errors import ConfigError, MalformedFrame
from agent.model.documents import check_format, parse, read_toml
from agent.model.events import Notice
from agent.model.nodes import Node, each
from agent.net.alarm import Alarm
from agent.net.endpoints import parse_address, read_secret
from agent.net.line_access import Attach, Busy, Gone, Offer, Routed, line_codec
from agent.net.peers import LARGEST_PEER_BYTES
from agent.net.process import log
from agent.net.sockets import Identity, Socket
from agent.net.uplink import Conditions, Uplink
from agent.runtime.config import LIMIT_BYTES, FeederTable, ServerTable, endpoint_of, line_map
from agent.shim.channel import Channel
from agent.shim.netem import parse_link
from orchestrator.physics.events import ArbiterEvent
from orchestrator.physics.line import Carrier, Sent
from orchestrator.physics.mesh import Delivered
from orchestrator.physics.power_line import PowerLine
from orchestrator.physics.propagation import Span, length_m
from orchestrator.physics.serving import ServerSocket, run_server

FORMAT = 1
REPORT_S = 0.5


class ArbiterFile(NamedTuple):
    format: int
    listen: str
    secret_key_file: str  # relative to this file
    link: str  # until the observer names another
    feeder: FeederTable
    observer: ServerTable | None = None
    seed: int = 0
    span: tuple[Span, ...] = ()  # for each node; by default, what the line map suggests


class Arbiter:
    def __init__(self, context: zmq.Context[Socket], path: Path) -> None:
        document = read_toml(path, LIMIT_BYTES)
        try:
            check_format(document, FORMAT)
            file = parse(ArbiterFile, document)
            feeder, link = line_map(file.feeder), parse_link(file.link)
            modems = {
                endpoint_of(file.feeder.node[node], feeder.ids[node]).public_key: node
                for node in each(feeder.modems)
            }
            lines = zip(feeder.line_ohm, feeder.rating_a, strict=True)
            spans = file.span or [Span(length_m(z_ohm.real, amps)) for z_ohm, amps in lines]
            if len(spans) != feeder.size or min(span.length_m for span in spans) < 0:
                raise ConfigError("give one span for each node, with a length of zero or more")
            listen = parse_address(file.listen, "listen")
            observer = file.observer and endpoint_of(file.observer, "observer")
        except ConfigError as error:
            raise ConfigError(f"{path}: {error}") from None
        identity = Identity(context, read_secret(path.parent / file.secret_key_file))
        self._parents, self._link = feeder.parents, link
        # The line carries, for each frame, the route and the ticket with which it was offered.
        self._line = PowerLine[tuple[bytes, int]](
            Channel(feeder.parents, link), feeder.modems, lambda: spans, file.seed
        )
        self._routes: dict[Node, bytes] = {}
        self._reported: tuple[ArbiterEvent | None, ...] = ()
        self._line_alarm = Alarm(lambda: self._advance(time.monotonic()))
        self._report_alarm = Alarm(self._report)
        self._socket = ServerSocket(
            "the arbiter",
            identity,
            listen,
            modems,
            feeder.ids,
            line_codec(),
            self._on_message,
            self._tell,
        )
        self._uplink = observer and Uplink(
            identity, observer, feeder.size, typing.get_args(ArbiterEvent), self._on_conditions
        )
        self._report()
        log(f"the line is open to {len(modems)} modems")

    async def start(self) -> None:
        """It has nothing to wait for."""

    def close(self) -> None:
        self._line_alarm.cancel()
        self._report_alarm.cancel()
        self._socket.close()
        if self._uplink:
            self._uplink.close()

    def _on_message(self, node: Node, message: object, route: bytes) -> None:
        if not isinstance(message, Attach | Offer):
            raise MalformedFrame("not a request")
        if isinstance(message, Offer) and message.size > LARGEST_PEER_BYTES:
            raise MalformedFrame(f"a frame has at most {LARGEST_PEER_BYTES} bytes")
        now = time.monotonic()
        self._advance(now)
        if self._routes.get(node) != route:  # its earlier process, if any, is gone
            self._routes[node] = route
            self._line.silence(node)
        if isinstance(message, Offer):
            self._line.offer(now, node, message.size, (route, message.ticket), message.peer)
        self._line_alarm.set(self._line.deadline)

    def _advance(self, now: float) -> None:
        for event in self._line.advance(now):
            if isinstance(event, Carrier):
                routes = [self._routes[n] for n in each(event.listeners) if n in self._routes]
                self._socket.send(Busy(max(event.until - now, 0.0)), *routes)
                continue
            route, ticket = event.frame
            if isinstance(event, Sent):
                self._socket.send(Gone(ticket, event.collided), route)
            else:
                self._socket.send(Routed(ticket, isinstance(event, Delivered)), route)
        self._line_alarm.set(self._line.deadline)

    def _on_conditions(self, conditions: Conditions) -> None:
        self._advance(time.monotonic())
        with contextlib.suppress(ConfigError):  # every agent reports a link that it cannot read
            self._link = parse_link(conditions.link)
        faults = (conditions.cuts, conditions.noise, conditions.killed)
        self._line.impair(Channel(self._parents, self._link, *faults))

    def _tell(self, notice: Notice) -> None:
        log(f"{notice.topic}: {notice.text}")
        if self._uplink:
            self._uplink.report(time.monotonic(), [notice])

    def _report(self) -> None:
        """With no news the batch is empty, and shows only that we are alive."""
        now, news = time.monotonic(), (self._line.use, self._line.survey)
        if self._uplink:
            self._uplink.report(now, [new for new in news if new and new not in self._reported])
        self._reported = news
        self._report_alarm.set(now + REPORT_S)


if __name__ == "__main__":
    run_server(Arbiter, "Decide who speaks on a shared line.")
