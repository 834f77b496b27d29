"""Networks in the formats that are made for them, and as networkx's objects."""

import html
import io
import re
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

from transect.kernels.errors import InputError
from transect.kernels.inputs.networks.links import Links, Request, add_attributes, numbered
from transect.kernels.inputs.text import as_text

_NOT_OF_EDGES = {"id", "key", "label", "networkx_key", "graphics", "viz", "type"}
_PAJEK_WORD = re.compile(r'"(.*?)"(?!\S)|(\S+)')


def from_graph(graph: Any, request: Request) -> Links:
    names = {node: str(node) for node in graph.nodes}
    if len(set(names.values())) < len(names):
        raise InputError(f"Two nodes of {request.where} print alike. Give each a name of its own.")
    edges = list(graph.edges(data=True))
    links = Links(
        [names[tail] for tail, _, _ in edges],
        [names[head] for _, head, _ in edges],
        list(names.values()),
        [graph.is_directed()] * len(edges),
    )
    add_attributes(links, [attributes for _, _, attributes in edges], request)
    return links


def read_gml(text: str, request: Request) -> Links:
    import networkx

    # networkx takes repeated edges only from a multigraph, and a label only once.
    text = re.sub(r"^\s*multigraph\s+\d\s*$|\bmultigraph\s+[01]\b", "", text, flags=re.MULTILINE)
    text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    try:
        graph = networkx.parse_gml(text, label=None)
    except (networkx.NetworkXError, ValueError, TypeError, LookupError, AttributeError) as error:
        raise _damaged(request, "GML", error) from None
    return _from_file(graph, request)


def read_xml(data: bytes, request: Request) -> Links:
    """GraphML or GEXF."""
    try:
        try:
            root = ElementTree.fromstring(data)
        except (ElementTree.ParseError, ValueError, LookupError):  # saved again in another encoding
            root = ElementTree.fromstring(as_text(data, request.where).lstrip())
        if root.tag.endswith("gexf"):
            return _read_gexf(root, request)
        return _read_graphml(root, request)
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, TypeError, LookupError, AttributeError) as error:
        raise _damaged(request, "GraphML or GEXF of one graph", error) from None


def _read_gexf(root: ElementTree.Element, request: Request) -> Links:
    import networkx

    if any(edge.get("type") == "directed" for edge in root.iterfind(".//{*}edge")):
        _make_arrows(root)
    try:
        graph = networkx.read_gexf(io.BytesIO(ElementTree.tostring(root)))
    except networkx.NetworkXError as error:
        raise _damaged(request, "GEXF", error) from None
    return _from_file(graph, request)


def _make_arrows(root: ElementTree.Element) -> None:
    """networkx takes arrows only from a directed graph, whose mutual edges must say so."""
    for graph in root.iterfind("{*}graph"):
        usual = graph.get("defaultedgetype", "undirected")
        graph.set("defaultedgetype", "directed")
        for edge in graph.iterfind(".//{*}edge"):
            edge.set("type", "directed" if edge.get("type", usual) == "directed" else "mutual")


def _from_file(graph: Any, request: Request) -> Links:
    """A graph whose nodes are keys, and may have names among their attributes."""
    import networkx

    if names := _names(dict(graph.nodes(data=True))):
        graph = networkx.relabel_nodes(graph, names)
    links = from_graph(graph, request)
    links.unread = [name for name in links.unread if name not in _NOT_OF_EDGES]
    return links


def _names(nodes: Mapping[Any, Mapping[str, Any]]) -> dict[Any, str]:
    """By key, if an attribute gives every node a name of its own."""
    for attribute in "name", "label":
        found = {node: each.get(attribute) for node, each in nodes.items()}
        names = {node: str(name) for node, name in found.items() if name not in (None, "")}
        if len(set(names.values())) == len(nodes):
            return names
    return {}


