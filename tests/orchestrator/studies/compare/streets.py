"""Small streets on which the remedies differ, and a day in five rows."""

from powerflow.model.profile import Profile
from powerflow.synthetic.street import StreetSpec, generate_street

DAY = Profile(
    (0, 6 * 3600, 12 * 3600, 15 * 3600, 19 * 3600),
    {"solar": (0, 0.3, 1, 0.6, 0), "load": (1, 1.5, 0.5, 1, 2)},
)
LONG = generate_street(0, StreetSpec(houses=6, dg_share=1, spacing_m=300))
SMALL_TRANSFORMER = generate_street(1, StreetSpec(houses=6, dg_share=1, transformer_va=22e3))


def write_day(path):
    rows = zip(DAY.times_s, DAY.columns["solar"], DAY.columns["load"], strict=True)
    path.write_text("\n".join(["time_s,solar,load", *(",".join(map(str, row)) for row in rows)]))
