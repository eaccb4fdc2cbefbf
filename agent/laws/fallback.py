"""When a generator gives up on cooperation and what it does instead."""

from agent.laws.local import feed_own_load
from agent.laws.site import Site
from agent.laws.voltvar import size_va
from agent.laws.voltwatt import centred, follow


def fallback_action(site: Site) -> str:
    return "follows the local curves" if site.control == "curtail" else "feeds only its own load"


async def fall_back(site: Site) -> None:
    if site.control == "curtail":
        own = await site.measure()
        await follow(site, centred(site), own, size_va(site, own))
    else:
        await feed_own_load(site)


def broken_share(site: Site) -> float:
    """Estimate the share of broken links from those that this ring can see.

    The links within the ring work. Each way that leads only to absent nodes starts with one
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
