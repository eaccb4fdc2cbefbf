"""Grow a tree from each slack bus."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from powerflow.errors import GridError
from powerflow.formats.network.elements import Element, remark_on
from powerflow.formats.network.graph import fuse, grow
from powerflow.formats.network.naming import house_id, no_such_slack, node_ids
from powerflow.formats.network.parts import Attachments, Branch, Obstacle, Site, Slack
from powerflow.model.checks import listed, some
from powerflow.model.equipment import Line, Transformer
from powerflow.model.grid import PCC, Grid, Node


class Forest:
    """After `choose`, `supplied` maps each bus of the chosen trees to the one that stands for it.

    `elsewhere` has the buses of the other trees.
    """

    def __init__(
        self,
        nominal_v: Mapping[Element, float | None],
        slacks: Sequence[Slack],
        branches: Sequence[Branch],
        couplers: Sequence[Branch],
        notes: list[str],
        obstacles: Sequence[Obstacle] = (),
    ) -> None:
        """`nominal_v` has the phase voltage of every bus in service. Couplers merge two buses.

        Below a slack, None leaves that voltage to the ratings of the transformers.
        The grids get `notes` as they stand when `grids` is called.
        """
        node_of = fuse(nominal_v, couplers)
        self._slacks: dict[Element, Slack] = {}
        for slack in slacks:
            first = self._slacks.setdefault(node_of[slack.bus], slack)
            if first.voltage_pu != slack.voltage_pu:
                raise GridError(
                    f"{first.element} and {slack.element} hold one bus at different voltages"
                )
        roots = {root: slack.element for root, slack in self._slacks.items()}
        self._node_of, self._notes, self._obstacles = node_of, notes, obstacles
        self._grown = grow(roots, branches, node_of)
        self._trees = {root: tree.feeds for root, tree in self._grown.items()}
        self.nominal_v = {bus: phase_v for bus, phase_v in nominal_v.items() if phase_v}
        for feeds in self._trees.values():
            for element, (parent, branch) in feeds.items():
                ratio = (_rated_ratios(branch) or [branch.ratio or 1.0])[0]
                self.nominal_v.setdefault(element, self.nominal_v[parent] / ratio)
        self._ids = node_ids([e for root, feeds in self._trees.items() for e in (root, *feeds)])
        self.supplied: dict[Element, Element] = {}
        self.elsewhere: set[Element] = set()

    def choose(self, slack: str | None, *, tolerant: bool = False) -> None:
        """Keep one slack's tree, or else all. If tolerant, keep those that can be imported."""
        names = {self._ids[root]: root for root in self._trees}
        if slack is not None and slack not in names:
            sizes = {name: len(self._trees[root]) for name, root in names.items()}
            raise no_such_slack(slack, {name: size for name, size in sizes.items() if size})
        refusals = {name: self._refusal(root) for name, root in names.items()}
        sound = [name for name, refusal in refusals.items() if refusal is None]
        chosen = [slack] if slack is not None else (tolerant and sound) or list(names)
        for refusal in filter(None, map(refusals.get, chosen)):
            others = f". --slack can still choose {some(sound)}" if sound and not slack else ""
            raise GridError(refusal + others)
        self._trees = {names[name]: self._trees[names[name]] for name in chosen}
        kept = {element for root, feeds in self._trees.items() for element in (root, *feeds)}
        self.supplied = {bus: node for bus, node in self._node_of.items() if node in kept}
        fed = {bus for bus, node in self._node_of.items() if node in self._ids}
        self.elsewhere = fed - self.supplied.keys()
        dead = [bus for bus in self._node_of if bus not in fed]
        fused = [bus for bus, node in self.supplied.items() if bus is not node]
        merged = [element for root in self._trees for element in self._grown[root].merged]
        self._notes += remark_on(dead, "Left out, as they have no supply")
        self._notes += remark_on(fused, "Merged into the bus across a closed switch")
        self._notes += remark_on(merged, "Side by side, and taken as one branch")

    def _refusal(self, root: Element) -> str | None:
        nodes = {root, *self._trees[root]}
        met = [o for o in self._obstacles if any(self._node_of.get(b) in nodes for b in o.buses)]
        if not met:
            return self._grown[root].refusal
        alike = [o.element for o in met if o.element and o.message == met[0].message]
        return met[0].message.format(listed(alike)) if alike else met[0].message

    def grids(
        self,
        attached: Mapping[Element, Sequence[Attachments]],
        sites: Mapping[Element, Site] | None = None,
    ) -> dict[str, Grid]:
        """A three-phase grid for each slack, by the id of its bus."""
        sites, taken = sites or {}, {PCC, *self._ids.values()}
        trees = {root: tuple(self._nodes(root, attached, sites, taken)) for root in self._trees}
        idle = [self._slacks[root].element for root, nodes in trees.items() if not nodes]
        if idle and len(idle) == len(trees):
            raise GridError(f"nothing is connected to {listed(idle)}")
        self._notes += remark_on(idle, "Left out, as they supply nothing")
        grids = {}
        for root, nodes in trees.items():
            if nodes:
                nominal_v, slack = self.nominal_v[root], self._slacks[root]
                grids[self._ids[root]] = Grid(
                    nominal_v * slack.voltage_pu,
                    3,
                    "power",
                    nodes,
                    nominal_v,
                    tuple(self._notes),
                    slack.source,
                    *sites.get(root, Site()).position or (),
                )
        return grids

    def _nodes(
        self,
        root: Element,
        attached: Mapping[Element, Sequence[Attachments]],
        sites: Mapping[Element, Site],
        taken: set[str],
    ) -> Iterator[Node]:
        feeds, ideal = self._trees[root], Branch(root, root, root, 0j)
        if attached.get(root):
            # The PCC carries no equipment, so what hangs on the slack bus is one ideal link below.
            feeds = {root: (root, ideal)} | feeds
        for element, (parent, branch) in feeds.items():
            bus_id, site = self._ids[element], sites.get(element, Site())
            others = list(attached.get(element, ()))
            houses = [other for other in others if other.metered]
            # A bus is its one house, or else its one shunt. All else hangs below it.
            own = next(iter(houses or others)) if len(houses or others) == 1 else Attachments()
            nominal_v = self.nominal_v[element]
            if branch.end_siemens:
                own.shunt_va -= 3j * branch.end_siemens * nominal_v**2
            rebased = branch.equipment and nominal_v != self.nominal_v[parent]
            stated = branch.end and (branch.ratio or _rated_ratios(branch) or rebased)
            yield _node(
                bus_id,
                PCC if parent is root else self._ids[parent],
                branch,
                own,
                nominal_v if stated else None,
                Site(site.position) if element is root else site,
            )
            for other in others:
                if other is not own:
                    node_id = house_id(bus_id, other.name, taken)
                    yield _node(node_id, bus_id, ideal, other, None, Site(site.position))


