"""Where the objects that a captured text makes differ from those that the caller has.

`live` is always the caller's object and `fresh` its copy. A `path` is the code that reaches
`fresh`, or None inside a piece of data, which is replaced whole if any of it differs.
"""

import contextlib
import copyreg
import enum
import functools
import inspect
import os
import random
import re
import sys
import types
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pydantic

from transect.kernels.custom.inspection import frozen_globals, is_compiled
from transect.kernels.custom.source import definitions
from transect.kernels.custom.source.home import Trial
from transect.kernels.errors import InputError

ABSENT: Any = object()
INCURIOUS = sys.stdlib_module_names | {
    *("matplotlib", "networkx", "numba", "numpy", "pandas", "pydantic", "scipy", "transect"),
    "xarray",
}
"""Packages that do not look for a model's settings in its classes, or keep them in their own."""
_READ_ANY_NAME = {
    "__dict__",
    "attrgetter",
    "dir",
    "eval",
    "getattr",
    "getmembers",
    "globals",
    "vars",
}
_SPECIAL = re.compile(r"_.*_")
_METHOD_PARTS = {
    staticmethod: {"__func__": ""},
    classmethod: {"__func__": ".__func__"},
    property: {"fget": ".fget", "fset": ".fset"},
    functools.cached_property: {"func": ".func"},
}


def cannot_follow(target: str) -> InputError:
    name = re.sub(r"__import__\('(\w+)[\w.]*'\)", r"\1", target)
    return InputError(
        f"{name} is not what its definition now gives, so workers would compute something else. "
        "Run that definition again, with those that use it, or start Python afresh."
    )


