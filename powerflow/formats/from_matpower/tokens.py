"""MATLAB text as tokens, made one at a time so that a refusal comes early."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from powerflow.errors import GridError

_NUMBER = r"(?:[0-9]++(?:\.(?![*/^.])[0-9]*+)?|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_TOKEN = re.compile(
    rf"""(?P<gap>(?>(?:[^\S\n]++|[%\#][^\n]*+|\.\.\.[^\n]*+\n?)*))
    (?:(?P<number>{_NUMBER}(?!\w))
    |(?P<name>[A-Za-z]\w*+(?>(?:\.[A-Za-z]\w*+)*))
    |(?P<text>(?<![\w\])'.])'(?>(?:[^'\n]++|'')*)'|"[^"\n]*+")
    |(?P<sign>\.[*/^]|\w++|.|\Z))""",
    re.VERBOSE | re.DOTALL,
)
_BLOCK_COMMENT = re.compile(r"^[ \t]*+%([{}])[ \t]*+$", re.MULTILINE)
_PLAIN_ROW = re.compile(
    rf"((?>(?:[ \t]*+[-+]?{_NUMBER}(?:,|(?=[ \t;%\n])))+))[ \t]*+(?:;[ \t]*+)?(?:%[^\n]*+)?(?=\n)"
)


class Token(NamedTuple):
    kind: str
    """number, name, text, sign, or row: a whole line of a matrix that holds only numbers."""
    text: str
    """Empty at the end of the file."""
    start: int
    spaced: bool
    """Whether white space comes before it, which in a matrix can part two values."""
    touches_next: bool


def without_block_comments(source: str) -> str:
    """Keep only the line ends of what stands between %{ and %}."""
    pieces, depth, start = [], 0, 0
    for mark in _BLOCK_COMMENT.finditer(source):
        piece, start = source[start : mark.end()], mark.end()
        pieces.append("\n" * piece.count("\n") if depth else piece)
        depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
    if depth:
        raise GridError("a block comment that opens with %{ is never closed")
    return "".join(pieces) + source[start:]


def tokens(source: str) -> Iterator[Token]:
    position, depth, line_start = 0, 0, False
    while True:
        if depth and line_start and (row := _PLAIN_ROW.match(source, position)):
            yield Token("row", row[1], position, True, False)
            position = row.end()
        match = _TOKEN.match(source, position)
        assert match and match.lastgroup
        kind, position = match.lastgroup, match.end()
        # A field is the same in any letter case. Variables may differ in it alone.
        text = match[kind].lower() if kind == "name" and "." in match[kind] else match[kind]
        depth += (text == "[") - (text == "]")
        line_start = text == "\n"
        touches = not source.startswith((" ", "\t", "\n", "..."), position)
        yield Token(kind, text, match.start(kind), bool(match["gap"]), touches)
