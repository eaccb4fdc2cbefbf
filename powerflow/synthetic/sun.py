"""Gives sun to the roofs that were added to a feeder, and so have no part in its own profile."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from powerflow.model.checks import some
from powerflow.model.grid import Grid
from powerflow.model.profile import Profile
from powerflow.model.profile_columns import Mix
from powerflow.synthetic.day import sunshine

NIGHT_ENDS_H = 3  # before this hour, whatever gives power is no roof
DARK = 0.01  # of its peak


class Sun(NamedTuple):
    shape: tuple[float, ...]  # with a peak of 1
    source: str


def sun_of(profile: Profile) -> Sun:
    """That of all the profile's own roofs together, or else a clear sky by its clock."""
    start = profile.start
    first_s = start.hour * 3600 + start.minute * 60 + start.second if start else 0
    hours = (np.array(profile.times_s) + first_s) / 3600 % 24
    total_w = np.zeros(len(hours))
    for name, values in profile.columns.items():
        if name.endswith(".available_w"):
            mix = values if isinstance(values, Mix) else Mix((1.0,), (tuple(values),))
            power_w = np.dot(mix.weights, mix.shapes)
            if (power_w[hours < NIGHT_ENDS_H] <= DARK * power_w.max()).all():
                total_w += power_w
    if total_w.any():
        return Sun(tuple((total_w / total_w.max()).tolist()), "the sun of the file's own roofs")
    return Sun(tuple(map(sunshine, hours.tolist())), "a clear sky, from 06:00 to 18:00")


def with_sun(profile: Profile, sun: Sun, grid: Grid, own: Collection[Grid]) -> Profile:
    """`own` has the trees of the profile's file, as they were before any roof was added."""
    in_file = {name for tree in own for name, g in tree.generators.items() if not g.unlimited}
    added = [name for name in profile.steady_generators(grid) if name not in in_file]
    if not added:
        return profile
    columns = {
        f"{name}.available_w": Mix((grid.generators[name].available_w or 0.0,), (sun.shape,))
        for name in added
    }
    note = f"The added roofs ({some(added, 3)}) have no shape in the file, and follow {sun.source}"
    return replace(profile, columns={**profile.columns, **columns}, notes=(*profile.notes, note))
