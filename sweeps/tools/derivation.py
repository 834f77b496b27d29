"""A sweep's theory without its simulation: the equations, and their bifurcation diagram."""

import itertools
import json
import os
from collections.abc import Callable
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
from transect.analysis.theory.batches import Floats, watched
from transect.analysis.theory.equations import Equations, NotApplicable
from transect.analysis.theory.interface import DerivedTheory, Setting
from transect.analysis.theory.pairs import WELL_MIXED, MeanField, Pairs
from transect.analysis.theory.registry import theory_of
from transect.analysis.theory.solver.branches import Threshold, branches
from transect.analysis.theory.solver.continuation import Axis
from transect.analysis.theory.solver.faces import Face
from transect.analysis.theory.solver.fates import Fate
from transect.analysis.theory.solver.steady import ends_from
from transect.kernels.errors import InputError
from transect.kernels.model import Points, point_at
from transect.sweeps.spec.sweep import Sweep, SweepLike

_MOST_LINES = 7


@dataclass(frozen=True)
class Derivation:
    """What `theory` found. The tables and the figure are there only if a diagram was asked for."""

    equations: str
    branches: pd.DataFrame | None = field(default=None, repr=False)
    """Fixed points, in order along each `branch` of each `theory`, and if they are `stable`.

    Where the start decides among a line of them, as in an epidemic, a branch marked `end` has the
    ones that it leads to.
    """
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
    model, middle = recipe.model(), grid.part([slice(n // 2, n // 2 + 1) for n in grid.shape])
    point = point_at(model.complete(middle.points()), 0)
    attrs = {"model": recipe.model_name, "model_version": recipe.model_version}
    attrs |= {
        "run": json.dumps(recipe.settings),
        "rules": json.dumps(recipe.rules) if recipe.rules else "",
    }
    derived = theory_of(xr.Dataset(attrs=attrs))
    if not isinstance(derived, DerivedTheory):
        raise InputError(
            f"{recipe.model_name} is not written as rules, so no equations can be derived. "
            "`transect compare` shows the theory that it has."
        )
    try:
        setting = derived.setting(point)
    except NotApplicable as why:
        raise InputError(
            f"No equations can be derived {why}. `transect run` still simulates the sweep."
        ) from None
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
    starts = [f"start_{state}" for state in setting.rules.states]
    axes = [name for name in (*setting.rules.parameters, *starts) if len(columns.get(name, ())) > 1]

    def at(changes: Points) -> tuple[Floats, Floats]:
        """The parameters and the start, in the middle of the sweep but for these changes."""
        size = max(map(np.size, changes.values()))
        given = {**middle.points(), **changes}
        points = model.complete({name: np.broadcast_to(each, size) for name, each in given.items()})
        names = (*setting.rules.parameters, "N")
        return np.array([points[name] for name in names], float), derived.chances(points).clip(0)

    if {*axes} & {*starts} and not _conserves(setting, *at({axes[0]: columns[axes[0]]})):
        axes = [name for name in axes if name not in starts]
    if not axes:
        raise InputError(
            "A diagram needs an axis. Give two values or more to a parameter of the rules, or to "
            "the start of a state that is conserved."
        )
    axes = sorted(axes, key=lambda name: -len(columns[name]))[:2]
    lines, marks = _tables(setting, at, {name: columns[name] for name in axes})
    held = {
        name: point[name] for name in (*setting.rules.parameters, "lattice") if name not in axes
    }
    logs, shown = (
        [is_logarithmic(columns[name]) for name in axes],
        f"rho_{setting.rules.states[-1]}",
    )
    if lines.empty:
        raise InputError(
            "The equations have no fixed point to follow here. Use `transect compare`."
        )
    figure = bifurcations.draw(lines, marks, axes, shown, f"{sweep.name}: {describe(held)}", logs)
    if output is not None:
        style.save(figure, output)
    return Derivation(equations, lines, marks, figure)


def _conserves(setting: Setting, parameters: Floats, chances: Floats) -> bool:
    """Whether the rules keep some density, or leave some as the start has it in the end."""
    equations = _closures(setting)["mean field"]
    whole = Face(equations, np.ones(len(chances), bool), parameters)
    ends = ends_from(equations, parameters, chances, cycles=False)
    return bool(whole.conserved.size or (ends.fate == Fate.LINE).any())


def _closures(setting: Setting) -> dict[str, Equations]:
    try:
        found: dict[str, Equations] = {"mean field": MeanField(*setting)}
        if setting.degrees[0] < WELL_MIXED:
            found["pair approximation"] = Pairs(*setting)
    except NotApplicable as why:
        raise InputError(
            f"There is no diagram {why}. Use a lattice with fewer neighbours."
        ) from None
    return found


def _tables(
    setting: Setting, at: Callable[[Points], tuple[Floats, Floats]], axes: dict[str, Floats]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    (x, span), *second = axes.items()
    axis, theories = Axis(span[0], span[-1], is_logarithmic(span)), _closures(setting)
    others: list[dict[str, Any]] = [{}]
    for name, values in second:
        axis = axis._replace(stride=2 * axis.stride)  # a family of curves is drawn smaller
        others = [{name: value} for value in values[evenly(len(values), _MOST_LINES)].tolist()]
    densities = [f"rho_{state}" for state in setting.rules.states]
    lines: list[pd.DataFrame] = []
    marks: list[list[Any]] = []
    for label, held in watched([*itertools.product(theories, others)], "branches"):

        def setup(values: Floats, held: dict[str, Any] = held) -> tuple[Floats, Floats]:
            return at(held | {x: values})

        found: list[Threshold] = []
        for branch in branches(theories[label], axis, setup):
            table = {"theory": label, "branch": len(lines), x: branch.values, **held}
            table |= dict(zip(densities, branch.densities, strict=True))
            lines.append(pd.DataFrame(table | {"stable": branch.stable, "end": branch.is_end}))
            for threshold in branch.thresholds:
                if not any(map(threshold.is_at, found)):
                    found.append(threshold)
        for kind, value, where in sorted(found, key=lambda threshold: threshold.value):
            marks.append([label, kind, value, *held.values(), *where])
    thresholds = pd.DataFrame(marks, columns=["theory", "kind", *axes, *densities])
    thresholds.attrs["notes"] = []
    if without := [label for label in theories if label not in {*thresholds["theory"]}]:
        thresholds.attrs["notes"].append(
            f"No threshold of the {' or the '.join(without)} lies in the range of {x}, "
            f"{axis.low:g} to {axis.high:g}. Widen it to look further."
        )
    return pd.concat(lines, ignore_index=True) if lines else pd.DataFrame(), thresholds
