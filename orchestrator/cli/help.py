"""The layout of `--help`: a description, then commands or options under headings, then examples.

`option` and `switch` put a flag under a heading. A command's examples end its docstring, after a
line that says "Examples:". Typer would draw headings as panels with rich, which is slow to import
and boxes text that people copy, so the plain layout is done here.
"""

import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from typer import Option, Typer
from typer.core import TyperCommand, TyperGroup

from orchestrator.scenario.declaration import Subject

OUTPUT, PAGE, ENGINE, OTHER = "Output", "Live page", "Engine and workers", "Other options"
_RARE = (Subject.ERRORS, Subject.LAB, ENGINE, OTHER)
_USUAL = [subject for subject in Subject if subject not in (Subject.GRID, *_RARE)]
_OWN = object()  # stands for any heading that is a command's own
_ORDER = ("Arguments", Subject.GRID, _OWN, *_USUAL, OUTPUT, PAGE, *_RARE)
_WIDEST_TERM = 25

PURPOSES = {
    "Run a testbed": ("sim", "up", "status", "fault", "report"),
    "Work with grids": ("solve", "grid"),
    "Study control laws": ("compare", "campaign", "reproduce"),
    "Check the protocol": ("check", "fuzz", "explore"),
    "Go to containers or a lab": ("deploy", "lab"),
}

F = TypeVar("F", bound=Callable[..., Any])
Sections = dict[str, list[tuple[str, str]]]


def option(heading: str, metavar: str, text: str | None, *names: str, **more: Any) -> Any:
    return Option(*names, metavar=metavar, help=text, rich_help_panel=heading, **more)


def switch(heading: str, name: str, text: str) -> Any:
    return Option(name, help=text, rich_help_panel=heading)


def _write_sections(formatter: Any, sections: Sections) -> None:
    """All share their columns, and a line never breaks inside a name such as g3-shared."""
    terms = [len(term) for rows in sections.values() for term, _ in rows]
    indent = " " * (4 + max(length for length in terms if length <= _WIDEST_TERM))
    wrapper = textwrap.TextWrapper(formatter.width + 1, indent, indent, break_on_hyphens=False)
    for heading, rows in sections.items():
        formatter.write(f"\n{heading}:\n")
        for term, text in rows:
            text = " ".join(text.split()).replace("[default: ", "[default:\xa0")
            text = wrapper.fill(text).replace("\xa0", " ")
            if len(term) <= _WIDEST_TERM:
                text = f"  {term}{text[len(term) + 2 :]}"
            else:
                text = f"  {term}\n{text}"
            formatter.write(f"{text.rstrip()}\n")


def _parameters(command: Any, ctx: Any) -> Sections:
    sections: Sections = {}
    for param in (param for param in command.get_params(ctx) if not param.hidden):
        term, text = param.get_help_record(ctx)
        heading = getattr(param, "rich_help_panel", None) or OTHER
        if param.param_type_name == "argument":
            heading, term, text = "Arguments", param.metavar, text.removesuffix("[required]")
        sections.setdefault(heading, []).append((term, text))
    headings = sorted(sections, key=lambda name: _ORDER.index(name if name in _ORDER else _OWN))
    if {*headings} <= {"Arguments", OTHER}:
        return {"Options" if name == OTHER else name: sections[name] for name in headings}
    return {name: sections[name] for name in headings}


class Command(TyperCommand):
    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.help, heading, examples = (self.help or "").partition("\nExamples:\n")
        self.epilog = heading + examples

    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write_sections(formatter, _parameters(self, ctx))

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        formatter.write(f"{self.epilog}\n")


class Group(TyperGroup):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        rows = {name: (name, c.get_short_help_str(200)) for name, c in self.commands.items()}
        purposes = PURPOSES if ctx.parent is None else {}
        sections = {title: [rows.pop(name) for name in names] for title, names in purposes.items()}
        if rows:
            sections["Commands"] = list(rows.values())
        _write_sections(formatter, sections | _parameters(self, ctx))

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        formatter.write(f"\n`{ctx.command_path} COMMAND --help` gives its options and examples.\n")


class App(Typer):
    """A group of commands, all with this layout."""

    def __init__(self, help: str, **options: Any) -> None:
        super().__init__(cls=Group, help=help, no_args_is_help=True, **options)

    def command(self, *args: Any, **options: Any) -> Callable[[F], F]:
        return super().command(*args, cls=Command, **options)
