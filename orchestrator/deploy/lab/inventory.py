"""The inventory file: which host runs which node, and how each reaches its device."""

from pathlib import Path
from typing import Any, NamedTuple

from agent.errors import ConfigError
from agent.model.documents import check_format, parse, read_toml
from agent.net.endpoints import Transport
from orchestrator.errors import InputError

FORMAT = 1
LIMIT_BYTES = 2**20

DeviceKeys = dict[str, Any]


class PhysicsTable(NamedTuple):
    modbus: str = "127.0.0.1:5020"  # the PCC's device; each later node has the next port
    emulate: str = ""  # which devices it plays


class HostTable(NamedTuple):
    id: str
    host: str | None = None  # without one, the agent runs beside the observer


class InventoryFile(NamedTuple):
    format: int
    observer: str
    node: tuple[HostTable, ...] = ()
    physics: PhysicsTable | None = None
    real_link: bool = False
    transport: Transport | None = None  # by default, ZeroMQ


class Inventory(NamedTuple):
    path: Path
    file: InventoryFile
    device: DeviceKeys  # for every node
    devices: list[DeviceKeys]  # each listed node's own


def read_inventory(path: Path) -> Inventory:
    try:
        document = read_toml(path, LIMIT_BYTES)
    except ConfigError as error:
        raise InputError(str(error)) from None
    try:
        check_format(document, FORMAT)
        # A device's table is parsed only once its keys have been merged with the defaults.
        device = _take_device(document, "device")
        nodes: object = next(
            (v for key, v in document.items() if key.strip().lower() == "node"), []
        )
        devices = [
            _take_device(node, f"node {number}: device")
            for number, node in enumerate(nodes if isinstance(nodes, list) else [], 1)
        ]
        return Inventory(path, parse(InventoryFile, document), device, devices)
    except ConfigError as error:
        raise InputError(f"{path}: {error}") from None


def _take_device(table: object, place: str) -> DeviceKeys:
    if not isinstance(table, dict):
        return {}
    found = [table.pop(key) for key in list(table) if key.strip().lower() == "device"]
    if len(found) > 1 or not all(isinstance(each, dict) for each in found):
        raise ConfigError(f"{place} must be one table")
    pairs = [(key.strip().lower(), value) for each in found for key, value in each.items()]
    if len(dict(pairs)) < len(pairs):
        raise ConfigError(f"{place}: a key is given twice")
    return dict(pairs)
