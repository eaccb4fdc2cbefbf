"""What a seed of the fault campaign stands for: a grid, a law, a link, meters and faults.

Each part has a random stream of its own, so that widening one leaves the others as they were.
"""

import math
from dataclasses import replace
from random import Random

from agent.laws.registry import LAWS
from agent.laws.site import Law
from agent.model.ratings import Control
from agent.shim.netem import parse_link
from orchestrator.check.bounds import Bounds
from orchestrator.faults.chaos import bad_link, chaos, flapping
from orchestrator.faults.kinds import SetAlgorithm, SetLoad
from orchestrator.faults.model import Fault, flat
from orchestrator.runs.fault_state import FaultState
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.subjects.control import usual_control
from powerflow.model.grid import Generator, Grid
from powerflow.model.profile import Profile
from powerflow.solver.power_flow import solve
from powerflow.synthetic.smallworld import GridSpec, generate_grid
from powerflow.synthetic.street import StreetSpec, generate_street

# Small rings meet more coincidences for each second that they take to simulate.
SIZES = {3: 38, 4: 27, 5: 14, 6: 8, 7: 4.5, 8: 3.5, 10: 1.5, 12: 0.8, 16: 0.5}
LARGE_SIZES = {30: 1.45, 45: 0.4, 60: 0.2, 100: 0.15}
LINKS = {"ideal": 26, "bad": 13, "g3": 7, "prime": 3, "g3-shared": 30, "prime-shared": 11}
BAD_SLOW_LINKS = {"g3": 2, "g3-shared": 6, "prime-shared": 2}
# To draw among more laws or modes would change what every seed stands for.
REMEDIES = ("as4777", "local-tuned", "export-limit", "envelope")
DRAWN_LAWS = [name for name in LAWS if name not in REMEDIES]
DRAWN_CONTROLS: dict[str, tuple[Control, ...]] = {"volt-var": ("q", "pq")}
LAW_WEIGHTS, LOCAL_LAW_WEIGHT = {"exact": 4.0}, 0.25  # any other that communicates weighs 1
CONTROL_WEIGHTS = {"curtail": 0.25}
STREETS = 0.03  # the share of seeds on an unbalanced street
FLAPPING = 0.02  # the share of seeds in which a leaf flaps
LASTING = 0.3  # the share of kills, pauses and cuts that is never undone


def draw_scenario(seed: int) -> Scenario:
    def stream(part: str) -> Random:
        return Random(f"fuzz/{seed}/{part}")

    random = stream("options")
    street, link = random.random() < STREETS, _link(stream("link"))
    laws = [law for law in map(LAWS.__getitem__, DRAWN_LAWS) if law.per_phase or not street]
    weights = [LAW_WEIGHTS.get(o.name, 1) if o.communicates else LOCAL_LAW_WEIGHT for o in laws]
    law = random.choices(laws, weights)[0]
    controls = DRAWN_CONTROLS.get(law.name, law.controls)
    control = random.choices(controls, [CONTROL_WEIGHTS.get(c, 1) for c in controls])[0]
    if street:
        grid = _street(seed, stream("grid"))
        control = usual_control(law, balanced=False) if random.random() < 0.8 else control
    else:
        grid = _grid(seed, stream("grid"), sunny=control == "curtail")
    calm = Scenario(
        grid,
        law.name,
        control,
        smart="all" if random.random() < 0.6 or law.needs_loads else "generators",
        link=link,
        seed=seed,
        thevenin="probe" if random.random() < 0.2 else "map",
        parallel_branches=random.random() < 0.15 and not parse_link(link).shared,
        clock_drift=random.choice([0, 0.001, 0.05]),
        # A hurried token is caught in mid-exchange more often than a paced one.
        pace_s=0.2 if random.random() < 0.02 else None,
    )
    calm = _with_meter_errors(_with_band(calm, law, stream("band")), stream("meters"))
    random = stream("storm")
    length_s = calm.rules.timing.failure_timeout_s * random.uniform(3, 12)
    faults = chaos(grid, calm.rules, link, random, length_s, LASTING)
    if stream("kind").random() < FLAPPING:
        faults = _flaps(calm, stream("flaps"), faults, length_s)
    faults += _changes(calm, stream("changes"), length_s)
    calm = _with_profile(calm, stream("profile"), length_s)
    return replace(calm, faults=tuple(sorted(faults, key=lambda fault: fault.at_s)))


def _street(seed: int, random: Random) -> Grid:
    """A few houses far apart, so that their roofs reach the top of the band."""
    spec = StreetSpec(houses=random.randint(4, 8), spacing_m=random.uniform(150, 400))
    return generate_street(seed, spec)


