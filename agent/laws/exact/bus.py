"""One node of a patch, with the line that feeds it.

A bus finds its operating point, and linearises its line there. With f the flows, v the voltage
phasors, Z the line's matrix and R its real part,

    i = conj(f / v)             loss = conj(i) . R i            drop = Re(conj(v) / |v| * Z i)

The line's n is the loss's gradient in f. Its N holds the loss's Hessian, and the drop's Jacobian.

No meter gives the phasors. They come from the line map, scaled to the one voltage that is measured.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import mul

from agent.laws.exact.equivalent import Equivalent, Line, MatrixLine, Vector, length, place
from agent.laws.exact.projection import UNBALANCE, Projection, onto_phases, size_of
from agent.laws.exact.terms import Term
from agent.model.nodes import Node
from agent.model.sections import ROTATION, Section, power_shares

LOWEST = 0.1  # keeps a dead meter's zero out of a divisor


@dataclass(slots=True)
class Branch:
    """What the line map says of a bus and its line, per unit."""

    node: Node
    section: Section
    shunt: complex = 0j
    rating: float = math.inf
    fixed_voltage: float | None = None  # with current sources, a power is this times a current
    lumped: bool = False  # it stands for its whole subtree, which is absent


@dataclass(slots=True)
class OperatingPoint:
    """As a survey finds it, phase by phase. A bus with one phase needs no phasors."""

    flows: list[complex]
    voltages: list[float]
    drops: Sequence[complex] = ()
    phasors: Sequence[complex] = ()
    upper: Sequence[complex] = ()  # the phasors over the top of a patch


@dataclass(slots=True)
class Model:
    """The bus's part of the problem, linearised at that point."""

    line: Line | MatrixLine
    bare: Vector  # the equivalent with nothing on the bus: only η, as a rise lessens the loss
    terms: list[tuple[Term, Projection | None]]  # they see the conditions
    current_terms: list[tuple[Term, Projection]]  # they see the response
    upper_price: list[float]  # the η that those add at the line's upper end; empty if none


class Attachment:
    """Where something with some of a bus's phases hangs from it."""

    def __init__(self, phases: str, bus: "Bus") -> None:
        self.bus, self.slots = bus, [bus.phases.index(phase) for phase in phases]
        self.projection = onto_phases(phases, bus.phases, bus.size)

    def add(self, values: Sequence[complex], totals: list[complex], scale: float = 1.0) -> None:
        for slot, value in zip(self.slots, values):  # noqa: B905  (an unknown draw is empty)
            totals[slot] += value * scale

    def conditions(self) -> Vector:
        _, at = self.bus.solution
        return at if self.projection is None else self.projection.gather(at)


class Bus:
    """A bus with one phase, which stands for all of them on a balanced feeder."""

    point: OperatingPoint
    model: Model
    # From a sweep's way up: the line with its current limits, and the subtree seen through it.
    eliminated: tuple[Line | MatrixLine, Vector]
    solution: tuple[Vector, Vector]  # from its way down: the response and the conditions
    shifts: list[complex]  # of the flows, with the setpoints found so far

    def __init__(self, branch: Branch, above: "Bus | None", unbalance: bool) -> None:
        self.branch, self.phases = branch, branch.section.phases
        self.size = size_of(self.phases, unbalance)
        self.above = None if above is None else Attachment(self.phases, above)
        self.members: dict[Node, Attachment] = {}  # that hang directly from it

    def shares(self, power: complex) -> list[complex]:
        """What is drawn here, phase by phase."""
        return [power]

    def start(self, voltage: float, above: Sequence[complex]) -> None:
        """Before the flows are known. `above` is the phasors over the top of the patch, if any."""
        self.point = OperatingPoint([], [voltage])

    def carry(self) -> list[complex]:
        """Once the flows hold all that hangs here. Returns what the line draws from above."""
        branch, point = self.branch, self.point
        voltage, z = point.voltages[0], branch.section.z_ohm[0][0]
        v = branch.fixed_voltage or max(voltage, LOWEST)
        flow = point.flows[0] = point.flows[0] + branch.shunt * voltage**2
        self._line = Line(z.real / v**2 if branch.node else 0.0, z / v, flow)
        point.drops = (self._line.z * flow.conjugate(),)
        return [flow if branch.fixed_voltage else flow + z * abs(flow / v) ** 2]

    def fall(self, measured: float) -> None:
        """Work out the voltages from those above. At the top of a patch, they are `measured`."""
        if (above := self.above) is not None:
            upper = above.bus.point.voltages[above.slots[0]]
            self.point.voltages = [upper - self.point.drops[0].real]

    def linearise(self) -> None:
        """Loads that hold their power lose less at a higher voltage: η = -2 loss / v."""
        loss = 0.0 if self.branch.fixed_voltage else self._line.loss((0.0, 0.0))
        bare = Equivalent(price_v=-2 * loss / max(self.point.voltages[0], LOWEST))
        self.model = Model(self._line, bare, [], [], [])

    def across(self, port: str) -> float:
        """The voltage of a port, as that of a phase."""
        return self.point.voltages[0]

    def above_port(self) -> float | None:
        """The voltage at the line's upper end, on the phase of a single-phase meter."""
        return self.point.voltages[0] + self.point.drops[0].real

    def conductors(self) -> Iterator[tuple[str, list[complex]]]:
        """Each one's name, and how much of each phase's flow is in its current."""
        yield self.phases, [1 / (self.branch.fixed_voltage or max(self.point.voltages[0], LOWEST))]


