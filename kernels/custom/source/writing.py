"""Writing the statements that make a function or a class, and all that it uses."""

import ast
import base64
import inspect
import io
import linecache
import math
import pickle
import symtable
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from transect.kernels.custom.inspection import is_compiled
from transect.kernels.custom.origins import Mark, marks_of, module_text
from transect.kernels.custom.source import definitions
from transect.kernels.custom.source.neighbours import MAX_BYTES
from transect.kernels.errors import InputError

FILE = "captured.py"
_LONGEST_LITERAL = 1000
_THAW = """\
def _thaw(text):
    import base64, io, pickle

    class Loader(pickle.Unpickler):
        def persistent_load(self, name):
            return globals()[name]

    return Loader(io.BytesIO(base64.b64decode(text))).load()"""


class Writer:
    def __init__(self, module: str, namespace: Mapping[str, Any]) -> None:
        self.definitions: dict[str, Any] = {}
        """By name, what the text makes or imports anew. Other values are copied as they are."""
        self._statements: dict[str, list[Mark]] = {}
        self._own = {module, "__main__"}
        self._bound: dict[str, Any] = {}
        script = str(namespace.get("__file__") or "")
        self.folder = Path(script).absolute().parent if script else Path.cwd()
        self._is_anchored = "__file__" in "".join(linecache.getlines(script))

    def bind(self, name: str, value: Any) -> None:
        """Write what gives `name` this value, after all that it needs."""
        if name in self._bound:
            if self._bound[name] is not value:
                raise InputError(f"The model uses two different things called {name}. Rename one.")
            return
        self._bound[name] = value
        plain = inspect.unwrap(value) if callable(value) else value
        if inspect.ismodule(value):
            self._write(f"import {value.__name__} as {name}".removesuffix(f" as {value.__name__}"))
        elif self._is_own(plain) and inspect.isfunction(plain):
            self._function(name, value, plain)
            self.definitions[name] = value
        elif self._is_own(value) and name == value.__name__:
            self._class(value)
            self.definitions[name] = value
        elif not self._is_own(value) and (module := _public_home(value)):
            statement = f"from {module} import {value.__name__}"
            self._write(statement if name == value.__name__ else f"{statement} as {name}")
            self.definitions[name] = value
        else:
            self._write(f"{name} = {self._expression(value, name)}")

    def assign(self, values: Mapping[str, Any]) -> None:
        """All values come first, as one may be imported from where another is then assigned."""
        expressions = {target: self._expression(value, target) for target, value in values.items()}
        for target, expression in expressions.items():
            self._write(f"{target} = {expression}")

    def delete(self, targets: list[str]) -> None:
        for target in targets:
            self._write(f"del {target}")

    def text(self) -> str:
        return module_text(self._statements)

    def _write(self, statement: str, marks: list[Mark] | None = None) -> None:
        self._statements.setdefault(statement, marks or [])

    def _is_own(self, value: Any) -> bool:
        is_definition = inspect.isfunction(value) or inspect.isclass(value)
        return is_definition and value.__module__ in self._own

    def _function(self, name: str, value: Any, plain: types.FunctionType) -> None:
        node = definitions.function_definition(plain)
        # Defaults were worked out when the function was defined, from what may since have changed.
        node.args.defaults = [self._tree(each, name, node) for each in plain.__defaults__ or ()]
        defaults = plain.__kwdefaults__ or {}
        node.args.kw_defaults = [
            self._tree(defaults[each.arg], name, node) if each.arg in defaults else None
            for each in node.args.kwonlyargs
        ]
        is_decorated = value is not plain and bool(getattr(node, "decorator_list", ()))
        if isinstance(node, ast.FunctionDef):
            node.name, node.decorator_list = name, node.decorator_list if is_decorated else []
        text = (
            ast.unparse(node)
            if isinstance(node, ast.FunctionDef)
            else f"{name} = {ast.unparse(node)}"
        )
        self._bind_all(text, plain, [plain])
        copy: Any = ast.parse(text).body[0]
        source = definitions.source_name(plain.__code__.co_filename, plain.__globals__)
        marks = marks_of(node, copy.value if isinstance(node, ast.Lambda) else copy, source)
        if value is plain or is_decorated:
            self._write(text, marks)
            return
        if not is_compiled(value):
            raise InputError(f"{name} wraps {plain.__name__}. Write the wrapper as a decorator.")
        self.bind("_numba", sys.modules["numba"])
        options = {k: v for k, v in value.targetoptions.items() if k != "nogil"}
        fixed = [] if value._can_compile else [str(each) for each in value.signatures]
        self._write(f"{text}\n{name} = _numba.jit({fixed or None}, **{options})({name})", marks)

    def _class(self, kind: Any) -> None:
        try:
            node, source = definitions.class_definition(kind)
        except InputError:
            if not hasattr(kind, "_fields") or kind.__bases__ != (tuple,):
                raise
            self.bind("_collections", sys.modules["collections"])
            defaults = self._expression(list(kind._field_defaults.values()), kind.__name__)
            arguments = f"{kind.__name__!r}, {kind._fields}, defaults={defaults}"
            self._write(f"{kind.__name__} = _collections.namedtuple({arguments})")
            return
        text = ast.unparse(node)
        self._bind_all(text, kind, definitions.methods(kind))
        self._write(text, marks_of(node, ast.parse(text).body[0], source))

    def _bind_all(self, text: str, owner: Any, functions: list[types.FunctionType]) -> None:
        """Bind the names that a definition takes from outside."""
        known = [*inspect.get_annotations(owner).values(), *getattr(owner, "__bases__", ())]
        scope = {each.__name__: each for each in known if self._is_own(each)}
        scope |= namespace_of(owner)
        for function in functions:
            scope |= definitions.closure(function)
        try:
            names = set(_outer_names(symtable.symtable(text, FILE, "exec")))
        except SyntaxError as error:
            raise InputError(f"{owner.__name__} cannot stand alone: {error.msg}.") from None
        used = sorted(name for name in names & scope.keys() if not name.startswith("__"))
        for name in used:
            self.bind(name, scope[name])
        for node in ast.walk(ast.parse(text)):  # `import scipy` alone may not bring scipy.stats
            head, *path = ast.unparse(node).split(".") if isinstance(node, ast.Attribute) else [""]
            module = scope[head] if head in used else None
            for part in path:
                module = getattr(module, part, None) if inspect.ismodule(module) else None
            if inspect.ismodule(module) and "." in module.__name__:
                self._write(f"import {module.__name__} as _")

    def _tree(self, value: Any, name: str, owner: ast.AST) -> ast.expr:
        tree = ast.parse(self._expression(value, name), mode="eval").body
        for node in ast.walk(tree):
            ast.copy_location(node, owner)
        return tree

    def _expression(self, value: Any, name: str) -> str:
        """`name` is what holds the value, for messages."""
        kind = type(value)
        is_path = isinstance(value, Path)
        if (
            (is_path or kind is str)
            and self._is_anchored
            and Path(value).is_relative_to(self.folder)
        ):
            self.bind("_pathlib", sys.modules["pathlib"])
            path = f"_pathlib.Path(__file__).parent / {str(Path(value).relative_to(self.folder))!r}"
            return path if is_path else f"str({path})"
        if is_path:
            self.bind("_pathlib", sys.modules["pathlib"])
            return f"_pathlib.Path({str(value)!r})"
        if value is None or kind in (bool, int, str, bytes):
            return repr(value)
        if kind is float:
            return repr(value) if math.isfinite(value) else f"float('{value}')"
        if kind in (set, frozenset):
            return (
                f"{kind.__name__}([{', '.join(sorted(self._expression(v, name) for v in value))}])"
            )
        if kind in (list, tuple, dict) and len(value) <= _LONGEST_LITERAL:
            items = [self._expression(each, name) for each in value]
            if kind is dict:
                values = (self._expression(each, name) for each in value.values())
                return f"{{{', '.join(map('{}: {}'.format, items, values))}}}"
            return ("[{}]" if kind is list else "({})").format("".join(f"{i}, " for i in items))
        if kind in (staticmethod, classmethod):
            return f"{kind.__name__}({self._expression(value.__func__, name)})"
        if kind is property:
            return f"property{self._expression((value.fget, value.fset), name)}"
        return self._reference(value) or self._pickled(value, name)

    def _reference(self, value: Any) -> str | None:
        """A name for what a pickle would refer to, but a worker could not import."""
        plain = inspect.unwrap(value) if callable(value) else value
        if not (inspect.ismodule(value) or inspect.isfunction(plain) or inspect.isclass(plain)):
            return None
        file = getattr(inspect.getmodule(plain), "__file__", None) or ""
        is_local = Path(file).is_relative_to(self.folder) and "site-packages" not in file
        if not (
            inspect.ismodule(value) or self._is_own(plain) or (is_local and _public_home(value))
        ):
            return None
        name = plain.__name__
        if not (inspect.isclass(value) and self._is_own(value)):
            name = f"_{len(self._bound)}"
        self.bind(name, value)
        return name

    def _pickled(self, value: Any, name: str) -> str:
        class Pickler(pickle.Pickler):
            persistent_id = staticmethod(self._reference)

        pickler = Pickler(file := io.BytesIO(), protocol=4)
        pickler.fast = True  # so that equal values give equal bytes
        try:
            pickler.dump(value)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"The model uses {name}, which cannot be sent to a worker: {error}. Make it "
                "inside the function."
            ) from None
        if file.tell() > MAX_BYTES:
            raise InputError(
                f"The model uses {name}, which has more than {MAX_BYTES // 2**20} MiB. Save it "
                "where every worker finds it, and load it by its absolute path in the function."
            )
        self._write(_THAW)
        return f"_thaw({base64.b64encode(file.getvalue()).decode()!r})"


def namespace_of(owner: Any) -> Mapping[str, Any]:
    functions = definitions.methods(owner) if inspect.isclass(owner) else [owner]
    if owner.__module__ in sys.modules and inspect.isclass(owner):
        return vars(sys.modules[owner.__module__])
    return functions[0].__globals__ if functions else {}


def _outer_names(table: symtable.SymbolTable) -> Iterator[str]:
    for symbol in table.get_symbols():
        # A class body may read an outer name and assign it too, as in `Parameters = Parameters`.
        is_outer = symbol.is_global() or isinstance(table, symtable.Class)
        if is_outer and symbol.is_referenced():
            yield symbol.get_name()
    for child in table.get_children():
        yield from _outer_names(child)


def _public_home(value: Any) -> str | None:
    """The shortest module name under which an imported thing is found."""
    parts, name = str(getattr(value, "__module__", "")).split("."), getattr(value, "__name__", None)
    homes = [".".join(parts[: i + 1]) for i in range(len(parts))] + ["random", "numpy.random"]
    found = (h for h in homes if h in sys.modules and vars(sys.modules[h]).get(str(name)) is value)
    return next(found, None) if name else None
