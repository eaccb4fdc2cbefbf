"""Meters and inverters, as the agent sees them."""
