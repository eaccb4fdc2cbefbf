"""The plain registers of the built-in map."""

import math
from collections import Counter

from agent.devices.modbus.register_map import EMULATOR_MAP, PORTS, WRITTEN, read_map
from agent.devices.plausible import quantities
from orchestrator.physics.emulator.registers import (
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    Command,
    Connection,
    Rejected,
)

REGISTERS = read_map(EMULATOR_MAP)


class MappedRegisters:
    def __init__(self, connection: Connection, generates: bool, net: bool) -> None:
        self._connection, self._generates, self._net = connection, generates, net
        self.writes = Counter[str]()
        self.first, self.size = 0, max(register.end for register in REGISTERS.values())
        self._holding = {
            address: 0
            for name, register in REGISTERS.items()
            if name in WRITTEN
            for address in range(register.address, register.end)
        }
        self._values = _decode(self._holding)
        self.deadline = math.inf  # when the reversion timer runs out
        self._beat = 0

    @property
    def command(self) -> Command:
        values = self._values
        if not values["enable"]:
            return Command()
        return Command(values["set_w"] if values["enable_w"] else None, values["set_var"])

    def read(self, now: float, holding: bool, address: int, count: int) -> list[int]:
        words = self._holding if holding else self._measure()
        try:
            return [words[at] for at in range(address, address + count)]
        except KeyError:
            raise Rejected(ILLEGAL_ADDRESS) from None

    def write(self, now: float, address: int, words: list[int]) -> None:
        self._store(now, address, words)
        span = range(address, address + len(words))
        self.writes.update(name for name in self._values if REGISTERS[name].address in span)

    def _store(self, now: float, address: int, words: list[int]) -> None:
        holding = self._holding | dict(enumerate(words, address))
        if len(holding) > len(self._holding) or not self._generates:
            raise Rejected(ILLEGAL_ADDRESS)
        values = _decode(holding)
        if not all(map(math.isfinite, values.values())) or values["revert_s"] < 0:
            raise Rejected(ILLEGAL_VALUE)
        self._holding, self._values = holding, values
        self.deadline = now + (values["revert_s"] or math.inf) if values["enable"] else math.inf

    def expire(self, now: float) -> None:
        if now >= self.deadline:
            self._store(now, REGISTERS["enable"].address, [0])

    def _measure(self) -> dict[int, int]:
        self._beat = (self._beat + 1) % 2**16
        sample = self._connection.meter()
        sample = sample._replace(load_va=sample.load_va - sample.output_va * self._net)
        values = dict.fromkeys(("available_w", *PORTS.values()), math.nan)
        values["heartbeat"] = self._beat
        values |= quantities(sample, self._connection.ports)
        words: dict[int, int] = {}
        for name, value in values.items():
            register = REGISTERS[name]
            words.update(enumerate(register.encode(value), register.address))
        return words


def _decode(holding: dict[int, int]) -> dict[str, float]:
    values = {
        name: register.decode([holding[at] for at in range(register.address, register.end)])
        for name, register in REGISTERS.items()
        if name in WRITTEN
    }
    return {name: math.nan if value is None else value for name, value in values.items()}
