from dataclasses import replace

import pytest

from agent.devices.reports import Metered
from orchestrator.runs.estimate import Estimator
from orchestrator.runs.records import Record, Silent
from orchestrator.runs.state import RunState
from orchestrator.runs.status import status_of
from orchestrator.scenario.model import Scenario
from powerflow.formats.files import read_grid
from powerflow.solver.power_flow import solve
from tests.testbeds import CASES


@pytest.mark.parametrize("load_model", ["power", "impedance"])
def test_the_estimate_follows_the_meters_and_not_the_grid_file(load_model):
    filed = replace(read_grid(CASES / "paper-example.toml"), load_model=load_model)
    filed = replace(filed, nodes=tuple(replace(node, shunt_var=-200) for node in filed.nodes))
    heavier = tuple(replace(node, load_w=4500) for node in filed.nodes)
    real = replace(filed, nodes=heavier, voltage_v=236.0, pcc_nominal_v=230.0)
    state = solve(real, {"n5": 9000 + 2000j})
    scenario = Scenario(filed, device="modbus", hosts=True, estimated=True)
    run_state = RunState(scenario)
    estimator = Estimator(scenario, run_state.readings)

    def hear(node, event):
        run_state.add(record := Record(1.0, node, event))
        for derived in estimator.follow(record):
            run_state.add(derived)
        return status_of(run_state, {})

    for node, voltage_v in enumerate(state.voltage_v):
        powers = (voltage_v * i[node].conjugate() for i in (state.load_a, state.injection_a))
        status = hear(node, Metered(abs(voltage_v), *map(complex, powers), None))
        assert (status["estimated"], status["unmetered"]) == (True, list(filed.ids[node + 1 :]))
    assert status["loss_w"] == pytest.approx(state.loss_w)
    assert status["generators"]["n5"] == pytest.approx({"p_w": 9000, "q_var": 2000})
    assert hear(filed.index["n5"], Silent(0.0))["loss_w"] == pytest.approx(solve(real).loss_w)
