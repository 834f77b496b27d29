"""Networks as people and programs write them."""

import gzip

import networkx
import numpy as np
import pytest
from scipy.io import mmwrite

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


@pytest.fixture
def read(tmp_path):
    def read(content, name="links.txt", **keys):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_network(tmp_path / name, **keys)

    return read


def named(network):
    """Such as "a-b b-c d", with the nodes that have no edges last."""
    names, pairs = network.labels(), network.pairs()
    lone = [str(name) for node, name in enumerate(names) if node not in pairs]
    return " ".join([*(f"{names[a]}-{names[b]}" for a, b in pairs), *lone])


def graphml(body, usual="undirected", keys=""):
    head = '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    return f'{head}{keys}<graph edgedefault="{usual}">{body}</graph></graphml>'


AB, BC = '<edge source="a" target="b"/>', '<edge source="b" target="c"/>'
IGRAPH_NODES = "".join(
    f'<node id="n{i}"><data key="v">{name}</data></node>' for i, name in enumerate("zyx")
)
CONTACTS = "20\t11\t12\tNUR\tPAT\n20\t12\t13\tPAT\tPAT\n40\t11\t12\tNUR\tPAT\n"
READ = {
    "R's row names": ('"from" "to"\n"1" "a" "b"\n"2" "b" "c"\n', "a-b b-c"),
    "R's numbers": ("V1,V2\n1e+05,2\n100000,3\n", "2-100000 3-100000"),
    "floats beside a gap": ("source,target\n1,2.0\n2,3.0\n4,\n", "1-2 2-3 4"),
    "NA among numbers": ("source,target\n1,2\n3,NA\n", "1-2 3"),
    "NA before a first case": ("source,target\nNA,1\n1,2\nNA,3\n", "1-2 3"),
    "NA as R writes it": ('"from","to"\n"ann","bob"\n"cy",NA\n', "ann-bob cy"),
    "a first edge apart": ("0 34593\n1 2\n2 3\n", "0-34593 1-2 2-3"),
    "three decimals in one column": ("1 2.000\n2 3.000\n", "1-2 2-3"),
    "weights by their heading": ("patient,contact,weight\n1,2,3\n1,3,2\n2,3,2\n", "1-2 1-3 2-3"),
    "three edges with zeros": ("node1,node2,weight\n2,1,0\n0,1,3\n2,0,0\n", "0-1 0-2 1-2"),
    "four signed edges": ("0;1;-1\n0;2;1\n1;0;0\n2;0;-1\n", "0-1 0-2"),
    "NA among countries": ("source,target\nZA,NA\nZA,BW\n", "BW-ZA NA-ZA"),
    "NA in quotes": ('"from","to"\n"ann","NA"\n"ann","bob"\n', "NA-ann ann-bob"),
    "decimals as names": ("1.1 1.10\n1.10 2\n", "1.1-1.10 1.10-2"),
    "leading zeros": ("007 010\n010 100\n", "007-010 010-100"),
    "accents in two forms": ("source,target\n\u00e9,a\ne\u0301,b\n", "a-\u00e9 b-\u00e9"),
    "a node called source": ("source,target\nsource,a\na,sink\n", "a-sink a-source"),
    "hashtags": ("source,target\n#a,#b\nc,#a\n", "#a-#b #a-c"),
    "an edge struck out": ("1 2\n#2 3\n2 4\n", "1-2 2-4"),
    "bars in names": ("a|1,b|2\nb|2,c|3\n", "a|1-b|2 b|2-c|3"),
    "tabs and spaces": ("1 2\n2\t3\n3 4\n", "1-2 2-3 3-4"),
    "two files joined": ("from,to\na,b\nfrom,to\nb,c\n", "a-b b-c"),
    "ids and names": ("source_id,source_name,target_id,target_name\n1,a,2,b\n", "1-2"),
    "names and ids": ("source_name,target_name,source_id,target_id\nb,a,1,2\n", "a-b"),
    "the ends come last": ("time,node1,node2\n5,a,b\n6,b,c\n", "a-b b-c"),
    "many lone nodes": ("source,target\na,b\n" + "Ann Lee\n" * 60, "a-b Ann Lee"),
    "attributes": ("1 2 {'weight': 1, 'kind': 'a, b'}\n2 3 {}\n", "1-2 2-3"),
    "a grid of networkx": ("(0, 0) (0, 1) {}\n", "(0, 0)-(0, 1)"),
    "a weighted chain": ("0 1 2\n1 2 3\n2 3 1\n3 4 2\n", "0-1 1-2 2-3 3-4"),
    "KONECT's lone nodes": ("% sym unweighted\n% 1 3 3\n1 2\n", "1-2 3"),
    "KONECT's two modes": ("% bip unweighted\n1 1\n2 1\n", "left 1-right 1 left 2-right 1"),
    "Pajek without labels": ("*Vertices 4\n*Edges\n1 2\n2 3\n", "1-2 2-3 4"),
    "Pajek with one label twice": ('*Vertices 2\n1 "a"\n2 "a"\n*Edges\n1 2\n', "1-2"),
    "Pajek's lists": ('*Vertices 3\n1 "a b"\n2 c\n3 d\n*Edgeslist\n1 2 3\n', "a b-c a b-d"),
    "igraph's GML": (
        'Creator "igraph"\ngraph\n[\nnode [ id 0 name "b" ]\nnode [ id 1 name "a" ]\n'
        + "edge [ source 0 target 1 ]\n" * 2
        + "]",
        "a-b",
    ),
    "igraph's GraphML, in the order of its ids": (
        graphml(
            IGRAPH_NODES + '<edge source="n0" target="n1"/>',
            keys='<key id="v" for="node" attr.name="name"/>',
        ),
        "z-y x",
    ),
    "GraphML's ids 1 and 01": (graphml('<edge source="1" target="01"/>'), "01-1"),
    "Matrix Market": (
        "%%MatrixMarket matrix coordinate pattern symmetric\n4 4 2\n2 1\n3 2\n",
        "1-2 2-3 4",
    ),
    "R's matrix": ('"","a.b","X2"\n"a b",0,1\n"2",1,0\n', "2-a b"),
    "a matrix whose columns are shuffled": (",c,a,b\na,0,0,1\nb,0,1,0\nc,0,0,0\n", "a-b c"),
    "gzip": (gzip.compress(b"1 2\n2 3\n"), "1-2 2-3"),
}


