"""One node of a patch, with the line that feeds it. Everything here is per unit.

A bus holds the present flows and voltages, one for each phase, and linearises its line there. With
v the voltage phasors, Z the line's matrix and R its real part,

    current = conj(flow / v)
    loss = conj(current) . R current                drop = Re(conj(v) / |v| * Z current)

No meter gives the phasors. They come from the line map, scaled to the one voltage that is measured.
"""

import math
from collections.abc import Iterator, Sequence
from operator import mul

from agent.laws.exact.equivalent import Equivalent, Line, MatrixLine, Vector, length, place
from agent.laws.exact.tap import UNBALANCE, Tap, house_tap, size_of, spur_tap
from agent.laws.exact.terms import Term
from agent.model.nodes import Node
from agent.model.sections import ROTATION, Section, power_shares

LOWEST = 0.1  # keeps a dead meter's zero out of a divisor


class Spur:
    """Where something with some of a bus's phases hangs from it."""

    def __init__(self, phases: str, bus: "Bus") -> None:
        self.bus, self.slots = bus, [bus.phases.index(phase) for phase in phases]
        self.tap = spur_tap(phases, bus.phases, bus.size)

    def add(self, values: Sequence[complex], totals: list[complex], scale: float = 1.0) -> None:
        for slot, value in zip(self.slots, values):  # noqa: B905  (an unknown draw is empty)
            totals[slot] += value * scale

    def gather(self, at: Vector) -> Vector:
        return at if self.tap is None else self.tap.gather(at)


class Bus:
    """A bus with one phase, which stands for all of them on a balanced feeder."""

    line: Line | MatrixLine
    burdened: Line | MatrixLine  # with the cost of any limit on its currents
    worth: Vector  # the equivalent of a bus with nothing on it
    seen_from_above: Vector
    response: Vector
    conditions: Vector
    flows: list[complex]
    shifts: list[complex]  # of the flows, with the setpoints found so far
    voltages: list[float]

    def __init__(self, node: Node, section: Section, above: "Bus | None", unbalance: bool) -> None:
        """The section's impedance is per unit."""
        self.node, self.section, self.phases = node, section, section.phases
        self.size = size_of(self.phases, unbalance)
        self.above = None if above is None else Spur(self.phases, above)
        self.members: dict[Node, Spur] = {}  # that hang directly from it
        self.shunt = 0j
        self.rating = math.inf
        self.lumped = False  # it stands for its whole subtree, which is absent
        self.frame: float | None = None  # with current sources, powers are currents in disguise
        self.terms: list[tuple[Term, Tap | None]] = []
        self.current_terms: list[tuple[Term, Tap]] = []
        self.worth_above: list[float] | None = None  # what they make of the line's upper end

    @property
    def house_tap(self) -> Tap | None:
        return house_tap(self.section.ports, self.phases, self.size)

    def shares(self, power: complex) -> list[complex]:
        """What is drawn here, phase by phase."""
        return [power]

    def start(self, voltage: float, above: Sequence[complex]) -> None:
        """Before the flows are known. `above` is the phasors over the top of the patch, if any."""
        self.voltages = [voltage]

    def carry(self) -> list[complex]:
        """Once `flows` holds all that hangs here. Returns what the line draws from above."""
        voltage, z = self.voltages[0], self.section.z_ohm[0][0]
        frame = self.frame or max(voltage, LOWEST)
        flow = self.flows[0] = self.flows[0] + self.shunt * voltage**2
        self.line = Line(z.real / frame**2 if self.node else 0.0, z / frame, flow)
        self._drop = (self.line.z * flow.conjugate()).real
        return [flow if self.frame else flow + z * abs(flow / frame) ** 2]

    def fall(self, measured: float) -> None:
        """Work out the voltages from those above. At the top of a patch, they are `measured`."""
        if (above := self.above) is not None:
            self.voltages = [above.bus.voltages[above.slots[0]] - self._drop]

    def linearise(self) -> None:
        # Loads that hold their power draw less current, and lose less, at a higher voltage.
        loss = 0.0 if self.frame else self.line.loss((0.0, 0.0))
        self.worth = Equivalent(price_v=-2 * loss / max(self.voltages[0], LOWEST))

    def across(self, port: str) -> float:
        """The voltage of a port, as that of a phase."""
        return self.voltages[0]

    def above_port(self) -> float | None:
        """The voltage at the line's upper end, on the phase of a single-phase meter."""
        return self.voltages[0] + self._drop

    def conductors(self) -> Iterator[tuple[str, list[complex]]]:
        """Each one's name, and how much of each phase's flow is in its current."""
        yield self.phases, [1 / (self.frame or max(self.voltages[0], LOWEST))]


