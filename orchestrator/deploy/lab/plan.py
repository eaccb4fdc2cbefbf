"""Joins a scenario and an inventory into a lab that can work, or says why it cannot.

Each agent gets an address: on its own host if the inventory gives one, and otherwise beside the
observer. Each then gets its device, and the scenario takes on what those devices can do. Last, the
addresses are checked to be distinct and reachable. Nothing is written here.
"""

import ipaddress
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

from agent.devices.wiring import FOR_ANY_KIND, KINDS, DeviceKind, DeviceTable, Wiring, wire
from agent.errors import ConfigError
from agent.model.documents import did_you_mean, parse, plain
from agent.model.nodes import Node
from agent.net.endpoints import Address, Transport, parse_address
from agent.runtime import config
from agent.shim.netem import parse_link
from orchestrator.deploy.lab.inventory import DeviceKeys, Inventory
from orchestrator.engines.live.testbed import ARBITER, OBSERVER, PHYSICS, Role, Testbed, make_keys
from orchestrator.errors import InputError
from orchestrator.scenario.model import Scenario

AGENT_PORT, OBSERVER_PORT = 7400, 7000


@dataclass(frozen=True, kw_only=True)
class Lab(Testbed):
    hosts: dict[Node, str]  # of the agents that are not local
    wirings: dict[Node, Wiring]
    maps: Path  # where the inventory's register maps are found
    real_link: bool
    transport: Transport | None = None

    def listen(self, role: Role) -> Address:
        """A name may resolve otherwise on its own host, and a Pi may get its address late."""
        host, port = self.addresses[role]
        if host.lower() == "localhost":
            return Address("127.0.0.1", port)
        number = _numeric(host)
        if number is not None and (number.is_loopback or role not in self.hosts):
            return Address(host, port)
        return Address("::" if ":" in host else "0.0.0.0", port)

    def agent_file(self, node: Node, feeder: config.FeederTable) -> config.ConfigFile:
        file = super().agent_file(node, feeder)
        observer = file.observer and file.observer._replace(readings=True)
        return file._replace(observer=observer, real_link=self.real_link, transport=self.transport)

    def device_table(self, node: Node, kind: DeviceKind | None = None) -> DeviceTable:
        table = self.wirings[node].table
        if table.kind == "physics":  # a lab that is written again takes back its earlier keys
            return table._replace(public_key=super().device_table(node, "physics").public_key)
        return table


def plan_lab(scenario: Scenario, inventory: Inventory) -> Lab:
    try:
        return _plan(scenario, inventory)
    except (ConfigError, InputError) as error:
        raise InputError(f"{inventory.path}: {error}") from None


def _plan(scenario: Scenario, inventory: Inventory) -> Lab:
    file, ids = inventory.file, scenario.grid.ids
    if file.physics is None and scenario.profile is not None:
        raise InputError("--profile needs the physics server, and there is no [physics] table")
    listed = _listed_nodes(scenario, inventory)
    observer = _address(file.observer, OBSERVER_PORT, "observer")
    addresses: dict[Role, Address] = {OBSERVER: observer, PHYSICS: _after(observer, 1)}
    keys = make_keys(scenario, file.real_link)
    if ARBITER in keys:
        addresses[ARBITER] = _after(observer, 2 + len(ids))
    elif others := [x for x in scenario.shared_links if parse_link(x) != parse_link(scenario.link)]:
        raise InputError(
            f"a fault sets the shared line {others[0]!r}, which only an arbiter can imitate, and "
            "with real_link there is none"
        )
    hosts, sharing = {}, Counter[str]()
    for node in scenario.agents:
        if node in listed and (text := file.node[listed[node]].host) is not None:
            place = f"node {ids[node]!r}: host"
            hosts[node] = host = _address(text, AGENT_PORT, place).host
            addresses[node] = _address(text, AGENT_PORT + sharing[host], place)
            sharing[host] += 1
        else:
            addresses[node] = _after(observer, 2 + node)
    modbus = {}
    if file.physics is None:
        del keys[PHYSICS]
    else:
        first = parse_address(file.physics.modbus, "physics: modbus")
        scenario = replace(scenario, emulate=file.physics.emulate)
        modbus = {node: _after(first, node) for node in scenario.agents}
    testbed = Testbed(scenario, keys, addresses, modbus=modbus)
    wirings = {}
    for node in scenario.agents:
        own = inventory.devices[listed[node]] if node in listed else {}
        try:
            table = _device_table(testbed, node, inventory.device, own)
            ratings = scenario.settings(node).ratings
            ports = config.ports_at(scenario.rules.feeder, node)
            wirings[node] = wire(table, inventory.path.parent, ratings, scenario.mode, ports)
            config.refuse_law(wirings[node], scenario.law.name)
        except ConfigError as error:
            raise InputError(f"node {ids[node]!r}: {error}") from None
    kinds = {wiring.table.kind for wiring in wirings.values()}
    scenario = replace(
        scenario,
        device=max(kinds, key=KINDS.index),
        hosts=True,
        estimated=file.physics is None,
        angles=all(wiring.gives_angles for wiring in wirings.values()),
        device_s=max(wiring.answer_s for wiring in wirings.values()),
    )
    lab = Lab(
        scenario,
        keys,
        addresses,
        modbus={} if kinds == {"physics"} else modbus,
        hosts=hosts,
        wirings=wirings,
        maps=inventory.path.parent,
        real_link=file.real_link,
        transport=file.transport,
    )
    _check_apart(lab)
    _check_reachable(lab)
    if lab.transport == "udp":
        for node in scenario.agents:
            config.refuse_udp(
                lab.real_link, lab.listen(node), map(addresses.__getitem__, scenario.agents)
            )
    return lab


