"""What the modem is told and tells, in one ring and at the hub of several."""

from typing import get_args

from agent.errors import WireVersionError
from agent.model.events import Notice
from agent.protocol.medium import Medium
from agent.protocol.messages import Ack, Check, Frame, Poll, Standing, Status
from agent.wire.codec import codec_for, seal
from orchestrator.scenario.model import Scenario
from powerflow.synthetic.sketch import sketch
from tests.agent.protocol.scripted import RING, Scripted


def medium(**options):
    effects = []
    return Medium(Scenario(sketch("pcc-a"), **options).settings(0), 0b11, effects), effects


def test_frames_of_another_version_are_counted_and_their_sender_is_named_once(monkeypatch):
    def unseal(data, network):
        raise WireVersionError("it speaks version 1")

    monkeypatch.setattr("agent.protocol.medium.unseal", unseal)
    modem, effects = medium()
    assert [modem.receive(b"", sender) for sender in (1, None, 1)] == [None] * 3
    assert (modem.traffic.frames_received, modem.traffic.malformed) == (3, 3)
    assert [notice.text for notice in effects] == [
        f"cannot share a ring with {who}: it speaks version 1" for who in ("a", "a neighbour")
    ]


def test_a_frame_waits_in_the_modem_for_no_longer_than_the_longest_back_off():
    modem, _ = medium(link="g3-shared")
    modem.transmit(0.0, 1, Status(0, Ack(1, 1, 0), Standing.WITH, True))
    modem.sense(5.0)
    assert [modem.backed_up(5 + n * modem.timing.access_s) for n in (14, 16)] == [True, False]


def test_the_hub_gives_a_frame_with_no_known_sender_to_the_first_ring_and_trusts_no_false_one():
    pcc = Scripted("pcc-a-c pcc-b", 0, parallel_branches=True)
    poll = codec_for(get_args(Frame), 4).encode(Poll(1, 1, 0, Check(RING, False), None))
    data = seal(poll, pcc.settings.rules.network)
    for sender in (None, 2):
        pcc.forget()
        pcc.perform(pcc.agent.on_frame(0.0, data, sender))
        assert (len(pcc.sent), len(pcc.events(Notice))) == ((1, 0) if sender is None else (0, 1))
