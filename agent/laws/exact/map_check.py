"""Notices when the meters contradict the line map of an unbalanced feeder.

A survey gives each single-phase house's voltage twice: from its meter, and from the map and what
everybody draws. A house on another phase than the map says stands out from its neighbours there.
"""

import statistics
from collections import Counter
from collections.abc import Mapping

from agent.laws.exact.patch import Patch
from agent.laws.site import Site
from agent.model.nodes import Node

TOLERANCE = 0.0075  # of the voltage; the map leaves out the neutral's earths
# A load that changes during a survey looks like an error too, but not like the same one each time.
SURVEYS = 3
NEIGHBOURS, NAMED = 4, 3


class MapCheck:
    def __init__(self, site: Site) -> None:
        self._site, self._worst = site, 0.0
        self._strikes = Counter[tuple[Node, bool]]()  # surveys in a row, by house and sign
        self._odd: dict[Node, float] = {}  # the most that each house has stood out in those

    def review(self, patch: Patch, voltages_pu: Mapping[Node, float]) -> None:
        """`voltages_pu` is what the members below make of the voltage above them."""
        site, feeder = self._site, self._site.feeder
        if feeder.subtree(site.node) & feeder.modems & ~site.members:
            return  # we do not know all that flows
        by_phase: dict[str, dict[Node, float]] = {}
        for member, voltage_pu in sorted(voltages_pu.items()):
            (phase,) = feeder.sections[member].ports
            mapped_pu = patch.members[member].bus.across(phase)
            by_phase.setdefault(phase, {})[member] = voltage_pu / mapped_pu - 1
        tolerance = TOLERANCE + 2 * site.rules.meter_error + site.rules.noise_bound
        errors = {node: error for found in by_phase.values() for node, error in found.items()}
        wrong = [(node, error > 0) for node, error in errors.items() if abs(error) > tolerance]
        self._strikes = Counter({key: self._strikes[key] + 1 for key in wrong})
        worst = max(map(abs, errors.values()), default=0.0)
        odd = {n: apart for found in by_phase.values() for n, apart in _oddness(found).items()}
        self._odd = {n: max(apart, self._odd.get(n, 0.0)) for n, apart in odd.items() if wrong}
        # It shows only under load, so the notice stands, and is renewed on better evidence.
        if max(self._strikes.values(), default=0) >= SURVEYS and worst > 1.5 * self._worst:
            self._worst, odd = worst, self._odd
            ranked = sorted(odd, key=odd.__getitem__, reverse=True)[:NAMED]
            names = ", ".join(feeder.ids[node] for node in ranked if odd[node] > tolerance / 2)
            advice = f"check the phase of {names}" if names else "check its phases and impedances"
            text = f"the meters contradict the line map by up to {worst:.1%} of the voltage"
            site.notice("line-map", f"{text}; {advice}")


def _oddness(errors: dict[Node, float]) -> dict[Node, float]:
    """How far each house's error is from those of the houses round it, in the feeder's order."""
    values, oddness = list(errors.values()), {}
    for at, node in enumerate(errors):
        start = max(min(at - NEIGHBOURS // 2, len(values) - NEIGHBOURS - 1), 0)
        oddness[node] = abs(values[at] - statistics.median(values[start : start + NEIGHBOURS + 1]))
    return oddness
