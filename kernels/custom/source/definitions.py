"""Finding the statement that made a function or a class, in a file or in a notebook's cell."""

import ast
import contextlib
import inspect
import linecache
import os
import re
import sys
import types
from collections.abc import Iterator, Mapping
from typing import Any

from transect.kernels.custom.inspection import is_inert
from transect.kernels.errors import InputError

_WAY_OUT = 'Define it in a script or a notebook cell, or in a file, as "my_model.py:NAME".'


def function_definition(function: types.FunctionType) -> ast.FunctionDef | ast.Lambda:
    code = function.__code__
    linecache.checkcache(code.co_filename)
    text = "".join(linecache.getlines(code.co_filename, function.__globals__))
    found = _find(code, text)
    is_in_file = text and code.co_filename == str(function.__globals__.get("__file__"))
    if is_in_file and not (found and _is_current(code, text)):
        raise InputError(
            f"{code.co_filename} has been edited since {code.co_name} was imported from it. "
            "Import it again, or start Python afresh."
        )
    if not found:
        raise InputError(f"Python has not kept the text of {code.co_name}. {_WAY_OUT}")
    return found


def _find(code: types.CodeType, text: str) -> ast.FunctionDef | ast.Lambda | None:
    found = [
        node
        for node in ast.walk(parse(text))
        if isinstance(node, ast.FunctionDef | ast.Lambda)
        and getattr(node, "name", "<lambda>") == code.co_name
        and min(n.lineno for n in [node, *getattr(node, "decorator_list", ())])
        == code.co_firstlineno
    ]
    if len(found) > 1:  # lambdas on one line: the innermost whose body holds all instructions
        spans = [(at, end) for _, _, at, end in code.co_positions() if at and end]
        found = [
            node
            for node in found
            if all(node.col_offset < at and end <= (node.end_col_offset or 0) for at, end in spans)
        ] or found
    return found[-1] if found else None


def class_definition(kind: type) -> tuple[ast.ClassDef, str]:
    """The statement, and the name of its source.

    Python does not note a class's cell. Its methods tell it, or else the latest cell will do.
    """
    namespace = vars(sys.modules[kind.__module__]) if kind.__module__ in sys.modules else {}
    files = [*(m.__code__.co_filename for m in methods(kind)), str(namespace.get("__file__", ""))]
    texts = [("".join(linecache.getlines(file)), source_name(file, namespace)) for file in files]
    for text, source in *texts, *_cells(namespace):
        if found := [node for name, node in _classes(parse(text)) if name == kind.__qualname__]:
            return found[-1], source
    raise InputError(f"Python has kept no `class` statement for {kind.__name__}. {_WAY_OUT}")


def source_name(file: str, namespace: Mapping[str, Any]) -> str:
    """What the user knows a file as. IPython makes one up for each cell."""
    text = "".join(linecache.getlines(file)).strip()
    names = (name for cell, name in _cells(namespace) if cell.strip() == text)
    return next(names, os.path.basename(file))


def sources(namespace: Mapping[str, Any]) -> list[str]:
    """The text of a script, or the cells of a notebook."""
    script = "".join(linecache.getlines(str(namespace.get("__file__", ""))))
    return [script, *(cell for cell, _ in _cells(namespace))]


def _cells(namespace: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The text and the name of each cell that IPython has run, the latest first."""
    return [(text, f"cell In[{i}]") for i, text in enumerate(namespace.get("_ih", ()))][::-1]


def closure(function: types.FunctionType) -> dict[str, Any]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not yet assigned
            values[name] = cell.cell_contents
    return values


def names_in(code: types.CodeType) -> set[str]:
    """The global names and attributes that the code uses, and the fields of its format strings."""
    names = set(code.co_names)
    for constant in code.co_consts:
        if inspect.iscode(constant):
            names |= names_in(constant)
        elif isinstance(constant, str) and "{" in constant:
            names.update(re.findall(r"\.(\w+)", constant))
    return names


def have_same_code(live: types.FunctionType, copy: types.FunctionType, text: str) -> bool:
    """`text` is the captured module, in which the same statement may compile to other code."""
    if _instructions(live.__code__) == _instructions(copy.__code__):
        return True
    if not copy.__globals__.get("__name__", "").endswith(".__model__"):
        return False
    if live.__code__.co_filename == "<string>" or not (node := _find(copy.__code__, text)):
        return False
    return _meaning(function_definition(live)) == _meaning(node)


def _instructions(code: types.CodeType) -> Any:
    constants = [_instructions(c) if inspect.iscode(c) else (type(c), c) for c in code.co_consts]
    return code.co_code, code.co_names, code.co_varnames, code.co_freevars, constants


def _meaning(node: ast.FunctionDef | ast.Lambda) -> Any:
    arguments = [each.arg for each in ast.walk(node.args) if isinstance(each, ast.arg)]
    body = node.body if isinstance(node.body, list) else [node.body]
    return arguments, [ast.unparse(each) for each in body if not is_inert(each)]


def methods(kind: type) -> list[types.FunctionType]:
    members = (getattr(member, "__func__", member) for member in vars(kind).values())
    return [m for m in members if inspect.isfunction(m) and m.__module__ == kind.__module__]


def parse(text: str) -> ast.Module:
    try:
        return ast.parse(text)
    except SyntaxError:
        return ast.Module([], [])


def _classes(parent: ast.AST, prefix: str = "") -> Iterator[tuple[str, ast.ClassDef]]:
    """Each with its qualified name."""
    for node in ast.iter_child_nodes(parent):
        if isinstance(node, ast.ClassDef):
            yield prefix + node.name, node
        inner = {ast.ClassDef: "{}.", ast.FunctionDef: "{}.<locals>."}.get(type(node), "")
        yield from _classes(node, prefix + inner.format(getattr(node, "name", "")))


def _is_current(code: types.CodeType, text: str) -> bool:
    """Whether the text compiles to this code. pytest rewrites asserts, so those prove nothing."""
    if any(name.startswith("@py") for name in (*code.co_names, *code.co_varnames)):
        return True
    compiled: list[Any] = [compile(text, code.co_filename, "exec", dont_inherit=True)]
    for each in compiled:
        compiled += [constant for constant in each.co_consts if inspect.iscode(constant)]
    return code in compiled
