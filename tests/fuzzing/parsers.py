"""Each parser that we wrote, as a function of bytes. It may only return, or refuse them clearly."""

import asyncio
import cmath
import functools
import math
import random
import struct
import tempfile
from pathlib import Path
from unittest import mock

from agent.devices.gauge import Gauge
from agent.devices.modbus.connection import Connection, Declined
from agent.devices.modbus_node import ModbusNode
from agent.errors import AgentError
from agent.model.nodes import RingId
from agent.protocol.core import Agent
from agent.runtime.config import read_config
from agent.shim.channel import Channel
from agent.shim.egress import Egress
from agent.shim.netem import parse_link
from agent.wire.codec import seal
from agent.wire.device_messages import Inject, Measure, Order, Outcome, Reading
from orchestrator.scenario.model import Scenario
from powerflow.errors import GridError
from powerflow.formats.files import with_unit_warnings
from powerflow.formats.from_matpower import feeder as matpower_feeder
from powerflow.formats.from_opendss.folder import Folder
from powerflow.formats.from_opendss.script import Script
from powerflow.formats.from_opendss.tokens import parameters
from powerflow.formats.from_pandapower import feeder as pandapower_feeder
from powerflow.formats.sheets import feeder as sheet_feeder
from powerflow.formats.sheets import series
from powerflow.formats.sheets.zones import find_zone
from powerflow.formats.text import decode
from powerflow.model.grid import PCC, Generator, Grid, Node
from powerflow.synthetic.sketch import sketch
from tests.agent.devices.rigs import write_config

REFUSALS = (AgentError, GridError)
METERED = Grid(
    230,
    1,
    "power",
    [Node("n1", PCC, 0.1, 0.1, 1e3, 0, Generator(5e3)), Node("7", PCC, 0.1, 0.1, 1e3)],
)
FOLDER = tempfile.TemporaryDirectory()

# Frames: the first byte picks the law, and the rest is what agent 1 hears, frame by frame.
LAWS = ("exact", "cbsc-ec", "vbsc", "dorpf", "kron")
BETWEEN_FRAMES, BOOT, FRAME_GAP_S = b"\xc1\xc1", 7, 0.001


@functools.cache
def scenario_for(law):
    return Scenario(sketch("pcc-a*-b*"), law)


def frames(data):
    settings = scenario_for(LAWS[sum(data[:1]) % len(LAWS)]).settings(1)
    agent, now = Agent(0.0, settings, BOOT), 0.0

    def serve(effects):
        for effect in effects:
            if isinstance(effect, Measure):
                effects += agent.on_reply(now, Reading(effect.ticket, 229 + 0j, 13 - 6j, 0j))
            elif isinstance(effect, Inject):
                assert cmath.isfinite(effect.setpoint_va)
                effects += agent.on_reply(now, Outcome(effect.ticket, None))

    for body in data[1:].split(BETWEEN_FRAMES):
        now += FRAME_GAP_S
        serve(agent.on_frame(now, seal(body, settings.rules.network)))
    for _ in range(5):
        now = max(now, agent.deadline)
        serve(agent.on_timer(now))
    assert math.isfinite(now)


def netem(data):
    link = parse_link(data.decode(errors="surrogateescape"))
    timing = link.timing(30)
    assert 0 < timing.retry_s < timing.failure_timeout_s < math.inf
    for due_s, _, _ in Egress(0, Channel((-1, 0), link), random.Random(0)).send(
        0.0, (1,), bytes(300)
    ):
        assert 0 <= due_s < math.inf


def tables(data):
    try:
        series.loads(data, "table", METERED, None).check(METERED)
    except GridError:
        with_unit_warnings({PCC: sheet_feeder.loads(data, "table")})


def times(data):
    """Each line holds a row's times, and the first line their headings."""
    heading, *rows = data.split(b"\n")
    table = b"\n".join([heading + b";n1 kWh", *(row + b";1" for row in rows)])
    zone = find_zone("Europe/Berlin") if len(rows) % 2 else None
    profile = series.loads(table, "times", METERED, zone)
    assert 0 < profile.duration_s < math.inf
    profile.to_json()


def matpower(data):
    with_unit_warnings(matpower_feeder.loads(decode(data, "case", lenient=True), "case"))


