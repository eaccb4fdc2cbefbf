import contextlib
import socket

import pytest
import zmq

from agent.runtime import introduction
from agent.runtime.config import read_config
from agent.runtime.driver import Driver
from agent.runtime.selfcheck import neighbours
from agent.runtime.selfcheck.report import examine
from orchestrator.engines.live.processes import reserve_ports
from tests.agent.devices.rigs import KEYS, Rig, until, words_of, write_config


@pytest.fixture
async def rig():
    async with Rig() as rig:
        yield rig


@pytest.fixture
def ports():
    with contextlib.ExitStack() as stack:
        yield [address.port for address in reserve_ports([0, 1], stack).values()]


@contextlib.contextmanager
def running(path):
    config = read_config(path)
    lines = []
    with zmq.Context() as context, contextlib.closing(Driver(context, config, lines.append)):
        yield lines


async def failures(path):
    return [str(f) for f in (await examine(read_config(path))).findings if f.level == "FAILED"]


async def test_all_is_well_whether_or_not_the_agent_runs(rig, ports, tmp_path):
    device = rig.as_built_in()
    ours = write_config(tmp_path, device, ports=ports)
    with running(write_config(tmp_path, device, "pcc", ports)) as their_log:
        assert await failures(ours) == []
        assert "security" not in "".join(their_log)
        assert not rig.writes
        with running(ours):
            assert await failures(ours) == []


@pytest.mark.parametrize(
    ("theirs", "cause"),
    [
        ({"keys": KEYS | {"pcc": zmq.curve_keypair()}}, "wrong key: it does not hold"),
        ({"keys": KEYS | {"n0": zmq.curve_keypair()}}, "wrong key: it does not accept ours"),
        ({"rules": {"algorithm": "elc"}}, "wrong algorithm: it has 'elc'"),
        ({"rules": {"parallel_branches": True}}, "another line map, or other rules"),
    ],
)
async def test_a_neighbour_that_does_not_match(rig, ports, tmp_path, theirs, cause):
    device = rig.as_built_in()
    with running(write_config(tmp_path / "pcc", device, "pcc", ports, **theirs)):
        [failure] = await failures(write_config(tmp_path, device, ports=ports))
    assert "neighbour pcc" in failure
    assert cause in failure


UDP = {"real_link": True, "transport": "udp"}


async def test_a_check_over_udp_does_not_disturb_the_ring(rig, ports, tmp_path):
    device = rig.as_built_in()
    ours = write_config(tmp_path, device, ports=ports, **UDP)
    with running(write_config(tmp_path, device, "pcc", ports, **UDP)) as their_log:
        assert await failures(ours) == []
        with running(ours) as our_log:
            await until(lambda: "with 2 members" in "".join(their_log + our_log))
            assert await failures(ours) == []
            assert "security" not in "".join(their_log + our_log)


@pytest.mark.parametrize(
    ("ours", "theirs", "cause"),
    [
        (UDP, {}, "wrong transport: it has 'zeromq', and we have 'udp'"),
        ({}, UDP, "wrong transport: it has 'udp', and we have 'zeromq'"),
        (UDP, UDP | {"keys": KEYS | {"n0": zmq.curve_keypair()}}, "it does not accept ours"),
        (UDP, UDP | {"rules": {"algorithm": "elc"}}, "wrong algorithm: it has 'elc'"),
    ],
)
async def test_a_mismatch_with_udp(rig, ports, tmp_path, monkeypatch, ours, theirs, cause):
    monkeypatch.setattr(neighbours, "UDP_TRIES", 1)
    device = rig.as_built_in()
    with running(write_config(tmp_path / "pcc", device, "pcc", ports, **theirs)):
        [failure] = await failures(write_config(tmp_path, device, ports=ports, **ours))
    assert cause in failure


async def test_a_neighbour_whose_datagrams_do_not_come(rig, ports, tmp_path, monkeypatch):
    monkeypatch.setattr(neighbours, "UDP_TRIES", 1)
    monkeypatch.setattr(socket.socket, "sendto", lambda *arguments: 0)
    device = rig.as_built_in()
    with running(write_config(tmp_path, device, "pcc", ports, **UDP)):
        [failure] = await failures(write_config(tmp_path, device, ports=ports, **UDP))
    assert "over TCP, but not over UDP" in failure


async def test_an_agent_on_udp_names_a_neighbour_on_zeromq(rig, ports, tmp_path):
    device = rig.as_built_in()
    with (
        running(write_config(tmp_path, device, "pcc", ports)),
        running(write_config(tmp_path, device, ports=ports, **UDP)) as log,
    ):
        await until(lambda: "dropped a frame from pcc: it came over ZeroMQ" in "".join(log))


async def test_a_neighbour_of_another_version(rig, ports, tmp_path, monkeypatch):
    describe = introduction.describe  # the check has imported its own
    monkeypatch.setattr(introduction, "describe", lambda s: describe(s) | {"wire_version": 7})
    device = rig.as_built_in()
    with running(write_config(tmp_path, device, "pcc", ports)):
        [failure] = await failures(write_config(tmp_path, device, ports=ports))
    assert "it speaks wire version 7, and this agent version" in failure
    assert "install the same release" in failure


async def test_nothing_is_there(ports, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        device = {"kind": "modbus", "address": address, "map": "emulator"}
        found = await failures(write_config(tmp_path, device, ports=ports))
    assert ["unreachable" in failure for failure in found] == [True, True]


@pytest.mark.parametrize(
    ("address", "words", "cause"),
    [
        (0, words_of("f", 231.37)[::-1], 'word_order = "little" it reads 231.37'),
        (4, words_of("f", 3000)[::-1], 'word_order = "little" it reads 3000'),
        (0, words_of("f", 2313), "scale is likely wrong: with scale = 0.1 "),
        (0, words_of("f", 0.231), "with scale = 1000 "),
        (0, words_of("f", 400), "line to line"),
        (0, words_of("f", 1.01), "per unit"),
        (0, words_of("i", 231), 'type = "int32"'),
        (0, [0, 0], "is the rig running"),
    ],
)
async def test_a_register_that_is_misread(rig, ports, tmp_path, address, words, cause):
    device = rig.as_built_in()
    rig.put(address, words, "input")
    assert cause in (await failures(write_config(tmp_path, device, ports=ports)))[0]
