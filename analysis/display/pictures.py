"""Snapshots as pictures side by side, and as a film."""

import io
import math
from dataclasses import dataclass
from os import PathLike

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from matplotlib.transforms import Affine2D

from transect.analysis import style
from transect.analysis.dataset.filters import check_names
from transect.analysis.dataset.labels import DONE, SEED
from transect.analysis.dataset.points import describe, fixed_parameters, parameter_names, point_dims
from transect.analysis.dataset.slabs import evenly
from transect.analysis.display import figures
from transect.analysis.display.layout import MOST_PANELS, one_seed, place
from transect.analysis.output import writing
from transect.analysis.spatial.snapshots import each_run, states_of, time_dims
from transect.analysis.spatial.space import Space
from transect.analysis.statistics.intervals import Floats

MOST_ACROSS, MOST_DOWN, MOST_FRAMES = 6, 4, 200
_FRAME_MILLISECONDS = 120
_OUTSIDE_GREY = "#bbbbbb"  # well apart from the pale first state
_SHEAR = Affine2D.from_values(1, 0, 0.5, math.sqrt(3) / 2, 0, 0)


@dataclass
class _Panel:
    image: AxesImage | PathCollection
    frames: Floats

    def show(self, time: int) -> None:
        """A plane or patches at that time, or a space-time diagram up to it."""
        if isinstance(self.image, PathCollection):
            self.image.set_array(self.frames[time])
        elif self.frames.ndim > 2:
            self.image.set_data(self.frames[time])
        else:
            past = np.arange(len(self.frames))[:, None] <= time
            self.image.set_data(np.where(past, self.frames, np.nan))


