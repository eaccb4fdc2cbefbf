"""Has a release write the files and the surface that the tests beside this file hold us to.

    CHECKOUT/.venv/bin/python tests/release/record.py CHECKOUT

CHECKOUT holds one of the commits in `probes.RELEASES`. What it wrote is never edited to make a test
pass. Only three things are taken out of it: keys, for which `conftest.py` makes new ones; wheels;
and the paths of the checkout and of this folder. To have the files written anew, delete
files/VERSION first, and for the seeded runs seeded-VERSION.json.
"""

import ast
import contextlib
import importlib
import inspect
import json
import pkgutil
import re
import shutil
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import probes
import zmq
from probes import BAND, FILES, output, since

import gridring

HERE = Path(__file__).parent
RELEASE = version("gridring")
WRITTEN = FILES / RELEASE
GRIDS = ("random", "grid", "street")

# What the page on adding a law documents. Only gridring constructs these classes.
LAW_MEMBERS = {
    "agent.laws.site:Law": "step answer regroup name messages controls needs_loads needs_angles "
    "exchanges site",
    "agent.laws.site:Site": "measure inject ask ask_each node members generators feeder "
    "setpoint_va ratings control pcc_v notice",
    "agent.laws.site:Measurement": "voltage_v load_va output_va",
    "agent.feeder:LineMap": "parents children impedance_ohm nearest outward feeds",
}
NAMED_IN_PROSE = ["agent.errors:DeviceError", "agent.laws.registry:LAWS", "agent.main:main"]
NAMED_IN_PROSE += ["orchestrator.cli:main", "powerflow.placement:place_generators"]
NODES = "agent.nodes"
if since("0.2.0", RELEASE):
    NODES = "agent.model.nodes"
    LAW_MEMBERS["agent.laws.site:Site"] += " joined held_s searching"
    LAW_MEMBERS["agent.model.line_map:LineMap"] = LAW_MEMBERS.pop("agent.feeder:LineMap")
    LAW_MEMBERS["agent.model.line_map:LineMap"] += " share_on"
    LAW_MEMBERS["agent.model.ratings:Ratings"] = "rating_va available_w"
    del LAW_MEMBERS["agent.laws.site:Law"]  # it is in `gridring.__all__`, so all of it is public
    NAMED_IN_PROSE += [
        f"orchestrator.engines.direct:{name}"
        for name in ("FramelessResult", "Step", "obstacle", "run_direct", "run_frameless")
    ]

# Runs whose figures later versions must give again. The paths are those in files/.
STREET = "0.2.0/street.toml --voltage-band 207V:253V"
SEEDED = {
    "exact": "sim",
    "elc": "sim --algorithm elc",
    "cbsc-ec": "sim --algorithm cbsc-ec --rounds 5",
    "vbsc": "sim --algorithm vbsc --seed 2 --rounds 5",
    "dorpf": "sim --algorithm dorpf --control q --seed 3 --rounds 5",
    "ratings and band": "sim --rating-va 5000 --voltage-band 0.95:1.05 --seed 4",
    "broken links": "sim --algorithm cbsc-ec --broken-links 0.2 --seed 5 --rounds 5",
    "faults": "sim grid.toml --faults faults.toml",
    "lossy link and chaos": "sim 0.2.0/random.toml --link 'g3 loss 20%' --chaos 60 --seed 6",
    "shared line": "sim 0.2.0/random.toml --link g3-shared --seed 7",
    "street": f"sim {STREET} --control curtail",
    "street, volt-watt": f"sim {STREET} --algorithm volt-watt",
    "street, profile": f"sim {STREET} --profile profile-sun.csv",
    "physics restarts": "sim grid.toml --profile profile.csv --faults faults-physics.toml",
    "meter errors": "sim grid.toml --meter-noise 0.002 --meter-bias 0.002 --map-error 0.1 "
    "--rounds 10 --seed 8",
    "angle errors": "sim grid.toml --algorithm cbsc-ec --angle-noise 0.01 --angle-bias 0.01 "
    "--rounds 10 --seed 9",
    "direct": "sim --engine direct",
    "direct, street": f"sim {STREET} --engine direct --fairness 100",
    "direct, three spans": f"sim {STREET} --engine direct --profile households "
    "--algorithm volt-var --workers 1",
    "direct, two spans": "sim grid.toml --engine direct --profile profile-long.csv --workers 1",
    "compare": "compare grid.toml --engine sim",
    "compare, direct": f"compare {STREET} --engine direct",
    "compare, profile": "compare grid.toml --engine direct --profile profile.csv",
    "campaign": "campaign campaign.toml --grids 2 --workers 1 --out campaign",
}


