"""Names this process's monotonic clock, so that others can tell whether they share it."""

import contextlib
import socket
import zlib
from pathlib import Path


def clock_id() -> int:
    """It changes when the kernel restarts, and differs between time namespaces."""
    try:
        name = Path("/proc/sys/kernel/random/boot_id").read_bytes()
    except OSError:
        name = socket.gethostname().encode()
    with contextlib.suppress(OSError):
        name += Path("/proc/self/timens_offsets").read_bytes()
    return zlib.crc32(name)
