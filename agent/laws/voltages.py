"""What the voltage-based laws share: their neighbours' phasors, and a guard against bad ones."""

from typing import ClassVar, NamedTuple

from agent.errors import DeviceError
from agent.laws.clusters import path_ohm
from agent.laws.guard import Audit, Halt, Surplus, audit, give_surplus
from agent.laws.local import feed_own_load
from agent.laws.site import Law, Measurement, Site
from agent.model.nodes import PCC, Node, first, has

DRIFT_SHARE, ROUNDING = 0.25, 1e-9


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


class Snapshot(NamedTuple):
    """Our own measurement and some neighbours' voltages, which were not read at the same time."""

    own: Measurement
    voltages_v: dict[Node, complex]
    drift_v: float  # how far our own voltage moved meanwhile, beyond the meter's noise

    def supports(self, change_a: complex, admittance_s: complex) -> bool:
        """Could the drift explain little of this change?

        A ring beyond a cut moves all our voltages together. Read apart, that looks like a large
        current between neighbours, and two rings that act on it drive each other off.
        """
        return self.drift_v * abs(admittance_s) <= DRIFT_SHARE * abs(change_a)


async def take_snapshot(site: Site, sources: list[Node]) -> Snapshot:
    before_v = (await site.measure()).voltage_v
    voltages_v = await gather_voltages(site, sources)
    own = await site.measure()
    noise_v = (site.rules.noise_bound + ROUNDING) * abs(before_v)
    return Snapshot(own, voltages_v, max(abs(own.voltage_v - before_v) - noise_v, 0.0))


def current_to_power(site: Site, frame_v: complex, current_a: complex) -> complex:
    return site.feeder.phases * frame_v * current_a.conjugate()


class VoltageLaw(Law):
    """A subclass writes `act`. It is stopped for the life of the ring if an audit fails."""

    messages: ClassVar[tuple[type, ...]] = (GatherVoltage, Voltage, Audit, Surplus, Halt)
    needs_angles = True
    steady = True
    grace_laps: ClassVar[int] = 1  # before its setpoints are expected to make sense

    @classmethod
    def exchanges(cls, generators: int) -> int:
        return 3

    @classmethod
    def exchanges_per_lap(cls, generators: int) -> int:
        return 2 + generators * (cls.exchanges(generators) - 2)

    def regroup(self) -> None:
        self.halted = False
        self._laps = 0
        self.site.withdraw("halted", "the new ring tries the voltage measurements again")

    async def act(self) -> None:
        raise NotImplementedError

    async def step(self) -> None:
        site = self.site
        audits = site.rules.meter_error > 0 and site.node == first(site.generators)
        if audits and not self.halted and self._laps >= self.grace_laps:
            await audit(site)
        elif audits and not self.halted:
            site.searching = True  # the ring must not come to rest before its first audit
        self._laps += 1
        await (feed_own_load(site) if self.halted else self.act())

    async def answer(self, asker: Node, question: object) -> object:
        if isinstance(question, Halt):
            self.halted = True
            return None
        if isinstance(question, Audit):
            return await give_surplus(self.site)
        return Voltage((await self.site.measure()).voltage_v)
