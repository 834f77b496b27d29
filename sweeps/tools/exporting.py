"""Writing a store as one file, a part at a time."""

import json
import math
import os
import re
import uuid
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from transect.analysis.dataset.labels import DONE, NOT_REQUESTED, STATUS_NAMES
from transect.kernels.errors import InputError
from transect.sweeps.store.arrays import Array, Index, label
from transect.sweeps.store.layout import ROOT, SPARE, SPARE_ROOT, read_layout
from transect.sweeps.store.storage.errors import Damaged
from transect.sweeps.store.storage.places import Place, open_objects
from transect.sweeps.store.summary import touched_chunks

if TYPE_CHECKING:
    import xarray as xr

_NETCDF_CHUNK = 2**18
_PARQUET_ROWS = 2**17
_UNIT = (
    r"(?:[nuµmck]?(?:m|g|s|mol|L|J|W|Pa)|K|degC|ha|min|h|d|yr"
    r"|(?:second|minute|hour|day|week|month|year|meter|metre|gram|hectare|degree|radian)s?)"
    r"(?:\^?-?[1-9])?"
)
_CF_UNITS = re.compile(rf"1|%|percent|(?:1/)?{_UNIT}(?:(?:[ .*/]| per ){_UNIT})*")
"""The common ones among the units that CF takes, which are those of UDUNITS."""


def export(store: Place, output: str | os.PathLike[str]) -> Path:
    """Write a store as netCDF (.nc), as Parquet (.parquet) or as one zip file (.zip).

    The store may be in use, or larger than memory. `output` is replaced only once it is complete.
    """
    writers: dict[str, Callable[[Place, Path], None]] = {
        ".nc": _netcdf,
        ".parquet": _parquet,
        ".zip": _zip,
    }
    path = Path(output).expanduser()
    if path.suffix.lower() not in writers or "://" in os.fspath(output):
        raise InputError(f"{output} must be a local file that ends in {', '.join(writers)}.")
    draft = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            writers[path.suffix.lower()](store, draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Cannot write {path}: {reason}. Choose another output file.") from None
    return path


def _zip(store: Place, path: Path) -> None:
    """The store itself, without working state or the chunks of an earlier cut."""
    objects = open_objects(store)
    layout = read_layout(objects)
    runs = layout.runs
    with zipfile.ZipFile(path, "w") as archive:

        def copy(array: Array, index: Index, *folders: str) -> Any:
            if (data := objects.get(array.key(index))) is None:
                raise Damaged(objects.url, array.key(index), "missing")
            for folder in "", *folders:
                archive.writestr(folder + array.key(index), data)
            return array.decode(data, objects.url, index)

        documents = layout.documents()
        for key, document in (documents | {SPARE_ROOT: documents[ROOT]}).items():
            archive.writestr(key, document, zipfile.ZIP_DEFLATED)
        for array, _ in layout.coordinates():
            for index in array.indices():
                copy(array, index, f"{SPARE}/")
        for index in sorted(touched_chunks(objects, layout)):
            # The status comes first: a run that it calls done has its results already.
            for array in runs.results if DONE in copy(runs.status, index) else ():
                for part in array.indices(index):
                    copy(array, part)
            if messages := objects.get(key := f"{runs.failures_folder}/{label(index)}"):
                archive.writestr(key, messages)


def _netcdf(store: Place, path: Path) -> None:
    import dask

    from transect.analysis.dataset.slabs import regions, slabs
    from transect.sweeps.store import reader

    ds = _by_cf_conventions(reader.open(store))
    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in ds.coords}
    slab = next(slabs(ds, list(map(str, ds["status"].dims))))
    for name, variable in ds.data_vars.items():
        if variable.size and variable.ndim:
            sizes = {str(d): n for d, n in variable.isel(slab).sizes.items()}
            box = next(regions(sizes, {}, _NETCDF_CHUNK)).values()
            encoding[name] = {
                "zlib": True,
                "complevel": 1,
                "chunksizes": tuple(s.stop for s in box),
            }
    with dask.config.set(scheduler="synchronous"):
        pieces = ds.drop_encoding().chunk({dim: span.stop for dim, span in slab.items()})
        pieces.to_netcdf(path, engine="h5netcdf", encoding=encoding)


