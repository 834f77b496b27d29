"""The `[model]` table, checked and put in one order."""

import math
import re
from collections.abc import Mapping
from typing import Any

from transect.kernels.errors import InputError, suggest
from transect.kernels.rules.process.description import SPACE, Named, Process
from transect.kernels.rules.process.formulas import Tree
from transect.kernels.rules.process.looks import (
    EVERYONE,
    Look,
    among_everyone,
    holds,
    nodes,
    rewrite_all,
)
from transect.kernels.rules.process.spelling import spell
from transect.kernels.rules.reading.declarations import TABLES, Declarations
from transect.kernels.rules.reading.parser import parse, pointing
from transect.kernels.rules.reading.rules import as_written, read_lines
from transect.kernels.rules.reading.vocabulary import UNTIL, Vocabulary

MAX_STATES, MAX_PARAMETERS = 32, 1024

_KEYS = ("name", "states", "defaults", "rules", "description", *TABLES)


def read_rules(table: Mapping[str, Any]) -> Process:
    for key in table:
        if key not in _KEYS:
            is_rule = "->" in key
            hint = "Put the line [model.rules] above the rules." if is_rule else suggest(key, _KEYS)
            if key in ("seeds", "root_seed"):
                hint = "Move it above the line [model]."
            raise InputError(f"Unknown key {key!r} under [model]. {hint}")
    name, description = table.get("name", "rules"), table.get("description", "")
    if not (isinstance(name, str) and re.fullmatch(r"\w[\w .-]{0,59}", name)):
        raise InputError(f"name = {name!r:.80} under [model] must be up to 60 letters and digits.")
    if not isinstance(description, str):
        raise InputError("description under [model] must be text, in quotes.")
    states = _read_states(table.get("states"))
    declared = Declarations(table, states)
    rules = read_lines(table.get("rules"), declared.vocabulary)
    formulas = [formula for each in declared.formulas.values() for formula in each.values()]
    has_waves = any(holds(each, "sin", "cos") for each in (*formulas, *(r.rate for r in rules)))

    def named(key: str) -> Named:
        return tuple((n, _settled(f, has_waves)) for n, f in declared.formulas[key].items())

    process = Process(
        name=name,
        states=states,
        rules=tuple(rule._replace(rate=_settled(rule.rate, has_waves)) for rule in rules),
        neighbourhoods=named("neighbourhoods"),
        fields=named("fields"),
        measures=named("measures"),
        definitions=named("define"),
        defaults=table.get("defaults", {}),
        description=description,
        written=declared.written | {"rules": as_written(rules, states)},
    )
    _check_defaults(process)
    return process


def read_until(text: str, process: Process) -> tuple[Tree, str]:
    """The formula of `until` under `[run]`, and its text in one spelling."""
    vocabulary = Vocabulary(process.states, definitions=dict(process.definitions))
    vocabulary.fields = tuple(name for name, _ in process.fields)
    written = parse("until", text, UNTIL, vocabulary)
    formula = _settled(vocabulary.written_out(written), holds(written, "sin", "cos"))
    for name in {node[1] for node in nodes(formula) if node[0] == "name"}:
        if name not in (*process.parameters, "N"):
            problem = (
                f"{name} is no parameter of the model. Write a number, or put the whole condition "
                'under [model.define] as stop = "...", and write until = "stop".'
            )
            raise pointing("until", text, text.find(name), problem)
    return formula, spell(written, process.states)


def _settled(formula: Tree, has_waves: bool) -> Tree:
    """pi is a parameter unless the model calls sin or cos, and near(a, by = far) is far(a)."""

    def change(node: Any) -> Tree | None:
        if isinstance(node, Look) and node.by == EVERYONE:
            return among_everyone(node._replace(formula=_settled(node.formula, has_waves)))
        return (
            ("number", math.pi) if has_waves and node in (("name", "pi"), ("name", "π")) else None
        )

    return rewrite_all(formula, change)


def _read_states(states: Any) -> tuple[str, ...]:
    if not isinstance(states, list | tuple) or not 2 <= len(states) <= MAX_STATES:
        raise InputError(
            f'[model] needs a list of 2 to {MAX_STATES} states, as in states = ["empty", "plant"].'
        )
    for state in states:
        is_word = isinstance(state, str) and len(state) <= 40 and not state.startswith("_")
        if not (is_word and (state.isidentifier() or re.fullmatch("[0-9]+", state))):
            raise InputError(
                f"{state!r:.80} cannot name a state. Write a word of up to 40 letters, digits and "
                "underscores, in quotes."
            )
        if states.count(state) > 1:
            raise InputError(f"states under [model] lists {state} twice. Remove one.")
    return tuple(states)


def _check_defaults(process: Process) -> None:
    if len(used := process.parameters) > MAX_PARAMETERS:
        raise InputError(f"The rules have more than {MAX_PARAMETERS:,} parameters. Use numbers.")
    if not isinstance(process.defaults, Mapping):
        raise InputError("defaults under [model] is a table, as in defaults = { m = 0.1 }.")
    for name, value in process.defaults.items():
        if name in SPACE or name.removeprefix("start_") in process.states:
            raise InputError(f"{name} is in the defaults of [model]. Move it under [parameters].")
        if name not in used:
            raise InputError(f"No rule uses {name!r}, which has a default. {suggest(name, used)}")
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if not (is_number and abs(value) < math.ldexp(1, 1023)):
            raise InputError(f"The default {name} = {value!r:.80} must be a finite number.")
