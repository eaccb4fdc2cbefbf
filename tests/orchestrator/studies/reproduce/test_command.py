from pathlib import Path

import pytest
from PIL import Image

from benchmarks.paper import END, START, refresh
from orchestrator.studies.reproduce.claims import CLAIMS
from orchestrator.studies.reproduce.style import STYLES
from tests.testbeds import EXPECTED, gridring_json


def test_one_command_gives_nine_figures_and_every_claim(tmp_path):
    out = tmp_path / "out"
    report = gridring_json("reproduce", "--grids", 1, "--workers", 1, "--out", out)
    assert (report["failed"], report["unconverged"], len(report["figures"])) == (0, 0, 9)
    for png in map(Path, report["figures"]):
        with Image.open(png) as image:
            assert image.width >= 1000 and image.convert("L").getextrema() == (0, 255)
        assert png.with_suffix(".pdf").read_bytes().startswith(b"%PDF")

    claims = {claim["quantity"]: claim for claim in report["claims"]}
    assert all(claim["value"] is not None for claim in report["claims"])
    example = EXPECTED["paper-example"]["pq"]
    ratio = example["cbsc-ec"] / example["cbsc"]
    assert claims["loss, EC / standard"]["value"] == pytest.approx(ratio, rel=1e-4)
    assert claims["loss, CBSC / VBSC"]["verdict"] == "differs"
    assert len((out / "claims.csv").read_text(encoding="utf-8").splitlines()) == 1 + len(CLAIMS)

    page = tmp_path / "paper.md"
    page.write_text(f"![](figures/1-clustering.png)\n{START}stale\n{END}\nkept")
    refresh(out, page)
    table = (out / "claims.md").read_text(encoding="utf-8").partition("\n\n")[2]
    assert page.read_text(encoding="utf-8").endswith(f"{START}{table}{END}\nkept")
    assert [path.name for path in (tmp_path / "figures").iterdir()] == ["1-clustering.png"]


def test_no_two_laws_need_colour_to_be_told_apart():
    assert len({style.linestyle for style in STYLES.values() if not style.marker}) == 2
    markers = [style.marker for style in STYLES.values() if style.marker]
    assert len(set(markers)) == len(markers)
