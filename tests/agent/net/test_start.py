import asyncio
import contextlib
import typing

from agent.devices.physics import device_codec
from agent.devices.reports import Report
from agent.model.events import Started
from agent.model.nodes import PCC
from agent.model.timing import Timing
from agent.net.listener import Listener
from agent.net.uplink import LOCAL, Conditions, uplink_codec
from agent.runtime.config import read_config
from agent.runtime.driver import Driver
from agent.wire.codec import codec_for, seal, unseal
from orchestrator.engines.live import testbed as testbeds
from orchestrator.engines.live.processes import reserve_ports
from orchestrator.engines.live.testbed import OBSERVER, PHYSICS, file_stem, make_keys
from orchestrator.scenario.model import Scenario
from powerflow.synthetic.sketch import sketch


async def test_the_first_reading_waits_for_a_physics_server_that_is_late(
    bench, tmp_path, monkeypatch
):
    monkeypatch.setattr(Timing, "start_s", 120)
    scenario = Scenario(sketch("pcc-a?"), "cbsc")
    keys, addresses = make_keys(scenario), reserve_ports([PCC, PHYSICS, OBSERVER], bench.stack)
    testbeds.Testbed(scenario, keys, addresses, wait_s=120).write(tmp_path / "t", "grid.toml")

    def serve(role):
        heard = []
        listener = Listener(
            bench.identity(keys[role]),
            addresses[role],
            {keys[PCC].public: "pcc"},
            lambda _, data, route: heard.append((unseal(data, LOCAL), route)),
            print,
            replies=True,
        )
        bench.stack.callback(listener.close)
        return listener, heard

    observer, batches = serve(OBSERVER)
    config = read_config(tmp_path / "t" / f"{file_stem(PCC)}.toml")
    bench.stack.enter_context(contextlib.closing(Driver(bench.context(), config, print)))
    await bench.until(lambda: batches)
    go = uplink_codec(2).encode(Conditions("ideal", (), "cbsc", ()))
    observer.reply(batches[0][1], seal(go, LOCAL))
    await asyncio.sleep(0.1)
    _, requests = serve(PHYSICS)

    def boots():
        reports = codec_for(typing.get_args(Report), 2)
        events = (reports.decode(e) for b, _ in batches for e in uplink_codec(2).decode(b).events)
        return [event.boot for event in events if isinstance(event, Started)]

    await bench.until(lambda: requests and boots())
    assert device_codec(2).decode(requests[0][0]).ticket == boots()[0] + 1  # the very first
