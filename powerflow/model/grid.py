"""A radial feeder as immutable values. A grid that could be constructed is valid.

Powers are totals over all phases. Volts, ohms and siemens are per phase. Each node describes the
branch to its parent, so the shape of the data rules out a mesh.

A grid is balanced until something in it names a phase or a conductor.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

from powerflow.errors import GridError
from powerflow.model.checks import did_you_mean, number, shown, store, store_number
from powerflow.model.display import as_html, power
from powerflow.model.equipment import Source
from powerflow.model.node import MAX_TURNS, MIN_VOLTAGE_V
from powerflow.model.node import PCC as PCC
from powerflow.model.node import Generator as Generator
from powerflow.model.node import LoadLimits as LoadLimits
from powerflow.model.node import Node as Node
from powerflow.model.phases import CONDUCTORS, NEUTRAL, PHASES, in_order, ports_of

LoadModel = Literal["current", "impedance", "power"]
LOAD_MODELS: tuple[LoadModel, ...] = get_args(LoadModel)

MAX_NODES = 100_000


@dataclass(frozen=True)
class Grid:
    """A feeder below its point of common coupling (PCC), which holds `voltage_v`.

    `nodes` may be given in any order and is stored in depth-first preorder. The derived tuples
    are all indexed like `ids`, where the PCC is 0.
    """

    voltage_v: float
    phases: int
    load_model: LoadModel
    nodes: tuple[Node, ...]
    pcc_nominal_v: float | None = None
    """The phase voltage that is 1 pu at the PCC. By default `voltage_v`."""
    notes: tuple[str, ...] = field(default=(), compare=False)
    """What an importer changed or left out."""
    source: Source | None = None
    """What stands behind the PCC. By default a balanced voltage, earthed and of no impedance."""
    pcc_east: float | None = None
    pcc_north: float | None = None

    balanced: bool = field(init=False, repr=False, compare=False)
    """Whether all phases are alike, so that one can stand for them."""
    conductors: tuple[str, ...] = field(init=False, repr=False, compare=False)
    """Those at each node, such as "abcn". Where there is no neutral, the earth stands in for it."""
    ids: tuple[str, ...] = field(init=False, repr=False, compare=False)
    index: Mapping[str, int] = field(init=False, repr=False, compare=False)
    parents: tuple[int, ...] = field(init=False, repr=False, compare=False)
    generators: Mapping[str, Generator] = field(init=False, repr=False, compare=False)
    turns: tuple[float, ...] = field(init=False, repr=False, compare=False)
    """Multiply a node's voltage by this to refer it to the PCC's side."""
    referred_ohm: tuple[complex, ...] = field(init=False, repr=False, compare=False)
    """The series impedance of the branch to the parent, referred to the PCC's side.

    In an unbalanced grid it and `turns` are only typical of the branch's phases.
    """
    nominal_v: tuple[float, ...] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        check_supply(self.voltage_v, self.phases, self.load_model)
        store_number(self, "pcc_nominal_v", MIN_VOLTAGE_V)
        store_number(self, "pcc_east")
        store_number(self, "pcc_north")
        if not isinstance(self.source, Source | None):
            raise GridError(f"source must be a Source or None, not {shown(self.source)}")
        if not self.nodes:
            raise GridError("the grid has no nodes")
        check_node_count(len(self.nodes))
        nodes = _in_preorder(self.nodes)
        ids = (PCC, *(node.id for node in nodes))
        index = {node_id: position for position, node_id in enumerate(ids)}
        store(
            self,
            voltage_v=float(self.voltage_v),
            phases=int(self.phases),
            nodes=nodes,
            ids=ids,
            index=index,
            parents=(-1, *(index[node.parent] for node in nodes)),
            generators={node.id: node.generator for node in nodes if node.generator is not None},
        )
        self._wire()
        self._refer_to_pcc()

    def _wire(self) -> None:
        balanced = self.source is None and not any(
            node.lines or node.transformers or node.load_limits or node.phase not in (None, PHASES)
            for node in self.nodes
        )
        if balanced:
            conductors = (CONDUCTORS if self.phases == 3 else "an",) * len(self.ids)
        elif self.phases == 3:
            conductors = _conductors(self.source or Source(), self.nodes, self.parents)
        else:
            raise GridError("a grid that names phases, conductors or load limits needs phases = 3")
        store(self, balanced=balanced, conductors=conductors)

    def _refer_to_pcc(self) -> None:
        turns, referred_ohm = [1.0], [0j]
        nominal_v = [self.pcc_nominal_v or self.voltage_v]
        for node, parent in zip(self.nodes, self.parents[1:], strict=True):
            ratio = rated_ratio = node.transformer_ratio or 1.0
            series_ohm = complex(node.r_ohm, node.x_ohm)
            if node.transformers:
                ratio, rated_ratio = node.transformers[0].ratio, node.transformers[0].rated_ratio
            if node.transformers or node.lines:
                series_ohm = node.equipment[0].series_ohm
            turns.append(turns[parent] * ratio)
            if not 1 / MAX_TURNS <= turns[-1] <= MAX_TURNS:
                raise GridError(
                    f"node {node.id!r}: the transformers above it have a joint ratio of "
                    f"{turns[-1]:g}, which is not between {1 / MAX_TURNS:g} and {MAX_TURNS:g}"
                )
            referred_ohm.append(series_ohm * turns[-1] ** 2)
            nominal_v.append(node.nominal_v or nominal_v[parent] / rated_ratio)
        store(
            self, turns=tuple(turns), referred_ohm=tuple(referred_ohm), nominal_v=tuple(nominal_v)
        )

    def __repr__(self) -> str:
        load_w = sum(node.load_w for node in self.nodes)
        return (
            f"<Grid of {len(self.nodes)} nodes and {len(self.generators)} generators, "
            f"{power(load_w)} of load at {self.voltage_v:.5g} V>"
        )

    def _repr_html_(self) -> str:
        rows = [*contents(self), *(("note", note) for note in self.notes)]
        return as_html(f"Grid of {len(self.nodes)} nodes", rows)

    def node(self, node_id: str) -> Node:
        """Look up a node. The PCC is not one."""
        position = self.index.get(node_id)
        if not position:
            raise GridError(f"the grid has no node {shown(node_id)} below the PCC")
        return self.nodes[position - 1]

    def ports(self, position: int) -> tuple[str, ...]:
        """The pairs of conductors among which a node's power is divided equally."""
        if phase := self.nodes[position - 1].phase:
            return ports_of(phase)
        return tuple(f"{phase}n" for phase in self.conductors[position] if phase in PHASES)

    def require_balanced(self, purpose: str) -> None:
        if not self.balanced:
            raise GridError(
                f"{purpose} needs a balanced grid, and this one is unbalanced: it names phases or "
                "conductors. `gridring solve` gives its power flow"
            )


