"""Rewrites the figures and the table of paper.md from what `gridring reproduce` wrote in OUT.

python -m benchmarks.paper OUT [PAGE]
"""

import re
import sys
from pathlib import Path

from PIL import Image

from orchestrator.errors import InputError
from orchestrator.studies.reproduce.figures import FIGURES, draw
from orchestrator.studies.reproduce.report import claims_markdown, find_all
from orchestrator.studies.reproduce.results import Results

PAGE = Path(__file__).with_suffix(".md")
START, END = "<!-- claims: generated -->\n", "<!-- claims: end -->"
SCREEN_DPI, COLOURS = 130, 256  # small enough to keep in the repository


def refresh(folder: Path, page: Path) -> None:
    """Rewrite the page's table of claims, and draw again each figure that it shows."""
    results, text = Results(folder), page.read_text(encoding="utf-8")
    before, started, rest = text.partition(START)
    _, ended, after = rest.partition(END)
    if not started or not ended:
        raise InputError(f"{page}: has no table between {START.strip()} and {END}")
    for name in re.findall(r"\(figures/([\w-]+)\.png\)", text):
        if name in FIGURES:
            path = page.parent / "figures" / f"{name}.png"
            path.parent.mkdir(exist_ok=True)
            draw(name, results, [path], SCREEN_DPI)
            with Image.open(path) as image:
                small = image.convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
            small.save(path, optimize=True)
    table = claims_markdown(find_all(results), results)
    page.write_text(before + START + table + END + after, encoding="utf-8")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    try:
        refresh(Path(sys.argv[1]), Path(sys.argv[2]) if sys.argv[2:] else PAGE)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
