"""What is noted of each run at its moments, and the results that follow."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.compiled.subroutines import hot, routine
from transect.kernels.lanes import means
from transect.kernels.rules.reading.settings import Settings
from transect.kernels.space.graphs import Graph

CUBES, FOURTHS, FINAL, COLUMNS = range(means.COLUMNS, means.COLUMNS + 4)
SAMPLES, SERIES, SNAPSHOTS = range(3)


class Log(NamedTuple):
    """Results are by seed and point. An extra that is not recorded has no elements."""

    units: NDArray[np.int64]
    """What each *tally* is divided by. Those are the count of each state, and then the measures."""
    times: NDArray[np.float64]
    """The moments at which anything is noted. The last is the end."""
    before: NDArray[np.int64]
    """By moment, how many SAMPLES, points of the SERIES and SNAPSHOTS come before it."""
    batch_edges: NDArray[np.int64]
    totals: NDArray[np.float64]
    absorbed_at: NDArray[np.float64]
    series: NDArray[np.float64]
    histogram: NDArray[np.float64]
    pairs: NDArray[np.float64]
    snapshots: NDArray[np.int8]


def new_log(
    run: Settings,
    times: tuple[Any, ...],
    shape: tuple[int, int, int],
    sites: int,
    measures: int = 0,
) -> Log:
    """For (seeds, points, states), and `times` by SAMPLES, SERIES and SNAPSHOTS."""
    states, moments = shape[2], np.unique(np.concatenate([*times, [run.duration]]))
    pairs = states**2 if "pairs" in run.record else 0
    shape = *shape[:2], states + measures
    return Log(
        units=np.array([sites] * states + [1] * measures),
        times=moments,
        before=np.stack([np.searchsorted(each, [*moments, np.inf]) for each in times], axis=1),
        batch_edges=means.batch_edges(len(times[SAMPLES])),
        totals=np.zeros((*shape, COLUMNS)),
        absorbed_at=np.full(shape[:2], np.nan),
        series=np.zeros((*shape, len(times[SERIES]))),
        histogram=np.zeros((*shape, run.bins if "histogram" in run.record else 0)),
        pairs=np.zeros((*shape[:2], pairs)),
        snapshots=np.zeros((*shape[:2], len(times[SNAPSHOTS]), sites), np.int8),
    )


@routine
def note(
    log: Log, seed: int, point: int, counts: Any, pair_counts: Any, moment: int, stop: int
) -> None:
    """A run stays as it is from `moment` until before `stop`. Its method fills in the snapshots.

    The counts are by tally, or by ordered pair of states, and then by point.
    """
    hot()
    first, after = log.before[moment], log.before[stop]
    samples, bins = after[SAMPLES] - first[SAMPLES], log.histogram.shape[3]
    for tally in range(len(counts)):
        count, totals = counts[tally, point], log.totals[seed, point, tally]
        totals[FINAL] = count
        for slot in range(first[SERIES], after[SERIES]):
            log.series[seed, point, tally, slot] = count
        if samples:
            means.add(totals, log.batch_edges, first[SAMPLES], after[SAMPLES], count)
            deviation = count - totals[means.ORIGIN]
            totals[CUBES] += deviation * deviation * deviation * samples
            totals[FOURTHS] += deviation * deviation * deviation * deviation * samples
            if bins and 0 <= count <= log.units[tally]:
                slot = min(int(count * bins // log.units[tally]), bins - 1)
                log.histogram[seed, point, tally, slot] += samples
    for pair in range(len(pair_counts)):
        log.pairs[seed, point, pair] += float(pair_counts[pair, point]) * samples


def summarise(
    log: Log,
    states: tuple[str, ...],
    graph: Graph,
    measures: tuple[str, ...] = (),
    links: Any = None,
) -> dict[str, NDArray[Any]]:
    """The results of finished runs, by point and seed. `links` is their number, by seed."""
    samples, k = log.batch_edges[-1], len(states)
    results: dict[str, Any] = {"absorption_time": log.absorbed_at.T}
    for tally, name in enumerate([*(f"rho_{state}" for state in states), *measures]):
        results |= {name + ending: values for ending, values in _statistics(log, tally).items()}
    links = np.asarray(graph.degrees @ graph.census if links is None else links, float)
    links = np.where(links > 0, links, np.nan)
    for i, state in enumerate(states):
        results[f"alive_{state}"] = (log.totals[:, :, i, FINAL].T > 0).astype(np.int8)
        for j in range(i, k if log.pairs.size else 0):
            results[f"pair_{state}_{states[j]}"] = log.pairs[..., i * k + j].T / samples / links
    results["snapshots"] = log.snapshots.swapaxes(0, 1)
    return results | {"n_sites": np.full(log.absorbed_at.T.shape, graph.sites, np.int32)}


def _statistics(log: Log, tally: int) -> dict[str, NDArray[Any]]:
    """By the endings of their names."""
    totals, unit, samples = log.totals[:, :, tally].T, int(log.units[tally]), log.batch_edges[-1]
    columns = means.DEVIATIONS, means.SQUARES, CUBES, FOURTHS
    one, two, three, four = (totals[column] / samples for column in columns)
    square = one * one
    fourth = (four - 4 * one * three + 6 * square * two - 3 * square * square).clip(0)
    return means.summarise(totals, log.batch_edges, unit) | {
        "_final": totals[FINAL] / unit,
        "_m3": (three - 3 * one * two + 2 * one * square) / float(unit**3),
        "_m4": fourth / float(unit**4),
        "_series": log.series[:, :, tally].swapaxes(0, 1) / unit,
        "_histogram": log.histogram[:, :, tally].swapaxes(0, 1) / samples,
    }
