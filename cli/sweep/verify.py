"""`transect verify`."""

from typing import Annotated

import typer

from transect.cli.results import options


def command(
    store: options.Store,
    repair: Annotated[bool, typer.Option("--repair", help="Make damaged runs pending.")] = False,
    rerun: Annotated[
        int, typer.Option(metavar="K", help="Recompute K random runs and compare their bits.")
    ] = 0,
    sweep: Annotated[
        str | None, typer.Option(metavar="FILE", help="The sweep file, to rerun your own model.")
    ] = None,
) -> None:
    """Check every file of a store against its checksum."""
    from transect import sweeps
    from transect.deploy.signals import stop_on_signals

    with stop_on_signals(at_once=True):
        found = sweeps.verify(store, repair=repair, rerun=rerun, sweep=sweep)
    for key, problem in found.damaged.items():
        print(f"{key} is {problem}")
    for mismatch in found.mismatches:
        print(f"Recomputing gives other bits at {mismatch}")
    if not found.damaged:
        print(f"All {found.runs_checked:,} done runs match their checksums.")
    elif not found.repaired:
        affected = f"{found.runs_lost:,} runs are" if found.runs_lost else "The store is"
        print(f"{affected} affected." + ("" if repair else " Run this again with --repair."))
    elif found.runs_lost:
        print(f"Repaired: {found.runs_lost:,} runs are pending. Run the sweep again to make them.")
    else:
        print("Repaired, with no run lost.")
    if found.runs_recomputed:
        same = found.runs_recomputed - len(found.mismatches)
        print(f"{same:,} of {found.runs_recomputed:,} recomputed runs match the store.")
    mended = found.repaired and not found.runs_lost and not found.mismatches
    raise typer.Exit(0 if found.ok or mended else 1)
