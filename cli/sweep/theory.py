"""`transect theory`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from transect.cli.options import SweepFile


def command(
    sweep: SweepFile,
    latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX.")] = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Draw the bifurcation diagram: .png, .pdf or .svg."),
    ] = None,
) -> None:
    """Print the mean-field and pair equations of a sweep's rules. Runs nothing."""
    from transect import sweeps
    from transect.analysis.display.tables import number
    from transect.cli.tables import write_table

    found = sweeps.theory(sweep, output, latex=latex)
    print(found.equations)
    if (table := found.thresholds) is not None:
        if len(table) and not latex:
            print()
            write_table(sys.stdout, {name: [*map(number, table[name])] for name in table})
        for note in table.attrs["notes"]:
            print(f"\n{note}", file=sys.stderr if latex else sys.stdout)
    if output:
        print(f"Wrote {output}", file=sys.stderr)
