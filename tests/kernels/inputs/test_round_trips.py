"""What a library writes reads back the same or is refused, and is never read as another."""

import csv
import gzip
import random

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image
from scipy.io import mmwrite

from transect.kernels import InputError
from transect.kernels.inputs.edges import read_network
from transect.kernels.inputs.maps import read_field
from transect.kernels.rules.reading.state_maps import OUTSIDE, read_states

ODD = [
    "Ann Lee",
    "O'Neil",
    "a,b",
    "x;y",
    "p|q",
    "#tag",
    "%x",
    "Åsa",
    "李",
    'say "hi"',
    "to",
    "1.10",
]
NAMINGS = {
    "from 0": lambda n, rng: range(n),
    "from 1": lambda n, rng: range(1, n + 1),
    "ids": lambda n, rng: rng.sample(range(1000, 2000), n),
    "words": lambda n, rng: [f"{rng.choice(['oak', 'elm', 'node'])}{i}" for i in range(n)],
    "odd": lambda n, rng: rng.sample(ODD + [f"n{i}" for i in range(n)], n),
}


def random_graph(rng):
    nodes = rng.randint(5, 24)
    graph = nx.gnm_random_graph(nodes, rng.randint(nodes, 2 * nodes), seed=rng.randrange(10**6))
    names = rng.choice(list(NAMINGS.values()))(nodes, rng)
    graph = nx.relabel_nodes(graph, dict(enumerate(names)))
    if weight := rng.choice([None, rng.random, lambda: rng.randint(1, 9)]):
        nx.set_edge_attributes(graph, {edge: weight() for edge in graph.edges}, "weight")
    return graph


def as_r(frame, path, delimiter, row_names=True):
    """As write.csv does with a comma, and write.table with a space."""
    frame = frame.set_axis([str(n + 1) for n in range(len(frame))]) if row_names else frame
    corner = "" if delimiter == "," else False
    frame.to_csv(path, sep=delimiter, quoting=csv.QUOTE_NONNUMERIC, index_label=corner)


def edges_of(graph):
    return nx.to_pandas_edgelist(graph)


def unnamed(graph):
    return pd.DataFrame(list(graph.edges))


