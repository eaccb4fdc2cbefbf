"""What real pandapower files hold besides a clean radial feeder."""

import importlib
import re
from operator import attrgetter

import pandapower as pp
import pandas as pd
import pytest

from powerflow.errors import GridError
from powerflow.formats.files import read_grid
from powerflow.formats.foreign import other_format
from powerflow.formats.profiles import read_profile
from powerflow.model.grid import Generator
from powerflow.solver.power_flow import solve
from powerflow.solver.series import solve_profile
from tests.powerflow.formats.test_from_pandapower import assert_same_flow
from tests.powerflow.formats.test_sheets import workbook
from tests.powerflow.networks import add_line, add_trafo, village

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def read(tmp_path):
    def save_and_read(net, **options):
        pp.to_json(net, str(tmp_path / "net.json"))
        return read_grid(tmp_path / "net.json", **options)

    return save_and_read


def test_like_transformers_side_by_side(read):
    add_trafo(net := village())
    grid = read(net)
    assert solve(grid).loss_w == pytest.approx(2320.906, abs=1e-3)
    assert grid.node("board").rating_a == pytest.approx(500e3 / 400 / 3**0.5)
    assert "Side by side, and taken as one branch: trafo 0, trafo 1" in grid.notes


@pytest.mark.parametrize(("encoding", "name"), [("utf-16", "Süd"), ("cp1252", "bus3")])
def test_another_encoding_changes_at_most_a_name(tmp_path, encoding, name):
    text = pp.to_json(village(), indent=2).replace('\\"b\\",0.4', '\\"Süd\\",0.4')
    (tmp_path / "NET.JSON").write_text(text, encoding=encoding, newline="\r\n")
    grid = read_grid(tmp_path / "NET.JSON")
    assert (grid.ids[-1], solve(grid).loss_w) == (name, pytest.approx(1897.043, abs=1e-3))


def test_unlike_transformers_and_cables_side_by_side(read):
    net = village()
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 2, "tap_step_percent": 2.5}
    add_trafo(net, sn_mva=0.63, vk_percent=6, vkr_percent=0.9, tap_changer_type="Ratio", **tap)
    add_line(net, 2, 1, 0.4, 0.1), add_line(net, 1, 2, 0.2, 0.6)
    bridged = pp.create_bus(net, 0.4)
    add_line(net, 3, bridged), pp.create_switch(net, 3, bridged, "b")
    assert_same_flow(read(net), net)
    net.trafo.loc[1, "shift_degree"] = 0
    with pytest.raises(GridError, match=r"trafo 0, trafo 1 lie side by side.*different angles"):
        read(net)


def test_what_the_chosen_tree_does_not_need_never_stops_it(read):
    net = village()
    other, near, far, island, beyond = pp.create_buses(net, 5, 10, name=["other", *"wxyz"])
    pp.create_ext_grid(net, other)
    for start, end in [(other, near), (near, far), (far, other), (island, beyond)]:
        add_line(net, start, end)
    net.line.loc[5, "r_ohm_per_km"] = None
    net.line.loc[0, "max_i_ka"] = -1
    pp.create_gen(net, island, 1)
    pp.create_load(net, far, float("nan"))
    net.switch.loc[0, ["bus", "element", "et", "closed"]] = 2, 99, "l", False
    net["notes"] = pd.DataFrame({"v": [1, 2]}, pd.MultiIndex.from_tuples([(0, "a"), (0, "b")]))
    net["meters"] = pd.DataFrame({"bus": [2], "in_service": [True], "serial": [7]})
    net["crews"] = pd.DataFrame({"in_service": [True]}, ["north"])
    net.user_pf_options["enforce_q_lims"] = True
    assert solve(read(net, slack="mv")).loss_w == pytest.approx(1897.043, abs=1e-3)
    with pytest.raises(GridError, match=r"meshed.*--slack can still choose 'mv'"):
        read(net)


@pytest.mark.parametrize(
    ("units", "generator", "load_w"),
    [
        ([{"min_q_mvar": -0.002, "max_q_mvar": 0.003}], Generator(20e3, 5e3, 0, -2e3, 3e3), 0),
        ([{"min_q_mvar": 0.001, "q_mvar": 0.002}], Generator(20e3, 5e3, 2e3, 0), 0),
        ([{"max_q_mvar": 0.002}, {}], Generator(40e3, 10e3, 0, None, 22e3), 0),
        ([{"p_mw": -20e-6}], Generator(20e3, 0), 20),
        ([{"p_mw": -20e-6, "sn_mva": float("nan")}], Generator(None, 0), 20),
    ],
)
def test_reactive_limits_and_standby(read, units, generator, load_w):
    net = village()
    for unit in units:
        pp.create_sgen(net, 1, **{"p_mw": 0.005, "sn_mva": 0.02} | unit)
    node = read(net).node("board")
    assert (node.generator, node.load_w) == (generator, pytest.approx(load_w))


