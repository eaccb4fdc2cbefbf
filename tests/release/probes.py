"""Asks the installed gridring what it offers: the release when recording, today's code in tests.

So this file imports nothing of the project at its top, and uses only what the releases had.
A probe that takes a `release` asks for all that this release and the earlier ones offered.
"""

import contextlib
import csv
import dataclasses
import importlib
import inspect
import io
import json
import pkgutil
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
import urllib.request
from pathlib import Path
from unittest import mock

FILES = Path(__file__).with_name("files")
GRIDRING = Path(sys.executable).with_name("gridring")
RELEASES = {"0.1.0": "976078c", "0.2.0": "09df613"}  # each one's commit, oldest first
LATEST = [*RELEASES][-1]
STREET = FILES / "0.2.0/street.toml"
BAND = ["--voltage-band", "207V:253V"]
NODE_ID = re.compile(r"pcc|station|[nhj]\d+")
TIMEOUT_S = 120


def since(first, release):
    return [*RELEASES].index(release) >= [*RELEASES].index(first)


def output(*arguments, cwd=None, program=GRIDRING):
    command = [program, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=TIMEOUT_S)
    assert done.returncode == 0, f"{arguments}\n{done.stdout}{done.stderr}"
    return done.stdout


def printed(*arguments, cwd):
    """What a command prints with --json. Running it in this process saves its imports."""
    from orchestrator.cli import main

    with (
        mock.patch.object(sys, "argv", ["gridring", *map(str, arguments), "--json"]),
        contextlib.chdir(cwd),
        contextlib.redirect_stdout(io.StringIO()) as text,
    ):
        try:
            main()
        except SystemExit as end:
            assert not end.code, arguments
    return json.loads(text.getvalue())


def parameters(function):
    """Each one's name, kind and default. A default that is no plain value is just "optional"."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        plain = isinstance(value, bool | int | float | str | None) or type(value) is tuple
        return repr(value) if plain else "optional"

    listed = list(inspect.signature(function).parameters.values())
    return [f"{p.name} {p.kind.name} {default(p.default)}" for p in listed if p.name != "self"]


def members(cls):
    """Public attributes, with the fields and those that a constructor of ours assigns."""
    names = {name for name in dir(cls) if not hasattr(Exception, name) and name != "count"}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    for base in cls.__mro__:
        names |= set(inspect.get_annotations(base))
        if (
            inspect.isfunction(init := vars(base).get("__init__"))
            and init.__code__.co_filename[0] != "<"
        ):
            names |= set(re.findall(r"self\.(\w+)(?=[^=(\n]* = )", inspect.getsource(init)))
    return sorted(name for name in names if not name.startswith("_"))


def commands():
    """For each command, which of its arguments are required, and its flags."""
    import typer.main

    from orchestrator.cli import commands as package
    from orchestrator.cli.app import app

    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        importlib.import_module(module.name)

    def walk(name, command):
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        flags = {
            flag: {"takes_value": not p.is_flag, "required": p.required}
            for p in command.params
            if p not in arguments
            for flag in (*p.opts, *p.secondary_opts)
        }
        yield name, {"arguments_required": [p.required for p in arguments], "flags": flags}
        for word, below in getattr(command, "commands", {}).items():
            yield from walk(f"{name} {word}", below)

    return dict(walk("gridring", typer.main.get_command(app)))


def agent_flags():
    text = output("--help", program=GRIDRING.with_name("gridring-agent"))
    return sorted(set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", text)))


def keys(value, path=""):
    """The path of every key in a JSON document. A node's id is written as *."""
    if isinstance(value, list):
        return sorted({key for item in value for key in keys(item, f"{path}[]")})
    if not isinstance(value, dict):
        return []
    below = [
        (f"{path}.{'*' if NODE_ID.fullmatch(key) else key}", item) for key, item in value.items()
    ]
    return sorted({key for name, item in below for key in (name, *keys(item, name))})


def columns(path):
    with path.open(encoding="utf-8", newline="") as file:
        return next(csv.reader(file))