def _thin(ds: xr.Dataset, dim: str, most: int, notes: list[str]) -> xr.Dataset:
    """At most so many values of a dimension, evenly spread."""
    if (size := ds.sizes[dim]) <= most:
        return ds
    ds = ds.isel({dim: evenly(size, most) if most > 1 else [size // 2]})
    shown = f"{most} of {size:,} values of {dim} are" if most > 1 else f"{place(ds, dim, 0)} is"
    notes.append(f"Only {shown} shown. Choose with where.")
    return ds


def _side_by_side(ds: xr.Dataset, times: list[str], facet: str | None) -> list[str]:
    """The dimensions that get panels: that across the page, and perhaps one down it."""
    dims = sorted((d for d in point_dims(ds) if ds.sizes[d] > 1), key=lambda d: -ds.sizes[d])
    if facet:
        check_names([facet], [*parameter_names(ds), SEED, *times], "facet")
    first = list(map(str, ds[facet].dims)) if facet else []
    return list(dict.fromkeys([*first, *(d for d in times if ds.sizes[d] > 1), *dims]))[:2]


def _is_plane(space: Space) -> bool:
    return len(space.shape) > 1 or space.lattice == "patches"


def _patches(axes: Axes, space: Space, frames: Floats, colours: ScalarMappable) -> _Panel:
    """Dots at their places, with y upwards as on a chart."""
    x, y = (space.sites.columns[name] for name in "xy")
    area = float(np.clip(6000 / len(x), 2, 90))
    dots = axes.scatter(x, y, area, frames[-1], cmap=colours.get_cmap())
    dots.set(norm=colours.norm, edgecolor="#555555", linewidth=min(0.5, area / 40))
    axes.set_axis_on()
    axes.set(xlabel="x", ylabel="y")
    axes.set_aspect("equal", "datalim")
    axes.locator_params(nbins=3)
    axes.ticklabel_format(scilimits=(-5, 8), useOffset=False)  # metres of UTM, in full
    axes.grid(False)
    return _Panel(dots, frames)


def _panel(
    axes: Axes, space: Space, frames: Floats, times: Floats, colours: ScalarMappable
) -> _Panel:
    if space.lattice == "patches":
        return _patches(axes, space, frames, colours)
    look = {"cmap": colours.get_cmap(), "norm": colours.norm, "interpolation": "nearest"}
    if frames.ndim == 2:
        half = np.ptp(times) / max(len(times) - 1, 1) / 2 or 0.5
        extent = -0.5, frames.shape[1] - 0.5, times[-1] + half, times[0] - half
        axes.set_axis_on()
        axes.set(xlabel="site", ylabel="time")
        return _Panel(axes.imshow(frames, extent=extent, aspect="auto", **look), frames)  # type: ignore[arg-type]
    frames = frames if frames.ndim == 3 else frames[:, frames.shape[1] // 2]
    rows, columns = frames.shape[1:]
    image = axes.imshow(frames[-1], extent=(0, columns, rows, 0), **look)  # type: ignore[arg-type]
    if space.lattice == "hexagonal":
        image.set_transform(_SHEAR + axes.transData)
        right, bottom = _SHEAR.transform((columns, rows))
        axes.set(xlim=(0, right), ylim=(bottom, 0))
    return _Panel(image, frames)


def draw(
    ds: xr.Dataset,
    name: str,
    facet: str | None,
    times_chosen: bool,
    film: str | PathLike[str] | None,
) -> tuple[Figure, list[str]]:
    """The figure of the snapshots `name` and notes on what it leaves out. Writes any `film`.

    A plane is shown at its last time, unless times were chosen or nothing else varies.
    """
    notes: list[str] = []
    (time,) = time_dims(ds, name)
    first = np.unravel_index((ds["status"].values == DONE).argmax(), ds["status"].shape)
    sample = ds.isel({time: [0]} | {d: [i] for d, i in zip(ds["status"].dims, first, strict=True)})
    has_plane = any(_is_plane(space) for _, space, _ in each_run(sample, name))
    alone = ds["status"].size == ds.sizes[SEED] and facet != SEED
    in_time = has_plane and not film and (times_chosen or alone or facet == time)
    dims = _side_by_side(ds, [time] if in_time else [], facet)
    limits = dict(zip(dims, (MOST_ACROSS, MOST_DOWN) if dims[1:] else (MOST_PANELS,), strict=False))
    for dim in dict.fromkeys([*point_dims(ds), *dims]):
        ds = _thin(ds, dim, limits.get(dim, 1), notes)
    if SEED not in dims:
        ds = one_seed(ds, notes)
    ds = _thin(ds, time, MOST_FRAMES, notes) if film else ds
    times = ds[time].values

    count = math.prod(ds.sizes[dim] for dim in dims)
    across = ds.sizes[dims[0]] if dims[1:] else math.ceil(count / math.ceil(count / 4))
    down, inches = math.ceil(count / across), 4.6 if count == 1 else 2.8
    size = max(0.4 + inches * across, 5.5), 0.5 + (inches + 0.2 * len(dims)) * down
    figure, grid = style.figure(down, across, size, squeeze=False)
    cells = grid.ravel()[:count].reshape([ds.sizes[dim] for dim in dims[::-1]]).T
    for axes in grid.flat:
        axes.set_axis_off()
    for cell, axes in np.ndenumerate(cells):
        title = "\n".join(place(ds, dim, i) for dim, i in zip(dims, cell, strict=True))
        axes.set_title(style.plain(title), fontsize=9)

    runs, states = list(each_run(ds, name)), states_of(ds, name)
    colours = figures.state_colours(len(states))
    if not states:
        colours = ScalarMappable(cmap=style.SEQUENTIAL)
        colours.set_clim(0, max((np.nanmax(frames) for *_, frames in runs), default=0) or 1)
        figure.colorbar(colours, ax=figure.axes, label=figures.label_of(ds[name]))
    has_outside = not all(space.inside.all() for _, space, _ in runs)
    if has_outside:
        colours.set_cmap(colours.get_cmap().with_extremes(bad=_OUTSIDE_GREY))
    panels = []
    for run, space, frames in runs:
        position = dict(zip([*point_dims(ds), SEED], run, strict=True))
        for i in range(len(times)) if time in dims else [len(times) - 1]:
            axes = cells[tuple((position | {time: i})[dim] for dim in dims)]
            panels.append(_panel(axes, space, frames, times, colours))
            panels[-1].show(i)
        if len(space.shape) == 3:
            notes.append("A cubic lattice is shown by its middle layer.")
        elif not _is_plane(space) and len(times) <= 2 and not times_chosen:
            notes.append(
                "A space-time diagram has a row for each snapshot. Record them more often."
            )
    if len(panels) < count:
        notes.append(f"{count - len(panels)} of {count} panels have no finished run.")

    fixed = fixed_parameters(ds) | ({} if SEED in dims else {SEED: ds[SEED].item()})
    keys = [Patch(fc=each, ec="#555555") for each in colours.to_rgba(np.array(list(states)))]
    legend = list(zip(keys, states.values(), strict=True))
    if has_outside:
        legend.append((Patch(fc=_OUTSIDE_GREY, ec="#555555"), "outside"))
    figures.finish(figure, ds, legend, describe(fixed))
    heading = figure.get_suptitle()
    if time not in dims and any(_is_plane(space) for _, space, _ in runs):
        figure.suptitle(f"{heading}, time {times[-1]:g}", **figures.TITLE)
    if film:
        _write_film(figure, panels, [f"{heading}, time {each:g}" for each in times], film)
    return figure, list(dict.fromkeys(notes))


def _write_film(
    figure: Figure, panels: list[_Panel], titles: list[str], path: str | PathLike[str]
) -> None:
    """Only the panels and the title are drawn anew for each frame."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    canvas = FigureCanvasAgg(figure)
    title = figure.suptitle(titles[-1], **figures.TITLE)
    canvas.draw()
    figure.set_layout_engine("none")
    moving = [title, *(panel.image for panel in panels)]
    for artist in moving:
        artist.set_visible(False)
    canvas.draw()
    background, frames = canvas.copy_from_bbox(figure.bbox), []
    for time, text in enumerate(titles):
        canvas.restore_region(background)
        title.set_text(text)
        for panel in panels:
            panel.show(time)
        for artist in moving:
            artist.set_visible(True)
            figure.draw_artist(artist)
        frame = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        frames.append(frame.quantize(method=Image.Quantize.FASTOCTREE))
    content = io.BytesIO()
    frames[0].save(
        content,
        "gif",
        save_all=True,
        append_images=frames[1:],
        duration=_FRAME_MILLISECONDS,
        loop=0,
    )
    with writing(path, "wb") as file:
        file.write(content.getvalue())
