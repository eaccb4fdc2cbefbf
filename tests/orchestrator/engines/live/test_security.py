"""Clients that a testbed must refuse, against one real `gridring up` on this host's loopback."""

import contextlib
import json
import stat
import tomllib

import pytest
import zmq

from agent.devices.physics import device_codec
from agent.model.nodes import RingId
from agent.net.uplink import LOCAL
from agent.wire.codec import seal, unseal
from agent.wire.device_messages import Inject, Measure, Order
from orchestrator.engines.live.operator import (
    ReportApplied,
    ResolveTarget,
    Response,
    observer_codec,
)
from orchestrator.faults.model import Fault
from tests.testbeds import TIMEOUT_S, LiveRun, gridring, wait_for

pytestmark = pytest.mark.live

GRID = """
format = 1
voltage_v = 230.0
phases = 1
load_model = "current"
node = [
  { id = "load", parent = "pcc", r_ohm = 0.1, x_ohm = 0.1, load_w = 3000, load_var = 1000 },
  { id = "solar", parent = "load", r_ohm = 0.1, x_ohm = 0.1, load_w = 500, generator = true },
]
"""
NODES, LOAD = 3, 1
SERVERS = {
    "agent": "solar: security: ",
    "physics": "security: the physics server ",
    "observer": "the observer ",
}


@pytest.fixture(scope="module")
def testbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("security")
    (folder / "grid.toml").write_text(GRID)
    with LiveRun(folder / "run", folder / "grid.toml", "--pace", "0.1") as run:
        run.converged()
        yield run
    assert gridring("check", run.folder).returncode == 0


@pytest.fixture
def run(testbed):
    """After each test, the same ring must still be going round at the same loss."""
    before = testbed.converged()
    yield testbed
    rounds = testbed.converged()["rounds"]
    after = testbed.converged(lambda status: status["rounds"] > rounds)
    assert after["rings"] == 1
    assert after["generators"]["solar"] == pytest.approx(before["generators"]["solar"])
    assert after["loss_w"] == pytest.approx(before["loss_w"])
    assert all(node["responding"] for node in after["nodes"].values())


def secret(run, stem):
    return (run.folder / "testbed" / f"{stem}.key").read_bytes().strip()


@contextlib.contextmanager
def client(run, server, secret_key):
    config = tomllib.loads((run.folder / "testbed" / f"agent-{LOAD}.toml").read_text())
    line_map = tomllib.loads((run.folder / "testbed" / config["feeder_file"]).read_text())
    tables = {"agent": line_map["feeder"]["node"][2], "physics": config["device"]}
    table = tables.get(server, config["observer"])
    kind = zmq.PUSH if server == "agent" else zmq.DEALER
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, 1000 * TIMEOUT_S
        if secret_key:
            socket.curve_publickey, socket.curve_secretkey = (
                zmq.curve_public(secret_key),
                secret_key,
            )
            socket.curve_serverkey = table["public_key"].encode()
        socket.connect(f"tcp://{table['address']}")
        yield socket


def ask(socket, codec, message):
    socket.send(seal(codec.encode(message), LOCAL))
    return codec.decode(unseal(socket.recv(), LOCAL))


def told(run, *parts):
    def found():
        return any(all(p in line for p in parts) for line in run.output.read_text().splitlines())

    wait_for(found, f"a line with {parts}")


@pytest.mark.parametrize("server", SERVERS)
def test_an_unknown_key_is_refused_and_named(run, server):
    public_key, secret_key = zmq.curve_keypair()
    with client(run, server, secret_key):
        told(run, SERVERS[server], public_key.decode(), "its key is not on the allow-list")


@pytest.mark.parametrize("server", SERVERS)
def test_a_plain_text_client_is_refused(run, server):
    with client(run, server, None):
        told(run, SERVERS[server] + "refused a client: ", "does not use CURVE")


@pytest.mark.parametrize("server", ["agent", "physics"])
def test_the_operator_has_no_say_on_the_grid_itself(run, server):
    key = secret(run, "operator")
    with client(run, server, key):
        told(run, SERVERS[server], zmq.curve_public(key).decode(), "not on the allow-list")


def test_an_agent_cannot_write_or_read_another_node(run):
    """A request names no node, so the nearest thing is to repeat the generator's own order."""
    lines = (run.folder / "events.jsonl").read_text().splitlines()[:-1]
    held = [r for r in map(json.loads, lines) if r["event"] == "applied"][-1]["order"]
    order = Order(held["boot"], held["serial"] + 1, RingId(99, 2, 1), held["turn"])
    codec = device_codec(NODES)
    with client(run, "physics", secret(run, f"agent-{LOAD}")) as socket:
        outcome = ask(socket, codec, Inject(1, order, 9000 + 0j, renewal=False))
        reading = ask(socket, codec, Measure(2))
    assert outcome.refusal == "this node has no generator"
    assert reading.injection_a == 0
    assert reading.load_a == pytest.approx((3000 - 1000j) / 230)
    told(run, "refused a setpoint from load")


@pytest.mark.parametrize("stem", [f"agent-{LOAD}", "physics"])
def test_only_the_operator_can_inject_faults(run, stem):
    kill = Fault("kill", "solar")
    with client(run, "observer", secret(run, stem)) as socket:
        for order in (kill, ResolveTarget(kill), ReportApplied(kill, 0.0)):
            response = ask(socket, observer_codec(NODES), order)
            assert response == Response(False, "only the operator's key can inject faults")


def test_keys_are_private_and_distinct(testbed):
    keys = list((testbed.folder / "testbed").glob("*.key"))
    assert {stat.S_IMODE(key.stat().st_mode) for key in keys} == {0o600}
    assert len({key.read_bytes() for key in keys}) == NODES + 2
