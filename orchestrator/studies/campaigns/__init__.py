"""Campaigns: every combination of some options, on every one of many seeded grids.

A *point* is one combination of options, and a *case* is one point on one seed.

    file -> plan -> dispatch -> workers -> case
                       |
                    journal -> tables

A case's result depends on its point and seed alone, and the tables are read from the journal in a
fixed order. So neither the number of workers nor an interruption can change them.
"""