def _read_graphml(root: ElementTree.Element, request: Request) -> Links:
    """networkx refuses hyperedges and mixed directions, and loses the nodes of nested graphs."""
    (graph,) = root.findall("{*}graph")
    keys = {key.get("id"): key for key in root.iterfind("{*}key") if key.get("attr.name")}
    defaults = {
        key.attrib["attr.name"]: default
        for key in keys.values()
        if key.get("for") in ("edge", "all") and (default := key.findtext("{*}default"))
    }

    def attributes(element: ElementTree.Element) -> dict[str, str | None]:
        found = (data for data in element.iterfind("{*}data") if data.get("key") in keys)
        return {keys[data.get("key")].attrib["attr.name"]: data.text for data in found}

    nodes = {node.attrib["id"]: attributes(node) for node in graph.iterfind(".//{*}node")}
    edges, is_arrow = [], []
    for part in graph, *graph.iterfind(".//{*}graph"):
        usual = str(part.get("edgedefault", graph.get("edgedefault")) == "directed")
        for edge in part.iterfind("{*}edge"):
            edges.append(edge)
            is_arrow.append(edge.get("directed", usual).lower() in ("true", "1"))
    tails, heads = ([edge.attrib[end] for edge in edges] for end in ("source", "target"))
    links = Links(tails, heads, list(nodes), is_arrow, labels=_names(nodes))
    links.hyperedges = len(graph.findall(".//{*}hyperedge"))
    add_attributes(links, [defaults | attributes(edge) for edge in edges], request)
    return links


def read_pajek(text: str, request: Request) -> Links:
    """networkx needs a line for every vertex, and misreads *Arcs beside *Edges."""
    keys: list[str] = []
    labels, edges, section, row = {}, [], "", 0
    for number, line in enumerate(text.split("\n"), 1):
        words = [quoted or plain for quoted, plain in _PAJEK_WORD.findall(line)]
        if not words or words[0].startswith("%"):
            continue
        try:
            if words[0].startswith("*"):
                section, row = words[0].lower(), 0
                if section == "*vertices" and keys:
                    break  # of a partition or a vector, in a project file
                if section == "*vertices":
                    keys = numbered(int(words[1]), 1, request.where)
                continue
            row += 1
            if section == "*vertices":
                labels[_vertex(words[0], keys)] = {"label": html.unescape([*words, ""][1])}
            for tail, head, weight in _pajek_edges(section, words, row, len(keys)):
                is_arrow = not section.startswith("*edges")
                edges.append((_vertex(tail, keys), _vertex(head, keys), is_arrow, weight))
        except InputError:
            raise
        except (ValueError, IndexError):
            raise _damaged(request, "Pajek", f"line {number} is {line.strip()!r:.80}") from None
    if len(re.findall(r"^\s*\*network", text, re.IGNORECASE | re.MULTILINE)) > 1:
        raise _damaged(request, "Pajek of one network", "it has several")
    names = _names({key: labels.get(key, {}) for key in keys}) or {key: key for key in keys}
    tails, heads = ([names[edge[end]] for edge in edges] for end in (0, 1))
    links = Links(tails, heads, list(names.values()), [edge[2] for edge in edges])
    if request.weight is not None or any(edge[3] != 1 for edge in edges):
        add_attributes(links, [{"weight": edge[3]} for edge in edges], request)
    return links


def _pajek_edges(
    section: str, words: list[str], row: int, nodes: int
) -> list[tuple[str, str, float]]:
    if section in ("*edges", "*arcs"):
        has_weight = len(words) > 2 and not words[2].isalpha()
        return [(words[0], words[1], float(words[2]) if has_weight else 1)]
    if section in ("*edgeslist", "*arcslist"):
        return [(words[0], head, 1) for head in words[1:]]
    if section == "*matrix" and len(words) == nodes:
        return [(str(row), str(i), float(w)) for i, w in enumerate(words, 1) if float(w)]
    if section == "*vertices":
        return []
    raise ValueError(section)


def _vertex(word: str, keys: list[str]) -> str:
    if int(word) < 1:
        raise ValueError(word)
    return keys[int(word) - 1]


def _damaged(request: Request, kind: str, problem: Any) -> InputError:
    return InputError(f"{request.where} is not {kind}: {problem!s:.200}. Export it again.")
