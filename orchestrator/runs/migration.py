"""Gives the log of a run in format 1 the generators' outputs and the snapshots that it lacks.

Such a run had the built-in solver, so a plant that is given the logged orders again goes through
the same states. A lab's are estimated again from the logged readings.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

from agent.wire.device_messages import Inject
from orchestrator.faults.kinds import SetLoad
from orchestrator.physics.events import (
    Applied,
    Collapsed,
    Energised,
    Output,
    Period,
    Reverted,
    Snapshot,
    Solved,
)
from orchestrator.physics.plant import Plant
from orchestrator.runs.directory import RUN, read_json, read_records
from orchestrator.runs.estimate import Estimator, Readings
from orchestrator.runs.records import Record
from orchestrator.scenario.model import Scenario


def read_with_snapshots(folder: Path, scenario: Scenario) -> Iterator[Record]:
    """The records of a run in any format."""
    records = read_records(folder, scenario)
    if read_json(folder, RUN).get("format", 1) > 1:
        return records
    return (_estimated if scenario.estimated else _replayed)(scenario, records)


def _replayed(scenario: Scenario, records: Iterable[Record]) -> Iterator[Record]:
    plant = Plant(scenario.grid, options=scenario.plant_options)
    for record in records:
        yield record
        match record.event:  # The plant's clock stands still, so only the log moves it on.
            case Energised():
                plant.restart()
            case Period(row):
                plant.seek(0.0, row)
            case SetLoad(name, load_va):
                plant.set_load(scenario.grid.index[name], load_va)
            case Applied(node, order, setpoint_va, renewal, reactive_only):
                plant.request(0.0, node, Inject(0, order, setpoint_va, renewal, reactive_only))
            case Reverted(node):
                plant.release(node)
            case Solved() | Collapsed():
                plant.publish()
                yield from _lacking(Record(record.time_s, None, event) for event in plant.events)
                plant.events.clear()


def _estimated(scenario: Scenario, records: Iterable[Record]) -> Iterator[Record]:
    estimator = Estimator(scenario, readings := Readings(scenario.grid))
    for record in records:
        yield record
        readings.add(record)
        yield from _lacking(estimator.follow(record))


def _lacking(records: Iterable[Record]) -> Iterator[Record]:
    return (record for record in records if isinstance(record.event, Output | Snapshot))
