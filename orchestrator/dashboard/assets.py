"""The page's static files."""

from importlib.resources import files

TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def read_assets() -> dict[str, str]:
    """Each file's text, by its name."""
    folder = files("orchestrator.dashboard") / "static"
    return {
        file.name: file.read_text(encoding="utf-8")
        for file in sorted(folder.iterdir(), key=lambda file: file.name)
        if file.name.rpartition(".")[2] in TYPES
    }


def content_type(name: str) -> str:
    return TYPES[name.rpartition(".")[2]]
