import socket
import threading

import pytest

from agent.net import dialer as dialing


@pytest.fixture
def names(monkeypatch):
    """A resolver of our own. A name that it does not hold gets no answer until the test ends."""
    table, over = {}, threading.Event()

    def getaddrinfo(name, *_, **__):
        if name not in table:
            over.wait()
            raise socket.gaierror
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", (table[name], 0))]

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    monkeypatch.setattr(dialing, "RESOLVE_S", 0.01)
    yield table
    over.set()


async def test_nothing_is_queued_for_a_peer_that_is_not_there(bench):
    dialer = bench.dial()
    assert not dialer.send(b"stale")
    bench.listen()
    await bench.deliver(dialer, b"fresh")
    assert set(bench.messages) == {("friend", b"fresh")}


async def test_a_peer_is_followed_to_its_new_address(bench, names):
    names["peer.test"] = "127.0.0.1"
    _, close = bench.listen()
    dialer = bench.dial(bench.endpoint("peer.test"))
    await bench.deliver(dialer, b"here")
    close()
    names["peer.test"] = "127.0.0.2"
    bench.listen("127.0.0.2")
    await bench.deliver(dialer, b"there")


async def test_stalled_names_do_not_keep_a_live_one_waiting(bench, names):
    for number in range(40):
        bench.dial(bench.endpoint(f"dead-{number}.test"))
    names["peer.test"] = "127.0.0.1"
    bench.listen()
    await bench.deliver(bench.dial(bench.endpoint("peer.test")), b"hello")


async def test_a_refused_client_gets_in_once_it_is_allowed(bench, monkeypatch):
    monkeypatch.setattr(dialing, "REDIAL_S", 0.5)
    allowed = {}
    bench.listen(allowed=allowed)
    dialer = bench.dial()
    await bench.until(lambda: bench.refusals)
    allowed[bench.client_keys[0]] = "friend"
    await bench.deliver(dialer, b"hello")


async def test_a_peer_that_goes_is_noticed_each_time_without_a_send(bench):
    seen = []
    bench.dial(on_writable=lambda: seen.append("there"), on_hangup=lambda: seen.append("gone"))
    for count in (1, 3):
        _, close = bench.listen()
        await bench.until(lambda count=count: len(seen) == count)
        close()
        await bench.until(lambda count=count: len(seen) == count + 1)
    assert seen == ["there", "gone"] * 2
