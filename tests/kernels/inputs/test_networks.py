"""Networks as people and programs write them."""

import networkx
import numpy as np
import pytest

from transect.kernels import InputError
from transect.kernels.inputs.edges import read_network


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n2 10\n10 1\n10 11\n",
        "# Directed graph\n# FromNodeId\tToNodeId\n2\t1\n1\t2\n2\t10\n1\t10\n11\t10\n",
        "1,2\n2,10\n10,1\n10,11\n11,11\n",
        "Id;Source;Target;Weight\n0;a;b;0,5\n1;b;c;1\n2;c;a;1\n3;c;d d;1\n",
        '"","from","to"\n"1","a","b"\n"2","b","c"\n"3","a","c"\n"4","c","d"\n',
        "patient,contact\n1,2\n2,3\n1,3\n3,4\n",
        "a b {}\nb c {}\na c {}\nc d {}\n",
    ],
)
def test_edge_lists_as_people_save_them(text, tmp_path):
    (tmp_path / "edges.csv").write_text(text)
    assert read_network(tmp_path / "edges.csv").pairs().tolist() == [[0, 1], [0, 2], [1, 2], [2, 3]]


def test_graphml_and_networkx_agree_and_a_doubtful_header_is_refused(tmp_path):
    graph = networkx.gnm_random_graph(30, 25, seed=1)
    networkx.write_graphml(graph, tmp_path / "a.graphml")
    assert read_network(tmp_path / "a.graphml") == read_network(graph)
    assert read_network(graph).nodes == 30
    np.savetxt(tmp_path / "matrix.csv", networkx.to_numpy_array(graph), "%d", ",")
    assert read_network(tmp_path / "matrix.csv").ends == read_network(graph).ends
    (tmp_path / "b.csv").write_text("ann,bob\ncy,di\ndi,ed\n")
    with pytest.raises(InputError, match="could be a header"):
        read_network(tmp_path / "b.csv")
    (tmp_path / "b.csv").write_text("source,target\n")
    with pytest.raises(InputError, match="has no edge"):
        read_network(tmp_path / "b.csv")
