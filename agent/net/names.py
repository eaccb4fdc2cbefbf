"""Looks host names up, each on a thread of its own.

libzmq would do it on its one I/O thread, where a dead name stalls every socket. The loop's own
`getaddrinfo` has a small pool, so that a few dead names would keep the live ones waiting.
"""

import asyncio
import contextlib
import socket
import threading

_running: dict[str, asyncio.Future[list[str]]] = {}  # so there is at most one thread for a name


def is_numeric(host: str) -> bool:
    try:
        socket.inet_pton(socket.AF_INET6 if ":" in host else socket.AF_INET, host)
    except OSError:
        return False
    return True


async def look_up(name: str) -> list[str]:
    """The name's addresses, IPv4 first; none if it has none or there is no answer."""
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
