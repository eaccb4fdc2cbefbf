"""The link shim: what netem would do to an agent's egress, without root or a kernel module."""
