"""The stored results: their names, their kinds, and their values where runs are done."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from transect.analysis.dataset.labels import DONE


def result_names(ds: xr.Dataset) -> list[str]:
    """The stored results, the headline first, then any that the user has added."""
    listed = [name for name in ds.attrs.get("results", ()) if name in ds.data_vars]
    others = [str(name) for name in ds.data_vars if name not in (*listed, "status")]
    dims = set(ds["status"].dims)
    return [name for name in listed + others if dims <= set(ds.variables[name].dims)]


def scalar_names(ds: xr.Dataset) -> list[str]:
    """The results that are one number a run."""
    ndim = ds["status"].ndim
    return [name for name in result_names(ds) if ds.variables[name].ndim == ndim]


def outcomes(variable: xr.DataArray) -> dict[int, str]:
    """The name of each code of a categorical result; nothing for any other."""
    codes = np.atleast_1d(variable.attrs.get("flag_values", [])).tolist()
    return dict(zip(codes, variable.attrs.get("flag_meanings", "").split(), strict=True))


def arrays_behind(ds: xr.Dataset, quantities: Iterable[str]) -> list[str]:
    """The array-valued results that must be averaged to get these quantities or their errors."""
    results = result_names(ds)
    sources = {
        max((r for r in results if f"{quantity}_".startswith(f"{r}_")), key=len, default="")
        for quantity in quantities
    }
    sources -= set(scalar_names(ds))
    return [name for name in results if name in sources]


def as_float(variable: xr.DataArray) -> xr.DataArray:
    """A copy in float64, in which the -1 of an outcome or of a yes-or-no result is NaN."""
    values = np.array(variable.values, dtype=np.float64)
    if outcomes(variable) or variable.attrs.get("yes_no"):
        values[values < 0] = np.nan
    return variable.copy(deep=False, data=values)


def finished(ds: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """`ds` with `status` and the named results in memory, NaN where a run is not done."""
    status = ds["status"].compute()
    done = status.variable == DONE
    loaded = {}
    for name in names:
        values = as_float(ds[name])
        mask = done.set_dims(values.sizes).transpose(*values.dims).values
        values.values[~mask] = np.nan
        loaded[name] = values.variable
    return ds.assign(loaded | {"status": status.variable})
