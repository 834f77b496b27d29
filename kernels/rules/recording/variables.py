"""The results that a rule model stores."""

from collections.abc import Iterator

from transect.kernels.errors import InputError
from transect.kernels.model import Variable
from transect.kernels.rules.reading.settings import Settings

_ENDINGS = {
    "": "time mean",
    "_var": "variance in time",
    "_sem": "error of the time mean, from 32 batch means",
    "_drift": "second half of the window less the first",
    "_final": "at the end",
    "_m3": "third central moment in time",
    "_m4": "fourth central moment in time",
}


def variables_of(run: Settings) -> dict[str, Variable]:
    """The last state is the headline: people list the empty one first."""
    found = list(_named(run))
    names = [name for name, _ in found]
    if len(set(names)) < len(names):
        twice = max(names, key=names.count)
        raise InputError(f"Two results would be called {twice}. Rename a state or a measure.")
    return dict(found)


def _named(run: Settings) -> Iterator[tuple[str, Variable]]:
    states, measures = run.STATES, [name for name, _ in run.PROCESS.measures]
    tallies = {f"rho_{state}": f"density of {state}" for state in states[::-1]}
    for ending, what in _ENDINGS.items():
        for name, words in [*tallies.items(), *zip(measures, measures, strict=True)]:
            yield name + ending, Variable(f"{words}, {what}")
    for i, state in enumerate(states):
        yield f"alive_{state}", Variable(f"{state} is present at the end", "1", "int8", yes_no=True)
        yield from _extras(run, f"rho_{state}", f"density of {state}")
        for other in states[i:] if "pairs" in run.record else ():
            words = f"density of {state}-{other} neighbour pairs, time mean"
            yield f"pair_{state}_{other}", Variable(words)
    for name in measures:
        yield from _extras(run, name, name)
    yield "absorption_time", Variable("time until no rule can fire", "time units")
    if run.until is not None:
        yield "stopping_time", Variable(f"time until {run.until}", "time units")
    if "snapshots" in run.record:
        dims = "snapshot_time", "site"
        yield "snapshots", Variable("state", dtype="int8", dims=dims, outcomes=states)
        yield "n_sites", Variable("sites in a snapshot", dtype="int32")


def _extras(run: Settings, name: str, words: str) -> Iterator[tuple[str, Variable]]:
    if "series" in run.record:
        yield f"{name}_series", Variable(words, dims=("time",))
    if "histogram" in run.record:
        yield f"{name}_histogram", Variable(f"share of the samples of {name}", dims=("bin",))
