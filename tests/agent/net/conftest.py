import asyncio
import contextlib
import socket

import pytest
import zmq

from agent.net.dialer import Dialer
from agent.net.endpoints import Address, Endpoint
from agent.net.listener import Listener
from agent.net.sockets import Identity


class Bench:
    """A server and its one allowed client, on loopback."""

    def __init__(self, stack):
        self.stack = stack
        self.client_keys, self.server_keys = zmq.curve_keypair(), zmq.curve_keypair()
        self.messages, self.refusals, self.route = [], [], None
        holder = stack.enter_context(socket.socket())
        holder.bind(("127.0.0.1", 0))
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.port = holder.getsockname()[1]

    def context(self):
        return self.stack.enter_context(zmq.Context())

    def identity(self, keys=None):
        return Identity(self.context(), (keys or self.client_keys)[1])

    def endpoint(self, host="127.0.0.1"):
        return Endpoint(Address(host, self.port), self.server_keys[0])

    def listen(self, host="127.0.0.1", allowed=None, **options):
        """Returns the listener, and a function that closes it."""

        def on_message(name, data, route):
            self.messages.append((name, data))
            self.route = route

        own = self.stack.enter_context(contextlib.ExitStack())
        listener = Listener(
            Identity(own.enter_context(zmq.Context()), self.server_keys[1]),
            Address(host, self.port),
            {self.client_keys[0]: "friend"} if allowed is None else allowed,
            on_message,
            self.refusals.append,
            replies=True,
            **options,
        )
        own.callback(listener.close)
        return listener, own.close

    def dial(self, endpoint=None, keys=None, **options):
        dialer = Dialer(
            self.identity(keys), endpoint or self.endpoint(), lambda data: None, **options
        )
        self.stack.callback(dialer.close)
        return dialer

    async def until(self, condition):
        async with asyncio.timeout(60):
            while not condition():
                await asyncio.sleep(0.01)

    async def deliver(self, dialer, data):
        """Send until it has arrived."""
        await self.until(lambda: ("friend", data) in self.messages or (dialer.send(data) and False))


@pytest.fixture
async def bench():
    with contextlib.ExitStack() as stack:
        yield Bench(stack)
