"""Clusters: pairs of sources with only loads on the wire between them.

The sources are the ring's generators and the PCC. A generator's region is all that it reaches
through loads only; it holds every cluster that shares a load with one of its own.

A node that is absent from the ring may be dead, or alive behind a cut, and nobody can tell which.
It counts as a load with its last known demand, unless it lies in an absent part of several
nodes where a generator was last seen: that is taken for a ring of its own, which feeds itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from agent.laws.site import Site
from agent.model.nodes import PCC, Node, has

SHORTEST_OHM = 1e-7  # keeps a closed switch between two sources from dividing by zero


class BuildCluster(NamedTuple):
    """Generator to every node of its region: add your demand."""


class LoadDemand(NamedTuple):
    """What the node draws. A generator gives what it would draw if its control stopped."""

    demand_va: complex


@dataclass
class Region:
    loads: list[Node] = field(default_factory=list)  # those that are ours to feed
    sources: list[Node] = field(default_factory=list)  # the far end of each of our clusters
    before: dict[Node, Node] = field(default_factory=dict)  # the way back to us, nearest first


def runs_itself(site: Site, nodes: int) -> bool:
    """Is this set of nodes wholly absent, and likely to be a ring with its own generators?"""
    several = (nodes & site.modems & ~(1 << PCC)).bit_count() > 1
    return not nodes & site.members and several and bool(nodes & site.memory.generators)


def find_region(site: Site, phase: str = "a") -> Region:
    """A generator that is not on this phase is no source of it."""
    feeder, region = site.feeder, Region()
    queue = [(node, site.node, True) for node in feeder.adjacent(site.node)]
    for node, before, ours in queue:
        beyond = feeder.behind(before, node)
        ours = ours and not runs_itself(site, beyond)
        if not ours and not has(beyond, PCC):
            continue
        region.before[node] = before
        if node == PCC or (has(site.generators, node) and feeder.share_on(node, phase)):
            region.sources.append(node)
            continue
        if ours:
            region.loads.append(node)
        queue += [(after, node, ours) for after in feeder.adjacent(node) if after != before]
    return region


def path_ohm(site: Site, a: Node, b: Node) -> complex:
    impedance_ohm = site.feeder.impedance_ohm(a, b)
    return complex(max(impedance_ohm.real, SHORTEST_OHM), impedance_ohm.imag)


async def gather_demands(
    site: Site, loads: Sequence[Node], sources: Sequence[Node]
) -> dict[Node, complex]:
    """The generator's side: ask the region, and remember each reply for when it falls silent."""
    nodes = [node for node in (*loads, *sources) if node != PCC]
    replies = await site.ask(nodes, BuildCluster(), LoadDemand)
    known_va = site.memory.demands_va
    known_va.update((node, reply.demand_va) for node, reply in replies.items())
    return {node: known_va[node] for node in loads if node in known_va}


async def give_demand(site: Site) -> LoadDemand:
    """The load's side."""
    return LoadDemand((await site.measure()).load_va - site.idle_va)
