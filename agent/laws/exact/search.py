"""The leader's side: which sweep comes next. `HAND_OVERS` is the whole plan.

There are three searches, and `limit.py` has their equations.

- The *active-set* method is exact, and needs one sweep when little has changed. But it can cycle.
- The primal-dual *interior-point* method does not cycle. It takes a few dozen steps of two sweeps,
  since all limits must agree on a step's length.
- Its *clipped* form takes one sweep a step. That has no guarantee, but is far quicker where the
  size of the multipliers is known beforehand, as it is when power is curtailed.

On a slow link a search can take many minutes. It then pauses between two stages, so that the token
can go round, and resumes in the next lap. Before it pauses, a line search moves the generators
towards the setpoints found so far, by the share that lowers the cost most; that may be none.
"""

from collections import Counter
from collections.abc import Awaitable, Callable
from enum import Enum, auto
from typing import Any, Literal

from agent.laws.exact import messages as msg
from agent.laws.exact.limit import FIRST_MU, FIRST_MULTIPLIER, RatioTest
from agent.laws.exact.terms import penalty_under
from agent.laws.site import Site

ACTIVE_SET_SWEEPS, CLIPPED_SWEEPS, TRACKING_SWEEPS = 7, 24, 8
INTERIOR_STEPS = 30  # of two sweeps each
MOST_SWEEPS = 2 + ACTIVE_SET_SWEEPS + TRACKING_SWEEPS + CLIPPED_SWEEPS + 2 * INTERIOR_STEPS + 2
FEW_WRONG, MANY_WRONG = 4, 15  # an active set that is wrong in ever more terms will not converge
FIRST_CLIPPED_MU, MU_RATIO, LAST_CLIPPED_MU = 4e-3, 0.25, 4e-6  # for limits of unit scale
FIRST_PRICE = 0.1  # of the multiplier of the worst violation, which an active set overrates
GAP = 1e-6  # of the loss

Sweep = Callable[[object, type], Awaitable[Any]]
Outcome = Literal["started", "converged", "converged late", "failed", "failed curtailing"] | None


class Stage(Enum):
    ACTIVE_SET = auto()  # a search begins here, unless the last one ended in WARM
    CLIPPED_START = auto()
    CLIPPED = auto()
    TRACKING = auto()  # it then begins here
    INTERIOR_START = auto()
    INTERIOR = auto()
    DONE = auto()
    WARM = auto()  # done, and the next lap may go on from here


# Each stage is the method of `Search` that has its name. It runs again until it has an outcome.
HAND_OVERS: dict[tuple[Stage, Outcome], Stage] = {
    (Stage.ACTIVE_SET, "converged"): Stage.DONE,
    (Stage.ACTIVE_SET, "failed"): Stage.INTERIOR_START,
    (Stage.ACTIVE_SET, "failed curtailing"): Stage.CLIPPED_START,
    (Stage.CLIPPED_START, "started"): Stage.CLIPPED,
    (Stage.CLIPPED, "converged"): Stage.WARM,
    (Stage.CLIPPED, "converged late"): Stage.DONE,  # in its very last sweep
    (Stage.CLIPPED, "failed"): Stage.INTERIOR_START,
    (Stage.TRACKING, "converged"): Stage.WARM,
    (Stage.TRACKING, "failed"): Stage.CLIPPED_START,
    (Stage.INTERIOR_START, "started"): Stage.INTERIOR,
    (Stage.INTERIOR, "converged"): Stage.DONE,
    (Stage.INTERIOR, "failed"): Stage.DONE,
}


