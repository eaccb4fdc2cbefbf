"""A grid's one-phase equivalent as arrays, all referred to the PCC's side.

Referring takes the ideal transformers out, so that one tree of impedances is left. Arrays are
indexed like `grid.ids`. The PCC's own "branch" has no impedance and carries the whole supply.
"""

from functools import cached_property

import numpy as np

from powerflow.model.grid import Grid
from powerflow.solver.blocks import Positions
from powerflow.solver.ports import COLLAPSE_PU, Ports
from powerflow.solver.tree import Phasors, Reals, Tree


class Circuit(Ports):
    """What does not change from one solve to the next. Each node is a port."""

    def __init__(self, grid: Grid) -> None:
        self.tree = Tree(grid.parents)
        self.turns: Reals = np.array(grid.turns)
        positions = range(len(grid.ids))
        super().__init__(grid, positions, grid.phases, np.array(grid.nominal_v) * self.turns)
        self.base_v = grid.voltage_v
        self.places = {grid.ids[position]: (position, grid.phases) for position in positions[1:]}
        self.series_ohm: Phasors = np.array(grid.referred_ohm)
        self.resistance_ohm: Reals = self.series_ohm.real.copy()
        # One for each part of a complex current.
        self.resistance_twice_ohm: Reals = self.resistance_ohm.repeat(2)
        sizes_ohm = np.sort(np.abs(self.series_ohm[self.series_ohm != 0]))
        self.typical_ohm = float(sizes_ohm[len(sizes_ohm) // 2]) if len(sizes_ohm) else 1.0
        self.is_transformer = np.array(
            [False, *(node.transformer_ratio is not None for node in grid.nodes)]
        )
        whole = np.array([0, *(complex(node.g_siemens, node.b_siemens) for node in grid.nodes)])
        self.branch_end_siemens: Phasors = whole / self.turns**2 / 2
        self.parents = np.array([0, *grid.parents[1:]])
        self.rating_a: Reals = np.array([np.inf, *(node.rating_a or np.inf for node in grid.nodes)])

        ends = self.branch_end_siemens.copy()
        np.add.at(ends, self.parents, self.branch_end_siemens)
        self.lossy_siemens: Reals = ends.real.copy()
        self.to_ground_siemens = ends + self.shunt_siemens
        self.has_shunts = self.has_shunts or bool(ends.any())

        self.has_transformers = bool(self.is_transformer.any())
        self.no_load_v = np.full(len(grid.ids), complex(grid.voltage_v))

    def drop_v(self, drawn_a: Phasors) -> Phasors:
        """The voltage drop from the PCC to each node when the nodes draw these currents."""
        return self.tree.path_sums(self.series_ohm * self.tree.subtree_sums(drawn_a))

    def impedance_ohm(self) -> Phasors:
        units_a = np.eye(len(self.parents), dtype=np.complex128)
        return np.array([self.drop_v(unit_a) for unit_a in units_a])

    def collapsed_port(self, voltage_v: Phasors) -> int | None:
        in_phase_v = voltage_v.real
        lowest = in_phase_v.argmin()
        return int(lowest) if in_phase_v.item(lowest) < COLLAPSE_PU * self.base_v else None

    def balance(self, drawn_a: Phasors, voltage_v: Phasors) -> tuple[Phasors, Reals]:
        supply_va = self.base_v * drawn_a.sum(-1).conj()
        loss_w = ((self.base_v - voltage_v) * drawn_a.conj()).real.sum(-1)
        loss_w += np.abs(voltage_v) ** 2 @ self.lossy_siemens
        return supply_va * self.grid.phases, loss_w * self.grid.phases

    def worst_loading(self, drawn_a: Phasors) -> tuple[Reals, Positions]:
        shares = np.abs(self.tree.subtree_sums(drawn_a.T).T) * (self.turns / self.rating_a)
        return shares.max(axis=1), shares.argmax(axis=1)

    @cached_property
    def load_ports(self) -> tuple[Positions, Reals]:
        houses = self.house_ports
        return houses, 1 / self.turns[houses]
