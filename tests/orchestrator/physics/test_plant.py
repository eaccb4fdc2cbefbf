import cmath
import math
import statistics

import pytest

from agent.model.nodes import RingId
from agent.wire.device_messages import Inject, Measure, Order
from orchestrator.physics.events import Applied, Reverted, Snapshot
from orchestrator.physics.meters import MeterErrors
from orchestrator.physics.options import PlantOptions
from orchestrator.physics.plant import Plant
from powerflow.model.grid import Generator
from powerflow.model.profile import Profile
from powerflow.synthetic.sketch import sketch
from tests.grids import changed

GRID = sketch("pcc-a-b*-c*")


def order(plant, now=0.0, node=2, boot=1, serial=1, generation=1, va=2300j, reactive_only=False):
    request = Inject(0, Order(boot, serial, RingId(generation, 0, 1), 1), va, False, reactive_only)
    return plant.request(now, node, request).refusal


def output_va(plant, now=0.0, node=2):
    return 230 * plant.request(now, node, Measure(0)).injection_a.conjugate()


def test_a_meter_reads_its_own_nodes_voltage_and_currents():
    reading = Plant(sketch("pcc-a"), 2.0).request(0.0, 1, Measure(5))
    load_a = (3000 - 1500j) / 230
    assert reading[:4] == pytest.approx((5, 230 - (0.02 + 0.02j) * load_a, load_a, 0))


def test_an_inverter_fences_off_what_is_old():
    plant = Plant(GRID, 2.0)
    assert order(plant, serial=5, generation=3) is None
    assert order(plant, serial=4, generation=3) == "a later one is in force"
    assert order(plant, serial=6, generation=2) == "it comes from an earlier ring"
    assert order(plant, node=3, generation=1) is None  # the other side of a split
    assert order(plant, boot=2, generation=1) is None  # restarted, and alone
    assert "since restarted" in order(plant, boot=1, serial=9, generation=9)
    assert order(plant, node=1) == "this node has no generator"


def test_a_setpoint_lasts_as_long_as_it_is_renewed():
    plant = Plant(GRID, 2.0)
    assert [order(plant, now) for now in (0.0, 1.5, 3.0)] == [None] * 3
    assert output_va(plant, 4.9) == pytest.approx(2300j)
    assert output_va(plant, 5.0) == 0
    assert order(plant, 5.1) == "it has already reverted"
    assert [type(e) for e in plant.events if isinstance(e, Applied | Reverted)] == [
        Applied,
        Reverted,
    ]


def test_a_setpoint_beyond_the_limits_or_the_grid_is_refused():
    plant = Plant(changed(GRID, "b", generator=Generator(5000, 3000)), 2.0)
    assert {order(plant, va=va) for va in (3000 + 4001j, 3001, -1)} == {
        "it is beyond the generator's limits"
    }
    plant = Plant(sketch("pcc-a-b*", "power"), 2.0)
    assert order(plant, va=-1e9) == "the grid has no solution with it"
    assert output_va(plant) == 0


@pytest.mark.parametrize(("reactive_only", "sunny_w"), [(True, 4000), (False, 2000)])
def test_the_output_follows_the_sun(reactive_only, sunny_w):
    grid = changed(GRID, "b", generator=Generator(5000, 4000))
    profile = Profile((0, 10, 20), {"solar": (0.5, 0.25, 1.0)})
    plant = Plant(grid, math.inf, PlantOptions(profile=profile, speedup=10))
    order(plant, 100.0, va=2000 + 1000j, reactive_only=reactive_only)
    outputs_va = [output_va(plant, now) for now in (100.9, 101.1, 102.1)]
    assert outputs_va == pytest.approx([2000 + 1000j, 1000 + 1000j, sunny_w + 1000j])


def test_meters_have_their_noise_and_their_bias():
    true_v = Plant(GRID, 2.0).request(0.0, 1, Measure(0)).voltage_v

    def errors(meters, seed):
        plant = Plant(GRID, 2.0, PlantOptions(meters=meters, seed=seed))
        return [plant.request(0.0, 1, Measure(0)).voltage_v / true_v for _ in range(500)]

    noisy = errors(MeterErrors(noise=0.01, angle_noise_deg=2), 0)
    assert statistics.stdev(map(abs, noisy)) == pytest.approx(0.01, rel=0.1)
    assert statistics.stdev(map(cmath.phase, noisy)) == pytest.approx(math.radians(2), rel=0.1)
    biases = [set(errors(MeterErrors(bias=0.01), seed)) for seed in range(8)]
    assert all(len(bias) == 1 for bias in biases)
    assert 0.005 < max(abs(bias.pop() - 1) for bias in biases) <= 0.01


def test_a_plant_that_restarts_after_its_profile_has_the_last_rows_loads():
    profile = Profile((0, 10), {"load": (1.0, 0.25)})
    plant = Plant(sketch("pcc-a"), math.inf, PlantOptions(profile=profile))
    plant.seek(0.0, 2)
    assert plant.events[-1].pcc_va.real == pytest.approx(750)


def test_a_restart_forgets_orders_and_keeps_the_sun_and_the_loads():
    grid = changed(GRID, "b", generator=Generator(5000, 4000))
    plant = Plant(grid, options=PlantOptions(profile=Profile((0, 10), {"solar": (1.0, 0.25)})))
    plant.set_load(1, 77j)
    plant.seek(0.0, 1)
    order(plant, serial=5, va=500 + 100j)
    plant.restart()
    plant.publish()
    snapshot = plant.events[-1]
    assert (snapshot.load_va[1], snapshot.available_w[2], snapshot.output_va[2]) == (77j, 1e3, 1e3)
    assert order(plant, serial=1, va=100j) is None


def test_snapshots_are_rationed_and_the_last_state_always_gets_one(monkeypatch):
    monkeypatch.setattr("orchestrator.physics.telemetry.BURST_NODES", 40)
    plant = Plant(GRID)
    for step in range(1, 1001):
        order(plant, step / 1000, serial=step, va=step * 1j)
        plant.publish(step / 1000)
    plant.publish(2.0)
    plant.publish(3.0)
    outputs_var = [e.output_va[2].imag for e in plant.events if isinstance(e, Snapshot)]
    assert outputs_var[:10] == list(range(1, 11))
    assert len(outputs_var) == pytest.approx(10 + 250 / 4, abs=2)
    assert outputs_var[-2] < outputs_var[-1] == 1000
