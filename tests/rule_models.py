"""Rule models for the tests, and their master equation from the plain twin."""

import functools
import itertools

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply

from transect import sweeps
from transect.kernels.model import count, point_at
from transect.kernels.rules.twin import Twin
from transect.kernels.space.graphs import neighbours_of
from transect.sweeps.work.blocks import streams_for


def table(states, rules):
    return {"states": states.split(), "rules": rules}


CONTACT = table(
    "empty infected", {"empty -> infected": "r * near(infected)", "infected -> empty": 1}
)
PAIR_CONTACT = table(
    "empty infected", {"infected + empty -> infected + infected": "r", "infected -> empty": 1}
)
VOTER = table("D C", {"D -> C": "p + (1-p) * near(C)", "C -> D": "g * (p + (1-p) * far(D))"})
DRYLANDS = table(
    "degraded empty plant",
    {
        "empty -> plant": "(0.1 * far(plant) + 0.9 * near(plant)) * (b - 0.3 * far(plant))",
        "plant -> empty": "m",
        "empty -> degraded": 0.2,
        "degraded -> empty": "0.0001 + 0.9 * near(plant)",
    },
)
CAPPED = DRYLANDS | {
    "rules": DRYLANDS["rules"]
    | {"empty -> plant": "(0.1 * far(plant) + 0.9 * near(plant)) * max(0, b - 0.3 * far(plant))"}
}
ISING = table(
    "down up",
    {
        "down -> up": "1 / (1 + exp(-2 * (count(up) - count(down)) / T))",
        "up -> down": "1 / (1 + exp(2 * (count(up) - count(down)) / T))",
    },
)
CYCLIC = table(
    "empty A B C",
    {f"{a} + {b} -> {a} + empty": 1 for a, b in ("AB", "BC", "CA")}
    | {f"{a} + empty -> {a} + {a}": 1 for a in "ABC"}
    | {f"{a} + {b} -> {b} + {a}": "e" for a in "ABC" for b in ("empty", *"ABC") if a != b},
)
SIS = table("S I", {"S -> I": "beta * count(I)", "I -> S": 1})
# Every feature of the language that needs no file.
MEADOW = table(
    "bare grass shrub fire",
    {
        "bare -> grass": "b * soil * near(grass, by = seeds) * (1 + 0.5 * sin(time())) + 0.01",
        "grass -> shrub": "0.1 * far(shrub * soil) + 0.3 * highest(shrub * cover) + 0.01",
        "shrub -> fire": "0.02 * (1 + cover) / (1 + near(shrub, grass))",
        "grass + bare -> bare + grass": {"rate": "m * partner(soil)", "by": "wind"},
        "grass + grass + shrub -> grass + grass + bare": "m",
        "fire + shrub -> fire + fire": {"rate": 1, "instant": True},
        "fire -> bare": {"rate": "count(shrub) == 0", "instant": True},
    },
) | {
    "define": {"cover": "count(grass) / 4"},
    "neighbourhoods": {"seeds": "1 / distance^4", "wind": "dx == 1"},
    "fields": {"soil": "0.5 + uniform() + x / 100"},
    "measures": {"edge": "total(grass * near(shrub)) / N"},
}
GAME = table(
    "D C",
    {f"{a} + {b} -> {b} + {b}": "1 / (1 + exp(gain - partner(gain)))" for a, b in ("CD", "DC")}
    | {"D -> C": "m", "C -> D": "m"},
) | {"define": {"gain": "(C + (1 + b) * D) * near(C)"}}


def sweep(model, duration, seeds=1, run=None, **parameters):
    run = {"duration": duration} | (run or {})
    return {"model": model, "seeds": seeds, "parameters": parameters, "run": run}


def load(document):
    """The model, its completed points, and the sweep."""
    loaded = sweeps.Sweep.load(document)
    model = loaded.recipe.model()
    return model, model.complete(loaded.grid.points()), loaded


