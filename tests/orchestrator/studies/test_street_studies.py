import pytest

from gridring import write_grid
from orchestrator.engines.direct import run_frameless
from orchestrator.errors import InputError
from orchestrator.scenario.model import Scenario
from orchestrator.studies.campaigns.case import build_grid, build_scenario, run_case
from orchestrator.studies.campaigns.plan import make_plan
from orchestrator.studies.compare import compare, prefers_direct
from powerflow.model.profile import Profile
from powerflow.solver.power_flow import solve
from powerflow.synthetic.households import household_day
from powerflow.synthetic.placement import place_generators
from powerflow.synthetic.street import StreetSpec, generate_street

STREET = generate_street(0, StreetSpec(houses=6, dg_share=1, spacing_m=300))
SUN = Profile((0, 1800, 3600), {"solar": (0.1, 1.0, 0.7)})


def test_a_profile_counts_curtailment_by_house_and_house_hours_out_of_band():
    scenario = Scenario(STREET, profile=SUN)
    assert prefers_direct(scenario)
    energy = {e.algorithm: e.trial.result.energy for e in compare(scenario, True) if e.trial}
    rows = [SUN.apply(STREET, row) for row in range(3)]
    outside = sum((solve(grid).load_v > 253).sum() for grid in rows)
    assert energy["none"]["house_hours_out_of_band"] == pytest.approx(outside / 2) and outside
    exact = energy["exact"]
    assert exact["house_hours_out_of_band"] == 0
    settled_w = [run_frameless(Scenario(grid)).unused_w for grid in rows]
    assert exact["unused_kwh"] == pytest.approx(sum(settled_w) / 2000, rel=0.01)
    assert sum(exact["unused_kwh_by_house"].values()) == pytest.approx(exact["unused_kwh"])
    assert 0 < exact["unused_kwh"] < energy["volt-watt-centred"]["unused_kwh"]


def test_a_campaign_finds_how_many_roofs_each_law_hosts(tmp_path):
    bare = generate_street(0, StreetSpec(houses=6, dg_share=0, spacing_m=100))
    write_grid(bare, tmp_path / "bare.toml")
    sweep = {"feeder": ["bare.toml"], "algorithm": ["none", "exact", "kron"]}
    sweep |= {"hosting_curtailed": [0.02], "rating_va": [5000], "available_w": [4500]}
    plan = make_plan([sweep], 1, folder=tmp_path)
    none, exact = (run_case(p, 0, plan.attachments).metrics.hosted_roofs for p in plan.points)
    highest_v = [
        solve(place_generators(bare, roofs / 6, rating_va=5000, available_w=4500)).max_load_v
        for roofs in (none, none + 1)
    ]
    assert highest_v[0] < 253 < highest_v[1] and exact > none
    assert "judged on a snapshot" in plan.notes[0] and "left out kron" in plan.notes[1]
    with pytest.raises(InputError, match="cannot go with dg_share"):
        make_plan([sweep | {"dg_share": [0.5]}], 1, folder=tmp_path)


def test_a_campaign_takes_the_street_and_its_day():
    plan = make_plan([{"feeder": ["street"], "profile": ["day"], "engine": ["direct"]}], 1)
    (point,) = plan.points
    assert point["control"] == "curtail"
    grid = build_grid(point, 5, plan.attachments)
    assert grid == generate_street(5)
    assert build_scenario(point, 5, plan.attachments, grid).profile == household_day(grid, 5)


@pytest.mark.parametrize(
    ("changes", "options", "limit"),
    [
        ({"spacing_m": 100}, {}, "high-voltage"),
        ({"spacing_m": 1, "transformer_va": 2e4}, {"tap": -1}, "rating"),
        ({"spacing_m": 400}, {"algorithm": "exact"}, "curtailment"),
        ({"spacing_m": 1}, {}, "none"),
    ],
)
def test_hosting_is_judged_on_the_worst_of_a_profile_and_names_its_limit(
    tmp_path, changes, options, limit
):
    bare = generate_street(0, StreetSpec(houses=6, dg_share=0, **changes))
    write_grid(bare, tmp_path / "bare.toml")
    (tmp_path / "day.csv").write_text("time,load,solar\n0,1,0\n3600,0.1,1\n7200,1,0\n")
    options = {"feeder": "bare.toml", "profile": "day.csv", "algorithm": "none"} | options
    options |= {"hosting_curtailed": 0.01, "rating_va": 5000, "available_w": 4500}
    plan = make_plan([{name: [value] for name, value in options.items()}], 1, folder=tmp_path)
    ran_on, metrics, *_ = run_case(plan.points[0], 0, plan.attachments)
    assert (ran_on, metrics.hosted_over, metrics.hosting_limit) == ("frameless", "profile", limit)
    assert (metrics.hosted_roofs == 6) == (limit == "none") and not plan.notes

    def at_noon(roofs):
        point = plan.points[0] | {"dg_share": roofs / 6}
        grid = build_grid(point, 0, plan.attachments)
        return solve(build_scenario(point, 0, plan.attachments, grid).profile.apply(grid, 1))

    if limit in ("high-voltage", "rating"):
        hosted, one_more = at_noon(metrics.hosted_roofs), at_noon(metrics.hosted_roofs + 1)
        assert hosted.max_load_v <= 253.03 and hosted.loading.max() <= 1.001
        assert one_more.loading.max() > 1 if limit == "rating" else one_more.max_load_v > 253
        assert metrics.max_load_v == pytest.approx(hosted.max_load_v)
        assert metrics.max_load_at.endswith(", 01:00")
