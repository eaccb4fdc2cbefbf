"""`gridring lab rehearse`: a whole lab on this computer, with the emulator for its devices.

It is the lab that `deploy pi` writes for an inventory with no hosts, so its files can be read,
checked and changed as a real lab's would be.
"""

import contextlib
import random
import socket
from pathlib import Path

from orchestrator.deploy.lab.inventory import FORMAT, Inventory, InventoryFile, PhysicsTable
from orchestrator.engines.live.processes import LOOPBACK
from orchestrator.errors import RunError
from orchestrator.scenario.model import Scenario

PORTS = range(20000, 32000)  # below those that the kernel hands out
TRIES = 50


def rehearsal_inventory(scenario: Scenario, kind: str, udp: bool = False) -> Inventory:
    nodes = len(scenario.grid.ids)
    first = _free_ports(2 * nodes + 3)  # a device and an agent for each node, and three servers
    physics = PhysicsTable(f"{LOOPBACK}:{first}", scenario.emulate)
    file = InventoryFile(FORMAT, f"{LOOPBACK}:{first + nodes}", physics=physics)
    if udp:
        file = file._replace(real_link=True, transport="udp")
    return Inventory(Path("the rehearsal"), file, {"kind": kind}, [])


def _free_ports(count: int) -> int:
    """The first of a run of them."""
    for _ in range(TRIES if count < len(PORTS) else 0):
        first = random.choice(PORTS[:-count])
        with contextlib.suppress(OSError):
            for port in range(first, first + count):
                socket.create_server((LOOPBACK, port)).close()
            return first
    raise RunError(f"found no {count:,} free ports in a row; try a smaller grid")
