"""numba compilation without the GIL, and with a cache that cannot go stale, be raced or rot.

numba's own cache notices edits to a function's file but not to the helpers it calls, and two
processes saving at once can give two signatures one file. So the cache folder is named by a hash
of the kernel's module and of all that it imports, at any remove, and saving takes a lock.
"""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from transect.kernels.compiled.internals import keep_in

F = TypeVar("F", bound=Callable[..., Any])

_LIBRARIES = {*sys.stdlib_module_names, "numba", "llvmlite", "numpy", "pydantic"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile a function that Python calls, and keep the machine code between processes."""
    compiled = numba.njit(**_OPTIONS)(function)
    folder = cache_folder(function.__module__)
    if folder is not None and not numba.config.DISABLE_JIT:
        keep_in(folder, compiled)
    return cast(F, compiled)


def inline(function: F) -> F:
    """Compile a helper into the kernels that call it."""
    return cast(F, numba.njit(**_OPTIONS, forceinline=True)(function))


@functools.cache
def _source(name: str) -> tuple[bytes, list[str]]:
    """The text of a loaded module, and the names that it imports, which may be modules too."""
    module = sys.modules[name]
    text = Path(file).read_bytes() if (file := getattr(module, "__file__", None)) else b""
    imported = []
    # Compiled code cannot import, so these are all that it can use.
    for node in ast.parse(text).body if str(file).endswith(".py") else ():
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            origin = "." * node.level + (node.module or "")
            origin = importlib.util.resolve_name(origin, module.__package__)
            imported += [origin, *(f"{origin}.{alias.name}" for alias in node.names)]
    return text, [each for each in imported if each.partition(".")[0] not in _LIBRARIES]


def _is_foreign(name: str, user: str) -> bool:
    """Whether a module is another installed library's, which is too large to read."""
    is_installed = "-packages" in str(getattr(sys.modules[name], "__file__", ""))
    return is_installed and name.partition(".")[0] not in ("transect", user.partition(".")[0])


@functools.cache
def cache_folder(module: str) -> Path | None:
    """The first writable place for the machine code that comes from a module."""
    digest, used = hashlib.blake2b(numba.__version__.encode(), digest_size=10), [module]
    for name in used:
        text, imported = _source(name)
        digest.update(text)
        loaded = [each for each in dict.fromkeys(imported) if each in sys.modules]
        used += [each for each in loaded if each not in used and not _is_foreign(each, module)]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    scratch = Path(tempfile.gettempdir(), f"transect-{os.getuid()}")
    for root in (Path(os.environ.get("NUMBA_CACHE_DIR") or home, "transect"), scratch):
        with contextlib.suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root.stat().st_uid != os.getuid():  # never load another user's machine code
                continue
            folder = root / digest.hexdigest()
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None
