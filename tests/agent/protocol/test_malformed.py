"""Whatever a neighbour sends, an agent neither crashes nor spins."""

import functools
import typing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.model.events import Formed, Notice
from agent.model.nodes import Node, NodeSet, RingId
from agent.protocol.core import Agent
from agent.protocol.effects import Send
from agent.protocol.link import Link
from agent.protocol.messages import Message
from orchestrator.scenario.model import Scenario
from powerflow.synthetic.sketch import sketch
from tests.runs import Recorded

GRID = sketch("pcc-a*-b?-c*")


def test_a_malformed_frame_is_counted_and_dropped():
    agent = Agent(0.0, Scenario(GRID).settings(1), boot=7)
    hello = next(e.data for e in Agent(0.0, Scenario(GRID).settings(0), 8).on_timer(0.0)[1:])
    agent.on_timer(0.0)
    for data, sender in [(b"", 0), (b"\xc1" * 40, 0), (hello[:-1], 0), (hello, 3)]:
        assert not any(hasattr(effect, "data") for effect in agent.on_frame(0.0, data, sender))
    assert agent.traffic.malformed == 4
    sent = [effect for effect in agent.on_frame(0.0, hello, 0) if isinstance(effect, Send)]
    assert [effect.peer for effect in sent] == [3]  # it has joined, and invites the next


def test_an_agent_of_another_wire_version_is_named_once():
    agent = Agent(0.0, Scenario(GRID).settings(1), boot=7)
    agent.on_timer(0.0)
    first_release = bytes.fromhex("0112348b699f63920498930301630200010100c2c0")
    effects = [effect for _ in range(3) for effect in agent.on_frame(0.0, first_release, 0)]
    assert effects == [
        Notice(
            "wire-version",
            "cannot share a ring with pcc: it speaks wire version 1, and this agent version 3; "
            "install the same release of gridring on every host",
        )
    ]


@functools.cache
def values(hint, ring):
    simple = {
        Node: st.integers(0, 3),
        NodeSet: st.integers(0, 15),
        RingId: st.sampled_from([ring, ring, ring._replace(generation=9)]),
        int: st.integers(0, 40),
        float: st.floats(-1, 100),
        complex: st.complex_numbers(max_magnitude=1e3),
        bytes: st.sampled_from([b"", b"\x92\x00\x90", b"\x92\x03\x92\xc0\x00"]),
    }
    if hint in simple:
        return simple[hint]
    if hasattr(hint, "_fields"):
        fields = typing.get_type_hints(hint, include_extras=True).values()
        return st.builds(hint, *(values(field, ring) for field in fields))
    if typing.get_origin(hint) is tuple:
        return st.lists(values(typing.get_args(hint)[0], ring), max_size=3).map(tuple)
    if options := typing.get_args(hint):
        return st.one_of(values(option, ring) for option in options)
    return st.from_type(hint)


@pytest.mark.slow
@settings(max_examples=60)
@given(st.data())
def test_a_well_formed_message_that_makes_no_sense_is_survived(data):
    links, start = [], Link.__init__
    Link.__init__ = lambda self, *arguments: links.append(self) or start(self, *arguments)
    try:
        run = Recorded(Scenario(GRID))
        run.run_for(0.3)
    finally:
        Link.__init__ = start
    ring = run.events(Formed)[0].ring
    for message in data.draw(st.lists(values(Message, ring), min_size=1, max_size=4)):
        links[0].send(run.hosts[0].offset_s + run.now, 1, message, lambda now, standing: None)
        run.run_for(0.1)
    run.run_for(1.0)
    assert all(host.core.deadline >= host.offset_s + run.now for host in run.hosts.values())
