from types import SimpleNamespace

from orchestrator.check.rest import Plateau


def verdicts(losses_w, laps_per_round):
    plateau, found = Plateau(), []
    for number, loss_w in enumerate(losses_w):
        rings = [SimpleNamespace(id=n, lap=int(number * k)) for n, k in enumerate(laps_per_round)]
        found.append(plateau.is_long(number, loss_w, rings))
    return found


def test_the_loss_has_stood_still_when_it_has_done_so_for_four_laps():
    assert verdicts([100, 100.004, 100, 100, 100], [1]) == [False] * 4 + [True]


def test_a_step_in_the_loss_starts_the_count_again():
    assert verdicts([100] * 4 + [100.006] * 5, [1]) == [False] * 8 + [True]


def test_a_ring_that_rests_gets_four_laps_of_its_own_to_see_that_another_has_moved():
    """Two rings hand a voltage limit's burden back and forth, and the loss falls in steps."""
    assert verdicts([100] * 17, [1, 0.25]) == [False] * 16 + [True]
