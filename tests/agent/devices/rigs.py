"""Devices and agents' files for tests. The Modbus server here owes nothing to pymodbus."""

import asyncio
import contextlib
import struct
import time

import tomli_w
import zmq
from sunspec2.device import Model

from agent.devices.backends import open_device
from agent.devices.interlock import Interlock
from agent.model.events import Notice
from agent.model.nodes import RingId
from agent.runtime.config import read_config
from agent.wire.device_messages import Inject, Measure, Order

TIMEOUT_S = 30
READINGS = ("voltage_v", "angle_deg", "load_w", "load_var", "output_w", "output_var", "available_w")
KEYS = {name: zmq.curve_keypair() for name in ("pcc", "n0")}


async def until(condition):
    async with asyncio.timeout(TIMEOUT_S):
        while not (value := condition()):
            await asyncio.sleep(0.005)
    return value


def words_of(code, value):
    data = struct.pack(f">{code}", value)
    return list(struct.unpack(f">{len(data) // 2}H", data))


class Rig:
    def __init__(self):
        self.words = {}  # by (unit, table, address)
        self.writes = []  # of (time, address, words)
        self.hangs = self.ignores_writes = False
        self.beats = True
        self.places = {}  # of SunSpec models, by (unit, number)
        self.reads = []  # of (address, count)
        self._clients = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.address = f"127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *error):
        self._server.close()
        for writer in self._clients:
            writer.close()
        await until(lambda: not self._clients)

    def put(self, address, words, table="holding", unit=1):
        self.words.update({(unit, table, at): word for at, word in enumerate(words, address)})

    def get(self, address, code, unit=1):
        span = range(address, address + struct.calcsize(f">{code}") // 2)
        data = b"".join(self.words[unit, "holding", at].to_bytes(2) for at in span)
        return struct.unpack(f">{code}", data)[0]

    def chain(self, unit, models, base=40000):
        """Serve SunSpec models that pysunspec2 builds from raw values."""
        data = b"SunS"
        for number, values in models:
            model = Model(number)
            for name, value in values.items():
                model.points[name].value = value
            model.points["L"].value = len(model.get_mb()) // 2 - 2
            self.places[unit, number] = (base + len(data) // 2, len(model.get_mb()) // 2)
            data += model.get_mb()
        data += b"\xff\xff\0\0"
        self.put(base, struct.unpack(f">{len(data) // 2}H", data), unit=unit)

    def points(self, number, *names):
        """As pysunspec2 decodes them."""
        start, size = self.places[1, number]
        data = b"".join(self.words[1, "holding", start + i].to_bytes(2) for i in range(size))
        model = Model(number, model_len=size - 2, data=data)
        return [model.points[name].cvalue for name in names]

    def show(self, **values):
        """Set readings where the built-in map has them."""
        for name, value in values.items():
            self.put(2 * READINGS.index(name), words_of("f", value), "input")

    def as_built_in(self):
        self.put(0, [0] * 15, "input")
        self.put(100, [0] * 8)
        self.show(voltage_v=230, load_w=3000, load_var=1000, available_w=float("nan"))
        return {"kind": "modbus", "address": self.address, "map": "emulator"}

    async def _serve(self, reader, writer):
        self._clients.add(writer)
        with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                ticket, _, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
                request = await reader.readexactly(length - 1)
                if not self.hangs:
                    reply = self._answer(unit, request)
                    writer.write(struct.pack(">HHHB", ticket, 0, len(reply) + 1, unit) + reply)
        writer.close()
        self._clients.remove(writer)

    def _answer(self, unit, request):
        function, address, count = struct.unpack_from(">BHH", request)
        table = {1: "coil", 3: "holding", 4: "input", 15: "coil", 16: "holding"}[function]
        keys = [(unit, table, at) for at in range(address, address + count)]
        if any(key not in self.words for key in keys):
            return bytes([function | 0x80, 2])
        if function == 1:
            return bytes([1, 1, sum(self.words[key] << bit for bit, key in enumerate(keys))])
        if function in (3, 4):
            self.reads.append((address, count))
            if self.beats and (1, "input", 14) in keys:
                self.words[1, "input", 14] += 1
            return struct.pack(f">BB{count}H", function, 2 * count, *map(self.words.get, keys))
        if function == 15:
            words = [request[6] >> bit & 1 for bit in range(count)]
        else:
            words = list(struct.unpack_from(f">{count}H", request, 6))
        self.writes.append((time.monotonic(), address, words))
        if not self.ignores_writes:
            self.words.update(zip(keys, words, strict=True))
        return request[:5]


def write_config(folder, device, node="n0", ports=(1, 2), keys=KEYS, rules=(), **changes):
    """The file of one of two agents, of which n0 generates."""
    folder.mkdir(exist_ok=True)
    modems = {
        name: {"address": f"127.0.0.1:{port}", "public_key": keys[name][0].decode()}
        for name, port in zip(keys, ports, strict=True)
    }
    line = {"parent": "pcc", "r_ohm": 0.1, "x_ohm": 0.1}
    nodes = [{"id": "pcc", **modems["pcc"]}, {"id": "n0", **line, **modems["n0"]}]
    document = {
        "format": 1,
        "node": node,
        "listen": modems[node]["address"],
        "secret_key_file": f"{node}.key",
        "rules": {"algorithm": "exact", "control": "pq", **dict(rules)},
        "device": device,
        "feeder": {"nominal_v": 230.0, "phases": 1, "node": nodes},
        **({"generator": {"rating_va": 5000}} if node == "n0" else {}),
        **changes,
    }
    (folder / f"{node}.key").write_bytes(keys[node][1])
    (folder / f"{node}.toml").write_text(tomli_w.dumps(document))
    return folder / f"{node}.toml"


class Bench:
    """An interlock and its device, driven as the protocol core drives them."""

    def __init__(self, folder, device, **changes):
        self.config = config = read_config(write_config(folder, device, **changes))
        self.reports, self._replies, self._ticket = [], {}, 0
        backend = open_device(None, config.settings, config.wiring)
        self.device = backend
        self.interlock = Interlock(
            backend,
            config.settings,
            config.wiring,
            lambda reply: self._replies.update({reply.ticket: reply}),
            self.reports.append,
        )

    async def __aenter__(self):
        self.interlock.start()
        await until(lambda: self.reports)
        return self

    async def __aexit__(self, *error):
        self.interlock.close()

    def notice(self, topic, over=False):
        notices = (r for r in self.reports if isinstance(r, Notice))
        return next((r.text for r in notices if (r.topic, r.over) == (topic, over)), None)

    async def measure(self):
        self._ticket += 1
        return await self._ask(Measure(self._ticket))

    async def inject(self, setpoint_va, renewal=False):
        self._ticket += 1
        order = Order(1, self._ticket, RingId(1, 0, 1), 1)
        reactive_only = self.config.wiring.control == "q"
        return await self._ask(Inject(self._ticket, order, setpoint_va, renewal, reactive_only))

    async def _ask(self, request):
        self.asked = request
        self.interlock.request(request)
        return await until(lambda: self._replies.get(request.ticket))
