"""The stretch of wire that one agent works out: from a node down to the next members.

It covers the nodes in between that have no modem or are absent. Powers and voltages are per unit
of the PCC's nominal voltage and of the feeder's longest impedance.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from operator import add, mul

from agent.laws.exact.bus import LOWEST, Bus, PolyphaseBus
from agent.laws.exact.equivalent import Vector, length, place, respond
from agent.laws.exact.generator import GeneratorTerm
from agent.laws.exact.layout import lay_out
from agent.laws.exact.limit import Progress, together
from agent.laws.exact.messages import SHARES, Numbers, Phasors, Worst
from agent.laws.exact.tap import UNBALANCE, UNBALANCE_TAP, Tap, phasor_tap, voltage_tap
from agent.laws.exact.terms import BandTerm, CircleTerm, Term, rigidity
from agent.laws.site import Measurement, Site
from agent.model.nodes import Node, has

QUADRATURE = 0.02  # the most that a voltage's angle is trusted to go on adding to its size
PASSES = 3  # of flows up and voltages down, where other phases' voltages come from the map
WATCHED_LOADING = 0.7  # a conductor that carries less of its limit than this has no term

Part = tuple[Vector, Tap | None]  # an equivalent, and how it joins a bus


@dataclass
class KeptTerms:
    """By node, and by port or conductor. They outlive a ring, and so does a search."""

    bands: dict[tuple[Node, str], BandTerm] = field(default_factory=dict)
    circles: dict[tuple[Node, str], CircleTerm] = field(default_factory=dict)


def base_va(site: Site) -> float:
    """Of a phase; or of all, where one stands for them."""
    feeder = site.feeder
    return (feeder.phases if feeder.balanced else 1) * feeder.nominal_v**2 / feeder.longest_ohm


class Patch:
    def __init__(self, site: Site, top: Node, kept: KeptTerms) -> None:
        """`top` is our own node, or the PCC when we stand in for an absent top of the feeder."""
        self._site, self._base_va, self._kept = site, base_va(site), kept
        self._rigidity = rigidity(site.control)
        self._buses = lay_out(site, top)
        self.top = self._buses[0]
        self.members = {m: spur for bus in self._buses for m, spur in bus.members.items()}
        self.generator: GeneratorTerm | None = None
        self.terms: list[Term] = []
        self.bands = [(bus, *band) for bus in self._buses for band in self._bands_at(bus)]
        self._held_bands = self.bands[:0]
        self._surveyed = False

    def _bands_at(self, bus: Bus) -> Iterator[tuple[str, BandTerm]]:
        site, feeder, band_pu = self._site, self._site.feeder, self._site.rules.band_pu
        # An agent that is out of reach guards its own voltage, and we no longer know it.
        away = site.control == "curtail" and bus is not self.top and has(feeder.modems, bus.node)
        if band_pu is None or not bus.section.house or away or self.top.node != site.node:
            return
        scale = feeder.base_v[bus.node] / feeder.nominal_v
        for port in bus.section.ports:
            band = BandTerm(band_pu[0] * scale, band_pu[1] * scale, self._rigidity)
            yield port, self._kept.bands.setdefault((bus.node, port), band)

    def voltages_above(self, member: Node) -> Phasors:
        spur = self.members[member]
        if len(spur.slots) > 1 and self._surveyed and isinstance(spur.bus, PolyphaseBus):
            return tuple(spur.bus.phasors[slot] for slot in spur.slots)
        return ()

    def survey(
        self,
        own_va: complex,
        voltage_v: complex,
        above: Phasors,
        drawn_va: Mapping[Node, Phasors],
    ) -> Phasors:
        """Work out the flows as they are now. Returns what the patch draws from the node above.

        `own_va` is our net demand, and `drawn_va` that of each member below, with its losses.
        """
        site, buses, per_va = self._site, self._buses, 1 / self._base_va
        phasor = voltage_v / site.feeder.nominal_v
        voltage = max(abs(phasor), LOWEST)
        if site.rules.frame_v is not None:
            # Current sources move the part in phase with the PCC, however far it is off.
            voltage = min(abs(phasor), phasor.real + QUADRATURE)
        demands = []
        for bus in buses:
            demand = bus.shares((own_va if bus.above is None else self.remembered_va(bus)) * per_va)
            for member, spur in bus.members.items():
                spur.add(drawn_va.get(member, ()), demand, per_va)
            demands.append(demand)
            bus.start(voltage, above)
        for _ in range(PASSES if isinstance(self.top, PolyphaseBus) else 1):
            for bus, demand in zip(buses, demands, strict=True):
                bus.flows = demand.copy()
            for bus in reversed(buses):
                drawn = bus.carry()
                if bus.above is not None:
                    bus.above.add(drawn, bus.above.bus.flows)
            for bus in buses:
                bus.fall(voltage)
        for bus in buses:
            bus.linearise()
        self._surveyed = True
        return tuple([power * self._base_va for power in drawn])

    def hold(self, meter: Measurement | None, trusted: bool) -> None:
        """After `survey`: set up the terms. With no `trusted` voltage, no band is held."""
        rules, top = self._site.rules, self.top
        for bus in self._buses:
            bus.terms = []
        if self.generator is not None:
            top.terms.append((self.generator, top.house_tap))
        self._held_bands = self.bands if trusted else []
        for bus, port, band in self._held_bands:
            ports, voltage = bus.section.ports, bus.across(port)
            if bus is top and meter is not None and len(meter.port_v) == len(ports):
                voltage = meter.port_v[ports.index(port)] / self._site.feeder.nominal_v
            band.start(voltage)
            bus.terms.append((band, voltage_tap(port, bus.phases, bus.size)))
        for bus in self._buses:
            if bus.size > UNBALANCE and rules.max_unbalance is not None:
                radius = rules.max_unbalance * sum(bus.voltages) / 3
                bus.terms.append((self._circle(bus, "unbalance", 0j, radius), UNBALANCE_TAP))
            if bus.rating < math.inf:
                self._hold_currents(bus)
        self.terms = [term for bus in self._buses for term, _ in (*bus.terms, *bus.current_terms)]

    def _hold_currents(self, bus: Bus) -> None:
        bus.current_terms, bus.worth_above = [], None
        for name, per_flow in bus.conductors():
            current = sum(map(mul, per_flow, bus.flows))
            if abs(current) > WATCHED_LOADING * bus.rating:
                circle = self._circle(bus, name, current, bus.rating)
                per_response = [part for value in per_flow for part in (value, 1j * value, 0j)]
                if name in bus.phases and bus.frame is None:
                    # At a higher voltage the same power takes less current. The line's own drop
                    # follows from the response. The voltage above is worth the last lap's price.
                    row = 3 * bus.phases.index(name) + 2
                    per_rise = -current / max(bus.voltages[row // 3], LOWEST)
                    effect = bus.line.in_full().effect
                    for i in range(len(per_response)):
                        per_response[i] += per_rise * effect[place(row, i, bus.size)]
                    bus.worth_above = bus.worth_above or [0.0] * length(bus.size)
                    bus.worth_above[row] = -circle.price * abs(per_rise)
                bus.current_terms.append((circle, phasor_tap(per_response, bus.size)))
            else:
                self._kept.circles.pop((bus.node, name), None)

    def _circle(self, bus: Bus, name: str, phasor: complex, radius: float) -> CircleTerm:
        circle = self._kept.circles.setdefault((bus.node, name), CircleTerm(self._rigidity))
        circle.start(phasor, radius)
        return circle

    def remembered_va(self, bus: Bus) -> complex:
        memory = self._site.memory
        return (memory.branches_va if bus.lumped else memory.demands_va).get(bus.node, 0j)

    @property
    def absent_va(self) -> complex:
        return sum((self.remembered_va(bus) for bus in self._buses[1:]), 0j)

    @property
    def worst(self) -> list[Worst]:
        feeder = self._site.feeder
        return [
            Worst(band.excess, b.node, band.predicted * feeder.nominal_v / feeder.base_v[b.node])
            for b, _, band in self._held_bands
            if band.excess > 0
        ]

    def descend(self, above: Vector) -> dict[Node, Numbers]:
        """Substitute back. Returns the conditions at the node that each member hangs from."""
        for bus in self._buses:
            upper = above if bus.above is None else bus.above.gather(bus.above.bus.conditions)
            bus.response = respond(bus.seen_from_above, upper)
            bus.conditions = bus.burdened.below(upper, bus.response)
        return {m: tuple(spur.gather(spur.bus.conditions)) for m, spur in self.members.items()}

    def _seen(self) -> Iterator[tuple[Term, Vector]]:
        """Each term, with what it sees of its bus."""
        for bus in self._buses:
            for term, tap in bus.terms:
                yield term, bus.conditions if tap is None else tap.gather(bus.conditions)
            for term, tap in bus.current_terms:
                yield term, tap.gather(bus.response)

    def correct(self) -> int:
        """After `descend`: correct the guesses. Returns how many terms had a wrong one."""
        return sum(not term.correct(at) for term, at in self._seen())

    def relax(self, aim: float) -> int:
        """After `descend`: ease on. Returns how many terms had to shorten their step."""
        return sum(not term.relax(at, aim) for term, at in self._seen())

    def probe(self) -> Progress:
        """After `descend`: how far can the barrier step, and what would the loss then be?"""
        loss = sum(bus.line.loss(_powers_only(bus.response)) for bus in self._buses)
        parts = [part for term, at in self._seen() for part in term.probe(at)]
        return together([Progress(loss=loss), *parts])

    def shift(self, below: Mapping[Node, Phasors]) -> Phasors:
        """How much more would the patch draw, if every generator went to its latest plan?"""
        for bus in self._buses:
            bus.shifts = [0j] * len(bus.phases)
        if self.generator is not None:
            self.top.shifts = self.top.shares(self.generator.shift)
        for member, shifts in below.items():
            spur = self.members[member]
            spur.add(shifts, spur.bus.shifts)
        for bus in reversed(self._buses):
            if bus.above is not None:
                bus.above.add(bus.shifts, bus.above.bus.shifts)
        return tuple(self.top.shifts)

    def appraise(self, above: Vector) -> tuple[list[float], dict[Node, Numbers]]:
        """After `shift`: the cost of going each share of the way, and the rise at each member."""
        costs = [0.0] * len(SHARES)
        for bus in self._buses:
            upper = above if bus.above is None else bus.above.gather(bus.above.bus.conditions)
            change = [part for shift in bus.shifts for part in (shift.real, shift.imag, 0.0)]
            bus.response = change + [0.0] * (bus.size - len(change))
            bus.conditions = bus.line.below(upper, bus.response)
            for i, share in enumerate(SHARES):
                costs[i] += bus.line.loss([share * part for part in bus.response])
        for term, at in self._seen():
            for i, share in enumerate(SHARES):
                costs[i] += term.cost(at, share)
        return costs, {m: tuple(s.gather(s.bus.conditions)) for m, s in self.members.items()}

    def ascend(self, below: Mapping[Node, Vector]) -> Numbers:
        """Eliminate the patch, leaf by leaf."""
        parts: dict[Bus, list[Part]] = {bus: [(bus.worth, None)] for bus in self._buses}
        for member, equivalent in below.items():
            spur = self.members[member]
            parts[spur.bus].append((equivalent, spur.tap))
        for bus in reversed(self._buses):
            subtree = _in_parallel(parts[bus] + _linearised(bus.terms))
            bus.burdened = bus.line
            if bus.current_terms and (burdens := _linearised(bus.current_terms)):
                line = bus.line.in_full()
                bus.burdened = line._replace(effect=_in_parallel([(line.effect, None), *burdens]))
            moves = any(subtree[bus.size :])
            bus.seen_from_above = bus.burdened.eliminate(subtree) if moves else subtree
            seen = bus.seen_from_above
            if bus.worth_above is not None:
                seen = tuple(map(add, seen, bus.worth_above))
            if bus.above is not None:
                parts[bus.above.bus].append((seen, bus.above.tap))
        return tuple(seen)


def _powers_only(response: Vector) -> Vector:
    return [value if i % 3 < 2 and i < UNBALANCE else 0.0 for i, value in enumerate(response)]


def _linearised(terms: Sequence[tuple[Term, Tap | None]]) -> list[Part]:
    return [(found, tap) for term, tap in terms if (found := term.linearise()) is not None]


def _in_parallel(parts: list[Part]) -> Vector:
    """The first part has the bus's own size."""
    if len(parts) == 1:
        return parts[0][0]
    whole = [part for part, tap in parts if tap is None]
    total: list[float] = list(map(sum, zip(*whole, strict=True)))
    for part, tap in parts:
        if tap is not None:
            tap.spread(part, total)
    return total
