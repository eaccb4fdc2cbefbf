"""The files in static/ as one HTML document.

A report must be one file. The live page is one too, because a browser drops requests whenever a
network interface appears, as when containers start, and never asks again for a script that it lost.
"""

import base64
import hashlib
import json
import re
from importlib.resources import files

TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def bundle(run_json: str | None = None) -> str:
    """The live page, or with a run's data a report. An import map joins the modules."""
    assets = {
        file.name: file.read_text(encoding="utf-8")
        for file in (files("orchestrator.dashboard") / "static").iterdir()
        if file.name.rpartition(".")[2] in TYPES
    }
    modules = {name: _inline(name, assets[name]) for name in sorted(assets) if name.endswith(".js")}
    imports = json.dumps({"imports": modules})
    digest = base64.b64encode(hashlib.sha256(imports.encode()).digest()).decode()
    policy = [
        "default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:; style-src data:",
        f"script-src data: 'sha256-{digest}'",
        *(["connect-src 'self'"] if run_json is None else []),
    ]
    head = [
        f'<meta http-equiv="Content-Security-Policy" content="{"; ".join(policy)}">',
        f'<script type="importmap">{imports}</script>',
    ]
    if run_json is not None:
        escaped = run_json.replace("<", "\\u003c")  # so that nothing in it can end its element
        head.append(f'<script type="application/json" id="run">{escaped}</script>')
    page = re.sub(
        r'(href|src)="([\w.-]+)"',
        lambda link: f'{link[1]}="{_inline(link[2], assets[link[2]])}"',
        assets["index.html"],
    )
    return page.replace("<!-- bundle.py adds to the head here -->", "\n".join(head), 1)


def _inline(name: str, text: str) -> str:
    if name.endswith(".js"):
        # The last line gives the module its name back in stack traces and the debugger.
        text = re.sub(r'from "\./([\w-]+\.js)"', r'from "\1"', text) + f"//# sourceURL={name}\n"
    encoded = base64.b64encode(text.encode()).decode()
    return f"data:{TYPES[name.rpartition('.')[2]]};base64,{encoded}"
