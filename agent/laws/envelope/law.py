"""A dynamic operating envelope. It is central: one operator sets one export limit for all houses.

The operator is the PCC's agent. Once a lap it asks every house for its readings, fits its model of
the feeder to them, and sends out the largest limit that holds the band and the ratings if every
house exports up to it, as far as its sun allows. A house that gets no limit keeps to `fallback_w`.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

from agent.laws.envelope.model import FeederModel
from agent.laws.export_limit import LARGEST_W, limited_va
from agent.laws.parameters import require_range
from agent.laws.site import Law, Site
from agent.model.nodes import PCC, Node, each
from agent.model.ratings import Ratings

FINEST = 1 / 256  # of the largest export; within so narrow a span, a straight line will do
NO_WORSE = 1e-7  # a broken limit may move by this much, which is the model's rounding


class Survey(NamedTuple):
    pass


class Offer(NamedTuple):
    """What a generator could deliver now. The fields are those of `Ratings`."""

    rating_va: float | None
    available_w: float | None
    min_var: float | None


class Readings(NamedTuple):
    load_va: complex
    output_va: complex
    voltages_v: tuple[float, ...]
    offer: Offer | None


class Limit(NamedTuple):
    export_w: float | None  # None if every house may export all that it has


def largest_safe(excesses: Callable[[float], list[float]], most_w: float, last_w: float) -> float:
    """By bisection, starting around the last limit. An excess is positive beyond its bound.

    A bound that is broken even with no export only has to get no worse.
    """
    if max(high := excesses(most_w)) <= 0:
        return math.inf
    allowed = [excess + NO_WORSE if excess > 0 else 0.0 for excess in excesses(0.0)]
    if all(excess <= most for excess, most in zip(high, allowed, strict=True)):
        return math.inf
    low, low_w, high_w, span_w = None, 0.0, most_w, FINEST * most_w
    guesses_w = [last_w + span_w / 3, last_w - span_w / 3]
    while high_w - low_w > span_w:
        guess_w = guesses_w.pop() if guesses_w else (low_w + high_w) / 2
        if low_w < guess_w < high_w:
            found = excesses(guess_w)
            if all(excess <= most for excess, most in zip(found, allowed, strict=True)):
                low, low_w = found, guess_w
            else:
                high, high_w = found, guess_w
    ends = zip(low or excesses(0.0), high, allowed, strict=True)
    share = min((most - a) / (b - a) if a < most else 0.0 for a, b, most in ends if b > most)
    return low_w + share * (high_w - low_w)


class Envelope(Law):
    name = "envelope"
    parameters: ClassVar[Mapping[str, Any]] = {"fallback_w": 1500.0, "power_factor": 1.0}
    messages = (Survey, Readings, Limit)
    controls = ("curtail",)
    needs_loads = True
    per_phase = True
    steady = True
    falls_back = False

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._model = FeederModel(site.rules) if site.node == PCC else None
        self._sent_w = math.inf
        self._limit: Limit | None = None  # each is good for one turn

    @classmethod
    def check_parameters(cls, values: Mapping[str, Any]) -> None:
        require_range(values, "fallback_w", 0, LARGEST_W)
        require_range(values, "power_factor", 0.5, 1)

    @classmethod
    def exchanges(cls, generators: int) -> int:
        return 2

    @classmethod
    def exchanges_per_lap(cls, generators: int) -> int:
        return 2 + generators

    def regroup(self) -> None:
        if not self.site.members & 1 << PCC:
            self._limit = None

    async def lead(self) -> None:
        site = self.site
        if self._model is None:
            return
        site.notice("central", f"{self.name} is central: this agent sets one limit for all houses")
        houses = await site.ask(each(site.members ^ 1 << PCC), Survey(), Readings)
        own = await site.measure()
        drawn_va = {node: house.load_va - house.output_va for node, house in houses.items()}
        voltages_v = {node: house.voltages_v for node, house in houses.items()}
        self._model.fit(abs(own.voltage_v), own.output_va, drawn_va, voltages_v)
        self._sent_w = self._work_out(self._model, houses)
        limit = Limit(self._sent_w if self._sent_w < math.inf else None)
        await site.ask(each(site.generators), limit, Limit)

    def _work_out(self, model: FeederModel, houses: dict[Node, Readings]) -> float:
        power_factor = self.site.parameters["power_factor"]
        roofs = [
            (node, house.load_va, Ratings(**house.offer._asdict()))
            for node, house in houses.items()
            if house.offer is not None
        ]

        def excesses(limit_w: float) -> list[float]:
            return model.excesses(
                {
                    node: load_va - limited_va(ratings, load_va.real, limit_w, power_factor)
                    for node, load_va, ratings in roofs
                }
            )

        most_w = max((ratings.idle_va.real - load.real for _, load, ratings in roofs), default=0.0)
        return largest_safe(excesses, most_w, self._sent_w) if most_w > 0 else math.inf

    async def answer(self, asker: Node, question: object) -> object:
        site = self.site
        if isinstance(question, Limit):
            self._limit = question
            return None
        own = await site.measure()
        offer = None
        if (ratings := site.ratings) is not None:
            offer = Offer(ratings.rating_va, ratings.available_w, ratings.min_var)
        return Readings(own.load_va, own.output_va, own.port_v or (abs(own.voltage_v),), offer)

    async def step(self) -> None:
        site, at = self.site, self.site.parameters
        limit, self._limit = self._limit, None
        if limit is None:
            limit = Limit(at["fallback_w"])
            site.notice("fallback", f"exports at most {limit.export_w:g} W: it has no envelope")
            site.searching = bool(site.members & 1 << PCC)  # the next lap should bring one
        else:
            site.withdraw("fallback", "has an envelope again")
        load_w = (await site.measure()).load_va.real
        limit_w = math.inf if limit.export_w is None else limit.export_w
        assert site.ratings is not None
        await site.inject(limited_va(site.ratings, load_w, limit_w, at["power_factor"]))
