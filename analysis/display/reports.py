"""One self-contained HTML page about a sweep."""

import base64
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr

from transect.analysis import style
from transect.analysis.comparison import compare, headline, predictions_of
from transect.analysis.dataset.labels import SEED
from transect.analysis.dataset.points import (
    fixed_parameters,
    parameter_names,
    plain_values,
    point_dims,
    settings_of,
)
from transect.analysis.dataset.quantities import result_names, scalar_names
from transect.analysis.dataset.slabs import evenly
from transect.analysis.dataset.sweep_text import sweep_text
from transect.analysis.display import tables
from transect.analysis.display.layout import Layout, choose
from transect.analysis.display.plotting import make_figure
from transect.analysis.output import writing
from transect.analysis.queries import summarise
from transect.analysis.statistics.averages import MOST_MEANS

MOST_ROWS = 100
MOST_CUTS = 5


@dataclass
class Picture:
    title: str
    png: str
    notes: list[str]


@dataclass
class Section:
    """One quantity. Only the headline's section starts open."""

    name: str
    description: str
    pictures: list[Picture]
    table: dict[str, list[str]] = field(default_factory=dict)


def _picture(ds: xr.Dataset, variable: str, title: str, layout: Layout | None = None) -> Picture:
    figure, notes, _ = make_figure(ds, variable, layout or Layout())
    return Picture(title, base64.b64encode(style.render(figure, "png", 90)).decode(), notes)


def _cuts(comparison: xr.Dataset, variable: str) -> Iterator[Picture]:
    """A heat map has no error bars, so a few curves through it are shown as well."""
    layout = choose(comparison, [], Layout())
    if layout.y and layout.y in comparison.dims:
        cut = comparison.isel({layout.y: evenly(comparison.sizes[layout.y], MOST_CUTS)})
        asked = Layout(layout.x, hue=layout.y, facet=layout.facet)
        yield _picture(cut, variable, f"{variable} at some values of {layout.y}", asked)


def _sections(ds: xr.Dataset, comparison: xr.Dataset) -> Iterator[Section]:
    first = headline(comparison)
    predicted = [comparison[name].attrs["quantity"] for name in comparison.attrs["predictions"]]
    fixed = fixed_parameters(comparison)
    keys = [name for name in parameter_names(comparison) if name not in fixed]
    rows = tables.spread_out(summarise(comparison, [], None), MOST_ROWS)
    for name in dict.fromkeys([first, *comparison.attrs["quantities"], *predicted]):
        theories = predictions_of(comparison, name)
        values = comparison[name].values if name in comparison else np.array(np.nan)
        known = values[np.isfinite(values)]
        if not (len(known) or theories):
            continue
        pictures = []
        # A quantity that is the same everywhere, with no theory, needs only its table.
        if name == first or (keys and (theories or known.min() < known.max())):
            pictures.append(_picture(comparison, name, name))
        if name == first:
            pictures += _cuts(comparison, name)
            for theory in theories if keys and len(known) else ():
                title = f"{name}: simulation minus {comparison[theory].attrs['label']}"
                pictures.append(_picture(comparison, f"{theory}_residual", title))
        about = comparison[name].attrs["long_name"] if name in comparison else "theory only"
        table = tables.beside_theory(comparison, rows, name, [*keys, "count"])
        yield Section(name, about, pictures, table)
    for name in result_names(ds):
        if name not in scalar_names(ds):
            yield _array_section(ds, name)


def _array_section(ds: xr.Dataset, name: str) -> Section:
    """A series or profile at a few values of the longest dimension, the others at their middle."""
    dims = point_dims(ds)
    longest = max(dims, key=lambda dim: ds.sizes[dim], default=None)
    few = {dim: [ds.sizes[dim] // 2] for dim in dims}
    if longest:
        few[longest] = evenly(ds.sizes[longest], 4).tolist()
    part = ds.isel(few)
    fits = part[name].size // part.sizes[SEED] <= MOST_MEANS // 10
    pictures = [_picture(part, name, f"{name}, at some of the points")] if fits else []
    return Section(name, ds[name].attrs.get("long_name", name), pictures)


def _values(coordinate: xr.DataArray) -> str:
    values = list(dict.fromkeys(plain_values(coordinate).ravel().tolist()))
    if len(values) <= 8:
        return ", ".join(tables.number(value, 12) for value in values)
    return f"{len(values):,} values, {tables.number(min(values))} to {tables.number(max(values))}"


def _listing(first: str, second: str, entries: dict[str, Any]) -> dict[str, list[str]]:
    known = {key: _brief(value) for key, value in entries.items() if value not in (None, [])}
    return {first: list(known), second: list(known.values())}


def _failures(ds: xr.Dataset) -> dict[str, list[Any]]:
    failures = json.loads(ds.attrs.get("failures", "[]"))
    columns = {
        "runs": [failure["runs"] for failure in failures],
        "reason": [failure["message"] for failure in failures],
        "example": [failure["example"] for failure in failures],
    }
    return columns if failures else {}


def _brief(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value)
    return text if len(text) <= 120 else text[:120] + " …"


def write_report(ds: xr.Dataset, comparison: xr.Dataset, output: str | PathLike[str]) -> None:
    """Write the page about the runs `ds`, given their comparison with theory."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["zip"] = zip
    environment.filters["commas"] = "{:,}".format
    pending, done, failed, _ = comparison.attrs["runs_by_status"]
    names = parameter_names(ds)
    settings = settings_of(ds) | {"root_seed": ds.attrs.get("root_seed", 0)}
    versions = {f"model {ds.attrs.get('model')}": ds.attrs.get("model_version")}
    versions |= {"store format": ds.attrs.get("format_version")}
    versions |= json.loads(ds.attrs.get("versions", "{}"))
    sweep = sweep_text(json.loads(ds.attrs.get("sweep", "{}")))
    page = environment.get_template("report.html").render(
        name=ds.attrs.get("name", "sweep"),
        model=ds.attrs.get("model", ""),
        pending=pending,
        done=done,
        failed=failed,
        points=comparison["count"].size,
        most_rows=MOST_ROWS,
        seeds=tables.seeds_text(comparison),
        shares=tables.outcome_shares(comparison),
        warnings=comparison.attrs["warnings"],
        failures=_failures(ds),
        parameters={
            "parameter": names,
            "values": [_values(ds[name]) for name in names],
            "meaning": [ds[name].attrs.get("long_name", "") for name in names],
        },
        settings=_listing("setting", "value", settings),
        sections=list(_sections(ds, comparison)),
        agreement=tables.agreement(comparison),
        notes=comparison.attrs["notes"],
        versions=_listing("component", "version", versions),
        sweep=sweep,
        sweep_link=base64.b64encode(sweep.encode()).decode(),
    )
    with writing(output) as file:
        file.write(page)


def report(ds: xr.Dataset, output: str | PathLike[str], **options: Any) -> Path:
    """Write a page that opens offline, with the sweep, its progress, plots, theory and warnings.

    `options` go to the model's theory.
    """
    write_report(ds, compare(ds, **options), output)
    return Path(output)
