from agent.runtime.driver import first_peers
from orchestrator.scenario.model import Scenario
from powerflow.synthetic.sketch import sketch


def test_a_house_dials_only_those_that_a_whole_ring_needs():
    scenario = Scenario(sketch("pcc-j?-a* j-b j-c-d j-e j-f"))
    index, feeder = scenario.grid.index, scenario.rules.feeder
    assert {feeder.ids[peer] for peer in first_peers(feeder, index["c"])} == {"pcc", "b", "d"}
