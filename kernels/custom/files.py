"""Loading a model from the text of a user's file, which need not exist where it runs."""

import ast
import functools
import hashlib
import os
import threading
from pathlib import Path
from typing import Any

from transect.kernels.custom.function import wrap_function
from transect.kernels.custom.inspection import fingerprint
from transect.kernels.custom.installed import adopt, is_model
from transect.kernels.custom.source.home import Home
from transect.kernels.custom.source.neighbours import Files, gather, version_suffix
from transect.kernels.custom.tracing import OWN, describe
from transect.kernels.errors import InputError, suggest
from transect.kernels.inputs.text import read_text
from transect.kernels.model import Model

_importing = threading.RLock()


def is_own(reference: str) -> bool:
    """Whether a model's name refers to a file, as in "my_model.py:contact"."""
    return ":" in reference or reference.endswith(".py")


def read_model(
    reference: str, folder: Path, code: str | None, files: Files | list[str] | None
) -> tuple[str, Files]:
    """The text of the file that `reference` names, and the files that go with it.

    A sweep that holds the `code` needs no other file, unless it lists some.
    """
    path = folder / os.path.expanduser(_split(reference)[0])
    if code is not None and not isinstance(files, list):
        return code, files or {}
    code = read_text(path) if code is None else code
    if files is None or isinstance(files, list):
        files = gather(path.name, code, path.parent, files)
    return code, files


def load_model(reference: str, code: str, files: Files) -> type[Model[Any]]:
    """Run `code`, once in each process, and give the model in it that `reference` names."""
    with _importing:
        return _load(*_split(reference), code, tuple(files.items()))


def files_of(kind: type[Model[Any]]) -> Files:
    """Those that the model was loaded with."""
    return getattr(kind, "_files_beside", {})


def _split(reference: str) -> tuple[str, str]:
    file, _, name = reference.rpartition(":")
    if not (file.endswith(".py") and name.isidentifier()):
        raise InputError(
            f'model = "{reference}" must name a Python file and a function in it, as in '
            '"my_model.py:contact".'
        )
    return file, name


@functools.cache
def _load(file: str, name: str, code: str, files: tuple[tuple[str, str], ...]) -> type[Model[Any]]:
    home = _import(file, code, files)
    found = getattr(home.module, name, None)
    if not callable(found):
        body = _parse(file, code).body
        defined = [node.name for node in body if isinstance(node, ast.FunctionDef | ast.ClassDef)]
        raise InputError(f"{file} defines no function {name!r}. {suggest(name, defined)}")
    version = fingerprint(code) + version_suffix(dict(files))
    kind: Any
    if is_model(found):
        version = f"{getattr(found, 'version', 'code')}-{version}"
        kind = adopt(found, getattr(found, "name", name), version)
    else:
        kind = wrap_function(found, name, f"code-{version}", code, home)
    kind._files_beside = dict(files)
    return kind


def _parse(file: str, code: str) -> ast.Module:
    try:
        return ast.parse(code, file)
    except (SyntaxError, ValueError, RecursionError) as error:
        raise InputError(describe(error, file)) from None


@functools.cache
def _import(file: str, code: str, files: tuple[tuple[str, str], ...]) -> Home:
    digest = hashlib.blake2b(repr((file, code, files)).encode(), digest_size=8).hexdigest()
    _parse(file, code)
    home = Home(OWN + digest, file, code, dict(files))
    home.run()
    return home
