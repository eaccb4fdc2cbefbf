"""One step of each voltage-based law against its equation, on lines of unlike X/R."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from agent.errors import DeviceError
from agent.laws.dorpf import Offer, Taken
from agent.laws.guard import Audit, Halt, Surplus
from agent.laws.registry import LAWS
from agent.laws.site import Measurement, Memory
from agent.laws.voltages import GatherVoltage, Voltage
from powerflow.model.grid import PCC, Generator, Grid, Node
from tests.agent.laws.sites import Played
from tests.grids import changed

LINES_OHM = {"a": 0.1 + 0.4j, "j": 0.3 + 0.05j, "b": 0.2 + 0.1j, "c": 0.05 + 0.3j, "d": 0.1 + 0.1j}
PARENTS = {"a": PCC, "j": "a", "b": "j", "c": "j", "d": "c"}
NODES = tuple(
    Node(name, PARENTS[name], z.real, z.imag, 900, 300, None if name == "j" else Generator())
    for name, z in LINES_OHM.items()
)
GRID = Grid(230, 3, "power", NODES)
PATHS_OHM = {"pcc": 0.1 + 0.4j, "b": 0.5 + 0.15j, "c": 0.35 + 0.35j}
VOLTAGES_V = {"pcc": 230, "b": 228 - 1j, "c": 229 + 2j, "d": 231 + 1j}
OWN_V = 229 - 0.5j


def at_a(algorithm, grid=GRID, **options):
    a = Played(grid, "a", algorithm, **options)
    a.read(OWN_V, load_va=900 + 300j)

    def reply(name, question):
        if isinstance(question, Offer):
            return Taken(question.change_var / 2, saturated=False)
        return Voltage(VOLTAGES_V[name]) if isinstance(question, GatherVoltage) else None

    a.reply = reply
    return a


def vbsc_change_va(thevenin_ohm=PATHS_OHM["pcc"], voltages_v=VOLTAGES_V):
    weights = {name: (1 / z).real for name, z in PATHS_OHM.items()}
    target_v = sum(w * voltages_v[name] for name, w in weights.items()) / sum(weights.values())
    return 3 * OWN_V * ((target_v - OWN_V) / thevenin_ohm).conjugate()


def test_vbsc_feeds_its_own_load_once_and_then_weighs_its_neighbours_by_conductance():
    a = at_a("vbsc")
    a.step()
    a.step()
    assert a.injected == approx([900 + 300j + steps * vbsc_change_va() for steps in range(3)])
    assert (a.asked, a.notices) == ([("pcc b c", GatherVoltage())] * 2, [])


@pytest.mark.parametrize(("known_v", "used_v"), [(None, 230), (232 + 0j, 232)])
def test_without_the_pccs_agent_its_last_voltage_stands_in(known_v, used_v):
    a = at_a("vbsc", absent=["pcc"], memory=Memory(pcc_v=known_v))
    assert a.step() == approx(900 + 300j + vbsc_change_va(voltages_v=VOLTAGES_V | {"pcc": used_v}))


def test_a_neighbour_that_gives_no_voltage_stops_the_step():
    a = at_a("kron")
    a.reply = lambda name, question: Voltage(230) if name == "b" else Halt()
    with pytest.raises(DeviceError, match=r"^no voltage from pcc, c$"):
        a.step()


@pytest.mark.parametrize(
    ("scale", "load_var", "probe_va"), [(1, 300, -384.904j), (1, 0, 384.904j), (1e-3, -1, 2e4j)]
)
@pytest.mark.parametrize(("error", "believed"), [(1.45, True), (1.55, False), (None, False)])
def test_a_probe_is_small_and_is_believed_only_near_the_map(
    scale, load_var, probe_va, error, believed
):
    grid = changed(GRID, "a", r_ohm=0.1 * scale, x_ohm=0.4 * scale)
    a, resting_va = at_a("vbsc", grid, thevenin="probe"), complex(900, load_var)
    true_ohm = (error or 0) * scale * (0.1 + 0.4j)
    before = Measurement(230 + 0j, 220 + 5j, resting_va, resting_va)
    change_a = 2 + 1j if error else 0
    output_va = 225 * (resting_va / before.frame_v + 3 * change_a.conjugate())
    after = Measurement(230 + true_ohm * change_a, 225, resting_va, output_va) if error else before
    a.readings[:0] = [before, before, after]
    a.step()
    assert a.injected[:3] == approx([resting_va, resting_va + probe_va, resting_va], abs=0.01)
    measured = f"measured {true_ohm.real:.6g} + j{true_ohm.imag:.6g} ohm"
    doubted = "the probe gave no plausible impedance; using the line map"
    assert [notice[:2] for notice in a.notices] == [("thevenin", measured if believed else doubted)]
    if scale == 1:
        thevenin_ohm = true_ohm if believed else 0.1 + 0.4j
        assert a.injected[3] == approx(resting_va + vbsc_change_va(thevenin_ohm))


def kron_row():
    """Of the admittance matrix with the junction eliminated."""
    matrix = np.zeros((6, 6), complex)
    for name, z in LINES_OHM.items():
        ends = [GRID.index[name], GRID.index[PARENTS[name]]]
        matrix[np.ix_(ends, ends)] += np.array([[1, -1], [-1, 1]]) / z
    return (matrix - np.outer(matrix[:, 2], matrix[2]) / matrix[2, 2])[1]


def test_kron_takes_off_the_current_that_its_row_of_the_reduced_matrix_gives():
    voltages_v = [VOLTAGES_V.get(name, OWN_V) for name in GRID.ids]
    assert at_a("kron").step() == approx(-3 * OWN_V * (kron_row() @ voltages_v).conjugate())


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize(("share", "acts"), [(0.24, True), (0.26, False)])
def test_it_does_not_act_on_what_a_drifting_voltage_could_explain(noise, share, acts):
    a, row = at_a("kron", meter_noise=noise), kron_row()
    change_a = row @ [VOLTAGES_V.get(name, OWN_V) for name in GRID.ids]
    drift_v = share * abs(change_a / row[1]) + a.site.rules.noise_bound * abs(OWN_V)
    a.read(OWN_V + 1j * drift_v, OWN_V)
    assert bool(a.step()) == acts


def dorpf_var(name, frame_v=None, path_ohm=None):
    frame_v = frame_v or (OWN_V + VOLTAGES_V[name]) / 2
    return (
        3 * (frame_v.conjugate() * (OWN_V - VOLTAGES_V[name]) / (path_ohm or PATHS_OHM[name])).imag
    )


@pytest.mark.parametrize(("load_model", "frame_v"), [("power", None), ("current", 230)])
def test_dorpf_trades_with_each_neighbour_and_moves_by_what_that_one_took(load_model, frame_v):
    a = at_a("dorpf", replace(GRID, load_model=load_model))
    a.step()
    pcc, b, c = (dorpf_var(name, frame_v) for name in ("pcc", "b", "c"))
    offers = [(name, offer.change_var) for name, offer in a.asked if isinstance(offer, Offer)]
    assert offers == [("b", approx(b)), ("c", approx(c))]
    assert a.injected == approx(1j * np.cumsum([pcc, b / 2, c / 2]))


def test_it_offers_no_more_than_it_can_follow_and_trades_past_a_saturated_neighbour():
    a = at_a("dorpf", changed(GRID, "a", generator=Generator(100)))
    a.reply = lambda name, q: Taken(0, True) if isinstance(q, Offer) else Voltage(VOLTAGES_V[name])
    a.step()
    offers = {name: offer.change_var for name, offer in a.asked if isinstance(offer, Offer)}
    assert ([*offers], len(a.injected)) == (["b", "c", "d"], 4)
    assert all(abs(a.site.setpoint_va.imag + change) <= 100.001 for change in offers.values())
    a.reply = lambda name, question: Voltage(230)
    with pytest.raises(DeviceError, match="b could not take part"):
        a.step()


@pytest.mark.parametrize(("share", "acts"), [(0.24, True), (0.26, False)])
def test_dorpf_too_holds_still_while_the_voltage_drifts(share, acts):
    a = at_a("dorpf", replace(GRID, nodes=NODES[:1]))
    change_a = dorpf_var("pcc") / 3 / abs((OWN_V + 230) / 2)
    a.read(OWN_V + share * abs(change_a * PATHS_OHM["pcc"]), OWN_V)
    assert bool(a.step()) == acts


@pytest.mark.parametrize(
    ("offer_var", "taken"), [(70, (70, False)), (170, (100, True)), (-170, (-100, True))]
)
def test_the_other_side_moves_first_as_far_as_it_can(offer_var, taken):
    b = Played(changed(GRID, "b", generator=Generator(100)), "b", "dorpf")
    assert b.run(b.law.answer(1, Offer(offer_var))) == taken
    assert b.site.setpoint_va == -1j * taken[0]
    b.run(b.law.answer(1, Halt()))
    load = Played(GRID, "j", "dorpf")
    assert [x.run(x.law.answer(1, Offer(5))) for x in (b, load)] == [None, None]
    assert load.run(load.law.answer(1, GatherVoltage())) == Voltage(230)


def audited(surpluses, control="pq", **options):
    a = at_a("kron", control=control, meter_bias=0.01, **options)
    voltages = a.reply
    a.reply = lambda name, q: surpluses.get(name) if isinstance(q, Audit) else voltages(name, q)
    a.step()
    assert a.site.searching and len(a.asked) == 1
    a.step()
    return a


@pytest.mark.parametrize(
    ("surpluses_va", "load_va", "control", "circulating"),
    [
        ([4000, 1000, -2400], 0, "pq", None),
        ([4000, 1000, -2600], 0, "pq", "2.6"),
        ([-4000j, -1000j, 2600j], 0, "q", "2.6"),
        ([4000, 1000, -2600], 0, "q", None),
        ([3000 + 3000j, -1000 - 1900j, 0], 0, "pq", None),
        ([3000 + 3000j, -1200 - 1900j, 0], 0, "pq", "3.1"),
        ([4000, 1000, -2600], 3400, "pq", "2.6"),
        ([4000, 1000, -2600], 3500, "pq", None),
    ],
)
def test_an_audit_halts_everyone_if_half_of_the_flow_circulates(
    surpluses_va, load_va, control, circulating
):
    surpluses = (Surplus(complex(surplus_va), load_va) for surplus_va in surpluses_va)
    a = audited(dict(zip(("pcc", "b", "d"), surpluses, strict=True)), control)
    assert a.asked[1] == ("pcc a b c d", Audit())
    assert (("a b c d", Halt()) in a.asked) == bool(circulating)
    text = (
        f"{circulating} kVA circulates between sources, so the voltage measurements cannot be "
        "trusted; every generator now feeds only its own load"
    )
    assert [notice[:2] for notice in a.notices] == [("halted", text)] * bool(circulating)
    a.law.regroup()
    over = ("halted", "the new ring tries the voltage measurements again", True)
    assert a.notices[1:] == [over] * bool(circulating)


@pytest.mark.parametrize("options", [{"absent": ["pcc"]}, {"parallel_branches": True}])
def test_no_verdict_comes_during_a_ramp_or_from_a_pcc_that_is_not_ours_alone(options):
    a = audited({"b": Surplus(9e3, 0), "c": Surplus(-9e3, 0, ramping=True)}, **options)
    assert (a.asked[1], a.notices) == (("a b c d", Audit()), [])


def test_only_the_first_generator_audits_and_a_halt_lasts_as_long_as_the_ring():
    b = Played(GRID, "b", "kron", meter_bias=0.01)
    b.reply = lambda name, question: Voltage(229)
    b.read(230, load_va=300 + 400j)
    b.step()
    b.step()
    assert not b.site.searching and not any(isinstance(q, Audit) for _, q in b.asked)
    b.site.ramping = True
    assert b.run(b.law.answer(1, Audit())) == (b.site.setpoint_va - 300 - 400j, 500, True)
    b.run(b.law.answer(1, Halt()))
    assert b.step() == 300 + 400j
    b.law.regroup()
    assert b.step() != 300 + 400j
    pcc = Played(GRID, "pcc", "kron")
    pcc.read(230, load_va=7, output_va=5j)
    assert pcc.run(pcc.law.answer(1, Audit())) == (5j, 0, False)


@pytest.mark.parametrize("algorithm", ["vbsc", "kron", "dorpf", "cbsc", "exact"])
def test_the_timers_are_told_how_many_questions_a_lap_may_take(algorithm):
    law, counts = LAWS[algorithm], (0, 1, 4)
    assert [(law.exchanges(n), law.exchanges_per_lap(n)) for n in counts] == {
        "dorpf": [(4, 2), (4, 4), (10, 34)],
        "cbsc": [(1, 0), (1, 1), (1, 4)],
        "exact": [(103, 103), (103, 104), (103, 107)],
    }.get(algorithm, [(3, 2), (3, 3), (3, 6)])
