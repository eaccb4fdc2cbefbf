"""Writes a testbed's keys and configuration files, wherever its processes are to run.

A *role* is an agent, the physics server, the observer or the operator. A `Testbed` is a scenario
with a key pair and an address for each role. `up`, Compose and labs choose the addresses in their
own ways, and all get their files from here.
"""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import tomli_w
import zmq

from agent.devices.wiring import DeviceKind, DeviceTable
from agent.model.documents import plain
from agent.model.nodes import Node
from agent.net.endpoints import Address
from agent.runtime import config
from orchestrator.faults import kinds
from orchestrator.physics import arbiter, server
from orchestrator.physics.emulator.quirks import device_table, parse_quirks
from orchestrator.physics.propagation import spans_of
from orchestrator.scenario.model import Scenario
from powerflow.formats.profiles import write_stored_profile

# An agent goes by its node's number, so that no id has to be fit for a file name.
Role = Node | str
PHYSICS, OBSERVER, OPERATOR = kinds.PHYSICS, "observer", "operator"
ARBITER = "arbiter"  # only a testbed that imitates a shared line has one
LINE_MAP = "line-map.toml"


class KeyPair(NamedTuple):
    public: bytes
    secret: bytes


def file_stem(role: Role) -> str:
    return role if isinstance(role, str) else f"agent-{role}"


def servers(scenario: Scenario, real_link: bool = False) -> list[Role]:
    """The processes that play the world around the agents."""
    return [PHYSICS, ARBITER] if scenario.shared_links and not real_link else [PHYSICS]


def make_keys(scenario: Scenario, real_link: bool = False) -> dict[Role, KeyPair]:
    roles: list[Role] = [*scenario.agents, *servers(scenario, real_link), OBSERVER, OPERATOR]
    return {role: KeyPair(*zmq.curve_keypair()) for role in roles}


def write_secret(path: Path, key: bytes) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(key + b"\n")


def write_toml(path: Path, file: object) -> None:
    path.write_text(tomli_w.dumps(plain(file)), encoding="utf-8")


class OperatorFile(NamedTuple):
    """How `gridring fault` reaches the observer."""

    format: int
    secret_key_file: str
    observer: config.ObserverTable


@dataclass(frozen=True)
class Testbed:
    scenario: Scenario
    keys: Mapping[Role, KeyPair]
    addresses: Mapping[Role, Address]  # as the other processes reach each one
    listen_host: str | None = None  # by default, the host of its own address
    wait_s: float = 0.0  # for the observer's word, before an agent starts without it
    start_s: float | None = None  # for nodes that are still starting, before the first lap
    modbus: Mapping[Node, Address] = field(default_factory=dict)  # the physics server's devices

    def listen(self, role: Role) -> Address:
        host, port = self.addresses[role]
        return Address(self.listen_host or host, port)

    def agent_file(self, node: Node, feeder: config.FeederTable) -> config.ConfigFile:
        scenario = self.scenario
        settings = scenario.settings(node)
        ratings = settings.ratings
        return config.ConfigFile(
            format=config.FORMAT,
            node=scenario.grid.ids[node],
            listen=str(self.listen(node)),
            secret_key_file=f"{file_stem(node)}.key",
            rules=replace(scenario.rules_table, start_s=self.start_s),
            device=self.device_table(node),
            feeder=feeder,
            generator=None if ratings is None else config.RatingsTable(**asdict(ratings)),
            observer=config.ObserverTable(*self._endpoint(OBSERVER), self.wait_s),
            turns=settings.turns,
            seed=scenario.seed,
            arbiter=config.ServerTable(*self._endpoint(ARBITER)) if ARBITER in self.keys else None,
        )

    def device_table(self, node: Node, kind: DeviceKind | None = None) -> DeviceTable:
        kind = kind or self.scenario.device
        if node in self.modbus and kind != "physics":
            return device_table(kind, self.modbus[node], parse_quirks(self.scenario.emulate))
        return DeviceTable("physics", *self._endpoint(PHYSICS))

    def feeder_table(self) -> config.FeederTable:
        table = self.scenario.feeder_table
        nodes = list(table.node)
        for node in self.scenario.agents:
            address, public_key = self._endpoint(node)
            nodes[node] = nodes[node]._replace(address=address, public_key=public_key)
        return table._replace(node=tuple(nodes))

    def physics_file(self, folder: Path, grid_path: str) -> server.PhysicsFile:
        """Any profile is written into `folder`, where this file must go as well."""
        scenario, options, profile = self.scenario, self.scenario.plant_options, None
        if options.profile is not None:
            profile = server.ProfileTable(options.speedup, file="profile.json")
            write_stored_profile(options.profile, folder / "profile.json")
        return server.PhysicsFile(
            format=server.FORMAT,
            grid=grid_path,
            listen=str(self.listen(PHYSICS)),
            secret_key_file=f"{PHYSICS}.key",
            revert_s=scenario.rules.timing.revert_s,
            client=tuple(
                server.ClientTable(
                    scenario.grid.ids[node],
                    self.keys[node].public.decode(),
                    str(self.modbus[node]) if node in self.modbus else None,
                )
                for node in scenario.agents
            ),
            observer=config.ObserverTable(*self._endpoint(OBSERVER)),
            seed=options.seed,
            band_pu=options.band_pu,
            max_unbalance=options.max_unbalance,
            meters=options.meters,
            profile=profile,
            emulate=scenario.emulate or None,
        )

    def arbiter_file(self, feeder: config.FeederTable) -> arbiter.ArbiterFile:
        return arbiter.ArbiterFile(
            format=arbiter.FORMAT,
            listen=str(self.listen(ARBITER)),
            secret_key_file=f"{ARBITER}.key",
            link=self.scenario.shared_links[0],
            feeder=feeder,
            observer=config.ServerTable(*self._endpoint(OBSERVER)),
            seed=self.scenario.seed,
            span=spans_of(self.scenario.grid),
        )

    def operator_file(self) -> OperatorFile:
        return OperatorFile(1, f"{OPERATOR}.key", config.ObserverTable(*self._endpoint(OBSERVER)))

    def write(self, folder: Path, grid_path: str) -> None:
        """Write every process's configuration and key into one private folder."""
        folder.mkdir(mode=0o700)
        feeder = self.feeder_table()
        write_toml(folder / LINE_MAP, config.FeederFile(config.FORMAT, feeder))
        for node in self.scenario.agents:
            own = self.agent_file(node, feeder)._replace(feeder=None, feeder_file=LINE_MAP)
            write_toml(folder / f"{file_stem(node)}.toml", own)
            write_secret(folder / own.secret_key_file, self.keys[node].secret)
        self.write_servers(folder, grid_path, feeder)

    def write_servers(self, folder: Path, grid_path: str, feeder: config.FeederTable) -> None:
        """The file and the key of each server that has a process of its own, and the operator's."""
        files: dict[Role, object] = {OPERATOR: self.operator_file()}
        if PHYSICS in self.keys:
            files[PHYSICS] = self.physics_file(folder, grid_path)
        if ARBITER in self.keys:
            files[ARBITER] = self.arbiter_file(feeder)
        for role, file in files.items():
            write_toml(folder / f"{role}.toml", file)
            write_secret(folder / f"{role}.key", self.keys[role].secret)

    def _endpoint(self, role: Role) -> tuple[str, str]:
        return str(self.addresses[role]), self.keys[role].public.decode()
