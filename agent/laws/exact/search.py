"""The leader's side: which sweep comes next.

A search guesses which limits bind, and falls back on a barrier if the guesses do not settle. When
it may curtail, it tries easing between the two: see `limit.py`.

On a slow link all that can take many minutes. It then pauses, so that the token can go round, and
resumes in the next lap. Before it pauses, it has the generators move towards the setpoints found so
far, by the share that lowers the cost most; that may be none.
"""

from collections.abc import Awaitable, Callable
from typing import Any

from agent.laws.exact.limit import FIRST_AIM, FIRST_MULTIPLIER, Progress
from agent.laws.exact.messages import (
    SHARES,
    Advance,
    Appraise,
    Appraised,
    Commit,
    Ease,
    Guess,
    Probe,
    Survey,
    Surveyed,
    Swept,
    Worst,
)
from agent.laws.exact.terms import rigidity
from agent.laws.site import Site

GUESSES = 7
FEW_WRONG, MANY_WRONG = 4, 15  # guesses that go wrong in ever more terms will not settle
TRACKS, EASES = 8, 24
FIRST_EASE, EASE_RATIO, LAST_EASE = 4e-3, 0.25, 4e-6  # the aim, for limits of unit room
BARRIER_STEPS = 30  # of two sweeps each
MOST_SWEEPS = 2 + GUESSES + TRACKS + EASES + 2 * BARRIER_STEPS + 2
FIRST_PRICE = 0.1  # of the price of the worst violation; guesses overrate that
GAP = 1e-6  # of the loss

Sweep = Callable[[object, type], Awaitable[Any]]


class Search:
    def __init__(self, site: Site, sweep: Sweep, size: int) -> None:
        """`sweep` puts a question to the whole ring, and returns the reply of the given type.

        `size` is the number of conditions at the PCC, where all are zero.
        """
        self._top = (0.0,) * size
        self.worst: Worst | None = None
        self._site, self._sweep = site, sweep
        self._guesses = self._tracks = self._eases = self._steps = 0
        self._may_ease = site.control == "curtail"
        self._stage: Callable[[], Awaitable[bool]] = self._guess  # returns whether all is over
        self._wrong = MANY_WRONG  # in the last guess
        self._excess = 0.0  # how far out of band some voltage may have to stay
        self._aim: float | None = None
        self._unsolved = 1.0  # the share of the barrier's first errors that is left

    def follow(self) -> "Search | None":
        """Once it is over: the next search, if that should start where this one's easing ended.

        Where a transformer caps the export, many plans cost nearly the same, and guesses never
        settle on one. A barrier does, and follows small changes in a sweep or two.
        """
        if self._aim is None or self._stage not in (self._ease, self._track):
            return None
        search = Search(self._site, self._sweep, len(self._top))
        search._aim, search._stage = self._aim, search._track
        return search

    async def go_on(self) -> bool:
        """One lap's worth. Returns whether the search is over."""
        site, resumes = self._site, self._guesses > 0 or self._aim is not None
        easing = self._aim is not None and self._stage in (self._ease, self._track)
        await self._sweep(Survey(resumes, self._aim, easing), Surveyed)
        sweeps = 1
        while True:
            sweeps += 2 if self._stage == self._step else 1
            if await self._stage():
                return True
            coming = 2 if self._stage == self._step else 1
            if site.held_s * (1 + coming / sweeps) > site.rules.timing.search_s:
                await self._apply_what_is_safe()
                return False

    async def _track(self) -> bool:
        self._tracks += 1
        swept: Swept = await self._sweep(Ease(self._top, LAST_EASE), Swept)
        self.worst = swept.worst
        if swept.unsettled > MANY_WRONG or (swept.unsettled and self._tracks >= TRACKS):
            self._aim, self._stage = None, self._ease
        return not swept.unsettled

    async def _guess(self) -> bool:
        self._guesses += 1
        swept: Swept = await self._sweep(Guess(self._top), Swept)
        self.worst, before, self._wrong = swept.worst, self._wrong, swept.unsettled
        self._excess = max(self._excess, _excess(swept))
        if self._may_ease and (self._wrong > max(before, FEW_WRONG) or self._guesses >= GUESSES):
            self._stage = self._ease
        elif self._guesses >= GUESSES:
            self._stage = self._start_barrier
        return not swept.unsettled

    async def _ease(self) -> bool:
        self._eases += 1
        if self._aim is None:
            self._aim = FIRST_EASE
            await self._sweep(Ease(None, self._aim), Swept)
            return False
        was_least, self._aim = self._aim <= LAST_EASE, max(self._aim * EASE_RATIO, LAST_EASE)
        swept: Swept = await self._sweep(Ease(self._top, self._aim), Swept)
        self.worst, self._excess = swept.worst, _excess(swept)
        if self._eases >= EASES:
            self._stage = self._start_barrier
        return was_least and not swept.unsettled

    async def _start_barrier(self) -> bool:
        """Multipliers fall quickly but rise slowly, and a band that yields has large ones."""
        price = FIRST_PRICE * rigidity(self._site.control) * self._excess
        self._aim, self._stage = FIRST_AIM * max(price, FIRST_MULTIPLIER), self._step
        await self._sweep(Advance(None, self._aim), Swept)
        return False

    async def _step(self) -> bool:
        self._steps += 1
        found: Progress = await self._sweep(Probe(self._top), Progress)
        step = min(0.99 * found.longest_step, 1.0)
        gap = max(found.gap + step * found.gap_slope + step**2 * found.gap_bend, 0.0)
        self._aim = min(max((1 - step) ** 2, 0.05), 0.5) * gap / max(found.limits, 1)
        self.worst = (await self._sweep(Advance(step, self._aim), Swept)).worst
        self._unsolved *= 1 - step
        if gap <= GAP * found.loss + 1e-15 and self._unsolved <= GAP:
            return True
        if self._steps >= BARRIER_STEPS:  # its last point may be worse than the present one
            await self._apply_what_is_safe()
        return self._steps >= BARRIER_STEPS

    async def _apply_what_is_safe(self) -> None:
        appraised: Appraised = await self._sweep(Appraise(self._top), Appraised)
        _, share = min(zip(appraised.costs, SHARES, strict=True))
        if share:
            await self._sweep(Commit(share), Commit)


def _excess(swept: Swept) -> float:
    return 0.0 if swept.worst is None else swept.worst.excess
