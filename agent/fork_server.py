"""Starts agents by forking, so that each need not start an interpreter and import the code.

This process imports the agent and reads the line map, and then only forks. It never holds a key, a
ZeroMQ context or a thread, so a child inherits none: each reads its own file and its own key.

Its standard input is a packet socket from the launcher. A request with two descriptors, the child's
standard input and its log, names a configuration file to start. A request with none names a child
that has been killed. Until then a dead child stays a zombie, so that no other process can take its
number and get a signal that was meant for it. Either request is answered with the child's number.
"""

import gc

if __name__ == "__main__":
    gc.disable()  # a collection would leave holes in pages that the children are to share

import contextlib
import importlib
import os
import socket
import sys
import traceback
from functools import partial
from pathlib import Path
from typing import NoReturn, get_args

from agent.devices.physics import device_codec
from agent.devices.reports import Report
from agent.errors import ConfigError
from agent.laws.registry import LAWS
from agent.main import serve as serve_ring
from agent.net import process
from agent.net.standby import LARGEST_REQUEST_BYTES, take_over
from agent.net.uplink import uplink_codec
from agent.protocol.branches import start_core
from agent.runtime.config import read_config, read_public_settings
from agent.wire.codec import codec_for


def prepare(config: Path, modules: list[str]) -> None:
    """Do once what every agent does as it starts, as far as that needs no secret."""
    for name in ("uvloop", "encodings.idna", "encodings.utf_8_sig", "fcntl", *modules):
        with contextlib.suppress(ImportError):
            importlib.import_module(name)
    with contextlib.suppress(ConfigError):  # the agent will say so, in its own log
        if (settings := read_public_settings(config, LAWS)) is not None:
            start_core(0.0, settings, 1)
            size = settings.rules.feeder.size
            for build in (device_codec, uplink_codec, partial(codec_for, get_args(Report))):
                build(size)
    gc.freeze()


def become_agent(config: Path, tether: int, log: int) -> NoReturn:
    """Each page that a child touches becomes its own, so it does as little as it can."""
    status = 1
    try:
        os.setpgid(0, 0)
        take_over(tether, log)
        process.kill_on_hangup(0, os.getpid())
        with contextlib.suppress(OSError):  # `ps` would show every agent as the fork server
            Path("/proc/self/comm").write_bytes(os.fsencode(config.stem))
        process.run(serve_ring(read_config(config), tethered=True))
        status = 0
    except ConfigError as error:
        print(f"error: {error}", file=sys.stderr)
        status = 2
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)


def serve(modules: list[str]) -> None:
    launcher, prepared = socket.socket(fileno=0), False
    while True:
        request, descriptors, _, _ = socket.recv_fds(launcher, LARGEST_REQUEST_BYTES, 2)
        if not request:
            return
        if descriptors:
            config = Path(os.fsdecode(request))
            if not prepared:
                prepare(config, modules)
                prepared = True
            if not (pid := os.fork()):
                become_agent(config, *descriptors)
            for descriptor in descriptors:
                os.close(descriptor)
        else:
            pid, _ = os.waitpid(int(request), 0)
        launcher.send(b"%d" % pid)


def main() -> None:
    with contextlib.suppress(ConnectionError):
        serve(sys.argv[1:])


if __name__ == "__main__":
    main()