class Comparison:
    """Of the named `objects`, and of the modules that travel, with their copies in `home`.

    Only attributes that the model may read count: a change to any other leaves its version alone.
    """

    def __init__(self, home: Trial, objects: Mapping[str, Any]) -> None:
        self._home = home
        self.differences: dict[str, Any] = {}
        """For each path, the value that it should have."""
        self.names: set[str] = set()
        """Those in the code that the model can reach."""
        self.modules = home.counterparts()
        self.libraries = home.libraries()
        self._frozen: dict[str, str] = {}
        known = -1
        while known < len(self.names):  # a name may lead to a function, and that to more names
            known = len(self.names)
            self._seen: dict[tuple[int, int, bool], tuple[bool, Any, Any]] = {}
            self.differences.clear()
            for name, live in objects.items():
                self._part(live, getattr(home.module, name), name)
            for name, (live, fresh) in self.modules.items():
                path = ".".join([f"__import__({name!r})", *name.split(".")[1:]])
                self._attributes(live, fresh, path, is_open=False)
        for target in self.differences:
            if (name := target.rpartition(".")[2]) in self._frozen and "__import__" in target:
                raise _compiled_before(self._frozen[name], name)

    def _part(self, live: Any, fresh: Any, path: str | None, step: str = "") -> bool:
        """Whether the two are the same once the differences that have a path are mended."""
        path = path and path + step
        if self._same(live, fresh, path):
            return True
        if path:
            self.differences[path] = live
        return bool(path)

    def _same(self, live: Any, fresh: Any, path: str | None = None) -> bool:
        if live is fresh or (type(live) is type(fresh) is str and live == fresh):
            return True
        if type(live) in (int, float, complex, bool, bytes):
            return type(live) is type(fresh) and (live == fresh or repr(live) == repr(fresh))
        if (key := (id(live), id(fresh), bool(path))) not in self._seen:
            self._seen[key] = True, live, fresh  # for circles; and no id may be used again
            self._seen[key] = self._compare(live, fresh, path), live, fresh
        return self._seen[key][0]

    def _compare(self, live: Any, fresh: Any, path: str | None) -> bool:
        kind = type(live)
        if inspect.isclass(live):
            return inspect.isclass(fresh) and self._class(live, fresh, path)
        if live is ABSENT or fresh is ABSENT or not self._same(kind, type(fresh)):
            return False
        if kind is str or isinstance(live, Path):
            return self._same_text(str(live), str(fresh))
        if inspect.ismodule(live):
            return self._same_text(live.__name__, fresh.__name__)
        if inspect.isfunction(live):
            return self._function(live, fresh, path)
        if kind in _METHOD_PARTS:
            return all(
                self._same(getattr(live, part), getattr(fresh, part), path and path + step)
                for part, step in _METHOD_PARTS[kind].items()
            )
        if callable(live) and "__wrapped__" in getattr(live, "__dict__", ()):
            return self._wrapper(live, fresh, path)
        with contextlib.suppress(RecursionError):
            return self._data(live, fresh)
        return True

    def _same_text(self, live: str, fresh: str) -> bool:
        """The copy has another folder, and its modules other names."""
        if live == (fresh := self._home.as_in_original(fresh)):
            return True
        return os.path.isabs(fresh) and os.path.realpath(live) == os.path.realpath(fresh)

    def _class(self, live: Any, fresh: Any, path: str | None) -> bool:
        if live.__name__ != fresh.__name__:
            return False
        self.names.add(live.__name__)
        if not self._home.has_made(fresh):
            return live.__module__ == fresh.__module__
        if path is None:
            return True
        if len(live.__bases__) != len(fresh.__bases__):
            raise cannot_follow(path)
        parents = [(type(live), type(fresh), f"{path}.__class__")]
        for i, pair in enumerate(zip(live.__bases__, fresh.__bases__, strict=True)):
            parents.append((*pair, f"{path}.__bases__[{i}]"))
        are_same = all(self._same(*each) for each in parents)
        if not (are_same and self._same(_fixed_by(live), _fixed_by(fresh))):
            raise cannot_follow(path)
        for name, member in live.__members__.items() if issubclass(live, enum.Enum) else ():
            self._attributes(member, fresh[name], f"{path}[{name!r}]", is_open=False)
        # A library may read any attribute of what it calls, or of a subclass of its own class.
        has_foreign_base = not all(map(self._home.has_made, fresh.__mro__[:-1]))
        is_open = has_foreign_base or any("__call__" in vars(base) for base in live.__mro__)
        return self._attributes(live, fresh, path, is_open)

    def _attributes(self, live: Any, fresh: Any, path: str | None, is_open: bool) -> bool:
        ours, theirs = dict(vars(live)), dict(vars(fresh))
        for name in sorted(ours.keys() | theirs.keys()):
            pair = ours.get(name, ABSENT), theirs.get(name, ABSENT)
            is_method = any(callable(each) or type(each) in _METHOD_PARTS for each in pair)
            if _SPECIAL.fullmatch(name):
                counts = is_method and not name.startswith("__annotate")
            elif name in self.names or self.names & _READ_ANY_NAME:
                counts = True
            else:
                is_offered = is_open or (self.libraries - INCURIOUS and not inspect.ismodule(live))
                counts = bool(is_offered) and (is_method or not name.startswith("_"))
            if counts and not self._part(*pair, path, f".{name}"):
                return False
        return True

    def _function(self, live: Any, fresh: Any, path: str | None) -> bool:
        if not definitions.have_same_code(live, fresh, self._home.code):
            return False
        if self._home.has_made(fresh):
            self.names |= definitions.names_in(live.__code__)
        elif fresh.__module__ in sys.modules and "<locals>" not in fresh.__qualname__:
            path = None  # a library's own function is shared, and must not be assigned to
        parts = [
            (getattr(live, name), getattr(fresh, name), f".{name}")
            for name in ("__defaults__", "__kwdefaults__")
        ]
        ours, theirs = definitions.closure(live), definitions.closure(fresh)
        for i, name in enumerate(fresh.__code__.co_freevars):
            if name in ours and name in theirs:
                parts.append((ours[name], theirs[name], f".__closure__[{i}].cell_contents"))
        are_same = all(self._part(one, other, path, step) for one, other, step in parts)
        return are_same and self._attributes(live, fresh, path, is_open=True)

    def _wrapper(self, live: Any, fresh: Any, path: str | None) -> bool:
        """Such as numba's, or a cache. What a library keeps in its wrappers does not count."""
        if is_compiled(live):
            self._check_compiled(live, fresh)
        if self._home.has_made(type(fresh)):
            return self._attributes(live, fresh, path, is_open=True)
        inner = vars(fresh).get("__wrapped__", ABSENT)
        return self._same(live.__wrapped__, inner, path and f"{path}.__wrapped__") and all(
            self._part(value, vars(fresh).get(name, ABSENT), path, f".{name}")
            for name, value in vars(live).items()
            if name in self.names and not name.startswith("_")
        )

    def _check_compiled(self, live: Any, fresh: Any) -> None:
        """numba reads global names and modules' attributes once, as it compiles."""
        function, frozen = live.py_func, frozen_globals(live)
        now = function.__globals__ | definitions.closure(function)
        for name, value in frozen:
            if name in now and not self._same(value, now[name]):
                raise _compiled_before(function.__name__, name)
        if live.signatures or fresh.signatures:
            checked = set() if fresh.signatures else {name for name, _ in frozen}
            unknown = definitions.names_in(function.__code__) - checked
            self._frozen |= dict.fromkeys(unknown, function.__name__)

    def _data(self, live: Any, fresh: Any) -> bool:
        kind = type(live)
        if kind in (list, tuple):
            return len(live) == len(fresh) and all(map(self._same, live, fresh))
        if kind in (dict, types.MappingProxyType):
            return self._same(list(live.items()), list(fresh.items()))
        if kind in (set, frozenset):
            return live == fresh or self._same(sorted(live, key=repr), sorted(fresh, key=repr))
        if kind is np.memmap:
            return self._same(live.filename, fresh.filename)
        if kind in (np.random.Generator, np.random.RandomState, random.Random):
            return True  # a run must seed any that it draws from
        ours, theirs = _reduced(live), _reduced(fresh)
        if not self._home.has_made(kind := type(fresh)):
            ours, theirs = _without_caches(kind, ours, theirs)
        return self._same(ours, theirs)


