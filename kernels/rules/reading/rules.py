"""The lines under `[model.rules]`."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from transect.kernels.errors import InputError, suggest
from transect.kernels.rules.process.description import Rule
from transect.kernels.rules.process.formulas import Tree, leaves
from transect.kernels.rules.process.looks import EVERYONE, LOOKS, holds, in_state, rewrite_all
from transect.kernels.rules.process.spelling import spell
from transect.kernels.rules.reading.parser import parse, pointing
from transect.kernels.rules.reading.vocabulary import PAIR_RULE, RULE, Vocabulary

MAX_RULES = 1024

_SIDE = r"\s*\w+\s*(?:\+\s*\w+\s*){0,2}"
_ARROW = re.compile(rf"({_SIDE})(?:->|→)({_SIDE})")
_KEYS = ("rate", "by", "instant")


def read_lines(lines: Any, vocabulary: Vocabulary) -> list[Rule]:
    """In one order, however they were written."""
    states = vocabulary.states
    if not isinstance(lines, Mapping) or not 0 < len(lines) <= MAX_RULES:
        raise InputError(
            f"[model.rules] needs 1 to {MAX_RULES:,} lines such as "
            f'"{states[0]} -> {states[1]}" = "r * near({states[1]})".'
        )
    found: dict[tuple[Any, ...], Rule] = {}
    for key, value in lines.items():
        for each in value if isinstance(value, list) and value else [value]:
            rule = _read_rule(
                key, each if isinstance(each, Mapping) else {"rate": each}, vocabulary
            )
            if (change := (rule.before, rule.after, rule.by, rule.is_instant)) in found:
                problem = "This change has a rule already. Add up the rates."
                raise pointing(key, rule.text, -1, problem)
            found[change] = rule
    return [found[change] for change in sorted(found)]


def as_written(rules: list[Rule], states: tuple[str, ...]) -> dict[str, Any]:
    """Lines that are read as the same rules."""
    lines: dict[str, list[Any]] = {}
    for rule in rules:
        arrow = " -> ".join(" + ".join(states[i] for i in side) for side in rule[:2])
        more = {key: value for key, value in zip(_KEYS[1:], rule[3:5], strict=True) if value}
        lines.setdefault(arrow, []).append({"rate": rule.text} | more if more else rule.text)
    return {arrow: each if len(each) > 1 else each[0] for arrow, each in lines.items()}


def _read_rule(key: str, table: Mapping[str, Any], vocabulary: Vocabulary) -> Rule:
    text = str(table.get("rate", ""))
    before, after = _sides(key, text, vocabulary.states)
    for name in set(table) - set(_KEYS):
        raise pointing(key, text, -1, f"Unknown key {name!r}. {suggest(name, _KEYS)}")
    if "rate" not in table:
        raise pointing(key, text, -1, "This rule has no rate. Write { rate = 1, ... }.")
    by, is_instant = table.get("by", ""), table.get("instant", False)
    if not isinstance(is_instant, bool):
        raise pointing(key, text, -1, "instant is true or false, without quotes.")
    if by and len(before) == 1:
        problem = f"A rule for one site picks no partner. Write near(..., by = {by}) in its rate."
        raise pointing(key, text, -1, problem)
    if by != "" and by not in (known := (*vocabulary.neighbourhoods, EVERYONE)):
        problem = f"by = {by!r:.80} is not under [model.neighbourhoods]. {suggest(str(by), known)}"
        raise pointing(key, text, -1, problem)
    written = parse(key, table["rate"], PAIR_RULE if len(before) > 1 else RULE, vocabulary)
    rate = _with_states(vocabulary.written_out(written), before)
    if is_instant and holds(rate, "time"):
        in_look = any(holds(look, "time") for look in leaves(rate, *LOOKS))
        if in_look or holds(rate, "partner"):
            problem = "An instant rule cannot have time() inside a look, or beside partner()."
            raise pointing(key, text, 0, f"{problem} Give it a high rate instead.")
    return Rule(before, after, rate, by, is_instant, spell(written, vocabulary.states))


def _sides(key: str, text: str, states: tuple[str, ...]) -> Iterator[tuple[int, ...]]:
    match = _ARROW.fullmatch(key)
    if not match or match[1].count("+") != match[2].count("+"):
        problem = (
            'A rule is "a -> b", or "a + b -> c + d" for a site and a neighbour, or has three '
            "sites on each side."
        )
        raise pointing(key, text, -1, problem)
    named = []
    for word in re.finditer(r"\w+", key):
        if word[0] not in states:
            hint = suggest(word[0], states)
            if (twice := re.fullmatch(r"([23])(\w+)", word[0])) and twice[2] in states:
                hint = f"Name each site, as in {' + '.join([twice[2]] * int(twice[1]))}."
            problem = f"Unknown state {word[0]!r}. {hint}"
            raise pointing(key, text, -1 - word.start(), problem)
        named.append(states.index(word[0]))
    before, after = tuple(named[: len(named) // 2]), tuple(named[len(named) // 2 :])
    if before == after:
        raise pointing(key, text, -1, "This rule changes nothing. Remove it.")
    return iter((before, after))


def _with_states(rate: Tree, before: tuple[int, ...]) -> Tree:
    """Put in the states that the site and its partner are known to be in."""

    def at_partner(node: Any) -> Tree | None:
        if node[0] != "partner":
            return None
        formula = rewrite_all(in_state(node.formula, before[1]), at_partner)
        return formula if formula[0] == "number" else node._replace(formula=formula)

    return rewrite_all(in_state(rate, before[0]), at_partner)
