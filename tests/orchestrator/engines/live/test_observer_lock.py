import pytest

from orchestrator.engines.live.observer_lock import reopen

STEP = '{"time_s":1.0,"node":"n1","event":"started","boot":1}\n'
END = '{"time_s":2.0,"node":null,"event":"ended","why":"%s"}\n'


@pytest.mark.parametrize(
    ("log", "kept", "goes_on"),
    [
        ("", "", True),
        (STEP, STEP, True),
        (STEP + STEP[:20], STEP, True),
        (STEP + END % "stopped", STEP, True),
        (STEP + END % "rounds", STEP + END % "rounds", False),
    ],
)
def test_only_an_interrupted_run_is_reopened(tmp_path, log, kept, goes_on):
    (tmp_path / "events.jsonl").write_text(log)
    assert reopen(tmp_path) is goes_on
    assert (tmp_path / "events.jsonl").read_text() == kept
