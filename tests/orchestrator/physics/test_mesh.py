import math
from random import Random

import pytest

from agent.shim.channel import Channel, Cut, Noise
from agent.shim.netem import parse_link
from orchestrator.physics.mesh import Confirmed, Delivered, Mesh
from orchestrator.physics.power_line import PowerLine
from orchestrator.physics.propagation import Cabling, Links, Span, spans_of
from orchestrator.scenario.model import Scenario
from powerflow.synthetic.street import generate_street

TYPICAL = parse_link("g3-mesh")  # 50 dB, less 10 dB for each 100 m


class Bench:
    """Modems along one cable, so many metres apart, with no spread between pairs."""

    def __init__(self, *lengths_m, seed=0):
        self.parents = tuple(range(-1, len(lengths_m)))
        spans = [Span(length_m) for length_m in (0, *lengths_m)]
        self.cabling = Cabling(self.parents, spans, (1 << len(spans)) - 1, Random(0), spread_db=0)
        self.mesh = Mesh(self.cabling, self.channel(), Random(seed))

    def channel(self, **faults):
        return Channel(self.parents, TYPICAL, **faults)

    def links(self, **faults):
        return Links(self.cabling, self.channel(**faults))

    def drain(self):
        happened = []
        while (at := self.mesh.deadline) < math.inf:
            happened += [(at, event) for event in self.mesh.advance(at)]
        return happened

    def delivered(self):
        return [event.frame for _, event in self.drain() if isinstance(event, Delivered)]

    def send(self, now, sender, peer):
        self.mesh.offer(now, sender, 30, "frame", peer)
        return bool(self.delivered())


def test_attenuation_along_the_cable_between_phases_and_across_the_busbar():
    parents = (-1, 0, 1, 2, 2, 1)  # 1 is the busbar; 2, 3 and 4 are on one cable, and 5 on another
    spans = [Span(0), Span(0), Span(100, "a"), Span(50, "a"), Span(20, "b"), Span(70, "b")]
    cabling = Cabling(parents, spans, 0b111101, Random(0), spread_db=0)
    snr_db = Links(cabling, Channel(parents, TYPICAL)).snr_db
    assert snr_db[2] == pytest.approx({0: 40, 3: 45, 4: 50 - 2 - 10, 5: 50 - 17 - 10 - 6})
    assert snr_db[5][4] == pytest.approx(50 - 19 - 6)
    assert snr_db[0] == pytest.approx({2: 40, 3: 35, 4: 38, 5: 43})


def test_noise_deafens_only_its_own_house_and_a_cut_only_its_own_direction():
    bench = Bench(100)
    assert bench.links(noise=[Noise(1, 25)]).snr_db == {0: {1: 15}, 1: {0: 40}}
    links = bench.links(cuts=[Cut(1, 0)])
    assert links.snr_db == {0: {1: 40}, 1: {0: -math.inf}}
    assert 1 not in links.routes(0)  # no acknowledgement would come back


def test_the_lengths_estimated_for_the_street_are_near_its_real_ones():
    grid = generate_street()
    for node, span in zip(grid.nodes[1:], spans_of(grid)[2:], strict=True):
        parent = grid.node(node.parent)
        real_m = math.dist((node.east, node.north), (parent.east, parent.north))
        assert span.length_m == pytest.approx(real_m, rel=0.12)
        assert span.phases == (node.phase or "abc")


@pytest.mark.parametrize(
    ("channel", "hidden_pairs", "hops"), [("good", 0, 1), ("typical", 0.45, 2), ("harsh", 0.55, 3)]
)
def test_the_street_on_each_channel(channel, hidden_pairs, hops):
    grid = generate_street()
    channel = Channel(grid.parents, parse_link(f"g3-mesh channel {channel}"))
    survey = PowerLine(channel, Scenario(grid).modems, lambda: spans_of(grid), 0).survey
    assert survey == (pytest.approx(hidden_pairs, abs=0.04), hops)


def test_routes_take_the_least_airtime_and_weak_links_last():
    assert Bench(150, 150).links().routes(0)[2] == (0, 2)  # 20 dB is fast enough
    assert Bench(225, 225).links().routes(0)[2] == (0, 1, 2)  # two of D8PSK beat one of ROBO
    assert Bench(490).links().routes(0)[1] == (0, 1)  # 1 dB, with no other way
    assert 1 not in Bench(540).links().routes(0)


def test_one_hop_takes_its_wait_its_frame_and_its_acknowledgement():
    bench = Bench(100)
    bench.mesh.offer(0.0, 0, 30, "frame", 1)
    (at, first), (_, second) = bench.drain()
    assert [type(first), type(second)] == [Delivered, Confirmed]
    airtime_ms = 15.1 + 17 * 0.695 + 15.1
    slots = (1e3 * at - airtime_ms - (8 + 16 + 8) * 0.695) / 1.39
    assert slots == pytest.approx(Random(0).randrange(8))
    assert bench.mesh.use == (1, pytest.approx(airtime_ms / 1e3), 0, 0)


def test_a_tenth_of_the_frames_are_lost_at_the_threshold():
    bench = Bench(500)
    assert sum(bench.send(10.0 * n, 0, 1) for n in range(1000)) >= 998
    assert bench.mesh.use.frames == pytest.approx(1000 / 0.9**2, rel=0.04)  # and as many answers


def test_a_relayed_datagram_is_confirmed_after_its_first_hop():
    bench = Bench(300, 300)
    bench.mesh.offer(0.0, 0, 30, "frame", 2)
    (left_at, first), (came_at, second) = bench.drain()
    assert [type(first), type(second)] == [Confirmed, Delivered]
    assert second.sender == 0
    assert came_at > left_at + 0.06
    assert bench.mesh.use.frames == 2


def test_a_hidden_pair_collides_where_a_pair_that_senses_takes_turns():
    def collide(length_m, seed):
        bench = Bench(length_m, length_m, seed=seed)
        bench.mesh.offer(0.0, 0, 30, "left", 1)
        bench.mesh.offer(0.0, 2, 30, "right", 1)
        assert sorted(bench.delivered()) == ["left", "right"]
        return bench.mesh.use.collisions > 0

    assert Bench(300, 300).links().survey() == (0.3333, 2)
    assert all(collide(300, seed) for seed in range(20))  # a frame outlasts the longest back-off
    assert sum(collide(100, seed) for seed in range(80)) < 20  # one in eight shares a slot


def test_a_route_through_a_dead_relay_is_found_again_after_4_to_8_s():
    bench = Bench(300, 20, 280)
    relay = bench.links().routes(0)[3][1]
    assert bench.send(0.0, 0, 3)
    bench.mesh.impair(bench.channel(dead=1 << relay))
    bench.mesh.offer(10.0, 0, 30, "lost", 3)
    ((failed_at, event),) = bench.drain()
    assert (type(event), bench.mesh.use.frames) == (Confirmed, 2 + 6)
    assert not bench.send(failed_at + 3.9, 0, 3)
    assert bench.send(failed_at + 8, 0, 3)


def test_a_full_queue_refuses_at_once():
    bench = Bench(100)
    for number in range(6):
        bench.mesh.offer(0.0, 0, 30, number, 1)
    assert [event.frame for event in bench.mesh.advance(0.0)] == [4, 5]
    assert bench.delivered() == [0, 1, 2, 3]


def test_a_modem_that_loses_power_loses_its_queue():
    bench = Bench(100)
    bench.mesh.offer(0.0, 0, 30, "frame", 1)
    bench.mesh.silence(0)
    assert bench.drain() == []
