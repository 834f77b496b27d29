"""A sweep's theory without its simulation: the equations, and their bifurcation diagram."""

import json
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from transect.analysis import style
from transect.analysis.dataset.points import describe
from transect.analysis.dataset.slabs import evenly
from transect.analysis.display import bifurcations
from transect.analysis.display.layout import is_logarithmic
from transect.analysis.rules.algebra import Algebra
from transect.analysis.rules.branches import branches
from transect.analysis.theory.batches import Floats, watched
from transect.analysis.theory.equations import NotApplicable
from transect.analysis.theory.interface import Setting
from transect.analysis.theory.pairs import WELL_MIXED, MeanField, Pairs
from transect.analysis.theory.registry import theory_of
from transect.kernels.errors import InputError
from transect.kernels.model import Point, point_at
from transect.sweeps.spec.sweep import Sweep, SweepLike

_MOST_LINES = 7


@dataclass(frozen=True)
class Derivation:
    """What `theory` found. The tables and the figure are there only if a diagram was asked for."""

    equations: str
    branches: pd.DataFrame | None = field(default=None, repr=False)
    """Fixed points, in order along each `branch` of each `theory`, and if they are `stable`."""
    thresholds: pd.DataFrame | None = field(default=None, repr=False)
    """Where stability changes. The `kind` is fold, invasion, cycles or branching."""
    figure: Figure | None = None


def theory(
    sweep: SweepLike,
    output: str | os.PathLike[str] | None = None,
    *,
    latex: bool = False,
    diagram: bool = False,
) -> Derivation:
    """Derive the mean-field and pair equations of a sweep's rules, and run nothing.

    With `diagram`, or a PNG, PDF or SVG file as `output`, also follow their fixed points along the
    sweep's two longest axes. Other axes are held at their middle values.
    """
    if output is not None:
        style.format_of(output)
    sweep = Sweep.load(sweep)
    recipe, grid = sweep.recipe, sweep.grid
    middle = grid.part([slice(n // 2, n // 2 + 1) for n in grid.shape])
    point = point_at(recipe.model().complete(middle.points()), 0)
    attrs = {"model": recipe.model_name, "model_version": recipe.model_version}
    attrs |= {
        "run": json.dumps(recipe.settings),
        "rules": json.dumps(recipe.rules) if recipe.rules else "",
    }
    setting = theory_of(xr.Dataset(attrs=attrs))._setting(point)
    if setting is None:
        raise InputError(
            f"{recipe.model_name} is not written as rules, so no equations can be derived. "
            "`transect compare` shows the theory that it has."
        )
    z = setting.degrees[int(np.argmax(setting.census))]
    equations = Algebra(setting.rules, z).text(latex)
    if len(setting.degrees) > 1:
        equations += (
            "\n"
            + "% " * latex
            + f"These are for the commonest degree, {z}. The numbers use every degree."
        )
    if output is None and not diagram:
        return Derivation(equations)
    columns = {
        name: np.unique(values)
        for each in grid.dimensions.values()
        for name, values in each.items()
    }
    axes = [name for name in setting.rules.parameters if len(columns.get(name, ())) > 1]
    if not axes:
        raise InputError(
            "A diagram needs an axis. Give a parameter of the rules two values or more."
        )
    axes = sorted(axes, key=lambda name: -len(columns[name]))[:2]
    lines, marks = _tables(setting, point, {name: columns[name] for name in axes})
    held = {
        name: point[name] for name in (*setting.rules.parameters, "lattice") if name not in axes
    }
    logs, shown = (
        [is_logarithmic(columns[name]) for name in axes],
        f"rho_{setting.rules.states[-1]}",
    )
    if lines.empty:
        raise InputError(
            "The equations have no isolated fixed point to follow. Use `transect compare`."
        )
    figure = bifurcations.draw(lines, marks, axes, shown, f"{sweep.name}: {describe(held)}", logs)
    if output is not None:
        style.save(figure, output)
    return Derivation(equations, lines, marks, figure)


def _tables(
    setting: Setting, point: Point, axes: dict[str, Floats]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    (x, span), *second = axes.items()
    kinds: dict[str, Any] = {"mean field": MeanField, "pair approximation": Pairs}
    try:
        theories = {
            name: kind(*setting)
            for name, kind in list(kinds.items())[: 1 + (setting.degrees[0] < WELL_MIXED)]
        }
    except NotApplicable as why:
        raise InputError(
            f"There is no diagram {why}. Use a lattice with fewer neighbours."
        ) from None
    others: list[dict[str, float]] = [{}]
    for name, values in second:
        picks = evenly(len(values), _MOST_LINES)
        others = [{name: value} for value in values[picks].tolist()]

    def value_at(along: Any) -> Any:
        low, high = span[[0, -1]]
        return low * (high / low) ** along if is_logarithmic(span) else low + (high - low) * along

    densities, names = (
        [f"rho_{state}" for state in setting.rules.states],
        [*setting.rules.parameters, "N"],
    )
    lines: list[pd.DataFrame] = []
    marks = []
    for label, held in watched(
        [(label, held) for label in theories for held in others], "branches"
    ):

        def parameters(along: Floats, held: dict[str, float] = held) -> Floats:
            return np.array(
                [value_at(along) if n == x else 0 * along + {**point, **held}[n] for n in names]
            )

        for branch in branches(theories[label], parameters):
            about = {"theory": label, "branch": len(lines), x: value_at(branch.along), **held}
            lines.append(
                pd.DataFrame(
                    about
                    | dict(zip(densities, branch.densities, strict=True))
                    | {"stable": branch.stable}
                )
            )
            marks += [
                [label, kind, value_at(along), *held.values(), *at]
                for kind, along, at in branch.marks
            ]
    table = pd.concat(lines, ignore_index=True) if lines else pd.DataFrame()
    found = pd.DataFrame(marks, columns=["theory", "kind", *axes, *densities])
    return table, found.loc[found.round(5).drop_duplicates().index].reset_index(drop=True)