class Search:
    def __init__(self, site: Site, sweep: Sweep, size: int) -> None:
        """`sweep` puts a question to the whole ring, and returns the reply of the given type.

        `size` is the number of conditions at the PCC, where all are zero.
        """
        self.worst: msg.Worst | None = None
        self._site, self._sweep, self._top = site, sweep, (0.0,) * size
        self._stage, self._runs = Stage.ACTIVE_SET, Counter[Stage]()
        self._mu: float | None = None
        self._wrong = MANY_WRONG  # terms, in the last active set
        self._excess = 0.0  # how far out of band some voltage may have to stay
        self._residual = 1.0  # the share of the interior point's first residuals that is left

    def follow(self) -> "Search | None":
        """Once it is over: the next lap's search, if that has a warm start.

        Where a transformer caps the export, many plans cost nearly the same, and an active set
        never picks one. An interior point does, and follows small changes in a sweep or two.
        """
        if self._stage is not Stage.WARM:
            return None
        search = Search(self._site, self._sweep, len(self._top))
        search._mu, search._stage = self._mu, Stage.TRACKING
        return search

    async def go_on(self) -> bool:
        """One lap's worth. Returns whether the search is over."""
        site, clipped = self._site, self._stage in (Stage.CLIPPED, Stage.TRACKING)
        resumes = Stage.ACTIVE_SET in self._runs or self._mu is not None
        await self._sweep(msg.Survey(resumes, self._mu, clipped), msg.Surveyed)
        sweeps = 1
        while True:
            sweeps += 2 if self._stage is Stage.INTERIOR else 1
            self._runs[self._stage] += 1
            if outcome := await getattr(self, f"_{self._stage.name.lower()}")():
                self._stage = HAND_OVERS[self._stage, outcome]
            if self._stage in (Stage.DONE, Stage.WARM):
                return True
            coming = 2 if self._stage is Stage.INTERIOR else 1
            if site.held_s * (1 + coming / sweeps) > site.rules.timing.search_s:
                await self._line_search()
                return False

    async def _solve(self, question: object) -> int:
        """Returns how many terms are not finished."""
        swept: msg.Swept = await self._sweep(question, msg.Swept)
        self.worst = swept.worst
        return swept.unfinished

    async def _active_set(self) -> Outcome:
        before, self._wrong = self._wrong, await self._solve(msg.ActiveSet(self._top))
        self._excess = max(self._excess, self.worst.excess if self.worst else 0.0)
        if not self._wrong:
            return "converged"
        used_up = self._runs[Stage.ACTIVE_SET] >= ACTIVE_SET_SWEEPS
        if self._site.control == "curtail" and (used_up or self._wrong > max(before, FEW_WRONG)):
            return "failed curtailing"
        return "failed" if used_up else None

    async def _clipped_start(self) -> Outcome:
        self._mu = FIRST_CLIPPED_MU
        await self._sweep(msg.Clipped(None, self._mu), msg.Swept)
        return "started"

    async def _clipped(self) -> Outcome:
        """μ falls by a fixed ratio. It has converged once a step at the last μ is not clipped."""
        assert self._mu is not None
        was_last, self._mu = self._mu <= LAST_CLIPPED_MU, max(self._mu * MU_RATIO, LAST_CLIPPED_MU)
        unfinished = await self._solve(msg.Clipped(self._top, self._mu))
        self._excess = self.worst.excess if self.worst else 0.0
        used_up = 1 + self._runs[Stage.CLIPPED] >= CLIPPED_SWEEPS
        if was_last and not unfinished:
            return "converged late" if used_up else "converged"
        return "failed" if used_up else None

    async def _tracking(self) -> Outcome:
        """Clipped steps at the last μ, from where the last lap ended."""
        if not (unfinished := await self._solve(msg.Clipped(self._top, LAST_CLIPPED_MU))):
            return "converged"
        if unfinished > MANY_WRONG or self._runs[Stage.TRACKING] >= TRACKING_SWEEPS:
            self._mu = None
            return "failed"
        return None

    async def _interior_start(self) -> Outcome:
        """Multipliers fall quickly but rise slowly, and a band that yields has large ones: K g."""
        multiplier = FIRST_PRICE * penalty_under(self._site.control) * self._excess
        self._mu = FIRST_MU * max(multiplier, FIRST_MULTIPLIER)
        await self._sweep(msg.Advance(None, self._mu), msg.Swept)
        return "started"

    async def _interior(self) -> Outcome:
        """t = 0.99 of the longest step. The next μ is (1 - t)^2 of the mean s y, within bounds."""
        test: RatioTest = await self._sweep(msg.Direction(self._top), RatioTest)
        t = min(0.99 * test.longest, 1.0)
        gap = max(test.gap + t * test.gap_linear + t**2 * test.gap_quadratic, 0.0)
        self._mu = min(max((1 - t) ** 2, 0.05), 0.5) * gap / max(test.limits, 1)
        await self._solve(msg.Advance(t, self._mu))
        self._residual *= 1 - t
        if gap <= GAP * test.loss + 1e-15 and self._residual <= GAP:
            return "converged"
        if self._runs[Stage.INTERIOR] < INTERIOR_STEPS:
            return None
        await self._line_search()  # its last iterate may be worse than the present setpoints
        return "failed"

    async def _line_search(self) -> None:
        found: msg.Costs = await self._sweep(msg.LineSearch(self._top), msg.Costs)
        _, share = min(zip(found.costs, msg.SHARES, strict=True))
        if share:
            await self._sweep(msg.Commit(share), msg.Commit)
