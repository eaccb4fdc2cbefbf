"""Stops a voltage-based law that bad measurements have driven off.

These laws divide tiny differences of voltage by tiny impedances, so a meter's error becomes a large
current from one source to another. No voltage can reveal that, but powers can, being measured well
enough: at the optimum every source supplies loads, and none absorbs what another supplies.
"""

from typing import NamedTuple

from agent.laws.site import Site
from agent.model.nodes import PCC, each, has

LARGEST_CIRCULATING_SHARE = 0.5


class Audit(NamedTuple):
    pass


class Surplus(NamedTuple):
    """What a source supplies beyond its own load, and that load's size."""

    surplus_va: complex
    load_va: float
    ramping: bool = False


class Halt(NamedTuple):
    pass


async def give_surplus(site: Site) -> Surplus:
    own = await site.measure()
    if site.node == PCC:
        return Surplus(own.output_va, 0.0)
    return Surplus(site.setpoint_va - site.clamp(own.load_va), abs(own.load_va), site.ramping)


async def audit(site: Site) -> None:
    """Add up what circulates between the sources, and halt them all if it is too much."""
    generators = list(each(site.generators))
    # With parallel rings, the PCC's meter shows the other subtrees too.
    with_pcc = has(site.members, PCC) and not site.rules.parallel_branches
    replies = (await site.ask([PCC] * with_pcc + generators, Audit(), Surplus)).values()
    if any(reply.ramping for reply in replies):
        return  # setpoints that are half-way look like circulation
    parts = [[r.surplus_va.imag for r in replies]]
    if site.control == "pq":
        parts.append([r.surplus_va.real for r in replies])
    flows = [(sum(max(v, 0) for v in part), sum(max(-v, 0) for v in part)) for part in parts]
    circulating_va = sum(min(flow) for flow in flows)
    scale_va = max(sum(max(flow) for flow in flows), sum(r.load_va for r in replies) / 2)
    if circulating_va > LARGEST_CIRCULATING_SHARE * scale_va:
        await site.ask(generators, Halt(), Halt)
        site.notice(
            "halted",
            f"{circulating_va / 1000:.1f} kVA circulates between sources, so the voltage "
            "measurements cannot be trusted; every generator now feeds only its own load",
        )
