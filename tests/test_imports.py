"""What the import linter cannot see."""

from graphlib import TopologicalSorter

import grimp


def test_no_circle_leads_through_the_init_of_a_folder():
    graph = grimp.build_graph("hpcnegf", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert set(TopologicalSorter(imports).static_order()) == graph.modules
