"""What the names in a formula stand for, and what each kind of formula may hold."""

from dataclasses import dataclass, field
from typing import Any

from transect.kernels.rules.process.description import SPACE
from transect.kernels.rules.process.formulas import Tree, leaves
from transect.kernels.rules.process.looks import LOOKS, Look, holds, nodes, rewrite_all

RULE, PAIR_RULE, DEFINITION, MEASURE, UNTIL, NEIGHBOURHOOD, FIELD = range(7)
"""The kinds of formula."""
PLACES = {NEIGHBOURHOOD: ("distance", "dx", "dy", "dz"), FIELD: ("x", "y", "z", "degree")}

_TAKEN = (*SPACE[1:], "seed", "point", "status", "absorption_time", "snapshots", "n_sites")
_ABOUT_A_SITE = ("states", "field", *(kind for kind in LOOKS if kind != "total"))


@dataclass
class Vocabulary:
    """The names that a model declares."""

    states: tuple[str, ...]
    neighbourhoods: tuple[str, ...] = ()
    fields: tuple[str, ...] = ()
    definitions: dict[str, Tree] = field(default_factory=dict)
    """Those that have been read so far, written out."""
    not_yet: dict[str, str] = field(default_factory=dict)
    """Names that cannot be used at present, each with the reason."""

    def written_out(self, tree: Tree) -> Tree:
        """With the formula of each definition in the place of its name."""
        return rewrite_all(
            tree, lambda node: self.definitions[node[1]] if node[0] == "defined" else None
        )

    def why_not_a_name(self, name: str) -> str:
        """Why a parameter, or anything that the model declares, cannot be called so."""
        if not name.isidentifier():
            return f"{name!r} cannot name a parameter. For a power, write ^."
        prefix, _, rest = name.partition("_")
        is_result = prefix in ("start", "rho", "alive") and rest in self.states
        if is_result and prefix == "rho":
            return (
                f"The name {name} is taken by a result. For the density, write total({rest}) / N."
            )
        if is_result or name in (*_TAKEN, "Config") or prefix in ("", "model") or len(name) > 60:
            return f"The name {name} is taken, or too long. Call it something else."
        return ""

    def objection(self, part: Tree, kind: int, in_look: bool) -> str:
        """Why a formula of this kind cannot hold this part, if it cannot."""
        part = self.written_out(part)
        for node in nodes(part):
            if node[0] == "field" and node[1] in self.not_yet:
                return self.not_yet[node[1]]
        if kind in PLACES:
            allowed = ("field", "draw") if kind == FIELD else ()
            barred = {"states", "time", "field", "draw", *LOOKS}.difference(allowed)
            if not holds(part, *barred):
                return ""
            more = "uniform(), normal(), earlier fields" if kind == FIELD else "N"
            what = "A field" if kind == FIELD else "A neighbourhood"
            return f"{what} is fixed, and made of {', '.join(PLACES[kind])}, {more} and parameters."
        if holds(part, "draw"):
            return "Only a field can be random. Name one under [model.fields], and use that here."
        if kind not in (PAIR_RULE, DEFINITION) and holds(part, "partner"):
            return 'Only a rule such as "a + b -> c + d" has a partner.'
        if kind in (MEASURE, UNTIL) and not in_look and any(leaves(part, *_ABOUT_A_SITE)):
            return "This is about one site. Sum it over all of them, as in total(...) / N."
        if kind == UNTIL and not all(map(_is_for_until, nodes(part))):
            return "until is made of totals of states, such as total(a, b), parameters and N."
        return ""


def _is_for_until(node: Any) -> bool:
    if isinstance(node, Look):
        return node.kind == "total"
    return node[0] not in ("time", "field")
