"""Which buses make up a patch: those from a node down to the next members of the ring."""

import math
from operator import add

from agent.laws.clusters import runs_itself
from agent.laws.exact.bus import Attachment, Branch, Bus, PolyphaseBus
from agent.laws.site import Site
from agent.model.line_map import LineMap
from agent.model.nodes import Node, has
from agent.model.sections import Section


def lay_out(site: Site, top: Node) -> list[Bus]:
    """Each bus comes after the one above it. Dead ends and foreign subtrees are left out."""
    feeder = site.feeder
    buses = [_bus(site, [top], None)]
    for upper in buses:
        for node in () if upper.branch.lumped else _live_children(feeder, upper.branch.node):
            if has(site.members, node):
                upper.members[node] = Attachment(_section(feeder, node).phases, upper)
                continue
            subtree = feeder.subtree(node)
            foreign = subtree & feeder.modems and not subtree & site.modems
            if not foreign and (site.control == "curtail" or not runs_itself(site, subtree)):
                buses.append(_bus(site, _run_of_cable(site, node), upper))
    return buses


def _live_children(feeder: LineMap, node: Node) -> list[Node]:
    children = feeder.children[node]
    return children if feeder.balanced else [c for c in children if feeder.sections[c].phases]


def _section(feeder: LineMap, node: Node) -> Section:
    if feeder.balanced:
        return Section("a", ((feeder.line_ohm[node],),), ("a",), house=node > 0)
    return feeder.sections[node]


def _run_of_cable(site: Site, node: Node) -> list[Node]:
    """Segments with nothing between them count as one line. A real feeder has hundreds."""
    feeder, run = site.feeder, [node]
    while not feeder.balanced and not (section := feeder.sections[run[-1]]).ports:
        below = _live_children(feeder, run[-1])
        if len(below) != 1 or has(site.members, below[0]):
            break
        after = feeder.sections[below[0]]
        if (after.phases, after.neutral) != (section.phases, section.neutral):
            break
        run.append(below[0])
    return run


def _bus(site: Site, run: list[Node], above: Bus | None) -> Bus:
    feeder, rules, node = site.feeder, site.rules, run[-1]
    section, base_ohm = _section(feeder, node), feeder.longest_ohm
    z_ohm = section.z_ohm
    for segment in run[:-1]:
        rows = zip(z_ohm, feeder.sections[segment].z_ohm, strict=True)
        z_ohm = tuple(tuple(map(add, *pair)) for pair in rows)
    section = section._replace(z_ohm=tuple(tuple(z / base_ohm for z in row) for row in z_ohm))
    lumped = bool(above) and has(site.modems, node) and not feeder.subtree(run[0]) & site.members
    if lumped and len(section.phases) > 1 and _live_children(feeder, node):
        section = section._replace(ports=tuple(section.phases))  # for all we know
    shunt = sum(feeder.shunt_siemens[segment] for segment in run).conjugate() * base_ohm
    rating = math.inf
    if rules.max_loading is not None:
        rating_a = min(feeder.rating_a[segment] or math.inf for segment in run)
        rating = rules.max_loading * rating_a * base_ohm / feeder.nominal_v
    fixed_voltage = rules.frame_v and rules.frame_v / feeder.nominal_v
    branch = Branch(node, section, shunt, rating, fixed_voltage, lumped)
    kind = Bus if len(section.phases) == 1 else PolyphaseBus
    return kind(branch, above, rules.max_unbalance is not None)
