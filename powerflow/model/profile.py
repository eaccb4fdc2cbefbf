"""Load and solar time series. Each row holds until the next."""

import itertools
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any

from powerflow.errors import GridError
from powerflow.model.checks import did_you_mean, shown, some, store
from powerflow.model.grid import Grid, Node
from powerflow.model.profile_columns import MULTIPLIERS, Mix, Shape, checked, lowest_value

FORMAT = 2
# Short rows that together last less than this share of a profile do not set its pace.
BRIEF_SHARE = 0.05


@dataclass(frozen=True)
class Profile:
    """`columns` holds a value per row under `load`, `solar` or a name such as `n3.load_w`.

    `load` multiplies every load, and `solar` each generator's peak. A node's own column gives
    watts or vars, and takes the multiplier's place for that one quantity. Storage follows no
    multiplier: it idles unless it has a column.
    """

    times_s: tuple[float, ...]
    columns: Mapping[str, Sequence[float]]
    start: datetime | None = field(default=None, compare=False)
    """The first row's time, if it was given as one. A time of day falls on 1 January 1970."""
    notes: tuple[str, ...] = field(default=(), compare=False)
    """What its reader found implausible, filled in or left out."""

    def __post_init__(self) -> None:
        times_s = checked("a time", self.times_s, 0)
        if len(times_s) < 2:
            raise GridError("a profile needs at least two rows, to tell how long a row lasts")
        if times_s[0] != 0 or not all(map(operator.lt, times_s, times_s[1:])):
            raise GridError("a profile's times must start at 0 and increase")
        if not len(self.columns):
            raise GridError("a profile needs a column besides the time, such as load or solar")
        seen: dict[tuple[int, float], Shape] = {}

        def check(name: str, values: Sequence[float]) -> Shape:
            if len(values) != len(times_s):
                raise GridError(f"{name} has {len(values)} values for {len(times_s)} times")
            if (key := (id(values), lowest_value(name))) not in seen:
                seen[key] = checked(name, values, key[1])
            return seen[key]

        columns = dict(self.columns.items())
        for name, values in columns.items():
            if isinstance(values, Mix):
                weights = checked(name, values.weights, lowest_value(name))
                if not 0 < len(weights) == len(values.shapes):
                    raise GridError(f"{name} needs a weight for each of its shapes")
        store(self, times_s=times_s, columns=_reshaped(columns, check), notes=tuple(self.notes))

    def __repr__(self) -> str:
        hours = self.duration_s / 3600
        return f"<Profile of {len(self.times_s)} rows over {hours:.4g} h: {some(self.columns)}>"

    @property
    def duration_s(self) -> float:
        """The last row lasts as long as the one before it."""
        return 2 * self.times_s[-1] - self.times_s[-2]

    @cached_property
    def lengths_s(self) -> tuple[float, ...]:
        """How long each row lasts."""
        return tuple(map(operator.sub, (*self.times_s[1:], self.duration_s), self.times_s))

    @property
    def step_s(self) -> float:
        """The length of the shortest rows that matter, and at most the mean length."""
        lengths_s = sorted(self.lengths_s)
        totals_s = zip(lengths_s, itertools.accumulate(lengths_s), strict=True)
        step_s = next(step for step, total in totals_s if total >= BRIEF_SHARE * self.duration_s)
        return min(step_s, self.duration_s / len(lengths_s))

    def between(self, first_row: int, end_row: int | None = None) -> "Profile":
        """These rows alone, with the first at time zero."""
        rows, cut = slice(first_row, end_row), dict[int, Shape]()

        def part(name: str, values: Sequence[float]) -> Shape:
            if id(values) not in cut:
                cut[id(values)] = tuple(values[rows])
            return cut[id(values)]

        first_s, start = self.times_s[first_row], self.start
        if start is not None and start.tzinfo is not None:
            start = (start.astimezone(UTC) + timedelta(seconds=first_s)).astimezone(start.tzinfo)
        elif start is not None:
            start += timedelta(seconds=first_s)
        times_s = tuple(round(time_s - first_s, 6) for time_s in self.times_s[rows])
        return Profile(times_s, _reshaped(self.columns, part), start, self.notes)

    def check(self, grid: Grid) -> None:
        """Refuse a column for a node or a generator that the grid does not have."""
        for name in self.columns:
            if name in MULTIPLIERS:
                continue
            node_id, _, quantity = name.rpartition(".")
            if not grid.index.get(node_id):
                raise GridError(
                    f"column {shown(name)}: the grid has no node {shown(node_id)} below the PCC"
                    + did_you_mean(node_id, grid.ids[1:])
                )
            if quantity == "available_w" and node_id not in grid.generators:
                raise GridError(f"column {shown(name)}: node {node_id!r} has no generator")

    def steady_generators(self, grid: Grid) -> list[str]:
        """Those that have power available, and no column to change it."""
        if "solar" in self.columns:
            return []
        sunny = (name for name, unit in grid.generators.items() if unit.available_w)
        return [name for name in sunny if f"{name}.available_w" not in self.columns]

    def values(self, grid: Grid, row: int) -> tuple[Mapping[str, complex], Mapping[str, float]]:
        """Every node's `load_va`, and the `available_w` of each generator that has one.

        A generator's peak is its `available_w`, or else its rating. One with only a rating gets
        an `available_w` only from a column.
        """
        return self._at(grid, grid.nodes, {name: v[row] for name, v in self.columns.items()})

    def series(
        self, grid: Grid, rows: slice = slice(None)
    ) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
        """`values` with an array of these rows for each. Nodes that never draw are left out."""
        import numpy as np

        named = {name.rpartition(".")[0] for name in self.columns}
        nodes = [node for node in grid.nodes if node.is_house or node.id in named]
        arrays: dict[int, Any] = {}

        def shared(shape: Sequence[float]) -> Any:
            if id(shape) not in arrays:
                arrays[id(shape)] = np.array(shape[rows])
            return arrays[id(shape)]

        def array(values: Sequence[float]) -> Any:
            if isinstance(values, Mix):
                return np.array(values.weights) @ np.array(list(map(shared, values.shapes)))
            return shared(values)

        columns = {name: array(values) for name, values in self.columns.items()}
        return self._at(grid, nodes, {"load": np.ones(len(self.times_s[rows]))} | columns)

    @staticmethod
    def _at(
        grid: Grid, nodes: Sequence[Node], now: dict[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        load, solar = now.pop("load", 1.0), now.pop("solar", None)
        load_va = {node.id: (node.load_va - node.storage_va) * load for node in nodes}
        available_w, storage_w = {}, dict[str, Any]()
        for node_id, unit in grid.generators.items():
            if unit.available_w is not None:
                available_w[node_id] = unit.available_w * (1.0 if solar is None else solar)
            elif unit.rating_va is not None and solar is not None:
                available_w[node_id] = unit.rating_va * solar
        for name, value in now.items():
            node_id, _, quantity = name.rpartition(".")
            if quantity == "load_w":
                load_va[node_id] = value + 1j * load_va[node_id].imag
            elif quantity == "load_var":
                load_va[node_id] = load_va[node_id].real + 1j * value
            else:
                (storage_w if quantity == "storage_w" else available_w)[node_id] = value
        for node_id, value in storage_w.items():
            load_va[node_id] = load_va[node_id] + value
        return load_va, available_w

    def apply(self, grid: Grid, row: int) -> Grid:
        """The grid as it is during one row."""
        self.check(grid)
        load_va, available_w = self.values(grid, row)
        nodes = []
        for node in grid.nodes:
            unit, now_va = node.generator, load_va[node.id]
            if unit is not None and node.id in available_w:
                unit = replace(unit, available_w=available_w[node.id])
            powers: dict[str, Any] = {"load_w": now_va.real, "load_var": now_va.imag}
            if (storage := self.columns.get(f"{node.id}.storage_w")) or node.storage_va:
                powers |= {"storage_w": storage[row] if storage else 0.0, "storage_var": None}
            nodes.append(replace(node, generator=unit, **powers))
        return replace(grid, nodes=tuple(nodes))

    def to_json(self) -> dict[str, Any]:
        """In format 2 a `Mix` lists its weights, and its shapes by their place under `shapes`."""
        shapes: dict[int, tuple[int, Shape]] = {}

        def stored(values: Sequence[float]) -> object:
            if not isinstance(values, Mix):
                return list(values)
            places = [shapes.setdefault(id(s), (len(shapes), s))[0] for s in values.shapes]
            return {"weights": list(values.weights), "shapes": places}

        columns = {name: stored(values) for name, values in self.columns.items()}
        document = {"format": 1, "times_s": list(self.times_s), "columns": columns}
        if shapes:
            document |= {"format": 2, "shapes": [list(shape) for _, shape in shapes.values()]}
        more = {"start": self.start and self.start.isoformat(), "notes": list(self.notes)}
        return document | {key: value for key, value in more.items() if value}

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> "Profile":
        def column(stored: Any) -> Any:
            if not isinstance(stored, dict):
                return stored
            shapes = tuple(document["shapes"][place] for place in stored["shapes"])
            return Mix(tuple(stored["weights"]), shapes)

        try:
            if document["format"] not in range(1, FORMAT + 1):
                raise GridError(
                    f"the profile has format {shown(document['format'])}, but this version of "
                    f"gridring reads up to format {FORMAT}"
                )
            columns = {name: column(stored) for name, stored in document["columns"].items()}
            start = datetime.fromisoformat(document["start"]) if "start" in document else None
            return cls(document["times_s"], columns, start, document.get("notes", ()))
        except (LookupError, TypeError, ValueError, AttributeError):
            raise GridError("a stored profile needs format, times_s and columns") from None


def _reshaped(
    columns: Mapping[str, Sequence[float]], change: Callable[[str, Sequence[float]], Shape]
) -> dict[str, Sequence[float]]:
    """Apply a change to every plain column, and to every shape of a mixed one."""
    return {
        name: Mix(values.weights, tuple(change(name, shape) for shape in values.shapes))
        if isinstance(values, Mix)
        else change(name, values)
        for name, values in columns.items()
    }
