"""One figure of a sweep: simulation, with theory on top."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from transect.analysis import style
from transect.analysis.comparison import (
    headline,
    options_of,
    predictions_of,
    theory_notes,
    with_theory,
)
from transect.analysis.dataset.filters import Condition, Where, check_names, narrow
from transect.analysis.dataset.labels import SEED
from transect.analysis.dataset.points import parameter_names, plain_values, with_seeds
from transect.analysis.dataset.quantities import arrays_behind
from transect.analysis.display import pictures
from transect.analysis.display.figures import draw
from transect.analysis.display.layout import Layout, choose, one_seed, place
from transect.analysis.display.searches import search_of
from transect.analysis.display.smoothing import between
from transect.analysis.queries import own_dims, point_rows
from transect.analysis.spatial.patterns import with_patterns
from transect.analysis.spatial.snapshots import site_dims, snapshot_names, states_of, time_dims
from transect.analysis.statistics.averages import ensemble
from transect.kernels.errors import InputError, suggest

Positions = dict[str, np.ndarray]


def _theories(comparison: xr.Dataset, variable: str, asked: list[str] | None) -> list[str]:
    """The predictions to draw."""
    found = predictions_of(comparison, variable)
    if asked is None:
        return found
    named = {comparison[name].attrs["theory"]: name for name in found}
    check_names(asked, [*named, "none"], f"theory of {variable}")
    return [named[name] for name in asked if name != "none"]


def _rows(comparison: xr.Dataset, variable: str, theories: list[str]) -> tuple[pd.DataFrame, ...]:
    """The labels of each row, and what the panels draw there. A residual keeps its error bar."""
    residuals = {f"{name}_residual": name for name in comparison.attrs.get("predictions", ())}
    mean = comparison[residuals[variable]].attrs["quantity"] if variable in residuals else variable
    names = dict.fromkeys([variable, mean, f"{mean}_error", f"{mean}_low", f"{mean}_high"])
    table = point_rows(comparison, [name for name in names if name in comparison] + theories)
    value = table[variable].astype(float).replace([np.inf, -np.inf], np.nan)
    below = above = table.get(f"{mean}_error", np.nan)
    if f"{mean}_low" in table and comparison["count"].max() > 1:
        below, above = table[mean] - table[f"{mean}_low"], table[f"{mean}_high"] - table[mean]
    return table, table[theories].assign(value=value, low=value - below, high=value + above)


def _entries(ds: xr.Dataset, own: list[str], conditions: list[Condition]) -> Positions:
    """The positions along a variable's own dimensions that meet the conditions."""
    known = [*parameter_names(ds), *own, *{SEED} & set(map(str, ds.coords))]
    check_names([condition.name for condition in conditions], known)
    kept = {}
    for dim in own:
        labels = plain_values(ds[dim])
        met = np.ones(len(labels), bool)
        for condition in (each for each in conditions if each.name == dim):
            met &= condition.holds(labels, strict=True)
            if not met.any():
                span = f"{dim} runs from {labels[0]} to {labels[-1]}"
                raise InputError(f"Nothing meets {condition}: {span}.")
        kept[dim] = np.flatnonzero(met)
    return kept


def _commonest(shares: list[xr.DataArray]) -> xr.Variable:
    """Which value of an outcome most runs had."""
    stacked = np.array([share.values for share in shares])
    codes = np.where(np.isnan(stacked[0]), np.nan, stacked.argmax(axis=0))
    attrs: dict[str, Any] = {"long_name": "commonest outcome", "flag_values": range(len(shares))}
    attrs["flag_meanings"] = " ".join(share.attrs["outcome"] for share in shares)
    return xr.Variable(shares[0].dims, codes, attrs)


def _resolve(comparison: xr.Dataset, name: str, layout: Layout) -> tuple[xr.Dataset, str]:
    """The variable to draw for a name, which may be an outcome or something only predicted."""
    if name in comparison.data_vars:
        return comparison, name
    if predicted := predictions_of(comparison, name):
        return comparison, predicted[0]
    quantities = comparison.attrs["quantities"]
    shares = [q for q in quantities if comparison[q].attrs.get("outcome_of") == name]
    if shares and layout.y:
        return comparison.assign({name: _commonest([comparison[q] for q in shares])}), name
    if shares:
        raise InputError(f"{name} is an outcome. For a curve, choose from: {', '.join(shares)}.")
    known = [*quantities, *comparison.attrs.get("predictions", ()), *comparison.attrs["results"]]
    hint = suggest(name, [other for other in known if other != name])
    raise InputError(f"Unknown variable {name!r}. {hint}")


