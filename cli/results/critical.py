"""`transect critical`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from transect.cli.results import options
from transect.cli.results.options import Format


def command(
    store: options.Store,
    variable: Annotated[
        str | None,
        typer.Option("--variable", "-v", help="A result; by default a density that dies out."),
    ] = None,
    along: Annotated[
        str | None, typer.Option(help="The parameter; by default that with the most values.")
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(help="decay, binder or spreading; by default as the sweep suggests."),
    ] = None,
    centre: Annotated[
        float | None, typer.Option(help="For binder, the value without order.")
    ] = None,
    where: options.Where = None,
    form: options.TableFormat = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="The figure, by default STORE-critical.png; or the table's file."
        ),
    ] = None,
) -> None:
    """Find a critical point and its exponents, and draw the evidence."""
    from transect import analysis, sweeps
    from transect.analysis import style
    from transect.analysis.display.tables import number, with_error
    from transect.cli import tables

    figure = options.beside(store, "-critical.png")
    if output and output.suffix.lower().removeprefix(".") in style.FORMATS:
        figure, output = output, None
    ds = sweeps.open(store)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        found = analysis.critical_point(
            ds, variable, along, method, centre=centre, where=where, output=figure
        )
    frame, varying = options.estimate_rows(found)
    form = options.table_format(form, output)
    with tables.destination(output) as file:
        if form is Format.table:
            title = "Critical {along}, from {variable} by the {method} method, with a 95% interval:"
            tables.write_text(file, title.format(**found.attrs))
            errors = {name: f"{name}_error" for name in frame} | {"value": "error"}
            cells = {
                name: list(map(with_error, frame[name], frame[errors[name]]))
                if errors[name] in frame
                else [number(each, 12 if name in varying else 6) for each in frame[name]]
                for name in frame
                if name not in errors.values()
            }
            tables.write_table(file, cells, varying)
        else:
            tables.write_data(file, form, [frame])
    tables.warn([f"The evidence is drawn in {figure}"], "note")
    tables.warn(found.attrs["warnings"])
