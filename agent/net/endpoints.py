"""Where a process listens, and the key that proves that it is the one."""

import re
from pathlib import Path
from typing import Literal, NamedTuple

from agent.errors import ConfigError

_Z85_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")
_IPV6 = r"[0-9a-fA-F:.]+(?:%[\w.\-]{1,15})?"  # with its zone, which names an interface
_ADDRESS = re.compile(rf"(?:tcp://)?(?:\[({_IPV6})\]|([\w.\-]+)):(\d{{1,5}})", re.ASCII)

Transport = Literal["zeromq", "udp"]  # of the frames between agents


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Endpoint(NamedTuple):
    address: Address
    public_key: bytes  # Z85


def parse_address(text: str, place: str) -> Address:
    match = _ADDRESS.fullmatch(text.strip())
    if text.strip().lower().startswith("udp://"):
        raise ConfigError(f'{place}: leave udp:// out; agents use UDP with transport = "udp"')
    if not match or not 0 < int(match[3]) < 65536:
        raise ConfigError(f"{place}: {text!r} is not an address such as 'pi-7.lab:7400'")
    return Address(match[1] or match[2], int(match[3]))


def check_key(text: str, place: str) -> bytes:
    if not _Z85_KEY.fullmatch(text):
        raise ConfigError(f"{place}: a CURVE key is 40 characters of Z85")
    return text.encode()


def read_secret(path: Path) -> bytes:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return check_key(file.read(200).strip(), str(path))
    except OSError as error:
        raise ConfigError(f"{path}: cannot read the secret key: {error.strerror}") from None
