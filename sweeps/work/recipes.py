"""Whether runs may share a store: the same model, version, settings and root seed."""

import dataclasses
import json
import logging
from collections.abc import Mapping
from typing import Any

from transect.kernels.model import Points
from transect.sweeps.spec.reading.messages import shown
from transect.sweeps.spec.sweep import Sweep
from transect.sweeps.store.layout import Layout
from transect.sweeps.store.storage.errors import StoreError


def recipe_attrs(sweep: Sweep) -> dict[str, Any]:
    recipe = sweep.recipe
    settings = recipe.settings | {"common_random_numbers": recipe.common_random_numbers}
    return {
        "model": recipe.model_name,
        "model_version": recipe.model_version,
        "root_seed": recipe.root_seed,
        "run": json.dumps(settings),
    } | ({"rules": json.dumps(recipe.rules)} if recipe.rules else {})


def differences(
    one: Mapping[str, Any], other: Mapping[str, Any], defaults: Mapping[str, Any]
) -> dict[str, tuple[str, str]]:
    """What two stores' attributes disagree on. A setting newer than a store had its default."""
    for key in "model", "model_version":
        if one[key] != other[key]:
            return {key: (one[key], other[key])}
    plain = json.loads(json.dumps(defaults, default=str))
    a, b = (plain | json.loads(e["run"]) | {"root_seed": e["root_seed"]} for e in (one, other))
    if "rules" in one:
        a, b = _as_run(a, b), _as_run(b, a)
    return {k: (shown(a.get(k)), shown(b.get(k))) for k in a | b if a.get(k) != b.get(k)}


def _as_run(settings: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    """A rule model's settings without how its files were read, which the runs do not depend on.

    Names of nodes count only if both have them: older stores kept none.
    """
    settings = settings | {"legend": None}
    if network := settings.get("network"):
        ignored = (
            ["read_from"] if (other.get("network") or {}).get("names") else ["read_from", "names"]
        )
        kept = {key: value for key, value in network.items() if key not in ignored}
        settings["network"] = {key: value for key, value in kept.items() if value is not None}
    return settings


def with_nodes_of(store: Layout, axes: Points) -> Points:
    """The axes, with a network's nodes labelled as in `store`. Older stores only number them."""
    has_network = "rules" in store.attrs and json.loads(store.attrs["run"]).get("network")
    labels = store.own_axes.get("site")
    if has_network and labels is not None and len(axes.get("site", ())) == len(labels):
        return {**axes, "site": labels}
    return axes


def relabelled(layout: Layout, like: Layout) -> Layout:
    """A store of the same network as `like`, with its labels for the nodes."""
    return dataclasses.replace(layout, own_axes=with_nodes_of(like, layout.own_axes))


def defaults_of(model: Any) -> dict[str, Any]:
    settings = type(model.settings).model_fields.items() if model else ()
    return {name: field.default for name, field in settings if not field.is_required()}


def require_same_recipe(sweep: Sweep, layout: Layout, url: str) -> None:
    """Refuse a store whose runs this sweep would not reproduce, naming each difference."""
    ours, theirs, recipe = recipe_attrs(sweep), dict(layout.attrs), sweep.recipe
    if _predates_files(sweep, layout):
        theirs["model_version"] = ours["model_version"]
    found = differences(theirs, ours, defaults_of(recipe.model()))
    named = [f"{key} = {old}, but this sweep has {new}" for key, (old, new) in found.items()]
    for position, (key, (old, new)) in enumerate(found.items()):
        if old.startswith("{") and new.startswith("{"):  # the content of files
            named[position] = f"another {key} under [run] than this sweep has"
    if "model_version" in found:
        now = f"this is version {ours['model_version']}"
        if recipe.code is not None:
            is_same = len({each.partition("+")[0] for each in found["model_version"]}) == 1
            what = "a module or data file beside" if is_same else "the code of"
            now = f"{what} {recipe.reference} has been edited since"
        elif recipe.rules:
            now = "its states or rules have been edited since"
        named = [f"version {theirs['model_version']} of the model {ours['model']}, but {now}"]
    if named:
        raise StoreError(
            f"{url} was made with {'; '.join(named)}. Runs of the two cannot be "
            "mixed: change the sweep back, or give it another store with --store."
        )


def note_unwatched_files(sweep: Sweep, layout: Layout, url: str) -> None:
    if _predates_files(sweep, layout):
        names = list(sweep.recipe.files or ())[:5]
        logging.getLogger("transect").warning(
            f"{url} is from before the files beside a model counted toward its version. Its runs "
            f"are taken to come from {', '.join(names)} as they stand."
        )


def _predates_files(sweep: Sweep, layout: Layout) -> bool:
    """Whether the store is of the same code, and from a release that looked at nothing else."""
    code, has_files, _ = sweep.recipe.model_version.rpartition("+")
    return (
        bool(has_files) and "history" not in layout.attrs and layout.attrs["model_version"] == code
    )
