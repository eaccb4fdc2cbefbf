"""The arbiter and its modems, over real sockets in one process."""

import asyncio
import contextlib
import time

import pytest
import tomli_w
import zmq

from agent.errors import ConfigError
from agent.model.documents import plain
from agent.net.endpoints import Endpoint
from agent.net.line_access import LineAccess
from agent.net.listener import Listener
from agent.net.sockets import Identity
from agent.net.uplink import LOCAL, Conditions, uplink_codec
from agent.shim.channel import Cut
from agent.shim.netem import parse_link
from agent.wire.codec import seal
from orchestrator.engines.live import testbed as testbeds
from orchestrator.engines.live.processes import reserve_ports
from orchestrator.engines.live.testbed import ARBITER, OBSERVER, make_keys
from orchestrator.physics.arbiter import Arbiter
from orchestrator.scenario.model import Scenario
from tests.grids import case

LINK = "g3-shared"


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.002)


class Client:
    def __init__(self, context, arbiter, keys):
        self.busy_s, self.carried, self.attachments = [], [], []
        self.line = LineAccess(
            Identity(context, keys[1]),
            arbiter,
            self.busy_s.append,
            lambda frame, collided: collided or self.carried.append(frame),
            lambda: self.attachments.append(True),
        )


class Bench:
    def __init__(self, stack, folder):
        scenario = Scenario(case("junction"), link=LINK)
        self.keys = make_keys(scenario)
        self.testbed = testbeds.Testbed(scenario, self.keys, reserve_ports(self.keys, stack))
        self.testbed.write(folder / "testbed", "grid.toml")
        self.path, self.stack = folder / "testbed/arbiter.toml", stack

    def start(self):
        """Returns a function that stops it."""
        own = self.stack.enter_context(contextlib.ExitStack())
        own.callback(Arbiter(own.enter_context(zmq.Context()), self.path).close)
        return own.close

    def connect(self, keys):
        arbiter = Endpoint(self.testbed.addresses[ARBITER], self.keys[ARBITER].public)
        client = Client(self.stack.enter_context(zmq.Context()), arbiter, keys)
        self.stack.callback(client.line.close)
        return client

    async def attach(self, node):
        """Returns once the arbiter knows it: a frame of its own has gone."""
        client = self.connect(self.keys[node])
        await until(lambda: client.attachments)
        client.line.offer(1, "first")
        await until(lambda: client.carried)
        client.carried.clear()
        return client


@pytest.fixture
async def bench(tmp_path):
    with contextlib.ExitStack() as stack:
        yield Bench(stack, tmp_path)


async def test_a_frame_takes_its_airtime_and_every_modem_senses_it(bench):
    bench.start()
    sender, other = await bench.attach(1), await bench.attach(3)
    await until(lambda: (len(sender.busy_s), len(other.busy_s)) == (2, 1))
    airtime_s, began = parse_link(LINK).airtime_s(200), time.monotonic()
    sender.line.offer(200, "frame")
    await until(lambda: sender.carried and len(other.busy_s) == 2)
    assert time.monotonic() - began > airtime_s
    assert (sender.carried, other.carried) == (["frame"], [])
    assert sender.busy_s[-1] == other.busy_s[-1] <= airtime_s + 1e-9


async def test_frames_that_collide_are_not_delivered(bench):
    file = bench.testbed.arbiter_file(bench.testbed.feeder_table())
    bench.path.write_text(tomli_w.dumps(plain(file._replace(link="rate 200kbit shared"))))
    bench.start()
    clients = [await bench.attach(node) for node in range(4)]
    for number in range(60):
        for client in clients:
            client.line.offer(10, number)

    def all_gone():
        for client in clients:
            client.line.offer(1, 60)
        return all(60 in client.carried for client in clients)

    await until(all_gone)
    carried = [[number for number in client.carried if number < 60] for client in clients]
    assert all(numbers == sorted(set(numbers)) for numbers in carried)
    assert 100 < sum(map(len, carried)) < 240


async def test_modems_come_back_to_an_arbiter_that_has_restarted(bench):
    stop = bench.start()
    sender, listener = await bench.attach(1), await bench.attach(2)
    sender.line.offer(1000, "lost with the arbiter")
    stop()
    bench.start()
    await until(lambda: len(sender.attachments) == len(listener.attachments) == 2)
    listener.busy_s.clear()
    sender.line.offer(30, "after")
    await until(lambda: sender.carried and listener.busy_s)
    assert sender.carried == ["after"]


async def test_the_observer_sets_the_link_and_the_cuts(bench):
    bench.start()
    pcc, near, far = [await bench.attach(node) for node in (0, 1, 3)]
    conditions = Conditions("rate 8kbit shared", (Cut(3, 1),), "exact", ())
    observer = Listener(
        Identity(bench.stack.enter_context(zmq.Context()), bench.keys[OBSERVER].secret),
        bench.testbed.addresses[OBSERVER],
        {bench.keys[ARBITER].public: ARBITER},
        lambda name, data, route: observer.reply(
            route, seal(uplink_codec(4).encode(conditions), LOCAL)
        ),
        print,
        replies=True,
    )
    bench.stack.callback(observer.close)
    async with asyncio.timeout(60):
        while near.busy_s[-1] < 0.15:  # 200 bytes take 91 ms on G3, and 200 ms on the new link
            pcc.carried.clear()
            pcc.line.offer(200, "long")
            await until(lambda: pcc.carried)
    far.line.offer(1, "behind the cut")
    await until(lambda: far.carried)
    assert max(far.busy_s) < 0.15


async def test_a_stranger_and_an_absurd_size_are_refused(bench, capsys):
    bench.start()
    stranger, member = bench.connect(zmq.curve_keypair()), await bench.attach(1)
    member.line.offer(10**9, "it would hold the line for days")
    member.line.offer(30, "next")
    await until(lambda: member.carried)
    assert member.carried == ["next"]
    log = []
    await until(lambda: log.append(capsys.readouterr().err) or "allow-list" in "".join(log))
    assert "dropped a request from n0: a frame has at most 1024 bytes" in "".join(log)
    assert not stranger.busy_s


async def test_a_bad_file_is_named(bench):
    bench.path.write_text(bench.path.read_text().replace(LINK, "g4-shared"))
    with pytest.raises(ConfigError, match=r"arbiter\.toml: link 'g4-shared'"):
        bench.start()
