import socket

import pytest
import zmq
from zmq.utils import z85

from agent.errors import ConfigError
from agent.net.datagram import LARGEST_FRAME_BYTES, Drop
from agent.net.endpoints import Address, Endpoint, parse_address
from agent.net.names import socket_address
from agent.net.refusals import Refusals
from agent.net.session import Session, derive_keys
from agent.net.udp import UdpPeers
from tests.lab.labs import free_ports

KEYS = [zmq.curve_keypair() for _ in range(2)]


class End:
    """Node 0 or 1, which has the other as its one peer."""

    def __init__(self, bench, node, port, host="127.0.0.1", key=None):
        self.frames, self.told = [], []
        self.refusals, other = Refusals(self.told.append), 1 - node
        self.peers = UdpPeers(
            KEYS[node][1],
            Address("127.0.0.1", port + node),
            {other: Endpoint(Address(host, port + other), key or KEYS[other][0])},
            60,
            lambda peer, frame: self.frames.append((peer, frame)),
            lambda peer, question: None,
            self.refusals,
        )
        bench.stack.callback(self.peers.close)


async def test_peers_may_have_names(bench):
    port = free_ports(2)
    a, b = (End(bench, node, port, "localhost") for node in (0, 1))
    await bench.until(lambda: a.peers.send(1, b"x") or b.frames)
    assert b.frames[0] == (0, b"x")


async def test_strangers_are_counted_by_cause_and_never_answered(bench):
    port = free_ports(2)
    end = End(bench, 0, port)
    wire = bench.stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    wire.bind(("127.0.0.1", port + 1))  # where any answer would go
    wire.setblocking(False)
    keys = derive_keys(bytes(range(32)), z85.decode(KEYS[0][0]))
    unknown = Session(keys, 1).send(0, b"x")
    posing = Session(keys._replace(own_public=z85.decode(KEYS[1][0])), 1).send(0, b"x")
    for datagram in [b"", unknown * 40, bytes(50), *[unknown] * 8, posing]:
        wire.sendto(datagram, ("127.0.0.1", port))
    await bench.until(lambda: end.refusals.dropped == 12)
    counts = [(Drop.SIZE, 1), (Drop.SIZE, 2), (Drop.VERSION, 1)]
    counts += [*((Drop.STRANGER, n) for n in (1, 2, 4, 8)), (Drop.FORGED, 1)]
    assert end.told == [
        f"dropped a datagram from 127.0.0.1:{port + 1}: {drop.value} ({count} so far)"
        for drop, count in counts
    ]
    assert not end.frames
    with pytest.raises(BlockingIOError):
        wire.recv(2000)


async def test_a_frame_beyond_one_datagram_is_refused_aloud(bench):
    port = free_ports(2)
    a, b = End(bench, 0, port), End(bench, 1, port)
    for size in (LARGEST_FRAME_BYTES, LARGEST_FRAME_BYTES + 1):
        a.peers.send(1, bytes(size))
    await bench.until(lambda: b.frames)
    assert b.frames == [(0, bytes(LARGEST_FRAME_BYTES))]
    assert "a frame is limited to 1185 bytes" in a.told[0]


async def test_a_port_in_use_and_a_useless_key_are_named(bench):
    End(bench, 0, port := free_ports(2))
    with pytest.raises(ConfigError, match=r"cannot listen on UDP .* in use"):
        End(bench, 0, port)
    for key in (b"0" * 40, b"#" * 40):
        with pytest.raises(ConfigError, match="not a usable key"):
            End(bench, 1, port, key=key)


def test_a_zone_names_an_interface():
    number, name = socket.if_nameindex()[0]
    for zone in (name, number):
        address = parse_address(text := f"[fe80::1%{zone}]:7400", "listen")
        assert (str(address), socket_address(address)) == (text, ("fe80::1", 7400, 0, number))
    with pytest.raises(OSError, match="no interface 'absent'"):
        socket_address(Address("fe80::1%absent", 7400))
    with pytest.raises(ConfigError, match='transport = "udp"'):
        parse_address("udp://[fe80::1%g3]:7400", "listen")
