"""Sound inputs for each parser, from which the fuzzer starts."""

import json
import struct
from unittest import mock

import pandapower as pp
import pandas as pd

from agent.protocol.core import Agent
from agent.shim.netem import PROFILES
from agent.wire.codec import unseal
from orchestrator.engines.sim.simulator import Simulation
from tests.agent.devices import test_older_models as older
from tests.agent.devices import test_sunspec as newer
from tests.agent.devices.rigs import Rig
from tests.fuzzing import parsers
from tests.powerflow.formats import test_from_matpower, test_from_opendss
from tests.powerflow.formats.test_meter_exports import EXPORTS
from tests.powerflow.formats.test_sheets import workbook
from tests.powerflow.formats.test_typed_tables import LINES, TABLES
from tests.powerflow.networks import village
from tests.powerflow.opendss import random_feeder

MOST_FRAMES = 40


def frames():
    for number, law in enumerate(parsers.LAWS):
        scenario = parsers.scenario_for(law)
        with (
            mock.patch.object(
                Agent, "on_frame", autospec=True, side_effect=Agent.on_frame
            ) as heard,
            mock.patch("random.Random.randrange", return_value=parsers.BOOT),
        ):
            run = Simulation(scenario)
            run.run_for(0.05)
        ours = [call.args[2] for call in heard.mock_calls if call.args[0] is run.hosts[1].core]
        bodies = [unseal(data, scenario.rules.network) for data in ours]
        for count in (4, 12, MOST_FRAMES):
            yield bytes([number]) + parsers.BETWEEN_FRAMES.join(bodies[:count])


def netem():
    yield from PROFILES
    yield "g3 delay 20ms 5ms reorder 25% duplicate 1% corrupt 0.1% limit 50"
    yield "loss gemodel 1% 10% 70% 0.1% rate 1.5kbps overhead 3ms mtu 100 shared"
    yield "loss random 1e1"


def tables():
    yield from (table for table in TABLES.values() if isinstance(table, str))
    yield from (export.replace("|", "\n") for export in EXPORTS.values())
    yield workbook(Lines=LINES)


def times():
    yield "time\n0\n900\n1800"
    yield "time (min)\n0,5\n1,5"
    yield "time\n23:30\n24:00\n0:30"
    yield "time\n1 pm\n2:30 p.m.\n3 PM"
    yield "time\n00:00-00:14\n00:15 to 00:29"
    yield "time\n202401010000\n20240101T0015"
    yield "time (dd/mm/yyyy)\n01/02/2024 00:00\n01/02/2024 00:15:00.5"
    yield "timestamp\nMon 1st Jan 2024 00:00 CET\nTue Jan 2 2024 00:00 UTC+01:00"
    yield "interval end\n2024-01-01T00:15-05:00\n2024-01-01T00:30-05:00"
    yield "date;hour\n31.01.24;23\n01.02.24;0\n01.02.24;1"
    yield "date;from;to\n2024-01-01;0:00;0:15\n2024-01-01;0:15;0:30"
    yield "time\n27.10.2024 02:00\n27.10.2024 02:30\n27.10.2024 02:00"
    yield "time\n31.03.2024 01:30 - 31.03.2024 03:00\n31.03.2024 03:00 - 31.03.2024 03:30"


def matpower():
    yield test_from_matpower.MATRICES
    yield test_from_matpower.CASE
    yield test_from_matpower.CASE + "pf = 0.85;\nmpc.bus(2:end, QD) = sin(acos(pf)) .* [1; 2];"


def pandapower():
    net = village()
    for more in (False, True):
        if more:
            pp.create_sgen(net, 2, 0.004, sn_mva=0.005)
            pp.create_shunt(net, 3, 0.001)
            pp.create_storage(net, 3, 0.001, 0.01)
            pp.create_asymmetric_load(net, 3, p_a_mw=0.002)
            pp.create_switch(net, 2, 1, "l")
            net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 1.2, 0.3, 100
            net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = 100, 0.1, 1, 0.1
            zero = ["vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"]
            net.trafo[[*zero, "vector_group"]] = 4, 1.3, 100, 0, 0.9, "Dyn"
            net.load["profile"], times = "H0", ["01.01.2016 00:00", "01.01.2016 00:15"]
            shapes = {"time": times, "H0_pload": [0.2, 1], "H0_qload": [0.1, 0.9]}
            net["profiles"] = {"load": pd.DataFrame(shapes)}
        document = json.loads(pp.to_json(net))
        document["_object"] = {
            name: value
            for name, value in document["_object"].items()
            if name != "std_types" and '"data":[]' not in str(value)
        }
        text = json.dumps(document)
        yield text + " " * (len(text) % 2)
    yield text + " " * (len(text) % 2 + 1)


def opendss():
    yield test_from_opendss.SMALL
    yield random_feeder(0)[:3000]
    yield test_from_opendss.SMALL + (
        "Redirect lines\nvar @kw=3\nLoad.a.kw=@kw\n~ pf=0.9 ! remark\n/* block\n*/\n"
        "New Loadshape.s npts=2 minterval=1 mult=(file=shape.csv col=2) action=normalize\n"
        "New Loadshape.t interval=0 sngfile=shape.sng\nNew XYCurve.c csvfile=shape.csv\n"
        "BatchEdit Load..* daily=s\nOpen Line.l term=1\nBuscoords shape.csv\nSetkVBase b kVLL=0.4\n"
        "New Generator.g bus1=b usermodel=none\nSet datapath=. editor=x\nShow Voltages\nSolve"
    )


def registers():
    rig = Rig()
    rig.address = "nowhere"
    floats = {"W": 1200.0, "VAr": -50.0, "PPVphAB": 400.0}
    images = [
        lambda: rig.chain(1, [*newer.INVERTER.items(), (201, older.METER), (715, {"DERHb": 1})]),
        lambda: older.serve(rig, after=[(201, older.METER)]),
        lambda: older.serve(rig, older.UNTIMED, after=[(211, older.FLOAT_METER)]),
        lambda: older.serve(rig, older.LIMIT | older.FACTOR, after=[(203, older.METER)]),
        lambda: older.serve(rig, inverter=(113, floats), after=[(204, older.METER)]),
    ]
    for build in images:
        rig.words = {}
        build()
        image = struct.pack(f">{len(rig.words)}H", *rig.words.values())
        yield from (bytes([number]) + image for number in range(len(parsers.DEVICES) - 1))
    readings = struct.pack(">7f", 230, 0, 3000, 1000, 0, 0, 2000)
    yield bytes([len(parsers.DEVICES) - 1]) + readings.ljust(220, b"\0")


def samples(parser):
    return [s.encode() if isinstance(s, str) else s for s in globals()[parser]()]
