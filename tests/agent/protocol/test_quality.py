import pytest

from agent.model.timing import MOST_TRIES, tries_for
from agent.protocol.quality import HALF_LIFE_RETRIES, LONGEST_MARGIN_S, Quality
from agent.shim.netem import parse_link

TIMING = parse_link("ideal").timing(10)


def test_single_misses_ask_for_no_more_tries():
    quality = Quality(0.0, TIMING)
    for _ in range(1000):
        quality.answered_after(0.0, 1)
    assert quality.tries(0.0) == TIMING.tries


def test_bursts_raise_the_tries_until_a_false_alarm_is_one_in_a_billion():
    quality = Quality(0.0, TIMING)
    for _ in range(1000):
        quality.answered_after(0.0, 4)  # three misses in four are followed by another
    assert quality.tries(0.0) == 72  # 0.75 ** 72 is 1.0e-9


def test_a_neighbours_lesson_is_taken_up_within_limits_and_fades():
    quality = Quality(0.0, TIMING)
    quality.hear(0.0, 10_000)
    assert quality.tries(0.0) == MOST_TRIES
    half_life_s = HALF_LIFE_RETRIES * TIMING.retry_s
    assert quality.tries(half_life_s) == pytest.approx((MOST_TRIES + TIMING.tries) / 2, abs=1)
    assert quality.tries(20 * half_life_s) == TIMING.tries


def test_one_slow_answer_changes_no_timer_but_three_do():
    quality = Quality(0.0, TIMING)
    quality.time(1.0)
    quality.time(1.0)
    assert quality.retry_s == TIMING.retry_s
    quality.time(1.0)
    assert 1.0 < quality.retry_s < 2.0
    for _ in range(3):
        quality.time(100.0)
    assert quality.margin_s == LONGEST_MARGIN_S
    quality.time(0.001)
    assert quality.retry_s == TIMING.retry_s


def test_what_was_learnt_from_bursts_fades_before_more_is_added():
    half_life_s, quality = HALF_LIFE_RETRIES * TIMING.retry_s, Quality(100.0, TIMING)
    quality.answered_after(100.0, 9)
    assert quality.tries(100.0) == tries_for(8 / 11)
    quality.answered_after(100 + half_life_s, 1)
    assert quality.tries(100 + half_life_s) == tries_for(4 / 7.5)
    quality.hear(100 + 2 * half_life_s, 60)
    quality.hear(100 + 2 * half_life_s, 20)
    assert quality.tries(100 + 2 * half_life_s) == 60


@pytest.mark.parametrize("link", ["g3", "g3-shared"])
def test_the_slack_is_twice_the_excess_and_an_answer_that_was_held_back_only_lowers_it(link):
    timing = parse_link(link).timing(10)
    quality, usual_s = Quality(0.0, timing), timing.reply_s + timing.shared * timing.retry_s
    for _ in range(3):
        quality.time_at_most(usual_s + 0.5)
    assert quality.margin_s == 0
    for _ in range(3):
        quality.time(usual_s + 0.5)
    for _ in range(3):
        quality.time_at_most(usual_s + 0.6)
    assert (quality.margin_s, quality.retry_s) == pytest.approx((1, 1 + timing.retry_s))
    quality.time_at_most(usual_s + 0.4)
    assert quality.margin_s == pytest.approx(0.8)
