"""What a reading must look like before anything is decided from it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from agent.devices.interface import Sample
from agent.devices.modbus.register_map import PORTS
from agent.devices.wiring import Wiring
from agent.model.nodes import PCC
from agent.model.settings import Settings

LOWEST_PU, HIGHEST_PU = 0.6, 1.3
LARGEST_ANGLE_DEG = 45.0
OVERLOAD = 1.5  # of a generator's rating
SHORTEST_OHM = 1e-4
ROOT_3 = math.sqrt(3)


class Bounds(NamedTuple):
    nominal_v: float
    load_va: float
    output_va: float
    ports: tuple[str, ...] = ()  # the names of the voltages in `Sample.port_v`

    @classmethod
    def of(cls, settings: Settings, wiring: Wiring) -> "Bounds":
        """No power can exceed that of a short circuit at the node."""
        feeder, node = settings.rules.feeder, settings.node
        ends = feeder.children[PCC] if node == PCC else [node]
        siemens = sum(1 / max(abs(feeder.impedance_ohm(PCC, n)), SHORTEST_OHM) for n in ends)
        most_va = wiring.table.most_va or feeder.phases * feeder.nominal_v**2 * siemens
        rating_va = wiring.ratings and wiring.ratings.rating_va
        output_va = min(OVERLOAD * rating_va, most_va) if rating_va else most_va
        nominal_v = feeder.base_v[node] / settings.turns * (ROOT_3 if wiring.between_phases else 1)
        return cls(nominal_v, most_va, output_va, tuple(wiring.port_names))

    def span(self, name: str) -> tuple[float, float]:
        """For a quantity, by its name in a register map."""
        if name.startswith("voltage"):
            line_to_line = name in (PORTS["ab"], PORTS["bc"], PORTS["ca"])
            nominal_v = self.nominal_v * (ROOT_3 if line_to_line else 1)
            return LOWEST_PU * nominal_v, HIGHEST_PU * nominal_v
        if name == "angle_deg":
            return -LARGEST_ANGLE_DEG, LARGEST_ANGLE_DEG
        # The sun may well give more than the inverter can take.
        most_va = self.output_va if name.startswith(("output", "set")) else self.load_va
        return (0.0 if name == "available_w" else -most_va), most_va

    def allows(self, name: str, value: float) -> bool:
        low, high = self.span(name)
        return low <= value <= high  # NaN fails too

    def objection(self, sample: Sample) -> str | None:
        for name, value in quantities(sample, self.ports).items():
            if not self.allows(name, value):
                low, high = self.span(name)
                return f"{name} reads {value:.6g}, outside the plausible {low:.6g} to {high:.6g}"
        return None


def quantities(sample: Sample, ports: Sequence[str] = ()) -> dict[str, float]:
    values = {
        "voltage_v": sample.voltage_v,
        **dict(zip(ports, sample.port_v, strict=False)),
        "angle_deg": sample.angle_deg and (sample.angle_deg + 180) % 360 - 180,
        "load_w": sample.load_va.real,
        "load_var": sample.load_va.imag,
        "output_w": sample.output_va.real,
        "output_var": sample.output_va.imag,
        "available_w": sample.available_w,
    }
    return {name: value for name, value in values.items() if value is not None}
