"""The operator's model of the feeder: a backward and forward sweep on the line map.

Each phase of each branch is a *wire*, and a run of cable with nothing on it counts as one branch.
The model is fitted to the readings. The source's voltage is what makes the PCC's agree, whatever
the PCC supplies beyond the houses that answered is spread over those that did not, and each house's
voltage is scaled to agree with its meter. So a wrong map errs only in the change that it predicts.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import add
from statistics import fmean

from agent.model.nodes import PCC, Node
from agent.model.sections import ROTATION
from agent.model.settings import Rules

MOST_SWEEPS, SETTLED_PU = 40, 1e-7
MARGIN = 2e-5  # inside each bound, per unit or as a share of a rating
NEUTRAL = -1  # the last of the voltages, which stays zero
SOURCE_WIRES = "abc"  # the first three, behind the network above the PCC


@dataclass
class Port:
    """One of a meter's pairs of terminals."""

    out: int
    back: int
    nominal: complex  # what is across it when each phase has 1 V
    drawn_va: complex = 0j
    scale: float = 1.0  # the measured voltage over the modelled one


class FeederModel:
    def __init__(self, rules: Rules) -> None:
        self._rules, self._feeder = rules, rules.feeder
        self._wires: list[tuple[int, int, list[tuple[int, complex]]]] = []  # own, above, ohms
        self._shunts: list[tuple[int, complex]] = []
        self._ratings: list[tuple[Sequence[int], float]] = []  # on the sum of these currents
        self._ports: dict[Node, list[Port]] = {}
        self._houses: list[Node] = []
        self._flat_v = [ROTATION[phase] * self._feeder.nominal_v for phase in SOURCE_WIRES]
        pending = [(PCC, {phase: wire for wire, phase in enumerate(SOURCE_WIRES)})]
        for node, above in pending:
            run = self._feeder.run_of_cable(node)
            wires = self._add_branch(run, above)
            pending += [(child, wires) for child in self._feeder.loaded_children(run[-1])]
        self._flat_v.append(0j)
        self._v, self._a = list(self._flat_v), [0j] * len(self._flat_v)

    def _add_branch(self, run: list[Node], above: dict[str, int]) -> dict[str, int]:
        feeder, node, section = self._feeder, run[-1], self._feeder.section(run[-1])
        wires = {phase: len(self._flat_v) + at for at, phase in enumerate(section.phases)}
        shunt_siemens = sum(feeder.shunt_siemens[segment] for segment in run)
        for row, (phase, wire) in enumerate(wires.items()):
            row_ohm = [0j] * len(wires)
            for segment in run:
                row_ohm = list(map(add, row_ohm, feeder.section(segment).z_ohm[row]))
            self._wires.append((wire, above[phase], [*zip(wires.values(), row_ohm, strict=True)]))
            self._flat_v.append(self._flat_v[above[phase]])
            self._shunts += [(wire, shunt_siemens)] if shunt_siemens else []
        ratings_a = [rating_a for segment in run if (rating_a := feeder.rating_a[segment])]
        if ratings_a and (loading := self._rules.max_loading):
            sums = [[wire] for wire in wires.values()] + [[*wires.values()]] * section.neutral
            self._ratings += [(summed, loading * min(ratings_a)) for summed in sums]
        self._ports[node] = [
            Port(wires[p[0]], wires.get(p[1:], NEUTRAL), ROTATION[p[0]] - ROTATION.get(p[1:], 0))
            for p in section.ports
        ]
        self._houses += [node] * section.house
        return wires

    def fit(
        self,
        pcc_v: float,
        supplied_va: complex,
        drawn_va: Mapping[Node, complex],
        voltages_v: Mapping[Node, Sequence[float]],
    ) -> None:
        """The mappings are of the houses that answered. Voltages are phase volts at each port."""
        silent = [node for node in self._houses if node not in drawn_va]
        each_va, pcc = 0j, self._ports[PCC]
        for node in silent:
            for port in self._ports[node]:
                port.scale = 1.0
        self._draw(drawn_va)
        for _ in range(MOST_SWEEPS):
            self._draw(dict.fromkeys(silent, each_va))
            moved_pu = self._sweep()
            if not moved_pu < 1:
                break
            for node, measured_v in voltages_v.items():
                self._scale(self._ports.get(node, []), measured_v)
            gain = pcc_v * len(pcc) / sum(map(self._size_v, pcc))
            self._v[: len(SOURCE_WIRES)] = [v * gain for v in self._v[: len(SOURCE_WIRES)]]
            if silent:
                frame_v = self._rules.frame_v
                modelled_va = sum(
                    (port.nominal * frame_v if frame_v else self._v[port.out])
                    * self._a[port.out].conjugate()
                    for port in pcc
                )
                copies = self._feeder.phases_at(PCC) / len(pcc)
                each_va += (supplied_va - copies * modelled_va) / len(silent)
            if max(moved_pu, abs(gain - 1)) < SETTLED_PU:
                return
        self._v = list(self._flat_v)
        raise ValueError("the readings fit no state of the line map")

    def excesses(self, drawn_va: Mapping[Node, complex]) -> list[float]:
        """How far each voltage and current would be beyond its bound, if these houses drew this."""
        self._draw(drawn_va)
        before_v = list(self._v)
        solved = any(self._sweep() < SETTLED_PU for _ in range(MOST_SWEEPS))
        low_pu, high_pu = self._rules.band_pu or (0.0, math.inf)
        found = [abs(sum(self._a[w] for w in wires)) / most - 1 for wires, most in self._ratings]
        for node in self._houses:
            for port in self._ports[node]:
                voltage_pu = port.scale * self._size_v(port) / self._feeder.base_v[node]
                found += (low_pu - voltage_pu, voltage_pu - high_pu)
        if not solved:  # the feeder would collapse
            self._v = before_v
            return [1.0] * len(found)
        return [excess + MARGIN for excess in found]

    def _draw(self, drawn_va: Mapping[Node, complex]) -> None:
        for node, total_va in drawn_va.items():
            for port in self._ports.get(node, ()):
                port.drawn_va = total_va / self._feeder.phases_at(node)

    def _size_v(self, port: Port) -> float:
        return abs((self._v[port.out] - self._v[port.back]) / port.nominal)

    def _scale(self, ports: list[Port], measured_v: Sequence[float]) -> None:
        modelled_v = [self._size_v(port) for port in ports]
        if len(measured_v) != len(ports):  # a meter that gives only the mean of its phases
            measured_v = [v * fmean(measured_v) / fmean(modelled_v) for v in modelled_v]
        for port, real_v, model_v in zip(ports, measured_v, modelled_v, strict=True):
            port.scale = real_v / model_v

    def _sweep(self) -> float:
        """Add up the currents towards the source, then take off the drops. Returns the change."""
        v, frame_v = self._v, self._rules.frame_v
        a = self._a = [0j] * len(v)
        for wire, siemens in self._shunts:
            a[wire] = siemens * v[wire]
        for ports in self._ports.values():
            for port in ports:
                across_v = (
                    port.nominal * frame_v if frame_v else (v[port.out] - v[port.back]) * port.scale
                )
                current_a = (port.drawn_va / across_v).conjugate()
                a[port.out] += current_a
                a[port.back] -= current_a
        for wire, above, _ in reversed(self._wires):
            a[above] += a[wire]
        moved_v = 0.0
        for wire, above, row_ohm in self._wires:
            voltage_v = v[above]
            for other, z_ohm in row_ohm:
                voltage_v -= z_ohm * a[other]
            moved_v += abs(voltage_v - v[wire])
            v[wire] = voltage_v
        return moved_v / len(v) / self._feeder.nominal_v
