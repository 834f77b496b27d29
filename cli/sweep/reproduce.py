"""`transect reproduce`: list, run, cost or copy the studies."""

import shlex
import sys
from collections.abc import Iterable, Sequence
from typing import Annotated

import typer

from transect.kernels.errors import InputError


def command(
    study: Annotated[
        str | None, typer.Argument(help="A study's name, or the folder of your copy of one.")
    ] = None,
    scale: Annotated[
        str, typer.Option(help="quick (two minutes at most) or paper (the published sizes).")
    ] = "quick",
    output: Annotated[
        str | None,
        typer.Option(help="Folder for the stores and the figure.", show_default="STUDY-SCALE"),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Worker processes.", show_default="one a core")
    ] = None,
    cost: Annotated[bool, typer.Option("--cost", help="Only say what it would cost.")] = False,
    copy: Annotated[
        str | None, typer.Option(metavar="FOLDER", help="Only copy the study, to change it.")
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(min=1, help="Use at most this many seeds, to save time.")
    ] = None,
) -> None:
    """Redraw a figure of a paper and check its numbers. With no name, list the studies."""
    from transect.sweeps import Study

    if study is None:
        if cost or copy is not None:
            raise InputError("Name the study to cost or copy. `transect reproduce` lists them.")
        _print_table((), ((each.name, each.description) for each in Study.built_in()))
        return
    chosen = Study.load(study)
    if copy is not None:
        chosen.copy(copy)
        print(f"Copied. Edit it, then: transect reproduce {shlex.quote(copy)}", file=sys.stderr)
        return

    from transect.deploy.signals import stop_on_signals
    from transect.sweeps.tools.checks import COLUMNS
    from transect.sweeps.tools.reproduction import describe_cost, reproduce

    with stop_on_signals(at_once=True):
        if cost:
            print(describe_cost(chosen, scale, output, workers, seeds))
            return
        if chosen not in Study.built_in():
            print(f"Running the study in {chosen.folder}", file=sys.stderr)
        made = reproduce(chosen, scale, output, workers=workers, seeds=seeds)
    if made.checks:
        _print_table(COLUMNS, (check.cells() for check in made.checks))
    print(f"Wrote {made.folder / 'figure.png'}, figure.pdf and checks.csv", file=sys.stderr)
    if made.failed:
        raise typer.Exit(1)


def _print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich.console import Console
    from rich.table import Table

    table = Table(*headings, box=None, pad_edge=False, show_header=bool(headings))
    for row in rows:
        table.add_row(*row)
    width = None if sys.stdout.isatty() else 1000  # in a file or a pipe, one line a row
    console = Console(markup=False, highlight=False, emoji=False, width=width)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
