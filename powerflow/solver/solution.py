"""The result of one power flow."""

from collections.abc import Callable
from typing import Any, Generic, NoReturn, TypeVar

import numpy as np

from powerflow.model.display import as_html, power
from powerflow.model.grid import Grid
from powerflow.solver.blocks import Positions
from powerflow.solver.circuit import Circuit
from powerflow.solver.demand import Demand
from powerflow.solver.stamps import ROTATION
from powerflow.solver.tree import Phasors, Reals

T = TypeVar("T")


class lazy(Generic[T]):
    """Like functools.cached_property, without its lock, and arrays come out read-only."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, owner: object, kind: type | None = None) -> T:
        if owner is None:
            return self  # type: ignore[return-value]
        value = owner.__dict__[self._compute.__name__] = self._compute(owner)
        if isinstance(value, np.ndarray):
            value.setflags(write=False)
        return value


class Solution:
    """An immutable operating point. Figures are worked out when first asked for.

    Powers are totals over all phases. Arrays are indexed like `grid.ids` and hold each node's
    real volts and amps per phase, with the PCC's voltage at angle zero.
    """

    demand: Demand[Circuit]
    referred_v: Phasors
    _series_loss_w: float | None

    def __init__(
        self, demand: Demand[Any], referred_v: Phasors, series_loss_w: float | None = None
    ) -> None:
        """`series_loss_w` is a phase's loss in the branches, if that is known already."""
        referred_v.setflags(write=False)
        fields = self.__dict__
        fields["demand"], fields["referred_v"] = demand, referred_v
        fields["_series_loss_w"] = series_loss_w

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a Solution is immutable: cannot set {name}")

    def __repr__(self) -> str:
        return f"Solution(loss_w={self.loss_w:.6g}, min_voltage_pu={self.min_voltage_pu:.6g})"

    def _repr_html_(self) -> str:
        rows = {
            "loss": power(self.loss_w),
            "PCC supplies": f"{power(self.pcc_va.real)}, {power(self.pcc_va.imag, 'var')}",
            "voltage": f"{self.min_voltage_pu:.4f} to {self.max_voltage_pu:.4f} pu",
            "across loads": f"{self.min_load_v:.1f} to {self.max_load_v:.1f} V",
        }
        return as_html("Power flow", rows.items())

    def output_va(self, node_id: str) -> complex:
        """What a node's generator was set to inject."""
        where, divisor = self.demand.circuit.place(node_id)
        return complex(np.mean(self.demand.injection_va[where]) * divisor)

    @property
    def grid(self) -> Grid:
        return self.demand.circuit.grid

    def port_v(self, node_id: str) -> dict[str, float]:
        """The volts across a house, by the pairs of conductors that it hangs on, such as "an"."""
        position = self.grid.index[self.grid.node(node_id).id]
        return dict.fromkeys(self.grid.ports(position), float(abs(self.voltage_v[position])))

    def terminals(self, position: int) -> tuple[complex, complex, complex, tuple[float, ...]]:
        """What a node's meter sees: the voltage, the load's and the generator's currents, and the
        volts across each port if there are several. The PCC's generator is its supply.
        """
        injection_a = (self.injection_a if position else self.branch_a).item(position)
        return self.voltage_v.item(position), self.load_a.item(position), injection_a, ()

    @lazy
    def referred_branch_a(self) -> Phasors:
        return self.demand.circuit.tree.subtree_sums(self.demand.drawn_a(self.referred_v))

    @lazy
    def loss_w(self) -> float:
        """Lines, transformers and earths, with iron loss and leakage."""
        circuit, loss_w = self.demand.circuit, self._series_loss_w
        if loss_w is None:
            branch_a = self.referred_branch_a.view(np.float64)
            loss_w = float(circuit.resistance_twice_ohm.dot(branch_a * branch_a))
        if circuit.has_shunts:
            loss_w += np.vdot(self.referred_v, circuit.lossy_siemens * self.referred_v).real
        return float(loss_w) * circuit.grid.phases

    @lazy
    def branch_loss_w(self) -> Reals:
        """The loss in the branch from each node's parent."""
        circuit = self.demand.circuit
        squared_v = np.abs(self.referred_v) ** 2
        loss_w: Reals = circuit.resistance_ohm * np.abs(self.referred_branch_a) ** 2
        loss_w += circuit.branch_end_siemens.real * (squared_v + squared_v[circuit.parents])
        return loss_w * circuit.grid.phases

    @lazy
    def transformer_loss_w(self) -> float:
        return float(self.branch_loss_w[self.demand.circuit.is_transformer].sum())

    @lazy
    def earth_loss_w(self) -> float:
        """The loss in what joins the neutral to the earth. Balanced phases send nothing there."""
        return 0.0

    @lazy
    def line_loss_w(self) -> float:
        return max(self.loss_w - self.transformer_loss_w - self.earth_loss_w, 0.0)

    @lazy
    def pcc_va(self) -> complex:
        """The power drawn from the PCC."""
        grid = self.demand.circuit.grid
        return complex(self.referred_branch_a[0]).conjugate() * grid.voltage_v * grid.phases

    @lazy
    def voltage_v(self) -> Phasors:
        circuit = self.demand.circuit
        return self.referred_v / circuit.turns if circuit.has_transformers else self.referred_v

    @lazy
    def voltage_pu(self) -> Reals:
        return np.abs(self.referred_v) / self.demand.circuit.nominal_v

    @lazy
    def min_voltage_pu(self) -> float:
        return float(self.voltage_pu[self.voltage_pu.argmin()])  # a third of the time of min()

    @lazy
    def max_voltage_pu(self) -> float:
        return float(self.voltage_pu[self.voltage_pu.argmax()])

    @lazy
    def watched_pu(self) -> Reals:
        """The voltages that a band applies to: every node's, or if unbalanced every house's."""
        return self.voltage_pu

    @lazy
    def watched_nodes(self) -> Positions:
        """The position of the node that has each of those."""
        return self.demand.circuit.owners

    @lazy
    def collapsed(self) -> bool:
        """Whether some voltage, taken in phase with its no-load one, is below `COLLAPSE_PU` of it.

        Only the linear "current" model returns such a solution: its loss is still exact, but no
        real feeder could carry the load.
        """
        return self.demand.circuit.collapsed_port(self.referred_v) is not None

    @lazy
    def load_a(self) -> Phasors:
        """The current into each node's load and shunt."""
        return self._real_a(self.demand.load_a(self.referred_v))

    @lazy
    def injection_a(self) -> Phasors:
        """The current out of each node's generator."""
        return self._real_a(self.demand.injection_a(self.referred_v))

    @lazy
    def branch_a(self) -> Phasors:
        """The series current from each node's parent; at index 0, all that the PCC supplies."""
        return self._real_a(self.referred_branch_a)

    @lazy
    def load_v(self) -> Reals:
        """The volts across each house, phase to neutral. `load_ids` names them."""
        return self.demand.circuit.load_v(self.referred_v)

    @lazy
    def load_nodes(self) -> Positions:
        """The position of each of `load_ids`."""
        return self.demand.circuit.load_nodes

    @lazy
    def load_ids(self) -> tuple[str, ...]:
        """In an unbalanced grid, a house on several phases stands here once for each."""
        return self.demand.circuit.load_ids

    @lazy
    def min_load_v(self) -> float:
        return float(self.load_v[self.load_v.argmin()])

    @lazy
    def max_load_v(self) -> float:
        return float(self.load_v[self.load_v.argmax()])

    @lazy
    def phase_v(self) -> Phasors:
        """A row for each node: phases a, b and c to its neutral. NaN where it has no such phase."""
        phases = self.grid.phases
        turned = np.where(np.arange(3) < phases, ROTATION, np.nan)
        phase_v: Phasors = self.voltage_v[:, None] * turned
        return phase_v

    @lazy
    def neutral_v(self) -> Phasors:
        """From each node's neutral to the earth."""
        return np.zeros_like(self.voltage_v)

    @lazy
    def conductor_a(self) -> Phasors:
        """A row for each node: the currents that arrive in a, b, c and n."""
        shares = [*ROTATION, 0] if self.grid.phases == 3 else [1, 0, 0, -1]
        current_a: Phasors = self.branch_a[:, None] * np.array(shares)
        return current_a

    @lazy
    def current_a(self) -> Reals:
        """The amperes in the branch to each node, in the phase that carries most."""
        current_a: Reals = np.abs(self.conductor_a[:, :3]).max(axis=1)
        return current_a

    @lazy
    def unbalance(self) -> Reals:
        """Each node's negative-sequence voltage over its positive. 0 without three phases."""
        return np.zeros(len(self.voltage_v))

    @lazy
    def max_unbalance(self) -> float:
        return 0.0 if self.grid.balanced else float(self.unbalance.max())

    @lazy
    def loading(self) -> Reals:
        """The largest current in the branch to each node, over its rating. 0 if it has none."""
        return np.abs(self.branch_a) / self.demand.circuit.rating_a

    def _real_a(self, referred_a: Phasors) -> Phasors:
        circuit = self.demand.circuit
        return referred_a * circuit.turns if circuit.has_transformers else referred_a
