"""Simulation beside theory."""

import inspect
import json
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from transect.analysis.dataset.points import points_of
from transect.analysis.dataset.quantities import outcomes, result_names
from transect.analysis.statistics.averages import ensemble
from transect.analysis.theory.registry import theory_of
from transect.kernels.errors import InputError, suggest

_APART = 0.1
_ENDINGS = ("", "_residual", "_several")


def compare(ds: xr.Dataset, arrays: Iterable[str] | None = (), **options: Any) -> xr.Dataset:
    """`ensemble`, with each prediction `{q}_{theory}` and its `{q}_{theory}_residual`.

    A residual is simulation minus theory. A prediction is NaN where its theory does not apply,
    and its `note` attribute says why. `attrs["predictions"]` lists the predictions, and
    `attrs["notes"]` has a line a theory. Where a theory has several stable states, it gives the
    one that the runs' start leads to, and `{q}_{theory}_several` is true. Series and other arrays
    are averaged only if named in `arrays`. `options` go to the model's theory.
    """
    return with_theory(ensemble(ds, arrays), options)


def options_of(ds: xr.Dataset) -> list[str]:
    return inspect.getfullargspec(theory_of(ds).predict).kwonlyargs


def with_theory(statistics: xr.Dataset, options: dict[str, Any]) -> xr.Dataset:
    """Add every prediction to the result of `ensemble`."""
    theory = theory_of(statistics)
    accepted = options_of(statistics)
    if unknown := [name for name in options if name not in accepted]:
        advice = suggest(unknown[0], accepted) or "This model's theory has none."
        raise InputError(f"Unknown option {unknown[0]!r}. {advice}")
    count = statistics["count"]
    added = {}
    names = []
    taken = {*map(str, statistics.variables), *statistics.attrs.get("results", ())}
    taken -= {n + ending for n in statistics.attrs.get("predictions", ()) for ending in _ENDINGS}
    for prediction in theory.predict(points_of(statistics), **options):
        quantity, label = prediction.quantity, prediction.label
        name, note = f"{quantity}_{prediction.theory}", prediction.note
        if taken & {name + ending for ending in _ENDINGS}:
            clash = name
            while taken & {name + ending for ending in _ENDINGS}:
                name += "_theory"
            note = f"It is called {name}, as {clash} is taken. {note}".strip()
        taken |= {name + ending for ending in _ENDINGS}
        simulated = quantity in statistics.attrs["quantities"]
        about = statistics[quantity].attrs if simulated else {}
        title, units = about.get("long_name", quantity), about.get("units", "1")
        values = np.broadcast_to(prediction.values, count.size).astype(np.float64)
        attrs = {"quantity": quantity, "theory": prediction.theory, "label": label}
        attrs |= {"long_name": f"{title}: {label}", "units": units, "note": note}
        added[name] = xr.Variable(count.dims, values.reshape(count.shape), attrs)
        if simulated:
            residual = statistics[quantity].variable - added[name]
            residual.attrs = {"long_name": f"simulation minus {label}", "units": units}
            added[f"{name}_residual"] = residual
        if prediction.several is not None and (prediction.several & ~np.isnan(values)).any():
            several = (prediction.several & ~np.isnan(values)).reshape(count.shape)
            about = {"long_name": f"the {label} has several stable states"}
            added[f"{name}_several"] = xr.Variable(count.dims, several, about)
        names.append(name)
    asked = json.dumps(options, default=lambda value: getattr(value, "tolist", lambda: [*value])())
    comparison = statistics.assign(added).assign_attrs(predictions=names, options=asked)
    return comparison.assign_attrs(notes=theory_notes(comparison))


def headline(ds: xr.Dataset) -> str:
    """The quantity to show by default: the theory's choice, or else the first result."""
    if chosen := theory_of(ds).headline(points_of(ds)):
        return chosen
    if "quantities" in ds.attrs:
        return ds.attrs["quantities"][0]
    first = result_names(ds)[0]
    return "_".join([first, *list(outcomes(ds[first]).values())[:1]])


def predictions_of(comparison: xr.Dataset, quantity: str) -> list[str]:
    """The names of the predictions of `quantity` that apply at some point."""
    return [
        name
        for name in comparison.attrs.get("predictions", ())
        if comparison[name].attrs["quantity"] == quantity and comparison[name].notnull().any()
    ]


def theory_notes(
    comparison: xr.Dataset, quantities: list[str] | None = None, every: bool = False
) -> list[str]:
    """A line for each theory of the quantities: its short name, its label, and what limits it.

    A sentence that holds for only some of the theory's quantities names them first. A theory that
    applies nowhere is left out, unless `every` is set or there is no other.
    """
    theories: dict[str, list[dict[str, str]]] = {}
    names = comparison.attrs["predictions"]
    names = [
        n for n in names if quantities is None or comparison[n].attrs["quantity"] in quantities
    ]
    for name in [name for name in names if every or comparison[name].notnull().any()] or names:
        about = comparison[name].attrs | {"name": name}
        theories.setdefault(f"{about['label']} ({about['theory']})", []).append(about)
    lines = []
    for title, predictions in theories.items():
        concerns: dict[str, list[str]] = {}
        for about in predictions:
            for sentence in filter(None, re.split(r"(?<=\.) (?=[A-Z])", about["note"].strip())):
                concerns.setdefault(sentence, []).append(about["quantity"])
        grouped: dict[str, list[str]] = {"": []}
        for sentence, names in concerns.items():
            scope = f"[{', '.join(names)}] " if len(names) < len(predictions) else ""
            grouped.setdefault(scope, []).append(sentence)
        grouped[""] += _on_several_states(comparison, [about["name"] for about in predictions])
        remarks = " ".join(scope + " ".join(said) for scope, said in grouped.items() if said)
        lines.append(f"{title}: {remarks}" if remarks else title)
    return lines


def _on_several_states(comparison: xr.Dataset, names: list[str]) -> list[str]:
    """What to say of the first of a theory's predictions that has several stable states."""
    for name in (name for name in names if f"{name}_several" in comparison):
        several = comparison[f"{name}_several"]
        said = [
            f"It has several stable states at {int(several.sum()):,} of {several.size:,} points."
        ]
        residual: Any = comparison.get(f"{name}_residual", 0)
        if apart := int((several & (abs(residual) > _APART)).sum()):
            said.append(
                f"At {apart:,} of them {comparison[name].attrs['quantity']} is over {_APART} "
                "away: the runs are in another state, or in more than one."
            )
        return said
    return []
