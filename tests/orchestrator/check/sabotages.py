"""Broken protocols. Each returns a scenario that shows it, or a law and faults for `GRID`."""

import math
from dataclasses import replace

from agent.laws.cbsc import Cbsc
from agent.laws.exact.patch import Patch
from agent.laws.site import Site
from agent.model.nodes import successor
from agent.model.ratings import Ratings
from agent.model.timing import Timing
from agent.protocol.detector import FailureDetector
from agent.protocol.exchange import Exchange
from agent.protocol.formation import Formation
from agent.protocol.inverter import Inverter
from agent.protocol.link import Link
from agent.protocol.messages import Ask
from agent.protocol.token import TokenRing
from orchestrator.faults.model import Fault
from orchestrator.physics import plant
from orchestrator.scenario.model import Scenario
from powerflow.model.grid import Generator
from powerflow.synthetic.sketch import sketch
from powerflow.synthetic.street import StreetSpec, generate_street
from tests.grids import changed

GRID = sketch("pcc-a-b*-c-d*-e")


def bare_skip(patch):
    """The paper's rule: with no acknowledgement, go on to the next node, in the same ring."""

    def skip(self, now, peer, standing):
        ring = self.member
        self.courier.take()
        ring.token = ring.token._replace(holder=peer, turn=ring.token.turn + 1)
        ring.resume(now)

    patch.setattr(Formation, "lose", skip)
    cut, heal = (Fault(action, "e", "d", one_way=True) for action in ("cut", "heal"))
    return "elc", cut._replace(at_s=0.3), heal._replace(at_s=2)


def no_check_after_a_pause(patch):
    patch.setattr(Timing, "stall_s", 1e6)
    # The token reaches b while it sleeps, and is still in its queue when it wakes.
    return "elc", Fault("pause", "b", at_s=0.3), Fault("resume", "b", at_s=1.5)


def no_beacons(patch):
    patch.setattr(Link, "beacon", lambda *arguments: None)
    return "exact", Fault("cut", "b", "c", at_s=1), Fault("heal", "b", "c", at_s=4)


def unfair_token(patch):
    patch.setattr("agent.protocol.token.successor", lambda m, node: successor(m & ~(1 << 3), node))
    return ("cbsc",)


def questions_delivered_twice(patch):
    receive = Exchange.receive

    def twice(self, now, peer, message):
        if isinstance(message, Ask) and message.targets == (self._site.node,):
            receive(self, now, peer, message)
        receive(self, now, peer, message)

    patch.setattr(Exchange, "receive", twice)
    return ("dorpf",)


def old_setpoints_replayed(patch):
    request, first = plant.Plant.request, {}

    def replay(self, now, node, asked):
        if hasattr(asked, "order") and first.setdefault(node, asked).order != asked.order:
            request(self, now, node, first[node])
        return request(self, now, node, asked)

    patch.setattr(plant.Plant, "request", replay)
    patch.setattr(plant.Fence, "refusal", lambda fence, order: None)
    return "cbsc", Fault("netem", "ideal", at_s=2)


def passes_before_the_device_has_answered(patch):
    inject, expire = Inverter.inject, Inverter.expire

    def later(self, now, ring, turn, setpoint_va, resume):
        self.owed, self.deadline = (ring, turn, setpoint_va), now + 0.5
        resume(now, None)

    def pay(self, now):
        if owed := vars(self).pop("owed", None):
            inject(self, now, *owed, lambda now, result: None)
        expire(self, now)

    patch.setattr(Inverter, "inject", later)
    patch.setattr(Inverter, "expire", pay)
    return "elc", Fault("netem", "ideal", at_s=3)


def clusters_never_rebuilt(patch):
    regroup = Cbsc.regroup
    patch.setattr(
        Cbsc,
        "regroup",
        lambda self: vars(self).setdefault("once", 0) or regroup(self) or vars(self).update(once=1),
    )
    return "cbsc-ec", Fault("kill", "d", at_s=1)


def slow_beacons(patch):
    """The ring does mend, and within the bound that the protocol's own timers would give."""
    patch.setattr(Timing, "beacon_s", 30.0)
    return "exact", Fault("cut", "b", "c", at_s=1), Fault("heal", "b", "c", at_s=9)


def a_timeout_shorter_than_the_slowest_lap(patch):
    """All is well until the ring has been quiet for some seconds."""
    patch.setattr(TokenRing, "timeout_s", lambda *arguments: 1.5)
    return ("exact",)


def a_holder_that_keeps_the_token(patch):
    release = TokenRing.release

    def keep(self, now):
        self.release_at = math.inf
        if self.token.lap < 3:
            release(self, now)

    patch.setattr(TokenRing, "release", keep)
    patch.setattr(TokenRing, "timeout_s", lambda *arguments: 1e9)
    return ("exact",)


RATED = Scenario(changed(GRID, "b", generator=Generator(2000.0)), "elc")


