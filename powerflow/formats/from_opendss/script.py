"""Follow a feeder's script, and write the statements that OpenDSS may be given."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from powerflow.errors import GridError, within
from powerflow.formats.from_opendss import vocabulary
from powerflow.formats.from_opendss.folder import Folder
from powerflow.formats.from_opendss.properties import PropertyWriter
from powerflow.formats.from_opendss.tokens import Parameter, quoted, statements
from powerflow.formats.from_opendss.vocabulary import Names
from powerflow.formats.text import CODE_PAGE_ADVICE, UNREADABLE
from powerflow.model.checks import did_you_mean, number, shown
from powerflow.model.grid import check_node_count
from powerflow.progress import counted

MAX_DEPTH = 16
MAX_STATEMENTS = 500_000

_COMMANDS, _OPTIONS = Names(vocabulary.COMMANDS), Names(vocabulary.OPTIONS)
_FAR_BUS = re.compile(r"^[ \t]*+(?:new|~|more)[^!\n]*?bus2 *+= *+([^\s.,]++)", re.MULTILINE)
_LEFT_OUT = (*vocabulary.OBSERVERS, *vocabulary.NOT_RUN)


class Script:
    """`statements` pairs each statement for OpenDSS with the place that it came from."""

    def __init__(self, text: str, path: Path) -> None:
        self._folder = Folder()
        self._open: list[Path] = []
        self._directory = path.parent
        self._variables: dict[str, str] = {}
        self._frequency: str | None = None
        self._count = 0
        self._far_buses: set[str] = set()
        self.skipped: dict[str, None] = {}
        self._clear()
        self._follow(text, path)
        if not self._has_circuit:
            raise GridError(f"{path}: there is no 'New Circuit'. Is this the master file?")
        # Set after "New Circuit", it would leave the source at another frequency, and so at 0 V.
        if frequency := self._frequency or self._properties.source_frequency:
            self.statements.insert(0, (str(path), f"set defaultbasefrequency={quoted(frequency)}"))

    def _clear(self) -> None:
        self.statements: list[tuple[str, str]] = []
        self.positions: dict[str, tuple[float, float]] = {}
        self.defined: dict[str, list[str]] = defaultdict(list)
        """The names of the objects of each class."""
        self.sets_bases = self._has_circuit = False
        self._active: tuple[str, str] | None = None
        self._properties = PropertyWriter(self._folder)

    def _follow(self, text: str, path: Path) -> None:
        self._open.append(path.resolve())
        # Parsing takes a hundred times as long as this search for the buses that lines lead to.
        self._far_buses.update(_FAR_BUS.findall(text.lower()))
        with within(path):
            check_node_count(len(self._far_buses))
        lines = text.count("\n") + 1
        for line, parameters in counted(path.name, statements(text), lines):
            self._count += 1
            self._place = f"{path}: line {line}"
            with within(self._place):
                if self._count > MAX_STATEMENTS:
                    raise GridError(f"it is past the limit of {MAX_STATEMENTS:,} statements")
                included = self._statement(parameters)
            if included:
                self._include(*included)
        self._open.pop()

    def _include(self, command: str, path: Path) -> None:
        with within(self._place):
            if path.resolve() in self._open:
                raise GridError(f"{path.name} redirects to itself")
            if len(self._open) > MAX_DEPTH:
                raise GridError(f"redirects are nested past the limit of {MAX_DEPTH}")
            text = self._folder.text(path)
        before, self._directory = self._directory, path.parent
        self._follow(text, path)
        if command == "redirect":
            self._directory = before

    def _statement(self, parameters: list[Parameter]) -> tuple[str, Path] | None:
        """Return the command and the file, if the statement is to read another."""
        first, *rest = parameters
        if first.name:
            target, _, name = first.name.rpartition(".")
            if target:
                self._active = self._object([Parameter("", target)])
            self._define("edit", list(self._substituted([Parameter(name, first.value), *rest])))
            return None
        if (place := _COMMANDS.place(first.value)) is None:
            hint = did_you_mean(first.value, _COMMANDS.names)
            raise GridError(f"the command {shown(first.value)} is not supported{hint}")
        command = _COMMANDS.marked[place]
        if command != "var":
            rest = list(self._substituted(rest))
        match command:
            case "redirect" | "compile":
                return command, self._file(rest)
            case "new" | "edit" | "batchedit" | "select":
                self._active = self._object(rest)
                if command != "select":
                    self._define(command, rest[1:])
            case "more" | "m" | "~":
                self._define("edit", rest)
            case "enable" | "disable" | "open" | "close":
                self._switch(command, rest)
            case "set" | "solve":
                self._set(rest)
            case "clear" | "clearall":
                self._clear()
            case "cd":
                self._directory = self._file(rest)
            case "var":
                self._variables |= {name.lower(): value for name, value in rest}
            case "calcvoltagebases":
                self._write(command)
            case "setkvbase":
                self.sets_bases = True
                self._write(command, *_named(rest, ("bus", "kvll", "kvln")))
            case "buscoords" | "latlongcoords":
                self._read_positions(rest, swapped=command == "latlongcoords")
            case "setbusxy":
                self._position([value for _, value in rest], swapped=False)
            case "!doscmd":
                raise GridError("DOScmd would run a program, which reading a feeder never does")
            case _ if command.startswith("!"):
                raise GridError(
                    f"the command {command[1:]!r} is not supported. Run it in OpenDSS, and read "
                    "what 'Save Circuit' writes"
                )
            case _:
                self.skipped[command[1:]] = None
        return None

    def _substituted(self, parameters: Sequence[Parameter]) -> Iterator[Parameter]:
        for name, value in parameters:
            if value.startswith("@"):
                variable, dot, tail = value.partition(".")
                if variable.lower() not in self._variables:
                    raise GridError(f"the variable {shown(variable)} has not been set")
                value = self._variables[variable.lower()] + dot + tail
            yield Parameter(name, value)

    def _write(self, *words: str) -> None:
        # Names that differ only in such letters would become one bus.
        if spoiled := [word for word in words if UNREADABLE in word]:
            raise GridError(f"{shown(spoiled[0])} is not valid UTF-8. {CODE_PAGE_ADVICE}")
        self.statements.append((self._place, " ".join(words)))

    def _file(self, parameters: Sequence[Parameter]) -> Path:
        if not parameters:
            raise GridError("a file's name must follow")
        return self._folder.find(parameters[0].value, self._directory)

    def _object(self, parameters: Sequence[Parameter]) -> tuple[str, str]:
        written = parameters[0].value if parameters else ""
        kind, _, name = written.lower().partition(".")
        if not name:
            raise GridError(f"expected a class and a name such as Line.L1, not {shown(written)}")
        if kind not in (*vocabulary.PROPERTIES, *_LEFT_OUT, "circuit"):
            hint = did_you_mean(kind, vocabulary.PROPERTIES)
            raise GridError(f"{shown(written)}: the class {shown(kind)} is not supported{hint}")
        return kind, name

    def _define(self, command: str, parameters: Sequence[Parameter]) -> None:
        if self._active is None:
            raise GridError("there is no object yet for these properties")
        kind, name = self._active
        target = f"{kind}.{name}"
        if command == "new":
            self.defined[kind].append(name)
        if kind == "circuit":
            self._active = kind, name = "vsource", "source"
            if command != "new":
                target = "vsource.source"
            elif self._has_circuit:
                raise GridError("a second circuit needs a 'Clear' before it")
            self._has_circuit = True
        if kind not in _LEFT_OUT:
            with within(target):
                words = self._properties.write(kind, name, parameters, self._directory)
            self._write(command, quoted(target), *words)

    def _switch(self, command: str, parameters: Sequence[Parameter]) -> None:
        kind, name = self._object(parameters)
        if kind not in _LEFT_OUT:
            self._write(
                command, quoted(f"{kind}.{name}"), *_named(parameters[1:], ("term", "cond"))
            )

    def _set(self, parameters: Sequence[Parameter]) -> None:
        for name, value in parameters:
            place = _OPTIONS.place(name)
            match "-" if place is None else _OPTIONS.marked[place]:
                case "defaultbasefrequency" | "basefrequency" | "frequency":
                    self._frequency = value
                case "datapath":
                    # Often a folder for reports, on its author's machine.
                    with contextlib.suppress(GridError):
                        self._directory = self._folder.find(value, self._directory)
                case "loadmodel" | "!cktmodel" as option:
                    if value.lower()[:3] in ("adm", "a", "pos"):
                        raise GridError(f"{option.lstrip('!')}={value} is not supported")
                case option if not option.startswith("-"):
                    self.sets_bases |= option == "voltagebases"
                    self._write("set", f"{option}={quoted(value)}")

    def _read_positions(self, parameters: Sequence[Parameter], *, swapped: bool) -> None:
        try:
            path = self._file(parameters)
        except GridError:
            self.skipped["buscoords (its file is missing)"] = None
            return
        for row in self._folder.rows(path):
            self._position(row, swapped=swapped)

    def _position(self, row: Sequence[str], *, swapped: bool) -> None:
        """As in OpenDSS, a row that gives no place is passed over."""
        with contextlib.suppress(ValueError, GridError):
            east, north = (number("a coordinate", float(cell)) for cell in row[1:3])
            self.positions[row[0].lower()] = (north, east) if swapped else (east, north)


def _named(parameters: Sequence[Parameter], names: Sequence[str]) -> Iterator[str]:
    for position, (written, value) in enumerate(parameters[: len(names)]):
        name = next((n for n in names if written and n.startswith(written.lower()[:4])), None)
        yield f"{name or names[position]}={quoted(value)}"
