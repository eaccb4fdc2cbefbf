import pytest

from agent.protocol.motion import Motion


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