def pandapower(data):
    """What pandapower would upgrade is its own to read."""
    refuse = mock.Mock(side_effect=GridError("an older format"))
    with mock.patch("powerflow.formats.from_pandapower.document._through_pandapower", refuse):
        text = decode(data, "net", lenient=True)
        grids = with_unit_warnings(
            pandapower_feeder.loads(text, "net", unbalanced=len(data) % 2 == 1)
        )
        for grid in grids.values() if "profiles" in text else ():
            pandapower_feeder.loads_profile(text, "net", grid, None).check(grid)


GIVEN_COMMANDS = {"new", "edit", "batchedit", "enable", "disable", "open", "close", "set"}
GIVEN_COMMANDS |= {"calcvoltagebases", "setkvbase"}
NEVER_GIVEN = {"usermodel", "shaftmodel", "dynadll", "editor", "datapath", "file"}
NEVER_GIVEN |= {"csvfile", "pqcsvfile", "sngfile", "dblfile"}


@functools.cache
def feeder_folder():
    folder = Path(FOLDER.name) / "feeder"
    folder.mkdir()
    (folder / "Lines.dss").write_text("New Line.more bus1=b bus2=c length=0.1\n")
    (folder / "shape.csv").write_text("1,2,3\n0.5;1,5;2\n")
    (folder / "shape.sng").write_bytes(struct.pack("3f", 1, 2, math.nan))
    return folder


def opendss(data):
    """The filter alone, with no way out of its folder. OpenDSS must be given nothing unsafe."""
    folder, find = feeder_folder(), Folder.find

    def find_inside(self, name, start):
        if name.startswith(("/", "\\")) or ".." in name:
            raise GridError("outside the folder")
        return find(self, name, start)

    with mock.patch.object(Folder, "find", find_inside):
        script = Script(decode(data, "Master.dss", lenient=True), folder / "Master.dss")
    for _, statement in script.statements:
        command, *rest = parameters(statement)
        assert command.value in GIVEN_COMMANDS and "\n" not in statement, statement
        assert not any(name in NEVER_GIVEN or "=" in value for name, value in rest), statement


# Registers: the first byte picks the agent's file, and the rest is the device's image.
SOLAR = {"rating_va": 5000, "available_w": 3000}
SUNSPEC = {"kind": "sunspec", "address": "127.0.0.1:1", "settle_s": 0, "timeout_s": 0.01}
DEVICES = [
    (SUNSPEC | {"meter": meter, "fixed_timer": True}, control)
    for meter in ("none", "net")
    for control in ("q", "pq", "curtail")
] + [(SUNSPEC | {"kind": "modbus", "map": "emulator"}, "pq")]


class Image(Connection):
    """A device in memory, which opens no socket."""

    words = None
    is_open = True

    async def read(self, unit, table, address, count):
        start = address % 40000
        if start + count > len(self.words):
            raise Declined("no such address")
        return self.words[start : start + count]

    async def write_all(self, unit, values):
        for register, value in values:
            start = register.address % 40000
            self.words[start : start + register.size] = register.encode(value)


@functools.cache
def config_for(number):
    device, control = DEVICES[number]
    folder = Path(FOLDER.name) / str(number)
    return read_config(write_config(folder, device, rules={"control": control}, generator=SOLAR))


@functools.cache
def runner():
    return asyncio.Runner()


async def drive(config):
    device = ModbusNode(config.wiring)
    gauge = Gauge(device, config.settings, config.wiring)
    gauge.nameplate = await device.connect()
    await gauge.read(0)
    assert all(map(cmath.isfinite, gauge.latest[:3]))
    setpoint_va = gauge.ratings.clamp(1000 - 500j, config.wiring.control)
    order = Inject(1, Order(1, 1, RingId(1, 0, 1), 1), setpoint_va, False)
    if not gauge.asleep:
        assert cmath.isfinite(await device.inject(order, 900 if gauge.nameplate.limited else None))
        await device.release()


def registers(data):
    Image.words = list(struct.unpack_from(f">{len(data[1:]) // 2}H", data[1:]))
    with (
        mock.patch("agent.devices.modbus_node.Connection", Image),
        mock.patch.object(Gauge, "_is_live", lambda self, sample: True),
    ):
        runner().run(drive(config_for(sum(data[:1]) % len(DEVICES))))


PARSERS = {
    parser.__name__: parser
    for parser in (frames, netem, tables, times, matpower, pandapower, opendss, registers)
}
