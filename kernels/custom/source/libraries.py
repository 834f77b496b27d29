"""Refusing a model whose caller has assigned to a module that does not travel with it.

Such a module is shared by all that a worker runs, so the assignment cannot be repeated there.
"""

import ast
import contextlib
import hashlib
import inspect
import operator
import pickle
import subprocess
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from transect.kernels.custom.source import definitions
from transect.kernels.custom.source.comparing import INCURIOUS, Comparison
from transect.kernels.errors import InputError

_CHANGING = {"add", "append", "clear", "extend", "insert", "pop", "remove", "setdefault", "update"}
_ASK = """
import hashlib, importlib, operator, pickle, sys
module, attribute, *sys.path = sys.argv[1:]
value = operator.attrgetter(attribute)(importlib.import_module(module))
print(hashlib.sha256(pickle.dumps(value)).hexdigest())
"""


def require_unaltered(namespace: Mapping[str, Any], text: str, comparison: Comparison) -> None:
    """The caller's code tells what it may have set, and a new Python whether it has."""
    by_the_model = set(_targets(text))
    for names in namespace, vars(sys.modules["__main__"]):
        targets = {each for source in definitions.sources(names) for each in _targets(source)}
        for target in sorted(targets - by_the_model):
            module, attribute = _locate(target, names)
            if module in ("os", "sys"):  # whose contents differ in every process
                continue
            if (package := module.partition(".")[0]) not in comparison.libraries:
                continue
            is_read = attribute.rpartition(".")[2] in comparison.names or package not in INCURIOUS
            if is_read and _is_altered(module, attribute):
                raise InputError(
                    f"{target} has been changed, but workers import {module} afresh, and would "
                    "compute something else. Set it inside the function, or make it a parameter."
                )


def _targets(source: str) -> Iterator[str]:
    """The dotted names that the code assigns to, or changes in place."""
    for node in ast.walk(definitions.parse(source)):
        match node:
            case ast.Attribute(ctx=ast.Store()):
                yield ast.unparse(node)
            case ast.Subscript(value=owner, ctx=ast.Store()):
                yield ast.unparse(owner).partition("[")[0]
            case ast.Call(func=ast.Name(id="setattr"), args=[owner, ast.Constant(value=name), _]):
                yield f"{ast.unparse(owner)}.{name!s}"
            case ast.Call(func=ast.Attribute(value=owner, attr=name)) if name in _CHANGING:
                yield ast.unparse(owner).partition("[")[0]


def _locate(target: str, names: Mapping[str, Any]) -> tuple[str, str]:
    """The module that holds the target, and the rest of the way. Empty if there is none."""
    head, *rest = target.split(".")
    owner: Any = names.get(head)
    if inspect.isclass(owner) or inspect.isfunction(owner):
        owner, rest = sys.modules.get(owner.__module__), [owner.__qualname__, *rest]
    while rest and inspect.ismodule(owner) and inspect.ismodule(vars(owner).get(rest[0])):
        owner = vars(owner)[rest.pop(0)]
    return (owner.__name__, ".".join(rest)) if inspect.ismodule(owner) and rest else ("", "")


def _is_altered(module: str, attribute: str) -> bool:
    ours = []
    with contextlib.suppress(Exception):  # then the new Python should fail as well
        value = operator.attrgetter(attribute)(sys.modules[module])
        ours = [hashlib.sha256(pickle.dumps(value)).hexdigest()]
    command = [sys.executable, "-c", _ASK, module, attribute, *map(str, sys.path)]
    asked = subprocess.run(command, capture_output=True, errors="replace", stdin=subprocess.DEVNULL)
    return ours != ([] if asked.returncode else asked.stdout.split()[-1:])