def make_figure(
    ds: xr.Dataset,
    variable: str | None,
    asked: Layout,
    where: Where = None,
    theory: list[str] | None = None,
    options: dict[str, Any] | None = None,
    output: str | PathLike[str] | None = None,
) -> tuple[Figure, list[str], list[str]]:
    """The figure, notes on what it leaves out, and the warnings about its statistics."""
    film = output if output is not None and Path(output).suffix.lower() == ".gif" else None
    if output is not None and not film:
        style.format_of(output)
    averaged = isinstance(ds, xr.Dataset) and "quantities" in ds.attrs
    ds, conditions = narrow(ds if averaged else with_seeds(ds), where)
    snapshots = [] if averaged or asked.x or asked.y or asked.hue else snapshot_names(ds)
    variable = variable or (snapshots[0] if film and snapshots else None)
    doubts: list[str] = []
    if (
        variable in snapshots
        and time_dims(ds, variable)
        and (film or states_of(ds, variable))
        and not {condition.name for condition in conditions} & set(site_dims(ds, variable))
    ):
        ds = ds.isel(_entries(ds, time_dims(ds, variable), conditions))
        figure, notes = pictures.draw(ds, variable, asked.facet, bool(conditions), film)
    elif film:
        raise InputError(
            f'Cannot write {film}: a film is of whole snapshots. Add record = ["snapshots"] under '
            "[run], plot that variable without x, y or hue, or end the name in .png, .pdf or .svg."
        )
    else:
        figure, notes, doubts = _chart(ds, variable, asked, conditions, theory, options or {})
    if output is not None and not film:
        style.save(figure, output)
    return figure, notes, doubts


def _chart(
    ds: xr.Dataset,
    variable: str | None,
    asked: Layout,
    conditions: list[Condition],
    theory: list[str] | None,
    options: dict[str, Any],
) -> tuple[Figure, list[str], list[str]]:
    averaged, search = "quantities" in ds.attrs, search_of(ds)
    variable = variable or (search.result if search else headline(ds))
    if search and not (asked.x or search.along in asked.shown):
        asked = replace(asked, x=search.along)
    stored = set(ds.data_vars)
    ds, notes = (ds, []) if averaged else with_patterns(ds, [variable, *asked.shown], conditions)
    is_pattern = set(ds.data_vars) != stored
    sources = [variable] if averaged else arrays_behind(ds, [variable])
    own = own_dims(ds, [name for name in sources if name in ds])
    ds = ds.assign_coords({dim: np.arange(ds.sizes[dim]) for dim in own if dim not in ds.coords})
    # A series is cut only after averaging, as the check on burn-in needs all of it.
    kept = _entries(ds, own, conditions)
    layout = choose(ds.isel(kept), own, asked)
    notes += [f"{name} also varies between the points shown." for name in layout.mixed]
    for dim in layout.fixed:
        candidates = kept.get(dim, np.arange(ds.sizes[dim]))
        middle = candidates[[len(candidates) // 2]]
        notes.append(f"Only {place(ds, dim, middle[0])} is shown. Choose another with where.")
        if dim in own:
            kept[dim] = middle
        else:
            ds = ds.isel({dim: middle})
    if len(own) > 1 and not is_pattern:
        ds = one_seed(ds, notes)

    ds = ds if averaged else ensemble(ds, sources)
    has_theory = not (own or is_pattern) and (theory != ["none"] or variable not in ds)
    if has_theory and "predictions" not in ds.attrs:
        if theory and theory != ["none"] and variable in ds and "theories" in options_of(ds):
            options = {"theories": theory} | options
        ds = with_theory(ds, options)
    ds, variable = _resolve(ds.isel(kept), variable, layout)
    theories = _theories(ds, variable, theory)
    if theory is None and not theories and f"{variable}_mean_field" in ds:
        notes += theory_notes(ds, [variable])[-1:]  # why not even the plainest theory is drawn
    if layout.y and theory is None:
        theories = theories[:2]
    table, rows = _rows(ds, variable, theories)
    if not rows["value"].count():
        notes.append(f"No finished run has a value of {variable} here.")
    labels = {name: ds[name].attrs["label"] for name in theories}
    if ds[variable].attrs.get("logarithmic") and not layout.y and rows["value"].max() > 0:
        rows = rows[rows["value"] > 0]
        table = table.loc[rows.index]
    if search and search.result == variable and search.along in (layout.x, layout.y):
        rows = rows.join(search.marks(ds, table))
    else:
        search = None
    finer = between(ds, layout.x) if theories and layout.x and not layout.y else None
    if finer is not None and all(name in finer for name in theories):
        more = point_rows(finer, theories)
        table, rows = (
            pd.concat(each, ignore_index=True) for each in ([table, more], [rows, more[theories]])
        )
    return draw(ds, variable, layout, labels, table, rows, search), notes, ds.attrs["warnings"]


def plot(
    ds: xr.Dataset,
    variable: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    hue: str | None = None,
    facet: str | None = None,
    where: Where = None,
    theory: str | Iterable[str] | None = None,
    output: str | PathLike[str] | None = None,
    **options: Any,
) -> Figure:
    """Curves with error bars or a heat map, as the sweep's shape suggests, with theory on top.

    `ds` holds runs, or is a result of `ensemble` or `compare`; `variable` is any name in the
    last, a pattern, or "snapshots".
    `y` asks for a heat map, `hue` for a curve and `facet` for a panel at each value of a
    parameter. `theory` chooses among the theories, or is "none"; `options` go to them. `output`
    is a PNG, PDF or SVG file to write, or for snapshots a GIF, which is a film. Reasons to distrust
    the figure are issued as warnings.
    """
    chosen = [theory] if isinstance(theory, str) else None if theory is None else list(theory)
    figure, notes, doubts = make_figure(
        ds, variable, Layout(x, y, hue, facet), where, chosen, options, output
    )
    for message in (*notes, *doubts):
        warnings.warn(message, stacklevel=2)
    return figure
