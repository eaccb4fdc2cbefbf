"""Judges a run from its records alone. It shares no code with the protocol that it checks."""
