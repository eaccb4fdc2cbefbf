import pytest

from agent.laws.site import Measurement
from agent.protocol.motion import MeterMotion, Motion


@pytest.mark.parametrize(
    ("turns", "moved"),
    [
        ([(0, 500), (500, 500)], [True, False]),
        ([(0, 500), (500, 600), (600, 600.001)], [True, True, False]),
        ([(0, 500), (900, 500), (500, 500)], [True, True, False]),  # pushed once, and back
        ([(0, 500), (900, 500), (900, 500)], [True, True, False]),  # the same push in every lap
    ],
)
def test_what_counts_as_motion(turns, moved):
    motion = Motion()
    assert [motion.moved(*turn) for turn in turns] == moved


@pytest.mark.parametrize(("size_va", "still_va"), [(500, 10), (4000j, 40)])
def test_a_setpoint_is_still_within_a_share_of_itself_or_of_a_small_one(size_va, still_va):
    for step_va, moved in ((0.99 * still_va, False), (1.01 * still_va, True)):
        motion = Motion(0.01)
        motion.moved(0, size_va - step_va)
        assert motion.moved(size_va - step_va, size_va) is moved


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize(
    ("at", "share", "size"), [(0, 1e-5, 230), (2, 2e-5, 1000), (3, 2e-5, 4000), (4, 2e-5, 5000)]
)
def test_a_meters_slow_drift_adds_up_until_it_is_more_than_noise(noise, at, share, size):
    meter, values, moved = MeterMotion(noise), [230, 0, 500, 4000, 5000], []
    for _ in range(6):
        moved.append(meter.moved(Measurement(*values[:4]), values[4]))
        values[at] += 0.4 * (share + noise) * size
    assert moved == [True, False, False] * 2
