"""What is asked of a network's reader, and what it finds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from transect.kernels.errors import InputError, suggest

MAX_NODES = 10**7
"""That a file may announce without naming them."""

Column = str | int
"""By its heading, or by its position from 1."""


class Request(NamedTuple):
    where: str
    """What messages call the source."""
    ends: Sequence[Column] | None = None
    directed: bool | None = None
    weight: Column | None = None


@dataclass
class Links:
    """Edges as their source lists them, loops and repeats included."""

    tails: list[str]
    heads: list[str]
    nodes: list[str] = field(default_factory=list)
    """Any that are listed apart from the edges."""
    is_arrow: Sequence[bool] | None = None
    """For each edge, whether it goes one way only. None if the source cannot say."""
    weights: Sequence[Any] | None = None
    """Those that were asked for, with None for a missing one."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """Names for the nodes, where those above are only keys."""
    unread: list[str] = field(default_factory=list)
    """What the source says of its edges besides, such as weights that were not asked for."""
    columns: str | None = None
    """Of a table, which of its columns were read."""
    is_table: bool = False
    """If so, one name may have several spellings, such as 7 and 7.0."""
    mentions_direction: bool = False
    """Whether a comment calls the network directed."""
    hyperedges: int = 0


def add_attributes(links: Links, attributes: Sequence[Mapping[str, Any]], request: Request) -> None:
    """Take the weights from what a source says of each edge, and note the rest as unread."""
    known = list(dict.fromkeys(str(name) for each in attributes for name in each))
    if request.weight is not None:
        if request.weight not in known:
            hint = suggest(str(request.weight), known) or "Drop weight."
            raise InputError(f"The edges of {request.where} have no {request.weight!r}. {hint}")
        links.weights = [each.get(str(request.weight)) for each in attributes]
    links.unread += [name for name in known if name != request.weight]


def numbered(count: int, first: int, where: str) -> list[str]:
    """Names for nodes that have none."""
    if count > MAX_NODES:
        raise InputError(
            f"{where} announces {count:,} nodes, and the limit is {MAX_NODES:,}. Use a part of it."
        )
    return list(map(str, range(first, first + count)))
