"""A private copy of a model's folder, in which it finds its modules and its data."""

import ast
import atexit
import builtins
import contextlib
import filecmp
import fnmatch
import functools
import importlib
import linecache
import os
import posixpath
import shutil
import sys
import tempfile
import threading
import types
import uuid
from collections.abc import Iterator
from importlib.machinery import FileFinder, SourceFileLoader
from pathlib import Path
from typing import Any

from transect.kernels.custom.inspection import imported_modules
from transect.kernels.custom.source.neighbours import (
    Files,
    content,
    gather,
    is_module,
    is_within,
    parsed,
)
from transect.kernels.custom.source.paths import FileUses
from transect.kernels.custom.tracing import OWN, describe, pass_on_ctrl_c
from transect.kernels.errors import InputError

_moving = threading.RLock()


class Home:
    """Its modules are those of a package of their own, as two models may each have a `helper`."""

    def __init__(self, package: str, file: str, code: str, files: Files) -> None:
        self._package, self._file, self.code, self._files = package, file, code, files
        self._local = {name.split("/")[0].removesuffix(".py") for name in filter(is_module, files)}
        self._by_name = self._read_by_name({**files, file: code})
        sys.modules[package] = types.ModuleType(package)
        self.module = types.ModuleType(f"{package}.__model__")
        self.module.__package__ = package
        sys.modules[self.module.__name__] = self.module
        if files or "__file__" in code:
            self.module.__file__ = str(self._folder / file)
            (self._folder / file).write_text(code, "utf-8")
        if self._local:
            self._redirect_imports()

    def run(self) -> None:
        """Import the model's own file."""
        file, code = self._file, self.code
        linecache.cache[file] = (len(code), None, code.splitlines(keepends=True), file)
        try:
            tree = _without_numba_cache(ast.parse(code, file))
            with self.entered(), contextlib.redirect_stdout(sys.stderr):  # stdout is for data
                exec(compile(tree, file, "exec", dont_inherit=True), vars(self.module))
        except BaseException as error:
            pass_on_ctrl_c(error)
            raise InputError(describe(error, file, code)) from error

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Make names such as "cover.txt" lead to the files that the version stands for.

        The working folder stays as it is if it has those, as the model may write to it.
        """
        if self._by_name:
            with _moving:
                if not all(map(self._is_at_hand, self._by_name)):
                    with contextlib.chdir(self._folder):
                        yield
                    return
        yield

    def _is_at_hand(self, name: str) -> bool:
        try:
            return filecmp.cmp(Path(name).absolute(), self._folder / name, shallow=False)
        except OSError:
            return False

    def _read_by_name(self, sources: Files) -> list[str]:
        """The data files that may be opened relative to the working folder."""
        data = [name for name in self._files if not is_module(name)]
        if not (data and any("__file__" in sources[name] for name in filter(is_module, sources))):
            return data
        uses = FileUses(parsed(sources))
        paths = [posixpath.normpath(p) for p in uses.read | uses.mentioned if p.strip("*/")]
        return [name for name in data if any(fnmatch.fnmatch(name, path) for path in paths)]

    @functools.cached_property
    def _folder(self) -> Path:
        folder = Path(tempfile.mkdtemp(prefix="transect-model-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        for name, text in self._files.items():
            data = content(name, text)
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)
        return folder

    def _redirect_imports(self) -> None:
        names = vars(builtins) | {"__import__": self._import}

        class Loader(SourceFileLoader):
            def exec_module(self, module: types.ModuleType) -> None:
                vars(module)["__builtins__"] = names
                super().exec_module(module)

        vars(self.module)["__builtins__"] = names
        sys.modules[self._package].__path__ = [str(self._folder)]
        for folder in map(str, [self._folder, *filter(Path.is_dir, self._folder.rglob("*"))]):
            sys.path_importer_cache[folder] = FileFinder(folder, (Loader, [".py"]))

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> types.ModuleType:
        top = name.partition(".")[0]
        if level or top not in self._local:
            return __import__(name, globals, locals, fromlist, level)
        module = __import__(f"{self._package}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[f"{self._package}.{top}"]


def _without_numba_cache(tree: ast.Module) -> ast.Module:
    """numba refuses `cache=True` for code that has no file, as on a remote worker."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("jit", "vectorize")):
            node.keywords = [keyword for keyword in node.keywords if keyword.arg != "cache"]
    return tree


class Trial(Home):
    """A passing copy of the code in `original`, to be compared with what the caller has of it."""

    def __init__(self, file: str, code: str, original: Path) -> None:
        modules = gather(file, code, original, listed=[])
        super().__init__(OWN + uuid.uuid4().hex, file, code, modules)
        self._original, self._trees = original, parsed({**modules, file: code})
        if modules or "__file__" in code or FileUses(self._trees).read:
            self._link_data()

    def __enter__(self) -> "Trial":
        return self

    def __exit__(self, *_: object) -> None:
        for name in [name for name in list(sys.modules) if name.startswith(self._package)]:
            del sys.modules[name]
        shutil.rmtree(self._folder, ignore_errors=True)

    def has_made(self, definition: Any) -> bool:
        return str(definition.__module__).startswith(self._package)

    def libraries(self) -> set[str]:
        """The packages that the code imports, and that do not travel with it."""
        names = {name for tree in self._trees.values() for name in imported_modules(tree)}
        return names - self._local

    def counterparts(self) -> dict[str, tuple[types.ModuleType, types.ModuleType]]:
        """By name, each module that the caller has imported and that travels, and its copy."""
        pairs = {}
        for file in self._files:
            name = file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
            imported = getattr(sys.modules.get(name), "__file__", None)
            if imported and Path(imported).resolve() == (self._original / file).resolve():
                # If the copy fails, so will any run that imports it.
                with contextlib.suppress(Exception), contextlib.redirect_stdout(sys.stderr):
                    copy = importlib.import_module(f"{self._package}.{name}")
                    pairs[name] = sys.modules[name], copy
        return pairs

    def as_in_original(self, text: str) -> str:
        """With the original's folder and names of modules in the place of the copy's."""
        for folder in os.path.realpath(self._folder), str(self._folder):
            text = text.replace(folder, str(self._original))
        return text.replace(f"{self._package}.", "")

    def _link_data(self) -> None:
        """Offer every file that the code might read, but none that it writes."""
        uses = FileUses(self._trees)
        parts = {part for path in uses.written for part in path.split("/") if part.strip("*")}
        for folder in {Path(), *(Path(name).parent for name in self._files)}:
            for entry in (self._original / folder).glob("*"):
                link = self._folder / folder / entry.name
                is_written = any(fnmatch.fnmatch(entry.name, part) for part in parts)
                if not (link.exists() or is_written or entry.name == "__pycache__"):
                    link.symlink_to(entry)
        by_name = filter(is_within, uses.read)
        self._by_name = [name for name in by_name if os.path.isfile(self._folder / name)]
