"""Values as a person reads them, in a terminal or in a notebook."""

import html
from collections.abc import Iterable

Rows = Iterable[tuple[str, str]]


def power(value: float | None, unit: str = "W") -> str:
    if value is None:
        return "unknown"
    for size, prefix in ((1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.3f} {prefix}{unit}"
    return f"{value:.1f} {unit}"


def as_html(title: str, rows: Rows) -> str:
    """Jupyter would typeset text between two dollar signs, but for these classes."""
    left = 'style="text-align: left; white-space: pre-wrap"'
    body = "".join(
        f"<tr><th {left}>{html.escape(label)}</th><td {left}>{html.escape(text)}</td></tr>"
        for label, text in rows
    )
    caption = f"<caption {left}>{html.escape(title)}</caption>"
    return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{body}</table>'