class PolyphaseBus(Bus):
    phasors: list[complex]

    def shares(self, power: complex) -> list[complex]:
        shares = power_shares(self.section.ports or tuple(self.phases))
        return [power * shares.get(phase, 0j) for phase in self.phases]

    def start(self, voltage: float, above: Sequence[complex]) -> None:
        nominal = [max(voltage, LOWEST) * ROTATION[phase] for phase in self.phases]
        self._top = list(above) if self.above is None and len(above) == len(nominal) else nominal
        self._set(self._top)

    def carry(self) -> list[complex]:
        if self.shunt:
            pairs = zip(self.flows, self.voltages, strict=True)
            self.flows = [flow + self.shunt * voltage**2 for flow, voltage in pairs]
        currents = [(f / v).conjugate() for f, v in zip(self.flows, self.phasors, strict=True)]
        self._drops = [sum(map(mul, row, currents)) for row in self.section.z_ohm]
        parts = zip(self.flows, self._drops, currents, strict=True)
        return [flow + drop * current.conjugate() for flow, drop, current in parts]

    def fall(self, measured: float) -> None:
        upper = self._top
        if (above := self.above) is not None:
            assert isinstance(above.bus, PolyphaseBus)
            upper = [above.bus.phasors[slot] for slot in above.slots]
        self._set([phasor - drop for phasor, drop in zip(upper, self._drops, strict=True)])
        if above is None:
            ports = self.section.ports
            scale = measured * len(ports) / sum(map(self.across, ports))
            self._top = [phasor * scale for phasor in upper]
            self._set([phasor * scale for phasor in self.phasors])

    def _set(self, phasors: list[complex]) -> None:
        self.phasors = [
            phasor if abs(phasor) >= LOWEST else LOWEST * ROTATION[phase]
            for phase, phasor in zip(self.phases, phasors, strict=True)
        ]
        self.voltages = list(map(abs, self.phasors))

    def linearise(self) -> None:
        size, z, flows = self.size, self.section.z_ohm, self.flows
        per_volt = [1 / phasor.conjugate() for phasor in self.phasors]
        effect, worth, loss = [0.0] * length(size), [0.0] * length(size), 0.0

        def put(row: int, slot: int, value: complex) -> None:
            """An entry of N for a phase's P, and one for its Q."""
            effect[place(row, 3 * slot, size)] = value.real
            effect[place(row, 3 * slot + 1, size)] = value.imag

        for i, voltage in enumerate(self.voltages):
            price = 0j
            for j, z_ij in enumerate(z[i]):
                turn = per_volt[i].conjugate() * per_volt[j]
                weight = 2 * z_ij.real * turn if self.node else 0j  # the source's loss is not ours
                price += weight.conjugate() * flows[j]
                put(3 * i, j, weight)
                put(3 * i + 1, j, 1j * weight)
                put(3 * i + 2, j, -z_ij * turn * voltage)
            effect[3 * i], effect[3 * i + 1] = price.real, price.imag
            twice_loss = (price * flows[i].conjugate()).real
            worth[3 * i + 2], loss = -twice_loss / voltage, loss + twice_loss / 2
        if size > UNBALANCE:
            # This condition is the whole negative sequence, not its change: no meter sees it.
            for j, flow in enumerate(flows):
                drop = sum(map(mul, ROTATION.values(), z[j])) * per_volt[j] / 3
                put(UNBALANCE, j, -drop)
                put(UNBALANCE + 1, j, 1j * drop)
                effect[UNBALANCE] -= (drop * flow.conjugate()).real
                effect[UNBALANCE + 1] -= (drop * flow.conjugate()).imag
        self.line, self.worth = MatrixLine(effect, size, loss), worth

    def across(self, port: str) -> float:
        first, *second = (self.phasors[self.phases.index(phase)] for phase in port)
        return abs(first - second[0]) / math.sqrt(3) if second else abs(first)

    def above_port(self) -> float | None:
        port = "".join(self.section.ports)
        return abs(self._top[self.phases.index(port)]) if len(port) == 1 else None

    def conductors(self) -> Iterator[tuple[str, list[complex]]]:
        per_volt = [1 / phasor for phasor in self.phasors]
        for slot, phase in enumerate(self.phases):
            yield phase, [value * (at == slot) for at, value in enumerate(per_volt)]
        if self.section.neutral:
            yield "n", per_volt
