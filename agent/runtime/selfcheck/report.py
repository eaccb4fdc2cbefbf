"""Runs every check at once, and prints what they found."""

import asyncio
import contextlib
import json

import zmq

from agent.devices.backends import open_device
from agent.devices.interface import Device
from agent.devices.physics import physics_endpoint
from agent.net.sockets import Identity
from agent.runtime.config import Config
from agent.runtime.introduction import fingerprint
from agent.runtime.selfcheck.device import check_device, longest_check_s
from agent.runtime.selfcheck.finding import Finding, Report
from agent.runtime.selfcheck.neighbours import Caller, Unwell


async def examine(config: Config) -> Report:
    settings, feeder = config.settings, config.settings.rules.feeder
    with contextlib.ExitStack() as stack:
        identity = Identity(stack.enter_context(zmq.Context()), config.secret_key)
        device = open_device(identity, settings, config.wiring)
        stack.callback(device.close)
        caller = Caller(identity, config)
        stack.callback(caller.close)
        calls = list(map(caller.check_neighbour, feeder.nearest(settings.node, feeder.modems)))
        if config.wiring.table.kind == "physics":
            calls.append(caller.check_server("physics server", physics_endpoint(config.wiring)))
        if config.arbiter:
            calls.append(caller.check_server("arbiter", config.arbiter))
        if config.observer:
            calls.append(caller.check_server("observer", config.observer, needed=False))
        own, others = await asyncio.gather(
            _examine_device(config, device, caller), asyncio.gather(*calls)
        )
    return own._replace(findings=[*own.findings, *others])


async def _examine_device(config: Config, device: Device, caller: Caller) -> Report:
    """A running agent is asked, so that the device sees no second connection."""
    if not caller.port_in_use:
        return await check_device(config, device)
    try:
        answer = await caller.ask_own_agent(2 * longest_check_s(config.wiring))
    except Unwell as error:
        text = f"port {config.listen.port} is in use, but no agent of this file answers: {error}"
        agent = Finding("warning", "listen", text)
    else:
        agent = Finding("ok", "agent", "it is running")
        if answer.get("wiring") != fingerprint(config.wiring):
            text = "it runs with other device settings than this file now has; restart it"
            agent = Finding("warning", "agent", text)
        elif "report" in answer:
            found = Report.from_json(answer["report"])
            agent = Finding("ok", "agent", "it is running, and has read the device for this check")
            return found._replace(findings=[agent, *found.findings])
    found = await check_device(config, device)
    return found._replace(findings=[agent, *found.findings])


async def report(config: Config, as_json: bool = False) -> bool:
    """Return whether nothing failed."""
    found = await examine(config)
    print(json.dumps(found.to_json(), indent=2) if as_json else "\n".join(map(str, found.findings)))
    return found.passed
