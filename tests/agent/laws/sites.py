"""One law, whose meter and neighbours the test plays."""

from agent.laws.site import Asking, Injecting, Measurement, Measuring, Memory, Site
from agent.model.nodes import node_set
from orchestrator.scenario.model import Scenario
from powerflow.model.grid import PCC, Generator, Grid, Node
from powerflow.synthetic.sketch import sketch


class Played:
    def __init__(self, grid, name, algorithm, absent=(), memory=None, **options):
        grid = sketch(grid, "power") if isinstance(grid, str) else grid
        scenario, self.ids = Scenario(grid, algorithm, **options), grid.ids
        self.notices, self.injected, self.asked = [], [], []
        self.readings = [Measurement(230 + 0j, 230 + 0j, 0j, 0j)]  # the last one stays
        self.reply = lambda name, question: None
        settings = scenario.settings(grid.index[name])
        self.site = Site(settings, scenario.modems, memory or Memory(), self.notices.append)
        self.law = scenario.law(self.site)
        members = scenario.modems & ~node_set(map(grid.index.get, absent))
        self.site.enter(members, members & node_set(map(grid.index.get, grid.generators)), None)
        self.law.regroup()

    def read(self, *voltages_v, load_va=0j, output_va=0j):
        self.readings = [Measurement(v + 0j, v + 0j, load_va, output_va) for v in voltages_v]

    def step(self):
        self.run(self.law.step())
        return self.site.setpoint_va

    def run(self, work):
        result = None
        try:
            while True:
                request = work.throw(result) if isinstance(result, Exception) else work.send(result)
                result = self._serve(request)
        except StopIteration as end:
            return end.value

    def _serve(self, request):
        if isinstance(request, Measuring):
            return self.readings.pop(0) if len(self.readings) > 1 else self.readings[0]
        if isinstance(request, Injecting):
            self.injected.append(request.setpoint_va)
            self.site.setpoint_va = request.setpoint_va
            return None
        replies = {}
        for targets, question in [request] if isinstance(request, Asking) else request.parts:
            self.asked.append((" ".join(self.ids[node] for node in targets), question))
            replies |= {node: self.reply(self.ids[node], question) for node in targets}
        return replies


def roof(generator=None, houses=1, **house):
    generator = generator or Generator(5000, 4000)
    nodes = (Node(f"n{n}", PCC, 0.8, 0.4, generator=generator, **house) for n in range(houses))
    return Grid(200, 3 if house else 1, "power", tuple(nodes))
