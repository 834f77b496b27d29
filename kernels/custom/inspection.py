"""What can be learnt from a user's code without running it."""

import ast
import hashlib
from collections.abc import Iterator
from typing import Any

_FUNCTIONS = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda


def imported_modules(tree: ast.Module) -> dict[str, int]:
    """The top-level packages that the code imports, each with a line that does."""
    return {origin.partition(".")[0]: line for _, origin, line in _imports(tree)}


def stray_draw(tree: ast.Module) -> ast.Call | None:
    """A call that draws from a generator which nothing seeds, such as `np.random.rand()`."""
    origins = {name: origin for name, origin, _ in _imports(tree)}
    stray = []
    for call in nodes(tree):
        if not isinstance(call, ast.Call):
            continue
        head, dot, rest = ast.unparse(call.func).partition(".")
        module, _, name = f"{origins.get(head, '')}{dot}{rest}".rpartition(".")
        if module not in ("random", "numpy.random"):
            continue
        if name == "seed" and call.args and not isinstance(call.args[0], ast.Constant):
            return None  # the usual way to hand a seed to compiled code
        makes_generator = name == "default_rng" or name[0].isupper()
        if not (makes_generator and (call.args or call.keywords)):
            stray.append(call)
    return min(stray, key=lambda call: call.lineno, default=None)


def returned_keys(tree: ast.Module, name: str) -> dict[str, Any] | None:
    """The keys of the dictionaries that a function spells out in its `return` statements.

    A key whose value is plainly true or false maps to bool, and any other to `Any`.
    """
    function = next((n for n in tree.body[::-1] if getattr(n, "name", None) == name), None)
    body = list(nodes(function, into_functions=False)) if function else []
    assigned: dict[str, list[ast.expr | None]] = {}
    simple = {id(t): n.value for n in body if isinstance(n, ast.Assign) for t in n.targets}
    for node in body:
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            assigned.setdefault(node.id, []).append(simple.get(id(node)))
    keys: dict[str, Any] = {}
    for node in body:
        if isinstance(node, ast.Return):
            items = _items(node.value)
            if not items:
                return None
            for key, value in items:
                is_truth = keys.get(key) is not Any and _is_truth(value, assigned)
                keys[key] = bool if is_truth else Any
    return keys or None


def is_compiled(member: Any) -> bool:
    return type(member).__name__ == "CPUDispatcher"  # by name, as importing numba takes a second


def frozen_globals(compiled: Any) -> list[tuple[str, Any]]:
    """The outer names that numba has compiled into a function, with the values that they had."""
    notes = (getattr(each, "type_annotation", None) for each in compiled.overloads.values())
    blocks = (block for note in notes for block in getattr(note, "blocks", {}).values())
    values: Any = (
        getattr(statement, "value", None) for block in blocks for statement in block.body
    )
    return [(v.name, v.value) for v in values if type(v).__name__ in ("Global", "FreeVar")]


def nodes(node: ast.AST, into_functions: bool = True) -> Iterator[ast.AST]:
    """All below `node` that is not inert."""
    for child in ast.iter_child_nodes(node):
        if not is_inert(child) and (into_functions or not isinstance(child, _FUNCTIONS)):
            yield child
            yield from nodes(child, into_functions)


def _imports(tree: ast.Module) -> Iterator[tuple[str, str, int]]:
    """Each name that an import binds, with what it stands for and the line."""
    for node in nodes(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                top = alias.name.partition(".")[0]
                yield alias.asname or top, alias.name if alias.asname else top, node.lineno
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                origin = f"{node.module}.{alias.name}" if node.module else alias.name
                yield alias.asname or alias.name, origin, node.lineno


def _items(value: ast.expr | None) -> list[tuple[str, ast.expr]] | None:
    pairs: list[tuple[object, ast.expr]] = []
    if isinstance(value, ast.Dict):
        keys = (key.value if isinstance(key, ast.Constant) else None for key in value.keys)
        pairs = list(zip(keys, value.values, strict=True))
    elif isinstance(value, ast.Call) and ast.unparse(value.func) == "dict" and not value.args:
        pairs = [(keyword.arg, keyword.value) for keyword in value.keywords]
    named = [(key, item) for key, item in pairs if isinstance(key, str)]
    return named if len(named) == len(pairs) else None


def _is_truth(value: ast.expr | None, assigned: dict[str, list[ast.expr | None]]) -> bool:
    match value:
        case ast.Compare() | ast.UnaryOp(op=ast.Not()) | ast.Constant(value=bool()):
            return True
        case ast.BoolOp(values=parts):
            return all(_is_truth(part, assigned) for part in parts)
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name)):
            return name in ("bool", "any", "all")
        case ast.Name(id=name) if name in assigned:
            others = {key: values for key, values in assigned.items() if key != name}
            return all(_is_truth(each, others) for each in assigned[name])
    return False


def fingerprint(code: str) -> str:
    """A version for the code: a hash of its syntax tree, less what is inert.

    `ast.dump` differs between versions of Python, and a store must resume under the next one.
    """
    return hashlib.blake2b(repr(_essence(ast.parse(code))).encode(), digest_size=6).hexdigest()


def _essence(node: Any) -> Any:
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):  # some versions of Python add empty pieces
        return "f", [_essence(part) for part in node.values if getattr(part, "value", 0) != ""]
    if isinstance(node, ast.AST):
        fields = sorted((name, _essence(value)) for name, value in ast.iter_fields(node))
        return type(node).__name__, [(k, v) for k, v in fields if v not in (None, [])]
    if isinstance(node, list):
        return [_essence(item) for item in node if not is_inert(item)]
    return node


def is_inert(node: Any) -> bool:
    """Whether a statement does nothing when its file is imported."""
    if isinstance(node, ast.If):
        return ast.unparse(node.test) == "__name__ == '__main__'" and not node.orelse
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
