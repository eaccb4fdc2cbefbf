"""How an imperfect meter errs."""

import cmath
import math
from random import Random
from typing import NamedTuple

from agent.model.nodes import Node
from agent.wire.device_messages import Reading


class MeterErrors(NamedTuple):
    """Noise is a standard deviation, new at each reading. Bias is fixed, uniform up to its size."""

    noise: float = 0.0  # of each magnitude, as a share
    bias: float = 0.0
    angle_noise_deg: float = 0.0  # of the meter's clock, so it turns all its phasors alike
    angle_bias_deg: float = 0.0

    @property
    def noisy(self) -> float:
        """The noise in magnitude and angle together, as a share of a phasor."""
        return math.hypot(self.noise, math.radians(self.angle_noise_deg))

    @property
    def total(self) -> float:
        return self.noisy + math.hypot(self.bias, math.radians(self.angle_bias_deg))


class Meters:
    def __init__(self, errors: MeterErrors, seed: int) -> None:
        self._errors, self._seed = errors, seed
        self._meters: dict[Node, tuple[Random, list[float]]] = {}

    def distort(self, node: Node, reading: Reading) -> Reading:
        errors = self._errors
        if node not in self._meters:
            random = Random(f"{self._seed}/meter/{node}")
            self._meters[node] = random, [random.uniform(-1, 1) for _ in range(4)]
        random, (*gains, offset) = self._meters[node]
        angle_deg = errors.angle_bias_deg * offset + random.gauss(0, errors.angle_noise_deg)
        turn = cmath.rect(1, math.radians(angle_deg))
        voltage_v, load_a, injection_a = (
            phasor * turn * (1 + errors.bias * gain + random.gauss(0, errors.noise))
            for phasor, gain in zip(reading[1:4], gains, strict=True)
        )
        port_v = tuple(v * abs(voltage_v / reading.voltage_v) for v in reading.port_v)
        return reading._replace(
            voltage_v=voltage_v, load_a=load_a, injection_a=injection_a, port_v=port_v
        )
