"""A typed msgpack codec, driven by the annotations of `NamedTuple` messages.

A message travels as `[tag, fields]`, where the tag is its position in the codec's list of
types. Decoding checks every field, so the code behind it can trust what it is given: integers are
non-negative, floats are finite, and nodes exist on this feeder.
"""

import struct
import types
import typing
import zlib
from collections.abc import Callable, Sequence
from functools import lru_cache
from operator import call
from typing import Any, Generic, TypeVar

import msgpack

from agent.errors import MalformedFrame
from agent.nodes import Node, NodeSet

WIRE_VERSION = 1
LARGEST_NUMBER = 1e15  # far above any volt, watt or second, and safe to square
LARGEST_INTEGER = 2**62

_COMPLEX, _WIDE_INTEGER = 1, 2
_PAIR = struct.Struct(">dd")
_HEADER = struct.Struct(">BHI")  # version, network, checksum

Check = Callable[[Any], Any]
M = TypeVar("M")


def _extend(value: object) -> msgpack.ExtType:
    if isinstance(value, complex):
        return msgpack.ExtType(_COMPLEX, _PAIR.pack(value.real, value.imag))
    if isinstance(value, int) and value > 0:
        return msgpack.ExtType(_WIDE_INTEGER, value.to_bytes((value.bit_length() + 7) // 8))
    raise TypeError(f"cannot put {value!r} in a frame")


def _unextend(code: int, data: bytes) -> complex | int:
    if code == _COMPLEX and len(data) == _PAIR.size:
        return complex(*_PAIR.unpack(data))
    if code == _WIDE_INTEGER:
        return int.from_bytes(data)
    raise ValueError(f"unknown extension type {code}")


def _integer_below(limit: int, what: str) -> Check:
    def check(value: Any) -> int:
        if type(value) is int and 0 <= value < limit:
            return value
        raise ValueError(f"expected {what}")

    return check


def _number(kind: type, accepted: tuple[type, ...]) -> Check:
    def check(value: Any) -> Any:
        # NaN fails the comparison too.
        if type(value) in accepted and abs(value) <= LARGEST_NUMBER:
            return kind(value)
        raise ValueError(f"expected a finite {kind.__name__}")

    return check


def _exactly(kind: type) -> Check:
    def check(value: Any) -> Any:
        if type(value) is kind:
            return value
        raise ValueError(f"expected {kind.__name__}")

    return check


def _record(kind: Any, nodes: int) -> Check:
    hints = typing.get_type_hints(kind, include_extras=True)
    checks = [checker(hints[name], nodes) for name in kind._fields]
    size, new = len(checks), tuple.__new__

    def check(value: Any) -> Any:
        if type(value) is not tuple or len(value) != size:
            raise ValueError(f"expected the {size} fields of {kind.__name__}")
        return new(kind, map(call, checks, value))

    return check


def checker(hint: Any, nodes: int) -> Check:
    """Build the function that checks and converts a decoded value of type `hint`."""
    if hint == Node:
        return _integer_below(nodes, "a node of this feeder")
    if hint == NodeSet:
        return _integer_below(1 << nodes, "a set of this feeder's nodes")
    if hint is int:
        return _integer_below(LARGEST_INTEGER, "a non-negative integer")
    if hint is float:
        return _number(float, (float, int))
    if hint is complex:
        return _number(complex, (complex, float, int))
    if hint in (bool, str, bytes):
        return _exactly(hint)
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType) and arguments[1:] == (types.NoneType,):
        present = checker(arguments[0], nodes)
        return lambda value: None if value is None else present(value)
    if origin is tuple and arguments[1:] == (...,):
        item, sequence = checker(arguments[0], nodes), _exactly(tuple)
        return lambda value: tuple(map(item, sequence(value)))
    if hasattr(hint, "_fields"):
        return _record(hint, nodes)
    raise TypeError(f"a message cannot have a field of type {hint!r}")


class Codec(Generic[M]):
    """Encodes and decodes a fixed list of message types. New types go at the list's end."""

    def __init__(self, kinds: Sequence[type], nodes: int) -> None:
        self._tags = {kind: tag for tag, kind in enumerate(kinds)}
        self._checks = {tag: _record(kind, nodes) for kind, tag in self._tags.items()}
        self._pack = msgpack.Packer(default=_extend, buf_size=1024).pack

    def encode(self, message: M) -> bytes:
        data: bytes = self._pack((self._tags[type(message)], message))
        return data

    def decode(self, data: bytes) -> M:
        try:
            tag, fields = msgpack.unpackb(data, use_list=False, ext_hook=_unextend)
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


def seal(body: bytes, network: int) -> bytes:
    """Put the wire version, the network's fingerprint and a checksum in front of `body`."""
    return _HEADER.pack(WIRE_VERSION, network, zlib.crc32(body)) + body


def unseal(data: bytes, network: int) -> bytes:
    if len(data) <= _HEADER.size:
        raise MalformedFrame("too short")
    version, theirs, checksum = _HEADER.unpack_from(data)
    body = data[_HEADER.size :]
    if version != WIRE_VERSION:
        raise MalformedFrame(f"wire version {version}, but this agent speaks {WIRE_VERSION}")
    if checksum != zlib.crc32(body):
        raise MalformedFrame("bad checksum")
    if theirs != network:
        raise MalformedFrame("the sender has another line map or algorithm")
    return body
