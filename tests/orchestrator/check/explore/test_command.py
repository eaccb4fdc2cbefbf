import json

import pytest
from typer.testing import CliRunner

from orchestrator.check.explore.transcript import Player
from orchestrator.cli.commands.explore import app
from orchestrator.errors import InputError
from tests.orchestrator.check.sabotages import bare_skip
from tests.testbeds import gridring_json, refusal

START = "> start elc pcc-a*"


def test_the_workers_do_not_change_what_is_covered():
    search = ("explore", "pcc-a*", "--algorithm", "elc", "--laps", 1)
    alone, shared = (gridring_json(*search, "--workers", workers) for workers in (1, 2))
    (case,) = alone["cases"]
    assert alone == shared and alone["passed"] and alone["states"] == case["states"]
    assert case["runs"][0] == 1 and case["states"] > case["runs"][1] > 40


def test_what_a_failure_prints_can_be_saved_and_played(tmp_path):
    path, search = tmp_path / "failure.txt", "explore pcc-a-b* --algorithm elc --workers 1"
    with pytest.MonkeyPatch.context() as patch:
        bare_skip(patch)
        found = CliRunner().invoke(app, search)
        path.write_text(found.stdout, encoding="utf-16", newline="\r\n")
        again = CliRunner().invoke(app, ["explore", "--replay", str(path), "--json"])
    assert (found.exit_code, again.exit_code) == (1, 1)
    assert "cut!" in found.stdout and "VIOLATION of one-token" in found.stdout
    assert json.loads(again.stdout)["transcript"] == found.stdout.rstrip()
    assert gridring_json("explore", "--replay", path)["passed"]


def test_a_refusal_names_the_file_and_the_line(tmp_path):
    (path := tmp_path / "story.txt").write_text(f"{START}\n\n> kill z\n")
    assert "story.txt: line 3" in refusal("explore", "--replay", path)
    assert "--replay goes alone" in refusal("explore", "--replay", path, "--faults", 2)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["no command"], "there is no line such as"),
        (["> calm"], "must be the first"),
        ([START, START], "line 2: .* come once"),
        (["> start elk pcc-a*"], "elk"),
        (["> start elc pcc-a* on g4"], "g4"),
        (["> start elc pcc"], "not a chain"),
        (["> start elc pcc-a!"], "not a node"),
        (["> start elc pcc-a z-b"], "'z'"),
        ([START, "> at input 3 loose"], "did you mean 'lose'"),
        ([START, "> at input x lose"], "write '> at input 12 lose'"),
        ([START, "> wait nan"], "from 0 to 3600 seconds"),
        ([START, "> explode a"], "explode"),
        ([START, ">"], "line 2"),
    ],
)
def test_a_bad_transcript_is_refused(lines, cause):
    with pytest.raises(InputError, match=cause):
        list(Player().play(lines))


def test_a_mishap_that_never_struck_is_mentioned():
    *_, last = Player().play([START, "> at input 9999 lose", "> wait 0.1"])
    assert last.strip() == "the run ended before input 9999"
