"""The graph work of an import: merge coupled buses, find each slack's tree and any loop."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import networkx as nx

from powerflow.errors import GridError
from powerflow.formats.network.elements import Element
from powerflow.formats.network.parallel import Section, side_by_side
from powerflow.formats.network.parts import Branch
from powerflow.model.checks import listed

Feeds = dict[Element, tuple[Element, Branch]]


class Tree(NamedTuple):
    feeds: Feeds
    """Each node's parent, and the branch from there, turned to face away from the root."""
    merged: list[Element]
    """Branches that lay side by side."""
    refusal: str | None
    """Why it cannot be imported, such as that it is no tree."""


def fuse(buses: Iterable[Element], couplers: Sequence[Branch]) -> dict[Element, Element]:
    """Map each bus to the first of the buses that ideal switches join it to."""
    graph = nx.from_edgelist((c.start, c.end) for c in couplers if c.start and c.end)
    node_of: dict[Element, Element] = {}
    for bus in buses:
        if bus not in node_of:
            joined = nx.dfs_preorder_nodes(graph, bus) if bus in graph else [bus]
            node_of |= dict.fromkeys(joined, bus)
    return node_of


def grow(
    slacks: Mapping[Element, Element],
    branches: Sequence[Branch],
    node_of: Mapping[Element, Element],
) -> dict[Element, Tree]:
    """The open end of a branch that stays charged is a node too, keyed by the branch's element."""
    graph = nx.MultiGraph()
    graph.add_nodes_from(slacks)
    for branch in branches:
        bridged = branch.start and branch.end and node_of[branch.start] is node_of[branch.end]
        if bridged and branch.ratio is None and not branch.equipment:
            # A switch joins its ends, so nothing but its charging current flows.
            branch = replace(branch, end=None, series_ohm=0j)
        ends = [node_of[bus] if bus else branch.element for bus in (branch.start, branch.end)]
        if (branch.start and branch.end) or branch.shunt_siemens:
            graph.add_edge(*ends, key=branch)
    return {root: _tree(graph, root, slacks, node_of) for root in slacks}


def _tree(
    graph: nx.MultiGraph,
    root: Element,
    slacks: Mapping[Element, Element],
    node_of: Mapping[Element, Element],
) -> Tree:
    feeds: Feeds = {}
    beside: dict[Element, list[Branch]] = {}
    refusal = None
    for node, child, branch in nx.edge_bfs(graph, root):
        turned = branch if node_of.get(branch.start) is node else branch.reversed()
        if child in feeds and feeds[child][0] is node:
            beside.setdefault(child, [feeds[child][1]]).append(turned)
        elif child is root or child in feeds:
            refusal = refusal or (
                "the grid is meshed, and only radial grids are supported. Open one of this "
                f"loop's branches: {listed([branch.element, *_path(feeds, child, node)], 50)}"
            )
        else:
            if child in slacks:
                refusal = refusal or (
                    f"{slacks[root]} and {slacks[child]} feed each other, which closes a loop, and "
                    "only radial grids are supported. Open one of the branches between them: "
                    + listed([*_path(feeds, root, node), branch.element], 50)
                )
            feeds[child] = node, turned
    for child, several in beside.items():
        try:
            feeds[child] = feeds[child][0], _merged(several)
        except GridError as error:
            named = listed(branch.element for branch in several)
            refusal = refusal or f"{named} lie side by side, but cannot be merged: {error}"
    merged = [branch.element for several in beside.values() for branch in several]
    return Tree(feeds, merged, refusal)


def _merged(branches: Sequence[Branch]) -> Branch:
    first = branches[0]
    if all(branch.equipment for branch in branches):
        # They stay apart, as one regulator for each phase or a doubled cable.
        return replace(first, equipment=tuple(p for branch in branches for p in branch.equipment))
    if any(branch.equipment for branch in branches):
        raise GridError("only some of them are described phase by phase")
    if any(abs(math.remainder(b.shift_deg - first.shift_deg, 360)) > 1e-6 for b in branches):
        raise GridError("they shift the phase by different angles. Open one of them")
    sections = [Section(b.series_ohm, b.shunt_siemens, b.ratio, b.rating_a) for b in branches]
    return replace(first, **side_by_side(sections)._asdict())


def _path(feeds: Feeds, start: Element, end: Element) -> list[Element]:
    """The branches on the way from one node of a tree to another."""
    tree = nx.Graph()
    tree.add_node(start)
    for child, (parent, branch) in feeds.items():
        tree.add_edge(parent, child, element=branch.element)
    way = nx.shortest_path(tree, start, end)
    return [tree.edges[step]["element"] for step in nx.utils.pairwise(way)]
