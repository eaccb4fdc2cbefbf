"""A simulation that keeps its records."""

from orchestrator.check.checker import Checker
from orchestrator.engines.sim.simulator import Simulation


class Recorded(Simulation):
    def __init__(self, scenario):
        super().__init__(scenario)
        self.records = []
        self.checker = Checker(scenario, virtual=True)
        self.listeners += [self.records.append, self.checker.add]

    def events(self, kind):
        return [record.event for record in self.records if isinstance(record.event, kind)]

    def run_until(self, condition, step_s=0.02, most_s=120):
        end_s = self.now + most_s
        while not condition():
            assert self.now < end_s
            self.run_for(step_s)

    @property
    def loss_w(self):
        return self.run_state.state.loss_w

    @property
    def rings(self):
        ids = self.scenario.grid.ids
        return sorted(
            " ".join(name for node, name in enumerate(ids) if ring.members >> node & 1)
            for ring in self.run_state.live
        )