def public_names(checkout):
    """Each name of `gridring`, there and at home, and all that the docs and the example import."""
    names = {f"gridring:{name}" for name in gridring.__all__} | {*NAMED_IN_PROSE}
    names |= {f"{getattr(gridring, name).__module__}:{name}" for name in gridring.__all__}
    pages = [
        *checkout.glob("docs/**/*.md"),
        checkout / "README.md",
        checkout / "gridring/__init__.py",
    ]
    for page in (*pages, checkout / "examples/own-law/downstream.py"):
        pattern = r"^from ((?:agent|powerflow|orchestrator|gridring)[\w.]*) import (.+)"
        for module, listed in re.findall(pattern, page.read_text(), re.MULTILINE):
            names |= {f"{module}:{name}" for name in listed.split(", ")}
    nodes = importlib.import_module(NODES)
    names |= {
        f"{NODES}:{name}"
        for name, value in inspect.getmembers(nodes, inspect.isfunction)
        if value.__module__ == nodes.__name__ and name[0] != "_"
    }
    return sorted(names | LAW_MEMBERS.keys() | {f"{NODES}:NodeSet"})


def describe(name):
    value = pkgutil.resolve_name(name)
    if inspect.isfunction(value):
        return {"parameters": probes.parameters(value)}
    if not inspect.isclass(value) or value.__module__ == "builtins":
        return {}
    if issubclass(value, Exception):
        return {"bases": [base.__name__ for base in value.__mro__]}
    members = LAW_MEMBERS[name].split() if name in LAW_MEMBERS else probes.members(value)
    methods = [m for m in members if inspect.isroutine(getattr(value, m, None))]
    found = {
        "members": members,
        "methods": {
            m: probes.parameters(getattr(value, m))
            for m in methods
            if inspect.isfunction(getattr(value, m)) or inspect.ismethod(getattr(value, m))
        },
    }
    return found if name in LAW_MEMBERS else found | {"parameters": probes.parameters(value)}


def python_surface(checkout):
    """A name that is another one's very object says only that."""
    first, found = {}, {}
    for name in sorted(public_names(checkout), key=lambda name: not name.startswith("gridring:")):
        earlier = first.setdefault((id(pkgutil.resolve_name(name)), name.split(":")[1]), name)
        found[name] = describe(name) if earlier == name else {"is": earlier}
    return found


def moved_modules():
    """The rows of today's table that the release had."""
    source = ast.parse((HERE.parents[1] / "gridring_moved.py").read_text())
    table = next(node.value for node in source.body if isinstance(node, ast.AnnAssign))
    return [old for old in ast.literal_eval(table) if importable(old)]


def importable(module):
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError:
        return None


def interrupt_campaign(folder):
    from orchestrator.campaigns.dispatch import Dispatcher
    from orchestrator.campaigns.file import read_campaign
    from orchestrator.campaigns.journal import open_journal

    home = "engines" if since("0.2.0", RELEASE) else "campaigns"
    local_workers = pkgutil.resolve_name(f"orchestrator.{home}.workers:LocalWorkers")

    def interrupt(*progress):
        if journal.counts()[0] >= plan.cases // 2:
            raise KeyboardInterrupt

    plan = read_campaign(FILES / "campaign.toml")
    with (
        contextlib.suppress(KeyboardInterrupt),
        open_journal(folder, plan) as journal,
        contextlib.closing(local_workers(1)) as workers,
    ):
        Dispatcher(plan, journal, workers, interrupt).run()


