"""The grid that the agents measure and act on."""
