import subprocess
import sys
import tomllib

import pytest
import tomli_w
import zmq

from agent.errors import ConfigError
from agent.runtime.config import read_config
from tests.agent.devices.rigs import KEYS, write_config

PHYSICS = {"kind": "physics", "address": "127.0.0.1:3", "public_key": KEYS["pcc"][0].decode()}
MODBUS = {"kind": "modbus", "address": "127.0.0.1:3", "map": "emulator"}
SUNSPEC = {"kind": "sunspec", "address": "127.0.0.1:3", "meter_unit": 2}


@pytest.mark.parametrize("algorithm", ["vbsc", "dorpf", "kron"])
def test_a_law_that_needs_angles_is_refused_on_sunspec(tmp_path, algorithm):
    rules = {"algorithm": algorithm, "control": "q"}
    with pytest.raises(ConfigError, match=r"SunSpec gives none; use one of .*exact.*angle_deg"):
        read_config(write_config(tmp_path, SUNSPEC, rules=rules))
    assert read_config(write_config(tmp_path, MODBUS, rules=rules)).wiring.gives_angles


def test_the_timers_and_the_meter_class_follow_the_device(tmp_path):
    slow = MODBUS | {"timeout_s": 3, "revert_s": 30, "settle_s": 2}
    ideal, real = (read_config(write_config(tmp_path, d)).settings.rules for d in (PHYSICS, slow))
    assert (real.timing.device_s, real.timing.revert_s) == (14, 30)
    assert real.timing.hold_s(0.1, 2, 1, 1) > ideal.timing.hold_s(0.1, 2, 1, 1) + 14
    assert ideal.meter_error == 0 < real.meter_noise < real.meter_error
    assert real.network == ideal.network


@pytest.mark.parametrize(
    ("device", "cause"),
    [
        ({"kind": "modbus", "address": "127.0.0.1:3"}, "needs a map"),
        (SUNSPEC | {"meter_map": "emulator"}, "a meter is only read"),
        (SUNSPEC | {"var_sign": 2}, "var_sign must be 1 or -1"),
        (SUNSPEC | {"map": "emulator"}, "only reads"),
        (MODBUS | {"map": "absent.toml"}, "absent.toml: no such file"),
        (MODBUS | {"map": "untimed.toml", "meter": "none"}, "neither revert_s nor watchdog"),
        (MODBUS | {"map": "untimed.toml"}, "has no load_w"),
        (MODBUS | {"unit": 256}, "unit must be from 0 to 255"),
        (MODBUS | {"revert_s": 2}, "four times timeout_s"),
        (MODBUS | {"var_mode": "w_max"}, "var_mode means nothing"),
        (MODBUS | {"meter_phase": "B"}, "meter_phase is for a SunSpec meter"),
        (PHYSICS | {"read_back": False}, "read_back means nothing"),
        ({"kind": "physics", "address": "127.0.0.1:3"}, "'public_key' is missing"),
    ],
)
def test_a_device_that_cannot_work_is_refused(tmp_path, device, cause):
    names = ("voltage_v", "output_w", "output_var", "set_w", "set_var")
    lines = [f"{name} = {{ address = {at} }}" for at, name in enumerate(names)]
    (tmp_path / "untimed.toml").write_text("\n".join(["format = 1", 'type = "int16"', *lines]))
    with pytest.raises(ConfigError, match=rf"n0\.toml: .*{cause}"):
        read_config(write_config(tmp_path, device))


def test_systemd_hands_the_key_over(tmp_path, monkeypatch):
    secret = zmq.curve_keypair()[1]
    (tmp_path / "n0.key").write_bytes(secret)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert read_config(write_config(tmp_path / "etc", PHYSICS)).secret_key == secret


@pytest.mark.parametrize(("device", "heavy"), [(PHYSICS, []), (SUNSPEC, ["pymodbus"])])
def test_an_agent_imports_only_what_its_device_needs(tmp_path, device, heavy):
    program = """if True:
        import asyncio, pathlib, sys, zmq
        from agent import main
        from agent.devices.backends import open_device
        from agent.net.sockets import Identity
        async def run(config):
            identity = Identity(zmq.Context.instance(), config.secret_key)
            open_device(identity, config.settings, config.wiring).close()
        asyncio.run(run(main.read_config(pathlib.Path(sys.argv[1]))))
        heavy = {"pymodbus", "numpy", "scipy", "sunspec2", "aiohttp", "nacl"}
        print(*heavy & sys.modules.keys())"""
    command = [sys.executable, "-c", program, write_config(tmp_path, device)]
    assert subprocess.check_output(command, text=True).split() == heavy


def test_a_shared_line_is_either_imitated_by_an_arbiter_or_real(tmp_path):
    path = write_config(tmp_path, PHYSICS, rules={"link": "g3-shared"})
    with pytest.raises(ConfigError, match=r"add an \[arbiter\] table; .* real_link = true"):
        read_config(path)
    table = f"[arbiter]\naddress = '127.0.0.1:4'\npublic_key = '{PHYSICS['public_key']}'\n"
    path.write_text(f"{path.read_text()}\n{table}")
    assert read_config(path).arbiter.address.port == 4
    path.write_text(f"real_link = true\n{path.read_text()}")
    assert read_config(path).arbiter is None


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"real_link": False}, "needs real_link = true"),
        ({"transport": "upd"}, "transport must be one of zeromq, udp"),
        ({"listen": "[::]:7400"}, r"listens on \[::\]:7400 cannot reach 127\.0\.0\.1:1"),
    ],
)
def test_a_wrong_setup_of_udp_is_named(tmp_path, keys, cause):
    keys = {"real_link": True, "transport": "udp"} | keys
    with pytest.raises(ConfigError, match=cause):
        read_config(write_config(tmp_path, PHYSICS, **keys))


def test_the_line_map_may_have_a_file_of_its_own(tmp_path):
    path = write_config(tmp_path, PHYSICS)
    whole, file = read_config(path), tomllib.loads(path.read_text())
    path.write_text(tomli_w.dumps(file | {"feeder_file": "map.toml"}))
    with pytest.raises(ConfigError, match="not as both"):
        read_config(path)
    line_map = {"format": 1, "feeder": file.pop("feeder")}
    path.write_text(tomli_w.dumps(file | {"feeder_file": "map.toml"}))
    with pytest.raises(ConfigError, match=r"map\.toml: no such file"):
        read_config(path)
    (tmp_path / "map.toml").write_text(tomli_w.dumps(line_map), encoding="utf-16")
    split = read_config(path)
    assert (split.peers, split.settings.rules.network) == (
        whole.peers,
        whole.settings.rules.network,
    )
