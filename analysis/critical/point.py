"""The critical point of each curve of a sweep."""

from os import PathLike
from typing import NamedTuple

import numpy as np
import xarray as xr

from transect.analysis.comparison import headline
from transect.analysis.critical.binder import Binder
from transect.analysis.critical.locating import Finding, find
from transect.analysis.critical.method import FEATURE, Method, state_densities
from transect.analysis.critical.power_laws import Decay
from transect.analysis.critical.spreading import Spreading
from transect.analysis.dataset.filters import Where, check_names, narrow
from transect.analysis.dataset.labels import SEED
from transect.analysis.dataset.points import (
    describe,
    parameter_names,
    plain_values,
    settings_of,
    with_seeds,
)
from transect.analysis.dataset.quantities import result_names
from transect.analysis.statistics.averages import ensemble, unfinished_warnings
from transect.analysis.statistics.intervals import estimate
from transect.analysis.statistics.resampling import curves
from transect.kernels.errors import InputError

METHODS = ("decay", "binder", "spreading")
_DYING = 0.1
"""A density that ends below this share of its start is taken to be dying out."""


def _longest(ds: xr.Dataset) -> str:
    numeric = [n for n in parameter_names(ds) if ds[n].dtype.kind in "iuf" and n != "N"]
    sizes = {name: len(np.unique(ds[name])) for name in numeric}
    if max(sizes.values(), default=0) < 2:
        raise InputError("No parameter but N varies. Sweep one across the critical point.")
    return max(sizes, key=sizes.__getitem__)


def _method(
    ds: xr.Dataset, variable: str | None, name: str | None, centre: float | None
) -> tuple[str, Method]:
    """The method and its name. It and the variable are by default as the sweep suggests."""
    run = settings_of(ds)
    patch = f"rho_{run.get('patch_state')}"
    variable = (variable or (patch if patch in ds else headline(ds))).removesuffix("_series")
    check_names([variable], [each.removesuffix("_series") for each in result_names(ds)], "variable")
    if name is None and run.get("start") in ("patch", "block"):
        name = "spreading"
    has_sizes = "N" in ds.coords and len(np.unique(ds["N"])) > 1
    name = name or ("binder" if has_sizes and f"{variable}_series" not in ds else "decay")
    check_names([name], METHODS, "method")
    if name == "binder":
        return name, Binder(ds, variable, centre)
    if centre is not None:
        raise InputError(f'centre is for method = "binder", not "{name}". Drop it.')
    if name == "spreading" and run.get("start") == "random":
        raise InputError(
            'Spreading follows a small patch. Add start = "patch" and patch_state under [run], '
            'or use method = "decay".'
        )
    return name, (Decay if name == "decay" else Spreading)(ds, variable)


class _Search(NamedTuple):
    method: Method
    runs: xr.DataArray
    own: list[str]
    """The dimensions of the runs that one curve has."""
    findings: dict[str, Finding]
    """By the label of the curve."""

    @property
    def has_answer(self) -> bool:
        return any(finding.numbers["bracketed"] for finding in self.findings.values())


def _search(how: Method, along: str, parameters: list[str]) -> _Search:
    if along in how.within:
        raise InputError(f"{along} gives the sizes to compare. Search along another parameter.")
    runs = curves(how.features, along)
    if not set(how.within) <= set(runs.dims):
        raise InputError(f"N changes in step with {along}. Give every N all the values of {along}.")
    own = [along, *how.within, FEATURE, SEED]
    runs = runs.sortby([along, *how.within]).transpose(..., *own)
    others = list(map(str, runs.dims[: -len(own)]))
    labels = [n for n in parameters if n in runs.coords and set(runs[n].dims) & {*others}]
    findings = {}
    for position in np.ndindex(runs.shape[: len(others)]):
        curve = runs[position]
        label = describe({n: plain_values(curve[n]).item() for n in labels})
        findings[label or ", ".join(map(str, position))] = find(how, curve, along)
    return _Search(how, runs, own, findings)


def _among_states(ds: xr.Dataset, first: _Search, along: str) -> _Search:
    """Where the headline has no critical point, the search on a density that falls further."""
    names = [name for name in state_densities(ds) if f"{name}_series" in ds]
    methods = [Decay(ds, name) for name in names]
    left = {method.variable: method.least_left() for method in methods}
    if left.get(first.method.variable, 0) < _DYING:
        return first
    falling = min(methods, key=lambda method: left[method.variable])
    return _search(falling, along, parameter_names(ds))


def critical_point(
    ds: xr.Dataset,
    variable: str | None = None,
    along: str | None = None,
    method: str | None = None,
    *,
    centre: float | None = None,
    where: Where = None,
    output: str | PathLike[str] | None = None,
) -> xr.Dataset:
    """The critical `value` of the parameter `along`, with exponents, for each of the others.

    `method` is "decay" (the density `variable` falls as a power of time), "binder" (its cumulants
    about `centre` cross between the sizes N) or "spreading" (a small patch's survival is a power of
    time). `error` and the 95% interval `low` to `high` come from resampling whole seeds. `drift`
    is how far the point has moved with time or size, and `bracketed` says whether there is a value:
    there is none if the range misses the point, or the runs do not meet the method's premise.
    `where` chooses parameters, seeds and times, and `output` is a file for the figure of the
    evidence. Doubts are issued as warnings, and kept in `attrs["warnings"]`.
    """
    ds, conditions = narrow(with_seeds(ds), where)
    for condition in conditions:
        check_names(
            [condition.name], [*parameter_names(ds), SEED, *{"time"} & set(map(str, ds.dims))]
        )
        ds = ds.isel(time=condition.holds(ds["time"].values))
    along = along or _longest(ds)
    name, how = _method(ds, variable, method, centre)
    search = _search(how, along, parameter_names(ds))
    if variable is None and name == "decay" and not search.has_answer:
        search = _among_states(ds, search, along)
    findings = search.findings

    doubts = unfinished_warnings(np.bincount(ds["status"].values.ravel(), minlength=4).tolist())
    if name == "binder":
        doubts += [
            each for each in ensemble(ds, ()).attrs["warnings"] if each.startswith("burn_in")
        ]
    for label, finding in findings.items():
        doubts += [f"At {label}: {doubt}" if label else doubt for doubt in finding.doubts]
    if output is not None:
        from transect.analysis import style  # loads matplotlib
        from transect.analysis.critical.evidence import draw

        style.save(draw(ds, along, findings), output)
    numbers = [finding.numbers for finding in findings.values()]
    fields = {
        key: np.array([each.get(key, np.nan) for each in numbers]) for key in max(numbers, key=len)
    }
    fields["bracketed"] = fields["bracketed"] > 0
    found = estimate(search.runs, search.own, doubts, **fields)
    return found.assign_attrs(
        variable=search.method.variable, along=along, method=name, warnings=doubts
    )
