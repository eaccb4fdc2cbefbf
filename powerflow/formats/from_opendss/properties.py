"""An object's properties, each under its full name, with the numbers of any file written out."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from powerflow.errors import GridError
from powerflow.formats.from_opendss.folder import Folder
from powerflow.formats.from_opendss.tokens import Parameter, parameters, quoted
from powerflow.formats.from_opendss.vocabulary import COUNTS, PROPERTIES, Names
from powerflow.model.checks import did_you_mean, shown

_NAMES = {kind: Names(listed) for kind, listed in PROPERTIES.items()}
_FILES = ("csvfile", "pqcsvfile", "sngfile", "dblfile")
_FILE_COLUMNS = {"loadshape": ["mult"], "tshape": ["temp"], "xycurve": ["xarray", "yarray"]}


class PropertyWriter:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._sizes: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
        self.source_frequency: str | None = None

    def write(self, kind: str, name: str, given: Sequence[Parameter], directory: Path) -> list[str]:
        words, sizes = [], self._sizes[kind, name] if kind in _FILE_COLUMNS else {}
        for key, value in _resolved(_NAMES[kind], given):
            if key in _FILES or "=" in value:
                columns = self._from_file(kind, key, value, directory, sizes)
                if kind in _FILE_COLUMNS:
                    count = min(*map(len, columns.values()), sizes.get("npts") or COUNTS["npts"])
                    words += [f"npts={count:.0f}"] * (sizes.get("npts") != count)
                    sizes["npts"] = count
                    columns = {key: values[: int(count)] for key, values in columns.items()}
                words += [f"{key}=[{' '.join(map(repr, row))}]" for key, row in columns.items()]
                continue
            if key in COUNTS or key.endswith("interval"):
                sizes[key if key in COUNTS else "interval"] = _size(key, value)
            if kind == "vsource" and key in ("frequency", "basefreq"):
                self.source_frequency = value
            # A shape's other actions save it to a file.
            if key != "action" or value.lower().startswith("n"):
                words.append(f"{key}={quoted('normalize' if key == 'action' else value)}")
        return words

    def _from_file(
        self, kind: str, key: str, value: str, directory: Path, sizes: dict[str, float]
    ) -> dict[str, list[float]]:
        """Either a property such as csvfile=NAME, or an array such as mult=(file=NAME col=2)."""
        keys, form, options = [key], key, {}
        if key in _FILES:
            keys = _FILE_COLUMNS[kind] + ["qmult"] * (key == "pqcsvfile")
            keys = ["hour"] * (sizes.get("interval") == 0) + keys
        else:
            (form, name), *more = parameters(value) or [Parameter("", "")]
            if (form := form.lower()) not in ("file", "sngfile", "dblfile"):
                raise GridError(f"cannot make sense of {key}={shown(value)}")
            value, options = name, {option.lower()[:3]: setting for option, setting in more}
        path = self._folder.find(value, directory)
        if form in ("sngfile", "dblfile"):
            columns = self._folder.binary(path, form, len(keys))
        else:
            first = max(int(_size("column", options.get("col", "1"))) - 1, 0)
            header = options.get("hea", "no").lower().startswith(("y", "t"))
            columns = self._folder.columns(path, range(first, first + len(keys)), header=header)
        if not 0 < len(columns[0]) <= COUNTS["npts"]:
            raise GridError(f"{path} must hold from 1 to {COUNTS['npts']:,} rows of numbers")
        return dict(zip(keys, columns, strict=True))


def _resolved(names: Names, given: Sequence[Parameter]) -> Iterator[Parameter]:
    place = -1
    for written, value in given:
        found = names.place(written) if written else place + 1
        if found is None:
            raise GridError(
                f"unknown property {shown(written)}{did_you_mean(written, names.names)}"
            )
        if (place := found) == len(names.names):
            raise GridError(f"the value {shown(value)} belongs to no property")
        key = names.marked[place]
        if key.startswith("!") and value.lower() not in ("", "none"):
            raise GridError(f"{key[1:]} would load a library, which reading a feeder never does")
        if value and key[0] not in "-!":
            yield Parameter(key, value)


def _size(key: str, value: str) -> float:
    try:
        size = float(value)
    except ValueError:
        if key not in COUNTS and key != "column":
            return 1.0  # an interval that OpenDSS is to work out
        raise GridError(f"{key} must be a plain number, not {shown(value)}") from None
    if not size >= 0:
        raise GridError(f"{key} must be 0 or more, not {shown(value)}")
    if size > (limit := COUNTS.get(key, 1e9)):
        raise GridError(f"{key} is {shown(value)}; the limit is {limit:,.0f}")
    return size
