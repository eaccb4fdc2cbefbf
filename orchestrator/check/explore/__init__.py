"""The explorer: every way in which a few mishaps can strike a few agents.

`mishaps` is a simulation in which chosen inputs meet a mishap, `run` takes one to its end and
judges it, `search` tries every choice, and `transcript` tells a run as text that plays again.
"""
