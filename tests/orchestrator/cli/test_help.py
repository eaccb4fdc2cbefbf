"""The help, as someone reads it at 80 columns and then copies its examples."""

import importlib
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys

import pytest
import typer.main
from typer.testing import CliRunner

from agent.laws.registry import LAWS
from agent.shim.netem import PROFILES
from orchestrator.cli import commands
from orchestrator.cli.app import app
from powerflow.formats.writing import write_grid
from powerflow.synthetic.sketch import sketch
from tests.testbeds import GRIDRING, gridring

# These run until they are stopped, need a live run or a network, or take many seconds.
NOT_RUN = ("up", "fault", "lab", "deploy pi", "campaign", "reproduce", "explore", "fuzz")
SLOW = ("compare street", "--chaos")

for module in pkgutil.iter_modules(commands.__path__, f"{commands.__name__}."):
    importlib.import_module(module.name)


def walk(command, *words):
    yield " ".join(words), command
    for word, below in getattr(command, "commands", {}).items():
        yield from walk(below, *words, word)


ALL = dict(walk(typer.main.get_command(app)))
COMMANDS = [name for name, command in ALL.items() if not hasattr(command, "commands")]


def help_of(name):
    done = CliRunner().invoke(
        app, [*name.split(), "--help"], terminal_width=78, prog_name="gridring"
    )
    assert done.exit_code == 0, done.output
    return done.output


def sections(name):
    return dict(re.findall(r"^(\w.*):\n((?:  .*\n)+)", help_of(name), re.MULTILINE))


def examples(text):
    lines = re.findall(r"^ +gridring(?:-agent)? (.*)", text, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def parse(words):
    name = next(name for name in COMMANDS if words[: len(name.split())] == name.split())
    ALL[name].make_context(name, words[len(name.split()) :])
    return name


@pytest.mark.parametrize("name", ALL)
def test_help_fits_the_terminal(name):
    assert [line for line in help_of(name).splitlines() if len(line) > 80] == []


def test_the_first_page_says_where_to_start_and_gives_each_command_a_purpose():
    assert [parse(words) for words in examples(help_of(""))] == ["solve", "sim", "up", "grid check"]
    assert "Commands" not in sections("")
    listed = re.findall(r"^  (\w+)", "".join(sections("").values()), re.MULTILINE)
    assert sorted(listed) == sorted(ALL[""].commands)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_two_or_three_examples_that_parse(name):
    assert [*map(parse, examples(sections(name)["Examples"]))] in ([name] * 2, [name] * 3)


@pytest.mark.parametrize("name", [name for name in COMMANDS if len(ALL[name].params) > 4])
def test_a_long_command_leaves_no_option_ungrouped(name):
    found = sections(name)
    assert re.findall(r"--[\w-]+", found["Other options"]) == ["--help"]
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", "".join(found.values()), re.MULTILINE)
    flags = [flag for param in ALL[name].params for flag in param.opts if flag.startswith("--")]
    assert sorted(listed) == sorted([*flags, "--help"])


def test_a_run_names_the_street_and_every_link_and_law_with_rare_options_last():
    found = sections("sim")
    assert "`street`" in found["Arguments"]
    assert {*PROFILES} <= {*re.findall(r"[\w-]+", found["Links between agents"])}
    assert {*LAWS} <= {*re.findall(r"[\w-]+", found["Control"])}
    text = help_of("sim")
    places = [text.index(f"\n  {flag} ") for flag in ("--seed", "--link", "--out", "--meter-bias")]
    assert places == sorted(places)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the files that the examples name."""

    folder = tmp_path_factory.mktemp("examples")
    write_grid(sketch("pcc-a-b* a-c"), folder / "feeder.toml")
    assert gridring("sim", "feeder.toml", "--out", "runs/first", cwd=folder).returncode == 0
    return folder


@pytest.mark.parametrize("name", [name for name in COMMANDS if not name.startswith(NOT_RUN)])
def test_the_quick_examples_run(name, folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    if name == "sim":
        shutil.rmtree(tmp_path / "runs")
    quick = [w for w in examples(help_of(name)) if not any(s in " ".join(w) for s in SLOW)]
    assert quick
    for words in quick:
        done = gridring(*words, cwd=tmp_path)
        assert done.returncode == 0, (words, done.stderr)


def test_the_agent_has_examples_that_parse(tmp_path):
    def agent(*words):
        command = [f"{GRIDRING}-agent", *words]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)

    found = examples(agent("--help").stdout)
    assert len(found) == 2
    for words in found:  # each gets as far as looking for its file
        assert agent(*words).stderr.startswith(f"error: {words[0]}")


def test_help_loads_nothing_heavy():
    code = "from orchestrator.cli import main; main()"
    command = [sys.executable, "-X", "importtime", "-c", code, "sim", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "rich", "zmq", "asyncio", "orchestrator.scenario.model"}
