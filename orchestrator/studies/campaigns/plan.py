"""A campaign's points, checked before anything runs.

A *point* is one combination of the options' values. Planning spells out each point's defaults,
leaves out those that their law cannot run, and reads every file that a point names. The files'
contents travel with the plan, so workers need no shared disk.
"""

import hashlib
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from agent.errors import ConfigError
from agent.laws.parameters import find_parameter, values_for
from agent.laws.registry import find_law
from agent.laws.site import Law
from agent.model.ratings import Control
from agent.runtime.config import phase_refusal
from orchestrator.engines.direct import obstacle
from orchestrator.errors import InputError
from orchestrator.faults.file import read_faults
from orchestrator.runs.warnings import about_the_band
from orchestrator.scenario.declaration import as_input_error
from orchestrator.scenario.grid_changes import GridChanges
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.profiles import load_profile
from orchestrator.scenario.start import starting_at
from orchestrator.scenario.subjects.control import DEFAULT_ALGORITHMS
from orchestrator.scenario.subjects.grid import LAST_SEED
from orchestrator.studies.campaigns.case import (
    Attachments,
    attachment_keys,
    build_grid,
    build_scenario,
)
from orchestrator.studies.campaigns.hosting import check_hosting
from orchestrator.studies.campaigns.options import (
    FEEDER_TAKES,
    FILE_OPTIONS,
    OPTIONS,
    PARAMETER,
    STREET,
    Method,
    Point,
    Value,
    owned_by,
    owner_of,
    parameter_key,
    parameters_of,
)
from powerflow.errors import GridError
from powerflow.formats import native
from powerflow.formats.files import is_imported, read_grid
from powerflow.model.grid import Grid, Node
from powerflow.model.plausibility import profile_warnings
from powerflow.synthetic.smallworld import GridSpec
from powerflow.synthetic.sun import sun_of

MOST_POINTS = 10_000
MOST_GRIDS = 1_000_000

Sweep = Mapping[str, Sequence[Value]]

# Options that do not name a node can be checked on any grid, and this one costs nothing to make.
_ANY_GRID = Grid(230.0, 1, "current", (Node("n0", "pcc", 1.0, 1.0),))


@dataclass(frozen=True)
class Plan:
    points: list[Point]  # all have the same keys
    seeds: range
    attachments: Attachments = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def cases(self) -> int:
        return len(self.points) * len(self.seeds)

    @property
    def identity(self) -> dict[str, Any]:
        """What must be the same for a run to carry on from another. More grids may be added."""
        digests = {
            " ".join(key): hashlib.sha256(
                repr(content[:2] if key[0] == "profile" else content).encode()  # its sun follows
            ).hexdigest()
            for key, content in self.attachments.items()
        }
        return {"seed": self.seeds.start, "points": self.points, "files": digests}


def make_plan(sweeps: Sequence[Sweep], grids: int, seed: int = 0, folder: Path = Path()) -> Plan:
    """Each sweep gives every combination of its values. Files are named relative to `folder`."""
    if not 1 <= grids <= MOST_GRIDS:
        raise InputError(f"grids must be from 1 to {MOST_GRIDS:,}, not {grids}")
    if not 0 <= seed <= LAST_SEED - grids:
        raise InputError(f"seed must be from 0 to {LAST_SEED - grids}, not {seed}")
    if (count := sum(math.prod(map(len, sweep.values())) for sweep in sweeps)) > MOST_POINTS:
        raise InputError(
            f"{count:,} combinations of options are above the limit of {MOST_POINTS:,}"
        )
    planner = _Planner(folder, seed)
    sweeps = _with_parameter_keys(sweeps)
    named = ["algorithm", "control", *(name for sweep in sweeps for name in sweep)]
    named += ["engine"] if "link" in named else []
    points: dict[tuple[Value, ...], Point] = {}
    for number, sweep in enumerate(sweeps, 1):
        try:
            for values in itertools.product(*sweep.values()):
                if point := planner.complete(dict(zip(sweep, values, strict=True)), named):
                    points.setdefault(tuple(point.values()), point)
        except (InputError, ConfigError, GridError) as error:
            raise InputError(f"sweep {number}: {error}" if sweeps[1:] else str(error)) from None
    if not points:
        raise InputError(f"nothing to run: {'; '.join(planner.notes)}")
    seeds = range(seed, seed + grids)
    return Plan(list(points.values()), seeds, planner.attachments, tuple(planner.notes))


def _law_of(point: Point) -> type[Law]:
    smart = str(point.get("smart", "all"))
    return find_law(str(point.get("algorithm", DEFAULT_ALGORITHMS[smart])))


def _with_parameter_keys(sweeps: Sequence[Sweep]) -> Sequence[Sweep]:
    """Spell each parameter as its law does. Refuse one that no law of the campaign knows."""
    if all(key in OPTIONS for sweep in sweeps for key in sweep):
        return sweeps
    with as_input_error():
        laws = [find_law(str(name)) for sweep in sweeps for name in sweep.get("algorithm", ())]
        laws = laws or [_law_of({})]

        def spelt(key: str) -> str:
            name = key.removeprefix(PARAMETER)
            return key if key in OPTIONS else parameter_key(find_parameter(laws, name))

        return [{spelt(key): values for key, values in sweep.items()} for sweep in sweeps]


