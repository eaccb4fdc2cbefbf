"""What the sweeps need of a circuit, balanced or not: V = V0 - Z I(V) at its ports.

A port is a place where power is drawn or injected. Port 0 stands for the PCC and draws nothing.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from powerflow.errors import GridError
from powerflow.model.grid import Grid, Node
from powerflow.solver.blocks import Positions
from powerflow.solver.tree import Phasors, Reals

# No feeder has a stable operating point this low.
COLLAPSE_PU = 0.3


class Ports(ABC):
    """Arrays have an entry for each port."""

    no_load_v: Phasors
    base_v: float
    """The voltage that a tolerance is a share of."""
    places: dict[str, tuple[int | slice, int]]
    """For each node that can draw power: its ports, and among how many phases it divides it."""

    def __init__(
        self, grid: Grid, owners: Sequence[int], divisors: Reals | int, nominal_v: Reals
    ) -> None:
        """`owners` has each port's node, and `divisors` the phases that share that node's power."""
        self.grid, self.nominal_v = grid, nominal_v
        self.owners = np.array(owners)
        nodes = [grid.nodes[owner - 1] for owner in owners[1:]]
        self.load_va: Phasors = np.array([0j, *(node.load_va for node in nodes)]) / divisors
        shunt_va = np.array([0j, *(complex(node.shunt_w, node.shunt_var) for node in nodes)])
        self.shunt_siemens: Phasors = shunt_va.conj() / divisors / nominal_v**2
        self.to_ground_siemens = self.shunt_siemens
        self.has_shunts = bool(shunt_va.any())

        self.holds_power = grid.load_model != "current"
        # Shares alternate between P and Q, as the parts of a complex array do.
        self.impedance_shares = _shares([(node.z_share_w, node.z_share_var) for node in nodes])
        self.current_shares = _shares([(node.i_share_w, node.i_share_var) for node in nodes])
        self.limits_v = _limits_v(nodes) if grid.load_model == "power" else None
        """Four rows, as in `LoadLimits`: each port's low, least, most and rated volts."""
        if grid.load_model != "power":
            self.current_shares = None
            self.impedance_shares = np.ones(2 * len(owners)) if self.holds_power else None

    def place(self, node_id: str) -> tuple[int | slice, int]:
        """A node's ports, and among how many phases its power is divided."""
        try:
            return self.places[node_id]
        except KeyError:
            self.grid.node(node_id)
            raise GridError(f"node {node_id!r} is a bare bus, with no house or modem") from None

    @abstractmethod
    def drop_v(self, drawn_a: Phasors) -> Phasors:
        """How far each port's voltage falls when the ports draw these currents: Z I."""

    @abstractmethod
    def impedance_ohm(self) -> Phasors:
        """Z as a dense matrix."""

    @abstractmethod
    def collapsed_port(self, voltage_v: Phasors) -> int | None:
        """The lowest port, if it keeps less than `COLLAPSE_PU` of its no-load phasor.

        This and the next two also take a row for each step of a series.
        """

    @abstractmethod
    def balance(self, drawn_a: Phasors, voltage_v: Phasors) -> tuple[Phasors, Reals]:
        """The power from the PCC, and the loss."""

    @abstractmethod
    def worst_loading(self, drawn_a: Phasors) -> tuple[Reals, Positions]:
        """For each row: the largest current over its rating, and the node that its branch feeds."""

    def load_v(self, voltage_v: Phasors) -> Reals:
        """The volts across the houses, phase to neutral, in the order of `load_ids`."""
        ports, scales = self.load_ports
        return np.abs(voltage_v[..., ports]) * scales

    @cached_property
    @abstractmethod
    def load_ports(self) -> tuple[Positions, Reals]:
        """The ports of the houses, and what turns their volts into real phase voltages."""

    @cached_property
    def load_nodes(self) -> Positions:
        return self.owners[self.load_ports[0]]

    @cached_property
    def load_ids(self) -> tuple[str, ...]:
        return tuple(self.grid.ids[owner] for owner in self.load_nodes)

    @cached_property
    def house_ports(self) -> Positions:
        """A grid with no house is judged by all its ports."""
        is_house = np.array([False, *(node.is_house for node in self.grid.nodes)])[self.owners]
        return np.flatnonzero(is_house) if is_house.any() else np.arange(len(is_house))


def _shares(pairs: list[tuple[float, float]]) -> Reals | None:
    shares = np.array([(0.0, 0.0), *pairs]).ravel()
    return shares if shares.any() else None


def _limits_v(nodes: Sequence[Node]) -> Reals | None:
    if not any(node.load_limits for node in nodes):
        return None
    rows = [
        [own.rated_v * pu for pu in (own.low_pu, own.min_pu, own.max_pu, 1)]
        if own
        else [0, 0, np.inf, 1]
        for own in (None, *(node.load_limits for node in nodes))
    ]
    return np.array(rows, dtype=np.float64).T.copy()
