"""The year of profiles that SimBench keeps in a pandapower network.

Each load, static generator and storage unit names a profile, and its power is its `p_mw` or
`q_mvar` times that profile's value. A node's column is therefore a weighted sum of a few shapes.
"""

import datetime
import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from powerflow.errors import GridError, within
from powerflow.formats.from_pandapower.attachments import Placed
from powerflow.formats.from_pandapower.document import split_frame
from powerflow.formats.network.elements import Element
from powerflow.formats.sheets.cells import Cell, Sheet
from powerflow.formats.sheets.table import Table
from powerflow.formats.sheets.timeline import Timeline
from powerflow.formats.sheets.zones import find_zone
from powerflow.model.checks import MAX_MAGNITUDE, listed, shown
from powerflow.model.profile import Profile
from powerflow.model.profile_columns import Mix, Shape, checked

# Its times are those on a German clock, with no offsets.
ZONE = "Europe/Berlin"
_FRAMES = {"load": ("load",), "sgen": ("renewables", "powerplants"), "storage": ("storage",)}


def read_year(
    frames: Mapping[str, Any], placed: Iterable[Placed], zone: datetime.tzinfo | None
) -> Profile:
    year = _Year(frames)
    terms: dict[str, dict[int, tuple[float, Shape]]] = defaultdict(dict)
    steady: dict[Element, None] = {}

    def add(column: str, weight: float, shape: Shape) -> None:
        if weight:
            terms[column][id(shape)] = terms[column].get(id(shape), (0.0,))[0] + weight, shape

    for element, house, power_va in placed:
        node = house.node_id
        if element.table not in _FRAMES or "profile" not in element.cells:
            steady[element] = None
        if element.table.endswith("sgen") and power_va.real < 0:
            add(f"{node}.load_w", -power_va.real, year.shape(element))
        elif element.table.endswith("sgen"):
            # A turbine's own draw in still air is slightly negative.
            add(f"{node}.available_w", power_va.real, year.shape(element, low=0.0))
        elif element.table == "storage":
            add(f"{node}.storage_w", power_va.real, year.shape(element))
            add(f"{node}.load_var", power_va.imag, year.ones)
        else:
            add(f"{node}.load_w", power_va.real, year.shape(element, "_pload"))
            add(f"{node}.load_var", power_va.imag, year.shape(element, "_qload"))
    columns = {name: Mix(*zip(*found.values(), strict=True)) for name, found in terms.items()}
    timeline = year.timeline(zone or find_zone(ZONE))
    starts_s, _ = timeline.intervals(np.arange(len(year.ones)))
    notes = [f"Held steady, as they name no profile: {listed(steady)}"] if steady else []
    return Profile(starts_s - starts_s[0], columns, timeline.moment(starts_s[0]), tuple(notes))


class _Year:
    def __init__(self, frames: Mapping[str, Any]) -> None:
        self._frames: dict[str, dict[str, tuple[Any, ...]]] = {}
        self._shapes: dict[tuple[str, str, float], Shape] = {}
        for name in set(itertools.chain(*_FRAMES.values())) & frames.keys():
            headings, _, rows = split_frame(f"profiles.{name}", frames[name])
            if rows:
                self._frames[name] = dict(zip(headings, zip(*rows, strict=True), strict=True))
        times = {frame.get("time") for frame in self._frames.values()}
        if not times or None in times:
            raise GridError(
                "it holds no profiles. A network from simbench.get_simbench_net has them, and "
                "keeps them when saved with pandapower.to_json"
            )
        if len(times) > 1:
            raise GridError("its tables of profiles have different times")
        self._times: list[Cell] = [_time(cell) for cell in times.pop() or ()]
        self.ones = (1.0,) * len(self._times)

    def shape(self, element: Element, suffix: str = "", low: float = -MAX_MAGNITUDE) -> Shape:
        if element.table not in _FRAMES or "profile" not in element.cells:
            return self.ones
        name = f"{element.cells['profile']}{suffix}"
        if (key := (element.table, name, low)) not in self._shapes:
            frames = (self._frames.get(frame, {}) for frame in _FRAMES[element.table])
            if (values := next((frame[name] for frame in frames if name in frame), None)) is None:
                raise GridError(f"{element}: its profile {shown(name)} is not in the file")
            with within(f"profile {shown(name)}"):
                shape = checked("a value", values, -MAX_MAGNITUDE)
            self._shapes[key] = shape if min(shape) >= low else tuple(max(v, low) for v in shape)
        return self._shapes[key]

    def timeline(self, zone: datetime.tzinfo) -> Timeline:
        rows = list(range(len(self._times)))
        sheet = Sheet([], rows, noun="profiles, row")
        table = Table(sheet, [], "profiles", ["time"], [self._times], rows, [])
        return Timeline(table, {"time": 0}, [np.array(rows)], table.numbers([]), zone)


def _time(cell: object) -> Cell:
    """pandas saves a time that was parsed as milliseconds since 1970."""
    if isinstance(cell, int | float) and 0 <= cell < 1e14:
        return str(datetime.datetime(1970, 1, 1) + datetime.timedelta(milliseconds=cell))
    return str(cell)
