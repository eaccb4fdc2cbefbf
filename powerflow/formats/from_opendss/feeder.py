"""Turn an OpenDSS feeder into one grid per source, or into a profile."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from powerflow.errors import GridError, NotConverged, within
from powerflow.formats.from_opendss import vocabulary
from powerflow.formats.from_opendss.branches import is_open, read_branches, read_sources
from powerflow.formats.from_opendss.circuit import Circuit, Named
from powerflow.formats.from_opendss.houses import read_house, read_shunts, shunt_at
from powerflow.formats.from_opendss.script import Script
from powerflow.formats.from_opendss.shapes import read_shapes
from powerflow.formats.network.elements import Element, remark_on
from powerflow.formats.network.forest import Forest
from powerflow.formats.network.parts import Attachments, Site, Slack, add_house
from powerflow.formats.text import FilePath
from powerflow.model.grid import Grid
from powerflow.model.profile import Profile
from powerflow.solver.power_flow import Solution, solve

_FROZEN = "Frozen as they stand after one snapshot in OpenDSS"


def loads(text: str, path: FilePath, slack: str | None = None) -> dict[str, Grid]:
    """A grid for each source, by the id of its bus. Other files are looked for beside `path`."""
    feeder = _Feeder(text, Path(path), shapes=False, slack=slack)
    with within(path):
        found = tuple(feeder.warnings())
    return {name: replace(g, notes=(*g.notes, *found)) for name, g in feeder.grids.items()}


def loads_profile(text: str, path: FilePath, grid: Grid) -> Profile:
    """The load shapes of the houses that are in this grid."""
    feeder = _Feeder(text, Path(path), shapes=True)
    with within(path):
        houses = {e: house for e, house in feeder.houses.items() if house.node_id in grid.index}
        return read_shapes(feeder.circuit, houses)


class _Feeder:
    def __init__(self, text: str, path: Path, *, shapes: bool, slack: str | None = None) -> None:
        self._slack, self._whole = slack, True
        self._script = script = Script(text, path)
        self.circuit = Circuit(script, path, shapes=shapes)
        self.houses: dict[Named, Attachments] = {}
        self._notes = self._script_notes()
        with within(path):
            self.grids = self._grids()

    def _script_notes(self) -> list[str]:
        def defined(*kinds: str) -> list[Named]:
            return [Named(k, 0, {"name": name}) for k in kinds for name in self._script.defined[k]]

        notes = remark_on(defined(*vocabulary.CONTROLS, "storage"), _FROZEN)
        notes += remark_on(defined(*vocabulary.NOT_RUN), "Left out, as they are not run")
        if self._script.skipped:
            notes.append(f"Commands that were skipped: {', '.join(self._script.skipped)}")
        return notes

    def _grids(self) -> dict[str, Grid]:
        circuit, notes = self.circuit, self._notes
        branches, shunts = read_branches(circuit, notes), read_shunts(circuit)
        nominal_v: dict[Element, float | None] = {
            bus: circuit.report["bases_kv"][name] * 1e3 * self._script.sets_bases or None
            for name, bus in circuit.buses.items()
        }
        if not self._script.sets_bases:
            notes.append("It sets no voltage bases, so 1 pu is the source's or a winding's rating")
        slacks = []
        for name, (source, phase_v, rated_v) in read_sources(circuit).items():
            bus = circuit.buses[name]
            nominal_v[bus] = base_v = nominal_v[bus] or rated_v
            element = next(e for e in circuit.all("vsource") if e["buses"][0] == name)
            slacks.append(Slack(element, bus, phase_v / base_v, source))
        if not slacks:
            raise GridError("no vsource is enabled, so the feeder has no supply")
        forest = Forest(nominal_v, slacks, branches, (), notes)
        forest.choose(self._slack)
        self._whole = not forest.elsewhere

        attached: dict[Element, list[Attachments]] = defaultdict(list)
        unsupplied = []
        for element in (*circuit.all("load", "storage", "pvsystem", "generator"), *shunts):
            if (bus := circuit.buses[element["buses"][0]]) in forest.elsewhere:
                continue
            with within(element):
                if bus not in forest.supplied or is_open(element):
                    unsupplied.append(element)
                elif element in shunts:
                    for ports, siemens in shunts[element].items():
                        attached[bus].append(
                            shunt_at(element, ports, siemens, forest.nominal_v[bus])
                        )
                else:
                    house = read_house(circuit, element, forest.nominal_v[bus])
                    self.houses[element] = add_house(attached[bus], house)
        notes += remark_on(unsupplied, "Left out, as they are open or have no supply")
        sites: dict[Element, Site] = {
            bus: Site(self._script.positions.get(name), circuit.earth_ohm(name))
            for name, bus in circuit.buses.items()
        }
        return forest.grids(attached, sites)

    def warnings(self) -> Iterator[str]:
        """Check the grids against OpenDSS's own solution."""
        try:
            solutions = [solve(grid) for grid in self.grids.values()]
        except NotConverged:
            return
        if outside := sum(map(_loads_outside_limits, solutions)):
            yield (
                f"{outside:,} loads are outside their vminpu and vmaxpu, so as in OpenDSS they do "
                "not draw their stated power"
            )
        if (theirs := self.circuit.report["solved"]) is None:
            yield "OpenDSS itself finds no settled solution, so the import could not be checked"
            return
        supplied_va = sum(solution.pcc_va for solution in solutions)
        allowed_w = 1e-3 * abs(theirs["loss_w"]) + 1e-6 * abs(supplied_va) + 1e-3
        if self._whole and abs(supplied_va.real - theirs["supplied_w"]) > allowed_w:
            yield (
                f"The source supplies {supplied_va.real:,.1f} W here, but "
                f"{theirs['supplied_w']:,.1f} W in OpenDSS. A known cause is a generator outside "
                "its vminpu and vmaxpu, which holds its power here"
            )


def _loads_outside_limits(solution: Solution) -> int:
    circuit, size_v = solution.demand.circuit, abs(solution.referred_v)
    if circuit.limits_v is None:
        return 0
    return len({*circuit.owners[(size_v < circuit.limits_v[1]) | (size_v > circuit.limits_v[2])]})
