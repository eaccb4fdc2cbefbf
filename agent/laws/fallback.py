"""When a generator gives up on cooperation and feeds only its own load."""

from agent.laws.site import Site


def broken_share(site: Site) -> float:
    """Estimate the share of broken links from those that this ring can see.

    The links within the ring work. Each branch that leads only to absent nodes starts with one
    that does not. If links break independently, this ratio is the likeliest rate.
    """
    feeder, members = site.feeder, site.members
    broken, queue = 0, [(site.node, site.node)]
    for node, before in queue:
        for after in feeder.adjacent(node):
            beyond = feeder.behind(node, after)
            if after != before and beyond & members:
                queue.append((after, node))
            elif after != before and beyond & site.modems:
                broken += 1
    working = members.bit_count() - 1
    return broken / (broken + working) if broken else 0.0


def fallback_reason(site: Site) -> str | None:
    if site.members == 1 << site.node:
        return "it is alone"
    limit = site.rules.elc_above
    if limit is not None and (share := broken_share(site)) > limit:
        return f"{share:.0%} of the links in sight are broken, above the limit of {limit:.0%}"
    return None
