"""What the voltage-based laws share: neighbouring sources and their voltage phasors."""

from typing import NamedTuple

from agent.errors import DeviceError
from agent.laws.clusters import path_ohm
from agent.laws.site import Site
from agent.nodes import PCC, Node, has


class GatherVoltage(NamedTuple):
    pass


class Voltage(NamedTuple):
    voltage_v: complex


def neighbour_sources(site: Site) -> dict[Node, complex]:
    """The far end of each of this generator's clusters, with the impedance of the way there."""
    sources = site.feeder.nearest(site.node, site.generators | 1 << PCC)
    return {h: path_ohm(site, site.node, h) for h in sorted(sources)}


async def gather_voltages(site: Site, sources: list[Node]) -> dict[Node, complex]:
    """A ring that has lost the PCC's agent works against the PCC's last known voltage."""
    replies = await site.ask(sources, GatherVoltage(), Voltage)
    voltages_v = {h: reply.voltage_v for h, reply in replies.items()}
    if PCC in sources and not has(site.members, PCC):
        voltages_v[PCC] = site.pcc_v
    if silent := [site.feeder.ids[h] for h in sources if h not in voltages_v]:
        raise DeviceError(f"no voltage from {', '.join(silent)}")
    return voltages_v


async def give_voltage(site: Site) -> Voltage:
    return Voltage((await site.measure()).voltage_v)


def current_to_power(site: Site, frame_v: complex, current_a: complex) -> complex:
    return site.feeder.phases * frame_v * current_a.conjugate()
