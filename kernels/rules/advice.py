"""What a user is told about a sweep of rules: warnings, and whether the other method is faster."""

from collections.abc import Collection, Sequence

import numpy as np

from transect.kernels.model import Point
from transect.kernels.rules.events.method import Events
from transect.kernels.rules.landscape import Landscape
from transect.kernels.rules.lanes.method import Lanes
from transect.kernels.rules.neighbourhoods import with_values
from transect.kernels.rules.process.description import Process
from transect.kernels.rules.process.looks import Around, rate
from transect.kernels.rules.reading.settings import Settings
from transect.kernels.rules.sites import Sites

SEVERAL_TIMES, WORTH_SECONDS = 4, 10.0


def about_the_patch(run: Settings, given: Collection[str]) -> list[str]:
    others = [state for state in run.STATES if state != run.patch_state]
    is_chosen = any(f"start_{state}" in given for state in run.STATES)
    if run.start != "patch" or len(others) < 2 or is_chosen:
        return []
    return [
        f"Around the patch, sites start as {' or '.join(others)} with equal chance. To have "
        f"only {others[0]} there, add the parameter start_{others[0]} = 1."
    ]


def about_a_small_torus(sites: Sites, point: Point) -> list[str]:
    sides = [side for side in sites.shape or () if side > 1]
    if sites.is_closed or min(sides, default=np.inf) > 2 * point["radius"]:
        return []
    return [
        f"With N = {point['N']} and radius = {point['radius']}, some sites neighbour each other "
        f"both ways round the lattice, and count twice. A side of {2 * point['radius'] + 1} or "
        'more avoids that, as does edges = "closed".'
    ]


def about_empty_neighbourhoods(landscape: Landscape) -> list[str]:
    return [
        f"The neighbourhood {name} is empty{with_values(formula, landscape.point)}: each weight is "
        "0, or rounds to 0. If that is not meant, let it reach farther."
        for name, formula in landscape.process.neighbourhoods
        if not landscape.links(name).mean_width
    ]


def about_the_method(
    lanes: Lanes, events: Events, points: Sequence[Point], together: int, runs: int
) -> list[str]:
    """`points` are a few of the sweep's, of which so many could share a block.

    Only a trial tells what events cost, and its kernel is not compiled without some promise.
    """
    settings = lanes.settings
    together = min(together, lanes.most_points(points[0]))
    on_lanes = float(np.mean([lanes.cost(point, together) for point in points])) / together
    if settings.method == "lanes":
        busiest = max(_least_activity(lanes.process, settings, point) for point in points)
        at_best = 3 * busiest * np.mean([lanes.cost(point, 1) for point in points])
        if on_lanes * runs < WORTH_SECONDS or on_lanes < SEVERAL_TIMES * at_best:
            return []
    trials = [events.trial(point) for point in points]
    lived = [trial.lived for trial in trials]
    seconds = {
        "lanes": on_lanes * float(max(lived) if together > 1 else np.mean(lived)),
        "events": float(np.mean([trial.seconds for trial in trials])),
    }
    other = "events" if settings.method == "lanes" else "lanes"
    ours, theirs = seconds[settings.method], seconds[other]
    if ours * runs < WORTH_SECONDS or ours < SEVERAL_TIMES * theirs:
        return []
    return [
        f"This sweep would run roughly {float(f'{ours / theirs:.1g}'):,.0f} times as fast with the "
        f'line method = "{other}" under [run], in a new store. `transect plan` times both.'
    ]


def _least_activity(process: Process, run: Settings, point: Point) -> float:
    """How little may happen, as a share of what lanes pay for: a rare state, or a slow rule."""
    chances = [point[f"start_{state}"] for state in process.states]
    rarest = min(chance for chance in chances if chance)
    if run.start == "patch":
        rarest = run.patch_size / point["N"]
    elif not isinstance(run.start, str):  # a map
        rarest = 0.0
    alike = np.eye(len(chances))
    around = Around(list(4 * alike), 4, list((point["N"] - 1) * alike), point["N"] - 1)
    rates = [np.max(rate(r.rate, lambda leaf: point[leaf[1]], around)) for r in process.rules]
    rates = [each for each in rates if 0 < each < np.inf] or [1]
    return float(min(rarest, min(rates) / max(rates)))
