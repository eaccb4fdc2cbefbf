"""The operator's side of a running testbed: `gridring fault` and `gridring status`."""

import fcntl
from pathlib import Path
from typing import Any, NamedTuple

import zmq

from agent.codec import Codec, codec_for, seal, unseal
from agent.config import LIMIT_BYTES
from agent.documents import parse, read_toml
from agent.net.endpoints import check_key, parse_address, read_secret
from agent.net.uplink import LOCAL, Batch, Conditions
from orchestrator.errors import InputError, RunError
from orchestrator.faults.model import Fault
from orchestrator.live.testbed import OPERATOR, OperatorFile
from orchestrator.runs.directory import EVENTS, STATUS, TESTBED, read_json, read_run

ANSWER_S = 20.0


class Verdict(NamedTuple):
    done: bool
    text: str


def observer_codec(nodes: int) -> Codec[Batch | Conditions | Fault | Verdict]:
    """What the uplink speaks, and the operator's two messages besides."""
    return codec_for((Batch, Conditions, Fault, Verdict), nodes)


def is_observed(folder: Path) -> bool:
    """The observer locks the event log for as long as it lives."""
    try:
        with (folder / EVENTS).open("rb") as log:
            fcntl.flock(log, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:
        pass
    return False


def read_status(folder: Path) -> dict[str, Any]:
    status = read_json(folder, STATUS)
    if not isinstance(status.get("nodes"), dict):
        raise InputError(f"{folder / STATUS}: damaged: it lists no nodes")
    if status.get("running") and not is_observed(folder):
        status["running"] = False  # the observer was killed before it could say so
        for node in status["nodes"].values():
            node.update(alive=False, responding=False)
    return status


def inject(folder: Path, fault: Fault) -> str:
    """Have a running testbed's observer apply a fault. Returns what it did."""
    scenario = read_run(folder).scenario
    scenario.check_fault(fault)
    if not is_observed(folder):
        raise InputError(f"{folder}: this run is over, so it cannot take a fault")
    path = folder / TESTBED / f"{OPERATOR}.toml"
    file = parse(OperatorFile, read_toml(path, LIMIT_BYTES), str(path))
    secret_key = read_secret(path.parent / file.secret_key_file)
    codec = observer_codec(len(scenario.grid.ids))
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger = 0
        socket.curve_publickey, socket.curve_secretkey = zmq.curve_public(secret_key), secret_key
        socket.curve_serverkey = check_key(file.observer.public_key, str(path))
        socket.connect(f"tcp://{parse_address(file.observer.address, str(path))}")
        socket.send(seal(codec.encode(fault), LOCAL))
        if not socket.poll(int(1000 * ANSWER_S)):
            raise RunError(f"the observer did not confirm the fault within {ANSWER_S:g} s")
        verdict = codec.decode(unseal(socket.recv(), LOCAL))
    if not isinstance(verdict, Verdict) or not verdict.done:
        raise InputError(verdict.text if isinstance(verdict, Verdict) else "no verdict")
    return verdict.text