class _Planner:
    def __init__(self, folder: Path, seed: int) -> None:
        self.attachments: Attachments = {}
        self.notes: dict[str, None] = {}
        self._folder, self._seed = folder, seed
        self._imported: set[str] = set()
        self._unbalanced: set[str] = set()
        self._controls: dict[tuple[type[Law], str | None], Control] = {}
        self._judged: set[object] = set()

    def complete(self, given: Point, columns: list[str]) -> Point | None:
        """Spell out the defaults of `columns`. None if the law cannot work with the rest."""
        if given.get("feeder") == STREET and given.get("profile") == "day":
            given = given | {"profile": "households"}  # the street's day is its households'
        changes = GridChanges(**owned_by(GridChanges, given))
        feeder = changes.feeder
        if Method(**owned_by(Method, given)).hosting_curtailed is not None:
            self.notes |= dict.fromkeys(check_hosting(given))
        point = {
            name: given.get(name, OPTIONS[name].default) if name in OPTIONS else None
            for name in columns
        }
        spec = owned_by(GridSpec, given)
        GridSpec(**spec)
        if feeder is None and changes.slack is not None:
            raise InputError("slack chooses a tree in a feeder's file, so it needs feeder")
        if feeder is not None:
            if unfit := [key for key in spec if key not in FEEDER_TAKES]:
                raise InputError(f"{unfit[0]} describes a random grid, so it cannot go with feeder")
            self._attach_feeder(attachment_keys(given)["feeder"], changes)
            point |= {name: spec.get(name) for name in point if owner_of(name) is GridSpec}
        if "link" in given and "engine" not in given:
            point["engine"] = "sim"  # so that "ideal" has times and bytes to compare with
        smart = str(given.get("smart", "all"))
        law = _law_of(given)
        values = values_for(law, parameters_of(given))
        point |= {key: v for name, v in values.items() if (key := parameter_key(name)) in point}
        if feeder in self._unbalanced and (refusal := phase_refusal(law.name)):
            self.notes[f"left out {law.name}: {refusal}"] = None
            return None
        control: Any = given.get("control") or self._default_control(law, feeder, given)
        point |= {"algorithm": law.name, "control": control}
        if law.control_under(control) is None:
            self.notes[f"left out {law.name} with control {control}, which it lacks"] = None
            return None
        if law.needs_loads and smart == "generators":
            self.notes[f"left out {law.name} with smart generators: it needs every load"] = None
            return None
        self._check_scenario(point)
        return point

    def _default_control(self, law: type[Law], feeder: str | None, given: Point) -> Control:
        """As a run of this law on this feeder would have it."""
        if (law, feeder) not in self._controls:
            grid = _ANY_GRID
            if feeder in self._unbalanced:
                grid = build_grid(given, self._seed, self.attachments)
            scenario = Scenario(grid, law.name, imported=feeder in self._imported)
            self._controls[law, feeder] = scenario.mode
        return self._controls[law, feeder]

    def _attach_feeder(self, key: tuple[str, ...], changes: GridChanges) -> None:
        if key not in self.attachments:
            path = self._folder / key[1]
            if key[1] == STREET and not path.is_file():
                self.attachments[key] = STREET
                self._unbalanced.add(STREET)
                return
            grid = read_grid(path, slack=changes.slack)
            self.notes |= dict.fromkeys(f"{path}: {note}" for note in grid.notes)
            self.attachments[key] = native.dumps(grid)
            if not grid.balanced:
                self._unbalanced.add(key[1])
            if is_imported(path):
                self._imported.add(key[1])

    def _attach_profile(self, key: tuple[str, ...], changes: GridChanges, grid: Grid) -> None:
        """A feeder's own profile goes with its sun, for the roofs that a case may add."""
        name, own = key[1], None if changes.feeder is None else self._folder / changes.feeder
        whole = load_profile(
            name, grid, self._folder, grid_file=own, time_zone=changes.time_zone, add_sun=False
        )
        self.notes |= dict.fromkeys(f"{name}: {note}" for note in whole.notes)
        day, sun = starting_at(whole, changes.start), None
        if name in ("own", changes.feeder):
            sun = sun_of(whole)
            sun = sun._replace(shape=sun.shape[-len(day.times_s) :])
        self.attachments[key] = (
            () if name == "households" else (day.times_s, dict(day.columns), sun)
        )

    def _check_scenario(self, point: Point) -> None:
        """Files that name nodes are checked against the first seed's grid."""
        keys, grid = attachment_keys(point), _ANY_GRID
        if keys.keys() & FILE_OPTIONS or point.get("feeder") in self._unbalanced:
            roofs: Point = {} if point.get("hosting_curtailed") is None else {"dg_share": 1.0}
            grid = build_grid(point | roofs, self._seed, self.attachments)
        if (key := keys.get("faults")) and key not in self.attachments:
            self.attachments[key] = read_faults(self._folder / key[1], grid, Scenario(grid).modems)
        if (key := keys.get("profile")) and key not in self.attachments:
            self._attach_profile(key, GridChanges(**owned_by(GridChanges, point)), grid)
        scenario = build_scenario(point, self._seed, self.attachments, grid)
        if (
            scenario.profile is not None
            and (keys["profile"], len(grid.generators)) not in self._judged
        ):
            self._judged.add((keys["profile"], len(grid.generators)))
            warnings = profile_warnings(scenario.profile, grid)
            self.notes |= dict.fromkeys(f"{point['profile']}: {text}" for text in warnings)
        self.notes |= {w.text: None for w in about_the_band(scenario) if grid is not _ANY_GRID}
        if point.get("engine") == "direct" and (why := obstacle(scenario)):
            raise InputError(f'engine = "direct" cannot run this: {why}')
