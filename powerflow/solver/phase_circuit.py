"""An unbalanced grid as its houses see it: V = V0 - Z I at the ports, in real volts and amps.

Everything else is linear, so it is eliminated once. `state` brings it back. A controller or an
optimiser that needs derivatives takes them from `impedance_ohm` and `response`, which are exact.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from powerflow.errors import GridError
from powerflow.model.grid import Grid
from powerflow.model.phases import is_between_phases
from powerflow.solver.blocks import Positions
from powerflow.solver.network import COLUMNS, Network
from powerflow.solver.ports import COLLAPSE_PU, Ports
from powerflow.solver.tree import Phasors, Reals


class PhaseCircuit(Ports):
    """A node has ports if it has a load, a generator, a shunt or a modem."""

    def __init__(self, grid: Grid) -> None:
        owners, divisors = [0], [1]
        self.pairs = ["an"]
        """Each port's two conductors."""
        self.places = {}
        for position, node in enumerate(grid.nodes, 1):
            if node.is_house or node.modem or node.shunt_w or node.shunt_var:
                count = len(pairs := grid.ports(position))
                where = len(owners) if count == 1 else slice(len(owners), len(owners) + count)
                self.places[node.id] = where, count or 1
                owners += [position] * count
                divisors += [count] * count
                self.pairs += pairs
        self.between_phases = np.array([is_between_phases(pair) for pair in self.pairs])
        nominal_v = np.array(grid.nominal_v)[owners] * math.sqrt(3) ** self.between_phases
        super().__init__(grid, owners, np.array(divisors, dtype=np.float64), nominal_v)
        self.is_alone = (np.array(divisors) == 1) & (self.owners > 0)
        """Whether a port is its node's only one."""
        self.base_v = float(nominal_v.min())

        self.network = network = Network(grid)
        ends = np.array([[COLUMNS[conductor] for conductor in pair] for pair in self.pairs])
        plus, minus = network.terminals[self.owners[:, None], ends].T
        plus[0] = minus[0] = -1
        self._across = network.picker(plus, network.size) - network.picker(minus, network.size)
        self._into = self._across.T.tocsr()
        self._no_load = network.solve(network.driving)
        self.no_load_v = self._across @ self._no_load
        self.no_load_v[0] = self.base_v
        self._refuse(network.islands[plus] != network.islands[minus], "no return path")
        self._refuse(~(np.abs(self.no_load_v) > 1e-6 * self.base_v), "no voltage")
        self._per_no_load_v = 1 / self.no_load_v

        # The source's voltages and then its currents, as a linear function of the ports' currents.
        *phases, star = network.source_terminals
        supply = network.picker(np.array([*phases, *network.source_paths]), network.size).toarray()
        supply[: len(phases), star] -= star >= 0
        self._no_load_supply = supply @ self._no_load
        self._supply_per_a = -(self._across @ network.solve(supply.T, transposed=True))

    def _refuse(self, faulty: NDArray[np.bool_], what: str) -> None:
        for port in np.flatnonzero(faulty)[:1]:
            first, second = self.pairs[port]
            raise GridError(
                f"node {self.grid.ids[self.owners[port]]!r}: there is {what} between its "
                f"conductors {first} and {second}. Is the neutral joined to a star point, and "
                "earthed where loads return through the earth?"
            )

    def response(self, drawn_a: Phasors) -> Phasors:
        """How the network's state changes when the ports draw these currents, or these columns."""
        change = self.network.solve(self._into @ -drawn_a)
        return np.concatenate([change, np.zeros_like(change[:1])])

    def state(self, drawn_a: Phasors) -> Phasors:
        """All voltages and currents, laid out as `Network` describes."""
        state = self.response(drawn_a)
        state[:-1] += self._no_load
        return state

    def drop_v(self, drawn_a: Phasors) -> Phasors:
        drop_v: Phasors = self._across @ self.network.solve(self._into @ drawn_a)
        return drop_v

    def impedance_ohm(self) -> Phasors:
        units_a = np.eye(len(self.pairs), dtype=np.complex128)
        return np.array([self.drop_v(unit_a) for unit_a in units_a]).T

    def balance(self, drawn_a: Phasors, voltage_v: Phasors) -> tuple[Phasors, Reals]:
        """The loss is what the PCC supplies and the ports do not take."""
        supply = drawn_a.dot(self._supply_per_a) + self._no_load_supply
        half = len(self._no_load_supply) // 2
        supply_va = np.add.reduce(supply[..., :half] * supply[..., half:].conj(), -1)
        taken_w = np.add.reduce(voltage_v.view(np.float64) * drawn_a.view(np.float64), -1)
        return supply_va, supply_va.real - taken_w

    def worst_loading(self, drawn_a: Phasors) -> tuple[Reals, Positions]:
        network, paths = self.network, slice(self.network.terminal_count, self.network.size)
        current_a = self.response(drawn_a.T)[paths].T + self._no_load[paths]
        shares = np.abs(current_a) / network.path_rating_a
        return shares.max(axis=1), network.path_branches[shares.argmax(axis=1)]

    def loss_form(self, impedance_ohm: Phasors) -> tuple[Phasors, Phasors]:
        """(g, R) such that the ports' currents I add Re(gᴴ I) + Iᴴ R I to the loss at no load."""
        source_v, source_a = np.split(self._no_load_supply, 2)
        per_a_v, per_a_a = np.split(self._supply_per_a, 2, axis=1)
        whole_ohm = per_a_a.conj() @ per_a_v.T + impedance_ohm
        linear_v = per_a_a.conj() @ source_v + per_a_v.conj() @ source_a - self.no_load_v
        return linear_v, (whole_ohm + whole_ohm.conj().T) / 2

    @cached_property
    def load_ports(self) -> tuple[Positions, Reals]:
        """Loads between phases count only where there are no others, and then over √3."""
        houses = self.house_ports
        if (between := self.between_phases[houses]).all():
            return houses, np.full(len(houses), math.sqrt(1 / 3))
        return houses[~between], np.ones((~between).sum())

    def collapsed_port(self, voltage_v: Phasors) -> int | None:
        kept = (voltage_v * self._per_no_load_v).real
        lowest = int(kept.argmin())
        return lowest if kept.item(lowest) < COLLAPSE_PU else None
