"""The operator's side of a running testbed: `gridring fault` and `gridring status`.

The status is a file that the observer keeps. A fault is a request to the observer, which applies it
and responds. Only the host can stop or start a container, so there it takes three steps: the
operator asks which node is meant, runs `docker` itself, and reports that it has.
"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import zmq

from agent.model.documents import parse, read_toml
from agent.net.endpoints import read_secret
from agent.net.sockets import Identity
from agent.net.uplink import LOCAL, UPLINK_MESSAGES
from agent.net.versions import mismatch
from agent.runtime.config import LIMIT_BYTES, endpoint_of
from agent.wire.codec import WIRE_VERSION, Codec, codec_for, seal, unseal
from orchestrator.engines.live import docker
from orchestrator.engines.live.observer_lock import is_observed
from orchestrator.engines.live.testbed import OPERATOR, PHYSICS, OperatorFile
from orchestrator.errors import InputError, RunError
from orchestrator.faults.kinds import Kill, ProcessFault, Restart
from orchestrator.faults.model import Fault, typed
from orchestrator.runs.directory import STATUS, TESTBED, read_json, read_run

ANSWER_S = 20.0


class Response(NamedTuple):
    done: bool
    text: str


class ResolveTarget(NamedTuple):
    """The operator will stop or start this process itself. The response's text names the node."""

    fault: Fault


class ReportApplied(NamedTuple):
    """The operator has stopped or started the process."""

    fault: Fault
    ago_s: float


Request = Fault | ResolveTarget | ReportApplied


def observer_codec(nodes: int) -> Codec[Any]:
    """What the uplink speaks, and the operator's messages besides."""
    return codec_for((*UPLINK_MESSAGES, Fault, Response, ResolveTarget, ReportApplied), nodes)


def read_status(folder: Path) -> dict[str, Any]:
    status = read_json(folder, STATUS)
    if not isinstance(status.get("nodes"), dict):
        raise InputError(f"{folder / STATUS}: damaged: it lists no nodes")
    if status.get("running") and not is_observed(folder):
        status["running"] = False  # the observer was killed before it could say so
        for node in status["nodes"].values():
            node.update(alive=False, responding=False)
    return status


def version_mismatch(status: dict[str, Any]) -> str | None:
    """What to say if a running testbed's observer is of another release."""
    theirs = status.get("wire_version", 1)  # 0.1 does not give it, and answers no other version
    if status.get("running") and theirs != WIRE_VERSION:
        return mismatch("this testbed", theirs, "this command")
    return None


def inject(folder: Path, fault: Fault) -> str:
    """Have a running testbed's observer apply a fault. Returns what it did."""
    scenario = read_run(folder).scenario
    scenario.check_fault(fault)
    if not is_observed(folder):
        hint = "; if only its observer is down, run `docker compose start observer`"
        hint *= (folder / docker.CONTAINERS).exists()
        raise InputError(f"{folder}: this run is over, so it cannot take a fault{hint}")
    if problem := version_mismatch(read_status(folder)):
        raise InputError(f"{folder}: {problem}")
    path = folder / TESTBED / f"{OPERATOR}.toml"
    file = parse(OperatorFile, read_toml(path, LIMIT_BYTES), str(path))
    secret_key = read_secret(path.parent / file.secret_key_file)
    containers = docker.read_containers(folder) if isinstance(typed(fault), ProcessFault) else {}
    codec = observer_codec(len(scenario.grid.ids))
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger = 0
        Identity(context, secret_key).connect(socket, endpoint_of(file.observer, str(path)))

        def ask(request: Request) -> str:
            socket.send(seal(codec.encode(request), LOCAL))
            if not socket.poll(int(1000 * ANSWER_S)):
                raise RunError(f"the observer did not confirm the fault within {ANSWER_S:g} s")
            response = codec.decode(unseal(socket.recv(), LOCAL))
            if not isinstance(response, Response) or not response.done:
                raise InputError(response.text if isinstance(response, Response) else "no response")
            return response.text

        # With no engine at hand, the observer's refusal gives the command to run where there is.
        if containers and docker.state(containers.get(fault.target, containers[PHYSICS])):
            return _apply_to_container(fault, containers, ask)
        return ask(fault)


def _apply_to_container(
    fault: Fault, containers: dict[str, str], ask: Callable[[Request], str]
) -> str:
    fault = fault._replace(target=ask(ResolveTarget(fault)))
    kind, container, began = type(typed(fault)), containers[fault.target], time.monotonic()
    assert issubclass(kind, ProcessFault)
    # A restart is logged between its halves, or the new process's first words could precede it.
    docker.apply(Kill if kind is Restart else kind, container)
    try:
        return ask(ReportApplied(fault, time.monotonic() - began))
    finally:
        if kind is Restart:
            docker.start(container)
