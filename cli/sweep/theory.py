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
    if found.thresholds is not None and found.branches is not None:
        table = found.thresholds
        if len(table) and not latex:
            print()
            write_table(sys.stdout, {name: [*map(number, table[name])] for name in table})
        axis = table.columns[2]
        span = f"{number(found.branches[axis].min())} to {number(found.branches[axis].max())}"
        if without := [t for t in found.branches["theory"].unique() if t not in {*table["theory"]}]:
            print(
                f"\nNo threshold of the {' or the '.join(without)} lies in the range of {axis}, "
                f"{span}. Widen it to look further.",
                file=sys.stderr if latex else sys.stdout,
            )
    if output:
        print(f"Wrote {output}", file=sys.stderr)