def _listed_nodes(scenario: Scenario, inventory: Inventory) -> dict[Node, int]:
    listed: dict[Node, int] = {}
    for position, entry in enumerate(inventory.file.node):
        node, place = scenario.grid.index.get(entry.id), f"node {position + 1}"
        if node is None:
            hint = did_you_mean(entry.id, scenario.grid.ids)
            raise InputError(f"{place}: {entry.id!r} is not on the grid{hint}")
        if node not in scenario.agents:
            raise InputError(f"{place}: {entry.id!r} has no modem, so it runs no agent")
        if node in listed:
            raise InputError(f"{place}: {entry.id!r} is listed twice")
        listed[node] = position
    return listed


def _device_table(testbed: Testbed, node: Node, shared: DeviceKeys, own: DeviceKeys) -> DeviceTable:
    def kind_of(keys: DeviceKeys, otherwise: str) -> str:
        return str(keys.get("kind", otherwise)).strip().lower()

    kind = kind_of(own, kind_of(shared, "physics"))
    if kind != kind_of(shared, kind):
        shared = {key: value for key, value in shared.items() if key in FOR_ANY_KIND}
    keys = shared | own
    if node in testbed.modbus and "address" not in keys:
        # A kind that does not exist is refused below.
        keys = plain(testbed.device_table(node, cast(DeviceKind, kind))) | keys
    elif kind == "physics":
        raise ConfigError(
            'device: its kind must be "modbus" or "sunspec"; only a [physics] table, with no '
            "address for the device, gives it the physics server"
        )
    return parse(DeviceTable, keys, "device")


def _address(text: str, port: int, place: str) -> Address:
    text = text.strip()
    # Python would take a bracket and a port for part of a zone.
    if "]:" not in text and isinstance(_numeric(text.strip("[]")), ipaddress.IPv6Address):
        text = f"[{text.strip('[]')}]:{port}"
    address = parse_address(text if ":" in text else f"{text}:{port}", place)
    number = _numeric(address.host)
    if address.host[0] in ".-" or (number is not None and number.is_unspecified):
        raise InputError(f"{place}: others cannot reach a host by {address.host!r}")
    host, percent, zone = address.host.partition("%")  # an interface's name has a case
    return address._replace(host=host.lower() + percent + zone)


def _after(address: Address, ports: int) -> Address:
    if address.port + ports > 65535:
        raise InputError(f"port {address.port} leaves no room for the {ports} after it")
    return address._replace(port=address.port + ports)


def _numeric(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    number = _numeric(host)
    return host.lower() == "localhost" or (number is not None and number.is_loopback)


def _name(lab: Lab, role: Role) -> str:
    return f"the {role}" if isinstance(role, str) else f"node {lab.scenario.grid.ids[role]!r}"


def _check_apart(lab: Lab) -> None:
    owners: dict[object, str] = {}
    for role, address in lab.addresses.items():
        name = _name(lab, role)
        if owners.setdefault(address, name) != name:
            raise InputError(f"{owners[address]} and {name} would both listen on {address}")
    for node, wiring in lab.wirings.items():
        table, name = wiring.table, _name(lab, node)
        if table.kind == "physics":
            continue
        # Each host has a loopback of its own.
        seen_from = lab.hosts.get(node) if _is_loopback(wiring.address.host) else None
        device: object = (seen_from, wiring.address, table.unit, 1, None)
        if table.kind == "modbus":
            voltage = wiring.mapped.get("voltage_v")
            device = (seen_from, wiring.address, table.unit, voltage and voltage.address)
        elif not wiring.has_generator:
            meter = wiring.meter_address, wiring.meter_unit, table.meter_index, table.meter_phase
            device = (seen_from, *meter)
        if owners.setdefault(device, name) != name:
            raise InputError(
                f"{owners[device]} and {name} would share one device at {wiring.address}; "
                "give each its own address, unit or offset"
            )


def _check_reachable(lab: Lab) -> None:
    for node, host in lab.hosts.items():
        if _is_loopback(host):
            continue
        place = f"{_name(lab, node)} runs on {host}, and cannot reach"
        for role, address in lab.addresses.items():
            if _is_loopback(address.host):
                whose = _name(lab, role)
                raise InputError(f"{place} {whose} at {address}; give its address on the network")
        address = lab.wirings[node].address
        if address == lab.modbus.get(node) and _is_loopback(address.host):
            raise InputError(
                f"{place} its device at {address}; set modbus under [physics] to this "
                "computer's address on the lab's network"
            )