def write_files(scratch):
    def run(*arguments):
        return output(*arguments, cwd=WRITTEN)

    grid, faults = "../grid.toml", ["--faults", "../faults.toml"]
    run("grid", "generate", "random.toml", "--nodes", 8, "--seed", 3)
    for suffix in ("toml", "csv"):
        run("grid", "convert", grid, f"grid.{suffix}")
    run("sim", grid, *faults, "--out", "sim")
    run("up", grid, *faults, "--until-converged", "--out", "up")
    run("sim", grid, "--profile", "../profile.csv", "--link", "g3", "--out", "sim-profile")
    run("deploy", "pi", grid, "--inventory", "../inventory.toml", "--out", "lab")
    run("deploy", "pi", grid, "--inventory", "../inventory-local.toml", "--out", "lab-local")
    run(
        "deploy",
        "compose",
        grid,
        "--algorithm",
        "cbsc-ec",
        "--link",
        "loss 5%",
        "--seed",
        7,
        "--out",
        "docker-compose.yml",
    )
    interrupt_campaign(WRITTEN / "campaign")
    run("campaign", "../campaign.toml", "--workers", 1, "--out", scratch / "whole")
    shutil.copy(scratch / "whole/cases.csv", WRITTEN / "campaign-cases.csv")
    if since("0.2.0", RELEASE):
        street = ["--street", "--houses", 6, "--spacing-m", 150, "--supply-v", 249, "--seed", 1]
        run("grid", "generate", "street.toml", *street)
        run("sim", grid, "--link", "g3-shared", "--out", "sim-shared")
        run("up", grid, "--link", "g3-shared", "--until-converged", "--out", "up-shared")
        noon = ["--profile", "households", "--start", "12:00", "--speedup", 60, "--duration", 2]
        run("sim", "street.toml", *BAND, *noon, "--out", "sim-street")
    answers = {
        f"{command} {name}": json.loads(run(command, name, "--json"))
        for name in sorted(path.parent.name for path in WRITTEN.glob("*/run.json"))
        for command in ("status", "check")
    }
    for name in sorted(path.name for path in WRITTEN.glob("*.*") if path.stem in GRIDS):
        answers[f"solve {name}"] = json.loads(run("solve", name, "--json"))
    (WRITTEN / "answers.json").write_text(json.dumps(answers, indent=1) + "\n")


def scrub(checkout):
    for folder in list(WRITTEN.glob("lab/hosts/*/wheels")):
        shutil.rmtree(folder)
    marks = {str(checkout): ".", str(WRITTEN.resolve()): "."}
    for path in WRITTEN.rglob("*.key"):
        secret = path.read_text().strip()
        marks[secret] = f"<secret {path.stem}>"
        marks[zmq.curve_public(secret.encode()).decode()] = f"<public {path.stem}>"
    for path in WRITTEN.rglob("*"):
        if path.is_file() and path.suffix != ".sqlite":
            text = path.read_text()
            for real, mark in marks.items():
                text = text.replace(real, mark)
            # `up` keeps its observer's secret key in memory alone.
            text = re.sub(r'public_key = "[^"]{40}"', 'public_key = "<public observer>"', text)
            path.write_text(text)


def main():
    assert RELEASE in probes.RELEASES, "run this with a release's Python"
    checkout = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch:
        if not WRITTEN.exists():
            WRITTEN.mkdir()
            write_files(Path(scratch))
            scrub(checkout)
            shutil.copy(checkout / "examples/own-law/downstream.py", WRITTEN)
        seeded = HERE / f"seeded-{RELEASE}.json"
        if since("0.2.0", RELEASE) and not seeded.exists():
            runs = {
                name: {
                    "command": command,
                    "figures": probes.seeded(command, Path(scratch, "seeded", name)),
                }
                for name, command in SEEDED.items()
            }
            seeded.write_text(json.dumps(runs, indent=1) + "\n")
        surface = {
            "python": python_surface(checkout),
            "moved": moved_modules(),
            "commands": probes.commands(),
            "agent_flags": probes.agent_flags(),
            "documents": probes.documents(Path(scratch), RELEASE),
            "served": probes.served(Path(scratch) / "live", RELEASE),
        }
    (HERE / f"surface-{RELEASE}.json").write_text(json.dumps(surface, indent=1) + "\n")


if __name__ == "__main__":
    main()
