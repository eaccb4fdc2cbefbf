"""`python -m agent.net.standby MODULE`: import a program now, and run it when told to.

The launcher takes a second to import its own code and make the grid, while other cores are idle.
Standard input is a packet socket from it. One request brings the program's arguments, and two
descriptors: its standard input and its log. If the socket closes first, the program is not wanted.
"""

import gc
import importlib
import os
import socket
import sys

LARGEST_REQUEST_BYTES = 8192


def take_over(tether: int, log: int) -> None:
    """Make these our standard input and output, and close the rest."""
    for descriptor, standard in ((tether, 0), (log, 1), (log, 2)):
        os.dup2(descriptor, standard)
    os.closerange(3, max(tether, log) + 1)


def main() -> None:
    gc.disable()  # as each of those programs does while it starts
    program, launcher = importlib.import_module(sys.argv[1]), socket.socket(fileno=0)
    request, descriptors, _, _ = socket.recv_fds(launcher, LARGEST_REQUEST_BYTES, 2)
    launcher.detach()
    if descriptors:
        take_over(*descriptors)
        sys.argv = os.fsdecode(request).split("\0")
        program.main()


if __name__ == "__main__":
    main()
