"""`transect run`: fill a sweep's store."""

import contextlib
from typing import Annotated

import typer

from transect.cli.options import ClusterFile, RetryFailed, Reuse, Store, SweepFile, say, summary
from transect.kernels.errors import InputError
from transect.sweeps.driver.state import CHECKPOINT_SECONDS

_MOST_CHECKED = 500_000
_RESUME = "Run the same command again to resume."
_ADVICE = {
    "failed": "Add --retry-failed to try the failed runs again.",
    "cancelled": f"Stopped. {_RESUME}",
}


def command(
    sweep: SweepFile,
    store: Store = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Local workers.", show_default="one a core")
    ] = None,
    cluster: ClusterFile = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use a Dask cluster that is running.")
    ] = None,
    retry_failed: RetryFailed = False,
    reuse: Reuse = None,
    checkpoint_every: Annotated[
        float, typer.Option(metavar="SECONDS", help="How often long runs are saved.")
    ] = CHECKPOINT_SECONDS,
) -> None:
    """Run a sweep. Run it again to resume it, or to extend it after editing the file."""
    from transect import deploy
    from transect.deploy.signals import stop_on_signals

    try:
        with stop_on_signals() as stop:
            state = deploy.run(
                sweep,
                store,
                workers=workers,
                cluster=cluster,
                scheduler=scheduler,
                retry_failed=retry_failed,
                reuse=reuse,
                checkpoint_every=checkpoint_every,
                stop=stop,
            )
    except KeyboardInterrupt:
        say(f"Stopped. Finished runs are safe. {_RESUME}")
        raise typer.Exit(1) from None
    say(summary(state))
    if state.state == "done":
        _warn_of_results(state.store)
    say("\n".join(filter(None, (state.message, _ADVICE.get(state.state)))))
    if state.state != "done":
        raise typer.Exit(1)


def _warn_of_results(store: str) -> None:
    from transect import analysis, sweeps
    from transect.cli.tables import warn

    with contextlib.suppress(InputError):  # the runs are stored, and `query` explains
        runs = sweeps.open(store)
        if runs["status"].size <= _MOST_CHECKED:
            warn(analysis.ensemble(runs, ()).attrs["warnings"])
        else:
            say("So many runs take a while to check: `transect query` gives any warnings.")