def _grid(seed: int, random: Random, sunny: bool) -> Grid:
    sizes = SIZES | LARGE_SIZES
    spec = GridSpec(
        nodes=random.choices(list(sizes), list(sizes.values()))[0],
        dg_share=random.choice([0.3, 0.3, 0.5]),
        load_model=random.choice(["current", "current", "power"]),
    )
    if spec.nodes > 30:  # or the far end's voltage would collapse
        spec = replace(spec, min_load_w=60e3 / spec.nodes, max_load_w=240e3 / spec.nodes)
    grid = generate_grid(seed, spec)
    nodes = list(grid.nodes)
    if random.random() < 0.35 or sunny:
        sunny, reactive_limits = random.random() < 0.5 or sunny, random.random() < 0.3
        for position, node in enumerate(nodes):
            if node.generator is not None:
                rating_va = round(random.uniform(4e3, 45e3))
                available_w = round(rating_va * random.uniform(0.2, 1)) if sunny else None
                most_var = 0.44 * rating_va if reactive_limits else None
                unit = Generator(rating_va, available_w, 0.0, most_var and -most_var, most_var)
                nodes[position] = replace(node, generator=unit)
    if random.random() < 0.15:
        position, ratio = random.randrange(len(nodes)), random.choice([0.5, 0.975, 1.025, 1.2])
        nodes[position] = replace(nodes[position], transformer_ratio=ratio)
    return replace(grid, nodes=tuple(nodes))


def _link(random: Random) -> str:
    links = [bad_link(random) if name == "bad" else name for name in LINKS]
    links += [f"{name} {bad_link(random)}" for name in BAD_SLOW_LINKS]
    return random.choices(links, [*LINKS.values(), *BAD_SLOW_LINKS.values()])[0]


def _with_band(scenario: Scenario, law: type[Law], random: Random) -> Scenario:
    """A band that the grid leaves when nobody controls it. Some cannot be held at all."""
    if not scenario.grid.balanced or random.random() >= (0.22 if law.holds_band else 0.08):
        return scenario
    idle = solve(scenario.grid)
    width_pu = max(1 - idle.min_voltage_pu, idle.max_voltage_pu - 1) * random.uniform(0.05, 0.8)
    width_pu = max(round(width_pu, 5), 1e-4)
    return replace(scenario, band_pu=(1 - width_pu, 1 + width_pu))


def _with_meter_errors(scenario: Scenario, random: Random) -> Scenario:
    if random.random() >= 0.12:
        return scenario
    noisy = random.random() < 0.5
    return replace(
        scenario,
        meter_bias=random.choice([0, 0.002, 0.01]),
        angle_bias_deg=random.choice([0.01, 0.1]),
        meter_noise=noisy * random.choice([0.0005, 0.005]),
        angle_noise_deg=noisy * random.choice([0, 0.05]),
        map_error=random.choice([0, 0.1]),
    )


def _with_profile(scenario: Scenario, random: Random, length_s: float) -> Scenario:
    """Loads and sun that move during the storm."""
    if random.random() >= 0.06:
        return scenario
    rows = range(random.randint(2, 6))
    columns = {"load": (0.2, 1.2), "solar": (0.0, 1.0)}
    profile = Profile(
        tuple(row * length_s / len(rows) for row in rows),
        {
            name: tuple(round(random.uniform(*span), 3) for _ in rows)
            for name, span in columns.items()
        },
    )
    return replace(scenario, profile=profile, speedup=1.0)


def _changes(scenario: Scenario, random: Random, length_s: float) -> list[Fault]:
    """Of loads and of the algorithm, in the midst of the storm."""
    changes: list[SetLoad | SetAlgorithm] = []
    for _ in range(random.choice([0, 0, 0, 1, 3])):
        node = random.choice([node for node in scenario.grid.nodes if node.load_va])
        load_va = node.load_va * random.uniform(0, 2)
        changes.append(SetLoad(node.id, complex(round(load_va.real), round(load_va.imag))))
    for _ in range(random.choices([0, 1, 2], [88, 9, 3])[0]):
        changes.append(SetAlgorithm(random.choice([n for n in DRAWN_LAWS if scenario.can_run(n)])))
    return [flat(c)._replace(at_s=round(random.uniform(0, length_s), 4)) for c in changes]


def _flaps(scenario: Scenario, random: Random, storm: list[Fault], storm_s: float) -> list[Fault]:
    """In the storm's place or after it, and for long enough that `progress` can be judged."""
    bounds = Bounds(scenario, FaultState(scenario), virtual=True)
    length_s = 1.1 * bounds.turn_s(scenario.modems)
    if random.random() < 0.7:
        return flapping(scenario.grid, scenario.rules, random, 0.01, length_s)
    length_s += 2 * bounds.settling_s(scenario.modems, math.inf)
    return storm + flapping(scenario.grid, scenario.rules, random, storm_s, length_s)
