"""`exact`: the optimal power flow of a radial feeder, solved by elimination along its own tree.

docs/design/exact.md derives it, in the notation that these modules use. All is per unit.

    c = (λp, λq, δv)   conditions at a node: its prices, and the change of its voltage
    d = (δp, δq, η)    response of a subtree: the change of its draw, and its voltage's price
    d = m + M c        a subtree's equivalent           c below = c above + n + N d    a line
    g <= 0             a limit, with excess g, normal a, slack variable s and multiplier y
    y = b + k g        a limit as one sweep sees it, with offset b and stiffness k
    K, μ, t            penalty parameter, barrier parameter, step length

From the bottom up:

- `equivalent` eliminates one line, and `projection` joins parts that have different phases.
- `limit` is one inequality. `terms` and `generator` turn the limits at a node into an equivalent.
- `bus` linearises the power flow at one node, and `layout` lists the buses of an agent's `patch`.
- `law` carries the sweeps' `messages` between the patches, and `search` decides their order.
- `map_check` compares the meters with the line map, from what a survey brings anyway.
"""