def contents(grid: Grid) -> Iterator[tuple[str, str]]:
    """What a grid is made of, for its author to hold against what they meant."""
    phases = "1 phase" if grid.phases == 1 else f"3 phases, {'un' * (not grid.balanced)}balanced"
    line_v = f" ({grid.voltage_v * 3**0.5:.5g} V line to line)" * (grid.phases == 3)
    yield "supply", f"{grid.voltage_v:.5g} V a phase{line_v}, {phases}"
    transformers = sum(bool(n.transformer_ratio or n.transformers) for n in grid.nodes)
    yield "branches", f"{len(grid.nodes) - transformers} lines, {transformers} transformers"
    load_va = [node.load_va for node in grid.nodes if node.load_va]
    total = f"{power(sum(load_va).real)}, {power(sum(load_va).imag, 'var')}"
    yield "loads", f"{len(load_va)}, at constant {grid.load_model}: {total}"
    if units := grid.generators.values():
        available_w = sum(unit.available_w or 0 for unit in units)
        unrated = sum(unit.rating_va is None for unit in units)
        yield (
            "generators",
            f"{len(units)}, {power(available_w)} available, {unrated} with no rating",
        )
    if batteries := [node.storage_va.real for node in grid.nodes if node.storage_va]:
        yield "storage", f"{len(batteries)}, drawing {power(sum(batteries))} of that load"