def _compiled_before(function: str, name: str) -> InputError:
    return InputError(
        f"numba has compiled {function}, which keeps the value that {name} had then, but {name} "
        f"has been changed. Define {function} again, without a signature, or pass {name} to it."
    )


def _fixed_by(kind: Any) -> Any:
    """What a class's statement settles for good: an enumeration's values, or pydantic's fields."""
    if issubclass(kind, enum.Enum):
        return {name: member.value for name, member in kind.__members__.items()}
    fields = kind.model_fields if issubclass(kind, pydantic.BaseModel) else {}
    return {name: (field.default, field.metadata) for name, field in fields.items()}


def _reduced(value: Any) -> list[Any]:
    """What a pickle would hold. Of such things as locks and open files nothing can be said."""
    try:
        reduce = copyreg.dispatch_table.get(type(value))
        parts = reduce(value) if reduce else value.__reduce_ex__(4)
    except Exception:
        return []
    if isinstance(parts, str):
        return [getattr(value, "__module__", None), parts]
    return [list(part) if isinstance(part, Iterator) else part for part in parts]


def _without_caches(kind: type, ours: list[Any], theirs: list[Any]) -> Iterable[list[Any]]:
    """Libraries' objects gain private attributes and cached properties as they are used."""
    if not all(len(each) > 2 and type(each[2]) is dict for each in (ours, theirs)):
        return ours, theirs

    def is_cache(name: str) -> bool:
        is_cached = isinstance(getattr(kind, name, None), functools.cached_property)
        is_added = name.startswith("_") and not (name in ours[2] and name in theirs[2])
        return is_cached or is_added or name == "__networkx_cache__"

    return [
        [*each[:2], {k: v for k, v in each[2].items() if not is_cache(str(k))}, *each[3:]]
        for each in (ours, theirs)
    ]
