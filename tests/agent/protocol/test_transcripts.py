"""Each file in transcripts/ is commands, which start with `>`, and what then happened.

`pytest --rewrite-transcripts` writes the output afresh. Read the difference before keeping it.
"""

from pathlib import Path

import pytest

from orchestrator.check.explore.transcript import Player

TRANSCRIPTS = sorted((Path(__file__).parent / "transcripts").glob("*.txt"))


@pytest.mark.parametrize("path", TRANSCRIPTS, ids=lambda path: path.stem)
def test_transcript(path, request):
    player, expected = Player(), path.read_text().splitlines()
    actual = list(player.play(expected))
    assert player.violations == []
    if request.config.getoption("--rewrite-transcripts"):
        path.write_text("\n".join(actual) + "\n")
    else:
        assert actual == expected
