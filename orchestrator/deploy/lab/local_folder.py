"""The `local` folder of a lab: all that the observer's computer needs to know."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from agent.errors import ConfigError
from agent.model.documents import parse, plain
from agent.model.nodes import Node
from agent.net.endpoints import check_key, parse_address, read_secret
from orchestrator.deploy.lab.layout import LAB_FILE, LOCAL
from orchestrator.deploy.lab.plan import Lab
from orchestrator.engines.live.observer import ObserverConfig
from orchestrator.engines.live.testbed import ARBITER, OBSERVER, OPERATOR, PHYSICS, Role
from orchestrator.errors import InputError
from orchestrator.runs.directory import GRID, read_document, write_json
from orchestrator.scenario.stored import scenario_from_json, scenario_to_json
from powerflow.formats.files import read_grid
from powerflow.formats.writing import write_grid

FORMAT = 1


class AgentEntry(NamedTuple):
    id: str
    public_key: str
    host: str | None = None
    address: str | None = None
    bundle: str | None = None  # the id of its host's


class LabFile(NamedTuple):
    format: int
    listen: str
    operator_key: str
    agent: tuple[AgentEntry, ...]
    physics_key: str | None = None
    arbiter_key: str | None = None


class LocalFolder(NamedTuple):
    folder: Path
    observer_config: ObserverConfig
    agents: dict[Node, AgentEntry]

    @property
    def hosts(self) -> dict[Node, str]:
        return {node: entry.host for node, entry in self.agents.items() if entry.host is not None}


def write_local_folder(lab: Lab, folder: Path, bundles: Mapping[str, str]) -> None:
    scenario = lab.scenario
    keys = {role: pair.public.decode() for role, pair in lab.keys.items()}

    def entry(node: Node) -> AgentEntry:
        host, address = lab.hosts.get(node), str(lab.addresses[node])
        return AgentEntry(
            scenario.grid.ids[node], keys[node], host, address, bundles.get(host or "")
        )

    file = LabFile(
        FORMAT,
        str(lab.listen(OBSERVER)),
        keys[OPERATOR],
        tuple(map(entry, scenario.agents)),
        keys.get(PHYSICS),
        keys.get(ARBITER),
    )
    write_grid(scenario.grid, folder / GRID)
    write_json(folder / LAB_FILE, {**plain(file), "scenario": scenario_to_json(scenario)})


def read_local_folder(lab_folder: Path) -> LocalFolder:
    folder = lab_folder if (lab_folder / LAB_FILE).is_file() else lab_folder / LOCAL
    path = folder / LAB_FILE
    if not path.is_file():
        raise InputError(f"{lab_folder}: not written by `gridring deploy pi`: it has no {LAB_FILE}")
    document = read_document(path, FORMAT)
    try:
        scenario = scenario_from_json(document.pop("scenario"), read_grid(folder / GRID))
        file, index = parse(LabFile, document), scenario.grid.index
        keys: dict[Role, bytes] = {index[a.id]: check_key(a.public_key, a.id) for a in file.agent}
        keys[OPERATOR] = check_key(file.operator_key, "operator_key")
        if file.physics_key is not None:
            keys[PHYSICS] = check_key(file.physics_key, "physics_key")
        if file.arbiter_key is not None:
            keys[ARBITER] = check_key(file.arbiter_key, "arbiter_key")
        listen = parse_address(file.listen, "listen")
    except ConfigError as error:
        raise InputError(f"{path}: {error}") from None
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: damaged: {error}") from None
    agents = {index[entry.id]: entry for entry in file.agent}
    bundles = {node: entry.bundle for node, entry in agents.items() if entry.bundle is not None}
    secret_key = read_secret(folder / f"{OBSERVER}.key")
    return LocalFolder(folder, ObserverConfig(scenario, listen, secret_key, keys, bundles), agents)
