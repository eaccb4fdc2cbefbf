"""Finds out why an agent on another host does not report.

An agent with the keys of an earlier lab cannot reach the observer, which then sees only a nameless
client fail. So the observer calls the agent instead: the handshake tells whether it holds the
secret key that this lab has for it.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator

import zmq

from agent.model.events import Notice
from agent.model.nodes import Node
from agent.net.endpoints import Endpoint, parse_address
from agent.net.sockets import Identity
from agent.runtime.selfcheck.neighbours import NOT_ACCEPTED, WRONG_KEY, Unwell, shake_hands
from orchestrator.deploy.lab.local_folder import LocalFolder
from orchestrator.engines.live.observer import Observer

CALL_S = 12.0  # longer than an agent waits before it dials the observer anew
REMEDY = "run `gridring lab push` on this lab"
_VERDICTS = {
    WRONG_KEY: f"has an old bundle, with other keys; {REMEDY}",
    NOT_ACCEPTED: f"runs but does not report, for a firewall or an old bundle; {REMEDY}",
}


@contextlib.asynccontextmanager
async def watch_absentees(
    lab: LocalFolder, observer: Observer, baselines: object
) -> AsyncIterator[None]:
    with zmq.Context() as context:
        identity = Identity(context, lab.observer_config.secret_key)
        tasks = [asyncio.create_task(_follow(identity, lab, observer, node)) for node in lab.hosts]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


async def _follow(identity: Identity, lab: LocalFolder, observer: Observer, node: Node) -> None:
    entry, said = lab.agents[node], None
    topic, who = f"host of {entry.id}", f"{entry.id} on {entry.host}"
    await asyncio.sleep(CALL_S)
    while not observer.hears(node) and entry.address is not None:
        # An agent logs each call, so one that has answered is not called again.
        if said not in _VERDICTS.values():
            endpoint = Endpoint(parse_address(entry.address, entry.id), entry.public_key.encode())
            verdict = await _call(identity, endpoint)
            if verdict != said and not observer.hears(node):
                observer.tell(Notice(topic, f"{who} {(said := verdict)}"))
        await asyncio.sleep(CALL_S)
    if said is not None:
        observer.tell(Notice(topic, f"{who} reports now", over=True))


async def _call(identity: Identity, endpoint: Endpoint) -> str:
    try:
        with identity.open_socket(zmq.PUSH) as socket:
            await shake_hands(identity, socket, endpoint)
    except Unwell as error:
        return _VERDICTS.get(str(error), f"does not report: {error}")
    return _VERDICTS[NOT_ACCEPTED]
