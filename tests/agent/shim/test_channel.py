from itertools import pairwise
from random import Random

from agent.model.nodes import each, has
from agent.shim.channel import Channel, Cut
from agent.shim.netem import parse_link
from orchestrator.scenario.model import Scenario
from powerflow.synthetic.smallworld import GridSpec, generate_grid

IDEAL = parse_link("ideal")
FORK = (-1, 0, 1, 2, 1)  # 0-1-2-3, and 4 on 1


def test_a_cut_stops_what_crosses_it_in_its_direction():
    down, up = (Channel(FORK, IDEAL, [cut]) for cut in (Cut(1, 2), Cut(2, 1)))
    assert [down.listeners(n) for n in (0, 4, 2, 3)] == [0b10011, 0b10011, 0b11111, 0b11111]
    assert [up.listeners(n) for n in (0, 3)] == [0b11111, 0b01100]
    assert down.groups == up.groups == {0b10011, 0b01100}


def test_on_a_dead_link_each_node_is_alone():
    assert Channel(FORK, parse_link("loss 100%")).groups == {1, 2, 4, 8, 16}


def test_a_frame_gets_through_if_no_segment_of_its_path_is_cut():
    for seed in range(20):
        feeder = Scenario(generate_grid(seed, GridSpec(nodes=12))).rules.feeder
        nodes = list(each(feeder.everyone))
        segments = [Cut(a, b) for a in nodes for b in feeder.adjacent(a)]
        channel = Channel(feeder.parents, IDEAL, Random(seed).sample(segments, seed % 6))
        for a in nodes:
            for b in nodes:
                path = feeder.path(a, b)
                clear = channel.cuts.isdisjoint(pairwise(path))
                assert has(channel.listeners(a), b) == clear
                both_ways = clear and has(channel.listeners(b), a)
                assert has(channel.pieces[a], b) == both_ways
