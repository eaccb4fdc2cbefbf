"""Keeps the import paths of gridring 0.1 working, through the one table below.

It lies outside the packages because each of them needs it, and they may not import each other.
An old path gives the very module that now holds the code, so nothing is loaded twice, and
`python -m OLD.PATH` runs it, as stored Compose files expect. A package's entry covers its modules.

Where a module was split, or a package has taken its name, the old path stays a module of its own,
which looks each name up in the new homes.
"""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType

MOVED: dict[str, str | tuple[str, ...]] = {
    "agent.codec": "agent.wire.codec",
    "agent.config": "agent.runtime.config",
    "agent.devices.connection": "agent.devices.modbus.connection",
    "agent.devices.messages": "agent.wire.device_messages",
    "agent.devices.modbus": "agent.devices.modbus.device",
    "agent.devices.register_map": "agent.devices.modbus.register_map",
    "agent.devices.registers": "agent.devices.modbus.registers",
    "agent.devices.sunspec": "agent.devices.sunspec.device",
    "agent.devices.sunspec_models": "agent.devices.sunspec.models",
    "agent.devices.sunspec_unit": "agent.devices.sunspec.unit",
    "agent.documents": "agent.model.documents",
    "agent.driver": "agent.runtime.driver",
    "agent.events": "agent.model.events",
    "agent.feeder": "agent.model.line_map",
    "agent.fields": "agent.wire.fields",
    "agent.introduction": "agent.runtime.introduction",
    "agent.laws.exact.tap": "agent.laws.exact.projection",
    "agent.net.gate": "agent.net.authenticator",
    "agent.net.pump": "agent.net.sockets",
    "agent.nodes": "agent.model.nodes",
    "agent.ratings": "agent.model.ratings",
    "agent.selfcheck": "agent.runtime.selfcheck",
    "agent.settings": "agent.model.settings",
    "agent.story": "agent.model.log_text",
    "agent.timing": "agent.model.timing",
    "agent.watchdog": "agent.runtime.watchdog",
    "orchestrator.campaigns": "orchestrator.studies.campaigns",
    "orchestrator.cli.output": "orchestrator.console.output",
    "orchestrator.cli.progress": "orchestrator.console.progress",
    "orchestrator.compare": "orchestrator.studies.compare",
    "orchestrator.compose": "orchestrator.deploy.compose",
    "orchestrator.emulator": "orchestrator.physics.emulator",
    "orchestrator.emulator.panel": "orchestrator.physics.emulator.registers",
    "orchestrator.frameless": "orchestrator.engines.direct",
    "orchestrator.lab": "orchestrator.deploy.lab",
    "orchestrator.lab.desk": "orchestrator.deploy.lab.local_folder",
    "orchestrator.linemap": "orchestrator.scenario.line_map",
    "orchestrator.live": "orchestrator.engines.live",
    "orchestrator.live.switchboard": "orchestrator.engines.live.fault_injector",
    "orchestrator.physics.story": "orchestrator.physics.log_text",
    "orchestrator.physics.surroundings": "orchestrator.physics.options",
    "orchestrator.reproduce": "orchestrator.studies.reproduce",
    "orchestrator.runs.director": (
        "orchestrator.runs.fault_scheduler",
        "orchestrator.runs.stop_condition",
    ),
    "orchestrator.runs.ledger": "orchestrator.runs.state",
    "orchestrator.runs.story": "orchestrator.runs.log_text",
    "orchestrator.runs.truth": "orchestrator.runs.fault_state",
    "orchestrator.scenario": "orchestrator.scenario.model",
    "orchestrator.scenario_json": "orchestrator.scenario.stored",
    "orchestrator.simulator": "orchestrator.engines.sim.simulator",
    "powerflow.atomic": "powerflow.formats.atomic",
    "powerflow.band": "powerflow.optimum.grid_limits",
    "powerflow.blocks": "powerflow.solver.blocks",
    "powerflow.checks": "powerflow.model.checks",
    "powerflow.circuit": "powerflow.solver.circuit",
    "powerflow.demand": "powerflow.solver.demand",
    "powerflow.files": "powerflow.formats.files",
    "powerflow.from_matpower": "powerflow.formats.from_matpower",
    "powerflow.from_pandapower": "powerflow.formats.from_pandapower",
    "powerflow.jacobian": "powerflow.solver.jacobian",
    "powerflow.limits": "powerflow.optimum.limits",
    "powerflow.model": "powerflow.model.grid",
    "powerflow.native": ("powerflow.formats.native", "powerflow.formats.writing"),
    "powerflow.network": "powerflow.formats.network",
    "powerflow.optimum": "powerflow.optimum.search",
    "powerflow.placement": "powerflow.synthetic.placement",
    "powerflow.plausibility": "powerflow.model.plausibility",
    "powerflow.profile_columns": "powerflow.model.profile_columns",
    "powerflow.profiles": (
        "powerflow.formats.profiles",
        "powerflow.model.profile",
        "powerflow.synthetic.day",
    ),
    "powerflow.random_tree": "powerflow.synthetic.random_tree",
    "powerflow.sensitivity": "powerflow.optimum.sensitivity",
    "powerflow.sheets": "powerflow.formats.sheets",
    "powerflow.smallworld": "powerflow.synthetic.smallworld",
    "powerflow.solution": "powerflow.solver.solution",
    "powerflow.solver": ("powerflow.solver.power_flow", "powerflow.solver.solution"),
    "powerflow.sweeps": "powerflow.solver.sweeps",
    "powerflow.text": "powerflow.formats.text",
    "powerflow.to_pandapower": "powerflow.formats.to_pandapower",
    "powerflow.tree": "powerflow.solver.tree",
}


def homes(old: str) -> tuple[str, ...]:
    """The modules that hold what `old` held; none if it has not moved."""
    if old in MOVED:
        new = MOVED[old]
        return (new,) if isinstance(new, str) else new
    package, _, name = old.rpartition(".")
    if package and (new := homes(package)) and not _name_taken(package):
        return (f"{new[0]}.{name}",)
    return ()


def _name_taken(old: str) -> bool:
    return homes(old)[0].startswith(f"{old}.")


def _look_up(old: str, name: str) -> object:
    for home in () if name.startswith("_") else homes(old):
        if hasattr(module := import_module(home), name):
            return getattr(module, name)
    raise AttributeError(f"module {old!r} has no attribute {name!r}")


def forwarder(old: str) -> Callable[[str], object]:
    """The `__getattr__` of a package that has taken the name of a module."""
    return partial(_look_up, old)


class MovedModules:
    """The finder and the loader of old paths."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        new = homes(name)
        if not new or _name_taken(name):
            return None
        from importlib.util import find_spec

        found = find_spec(new[0])
        return found and ModuleSpec(name, self, origin=found.origin)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        if len(new := homes(old)) == 1:
            sys.modules[old] = import_module(new[0])
        else:
            vars(module)["__getattr__"] = forwarder(old)

    def get_code(self, old: str) -> CodeType:
        """For `python -m`."""
        from importlib.util import find_spec

        new = homes(old)[0]
        code: CodeType = find_spec(new).loader.get_code(new)  # type: ignore[union-attr]
        return code


# First, or the usual finder would load a moved package's modules again under their old names.
sys.meta_path.insert(0, MovedModules())
