"""The physics server as a device. It knows us by our key, and answers about our node only."""

from collections.abc import Callable

import zmq

from agent.codec import Codec, codec_for, seal, unseal
from agent.devices.messages import Inject, Measure, Outcome, Reading, Reply, Request
from agent.errors import MalformedFrame
from agent.net.dialer import Dialer
from agent.net.endpoints import Endpoint
from agent.net.pump import Socket
from agent.net.uplink import LOCAL


def device_codec(nodes: int) -> Codec[Request | Reply]:
    return codec_for((Measure, Inject, Reading, Outcome), nodes)


class PhysicsDevice:
    def __init__(
        self,
        context: zmq.Context[Socket],
        server: Endpoint,
        key_pair: tuple[bytes, bytes],
        nodes: int,
        on_reply: Callable[[Reply], None],
    ) -> None:
        self._codec, self._on_reply = device_codec(nodes), on_reply
        self._dialer = Dialer(context, server, key_pair, self._receive)

    def request(self, request: Request) -> None:
        """A request that the server is not there to take is dropped; the core times it out."""
        self._dialer.send(seal(self._codec.encode(request), LOCAL))

    def close(self) -> None:
        self._dialer.close()

    def _receive(self, data: bytes) -> None:
        try:
            message = self._codec.decode(unseal(data, LOCAL))
        except MalformedFrame:
            return
        if isinstance(message, Reading | Outcome):
            self._on_reply(message)
