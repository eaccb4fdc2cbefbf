"""The layout and the size of a datagram between agents. It needs no cryptographic library.

    version and flags (1) | key hint (2) | index (8) | count (4) | encrypted body | tag (16)

The hint is the start of the sender's public key. The body is one frame. In a handshake, an echo and
a challenge come first, each of them zeros if there is none, and the frame may be missing.
"""

import struct
from dataclasses import dataclass
from enum import Enum

VERSION = 1
HANDSHAKE, CHECKING = 1, 2  # flags; the second keeps `--check` apart from the agent with its key
HINT_BYTES, INDEX_BYTES, CHALLENGE_BYTES, TAG_BYTES = 2, 8, 8, 16
HEADER = struct.Struct(f">B{HINT_BYTES}s{INDEX_BYTES}sI")
PROOFS = struct.Struct(f"{CHALLENGE_BYTES}s{CHALLENGE_BYTES}s")

OVERHEAD_BYTES = HEADER.size + TAG_BYTES  # added to every frame, before UDP's and IP's headers
LARGEST_DATAGRAM_BYTES = 1280 - 40 - 8  # what every IPv6 link carries whole
LARGEST_FRAME_BYTES = LARGEST_DATAGRAM_BYTES - OVERHEAD_BYTES - PROOFS.size


class Drop(Enum):
    SIZE = "it is too short or too long"
    VERSION = f"it is not gridring's, or not of datagram version {VERSION}"
    STRANGER = "its key is not on the line map"
    FORGED = "it is damaged or forged, or was sealed for another key than ours"
    REPLAYED = "it is a replay, or came too late"
    UNPROVEN = "it is a replay, or one of us has just restarted"


@dataclass(frozen=True, slots=True)
class Header:
    flags: int
    hint: bytes
    index: bytes
    count: int


def read_header(datagram: bytes) -> Header | Drop:
    if not OVERHEAD_BYTES <= len(datagram) <= LARGEST_DATAGRAM_BYTES:
        return Drop.SIZE
    first, *rest = HEADER.unpack_from(datagram)
    if first >> 4 != VERSION:
        return Drop.VERSION
    if first & HANDSHAKE and len(datagram) < OVERHEAD_BYTES + PROOFS.size:
        return Drop.SIZE
    return Header(first & 15, *rest)