def _rated_ratios(branch: Branch) -> list[float]:
    return [part.rated_ratio for part in branch.equipment if isinstance(part, Transformer)]


def _branch_fields(branch: Branch) -> dict[str, Any]:
    if branch.equipment:
        return {
            "lines": [part for part in branch.equipment if isinstance(part, Line)],
            "transformers": [part for part in branch.equipment if isinstance(part, Transformer)],
        }
    return {
        "r_ohm": branch.series_ohm.real,
        "x_ohm": branch.series_ohm.imag,
        "transformer_ratio": branch.ratio,
        "g_siemens": branch.shunt_siemens.real,
        "b_siemens": branch.shunt_siemens.imag,
        "rating_a": branch.rating_a,
    }


def _node(
    node_id: str,
    parent: str,
    branch: Branch,
    attached: Attachments,
    nominal_v: float | None,
    site: Site,
) -> Node:
    def share(part: float, whole: float) -> float:
        if part and not whole:
            raise GridError(
                f"{node_id!r}: its loads add up to nothing, although some depend on voltage: "
                "move one to a bus of its own"
            )
        return part and part / whole

    attached.node_id = node_id
    east, north = site.position or (None, None)
    return Node(
        node_id,
        parent,
        **_branch_fields(branch),
        load_w=attached.load_va.real,
        load_var=attached.load_va.imag,
        generator=attached.generator,
        modem=attached.metered,
        nominal_v=nominal_v,
        shunt_w=attached.shunt_va.real,
        shunt_var=attached.shunt_va.imag,
        z_share_w=share(attached.impedance_va.real, attached.load_va.real),
        z_share_var=share(attached.impedance_va.imag, attached.load_va.imag),
        i_share_w=share(attached.current_va.real, attached.load_va.real),
        i_share_var=share(attached.current_va.imag, attached.load_va.imag),
        phase=attached.phase,
        load_limits=attached.load_limits,
        earth_r_ohm=None if site.earth_ohm is None else site.earth_ohm.real,
        earth_x_ohm=(site.earth_ohm or 0).imag or None,
        east=east,
        north=north,
        storage_w=attached.storage_va.real or None,
        storage_var=attached.storage_va.imag or None,
    )
