"""The protocol core: a pure state machine with no sockets, clock or randomness.

A ring has one message under way at any time, the *baton*: the token, a law's question or its
answer, or an invitation to join or its report. Only the node that has the baton speaks, and so a
settled ring never contends for a shared line. From the wire upwards:

- `medium` encodes and counts frames, and `quality` learns how slow and lossy they are.
- `link` carries a message to one neighbour exactly once, or says that it could not.
- `membership` is what this node knows of its ring, over the `tree` that the members form.
- `courier` hands the baton to a neighbour, and `detector` notices when it has been lost.
- `formation` splices members out and in, by a table of states and a `walk`. `admission` judges
  invitations, and `beacons` look for absent nodes.
- `token` gives each member its turn, at the speed that `pace` sets; `turn` is what it does then.
- `exchange` runs the control law's coroutines and carries their questions.
- `inverter` talks to the node's own device.
- `core` wires these together behind a few calls: a frame, a device's reply, the time.
"""
