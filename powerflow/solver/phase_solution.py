"""The result of one power flow on an unbalanced grid."""

import numpy as np

from powerflow.solver.blocks import Positions
from powerflow.solver.demand import Demand
from powerflow.solver.phase_circuit import PhaseCircuit
from powerflow.solver.solution import Solution, lazy
from powerflow.solver.stamps import ROTATION
from powerflow.solver.tree import Phasors, Reals


class PhaseSolution(Solution):
    """The loss and the houses' own figures come from the ports alone, and are quick. Those of the
    other conductors cost one sparse solve between them.

    Where `Solution` has one phasor a node, a single-phase house has that of its own port, as its
    meter would. Any other node has the mean over its phases, each turned back to phase a, which
    for three is the positive sequence. `referred_v` holds the ports' own volts.
    """

    demand: Demand[PhaseCircuit]  # type: ignore[assignment]

    def port_v(self, node_id: str) -> dict[str, float]:
        where, _ = self.demand.circuit.place(node_id)
        sizes_v = np.abs(np.atleast_1d(self.referred_v[where])).tolist()
        return dict(zip(self.grid.ports(self.grid.index[node_id]), sizes_v, strict=True))

    def terminals(self, position: int) -> tuple[complex, complex, complex, tuple[float, ...]]:
        if not position:
            return super().terminals(position)
        demand, node_id = self.demand, self.grid.ids[position]
        port, _ = demand.circuit.place(node_id)
        if not isinstance(port, int):
            return (*super().terminals(position)[:3], tuple(self.port_v(node_id).values()))
        # Its one port has it all, with no need of the other conductors.
        voltage_v, load_a = self.referred_v.item(port), demand.load_a(self.referred_v).item(port)
        return voltage_v, load_a, (demand.injection_va.item(port) / voltage_v).conjugate(), ()

    @lazy
    def watched_pu(self) -> Reals:
        circuit = self.demand.circuit
        watched_pu: Reals = (np.abs(self.referred_v) / circuit.nominal_v)[circuit.house_ports]
        return watched_pu

    @lazy
    def watched_nodes(self) -> Positions:
        return self.demand.circuit.owners[self.demand.circuit.house_ports]

    @lazy
    def drawn_a(self) -> Phasors:
        """The current into each port."""
        return self.demand.drawn_a(self.referred_v)

    @lazy
    def state(self) -> Phasors:
        return self.demand.circuit.state(self.drawn_a)

    @lazy
    def _balance(self) -> tuple[Phasors, Reals]:
        return self.demand.circuit.balance(self.drawn_a, self.referred_v)

    @lazy
    def pcc_va(self) -> complex:
        return complex(self._balance[0])

    @lazy
    def loss_w(self) -> float:
        return max(float(self._balance[1]), 0.0)

    @lazy
    def _contact_a(self) -> Phasors:
        current_a: Phasors = self.demand.circuit.network.contact_current @ self.state[:-1]
        return current_a

    def _loss_by_branch_w(self, *kinds: str) -> Reals:
        network = self.demand.circuit.network
        taken_w = (self.state[network.contact_terminals] * self._contact_a.conj()).real
        taken_w = taken_w * np.isin(network.contact_kinds, kinds)
        return np.bincount(network.contact_branches, taken_w).clip(0).astype(np.float64)

    @lazy
    def branch_loss_w(self) -> Reals:
        return self._loss_by_branch_w("line", "transformer")

    @lazy
    def transformer_loss_w(self) -> float:
        return float(self._loss_by_branch_w("transformer").sum())

    @lazy
    def earth_loss_w(self) -> float:
        return float(self._loss_by_branch_w("earth").sum())

    @lazy
    def neutral_v(self) -> Phasors:
        return self.state[self.demand.circuit.network.terminals[:, 3]]

    @lazy
    def phase_v(self) -> Phasors:
        terminals = self.demand.circuit.network.terminals[:, :3]
        return np.where(terminals < 0, np.nan, self.state[terminals] - self.neutral_v[:, None])

    @lazy
    def conductor_a(self) -> Phasors:
        network = self.demand.circuit.network
        arrives = network.contact_nodes == network.contact_branches
        arrives &= network.contact_kinds != "earth"
        current_a = np.zeros(network.terminals.shape, dtype=np.complex128)
        places = network.contact_nodes[arrives], network.contact_conductors[arrives]
        np.subtract.at(current_a, places, self._contact_a[arrives])
        return current_a[:, :4]

    @lazy
    def loading(self) -> Reals:
        network = self.demand.circuit.network
        shares = np.abs(self.state[network.terminal_count : -1]) / network.path_rating_a
        loading = np.zeros(len(network.terminals))
        np.maximum.at(loading, network.path_branches, shares)
        return loading

    @lazy
    def unbalance(self) -> Reals:
        # Where two phases are swapped, the larger sequence is still the one that turns motors.
        sequences_v = np.abs(self.phase_v @ np.array([ROTATION.conj(), ROTATION]).T)
        with np.errstate(invalid="ignore"):
            ratios: Reals = sequences_v.min(axis=1) / sequences_v.max(axis=1)
        return np.nan_to_num(ratios)

    @lazy
    def voltage_v(self) -> Phasors:
        circuit, voltage_v = self.demand.circuit, self._mean(self.phase_v)
        voltage_v[circuit.owners[circuit.is_alone]] = self.referred_v[circuit.is_alone]
        return voltage_v

    @lazy
    def voltage_pu(self) -> Reals:
        circuit = self.demand.circuit
        base_v: Reals = np.array(circuit.grid.nominal_v)
        alone = circuit.is_alone
        base_v[circuit.owners[alone]] = circuit.nominal_v[alone]
        return np.abs(self.voltage_v) / base_v

    @lazy
    def _phase_pu(self) -> Reals:
        base_v: Reals = np.array(self.grid.nominal_v)
        return np.abs(self.phase_v) / base_v[:, None]

    @lazy
    def min_voltage_pu(self) -> float:
        return float(np.nanmin(self._phase_pu))

    @lazy
    def max_voltage_pu(self) -> float:
        return float(np.nanmax(self._phase_pu))

    @lazy
    def load_a(self) -> Phasors:
        return self._by_node(self.demand.load_a(self.referred_v))

    @lazy
    def injection_a(self) -> Phasors:
        return self._by_node(self.demand.injection_a(self.referred_v))

    @lazy
    def branch_a(self) -> Phasors:
        return self._mean(self.conductor_a[:, :3])

    @lazy
    def referred_branch_a(self) -> Phasors:
        turns: Reals = np.array(self.grid.turns)
        return self.branch_a / turns

    def _mean(self, phasors: Phasors) -> Phasors:
        present = self.demand.circuit.network.terminals[:, :3] >= 0
        mean: Phasors = np.where(present, phasors, 0) @ ROTATION.conj() / present.sum(1).clip(1)
        return mean

    def _by_node(self, port_a: Phasors) -> Phasors:
        """The current that, at `voltage_v` on each of a node's ports, gives the ports' power."""
        circuit = self.demand.circuit
        power_va = np.zeros(len(circuit.grid.ids), dtype=np.complex128)
        np.add.at(power_va, circuit.owners, self.referred_v * port_a.conj())
        ports = np.bincount(circuit.owners, minlength=len(power_va))
        np.divide(power_va, ports * self.voltage_v, out=power_va, where=ports > 0)
        return power_va.conj()
