"""Rule models for the tests, and their master equation from the plain twin."""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from transect import sweeps
from transect.kernels.model import point_at
from transect.kernels.rules import twin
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


def sweep(model, duration, seeds=1, run=None, **parameters):
    run = {"duration": duration} | (run or {})
    return {"model": model, "seeds": seeds, "parameters": parameters, "run": run}


def load(document):
    """The model, its completed points, and the sweep."""
    loaded = sweeps.Sweep.load(document)
    model = loaded.recipe.model()
    return model, model.complete(loaded.grid.points()), loaded


def simulate(document, budget=10**9, rows=slice(None)):
    """The results of some points as one block, each with shape (points, seeds, ...)."""
    model, points, loaded = load(document)
    points = {name: column[rows] for name, column in points.items()}
    state = model.start(points, streams_for(loaded.recipe, points, np.arange(loaded.seeds)))
    while not model.advance(state, budget):
        pass
    return model.results(state)


class Chain:
    """Every arrangement of a tiny lattice, and the rates between them."""

    def __init__(self, document, row=0):
        model, points, _ = load(document)
        self.point, self.rules = point_at(points, row), model.process
        graph, k = model.sites(self.point).graph, len(model.process.states)
        self.neighbours = [neighbours_of(graph, site).tolist() for site in range(graph.sites)]
        every = list(itertools.product(range(k), repeat=graph.sites))
        number = {lattice: i for i, lattice in enumerate(every)}
        rates = sparse.dok_array((len(every),) * 2)
        for i, lattice in enumerate(every):
            for after, rate in twin.changes(
                self.rules, self.point, self.neighbours, lattice
            ).items():
                rates[i, number[after]] = rate
        self.leaving = rates.sum(axis=1)
        self.generator = (rates - sparse.diags_array(self.leaving)).tocsr()
        self.lattices = np.array(every)
        chances = np.array([self.point[f"start_{state}"] for state in self.rules.states])
        self.start = chances[self.lattices].prod(axis=1)
        self.densities = (self.lattices[..., None] == np.arange(k)).mean(axis=1)

    def at(self, time):
        return expm_multiply(self.generator.T * time, self.start)

    def deviations(self, values, by_lattice, time):
        """How many standard errors the mean of `values` over runs lies from the exact one."""
        weights = self.at(time)
        mean = weights @ by_lattice
        variance = weights @ (by_lattice - mean) ** 2
        return (values.mean() - mean) / np.sqrt(variance / values.size + 1e-24)
