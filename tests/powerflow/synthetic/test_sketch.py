from powerflow.model.grid import Generator
from powerflow.synthetic.sketch import sketch


def test_a_sketch_gives_the_tree_the_generators_and_the_bare_nodes():
    nodes = sketch("pcc-a?-b*  a-c+").nodes
    assert [(n.id, n.parent, n.generator, n.modem, n.load_w) for n in nodes] == [
        ("a", "pcc", None, False, 0),
        ("b", "a", Generator(), True, 3500),
        ("c", "a", Generator(2000), True, 4000),
    ]
