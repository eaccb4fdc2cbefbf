"""`gridring-agent CONFIG`: one node of the ring."""

import gc

if __name__ == "__main__":
    gc.disable()  # imports make no garbage; `stay_small` turns it on again

from pathlib import Path

import zmq

from agent.errors import ConfigError
from agent.model.log_digest import Digest
from agent.net import process
from agent.net.process import log
from agent.runtime.config import Config, read_config
from agent.runtime.driver import Driver

EXAMPLES = """examples:
  # Test the wiring first
  gridring-agent agent-2.toml --check
  # Then join the ring
  gridring-agent agent-2.toml
"""


async def serve(config: Config, tethered: bool, digest: Digest | None = None) -> None:
    stop = process.stop_event(tethered)
    with zmq.Context() as context:
        driver = Driver(context, config, log, digest)
        try:
            process.stay_small()
            await stop.wait()
            await driver.stop()
        finally:
            driver.close()
    log("stopped")


def main() -> None:
    import argparse  # agents in containers do without it

    parser = argparse.ArgumentParser(
        "gridring-agent",
        description="Run one node of the ring, until SIGINT or SIGTERM.",
        epilog=EXAMPLES,
        # Asking the terminal for its width would import shutil, and three compressors with it.
        formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, width=80),
    )
    parser.add_argument("config", type=Path, help="its TOML file, as `gridring deploy pi` writes")
    parser.add_argument("--tethered", action="store_true", help="stop when standard input closes")
    check = parser.add_argument_group("self-check")
    check.add_argument(
        "--check",
        action="store_true",
        help="test the device and each neighbour, write nothing, and exit 1 if any fails",
    )
    check.add_argument("--json", action="store_true", help="with --check, print one JSON object")
    arguments = parser.parse_args()
    if arguments.json and not arguments.check:
        parser.error("--json goes with --check")
    try:
        config = read_config(arguments.config)
        if arguments.check:
            from agent.runtime.selfcheck.report import report

            parser.exit(0 if process.run(report(config, arguments.json)) else 1)
        process.run(serve(config, arguments.tethered))
    except ConfigError as error:
        parser.exit(2, f"error: {error}\n")


if __name__ == "__main__":
    main()
