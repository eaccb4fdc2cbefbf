import json

import pandapower
import pandapower.networks
import pytest

from tests.testbeds import CASES, EXPECTED, gridring, gridring_json, refusal

EXAMPLE = CASES / "paper-example.toml"


def test_sim_prints_the_contracts_keys():
    result = gridring_json("sim", EXAMPLE, "--algorithm", "CBSC", "--control", "q")
    known_w = EXPECTED["paper-example"]["q"]
    losses_w = [result[key] for key in ("initial_loss_w", "loss_w", "optimal_loss_w")]
    assert losses_w == pytest.approx(
        [known_w["none"], known_w["cbsc"], known_w["optimum"]], rel=1e-5
    )
    assert [result[key] for key in ("steps", "rounds", "rings", "recoveries")] == [6, 2, 1, []]
    assert result["generators"]["n0"]["p_w"] == 0 < result["generators"]["n0"]["q_var"]


def test_without_a_grid_the_papers_is_generated(tmp_path):
    result = gridring_json("sim", "--seed", 4, "--dg-share", 0.5, "--out", tmp_path)
    assert len(result["generators"]) == 15
    assert len(gridring_json("status", tmp_path)["nodes"]) == 31
    assert gridring_json("check", tmp_path)["passed"]
    assert "this run is over" in refusal("fault", tmp_path, "kill", "n1")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--algorithm dorpf --control pq", "reactive power only"),
        ("--algorithm cbsc --smart generators", "every load to report"),
        ("--algorithm vbcs", "did you mean 'vbsc'"),
        ("--control p", "control must be pq or q"),
        ("--link los", "did you mean 'loss'"),
        ("--rounds 0", "rounds must be at least 1"),
        ("--duration nan", "the duration must be"),
        ("--dg-share 2", "share"),
        ("--voltage-band 1.1:0.9", "lower edge, then a higher"),
        ("--faults absent.toml", "absent.toml: no such file"),
    ],
)
def test_a_bad_option_is_refused_with_the_reason(options, cause):
    assert cause in refusal("sim", *options.split())


def test_up_refuses_before_it_writes_anything(tmp_path):
    overloaded = EXAMPLE.read_text().replace("3000.0", "3e6").replace('"current"', '"power"')
    (tmp_path / "grid.toml").write_text(overloaded)
    message = refusal("up", tmp_path / "grid.toml", "--out", tmp_path / "run", "--json")
    assert "grid.toml: the power flow did not converge" in message
    assert not (tmp_path / "run").exists()
    assert "not a run directory" in refusal("status", tmp_path)


def test_compare_runs_every_law_that_applies():
    table = gridring_json("compare", EXAMPLE, "--link", "g3")
    rows, known_w = table["algorithms"], EXPECTED["paper-example"]["pq"]
    for name in ("none", "elc", "cbsc", "cbsc-ec"):
        assert rows[name]["gap"] == pytest.approx(known_w[name] / known_w["optimum"] - 1, abs=1e-4)
    for cost in ("steps", "bytes_sent", "time_s"):
        assert 0 < rows["exact"][cost] < rows["vbsc"][cost]
    curtailing = ["volt-watt", "volt-watt-centred", "as4777", "local-tuned", "export-limit"]
    assert list(table["skipped"]) == [*curtailing, "envelope", "dorpf"]
    assert "kron " in gridring("compare", EXAMPLE, "--smart", "generators").stdout


def test_pandapower_confirms_exact_on_a_public_feeder(tmp_path):
    net = pandapower.networks.case33bw()
    net.bus["name"] = [f"bus{index}" for index in net.bus.index]
    pandapower.to_json(net, tmp_path / "feeder.json")
    result = gridring_json("sim", tmp_path / "feeder.json", "--dg-share", 0.3)
    assert (result["algorithm"], result["control"]) == ("exact", "q"), json.dumps(result)
    for name, output in result["generators"].items():
        pandapower.create_sgen(net, int(name[3:]), output["p_w"] / 1e6, output["q_var"] / 1e6)
    pandapower.runpp(net, numba=False)
    assert result["loss_w"] == pytest.approx(1e6 * net.res_line.pl_mw.sum(), rel=1e-5)
    assert result["loss_w"] == pytest.approx(result["optimal_loss_w"], rel=1e-3)
