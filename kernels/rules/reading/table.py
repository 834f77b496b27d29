"""The `[model]` table, checked and put in one order."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from transect.kernels.errors import InputError, suggest
from transect.kernels.rules.process.description import SPACE, Process, Rule
from transect.kernels.rules.reading.parser import LOOKS, parse, pointing

MAX_STATES, MAX_RULES, MAX_PARAMETERS = 32, 1024, 1024

_KEYS = ("name", "states", "defaults", "rules", "description")
_ARROW = re.compile(r"\s*(\w+)\s*(?:\+\s*(\w+)\s*)?(?:->|→)\s*(\w+)\s*(?:\+\s*(\w+)\s*)?")
_TAKEN = (*SPACE[1:], "seed", "point", "status", "absorption_time", "snapshots", "n_sites")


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
    states, written = _read_states(table.get("states")), table.get("rules")
    if not isinstance(written, Mapping) or not 0 < len(written) <= MAX_RULES:
        raise InputError(
            f"[model.rules] needs 1 to {MAX_RULES:,} lines such as "
            f'"{states[0]} -> {states[1]}" = "r * near({states[1]})".'
        )
    found: dict[tuple[Any, ...], Rule] = {}
    for key, rate in written.items():
        rule = _read_rule(key, rate, states)
        if rule[:2] in found:
            raise pointing(key, str(rate), -1, "This change has a rule already. Add up the rates.")
        found[rule[:2]] = rule
    rules = tuple(found[key] for key in sorted(found))
    read = Process(name, states, rules, table.get("defaults", {}), description)
    _check_defaults(read)
    return read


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


def _read_rule(key: str, rate: Any, states: Sequence[str]) -> Rule:
    text, match = str(rate), _ARROW.fullmatch(key)
    if not match or bool(match[2]) != bool(match[4]):
        problem = 'A rule is "a -> b", or "a + b -> c + d" for a site and a neighbour.'
        raise pointing(key, text, -1, problem)
    for group, state in enumerate(match.groups(), 1):
        if state and state not in states:
            problem = f"Unknown state {state!r}. {suggest(state, states)}"
            raise pointing(key, text, -1 - match.start(group), problem)
    named = [states.index(state) for state in match.groups() if state]
    before, after = tuple(named[: len(named) // 2]), tuple(named[len(named) // 2 :])
    if before == after:
        raise pointing(key, text, -1, "This rule changes nothing. Remove it.")
    if isinstance(rate, bool) or not isinstance(rate, str | int | float) or text in ("inf", "nan"):
        raise pointing(key, text, 0, "A rate is a finite number, or an expression in quotes.")
    return Rule(before, after, parse(key, text, states, _barred(states, len(before) == 2)))


def _barred(states: Sequence[str], is_pair: bool) -> Callable[[str], str]:
    def why(name: str) -> str:
        if name in LOOKS:
            return is_pair * (
                f"The rate of a pair rule holds parameters only. For {name}, write a rule for one "
                "site."
            )
        if not name.isidentifier():
            return f"{name!r} cannot name a parameter. For a power, write ^."
        if name in states and name != "N":
            return f"{name} is a state. Write near({name}), count({name}) or far({name})."
        prefix, _, rest = name.partition("_")
        is_result = prefix in ("start", "rho", "alive") and rest in states
        if is_result or name in (*_TAKEN, "Config") or prefix in ("", "model") or len(name) > 60:
            return f"The name {name} is taken, or too long. Call the parameter something else."
        return ""

    return why


def _check_defaults(rules: Process) -> None:
    if len(used := rules.parameters) > MAX_PARAMETERS:
        raise InputError(f"The rules have more than {MAX_PARAMETERS:,} parameters. Use numbers.")
    if not isinstance(rules.defaults, Mapping):
        raise InputError("defaults under [model] is a table, as in defaults = { m = 0.1 }.")
    for name, value in rules.defaults.items():
        if name in SPACE or name.removeprefix("start_") in rules.states:
            raise InputError(f"{name} is in the defaults of [model]. Move it under [parameters].")
        if name not in used:
            raise InputError(f"No rule uses {name!r}, which has a default. {suggest(name, used)}")
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if not (is_number and abs(value) < math.ldexp(1, 1023)):
            raise InputError(f"The default {name} = {value!r:.80} must be a finite number.")
