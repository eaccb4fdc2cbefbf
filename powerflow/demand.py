"""The load models: what each node draws, as a function of its voltage."""

import numpy as np

from powerflow.circuit import Circuit
from powerflow.tree import Phasors


class Demand:
    """Each node draws `fixed_a + siemens * V + conj(held_va / V)`. None stands for no such term.

    Powers are per phase. The arrays passed in are kept, so the caller must not change them.
    """

    __slots__ = ("circuit", "fixed_a", "held_va", "injection_va", "load_va", "siemens")

    def __init__(self, circuit: Circuit, load_va: Phasors, injection_va: Phasors) -> None:
        self.circuit = circuit
        self.load_va = load_va
        self.injection_va = injection_va
        self.fixed_a: Phasors | None = None
        self.held_va: Phasors | None = None
        self.siemens = circuit.to_ground_siemens if circuit.has_shunts else None
        match circuit.grid.load_model:
            case "current":
                self.fixed_a = (load_va - injection_va).conj() / circuit.grid.voltage_v
            case "impedance":
                self.siemens = circuit.to_ground_siemens + self._load_siemens()
                self.held_va = -injection_va
            case "power":
                self.held_va = load_va - injection_va

    def drawn_a(self, voltage_v: Phasors) -> Phasors:
        drawn_a = self.fixed_a if self.held_va is None else (self.held_va / voltage_v).conj()
        assert drawn_a is not None
        return drawn_a if self.siemens is None else drawn_a + self.siemens * voltage_v

    @property
    def linear(self) -> bool:
        """Whether the currents are the same at any voltage."""
        return self.held_va is None and self.siemens is None

    def tangent(self, voltage_v: Phasors) -> tuple[Phasors, Phasors]:
        """(a, b) such that a small dV draws a * dV + b * conj(dV) more."""
        none = np.zeros_like(voltage_v)
        direct = none if self.siemens is None else self.siemens
        mirrored = none if self.held_va is None else -(self.held_va / voltage_v**2).conj()
        return direct, mirrored

    def frame_v(self, voltage_v: Phasors) -> Phasors:
        """The voltage by which a generator's setpoint is turned into a current."""
        if self.held_va is None:
            return np.full_like(voltage_v, self.circuit.grid.voltage_v)
        return voltage_v

    def injection_a(self, voltage_v: Phasors) -> Phasors:
        return (self.injection_va / self.frame_v(voltage_v)).conj()

    def load_a(self, voltage_v: Phasors) -> Phasors:
        """What a meter on the node's load and shunt sees. Branch charging is not part of it."""
        if self.circuit.grid.load_model == "impedance":
            load_a = self._load_siemens() * voltage_v
        else:
            load_a = (self.load_va / self.frame_v(voltage_v)).conj()
        if self.circuit.has_shunts:
            load_a += self.circuit.shunt_siemens * voltage_v
        return load_a

    def _load_siemens(self) -> Phasors:
        return self.load_va.conj() / self.circuit.nominal_v**2
