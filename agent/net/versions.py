"""How a server and its clients find out that they speak different wire versions.

A server answers any message of another version with its greeting, whose first byte is its own
version in every release. A client that only wants to know sends the greeting itself.
"""

from agent.errors import MalformedFrame, WireVersionError
from agent.net.uplink import LOCAL
from agent.wire.codec import WIRE_VERSION, seal, unseal

GREETING = seal(b"version?", LOCAL)
REMEDY = "install the same release of gridring on every host"


def mismatch(who: str, theirs: object, us: str) -> str:
    return f"{who} speaks wire version {theirs}, and {us} version {WIRE_VERSION}; {REMEDY}"


def other_version(data: bytes) -> int | None:
    """The version of a message that is whole, but is not in ours."""
    if data[:1] != GREETING[:1]:
        try:
            unseal(data, LOCAL)
        except WireVersionError:
            return data[0]
        except MalformedFrame:
            pass
    return None