def an_agent_that_ignores_its_rating(patch):
    patch.setattr(Site, "clamp", lambda self, setpoint_va: setpoint_va)
    return (RATED,)


def an_inverter_that_ignores_it_too(patch):
    patch.setattr(Ratings, "clamp", lambda self, setpoint_va, control: setpoint_va)
    return (RATED,)


def an_inverter_that_reverts_late(patch):
    patch.setattr(Timing, "revert_s", 3.0)
    return "cbsc", Fault("kill", "d", at_s=1)


def no_renewals(patch):
    patch.setattr("agent.protocol.inverter.RENEWALS", 0.5)
    return ("cbsc",)


def each_change_waits_for_latecomers(patch):
    """As only a ring that has never run should."""

    def wait_again(self, walk):
        walk.grew_at = max(walk.grew_at, self._link.medium.busy_until)
        return walk.report.members != self._membership.modems

    patch.setattr(Formation, "_is_first", wait_again)
    patch.setattr(TokenRing, "timeout_s", lambda *arguments: 1e9)
    flaps = [Fault("restart", "a", at_s=3.0 * number) for number in range(1, 25)]
    return (Scenario(sketch("pcc-a pcc-b*"), "elc", link="g3-shared", faults=tuple(flaps)),)


def heartbeats_on_a_shared_line(patch):
    patch.setattr(FailureDetector, "_poll_at", _every_second)
    return (Scenario(GRID, "exact", link="g3-shared"),)


def _every_second(detector, now):
    return math.inf if detector._polling else detector._polled_at + 1


def a_law_that_hunts_after_a_change(patch):
    step, regroup = Cbsc.step, Cbsc.regroup

    def count(self):
        self.rings = vars(self).get("rings", 0) + 1
        regroup(self)

    async def hunt(self):
        self.high = self.rings > 1 and not vars(self).get("high")
        await step(self)
        if self.rings > 1:
            await self.site.inject(self.site.setpoint_va * (2 + self.high))

    patch.setattr(Cbsc, "regroup", count)
    patch.setattr(Cbsc, "step", hunt)
    return (Scenario(GRID, "cbsc", link="g3", faults=(Fault("kill", "e", at_s=1),)),)


STREET = generate_street(2, StreetSpec(houses=5, spacing_m=350))
SPLIT = Scenario(STREET, "exact", faults=(Fault("cut", "j1", "j3", at_s=1),), no_backstop=True)


def a_split_ring_forgets_the_band(patch):
    """So does its cold start, and the two agree."""
    hold = Patch.set_terms

    def only_if_whole(self, meter, trusted):
        hold(self, meter, trusted and self._site.members == self._site.modems)

    patch.setattr(Patch, "set_terms", only_if_whole)
    return (SPLIT,)


def _note_shrinking(patch):
    """The agents of a cold start have never been in a larger ring."""
    enter = Site.enter

    def note(self, members, *others):
        self.shrunk = members.bit_count() < self.members.bit_count()
        enter(self, members, *others)

    patch.setattr(Site, "enter", note)


def a_ring_that_has_shrunk_forgets_the_ratings(patch):
    hold = Patch._limit_currents
    _note_shrinking(patch)
    patch.setattr(Patch, "_limit_currents", lambda self, bus: self._site.shrunk or hold(self, bus))
    return (replace(SPLIT, max_loading=0.1),)


def a_ring_that_has_shrunk_stops_curtailing(patch):
    inject = Site.inject
    _note_shrinking(patch)
    patch.setattr(
        Site, "inject", lambda self, va: inject(self, self.idle_va if self.shrunk else va)
    )
    return (replace(SPLIT, algorithm="volt-watt"),)


SABOTAGES = [
    (bare_skip, "one-token"),
    (no_check_after_a_pause, "one-token"),
    (no_beacons, "one-ring"),
    (slow_beacons, "one-ring"),
    (a_timeout_shorter_than_the_slowest_lap, "one-ring"),
    (a_holder_that_keeps_the_token, "one-ring"),
    (an_agent_that_ignores_its_rating, "ratings"),
    (an_inverter_that_ignores_it_too, "ratings"),
    (an_inverter_that_reverts_late, "reversion"),
    (no_renewals, "reversion"),
    (each_change_waits_for_latecomers, "progress"),
    (heartbeats_on_a_shared_line, "one-speaker"),
    (unfair_token, "every-turn"),
    (questions_delivered_twice, "fresh-setpoint"),
    (old_setpoints_replayed, "fresh-setpoint"),
    (passes_before_the_device_has_answered, "one-exchange"),
    (clusters_never_rebuilt, "fresh-start"),
    (a_law_that_hunts_after_a_change, "fresh-start"),
    (a_split_ring_forgets_the_band, "limits"),
    (a_ring_that_has_shrunk_forgets_the_ratings, "limits"),
    (a_ring_that_has_shrunk_stops_curtailing, "limits"),
]
