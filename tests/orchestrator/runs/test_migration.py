import json

import pytest

import gridring
from orchestrator.physics.events import Output, Snapshot
from orchestrator.runs.migration import read_with_snapshots
from powerflow.synthetic.street import StreetSpec, generate_street


def test_a_log_in_format_1_gets_the_states_that_its_plant_had(tmp_path):
    street = generate_street(0, StreetSpec(houses=4, dg_share=1, spacing_m=500))
    faults = (
        gridring.Fault("load", "h1", load_va=4000 + 0j, at_s=1),
        gridring.Fault("restart", "physics", at_s=3),
        gridring.Fault("kill", "h4", at_s=4),
    )
    sun = gridring.Profile((0, 2, 7), {"solar": (0.1, 1.0, 0.7)})
    scenario = gridring.Scenario(street, profile=sun, speedup=1, faults=faults)
    gridring.simulate(scenario, tmp_path)

    def states():
        records = read_with_snapshots(tmp_path, scenario)
        return {r.time_s: r.event for r in records if isinstance(r.event, Snapshot)}

    published, log, header = states(), tmp_path / "events.jsonl", tmp_path / "run.json"
    lacking = [f'"event":"{kind.__name__.lower()}"' for kind in (Output, Snapshot)]
    lines = log.read_text().splitlines(keepends=True)
    log.write_text("".join(line for line in lines if not any(word in line for word in lacking)))
    header.write_text(json.dumps(json.loads(header.read_text()) | {"format": 1}))
    rebuilt = states()
    assert rebuilt.keys() == published.keys() and len(rebuilt) > 15
    for time_s, snapshot in published.items():
        assert rebuilt[time_s][:4] == snapshot[:4]
        assert rebuilt[time_s].voltage_pu == pytest.approx(snapshot.voltage_pu)
