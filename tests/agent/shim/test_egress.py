import itertools
from random import Random

import pytest

from agent.shim.channel import Channel, Cut
from agent.shim.egress import Egress
from agent.shim.netem import parse_link

FRAME = bytes(100)


def arrivals(words, count=10_000, data=FRAME, gap_s=1.0):
    egress = Egress(0, Channel((-1, 0), parse_link(words)), Random(1))
    return [
        [(due - n * gap_s, got) for due, _, got in egress.send(n * gap_s, [1], data)]
        for n in range(count)
    ]


def share(flags):
    flags = list(flags)
    return sum(flags) / len(flags)


def test_each_impairment_has_its_rate():
    assert share(not got for got in arrivals("loss 20%")) == pytest.approx(0.2, abs=0.015)
    assert share(len(got) == 2 for got in arrivals("duplicate 10%")) == pytest.approx(
        0.1, abs=0.015
    )
    assert share(got[0][1] != FRAME for got in arrivals("corrupt 30%")) == pytest.approx(
        0.3, abs=0.015
    )
    early = (got[0][0] == 0 for got in arrivals("delay 9ms reorder 25%"))
    assert share(early) == pytest.approx(0.25, abs=0.015)
    delays_s = [got[0][0] for got in arrivals("delay 10ms 4ms")]
    assert (min(delays_s), max(delays_s)) == pytest.approx((0.006, 0.014), abs=1e-4)


def test_gilbert_elliott_loses_in_bursts():
    lost = [not got for got in arrivals("loss gemodel 5% 20%", 40_000)]
    bursts = [len(list(run)) for flag, run in itertools.groupby(lost) if flag]
    assert share(lost) == pytest.approx(0.05 / 0.25, abs=0.02)
    assert sum(bursts) / len(bursts) == pytest.approx(1 / 0.2, rel=0.1)


@pytest.mark.parametrize(
    ("profile", "airtime_s"), [("g3", 0.05), ("prime", 0.0065 + 800 / 21400), ("green-phy", 0.0002)]
)
def test_frames_queue_for_the_wire(profile, airtime_s):
    due_s = [got[0][0] for got in arrivals(profile, 3, gap_s=0)]
    assert due_s == pytest.approx([airtime_s, 2 * airtime_s, 3 * airtime_s])


def test_a_long_message_needs_all_its_fragments():
    through = share(bool(got) for got in arrivals("g3 loss 50%", data=bytes(500)))
    assert through == pytest.approx(0.5**3, abs=0.015)


def test_the_queue_has_a_limit():
    assert [len(got) for got in arrivals("g3 limit 2", 4, gap_s=0)] == [1, 1, 0, 0]


def test_a_frame_does_not_cross_a_cut():
    egress = Egress(0, Channel((-1, 0, 1), parse_link("ideal"), [Cut(1, 2)]), Random(1))
    assert [len(egress.send(0, [peer], FRAME)) for peer in (1, 2)] == [1, 0]
