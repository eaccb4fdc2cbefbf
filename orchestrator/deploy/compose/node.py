"""An agent's container: `gridring-agent`, with a shorter wait for the observer after a restart.

At first, the agents wait for the observer to let them go together, and many containers are slow to
start. An agent that restarts later waits only a few seconds, so that an observer that is down
cannot keep it from the ring. Compose shows every container's log at once, so floods are summed up.
"""

import gc

if __name__ == "__main__":
    gc.disable()  # imports make no garbage; `stay_small` turns it on again

import sys
import time
from dataclasses import replace
from pathlib import Path

from agent.errors import ConfigError
from agent.main import serve
from agent.model.log_digest import Digest
from agent.net import process
from agent.runtime.config import read_config

SHORTEST_WAIT_S = 5.0
FLOOD = 4  # stalls and lost links


def main() -> None:
    path = Path(sys.argv[1])
    try:
        config = read_config(path)
        age_s = max(time.time() - path.stat().st_mtime, 0.0)
        wait_s = max(config.wait_s - age_s, SHORTEST_WAIT_S)
        process.run(serve(replace(config, wait_s=wait_s), tethered=False, digest=Digest(FLOOD)))
    except ConfigError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
