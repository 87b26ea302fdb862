"""The order of notebooks, from the files that they use."""

import os

from flowbook_cli import graph
from flowbook_cli.findings.file_use import FileUse
from flowbook_cli.graph import Edge, Graph

FILE, FOLDER = os.path.join("out", "m"), "out"


def test_an_edge_is_direct_only_for_the_very_file():
    uses = {
        0: FileUse(read={FILE}),
        1: FileUse(read={FOLDER + os.sep}),
        2: FileUse(read={FOLDER}),
        3: FileUse(written={FILE, FOLDER}, folders_made={FOLDER}),
    }
    assert graph.edges_between(uses) == [
        Edge(0, 3, FILE),
        Edge(1, 3, FILE, is_direct=False),
        Edge(2, 3, FOLDER, is_direct=False),
    ]


def test_the_order_changes_no_more_than_it_must():
    found = Graph([Edge(0, 2, "f")], [Edge(3, 0, "g")])
    assert (found.ordered(range(5)), found.ordered([0, 1])) == ([1, 2, 0, 3, 4], [0, 1])
    assert (found.with_readers([0]), found.group_of(3)) == ({0, 3}, {0, 2, 3})


def test_a_record_gives_way_to_the_configuration():
    declared, recorded = Edge(0, 1, "f"), Edge(1, 0, "g")
    assert set(graph.find_cycle([declared, recorded])) == {declared, recorded}
    assert Graph([declared], [recorded]).edges == [declared]
