import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from agent.shim.netem import parse_link

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
MANUAL = sorted(DOCS.rglob("*.md"))
OUTSIDE = ("README.md", "CONTRIBUTING.md", "CHANGELOG.md", "benchmarks/paper.md")
PAGES = [*(ROOT / name for name in OUTSIDE), *MANUAL]


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


def test_the_index_lists_every_page():
    index = (DOCS / "index.md").read_text()
    paths = [page.relative_to(DOCS).as_posix() for page in MANUAL]
    assert [path for path in paths if f"({path})" not in index] == ["index.md"]


def test_the_python_example_runs(capsys):
    code = (DOCS / "reference/python-api.md").read_text().split("```")[1].removeprefix("python")
    exec(code)
    assert "neighbour-lost" in capsys.readouterr().out


def test_the_recipe_for_a_law_feeds_its_own_load():
    code = (DOCS / "guide/recipes.md").read_text().split("```")[1].removeprefix("python")
    code += """
import gridring
result = gridring.simulate(gridring.Scenario(gridring.generate_grid(seed=0), OwnLoad))
print(result.loss_w / result.elc_loss_w)
"""
    # In a process of its own, since a law stays registered.
    assert float(subprocess.check_output([sys.executable, "-c", code])) == pytest.approx(1)


@pytest.mark.parametrize(
    "timer",
    ["Retry", "Watch", "Heartbeat", "Failure timeout", "Stall", "Beacon", "Start", "Yield"],
)
def test_the_documented_timers_are_the_real_ones(timer):
    row = re.search(rf"^\| {timer} \|.*", (DOCS / "design/protocol.md").read_text(), re.MULTILINE)
    for link, cell in zip(("ideal", "g3", "g3-shared"), row[0].split("|")[3:6], strict=True):
        if (timer, link) != ("Heartbeat", "g3-shared"):
            number, unit = cell.split()
            real_s = getattr(parse_link(link).timing(31), f"{timer.lower().replace(' ', '_')}_s")
            assert float(number) / (1000 if unit == "ms" else 1) == pytest.approx(real_s, rel=0.02)


def test_the_tutorial_prints_what_it_shows(tmp_path):
    """All but its installation, and its live testbed, which runs until Ctrl-C."""
    blocks = re.findall(r"```(\w+)\n(.*?)```", (DOCS / "guide/tutorial.md").read_text(), re.DOTALL)
    gridring, printed, shown = Path(sys.executable).with_name("gridring"), "", 0

    def run(*command):
        return subprocess.check_output(command, cwd=tmp_path, text=True)

    for language, text in blocks:
        if language == "toml":
            (tmp_path / "faults.toml").write_text(text)
        elif language == "python":
            printed = run(sys.executable, "-c", text)
        elif language == "text":
            assert set(text.splitlines()) <= set(printed.splitlines())
            shown += 1
        elif text.startswith("gridring") and "runs/live" not in text:
            printed = "".join(run(gridring, *shlex.split(line)[1:]) for line in text.splitlines())
    assert shown and (tmp_path / "runs/kill/report.html").exists()
