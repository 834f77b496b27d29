"""Which reader a source needs. A file's content decides, since suffixes vary."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from transect.kernels.errors import InputError
from transect.kernels.inputs.networks import formats, lists, matrices
from transect.kernels.inputs.networks.links import Links, Request
from transect.kernels.inputs.text import as_text, read_expanded, suffix_of

_XML = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?(graphml|gexf))")
_MATRIX_MARKET = re.compile(r"\s*%%?MatrixMarket", re.IGNORECASE)
_PAJEK = re.compile(r"^\s*\*vertices[ \t]+\d", re.IGNORECASE | re.MULTILINE)
_GML = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
_OTHERS = {
    "JSON": re.compile(r'\s*(\{\s*"|\[\s*[\[{])'),
    "Graphviz's DOT": re.compile(r"(?s:\s*/\*.*?\*/)?\s*(strict\s+)?(di)?graph\b[^\n{]*\{"),
    "UCINET's DL": re.compile(r"\s*dl\b[\s,]*n[a-z]?\s*=", re.IGNORECASE),
    "LEDA": re.compile(r"(#.*\n)*\s*LEDA\.GRAPH"),
    "graph6": re.compile(r">>(graph|sparse)6<<"),
}


def read_links(source: Any, request: Request) -> Links:
    if hasattr(source, "columns"):
        return lists.from_frame(source, request)
    if isinstance(source, Path):
        links = _read_file(source, request)
    elif hasattr(source, "is_directed") and hasattr(source, "nodes"):
        links = formats.from_graph(source, request)
    elif hasattr(source, "tocoo") or (isinstance(source, np.ndarray) and source.shape[1:] != (2,)):
        links = matrices.from_matrix(source, request)
    else:
        raise InputError(
            "network under [run] is the name of a file, a networkx graph, an adjacency matrix "
            "or a DataFrame of edges."
        )
    if request.ends is not None and not links.is_table:
        raise InputError(
            f"ends names the columns of a table, and {request.where} has none. Drop it."
        )
    return links


def _read_file(path: Path, request: Request) -> Links:
    data, suffix = read_expanded(path), suffix_of(path)
    if suffix in (".graphml", ".gexf", ".xml"):
        return formats.read_xml(data, request)
    text = as_text(data, path)
    start = text[:10_000]
    if _XML.match(start):
        return formats.read_xml(data, request)
    if _MATRIX_MARKET.match(start):
        return matrices.read_matrix_market(text, request)
    if _PAJEK.search(start):
        return formats.read_pajek(text, request)
    if _GML.search(start):
        return formats.read_gml(text, request)
    kinds = [kind for kind, pattern in _OTHERS.items() if pattern.match(start)]
    if kinds or suffix == ".lgl":
        raise InputError(
            f"{path} is in the format {kinds[0] if kinds else 'LGL'}. Save the network as a list "
            "of edges, GraphML, GML, GEXF, Pajek or Matrix Market."
        )
    return lists.read_list(text, suffix, request)