def _by_cf_conventions(ds: "xr.Dataset") -> "xr.Dataset":
    """A result in other units, such as a model's own time, is a pure number that names them."""
    ds = ds.copy().assign_attrs(Conventions="CF-1.11", title=ds.attrs.get("name", "sweep"))
    for name, variable in ds.variables.items():
        attrs = variable.attrs
        if "flag_values" in attrs:
            attrs["flag_values"] = np.asarray(attrs["flag_values"], variable.dtype)
        if not _CF_UNITS.fullmatch(units := attrs.get("units", "1")):
            attrs.update(units="1", long_name=f"{attrs.get('long_name', name)} ({units})")
    return ds


def _parquet(store: Place, path: Path) -> None:
    """A row for each run that was requested. An array is a list in its row, in C order."""
    try:
        import pyarrow.parquet
    except ModuleNotFoundError:
        raise InputError(
            "Parquet needs the package pyarrow: install transect with its `parquet` extra."
        ) from None
    from transect.analysis.dataset.points import plain_values, with_seeds
    from transect.analysis.dataset.slabs import regions, slabs
    from transect.sweeps.store import reader

    ds = with_seeds(reader.open(store))
    dims = list(map(str, ds["status"].dims))
    own = {str(dim): plain_values(ds[dim]).tolist() for dim in ds.dims if dim not in dims}
    variables = {str(k): {**v.attrs, "dims": v.dims[len(dims) :]} for k, v in ds.data_vars.items()}
    about = {**ds.attrs, "variables": variables, "labels": own}
    metadata = {"transect": json.dumps(about, default=lambda value: value.tolist())}
    first = _table(ds.isel(dict.fromkeys(dims, slice(1))), dims)
    with pyarrow.parquet.ParquetWriter(path, first.schema.with_metadata(metadata)) as writer:
        for slab in slabs(ds, dims):
            part = ds.isel(slab).compute()
            for region in regions({dim: part.sizes[dim] for dim in dims}, {}, _PARQUET_ROWS):
                writer.write_table(_table(part.isel(region), dims))


def _table(ds: "xr.Dataset", dims: list[str]) -> Any:
    import pyarrow

    from transect.analysis.dataset.points import columns_of
    from transect.analysis.dataset.quantities import outcomes, result_names

    names = [str(name) for name in ds.coords if set(ds[name].dims) <= set(dims)]
    status = ds["status"].transpose(*dims).values.ravel()
    columns = {name: pyarrow.array(values) for name, values in columns_of(ds, names, dims).items()}
    columns["status"] = pyarrow.array(STATUS_NAMES).take(status)
    for name in result_names(ds):
        result = ds[name].transpose(*dims, ...)
        values, width = result.values.ravel(), math.prod(result.shape[len(dims) :])
        meanings, is_truth = list(outcomes(result).values()), result.attrs.get("yes_no")
        missing = np.repeat(status != DONE, width) | (values != values)
        if meanings or is_truth:
            missing |= values < 0
            values = np.where(missing, 0, values).astype(np.int64 if meanings else bool)
        cells = pyarrow.array(values, mask=missing)
        cells = pyarrow.array(meanings).take(cells) if meanings else cells
        if result.ndim > len(dims):
            offsets = np.arange(len(status) + 1, dtype=np.int32) * width
            cells = pyarrow.ListArray.from_arrays(
                offsets, cells, mask=pyarrow.array(status != DONE)
            )
        columns[name] = cells
    return pyarrow.table(columns).filter(status != NOT_REQUESTED)
