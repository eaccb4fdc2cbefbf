import math
import typing

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.errors import MalformedFrame, WireVersionError
from agent.model.nodes import RingId
from agent.model.timing import FRAME_BYTES
from agent.protocol.link import CHUNK_BYTES
from agent.protocol.messages import Ack, Data, Message, Report, Standing, Status, Token
from agent.wire.codec import Codec, seal, unseal

RING = RingId(3, 1, 99)
TOKEN = Token(RING, None, 1, 7, 2, pcc_v=230 - 1j)
CODEC = Codec(typing.get_args(Message), nodes=200)


@pytest.mark.parametrize("message", [TOKEN, Report(RING, 2**200 - 1, 1 << 130, 1, 2, 3, None)])
def test_a_message_comes_back_with_its_types(message):
    decoded = CODEC.decode(CODEC.encode(message))
    assert decoded == message
    assert (type(decoded), type(decoded.ring)) == (type(message), RingId)


def test_the_wire_format_is_fixed():
    assert (
        seal(CODEC.encode(TOKEN._replace(pcc_v=None)), 0x1234).hex()
        == "031234255de57692009b93030163c001070200c2c2c200c0"
    )


@pytest.mark.parametrize(
    "change",
    [
        {"holder": 200},
        {"holder": -1},
        {"lap": True},
        {"lap": 1.0},
        {"moved": 1},
        {"pcc_v": complex(math.nan, 0)},
        {"pcc_v": complex(0, math.inf)},
        {"pcc_v": complex(1.7e308, 1.7e308)},
        {"pcc_v": "230"},
        {"ring": (1, 2)},
    ],
)
def test_a_field_of_the_wrong_type_or_range_is_malformed(change):
    with pytest.raises(MalformedFrame):
        CODEC.decode(CODEC.encode(TOKEN._replace(**change)))


@given(
    st.binary(max_size=60)
    | st.recursive(st.none() | st.integers(0, 9), st.lists).map(msgpack.packb)
)
def test_arbitrary_bytes_are_a_message_or_malformed(data):
    try:
        assert type(CODEC.decode(data)) in typing.get_args(Message)
    except MalformedFrame as error:
        assert str(error)


def test_every_flipped_bit_is_caught():
    data = seal(CODEC.encode(TOKEN), 7)
    for bit in range(8 * len(data)):
        damaged = bytearray(data)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(MalformedFrame, match="bad checksum"):
            unseal(bytes(damaged), 7)


def test_another_version_or_network_is_named(monkeypatch):
    data = seal(b"body", 7)
    with monkeypatch.context() as later_release:
        later_release.setattr("agent.wire.codec.WIRE_VERSION", 9)
        theirs = seal(b"body", 7)
    with pytest.raises(MalformedFrame, match="wire version 9"):
        unseal(theirs, 7)
    with pytest.raises(WireVersionError, match="wire version 1, and this agent version 3"):
        unseal(bytes.fromhex("0112348b699f63920498930301630200010100c2c0"), 0x1234)
    with pytest.raises(MalformedFrame, match="another line map or algorithm"):
        unseal(data, 8)


def test_the_largest_frame_fits_g3():
    node, ack = 65_535, Ack(65_535, 65_535, 128)
    frame = Data(node, node, 2**32 - 1, 128, 128, 10_000, ack, 2000, True, bytes(CHUNK_BYTES))
    assert len(seal(Codec((Data,), node + 1).encode(frame), 0)) <= FRAME_BYTES


def test_an_enumeration_takes_only_its_own_values():
    codec, status = Codec((Status,), 2), Status(1, Ack(0, 0, 0), Standing.APART, True)
    assert codec.decode(codec.encode(status)).standing is Standing.APART
    with pytest.raises(MalformedFrame):
        codec.decode(codec.encode(status._replace(standing=5)))


def test_a_damaged_fingerprint_is_not_blamed_on_the_senders_configuration():
    damaged = bytearray(seal(b"body", 7))
    damaged[2] ^= 1
    with pytest.raises(MalformedFrame, match="bad checksum"):
        unseal(bytes(damaged), 7)


WIDE = Codec(typing.get_args(Message), nodes=3000)


@given(st.lists(st.integers(0, 3000), max_size=300))
def test_a_large_feeders_set_comes_back(edges):
    nodes = 0
    for edge in edges:
        nodes ^= (1 << edge) - 1
    report = Report(RING, nodes, 0, 0, 2, 3, None)
    assert WIDE.decode(WIDE.encode(report)) == report


def test_a_subtree_of_a_large_feeder_fits_a_frame():
    subtree = (1 << 2900) - (1 << 400)
    report = Report(RING, subtree, 0b1001 << 2000, (1 << 2900) - 1, 2, 3, None)
    assert len(WIDE.encode(report)) < 50


@pytest.mark.parametrize("runs", [[3001], [1, 2**60], [], [0, 5], [5, -1], [1.5], ["a"], [[1]], 7])
def test_runs_that_are_no_set_of_the_feeder_are_refused(runs):
    tag = typing.get_args(Message).index(Report)
    members = msgpack.ExtType(3, msgpack.packb(runs))
    with pytest.raises(MalformedFrame):
        WIDE.decode(msgpack.packb((tag, Report(RING, members, 0, 0, 2, 3, None))))
