"""A typed msgpack codec, driven by the annotations of `NamedTuple` messages.

A message travels as `[tag, fields]`, where the tag is its position in the codec's list of
types. Decoding checks every field, so the code behind it can trust what it is given: integers are
non-negative, floats are finite, and nodes exist on this feeder.
"""

import re
import struct
import zlib
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, Generic, TypeVar

import msgpack

from agent.errors import MalformedFrame, WireVersionError
from agent.wire.fields import record_check

WIRE_VERSION = 3

_COMPLEX, _WIDE_INTEGER, _RUNS = 1, 2, 3
_RUNS_FROM_BYTES, _BYTES_PER_RUN = 32, 3
_PAIR = struct.Struct(">dd")
_HEADER = struct.Struct(">BHI")  # version, network, checksum

M = TypeVar("M")


def _extend(value: object) -> msgpack.ExtType:
    if isinstance(value, complex):
        return msgpack.ExtType(_COMPLEX, _PAIR.pack(value.real, value.imag))
    if isinstance(value, int) and value > 0:
        size, runs = (value.bit_length() + 7) // 8, (value ^ value >> 1).bit_count()
        if size > max(_RUNS_FROM_BYTES, _BYTES_PER_RUN * runs):
            return msgpack.ExtType(_RUNS, _to_runs(value))
        return msgpack.ExtType(_WIDE_INTEGER, value.to_bytes(size))
    raise TypeError(f"cannot put {value!r} in a frame")


def _to_runs(nodes: int) -> bytes:
    """The lengths of its runs of ones and of zeros, in turn. A subtree is a single run of ones."""
    data: bytes = msgpack.packb(list(map(len, re.findall("1+|0+", f"{nodes:b}"))))
    return data


def _from_runs(data: bytes, most_bits: int) -> int:
    lengths = msgpack.unpackb(data)
    if type(lengths) is not list or min(lengths) < 1 or sum(lengths) > most_bits:
        raise ValueError("expected a set of this feeder's nodes")
    return int("".join("10"[at % 2] * length for at, length in enumerate(lengths)), 2)


def _unextend(nodes: int, code: int, data: bytes) -> complex | int:
    if code == _COMPLEX and len(data) == _PAIR.size:
        return complex(*_PAIR.unpack(data))
    if code == _WIDE_INTEGER:
        return int.from_bytes(data)
    if code == _RUNS:
        return _from_runs(data, nodes)
    raise ValueError(f"unknown extension type {code}")


class Codec(Generic[M]):
    """Encodes and decodes a fixed list of message types. New types go at the list's end."""

    def __init__(self, kinds: Sequence[type], nodes: int) -> None:
        self._tags = {kind: tag for tag, kind in enumerate(kinds)}
        self._checks = {tag: record_check(kind, nodes) for kind, tag in self._tags.items()}
        self._pack = msgpack.Packer(default=_extend, buf_size=1024).pack
        self._unextend = partial(_unextend, nodes)

    def encode(self, message: M) -> bytes:
        data: bytes = self._pack((self._tags[type(message)], message))
        return data

    def decode(self, data: bytes) -> M:
        try:
            tag, fields = msgpack.unpackb(data, use_list=False, ext_hook=self._unextend)
            if type(tag) is not int or tag not in self._checks:
                raise ValueError("unknown message type")
            message: M = self._checks[tag](fields)
        except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
            raise MalformedFrame(str(error) or "not msgpack") from None
        return message


@lru_cache(maxsize=256)
def codec_for(kinds: tuple[type, ...], nodes: int) -> Codec[Any]:
    """A codec holds no state between calls, so the agents of one simulation share it."""
    return Codec(kinds, nodes)


def _checksum(body: bytes, version: int, network: int) -> int:
    """It covers the header too, so that noise cannot pass for another version."""
    return zlib.crc32(body, (version ^ 1) << 16 | network)


def seal(body: bytes, network: int) -> bytes:
    """Put the wire version, the network's fingerprint and a checksum in front of `body`."""
    return _HEADER.pack(WIRE_VERSION, network, _checksum(body, WIRE_VERSION, network)) + body


def unseal(data: bytes, network: int) -> bytes:
    if len(data) <= _HEADER.size:
        raise MalformedFrame("too short")
    version, theirs, checksum = _HEADER.unpack_from(data)
    body = data[_HEADER.size :]
    if checksum != _checksum(body, version, theirs):
        raise MalformedFrame("bad checksum")
    if version != WIRE_VERSION:
        raise WireVersionError(
            f"it speaks wire version {version}, and this agent version {WIRE_VERSION}; "
            "install the same release of gridring on every host"
        )
    if theirs != network:
        raise MalformedFrame("the sender has another line map or algorithm")
    return body
