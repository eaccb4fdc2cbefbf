"""A campaign on one grid: several laws on one scenario, side by side.

`study` runs them, each at the tap that `best_tap` finds if it is asked to. `rows` gives a law's
figures, and `directory` keeps them. `page` writes the document for a manager: it reads each
`remedy` back, and puts it in `wording` and `charts`.
"""

from orchestrator.studies.compare.rows import figures
from orchestrator.studies.compare.study import MOST_ROUNDS, Entry, compare, prefers_direct

__all__ = ["MOST_ROUNDS", "Entry", "compare", "figures", "prefers_direct"]
