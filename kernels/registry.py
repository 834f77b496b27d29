"""Finding a model by its name."""

import json
import pkgutil
import re
from collections.abc import Mapping
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.custom.files import load_model
from transect.kernels.custom.function import FunctionModel
from transect.kernels.custom.installed import load_installed
from transect.kernels.errors import InputError, suggest
from transect.kernels.model import Model

_BUILT_IN = {
    "voter": "transect.kernels.voter.model:Voter",
    "habitat": "transect.kernels.habitat.model:Habitat",
    "vmd": "transect.kernels.fixation.model:Vmd",
    "fvmd": "transect.kernels.fixation.model:Fvmd",
    "clvmd": "transect.kernels.fixation.model:Clvmd",
    "nonlocal_lv": "transect.kernels.nonlocal_lv.model:NonlocalLv",
}
_ROUNDING = dict.fromkeys(("vmd", "fvmd", "clvmd"), (1e-11, 0.0)) | {"nonlocal_lv": (1e-5, 1e-6)}
"""How far, relatively and absolutely, the floats of these may differ between C libraries."""


def disagree(model: str, version: str, one: NDArray[Any], other: NDArray[Any]) -> NDArray[np.bool_]:
    """Where two results of one run differ by more than two machines may make them."""
    if model in _ROUNDING and one.dtype.kind == "f" and is_installed(model, version):
        return ~np.isclose(one, other, *_ROUNDING[model], equal_nan=True)
    return (one != other) & ((one == one) | (other == other))


def _targets() -> dict[str, str]:
    installed = {entry.name: entry.value for entry in entry_points(group="transect.models")}
    return _BUILT_IN | installed | _BUILT_IN


def model_names() -> list[str]:
    """The built-in models, then those that installed packages register."""
    return list(_targets())


def find_model(
    name: str, code: str | None = None, files: Mapping[str, str] | None = None
) -> type[Model[Any]]:
    """The built-in or installed model called `name`, or the one that it names in a user's code."""
    if code is not None:
        kind = load_model(name, code, files or {})
        # Its store would be compared with the other model's theory.
        if issubclass(kind, FunctionModel) and kind.name in model_names():
            raise InputError(
                f"{kind.name} in {kind.file} has the name of an installed model. Rename it."
            )
        return kind
    target = _BUILT_IN.get(name) or _targets().get(name)
    if target is None:
        raise InputError(f"Unknown model {name!r}. {suggest(name, [*model_names(), *examples()])}")
    return pkgutil.resolve_name(target) if name in _BUILT_IN else load_installed(name, target)


def find_rules(table: Mapping[str, Any]) -> Any:
    """The model of a `[model]` table. Its `rules` say what was understood."""
    from transect.kernels.rules.model import rule_model  # loads numba

    return rule_model(json.dumps(table, default=repr))


def is_installed(name: str, version: str) -> bool:
    """Whether a store's model is the one of that name here, and not a user's that is called so."""
    if name not in model_names():
        return False
    # Only a function's version, or that of a class in a user's file, ends in a hash of its code.
    if not re.search(r"-[0-9a-f]{12}(\+\w+)?$", version):
        return True
    is_function = name not in _BUILT_IN and issubclass(find_model(name), FunctionModel)
    return is_function and version.startswith("code-")


def examples() -> dict[str, Path]:
    """The sweep files of well-known rule models, by name."""
    return {file.stem: file for file in sorted(Path(__file__).parent.glob("rules/examples/*.toml"))}
