"""Seeded runs give the figures that a release gave, except where a correction is named here.

Another processor's maths routines move the last digits, which a law that iterates carries as far
as the eighth. They changed no count in any of these runs.
"""

import json
from fnmatch import fnmatchcase
from pathlib import Path

import pytest

from tests.release import probes

RECORDED = {
    path.stem.removeprefix("seeded-"): json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("seeded-*.json"))
}
RUNS = [(release, name) for release, runs in RECORDED.items() for name in runs]

# Figures that a release had wrong, as patterns of "RELEASE/RUN/KEY/KEY...", each with its reason.
# For example "0.2.0/compare*/algorithms/*/settled". The right value needs a test of its own.
CORRECTED = {
    "0.2.0/campaign/cases.csv/[37]/m*_voltage_pu": "they were those of a profile's last row",
    "0.2.0/compare, direct/algorithms/*/steps": "they count until the law settled, on any engine",
    "0.2.0/campaign/cases.csv/*/optimal_pcc_*": "a simulated case had none",
    **dict.fromkeys(
        [
            *(f"0.2.0/direct, three spans/{key}" for key in ("steps", "rounds")),
            *(f"0.2.0/direct, three spans/energy/{k}_kwh" for k in ("lost", "*export", "unused")),
            *(
                f"0.2.0/compare, direct/algorithms/volt-var/{key}"
                for key in ("loss_w", "gap", "unused_w", "rounds", "m??_voltage_pu", "m??_load*")
            ),
        ],
        "under curtail, volt-var gave active power the priority that IEEE 1547 gives reactive",
    ),
}

# Warnings that no release gave. The others must still be as many.
NEW_WARNINGS = {"overload", "unusual-band", "inverter-would-trip"}

# Sentences may be reworded, so of these only the number counts.
SENTENCES = ("*/warnings/[0-9]*", "*/notices/*/text", "*/skipped/*")
VERSION = "*/cases.csv/*/gridring"

RELATIVE = 1e-5
POWER_W = 0.01  # for a power near zero, which is a difference of kilowatts


def leaves(value, path):
    """Each plain value by its path, and each list's length."""
    if isinstance(value, list):
        yield f"{path}/length", len(value)
        value = dict(enumerate(value))
    if isinstance(value, dict):
        if codes := value.get("warning_codes"):
            value = value | {"warnings": [code for code in codes if code not in NEW_WARNINGS]}
        for key, item in value.items():
            yield from leaves(item, f"{path}/{key}")
    else:
        yield path, value


def agrees(path, released, today):
    if not isinstance(released, float):
        return today == released
    is_power = path.endswith(("_w", "_var", "_va")) or "_w_by_house/" in path
    return today == pytest.approx(released, rel=RELATIVE, abs=POWER_W if is_power else 1e-6)


def differences(released, today, run):
    """What was recorded and is now otherwise. Keys may have been added."""
    found = dict(leaves(today, run))
    return {
        path: (value, found.get(path, "missing"))
        for path, value in leaves(released, run)
        if not any(fnmatchcase(path, pattern) for pattern in (*CORRECTED, *SENTENCES, VERSION))
        and not agrees(path, value, found.get(path, "missing"))
    }


@pytest.mark.parametrize(("release", "name"), RUNS)
def test_a_seeded_run_gives_the_released_figures(release, name, tmp_path):
    run = RECORDED[release][name]
    today = probes.seeded(run["command"], tmp_path / "inputs")
    assert differences(run["figures"], today, f"{release}/{name}") == {}


@pytest.mark.parametrize(
    ("change", "noticed"),
    [
        ({"loss_w": 261.0001, "new": 1, "warnings": ["reworded"]}, []),
        ({"loss_w": 261.1}, ["loss_w"]),
        ({"loss_w": None}, ["loss_w"]),
        ({"steps": 19}, ["steps"]),
        ({"warnings": []}, ["warnings/length"]),
        ({"energy": {}}, ["energy/lost_kwh"]),
    ],
)
def test_the_comparison_allows_rounding_rewording_and_additions_alone(change, noticed):
    released = {"loss_w": 261.0, "steps": 18, "warnings": ["so"], "energy": {"lost_kwh": 2.0}}
    assert [*differences(released, released | change, "run")] == [f"run/{key}" for key in noticed]