def documents(folder, release):
    """The keys of what the commands that start no testbed print, and the columns they write."""
    grid = FILES / "grid.toml"
    faulty = ["--faults", FILES / "faults.toml", "--voltage-band", "0.9999:1.0001"]
    runs = {
        "solve": [grid],
        "grid check": [grid],
        "sim": [grid, *faulty, "--duration", 30, "--out", "sim"],
        "sim --profile": [FILES / "profile.csv", grid],
        "status": ["sim"],
        "check": ["sim"],
        "report": ["sim"],
        "compare": [grid],
        "fuzz": ["--seeds", 1, "--workers", 1],
        "campaign": [FILES / "campaign.toml", "--grids", 1, "--workers", 1, "--out", "campaign"],
    }
    files = [f"sim/{name}" for name in ("run.json", "status.json", "result.json", "steps.csv")]
    files += [f"campaign/{table}.csv" for table in ("cases", "summary", "curves")]
    found = {}
    if since("0.2.0", release):
        sun, direct = ["--profile", FILES / "profile-sun.csv"], ["--engine", "direct"]
        runs |= {
            "solve (street)": [STREET, "--loads"],
            "solve (profile)": [STREET, *sun],
            "grid check (street)": [STREET],
            "sim (shared line)": [grid, "--link", "g3-shared", "--out", "shared"],
            "status (shared line)": ["shared"],
            "sim (street)": [STREET, *BAND, *sun, "--out", "street"],
            "status (street)": ["street"],
            "sim (direct)": [STREET, *BAND, *direct],
            "sim (direct, profile)": [STREET, *BAND, *direct, *sun, "--table", "rows.csv"],
            "compare (sim)": [grid, "--engine", "sim"],
            "compare (direct)": [grid, *direct],
            "compare (sim, profile)": [grid, "--engine", "sim", *sun],
            "compare (direct, profile)": [grid, *direct, *sun],
            "explore": ["pcc-a*", "--faults", 0, "--laps", 1, "--workers", 1],
            "campaign (hosting)": [FILES / "hosting.toml", "--workers", 1, "--out", "hosting"],
        }
        files += ["rows.csv", "hosting/cases.csv", "hosting/summary.csv"]
        files += [
            f"{run}/{name}.json" for run in ("shared", "street") for name in ("run", "result")
        ]
        found |= data_frames()
    for name, arguments in runs.items():
        command = name.partition(" (")[0].split()
        found[name] = keys(printed(*command, *arguments, cwd=folder))
    for name in files:
        path = folder / name
        found[name] = columns(path) if path.suffix == ".csv" else keys(json.loads(path.read_text()))
    return found


def data_frames():
    """The index and the columns of each table for notebooks."""
    import gridring

    still = gridring.Scenario(FILES / "grid.toml")
    day = gridring.Scenario(FILES / "grid.toml", profile=FILES / "profile.csv")
    result = gridring.simulate(still)
    frames = {
        "gridring.compare": gridring.compare(still, ["elc"]),
        "gridring.compare (profile)": gridring.compare(day, ["elc"]),
        "gridring.node_table": gridring.node_table(result),
        "gridring.step_table": gridring.step_table(result),
        "gridring.row_table": gridring.row_table(gridring.run_direct(day)),
    }
    return {name: [f"index {frame.index.name}", *frame.columns] for name, frame in frames.items()}


def seeded(command, folder):
    """What a command prints when it is run among the inputs, and a campaign's cases too."""

    def cell(text):
        try:
            return json.loads(text)
        except ValueError:
            return text

    found = printed(*shlex.split(command), cwd=shutil.copytree(FILES, folder))
    if command.startswith("campaign"):
        with (folder / found["out"] / "cases.csv").open(encoding="utf-8", newline="") as file:
            rows = [{key: cell(text) for key, text in row.items()} for row in csv.DictReader(file)]
        found["cases.csv"] = rows
    return found


def _wait_for(condition):
    deadline = time.monotonic() + TIMEOUT_S
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return value


def served(folder, release):
    """The keys behind each route of some live runs, their metrics and their results."""
    found = _live(folder / "up", _lose_a_node, FILES / "grid.toml")
    if since("0.2.0", release):
        options = ["--link", "g3-shared", "--profile", "households", "--start", "12:00"]
        street = _live(folder / "street", _use_the_line, STREET, *BAND, *options, "--speedup", 1)
        found |= {f"{name} (street)": listed for name, listed in street.items()}
    return found


def _live(out, exercise, *arguments):
    command = [GRIDRING, "up", *map(str, arguments), "--out", out, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = out / "page.url"
            page = _Page(*_wait_for(lambda: url.exists() and url.read_text()).split("#secret="))
            found = exercise(page)
            for route in ("api/feeder", "api/state", "api/history"):
                found[f"GET /{route}"] = keys(page.json(route))
            found |= {"GET /metrics": page.metrics(), "GET /": re.findall("<html", page.text(""))}
            found["status"] = keys(printed("status", out, cwd=out))
        finally:
            process.send_signal(signal.SIGINT)
        return found | {"up": keys(json.loads(process.communicate(timeout=TIMEOUT_S)[0]))}


def _lose_a_node(page):
    _wait_for(lambda: page.json("api/state")["converged"])
    answer = page.json("api/actions", b'{"kill": "n2"}')
    _wait_for(lambda: "gridring_recoveries_total{cause}" in page.metrics())
    _wait_for(lambda: page.json("api/state")["converged"])
    return {"POST /api/actions": keys(answer)}


def _use_the_line(page):
    wanted = {"gridring_shared_line_busy_ratio{}", "gridring_reference_loss_watts{control}"}
    wanted |= {"gridring_sent_frames_total{node}"}
    _wait_for(lambda: wanted <= {*page.metrics()} and page.json("api/state")["rings"])
    _wait_for(lambda: page.json("api/state")["energy"]["unused_kwh"])  # so that a house is listed
    return {}


@dataclasses.dataclass
class _Page:
    address: str
    secret: str

    def text(self, route, body=None):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        headers = {"Authorization": f"Bearer {self.secret.strip()}"} if body else {}
        request = urllib.request.Request(self.address + route, body, headers)
        with opener.open(request, timeout=TIMEOUT_S) as answer:
            return answer.read().decode()

    def json(self, route, body=None):
        return json.loads(self.text(route, body))

    def metrics(self):
        samples = re.findall(r"^(gridring_\w+)(?:\{(\w+)=)?", self.text("metrics"), re.MULTILINE)
        return sorted({f"{name}{{{label}}}" for name, label in samples})
