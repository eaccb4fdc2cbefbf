"""Formats that gridring knows but does not read, and the way to convert each."""

import io
import re
import zipfile
from typing import NamedTuple

from powerflow.formats.text import ZIP_MARK

_SNIFFED = 2**16


class _Format(NamedTuple):
    name: str
    way: str
    signs: str = "(?!)"
    """A pattern for the opening of the file, or of the names in an archive, in any letter case."""
    suffixes: tuple[str, ...] = ()


def _by_pandapower(call: str, converter: str = "") -> str:
    module = f"pandapower.converter.{converter}" if converter else "pandapower"
    return (
        f"Convert it in Python with: import {module}; "
        f"pandapower.to_json({module}.{call}, 'net.json')"
    )


def _by_table(lines: str, loads: str) -> str:
    return (
        f"To convert it, put {lines} in a table headed From, To, R (ohm), X (ohm), and "
        f"{loads} in a second one headed Node, Load (W), Load (var), as two sheets of a workbook"
    )


_BY_DITTO = "Convert it to OpenDSS with DiTTo (pip install ditto.py)"
_PANDAPOWER_WORKBOOK = _Format("pandapower's Excel export", _by_pandapower("from_excel(FILE)"))
_FORMATS = (
    _Format(
        "power-grid-model's input",
        _by_table("each line's from_node, to_node, r1 and x1", "each sym_load")
        + ". If it came from pandapower, save that network with pandapower.to_json",
        r'"is_batch"|"u_rated"|\xa8is_batch',
    ),
    _Format(
        "a PowerModels network",
        "Convert it in Julia with PowerModels.export_matpower",
        r'"per_unit":|"f_bus":',
    ),
    _Format(
        "GeoJSON",
        _by_table("its lines", "its loads"),
        r'"type":\s*"featurecollection"',
        (".geojson",),
    ),
    _Format(
        "a CIM or CGMES model",
        _by_pandapower("from_cim.from_cim([FILE, ...])", "cim") + ", which needs lxml",
        r"xmlns:cim=|_(eq|ssh)(_\S*)?\.xml",
    ),
    _Format(
        "a PowSyBl network",
        "Convert it with pandapower.converter.pypowsybl, and save that with pandapower.to_json",
        r"xmlns:iidm=",
        (".xiidm", ".iidm"),
    ),
    _Format(
        "a PSS/E case",
        "Convert it in MATPOWER with psse2mpc('FILE.raw', 'case.m')",
        r"end of bus data|pss\W{0,6}e-\d",
        (".raw", ".rawx", ".sav"),
    ),
    _Format(
        "a PowerFactory project",
        "Export it from PowerFactory with pandapower.converter.powerfactory, and save that with "
        "pandapower.to_json",
        r"^\$\$(general|elm\w+);",
        (".pfd", ".dgs"),
    ),
    _Format("a UCTE case", _by_pandapower("from_ucte(FILE)", "ucte"), r"^##c 20", (".uct",)),
    _Format(
        "a MATLAB data file",
        "Convert it in MATPOWER with savecase('case.m', loadcase('FILE.mat'))",
        r"\Amatlab \d\.\d mat-file",
        (".mat",),
    ),
    _Format(
        "a PYPOWER case",
        _by_pandapower("from_ppc(case())", "pypower"),
        r"""ppc\[["']bus["']\]""",
    ),
    _Format("a GridLAB-D model", _BY_DITTO, r"^module powerflow", (".glm",)),
    _Format("a CYME network", _BY_DITTO, r"^cyme_version=", (".sxst",)),
    _Format(
        "a table of SimBench's CSV format",
        "Convert it in Python with pandapower.to_json(simbench.csv2pp(FOLDER), 'net.json')",
        r"\Aid;[^\n]*;subnet;voltlvl",
    ),
    _Format(
        "a PyPSA network",
        _by_table("its lines' bus0, bus1, r and x", "its loads"),
        r"\Aname,[^\n]*bus0,bus1|pypsa_version",
        (".nc", ".h5"),
    ),
    _Format(
        "an SQLite database",
        _by_pandapower("from_sqlite(FILE)") + ", if pandapower wrote it",
        r"\Asqlite format 3",
    ),
    _Format(
        "a Python pickle",
        _by_pandapower("from_pickle(FILE)") + ", if pandapower wrote it and you trust it",
        r"\A\x80[\x02-\x05]",
        (".p", ".pkl", ".pickle"),
    ),
    _Format("an OpenDocument spreadsheet", "Save it as xlsx or CSV", r"^content\.xml$", (".ods",)),
    _Format(
        "a Parquet table",
        "Convert it in Python with pandas.read_parquet(FILE).to_csv('t.csv')",
        r"\Apar1",
    ),
    _Format("a PDF document", "Copy its table into a spreadsheet", r"\A%pdf-"),
    _Format("a compressed archive", "Unpack it first", r"\A\x1f\x8b", (".zip", ".gz", ".7z")),
)


def workbook_of_another_tool(data: bytes) -> str | None:
    """Its sheets could pass for a feeder's tables, but the transformers would be lost."""
    titles = set(re.findall(r'sheet [^>]*name="(\w+)"', _member(data, "xl/workbook.xml").lower()))
    return _refusal(_PANDAPOWER_WORKBOOK) if {"bus", "ext_grid", "dtypes"} <= titles else None


def other_format(data: bytes, suffix: str) -> str | None:
    """For a file that could not be read: what it is, if that is known."""
    opening = data[:_SNIFFED].decode("latin-1")
    if data.startswith(ZIP_MARK):
        opening = _member(data, None)
    elif not opening.startswith("\x80"):
        opening = opening.replace("\0", "").lstrip("\xff\xfe\xef\xbb\xbf")
    if "pandapowerNet" in opening[:200] and opening.lstrip().startswith("{"):
        return None
    flags = re.IGNORECASE | re.MULTILINE
    by_content = (known for known in _FORMATS if re.search(known.signs, opening, flags))
    by_name = (known for known in _FORMATS if suffix.lower() in known.suffixes)
    found = next(by_content, None) or next(by_name, None)
    return found and _refusal(found)


def _refusal(known: _Format) -> str:
    return f"this is {known.name}, which gridring does not read. {known.way}"


def _member(data: bytes, name: str | None) -> str:
    """The opening of one file in an archive, or with None the names of all."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if name is None:
                return "\n".join(archive.namelist())[:_SNIFFED]
            with archive.open(name) as member:
                return member.read(_SNIFFED).decode("latin-1")
    except Exception:  # A damaged archive fails in zipfile or zlib, and its reader will say so.
        return ""
