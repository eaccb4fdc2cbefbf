"""Which buses make up a patch: those from a node down to the next members of the ring."""

import math
from operator import add

from agent.laws.clusters import runs_itself
from agent.laws.exact.bus import Attachment, Branch, Bus, PolyphaseBus
from agent.laws.site import Site
from agent.model.nodes import Node, has


def lay_out(site: Site, top: Node) -> list[Bus]:
    """Each bus comes after the one above it. Dead ends and foreign subtrees are left out."""
    feeder = site.feeder
    buses = [_bus(site, [top], None)]
    for upper in buses:
        for node in () if upper.branch.lumped else feeder.loaded_children(upper.branch.node):
            if has(site.members, node):
                upper.members[node] = Attachment(feeder.section(node).phases, upper)
                continue
            subtree = feeder.subtree(node)
            foreign = subtree & feeder.modems and not subtree & site.modems
            if not foreign and (site.control == "curtail" or not runs_itself(site, subtree)):
                buses.append(_bus(site, feeder.run_of_cable(node, site.members), upper))
    return buses


def _bus(site: Site, run: list[Node], above: Bus | None) -> Bus:
    feeder, rules, node = site.feeder, site.rules, run[-1]
    section, base_ohm = feeder.section(node), feeder.longest_ohm
    z_ohm = section.z_ohm
    for segment in run[:-1]:
        rows = zip(z_ohm, feeder.sections[segment].z_ohm, strict=True)
        z_ohm = tuple(tuple(map(add, *pair)) for pair in rows)
    section = section._replace(z_ohm=tuple(tuple(z / base_ohm for z in row) for row in z_ohm))
    lumped = bool(above) and has(site.modems, node) and not feeder.subtree(run[0]) & site.members
    if lumped and len(section.phases) > 1 and feeder.loaded_children(node):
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
