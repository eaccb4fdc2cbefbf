import pytest

import gridring
from orchestrator.studies.campaigns.case import build_grid, build_scenario
from orchestrator.studies.campaigns.plan import make_plan
from tests.commands import command_json

FEEDER = """
New Circuit.c basekv=0.4 pu=1
New Loadshape.home npts=4 interval=6 mult=(0.5 1 0.8 1)
New Loadshape.sun npts=4 interval=6 mult=(0 0.2 0.8 0)
New Loadshape.wind npts=4 interval=6 mult=(1 0 0 1)
New Line.l bus1=sourcebus bus2=a length=0.1 units=km r1=0.3 x1=0.1
New Load.one bus1=a.1 phases=1 kv=0.23 kw=2 daily=home
New Load.two bus1=a.2 phases=1 kv=0.23 kw=2 daily=home
New Generator.mill bus1=a.3 phases=1 kv=0.23 kw=1 kva=2 daily=wind
"""
ROOF = "New PVSystem.pv bus1=a.3 phases=1 kv=0.23 pmpp=3 kva=4 irradiance=1 daily=sun\n"
DIESEL = "New Generator.diesel bus1=a.1 phases=1 kv=0.23 kw=1.5 kva=2\n"
ROOFS = ("--dg-share", 1, "--rating-va", 5000, "--available-w", 4000)
PLAIN = ("--engine", "direct", "--algorithm", "none")


@pytest.mark.parametrize(
    ("more", "source", "kwh"),
    [("", "a clear sky", 4 * 6), (ROOF, "the file's own roofs", (1 + 4) * 6)],
    ids=["no sun", "own sun"],
)
def test_added_roofs_follow_the_files_sun_or_a_clear_sky(tmp_path, more, source, kwh):
    (path := tmp_path / "Master.dss").write_text(FEEDER + DIESEL + more)
    result = command_json("sim", path, *ROOFS, "--profile", "own", *PLAIN)
    by_house = result["energy"]["available_kwh_by_house"]
    assert by_house["a-two"] == pytest.approx(kwh)
    # The file's own generators keep their shape, or their want of one.
    assert (by_house["a-mill"], by_house["a-one"]) == pytest.approx((12, 1.5 * 24))
    assert any(source in warning for warning in result["warnings"])

    sweep = {"feeder": [path.name], "profile": ["own"], "dg_share": [0.0, 1.0]}
    plan = make_plan([sweep | {"available_w": [4000]}], 1, folder=tmp_path)
    grid = build_grid(plan.points[1], 0, plan.attachments)
    column = build_scenario(plan.points[1], 0, plan.attachments, grid).profile.columns
    assert 6e-3 * sum(column["a-two.available_w"]) == pytest.approx(kwh)


def test_under_a_table_with_no_sun_roofs_stay_as_they_are_with_a_warning():
    street = gridring.generate_street(0, gridring.StreetSpec(2, 1))
    table = gridring.Profile((0, 43200), {"load": (1, 2)})
    result = gridring.run_direct(gridring.Scenario(street, "none", profile=table))
    assert result.energy["available_kwh"] == pytest.approx(2 * 4.5 * 24)
    assert "day and night" in result.warnings[result.warning_codes.index("profile")]
