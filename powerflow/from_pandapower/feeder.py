"""Grow the tree from a pandapower network's slack bus."""

import math
from collections import defaultdict
from collections.abc import Mapping

from powerflow.errors import GridError, within
from powerflow.from_pandapower.attachments import Attachments, read_attachments
from powerflow.from_pandapower.branches import Branch, read_branches
from powerflow.from_pandapower.document import decode
from powerflow.from_pandapower.elements import KNOWN_TABLES, Element, Network, listed
from powerflow.from_pandapower.naming import node_ids
from powerflow.model import PCC, Grid, Node
from powerflow.text import FilePath


def loads(text: str, path: FilePath = "<text>") -> dict[str, Grid]:
    """Parse pandapower's JSON into a grid per slack, by its bus's id. The path is for messages."""
    with within(path):
        return grids(decode(text))


def grids(network: Network) -> dict[str, Grid]:
    _refuse_unsupported(network)
    notes = list(network.notes)
    if controllers := network.in_service("controller"):
        notes.append(f"Not run, as in a plain runpp: {listed(controllers)}")
    branches, couplers = read_branches(network, notes)
    node_of = _fuse(network.in_service("bus"), couplers)
    slacks = _slacks(network, node_of)
    trees = _grow(slacks, branches, node_of)

    fed = [element for root, feeds in trees.items() for element in (root, *feeds)]
    ids = node_ids(fed)
    supplied = {bus: node for bus, node in node_of.items() if node in ids}
    if unsupplied := [bus for bus in node_of if bus not in supplied]:
        notes.append(f"Left out, as they have no supply: {listed(unsupplied)}")
    if fused := [bus for bus, node in supplied.items() if bus is not node]:
        notes.append(f"Merged into the bus across a closed switch: {listed(fused)}")
    attached = read_attachments(network, supplied, notes)
    if idle := [
        slacks[root] for root, feeds in trees.items() if not feeds and root not in attached
    ]:
        if len(idle) == len(slacks):
            raise GridError(f"nothing is connected to {listed(idle)}")
        notes.append(f"Left out, as they supply nothing: {listed(idle)}")

    found = {}
    for root, feeds in trees.items():
        nodes = []
        if root in attached:
            # The PCC carries no equipment, so what hangs on the slack bus is one ideal link below.
            nodes.append(_node(ids[root], PCC, Branch(root, root, root, 0j), attached[root]))
        for element, (parent, branch) in feeds.items():
            above = PCC if parent is root else ids[parent]
            nodes.append(_node(ids[element], above, branch, attached.get(element, Attachments())))
        if nodes:
            nominal_v = _phase_v(root)
            voltage_v = nominal_v * slacks[root].positive("vm_pu")
            found[ids[root]] = Grid(voltage_v, 3, "power", tuple(nodes), nominal_v, tuple(notes))
    return found


def _refuse_unsupported(network: Network) -> None:
    # Any other table of equipment is refused, so that one added to pandapower is never skipped.
    others = [name for name in network.tables if name not in KNOWN_TABLES]
    if found := [element for name in others for element in network.in_service(name)]:
        raise GridError(
            f"unsupported elements are in service: {listed(found)}. Take them out of service or "
            "replace them with loads, static generators, lines or two-winding transformers"
        )


def _slacks(network: Network, node_of: Mapping[Element, Element]) -> dict[Element, Element]:
    """Map each node that holds its voltage to the element that holds it."""
    slacks: dict[Element, Element] = {}
    for slack in network.in_service("ext_grid"):
        if (bus := network.linked(slack, "bus")).in_service:
            first = slacks.setdefault(node_of[bus], slack)
            if first.positive("vm_pu") != slack.positive("vm_pu"):
                raise GridError(f"{first} and {slack} hold one bus at different voltages")
    if not slacks:
        raise GridError("no ext_grid is in service, so the feeder has no supply")
    return slacks


def _fuse(buses: list[Element], couplers: list[Branch]) -> dict[Element, Element]:
    """Map each bus to the first of the buses that ideal switches join it to."""
    joined = defaultdict(list)
    for coupler in couplers:
        if coupler.start and coupler.end:
            joined[coupler.start].append(coupler.end)
            joined[coupler.end].append(coupler.start)
    node_of: dict[Element, Element] = {}
    for first in buses:
        stack = [first]
        while stack:
            if (bus := stack.pop()) not in node_of:
                node_of[bus] = first
                stack.extend(joined[bus])
    return node_of


Feeds = dict[Element, tuple[Element, Branch]]


def _grow(
    slacks: Mapping[Element, Element], branches: list[Branch], node_of: Mapping[Element, Element]
) -> dict[Element, Feeds]:
    """For each root, map each node to its parent and the branch from there, turned to face away.

    The open end of a branch that stays charged is a node too, keyed by the branch's element.
    """
    leaving = defaultdict(list)
    for branch in branches:
        for turned in (branch, branch.reversed()):
            if turned.start is not None:
                leaving[node_of[turned.start]].append(turned)
    return {root: _tree(root, slacks, leaving, node_of) for root in slacks}


def _tree(
    root: Element,
    slacks: Mapping[Element, Element],
    leaving: Mapping[Element, list[Branch]],
    node_of: Mapping[Element, Element],
) -> Feeds:
    feeds: Feeds = {}
    used = set()
    queue = [root]
    for node in queue:
        for branch in leaving.get(node, ()):
            if branch.element in used:
                continue
            used.add(branch.element)
            if branch.end is None:
                if branch.shunt_siemens:
                    feeds[branch.element] = node, branch
                continue
            child = node_of[branch.end]
            if child is root or child in feeds:
                raise GridError(
                    "the grid is meshed, and only radial grids are supported. Open one of this "
                    f"loop's branches: {listed(_loop(feeds, node, branch.element, child), 50)}"
                )
            if child in slacks:
                raise GridError(
                    f"{slacks[root]} and {slacks[child]} feed each other, which closes a loop, and "
                    "only radial grids are supported. Open one of the branches between them: "
                    + listed(_loop(feeds, node, branch.element, child), 50)
                )
            feeds[child] = node, branch
            queue.append(child)
    return feeds


def _loop(feeds: Feeds, start: Element, closing: Element, end: Element) -> list[Element]:
    def way_up(node: Element) -> list[Element]:
        way = []
        while node in feeds:
            node, branch = feeds[node]
            way.append(branch.element)
        return way

    left, right = way_up(start), way_up(end)
    shared = set(left) & set(right)
    return [element for element in (*reversed(left), closing, *right) if element not in shared]


def _phase_v(bus: Element) -> float:
    return bus.positive("vn_kv") * 1e3 / math.sqrt(3)


def _node(node_id: str, parent: str, branch: Branch, attached: Attachments) -> Node:
    return Node(
        node_id,
        parent,
        r_ohm=branch.series_ohm.real,
        x_ohm=branch.series_ohm.imag,
        load_w=attached.load_va.real,
        load_var=attached.load_va.imag,
        generator=attached.generator,
        modem=attached.metered,
        transformer_ratio=branch.ratio,
        nominal_v=_phase_v(branch.end) if branch.ratio and branch.end else None,
        g_siemens=branch.shunt_siemens.real,
        b_siemens=branch.shunt_siemens.imag,
        shunt_w=attached.shunt_va.real,
        shunt_var=attached.shunt_va.imag,
    )
