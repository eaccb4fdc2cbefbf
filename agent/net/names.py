"""Looks host names up, each on a thread of its own.

libzmq would do it on its one I/O thread, where a dead name stalls every socket. The loop's own
`getaddrinfo` has a small pool, so that a few dead names would keep the live ones waiting.
"""

import asyncio
import contextlib
import errno
import socket
import threading
from typing import Any

from agent.net.endpoints import Address

_running: dict[str, asyncio.Future[list[str]]] = {}  # so there is at most one thread for a name


def is_numeric(host: str) -> bool:
    try:
        socket.inet_pton(socket.AF_INET6 if ":" in host else socket.AF_INET, host.partition("%")[0])
    except OSError:
        return False
    return True


def socket_address(address: Address) -> tuple[Any, ...]:
    """A socket ignores the zone in a host's text, and wants its interface's number instead."""
    host, _, zone = address.host.partition("%")
    if not zone:
        return address
    if zone.isdigit() and int(zone) < 2**32:
        return host, address.port, 0, int(zone)
    try:
        return host, address.port, 0, socket.if_nametoindex(zone)
    except OSError:
        raise OSError(errno.ENODEV, f"this host has no interface {zone!r}") from None


async def look_up(name: str) -> list[str]:
    """The name's addresses, IPv4 first; none if it has none or there is no answer."""
    if is_numeric(name):
        return [name]  # with its zone, which a look-up would lose
    loop = asyncio.get_running_loop()
    if name not in _running or _running[name].done() or _running[name].get_loop() is not loop:
        _running[name] = loop.create_future()
        threading.Thread(target=_ask, args=(name, _running[name]), daemon=True).start()
    return await asyncio.shield(_running[name])


def _ask(name: str, answer: asyncio.Future[list[str]]) -> None:
    try:
        found = socket.getaddrinfo(name, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        found = []
    hosts = sorted((str(entry[4][0]) for entry in found), key=lambda text: ":" in text)
    with contextlib.suppress(RuntimeError):  # the loop has closed meanwhile
        answer.get_loop().call_soon_threadsafe(answer.set_result, hosts)
