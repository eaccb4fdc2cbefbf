"""Everything around the agents: physics, launcher, simulator, checker and command line."""
