"""The stretch of wire that one agent works out: from a node down to the next members.

It covers the nodes in between that have no modem or are absent. Powers and voltages are per unit
of the PCC's nominal voltage and of the feeder's longest impedance.

Once a lap, `survey` and `set_terms` build the linearised problem. Each sweep then solves it, as
block Gaussian elimination does: `ascend` eliminates the buses from the leaves up, and `descend`
substitutes back from the top down.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from operator import add, mul

from agent.laws.exact.bus import LOWEST, Bus, PolyphaseBus
from agent.laws.exact.equivalent import Vector, length, place, respond
from agent.laws.exact.generator import GeneratorTerm
from agent.laws.exact.layout import lay_out
from agent.laws.exact.limit import RatioTest, together
from agent.laws.exact.messages import SHARES, Numbers, Phasors, Worst
from agent.laws.exact.projection import (
    ONTO_UNBALANCE,
    UNBALANCE,
    Projection,
    onto_house,
    onto_phasor,
    onto_voltage,
)
from agent.laws.exact.terms import BandTerm, CircleTerm, Term, penalty_under
from agent.laws.site import Measurement, Site
from agent.model.nodes import Node, has

QUADRATURE = 0.02  # the most that a voltage's angle is trusted to go on adding to its size
PASSES = 3  # of flows up and voltages down, where other phases' voltages come from the map
MONITORED_LOADING = 0.7  # a conductor that carries less of its limit than this has no term

Part = tuple[Vector, Projection | None]  # an equivalent, and how it joins a bus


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
        self._penalty = penalty_under(site.control)
        self._buses = lay_out(site, top)
        self.top = self._buses[0]
        self.members = {m: at for bus in self._buses for m, at in bus.members.items()}
        self.generator: GeneratorTerm | None = None
        self.terms: list[Term] = []
        self._bands = [(bus, *band) for bus in self._buses for band in self._bands_at(bus)]
        self._held_bands = self._bands[:0]
        self._surveyed = False

    def _bands_at(self, bus: Bus) -> Iterator[tuple[str, BandTerm]]:
        site, feeder, band_pu = self._site, self._site.feeder, self._site.rules.band_pu
        node, section = bus.branch.node, bus.branch.section
        # An agent that is out of reach guards its own voltage, and we no longer know it.
        away = site.control == "curtail" and bus is not self.top and has(feeder.modems, node)
        if band_pu is None or not section.house or away or self.top.branch.node != site.node:
            return
        scale = feeder.base_v[node] / feeder.nominal_v
        for port in section.ports:
            band = BandTerm(band_pu[0] * scale, band_pu[1] * scale, self._penalty)
            yield port, self._kept.bands.setdefault((node, port), band)

    def voltages_above(self, member: Node) -> Phasors:
        at = self.members[member]
        if len(at.slots) > 1 and self._surveyed:
            return tuple(at.bus.point.phasors[slot] for slot in at.slots)
        return ()

    def survey(
        self, own_va: complex, voltage_v: complex, above: Phasors, drawn_va: Mapping[Node, Phasors]
    ) -> Phasors:
        """Find the operating point. Returns what the patch draws from the node above.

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
            for member, at in bus.members.items():
                at.add(drawn_va.get(member, ()), demand, per_va)
            demands.append(demand)
            bus.start(voltage, above)
        for _ in range(PASSES if isinstance(self.top, PolyphaseBus) else 1):
            for bus, demand in zip(buses, demands, strict=True):
                bus.point.flows = demand.copy()
            for bus in reversed(buses):
                drawn = bus.carry()
                if bus.above is not None:
                    bus.above.add(drawn, bus.above.bus.point.flows)
            for bus in buses:
                bus.fall(voltage)
        for bus in buses:
            bus.linearise()
        self._surveyed = True
        return tuple([power * self._base_va for power in drawn])

    def set_terms(self, meter: Measurement | None, trusted: bool) -> None:
        """After `survey`. With no `trusted` voltage, no band is held."""
        rules, top, ports = self._site.rules, self.top, self.top.branch.section.ports
        if self.generator is not None:
            top.model.terms.append((self.generator, onto_house(ports, top.phases, top.size)))
        self._held_bands = self._bands if trusted else []
        for bus, port, band in self._held_bands:
            voltage = bus.across(port)
            if bus is top and meter is not None and len(meter.port_v) == len(ports):
                voltage = meter.port_v[ports.index(port)] / self._site.feeder.nominal_v
            band.start(voltage)
            bus.model.terms.append((band, onto_voltage(port, bus.phases, bus.size)))
        self.terms = []
        for bus in self._buses:
            if bus.size > UNBALANCE and rules.max_unbalance is not None:
                radius = rules.max_unbalance * sum(bus.point.voltages) / 3
                bus.model.terms.append((self._circle(bus, "unbalance", 0j, radius), ONTO_UNBALANCE))
            if bus.branch.rating < math.inf:
                self._limit_currents(bus)
            self.terms += [term for term, _ in (*bus.model.terms, *bus.model.current_terms)]

    def _limit_currents(self, bus: Bus) -> None:
        branch, model = bus.branch, bus.model
        for name, per_flow in bus.conductors():
            current = sum(map(mul, per_flow, bus.point.flows))
            if abs(current) > MONITORED_LOADING * branch.rating:
                circle = self._circle(bus, name, current, branch.rating)
                per_response = [part for value in per_flow for part in (value, 1j * value, 0j)]
                if name in bus.phases and branch.fixed_voltage is None:
                    # At a higher voltage the same power takes less current. The line's own drop
                    # follows from the response. The voltage above has the last lap's multiplier.
                    row = 3 * bus.phases.index(name) + 2
                    per_rise = -current / max(bus.point.voltages[row // 3], LOWEST)
                    effect = model.line.in_full().effect
                    for i in range(len(per_response)):
                        per_response[i] += per_rise * effect[place(row, i, bus.size)]
                    model.upper_price = model.upper_price or [0.0] * length(bus.size)
                    model.upper_price[row] = -circle.price * abs(per_rise)
                model.current_terms.append((circle, onto_phasor(per_response, bus.size)))
            else:
                self._kept.circles.pop((branch.node, name), None)

    def _circle(self, bus: Bus, name: str, phasor: complex, radius: float) -> CircleTerm:
        circle = self._kept.circles.setdefault((bus.branch.node, name), CircleTerm(self._penalty))
        circle.start(phasor, radius)
        return circle

    def remembered_va(self, bus: Bus) -> complex:
        memory, branch = self._site.memory, bus.branch
        return (memory.branches_va if branch.lumped else memory.demands_va).get(branch.node, 0j)

    @property
    def absent_va(self) -> complex:
        return sum((self.remembered_va(bus) for bus in self._buses[1:]), 0j)

    @property
    def worst(self) -> list[Worst]:
        nominal_v, base_v = self._site.feeder.nominal_v, self._site.feeder.base_v
        return [
            Worst(excess, bus.branch.node, band.predicted * nominal_v / base_v[bus.branch.node])
            for bus, _, band in self._held_bands
            if (excess := band.excess) > 0
        ]

    def descend(self, above: Vector) -> None:
        """Substitute back: d = m + M c above, and then c below = c above + n + N d."""
        for bus in self._buses:
            upper = above if bus.above is None else bus.above.conditions()
            line, equivalent = bus.eliminated
            response = respond(equivalent, upper)
            bus.solution = response, line.below(upper, response)

    def solved(self) -> Iterator[tuple[Term, Vector]]:
        """After `descend`: each term, with what it sees of its bus."""
        for bus in self._buses:
            response, conditions = bus.solution
            for term, onto in bus.model.terms:
                yield term, conditions if onto is None else onto.gather(conditions)
            for term, onto in bus.model.current_terms:
                yield term, onto.gather(response)

    def ratio_test(self) -> RatioTest:
        """After `descend`: how long may the Newton step be, and what would the loss then be?"""
        loss = sum(bus.model.line.loss(_powers_only(bus.solution[0])) for bus in self._buses)
        parts = [part for term, at in self.solved() for part in term.ratio_tests(at)]
        return together([RatioTest(loss=loss), *parts])

    def shift(self, below: Mapping[Node, Phasors]) -> Phasors:
        """How much more would the patch draw, if every generator went to its latest plan?"""
        for bus in self._buses:
            bus.shifts = [0j] * len(bus.phases)
        if self.generator is not None:
            self.top.shifts = self.top.shares(self.generator.shift)
        for member, shifts in below.items():
            self.members[member].add(shifts, self.members[member].bus.shifts)
        for bus in reversed(self._buses):
            if bus.above is not None:
                bus.above.add(bus.shifts, bus.above.bus.shifts)
        return tuple(self.top.shifts)

    def costs(self, above: Vector) -> list[float]:
        """After `shift`, and in place of `descend`: the cost of going each share of the way."""
        costs = [0.0] * len(SHARES)
        for bus in self._buses:
            upper = above if bus.above is None else bus.above.conditions()
            change = [part for shift in bus.shifts for part in (shift.real, shift.imag, 0.0)]
            change += [0.0] * (bus.size - len(change))
            bus.solution = change, bus.model.line.below(upper, change)
            for i, share in enumerate(SHARES):
                costs[i] += bus.model.line.loss([share * part for part in change])
        for term, at in self.solved():
            for i, share in enumerate(SHARES):
                costs[i] += term.cost(at, share)
        return costs

    def ascend(self, below: Mapping[Node, Vector]) -> Numbers:
        """Eliminate the patch, leaf by leaf. Terms add to a bus's m and M, or a line's n and N."""
        parts: dict[Bus, list[Part]] = {bus: [(bus.model.bare, None)] for bus in self._buses}
        for member, equivalent in below.items():
            at = self.members[member]
            parts[at.bus].append((equivalent, at.projection))
        for bus in reversed(self._buses):
            model, line = bus.model, bus.model.line
            subtree = _in_parallel(parts[bus] + _linearised(model.terms))
            if model.current_terms and (limits := _linearised(model.current_terms)):
                line = line.in_full()
                line = line._replace(effect=_in_parallel([(line.effect, None), *limits]))
            seen = line.eliminate(subtree) if any(subtree[bus.size :]) else subtree
            bus.eliminated = line, seen
            if model.upper_price:
                seen = tuple(map(add, seen, model.upper_price))
            if bus.above is not None:
                parts[bus.above.bus].append((seen, bus.above.projection))
        return tuple(seen)


def _powers_only(response: Vector) -> Vector:
    return [value if i % 3 < 2 and i < UNBALANCE else 0.0 for i, value in enumerate(response)]


def _linearised(terms: Sequence[tuple[Term, Projection | None]]) -> list[Part]:
    return [(found, onto) for term, onto in terms if (found := term.linearise()) is not None]


def _in_parallel(parts: list[Part]) -> Vector:
    """The first part has the bus's own size."""
    if len(parts) == 1:
        return parts[0][0]
    whole = [part for part, onto in parts if onto is None]
    total: list[float] = list(map(sum, zip(*whole, strict=True)))
    for part, onto in parts:
        if onto is not None:
            onto.scatter(part, total)
    return total
