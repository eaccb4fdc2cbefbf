"""The protocol core: a pure state machine with no sockets, clock or randomness.

From the wire upwards:

- `link` turns lossy frames to one neighbour into an ordered stream, or says that it is gone.
- `mesh` decides who the neighbours are, and keeps looking for absent nodes.
- `formation` answers every change of neighbours with a new ring generation.
- `token` gives each member of that ring its turn.
- `exchange` runs the control law's coroutines and carries their questions.
- `inverter` talks to the node's own device.
- `core` wires these together behind four calls: a frame, a device's reply, a hang-up, the time.
"""
