"""Opens UDP for an agent or its `--check`. Only then is the cryptographic library loaded."""

from collections.abc import Callable
from importlib.util import find_spec

from agent.errors import ConfigError
from agent.model.nodes import Node
from agent.net.endpoints import Address
from agent.net.peers import FRESH_S, PeerTransport
from agent.net.refusals import Refusals
from agent.runtime.config import Config


def require_pynacl() -> None:
    if find_spec("nacl") is None:
        raise ConfigError("UDP needs PyNaCl: pip install 'gridring[udp]'")


def open_udp(
    config: Config,
    listen: Address,
    on_frame: Callable[[Node, bytes], None] | None,
    on_check: Callable[[Node, bytes], bytes | None],
    refusals: Refusals,
) -> PeerTransport:
    require_pynacl()
    from agent.net.udp import UdpPeers

    hold_s = FRESH_S + config.settings.rules.timing.retry_s  # a handshake is one round trip
    return UdpPeers(config.secret_key, listen, config.peers, hold_s, on_frame, on_check, refusals)
