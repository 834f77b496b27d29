"""The model that a sweep's `model` key names."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from transect.kernels.custom.files import is_own, read_model
from transect.kernels.errors import InputError
from transect.kernels.model import Model
from transect.kernels.registry import examples, find_model, find_rules, model_names
from transect.kernels.rules.reading.declarations import with_maps
from transect.sweeps.spec.reading.document import read_document
from transect.sweeps.spec.reading.messages import bad_value


class Named(NamedTuple):
    kind: type[Model[Any]]
    key: str | dict[str, Any]
    """What `model` is in a sweep that needs no other file."""
    code: str | None = None
    """For a model in a user's Python file, its text."""
    rules: dict[str, Any] | None = None
    """For a rule model, its table as it was understood."""


def resolve_model(
    name: str | dict[str, Any], folder: Path, code: str | None = None, files: Any = None
) -> Named:
    if isinstance(name, str) and is_own(name) and not _is_toml(name):
        code, files = read_model(name, folder, code, files)
        return Named(find_model(Path(name).name, code, files), Path(name).name, code)
    if code is not None or files is not None:
        key = "model_files" if code is None else "model_code"
        raise bad_value("model", name, f'must be like "my_model.py:name" beside {key}')
    if isinstance(name, dict):
        kind = find_rules(name := with_maps(name, folder))
        return Named(kind, name, rules=kind.process.table())
    if _is_toml(name):
        return _in_file(folder / os.path.expanduser(name))
    alike = [known for known in model_names() if known.casefold() == name.strip().casefold()]
    if not alike and name in examples():
        raise InputError(
            f"{name} is an example of a rule model. `transect new {name}` writes a sweep with its "
            "rules in it."
        )
    kind = find_model(alike[0] if len(alike) == 1 else name)
    return Named(kind, kind.name)


def _is_toml(name: str) -> bool:
    return name.lower().endswith(".toml")


def _in_file(path: Path, hops: int = 0) -> Named:
    """The model of another file, which may be a whole sweep."""
    document = read_document(path)
    name = document.get("model")
    if not isinstance(name, str | dict) or hops > 8:
        raise InputError(f"{path} has no [model] table. Put the states and rules under one.")
    if isinstance(name, str) and _is_toml(name):
        return _in_file(path.parent / os.path.expanduser(name), hops + 1)
    try:
        return resolve_model(
            name, path.parent, document.get("model_code"), document.get("model_files")
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