def as_contacts(graph, path):
    rows = [(20 * (1 + i // 2), *edge, "NUR", "PAT") for i, edge in enumerate(graph.edges)]
    pd.DataFrame(rows).to_csv(path, sep="\t", header=False, index=False)


def as_snap(graph, path):
    rows = unnamed(graph).to_csv(sep="\t", header=False, index=False)
    path.write_bytes(gzip.compress(f"# A graph\n# FromNodeId\tToNodeId\n{rows}".encode()))


def as_konect(graph, path):
    rows = [(*edge, 1 + i % 3, 1_100_000_000 + 7 * i) for i, edge in enumerate(graph.edges)]
    rows = pd.DataFrame(rows).to_csv(sep=" ", header=False, index=False)
    path.write_text(f"% sym positive\n{rows}", "utf-8")


# What each keeps: the edges by name, every node by name, or every node by its position.
WRITERS = {
    "networkx.txt": ("edges", nx.write_edgelist),
    "networkx.txt.gz": ("edges", nx.write_edgelist),
    "bare.txt": ("edges", lambda g, path: nx.write_edgelist(g, path, data=False)),
    "weighted.txt": ("edges", nx.write_weighted_edgelist),
    "pandas.csv": ("edges", lambda g, path: edges_of(g).to_csv(path)),
    "no-index.csv": ("edges", lambda g, path: edges_of(g).to_csv(path, index=False)),
    "no-header.csv": ("edges", lambda g, path: edges_of(g).to_csv(path, header=False)),
    "neither.csv": ("edges", lambda g, p: edges_of(g).to_csv(p, header=False, index=False)),
    "unnamed.csv": ("edges", lambda g, path: unnamed(g).to_csv(path)),
    "r.csv": ("edges", lambda g, path: as_r(edges_of(g), path, ",")),
    "r.txt": ("edges", lambda g, path: as_r(unnamed(g).set_axis(["V1", "V2"], axis=1), path, " ")),
    "contacts.dat": ("edges", as_contacts),
    "snap.txt.gz": ("edges", as_snap),
    "out.konect": ("edges", as_konect),
    "a.graphml": ("names", nx.write_graphml),
    "a.gml": ("names", nx.write_gml),
    "a.gexf": ("names", nx.write_gexf),
    "a.net": ("names", nx.write_pajek),
    "a.adjlist": ("names", nx.write_adjlist),
    "multiline.txt": ("names", nx.write_multiline_adjlist),
    "named-matrix.csv": ("names", lambda g, path: nx.to_pandas_adjacency(g).to_csv(path)),
    "r-matrix.txt": ("names", lambda g, path: as_r(nx.to_pandas_adjacency(g), path, " ", False)),
    "matrix.txt": ("positions", lambda g, path: np.savetxt(path, nx.to_numpy_array(g))),
    "a.mtx": ("positions", lambda g, path: mmwrite(path, nx.to_scipy_sparse_array(g))),
}
ALWAYS_REFUSED = {"no-header.csv", "contacts.dat", "multiline.txt"}


def is_same(network, graph, keeps):
    names = list(map(str, graph if keeps == "positions" else network.labels()))
    nodes = [node for node in graph if keeps != "edges" or graph.degree[node]]
    edges = {frozenset((names[a], names[b])) for a, b in network.pairs()}
    return (
        network.nodes == len(nodes)
        and set(names) == set(map(str, nodes))
        and edges == {frozenset(map(str, edge)) for edge in graph.edges}
    )


@pytest.mark.parametrize("name", WRITERS)
def test_a_random_graph_is_never_read_as_another(name, tmp_path):
    (keeps, write), rng, path, read = WRITERS[name], random.Random(name), tmp_path / name, 0
    for _ in range(20):
        write(graph := random_graph(rng), path)
        try:
            network = read_network(path)
        except InputError:
            continue
        read += 1
        assert is_same(network, graph, keeps), list(graph.edges)
    assert read >= 10 or name in ALWAYS_REFUSED


def as_esri(cells, path):
    header = "ncols {1}\nnrows {0}\nxllcorner 0\nyllcorner 0\ncellsize 1\nNODATA_value -9999"
    np.savetxt(
        path, np.nan_to_num(cells, nan=-9999), "%g", header=header.format(*cells.shape), comments=""
    )


def as_geotiff(dtype, no_data, **options):
    def write(cells, path):
        values = np.nan_to_num(cells, nan=no_data).astype(dtype)
        tifffile.imwrite(path, values, extratags=[(42113, "s", 0, f"{no_data:.8g}")], **options)

    return write


def as_png(cells, path):
    layers = np.nan_to_num(cells), 255 * ~np.isnan(cells)
    Image.fromarray(np.stack(layers, axis=-1).astype(np.uint8)).save(path)


def as_r_map(delimiter):
    def write(cells, path):
        as_r(pd.DataFrame(cells).rename(columns=lambda n: f"V{n + 1}"), path, delimiter)
        head, _, body = path.read_text().partition("\n")
        path.write_text(head + "\n" + body.replace('""', "NA"))

    return write


MAP_WRITERS = {
    "a.npy": lambda cells, path: np.save(path, cells),
    "savetxt.txt": lambda cells, path: np.savetxt(path, cells),
    "pandas.csv": lambda cells, path: pd.DataFrame(cells).to_csv(path),
    "neither.csv": lambda cells, p: pd.DataFrame(cells).to_csv(p, header=False, index=False),
    "no-index.csv": lambda cells, path: pd.DataFrame(cells).to_csv(path, index=False),
    "no-header.csv": lambda cells, path: pd.DataFrame(cells).to_csv(path, header=False),
    "r.csv": as_r_map(","),
    "r.txt": as_r_map(" "),
    "a.asc.gz": as_esri,
    "plain.tif": lambda cells, path: tifffile.imwrite(path, cells, photometric="minisblack"),
    "bytes.tif": as_geotiff("u1", 255, compression="lzw"),
    "tiled.tif": as_geotiff("f4", -3.4028234e38, compression="zlib", predictor=3, tile=(16, 16)),
    "a.png": as_png,
}


@pytest.mark.parametrize("name", MAP_WRITERS)
def test_a_random_map_is_never_read_as_another(name, tmp_path):
    rng, path, read = np.random.default_rng(list(name.encode())), tmp_path / name, 0
    legend = {f"#0{n}0{n}0{n}": state for n, state in enumerate("abc")} if "png" in name else {}
    for _ in range(20):
        cells = rng.integers(0, 3, rng.integers(4, 12, 2)).astype(float)
        cells[rng.random(cells.shape) < rng.choice([0, 0.1, 0.5])] = np.nan
        MAP_WRITERS[name](cells, path)
        np.testing.assert_array_equal(read_field(path, cells.shape), cells)
        try:
            found = read_states(path, tuple("abc"), legend)
        except InputError:
            continue
        read += 1
        states = found.states().reshape(found.rows, found.columns)
        np.testing.assert_array_equal(states, np.nan_to_num(cells, nan=OUTSIDE))
    assert read >= 15