def test_a_capability_curve_gives_the_limits_at_the_present_power(read):
    net = village()
    curve = {"id_q_capability_characteristic": 0, "reactive_capability_curve": True}
    pp.create_sgen(net, 3, 0.005, curve_style="straightLineYValues", **curve)
    points = {"p_mw": [0, 0.01], "q_min_mvar": [-0.004, -0.002], "q_max_mvar": [0.004, 0]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, **points})
    assert read(net).generators["b"].var_range == pytest.approx((-3000, 2000))


def test_simbenchs_profiles_replay_as_pandapower_solves_them(read, tmp_path):
    net = village()
    pp.create_load(net, 3, 0.004, 0.001), pp.create_load(net, 1, 0.002)
    pp.create_sgen(net, 3, 0.02, sn_mva=0.02), pp.create_storage(net, 2, -0.01, 0.02)
    net.load["profile"], net.sgen["profile"] = ["H0", "G1", "H0", None], "PV1"
    net.storage["profile"] = "Battery"
    time = [f"30.10.2016 {clock}" for clock in ("02:30", "02:45", "02:00")]
    loads = {"H0_pload": [1, 0.4, 0.2], "H0_qload": [0, 0.9, 1], "G1_pload": [0, 0.7, 1]}
    net["profiles"] = {
        "load": pd.DataFrame({"time": time, **loads, "G1_qload": [1, -0.1, 1]}),
        "renewables": pd.DataFrame({"time": time, "PV1": [-1e-5, 0.6, 1]}),
        "storage": pd.DataFrame({"time": time, "Battery": [1, -0.5, 0]}),
        "powerplants": pd.DataFrame({"time": time}),
    }
    grid = read(net)
    profile = read_profile(tmp_path / "net.json", grid)
    assert profile.times_s == (0, 900, 1800)
    assert profile.notes == ("Held steady, as they name no profile: load 3",)
    net.load.p_mw *= [0.4, 0.7, 0.4, 1]
    net.load.q_mvar *= [0.9, -0.1, 0.9, 1]
    net.sgen.p_mw *= 0.6
    net.storage.p_mw *= -0.5
    assert_same_flow(now := profile.apply(grid, 1), net)
    assert solve_profile(grid, profile).loss_w[1] == pytest.approx(solve(now).loss_w)
    with pytest.raises(GridError, match="holds no profiles"):
        read_profile(tmp_path / "net.json", read(village()))


OTHERS = {
    "pgm.json": (b'{"version":"1.0","type":"input","is_batch":false}', "power-grid-model.*table"),
    "pp.xlsx": (
        workbook(bus=[[1]], ext_grid=[[1]], dtypes=[[1]]),
        "pandapower's Excel.*from_excel",
    ),
    "net.p": (b"\x80\x04\x95\0\0", "pickle.*from_pickle"),
    "case.txt": (b"0, 100.00, 33 / PSS(R)E-33\n0 / END OF BUS DATA", "PSS/E.*psse2mpc"),
    "eq.xml": ('<rdf:RDF xmlns:cim="x">'.encode("utf-16"), "CGMES.*from_cim"),
    "case.mat": (b"MATLAB 5.0 MAT-file\0\0", "MATLAB.*savecase"),
    "model.GLM": (b"object node { name a; }", "GridLAB-D.*OpenDSS"),
    "Line.csv": (b"id;nodeA;nodeB;type;length;subnet;voltLvl\nl;a;b;t;1;s;7", "SimBench.*csv2pp"),
}


@pytest.mark.parametrize("name", OTHERS)
def test_a_format_that_is_not_read_is_named_with_the_way_to_convert_it(tmp_path, name):
    (tmp_path / name).write_bytes(OTHERS[name][0])
    with pytest.raises(GridError, match=f"{name}: this is .*{OTHERS[name][1]}"):
        read_grid(tmp_path / name)


@pytest.mark.parametrize(
    ("opening", "suffix"),
    [
        (b"", ".uct"),
        (b"ppc['bus']", ""),
        (b"SQLite format 3", ""),
        (b"", ".p"),
    ],
)
def test_the_way_to_convert_names_a_function_that_pandapower_has(opening, suffix):
    found = re.search(
        r"import (\S+); pandapower.to_json\(\1\.([\w.]+)", other_format(opening, suffix)
    )
    assert callable(attrgetter(found[2])(importlib.import_module(found[1])))
