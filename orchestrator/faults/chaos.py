"""Seeded random faults."""

import math
from random import Random

from agent.model.nodes import each
from agent.model.settings import Rules
from agent.shim.netem import parse_link
from orchestrator.faults.kinds import (
    PHYSICS,
    TOKEN_HOLDER,
    AnyFault,
    CutLine,
    HealLine,
    Kill,
    Pause,
    Restart,
    Resume,
    SetLink,
)
from orchestrator.faults.model import Fault, flat
from powerflow.model.grid import Grid

MOST_EPISODES = 10_000


def bad_link(random: Random) -> str:
    """netem's words for a link with one to three things wrong with it."""
    delay = f"delay {random.choice([1, 2, 5, 20])}ms"
    losses = [
        f"loss {random.choice([5, 10, 20, 30, 40, 50])}%",
        f"loss gemodel {random.choice([2, 5, 10])}% {random.choice([25, 50])}% 90% 1%",
    ]
    flaws = [
        random.choice(losses),
        f"duplicate {random.choice([5, 20, 50])}%",
        f"corrupt {random.choice([1, 5, 20])}%",
        random.choice([f"{delay} reorder 30%", f"{delay} {random.choice([1, 5, 20])}ms"]),
    ]
    return " ".join(random.sample(flaws, random.randint(1, 3)))


def chaos(
    grid: Grid, rules: Rules, link: str, random: Random, length_s: float, lasting: float = 0.0
) -> list[Fault]:
    """Episodes of a fault and its undoing, within `length_s`.

    Their lengths straddle the time that detection takes, and some start almost together, since
    that is where protocols break. A share `lasting` of kills, pauses and cuts is never undone.
    """
    failure_timeout_s = rules.timing.failure_timeout_s
    agents = [grid.ids[node] for node in each(rules.feeder.modems)]
    # A slow or shared line stays so, whatever else goes wrong with it.
    profile = link if parse_link(link).rate_bit_s < math.inf or parse_link(link).shared else ""
    faults, at_s = [], random.uniform(0, min(failure_timeout_s, length_s))
    for _ in range(MOST_EPISODES):
        if at_s >= length_s:
            break
        node, line = random.choice(agents), random.choice(grid.nodes)
        victim = TOKEN_HOLDER if random.random() < 0.4 and TOKEN_HOLDER not in grid.index else node
        ends = random.sample([line.id, line.parent], 2)
        one_way = random.random() < 0.35
        episodes: list[tuple[AnyFault, AnyFault]] = [
            (Kill(victim), Restart(victim)),
            (Pause(victim), Resume(victim)),
            (CutLine(ends[0], ends[1], one_way), HealLine(ends[0], ends[1], one_way)),
            (SetLink(f"{profile} {bad_link(random)}".strip()), SetLink(link)),
            (Kill(PHYSICS), Restart(PHYSICS)),
        ]
        weights = [4, 3, 4, 2, 0 if PHYSICS in grid.index else 0.5]
        begin, end = random.choices(episodes, weights)[0]
        faults.append(flat(begin)._replace(at_s=round(at_s, 4)))
        if isinstance(begin, SetLink) or begin == Kill(PHYSICS) or random.random() >= lasting:
            lasts_s = (
                failure_timeout_s
                * random.choice([0.05, 0.5, 1, 1.5, 3, 8])
                * random.uniform(0.7, 1.3)
            )
            faults.append(flat(end)._replace(at_s=round(min(at_s + lasts_s, length_s), 4)))
        at_s += (
            failure_timeout_s * random.choice([0.01, 0.3, 1, 1.3, 4, 6]) * random.uniform(0.5, 1.5)
        )
    return sorted(faults, key=lambda fault: fault.at_s)


def flapping(
    grid: Grid, rules: Rules, random: Random, start_s: float, length_s: float
) -> list[Fault]:
    """One leaf goes and comes back, in one way and at a steady beat, for at least `length_s`."""
    leaves = list(filter(rules.feeder.is_leaf, each(rules.feeder.modems)))
    if not leaves:
        return []
    leaf = grid.nodes[random.choice(leaves) - 1]
    ends, one_way = random.sample([leaf.id, leaf.parent], 2), random.random() < 0.35
    ways: list[tuple[AnyFault, AnyFault]] = [
        (Kill(leaf.id), Restart(leaf.id)),
        (Pause(leaf.id), Resume(leaf.id)),
        (CutLine(ends[0], ends[1], one_way), HealLine(ends[0], ends[1], one_way)),
    ]
    goes, returns = random.choice(ways)
    away_s, back_s = (
        rules.timing.failure_timeout_s * random.choice(lengths)
        for lengths in ([0.5, 1.2, 2, 4], [0.3, 1, 2, 4])
    )
    faults: list[Fault] = []
    at_s = start_s
    while len(faults) < 4 or faults[-1].at_s < start_s + length_s:
        for fault, lasts_s in ((goes, away_s), (returns, back_s)):
            faults.append(flat(fault)._replace(at_s=round(at_s, 4)))
            at_s += lasts_s * random.uniform(0.9, 1.1)
    return faults
