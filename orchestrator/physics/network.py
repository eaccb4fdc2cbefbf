"""The wires, as the plant sees them: it applies loads and injections, lets time pass, and reads.

The built-in solver is one network. Another needs only the three methods of `Network`, and a value
with the members of `Flow`. Nodes are numbered as in `grid.ids`.
"""

from collections.abc import Callable
from typing import Protocol

from agent.model.nodes import Node
from powerflow.model.grid import Grid
from powerflow.solver.blocks import Positions
from powerflow.solver.power_flow import Solver
from powerflow.solver.tree import Phasors, Reals


class Flow(Protocol):
    """One state of the network. A member may be worked out when it is first asked for.

    An array has an entry for each node, unless it says otherwise. A node's branch is the one from
    its parent.
    """

    @property
    def loss_w(self) -> float: ...
    @property
    def pcc_va(self) -> complex: ...
    @property
    def max_unbalance(self) -> float: ...
    @property
    def voltage_v(self) -> Phasors: ...
    @property
    def voltage_pu(self) -> Reals: ...
    @property
    def branch_loss_w(self) -> Reals: ...
    @property
    def current_a(self) -> Reals: ...  # in the branch's phase that carries most
    @property
    def loading(self) -> Reals: ...  # as a share of the branch's rating; 0 if it has none
    @property
    def watched_pu(self) -> Reals: ...  # each voltage that the band applies to
    @property
    def watched_nodes(self) -> Positions: ...  # the node that has each of those
    @property
    def load_v(self) -> Reals: ...  # across each house
    @property
    def load_nodes(self) -> Positions: ...  # the node that has each of those

    def terminals(self, node: Node) -> tuple[complex, complex, complex, tuple[float, ...]]:
        """What a perfect meter sees: `voltage_v`, `load_a`, `injection_a` and `port_v` of a
        `Reading`.
        """


class Network(Protocol):
    def set_load(self, node: Node, load_va: complex) -> None: ...

    def set_injection(self, node: Node, output_va: complex) -> None: ...

    def advance(self, now: float) -> Flow:
        """The state under all that has been set. Raises NotConverged if there is none."""


NetworkFactory = Callable[[Grid], Network]
"""A new network has the grid's loads, and its generators are idle."""


class SolverNetwork:
    """Steady-state power flow, so time changes nothing."""

    def __init__(self, grid: Grid) -> None:
        self._solver, self._ids = Solver(grid), grid.ids

    def set_load(self, node: Node, load_va: complex) -> None:
        self._solver.set_load(self._ids[node], load_va)

    def set_injection(self, node: Node, output_va: complex) -> None:
        self._solver.set_injection(self._ids[node], output_va)

    def advance(self, now: float) -> Flow:
        return self._solver.solve()