class PolyphaseBus(Bus):
    def shares(self, power: complex) -> list[complex]:
        shares = power_shares(self.branch.section.ports or tuple(self.phases))
        return [power * shares.get(phase, 0j) for phase in self.phases]

    def start(self, voltage: float, above: Sequence[complex]) -> None:
        if self.above is not None or len(above) != len(self.phases):
            above = [max(voltage, LOWEST) * ROTATION[phase] for phase in self.phases]
        self.point = OperatingPoint([], [], upper=above)
        self._set(above)

    def carry(self) -> list[complex]:
        point = self.point
        if shunt := self.branch.shunt:
            pairs = zip(point.flows, point.voltages, strict=True)
            point.flows = [flow + shunt * voltage**2 for flow, voltage in pairs]
        currents = [(f / v).conjugate() for f, v in zip(point.flows, point.phasors, strict=True)]
        point.drops = [sum(map(mul, row, currents)) for row in self.branch.section.z_ohm]
        parts = zip(point.flows, point.drops, currents, strict=True)
        return [flow + drop * current.conjugate() for flow, drop, current in parts]

    def fall(self, measured: float) -> None:
        point, above = self.point, self.above
        upper = point.upper if above is None else [above.bus.point.phasors[i] for i in above.slots]
        self._set([phasor - drop for phasor, drop in zip(upper, point.drops, strict=True)])
        if above is None:
            ports = self.branch.section.ports
            scale = measured * len(ports) / sum(map(self.across, ports))
            point.upper = [phasor * scale for phasor in upper]
            self._set([phasor * scale for phasor in point.phasors])

    def _set(self, phasors: Sequence[complex]) -> None:
        self.point.phasors = [
            phasor if abs(phasor) >= LOWEST else LOWEST * ROTATION[phase]
            for phase, phasor in zip(self.phases, phasors, strict=True)
        ]
        self.point.voltages = list(map(abs, self.point.phasors))

    def linearise(self) -> None:
        size, z, flows = self.size, self.branch.section.z_ohm, self.point.flows
        per_volt = [1 / phasor.conjugate() for phasor in self.point.phasors]
        effect, bare, loss = [0.0] * length(size), [0.0] * length(size), 0.0

        def put(row: int, slot: int, value: complex) -> None:
            """An entry of N for a phase's P, and one for its Q."""
            effect[place(row, 3 * slot, size)] = value.real
            effect[place(row, 3 * slot + 1, size)] = value.imag

        for i, voltage in enumerate(self.point.voltages):
            price = 0j
            for j, z_ij in enumerate(z[i]):
                turn = per_volt[i].conjugate() * per_volt[j]
                # The loss in the network above the PCC is not ours.
                weight = 2 * z_ij.real * turn if self.branch.node else 0j
                price += weight.conjugate() * flows[j]
                put(3 * i, j, weight)
                put(3 * i + 1, j, 1j * weight)
                put(3 * i + 2, j, -z_ij * turn * voltage)
            effect[3 * i], effect[3 * i + 1] = price.real, price.imag
            twice_loss = (price * flows[i].conjugate()).real
            bare[3 * i + 2], loss = -twice_loss / voltage, loss + twice_loss / 2
        if size > UNBALANCE:
            # This condition is the whole negative sequence, not its change: no meter sees it.
            for j, flow in enumerate(flows):
                drop = sum(map(mul, ROTATION.values(), z[j])) * per_volt[j] / 3
                put(UNBALANCE, j, -drop)
                put(UNBALANCE + 1, j, 1j * drop)
                effect[UNBALANCE] -= (drop * flow.conjugate()).real
                effect[UNBALANCE + 1] -= (drop * flow.conjugate()).imag
        self.model = Model(MatrixLine(effect, size, loss), bare, [], [], [])

    def across(self, port: str) -> float:
        first, *second = (self.point.phasors[self.phases.index(phase)] for phase in port)
        return abs(first - second[0]) / math.sqrt(3) if second else abs(first)

    def above_port(self) -> float | None:
        port = "".join(self.branch.section.ports)
        return abs(self.point.upper[self.phases.index(port)]) if len(port) == 1 else None

    def conductors(self) -> Iterator[tuple[str, list[complex]]]:
        per_volt = [1 / phasor for phasor in self.point.phasors]
        for slot, phase in enumerate(self.phases):
            yield phase, [value * (at == slot) for at, value in enumerate(per_volt)]
        if self.branch.section.neutral:
            yield "n", per_volt
