"""The sweeps' questions, which go down the feeder, and their replies, which come back up."""

from typing import NamedTuple

from agent.model.nodes import Node

Numbers = tuple[float, ...]  # conditions or an equivalent, for the phases of the member below
Phasors = tuple[complex, ...]  # one for each of those phases

SHARES = (0.0, 0.25, 0.5, 1.0)  # of the way from the present setpoints to a search's latest


class Survey(NamedTuple):
    """Measure, and linearise there."""

    resumes: bool = False  # the last lap's search goes on
    mu: float | None = None  # the barrier parameter, if it goes on with an interior point
    clipped: bool = False
    voltages: Phasors = ()  # above a member with several phases, by the last lap's flows


class Surveyed(NamedTuple):
    equivalent: Numbers
    drawn_va: Phasors  # from the node above, as things are
    demand_va: complex  # of the sender alone, and of its whole subtree, if control stopped
    subtree_va: complex | None  # None if they are the same
    voltage_pu: float | None = None  # at the node above, by a single-phase meter


class ActiveSet(NamedTuple):
    """Solve with the present active set, and update it."""

    conditions: Numbers


class Clipped(NamedTuple):
    """Take a clipped Newton step; or start, with no conditions."""

    conditions: Numbers | None
    mu: float


class Direction(NamedTuple):
    """Find the next Newton step, but do not take it. The reply is a `RatioTest`."""

    conditions: Numbers


class Advance(NamedTuple):
    """Take that step, with this length; or start, with no length."""

    length: float | None
    mu: float


class Worst(NamedTuple):
    """The node that will be farthest outside the voltage band."""

    excess: float
    node: Node
    voltage_pu: float


class Swept(NamedTuple):
    equivalent: Numbers
    unfinished: int  # the terms whose active set was wrong, or whose step was clipped
    worst: Worst | None
    shift: Phasors  # how much more the subtree would draw, with the setpoints found so far


class LineSearch(NamedTuple):
    """The search is not over. What would it cost to apply the setpoints found so far?"""

    conditions: Numbers  # of which only the voltages count, as they would be if all were applied


class Costs(NamedTuple):
    costs: tuple[float, ...]  # loss, curtailment and the limits' penalties, for each of `SHARES`


class Commit(NamedTuple):
    share: float
