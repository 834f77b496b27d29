"""`transect compare`."""

from typing import IO, TYPE_CHECKING, Annotated

import typer

from transect.cli.results import options
from transect.cli.results.options import Format

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

SAMPLE_ROWS = 12
"""The rows shown of a table that would be over twice as long."""


def _write_summary(
    file: IO[str],
    comparison: "xr.Dataset",
    frame: "pd.DataFrame",
    variables: list[str] | None,
    every: bool,
) -> None:
    from transect.analysis.comparison import headline, theory_notes
    from transect.analysis.dataset.points import describe, fixed_parameters, parameter_names
    from transect.analysis.display import tables as text
    from transect.analysis.queries import members
    from transect.cli.tables import write_table, write_text

    shown = members(comparison, variables or [headline(comparison)])
    fixed = fixed_parameters(comparison)
    keys = [name for name in parameter_names(comparison) if name not in fixed]
    about = [describe(fixed), text.seeds_text(comparison), *text.outcome_shares(comparison)]
    write_text(file, "; ".join(filter(None, about)))
    rows = frame if every or len(frame) <= 2 * SAMPLE_ROWS else text.spread_out(frame, SAMPLE_ROWS)
    for quantity in shown:
        file.write("\n")
        write_table(file, text.beside_theory(comparison, rows, quantity, keys), keys)
    if len(rows) < len(frame):
        write_text(file, f"{len(rows)} of {len(frame):,} points; --where chooses, --all lists all.")
    if agreement := text.agreement(comparison, shown if variables else None):
        file.write("\n")
        stars = any(str(name).endswith("_several") for name in comparison.data_vars)
        less = stars * ", but for points with several stable states (*)"
        write_text(file, f"Residuals, simulation minus theory (in brackets above){less}:")
        write_table(file, agreement, ["quantity", "theory"])
    file.write("\n")
    listed = shown + agreement.get("quantity", [])
    notes = theory_notes(comparison, listed, every)
    predicted = [
        comparison[name].attrs["quantity"]
        for name in comparison.attrs["predictions"]
        if comparison[name].notnull().any()
    ]
    if others := [name for name in dict.fromkeys(predicted) if name not in listed]:
        notes.append(f"--variable also shows the theory of {', '.join(others)}.")
    for note in notes or ["This model has no theory to compare with."]:
        write_text(file, note, indent="  ")


def command(
    store: options.Store,
    where: options.Where = None,
    variables: options.Variables = None,
    every: Annotated[
        bool, typer.Option("--all", help="List every point, and every theory.")
    ] = False,
    option: options.TheoryOptions = None,
    form: options.TableFormat = None,
    output: options.TableFile = None,
) -> None:
    """Set simulation beside each theory, with residuals."""
    from transect import analysis, sweeps
    from transect.analysis.comparison import with_theory
    from transect.analysis.dataset.filters import narrow
    from transect.analysis.queries import summarise
    from transect.cli import tables

    chosen = options.theory_options(option)
    ds, conditions = narrow(sweeps.open(store), where)
    comparison = with_theory(analysis.ensemble(ds, ()), chosen)
    frame = summarise(comparison, conditions, variables)
    form = options.table_format(form, output)
    with tables.destination(output) as file:
        if form is Format.table:
            _write_summary(file, comparison, frame, variables, every)
        else:
            tables.write_data(file, form, [frame])
    if form is not Format.table:
        tables.warn(comparison.attrs["notes"], "note")
    tables.warn(comparison.attrs["warnings"])
