"""What programs written against a release rely on. More may be added; none of this may go."""

import importlib
import inspect
import json
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

import gridring
import gridring_moved
from tests.release import probes

SURFACES = {
    release: json.loads(Path(__file__).with_name(f"surface-{release}.json").read_text())
    for release in probes.RELEASES
}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def broken_calls(released, today):
    """The parameters that would break a call that was right in the release."""
    old, new = ([line.split(" ", 2) for line in lines] for lines in (released, today))
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    broken = []
    for place, (name, kind, default) in enumerate(old):
        new_place, new_kind, new_default = by_name.pop(name, (None, None, None))
        same_way = new_kind in (kind, "POSITIONAL_OR_KEYWORD")
        same_place = kind not in POSITIONAL or new_place == place
        any_default = default == "optional" and new_default != "required"
        same_default = default in ("required", new_default) or any_default
        if not (same_way and same_place and same_default):
            broken.append(name)
    added = by_name.items()
    return broken + [n for n, (_, kind, d) in added if d == "required" and "VAR_" not in kind]


def each(part):
    return [(release, name) for release, surface in SURFACES.items() for name in surface[part]]


def missing(part, today):
    lost = {
        (release, name): sorted({*SURFACES[release][part][name]} - {*today[name]})
        for release, name in each(part)
    }
    return {name: listed for name, listed in lost.items() if listed}


@pytest.mark.parametrize(
    ("today", "broken"),
    [
        (lambda a, b=1, c=None, *, d=2: 0, []),
        (lambda a=0, b=1, **more: 0, []),
        (lambda a: 0, ["b"]),
        (lambda a, b=2: 0, ["b"]),
        (lambda a, c=0, b=1: 0, ["b"]),
        (lambda a, *, b=1: 0, ["b"]),
        (lambda a, b=1, *, c: 0, ["c"]),
    ],
)
def test_the_comparison_allows_additions_alone(today, broken):
    assert broken_calls(probes.parameters(lambda a, b=1: 0), probes.parameters(today)) == broken


def test_all_lists_the_released_names():
    released = {name.split(":")[1] for _, name in each("python") if name.startswith("gridring:")}
    assert released <= {*gridring.__all__}


@pytest.mark.parametrize(("release", "name"), each("python"))
def test_a_name_keeps_its_arguments_and_members(release, name):
    released, value = SURFACES[release]["python"][name], pkgutil.resolve_name(name)
    if "is" in released:
        assert inspect.unwrap(value) is inspect.unwrap(pkgutil.resolve_name(released["is"]))
    if "parameters" in released:
        assert broken_calls(released["parameters"], probes.parameters(value)) == []
    if "bases" in released:
        assert {*released["bases"]} <= {base.__name__ for base in value.__mro__}
    if "members" in released:
        assert {*released["members"]} - {*probes.members(value)} == set()
        for method, parameters in released["methods"].items():
            assert broken_calls(parameters, probes.parameters(getattr(value, method))) == [], method


@pytest.mark.parametrize("old", sorted({old for _, old in each("moved")} | {*gridring_moved.MOVED}))
def test_an_old_path_gives_the_very_objects_of_its_new_homes(old):
    module, homes = importlib.import_module(old), gridring_moved.homes(old)
    assert homes
    for home in map(importlib.import_module, homes):
        own = {
            name: value
            for name, value in vars(home).items()
            if (inspect.isclass(value) or inspect.isfunction(value))
            and value.__module__ == home.__name__
            and not name.startswith("_")
        }
        assert module is home or own
        assert all(getattr(module, name) is value for name, value in own.items())


def test_a_moved_package_brings_its_modules_and_loads_none_twice():
    old = importlib.import_module("orchestrator.live.launcher")
    assert old.launch is gridring.launch
    assert sys.modules[old.__name__] is old and old.__spec__.name == old.__name__


@pytest.mark.parametrize("name", ["orchestrator.live.nothing", "powerflow.solver.nothing"])
def test_a_path_that_never_was_is_not_found(name):
    with pytest.raises(ModuleNotFoundError, match=name):
        importlib.import_module(name)


@pytest.mark.parametrize("old", ["agent.nodes", "powerflow.files", "orchestrator.errors"])
def test_any_package_alone_brings_the_table(old, tmp_path):
    code = f"import {old}, sys; assert 'gridring_moved' in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)


@pytest.fixture(scope="module")
def commands():
    return probes.commands()


@pytest.mark.parametrize(("release", "command"), each("commands"))
def test_a_command_keeps_its_arguments_and_flags(release, command, commands):
    released, today = SURFACES[release]["commands"][command], commands[command]
    was, now = released["arguments_required"], today["arguments_required"]
    assert len(now) >= len(was) and sum(now) <= sum(was)
    for flag, old in released["flags"].items():
        assert today["flags"][flag]["takes_value"] == old["takes_value"], flag
    for flag, new in today["flags"].items():
        assert not new["required"] or released["flags"][flag]["required"], flag


def test_the_agent_keeps_its_flags():
    assert {flag for _, flag in each("agent_flags")} <= {*probes.agent_flags()}


def test_every_json_key_and_column_is_still_written(tmp_path):
    assert missing("documents", probes.documents(tmp_path, probes.LATEST)) == {}


@pytest.mark.live
def test_every_route_and_metric_is_still_served(tmp_path):
    assert missing("served", probes.served(tmp_path, probes.LATEST)) == {}
