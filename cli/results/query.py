"""`transect query`."""

import itertools
from typing import Annotated

import typer

from transect.cli.results import options
from transect.cli.results.options import Format


def command(
    store: options.Store,
    where: options.Where = None,
    variables: options.Variables = None,
    runs: Annotated[bool, typer.Option("--runs", help="One row a run, not one a point.")] = False,
    form: options.TableFormat = None,
    output: options.TableFile = None,
) -> None:
    """Show statistics over seeds, or single runs."""
    from transect import analysis, sweeps
    from transect.analysis.dataset.points import describe, fixed_parameters, parameter_names
    from transect.analysis.display.tables import cells, name_outcomes
    from transect.analysis.queries import point_statistics, run_rows, select
    from transect.cli import tables

    ds = sweeps.open(store)
    chosen, conditions, notes = select(ds, where, variables or [])
    frames = (
        run_rows(chosen, conditions, variables)
        if runs
        else iter([point_statistics(chosen, conditions, variables or [])])
    )
    first = next(frames)  # Bad input shows here, before any file is opened.
    form = options.table_format(form, output)
    with tables.destination(output) as file:
        if form is not Format.table:
            tables.write_data(file, form, itertools.chain([first], frames))
        else:
            fixed = {} if runs else fixed_parameters(chosen)
            keys = [name for name in (*parameter_names(ds), "seed") if name not in fixed]
            if fixed:
                tables.write_text(file, describe(fixed))
            first = first if runs else name_outcomes(first, chosen)
            if "point" in chosen.dims and not runs:
                first = first.sort_values(sorted(keys[:-1], key=lambda key: first[key].nunique()))
            for frame in itertools.chain([first], frames):
                columns = cells(frame.drop(columns=list(fixed)), keys)
                if len(frame) == 1 and not runs:
                    columns = {"name": list(columns), "value": [v for (v,) in columns.values()]}
                if len(frame) or frame is first:
                    tables.write_table(file, columns, keys)
    tables.warn(notes, "note")
    tables.warn((analysis.ensemble(chosen, ()) if runs else first).attrs["warnings"])
