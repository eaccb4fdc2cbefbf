"""`agent` and `powerflow` each have a reader. One mistake must get one message from both."""

import tomllib
from typing import Literal, NamedTuple

import pytest

from agent.errors import ConfigError
from agent.model import documents
from powerflow.errors import GridError
from powerflow.formats import native, text

LIMIT = 5000
GRID = """format = 1
voltage_v = 230
phases = 1
load_model = "power"
[[node]]
id = "a"
parent = "pcc"
r_ohm = 1
x_ohm = 1
generator = { rating_va = 1 }
"""


class Generator(NamedTuple):
    rating_va: float | None = None
    available_w: float | None = None
    idle_var: float = 0.0
    min_var: float | None = None
    max_var: float | None = None


class Node(NamedTuple):
    id: str
    parent: str
    r_ohm: float
    x_ohm: float
    generator: Generator
    modem: bool = True


class Grid(NamedTuple):
    format: int
    voltage_v: float
    phases: int
    load_model: Literal["current", "impedance", "power"]
    node: tuple[Node, ...]


def refusal(read, *arguments, **options):
    with pytest.raises((ConfigError, GridError)) as caught:
        read(*arguments, **options)
    return str(caught.value)


FILES = {
    "code page": 'a = 1\r\nb = "Straße"'.encode("cp1252"),
    "cut UTF-16": "a = 1\nb = 2".encode("utf-16")[:-1],
    "binary": b"PK\3\4\0\0",
    "too large": b"#" * (LIMIT + 1),
    "syntax": b"a = 1\rb = 1,5",
    "long line": b"a = " + b"x" * 200 + b"\n",
    "pasted": "a =\xa01".encode(),
    "nesting": b"a = " + b"[" * 4000,
}


@pytest.mark.parametrize("name", [*FILES, "absent", "."])
def test_a_file_that_cannot_be_read(tmp_path, name):
    path = tmp_path / name
    if name in FILES:
        path.write_bytes(FILES[name])
    assert refusal(documents.read_toml, path, LIMIT) == refusal(
        text.read_toml, path, limit_bytes=LIMIT
    )


READERS = [documents.read_toml, text.read_toml]
DOTTED = ".".join("a" * 30_000)
DEEP = {
    "key": f"{DOTTED} = 1",
    "spaced key": DOTTED.replace(".", " .\t") + " = 1",
    "quoted key": DOTTED.replace("a", '"a.#\\""') + " = 1",
    "literal key": DOTTED.replace("a", "'\\'") + " = 1",
    "empty parts": DOTTED.replace("a", '""') + " = 1",
    "header": f"[{DOTTED}]",
    "header of an array": f"[[{DOTTED}]]",
    "inline key": f"x = {{ y = '''a'''', z = \"\\\\\", {DOTTED} = 1 }}",
    "key after a comment": f"# '''\n{DOTTED} = 1",
    "inline tables": "x = " + "{a = " * 30_000 + "1" + "}" * 30_000,
    "arrays": "x = " + "[" * 30_000 + "]" * 30_000,
    "short keys in inline tables": "x = " + f"{{{DOTTED[:59]} = " * 100 + "1" + "}" * 100,
    "one level too many": f"{DOTTED[: 2 * text.DEEPEST + 1]} = 1",
}
SHALLOW = {
    "string": f'x = "\\"{DOTTED}"',
    "literal": f"x = ['\\', '{DOTTED}']",
    "long string": f'x = """\n"" \\"""\n{DOTTED} = 1\n"""""',
    "long literal": f"x = '''\n''\n[{DOTTED}]\n'''",
    "comment": f"x = 1 # it's {DOTTED}",
    "quoted key": f'"{DOTTED}" = 1',
    "numbers": f"x = [{'1.5, ' * 1000}]",
    "brackets in text": f"x = '{'[{' * 1000}'",
    "the last level": f"{DOTTED[: 2 * text.DEEPEST - 1]} = 1",
}


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize("name", DEEP)
def test_deep_nesting_is_refused(tmp_path, read, name):
    (path := tmp_path / "deep.toml").write_text(DEEP[name])
    assert refusal(read, path, limit_bytes=2**20).endswith("nested too deeply")


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize("name", SHALLOW)
def test_dots_and_brackets_that_nest_nothing_are_read(tmp_path, read, name):
    (path := tmp_path / "shallow.toml").write_text(SHALLOW[name])
    assert read(path, limit_bytes=2**20) == tomllib.loads(SHALLOW[name])


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("format = 1", "format = 99"),
        ("format = 1", "format = 0"),
        ("format = 1", "format = 'one'"),
        ("phases", "Phazes"),
        ("rating_va", "colour"),
        ("phases = 1", "phases = 1\nPHASES = 1"),
        ("phases = 1", ""),
        ("r_ohm = 1", "r_ohm = '1'"),
        ("r_ohm = 1", "r_ohm = nan"),
        ("r_ohm = 1", "r_ohm = 1\nmodem = 1"),
        ("power", "powr"),
    ],
)
def test_a_mistake_in_a_table(right, wrong):
    def as_an_agent_reads(content):
        document = text.parse_toml(content, "")
        documents.check_format(document, native.FORMAT)
        documents.parse(Grid, document)

    causes = [
        refusal(read, GRID.replace(right, wrong)).rpartition(": ")[2]
        for read in (as_an_agent_reads, native.loads)
    ]
    assert causes[0] == causes[1]