def run_block(document, budget=10**9, rows=slice(None)):
    """The model, and the state of some points that have run as one block."""
    model, points, loaded = load(document)
    points = {name: column[rows] for name, column in points.items()}
    state = model.start(points, streams_for(loaded.recipe, points, np.arange(loaded.seeds)))
    while not model.advance(state, budget):
        pass
    return model, state


def simulate(document, budget=10**9, rows=slice(None)):
    """The results of some points, each with shape (points, seeds, ...)."""
    model, points, _ = load(document)
    rows = np.arange(count(points))[rows]
    found = []
    for block in [rows] if model.settings.method == "lanes" else rows[:, None]:
        model, state = run_block(document, budget, block)
        assert not model.failures(state)
        found.append(model.results(state))
    return {name: np.concatenate([each[name] for each in found]) for name in found[0]}


def by_events(document):
    return document | {"run": document["run"] | {"method": "events"}}


class Chain:
    """Every arrangement of a tiny lattice, and the rates between them.

    Neighbourhoods, fields and networks with weights are given as `Twin` takes them. Rates may
    jump at `jumps`, and between those be linear in sin(3 * time()).
    """

    def __init__(self, document, row=0, jumps=(), seen=None, **space):
        model, points, _ = load(document)
        self.point, self.rules, self.jumps = point_at(points, row), model.process, jumps
        graph, k = model.sites(self.point).graph, len(model.process.states)
        self.neighbours = [neighbours_of(graph, site).tolist() for site in range(graph.sites)]
        own = [[(other, 1) for other in near] for near in self.neighbours]
        self.twin = Twin(model.process, self.point, {"": own} | (seen or {}), **space)
        self.lattices = np.array(list(itertools.product(range(k), repeat=graph.sites)))
        chances = np.array([self.point[f"start_{state}"] for state in self.rules.states])
        self.start = chances[self.lattices].prod(axis=1)
        self.densities = (self.lattices[..., None] == np.arange(k)).mean(axis=1)
        self._rates = functools.cache(self._rates_at)
        self.generator, _, self.is_stuck = self._rates(0.0)

    def _rates_at(self, time):
        """The generator, where instant rules take each arrangement, and which have no timed one."""
        number = {tuple(lattice): i for i, lattice in enumerate(self.lattices.tolist())}
        timed, instant = (sparse.dok_array((len(number),) * 2) for _ in range(2))
        for lattice, i in number.items():
            possible, is_instant = self.twin.changes(lattice, time)
            for after, rate in possible.items():
                if is_instant:
                    instant[i, number[after]] = rate / sum(possible.values())
                else:
                    timed[i, number[after]] = rate
        ends = sparse.diags_array(1.0 * (instant.sum(axis=1) == 0)).tocsr()
        if instant.nnz:
            steps = np.eye(len(number)) - instant.toarray()
            ends = sparse.csr_array(np.linalg.solve(steps, ends.toarray()))
        leaving = timed.sum(axis=1)
        return (timed @ ends - sparse.diags_array(leaving)).tocsr(), ends, leaving == 0

    def at(self, time):
        if not self.jumps:
            return expm_multiply(self.generator.T * time, self.start @ self._rates(0.0)[1])
        weights = self.start
        for begin, end in itertools.pairwise([0, *self.jumps, time]):
            early, late = begin + (end - begin) / 8, begin + (end - begin) / 3
            (one, ends, _), (other, _, _) = self._rates(early), self._rates(late)
            slope = (other - one) / (np.sin(3 * late) - np.sin(3 * early))

            def flow(t, p, one=one, slope=slope, early=early):
                return p @ one + (np.sin(3 * t) - np.sin(3 * early)) * (p @ slope)

            weights = solve_ivp(flow, (begin, end), weights @ ends, rtol=1e-8, atol=1e-11).y[:, -1]
        return weights

    def deviations(self, values, by_lattice, time, weights=None):
        """How many standard errors the mean of `values` over runs lies from the exact one."""
        weights = self.at(time) if weights is None else weights
        mean = weights @ by_lattice
        variance = max(weights @ (by_lattice - mean) ** 2, 0)
        return (values.mean() - mean) / np.sqrt(variance / values.size + 1e-16)