def check_grid(grid: object) -> None:
    if not isinstance(grid, Grid):
        raise GridError(f"expected a Grid, not a {type(grid).__name__}; read_grid makes one of it")


def check_supply(voltage_v: object, phases: object, load_model: object) -> None:
    """Refuse settings that no grid can have."""
    number("voltage_v", voltage_v, MIN_VOLTAGE_V)
    if isinstance(phases, bool) or phases not in (1, 3):
        raise GridError(f"phases must be 1 or 3, not {shown(phases)}")
    if load_model not in LOAD_MODELS:
        raise GridError(
            f"load_model must be one of {', '.join(LOAD_MODELS)}, not {shown(load_model)}"
            + did_you_mean(str(load_model), LOAD_MODELS)
        )


def check_node_count(count: int) -> None:
    if count > MAX_NODES:
        raise GridError(f"the grid has {count:,} nodes; the limit is {MAX_NODES:,}")


def _conductors(source: Source, nodes: Sequence[Node], parents: Sequence[int]) -> tuple[str, ...]:
    """Which conductors each node of an unbalanced grid has.

    A phase must come from the parent. A neutral may also begin at any earth or line.
    """
    begins = {
        parent
        for node, parent in zip(nodes, parents[1:], strict=True)
        if any(NEUTRAL in line.ends[0] for line in node.lines)
    }
    found = [in_order(source.phases + NEUTRAL)]
    for position, node in enumerate(nodes, 1):
        above = here = taken = found[parents[position]]
        if node.equipment:
            taken, here = ("".join(part.ends[end] for part in node.equipment) for end in (0, 1))
        elif node.transformer_ratio is not None:
            taken = here = PHASES + NEUTRAL
        if position in begins or node.earth_ohm is not None:
            here += NEUTRAL
        if missing := _missing(taken, above):
            raise GridError(
                f"node {node.id!r}: its branch starts on phase {missing} of {node.parent!r}, "
                f"which has only {', '.join(above)}"
            )
        if node.phase and (missing := _missing("".join(ports_of(node.phase)), here)):
            raise GridError(
                f"node {node.id!r}: it is connected to phase {missing}, but its branch brings "
                f"only {', '.join(in_order(here))}"
            )
        if not {*here} & {*PHASES} and node.is_house:
            raise GridError(f"node {node.id!r}: no phase reaches it")
        found.append(in_order(here))
    return tuple(found)


def _missing(wanted: str, present: str) -> str:
    return next((phase for phase in PHASES if phase in wanted and phase not in present), "")


def _in_preorder(nodes: Sequence[Node]) -> tuple[Node, ...]:
    children: dict[str, list[Node]] = {PCC: []}
    for node in nodes:
        if node.id in children:
            raise GridError(f"node {node.id!r}: the id is repeated")
        children[node.id] = []
    for node in nodes:
        if node.parent not in children:
            raise GridError(
                f"node {node.id!r} is an orphan: its parent {node.parent!r} does not exist"
                + did_you_mean(node.parent, (other for other in children if other != node.id))
            )
        children[node.parent].append(node)

    ordered: list[Node] = []
    stack = children[PCC][::-1]
    while stack:
        ordered.append(stack.pop())
        stack.extend(reversed(children[ordered[-1].id]))
    if len(ordered) < len(nodes):
        reached = {node.id for node in ordered}
        raise _loop_error({node.id: node.parent for node in nodes if node.id not in reached})
    return tuple(ordered)


def _loop_error(parent_of: Mapping[str, str]) -> GridError:
    # Every parent exists and none of these nodes reaches the PCC, so climbing must repeat.
    climbed: dict[str, int] = {}
    node_id = next(iter(parent_of))
    while node_id not in climbed:
        climbed[node_id] = len(climbed)
        node_id = parent_of[node_id]
    loop = [repr(member) for member in climbed][climbed[node_id] :]
    if len(loop) > 12:
        loop[12:] = [f"({len(loop) - 12:,} more)"]
    return GridError(
        f"node {node_id!r}: its parents form a loop that never reaches {PCC!r}: "
        + " -> ".join([*loop, loop[0]])
    )