@pytest.mark.parametrize("case", READ)
def test_what_is_unambiguous_is_read(case, read):
    content, expected = READ[case]
    assert named(read(content)) == expected


REFUSED = {
    "time first": (CONTACTS, r"20 \| 11 \| 12(?s:.*)ends = \[2, 3\]"),
    "dates first": ("2020-01-01,a,b\n2020-01-01,b,c\n2020-01-02,a,c\n", r"ends = \[2, 3\]"),
    "a year under a header": ("year,who,whom\n2001,1,2\n2001,2,3\n", r'ends = \["who", "whom"\]'),
    "a kind between": ("a pp b\nb pp c\n", r"ends = \[1, 3\]"),
    "spaces in names": ("Ann Lee Bob {}\n", "not two names"),
    "spaces before weights": ("Ann Lee Bob 1\nBob Cy 2\nCy Di 3\n", "more cells than others"),
    "neighbours": ("0 1 2\n1 2 3\n2 3\n3\n", "adjlist"),
    "NA among codes": ("source,target\nP1,P2\nP1,NA\n", "NA in the place of a node"),
    "#N/A among names": ("source,target\nann,bob\nann,#N/A\n", "N/A in the place of a node"),
    "the start of a day": ("140 1157 1232\n160 1157 1191\n500 1157 1159\n", r"ends = \[2, 3\]"),
    "times and a loop": ("31220 1 2\n31240 3 1\n31240 2 2\n31260 2 3\n", r"ends = \[2, 3\]"),
    "given names and surnames": (
        "Ann Lee E1\nAnn Lee E2\nBo Ray E2\nBo Ray E3\nBo Ray E4\n",
        "a name with spaces needs quotes",
    ),
    "networkx's multiline list of a grid": (
        "# GMT Mon Jan 1\n(0, 0) 2\n(1, 0) {}\n(0, 1) {}\n(0, 1) 0\n(1, 0) 0\n",
        "multiline",
    ),
    "a first case": ("source,target\n,a\na,b\n", "first case of an outbreak"),
    "an array": (b"\x93NUMPY\x01\x00", "array of numpy"),
    "thousands": ('source,target\n"1,000",2\n1000,3\n', "may be one"),
    "a shortened number": ("source,target\n1.23457E+11,2\n2,3\n", "spreadsheet"),
    "an open quote": ('a,b\nb,"c\nc,d\n', "quotation mark"),
    "an open quote in a note": ('a,b,x\nb,c,"y\nc,d,z\n', "quotation mark"),
    "two delimiters": ("1,2\n2,3\n3;4\n1,3\n", "line 3.*one delimiter"),
    "plants by bees": (",x,y,z\na,0,1,1\nb,1,0,0\nc,1,1,0\n", "different nodes"),
    "a matrix with a slip": (",a,b,c\na,0,x,1\nb,1,0,0\nc,1,0,0\n", "looks like an adjacency"),
    "an oblong matrix": ("0 0 1 1\n1 1 0 0\n0 0 0 1\n", "must be square"),
    "an edge's own direction": (graphml(AB.replace("/", ' directed="true"/')), "directed = "),
    "Pajek's arcs": ("*Vertices 3\n*Arcs\n1 2\n*Edges\n2 3\n", "directed = "),
    "Pajek's unknown vertex": ("*Vertices 2\n*Edges\n1 3\n", "line 3"),
    "too many nodes": ("*Vertices 99999999999\n", "limit"),
    "Matrix Market cut short": (
        "%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 1\n",
        "not a whole",
    ),
    "DOT": ("graph G {\n a -- b;\n}\n", "DOT"),
    "JSON": ('{"nodes": [], "edges": []}', "JSON"),
    "gzip cut short": (gzip.compress(b"1 2\n2 3\n")[:-9], "cut short"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_doubt_is_refused_with_the_way_out(case, read):
    content, words = REFUSED[case]
    with pytest.raises(InputError, match=words):
        read(content)


WARNED = {
    "7 and 07 among numbers": ("7 2\n07 3\n", "2-7 3-7", "07 and 7, which are read as one"),
    "7 and 07 among words": ("7 a\n07 a\n", "07-a 7-a", "07 and 7, which are read as different"),
    "North America": ("from,to\nAsia,NA\nNA,Europe\n", "Asia-NA Europe-NA", "read as the name"),
    "weights like nodes": ("0 1 4\n0 2 3\n0 3 2\n0 4 1\n", "0-1 0-2 0-3 0-4", "ends = [1, 2]"),
    "perhaps days first": ("1 7 8\n1 7 9\n2 8 9\n", "1-7 2-8", "ends = [1, 2]"),
    "a melted matrix": (
        "Var1,Var2,value\na,b,1\nb,c,1\nc,a,0\nb,a,1\n",
        "a-b a-c b-c",
        "rows where value is 0",
    ),
}


@pytest.mark.parametrize("case", WARNED)
def test_the_likely_reading_comes_with_a_warning(case, read, caplog):
    content, expected, words = WARNED[case]
    assert named(read(content)) == expected
    assert words in caplog.text


def test_a_plain_weighted_list_raises_no_doubt(tmp_path, caplog):
    networkx.write_weighted_edgelist(networkx.karate_club_graph(), tmp_path / "karate.txt")
    assert read_network(tmp_path / "karate.txt").edges == 78
    assert "ends" not in caplog.text


@pytest.mark.parametrize("spacing", [1, 100])
@pytest.mark.parametrize("heaviest", [5, 30, 1000])
def test_whole_weights_never_displace_the_first_two_columns(heaviest, spacing, read):
    rng = np.random.default_rng(heaviest)
    for seed in range(40):
        graphs = networkx.gnm_random_graph(30, 60, seed), networkx.star_graph(4 + seed)
        for graph in *graphs, networkx.bipartite.gnmk_random_graph(8, 20, 40, seed):
            edges = (np.sort(list(graph.edges)) + 1) * spacing
            rows = "".join(f"{a} {b} {rng.integers(1, heaviest + 1)}\n" for a, b in edges)
            network = read(rows)
            assert {*map(tuple, network.labels()[network.pairs()])} == {*map(tuple, edges)}


def test_ends_settle_it(read):
    assert read(CONTACTS, ends=[2, 3]).summary() == (
        "3 nodes, 2 edges, mean degree 1.33, greatest degree 2, 1 component; from columns 2 and 3"
    )
    assert named(read("ann,bob\ncy,di\n", ends=[1, 2])) == "ann-bob cy-di"
    assert named(read("ann,bob\ncy,di\n", ends=["ann", "bob"])) == "cy-di"
    assert named(read("# t i j\n5 1 2\n", ends=["i", "j"])) == "1-2"
    with pytest.raises(InputError, match="Did you mean from"):
        read("from,to\na,b\n", ends=["form", "to"])


def test_the_header_of_pandas_cannot_be_told_from_an_edge_and_is_asked_about(read, caplog):
    assert named(read("0,1\n1,2\n")) == "0-1 1-2" and 'ends = ["0", "1"]' in caplog.text
    assert named(read("0,1\n1,2\n", ends=["0", "1"])) == "1-2"


def test_the_limit_on_size_holds_for_what_gzip_expands_to(read, monkeypatch):
    monkeypatch.setattr("transect.kernels.inputs.text.MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="expands to more"):
        read(gzip.compress(b"1 2\n" * 1000))


ARROWS = networkx.MultiDiGraph()
ARROWS.add_weighted_edges_from([(0, 1, 2.0), (0, 1, 0.5), (1, 0, 1.0), (2, 1, 4.0), (2, 2, 9.0)])
SAVERS = {
    "a.graphml": networkx.write_graphml,
    "a.gml": networkx.write_gml,
    "a.gexf": networkx.write_gexf,
    "a.net": networkx.write_pajek,
    "a.txt": networkx.write_edgelist,
    "a.csv": lambda graph, path: networkx.to_pandas_edgelist(graph).to_csv(path),
    "a.mtx": lambda graph, path: mmwrite(path, networkx.to_scipy_sparse_array(graph)),
    "matrix.csv": lambda graph, path: networkx.to_pandas_adjacency(graph).to_csv(path),
    "graph": lambda graph, path: graph,
    "sparse": lambda graph, path: networkx.to_scipy_sparse_array(graph),
    "array": lambda graph, path: networkx.to_numpy_array(graph),
    "edge frame": lambda graph, path: networkx.to_pandas_edgelist(graph),
    "matrix frame": lambda graph, path: networkx.to_pandas_adjacency(graph),
}


@pytest.mark.parametrize("form", SAVERS)
def test_direction_and_weights_are_kept_or_reported_alike(form, tmp_path, caplog):
    def arcs(graph, **keys):
        saved = SAVERS[form](graph, tmp_path / form)
        network = read_network(tmp_path / form if saved is None else saved, **keys)
        assert network.pairs().tolist() == [[0, 1], [1, 2]]
        return [each if each is None else each.tolist() for each in network.arcs()]

    assert arcs(ARROWS, directed=True, weight="weight") == [[0, 1, 2], [1, 0, 1], [2.5, 1, 4]]
    assert "1 loop" in caplog.text and "weight" not in caplog.text.split(": ")[-1]
    both_ways = [[0, 1, 1, 2], [1, 0, 2, 1]]
    assert arcs(ARROWS, directed=False, weight="weight") == [*both_ways, [3.5, 3.5, 4, 4]]
    assert arcs(ARROWS, directed=True) == [[0, 1, 2], [1, 0, 1], None]
    assert "the edges' weight" in caplog.text
    mutual = networkx.Graph([(0, 1, {"weight": 2}), (1, 2, {"weight": 3})])
    assert arcs(mutual, weight="weight") == [*both_ways, [2, 2, 3, 3]]
    mutual.edges[0, 1]["weight"] = -2
    with pytest.raises(InputError, match="the weight -2"):
        arcs(mutual, weight="weight")


def test_a_missing_weight_is_refused_and_a_decimal_comma_read(read):
    assert read("from;to;h\na;b;0,5\nb;a;1\n", weight="h").arcs()[2].tolist() == [1.5, 1.5]
    with pytest.raises(InputError, match="from b to c has no weight"):
        read("from,to,h\na,b,1\nb,c,\n", weight="h")


def test_mutual_edges_among_arrows_go_both_ways_and_hyperedges_are_reported(read, caplog):
    mixed = graphml(AB.replace("/", ' directed="false"/') + BC + "<hyperedge/>", "directed")
    tails, heads, _ = read(mixed, directed=True).arcs()
    assert (tails.tolist(), heads.tolist()) == ([0, 1, 1], [1, 0, 2])
    assert named(read(mixed, directed=False)) == "a-b b-c"
    assert "1 hyperedge; direction" in caplog.text
