"""Closed equations for the probabilities of local arrangements, as sums of flows."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from transect.analysis.theory.batches import Floats, share
from transect.analysis.theory.flows import Flow, MixedRates, count_surroundings, surroundings
from transect.kernels.rules.process.description import Process
from transect.kernels.rules.process.formulas import leaves
from transect.kernels.rules.process.looks import NEAR

MOST_TERMS = 40_000
MOST_SURROUNDINGS = 4000


class NotApplicable(Exception):
    """A theory cannot be had for this model. The message says why, and follows "NaN"."""


def _collect(flows: Iterable[Flow], n_states: int) -> dict[Any, dict[Any, float]]:
    """A term for each jump and probability, with a weight for each rate and surroundings."""
    terms: dict[Any, dict[Any, float]] = defaultdict(lambda: defaultdict(float))
    for flow in flows:
        moves = tuple(sorted((at, by) for at, by in flow.jump.items() if by))
        if not moves:
            continue
        if count_surroundings(flow, n_states) > MOST_SURROUNDINGS:
            raise NotApplicable("where a site's neighbours can be arranged in too many ways")
        looks_near = any(leaves(flow.rule.rate, *NEAR))
        for around in surroundings(flow, n_states):
            powers = tuple(sorted((around.chances + Counter(flow.chances)).items()))
            counts = around.counts if looks_near else ()
            terms[moves, flow.base, powers][flow.rule.rate, counts] += flow.weight * around.ways
        if len(terms) > MOST_TERMS:
            raise NotApplicable("where its equations would have too many terms")
    return terms


class Terms:
    """The sum of some flows, by sparse matrices. Points lie along the last axis."""

    slack = 0.0
    """How far a conditional probability may lie below 0 or above 1."""

    def __init__(
        self, process: Process, flows: Iterable[Flow], densities: Floats, outputs: int
    ) -> None:
        self.process, self.unknowns, self.outputs = process, densities.shape[1], outputs
        self._densities = densities
        terms = _collect(flows, len(process.states))
        looks = _numbered(sorted({look for of in terms.values() for look in of}, key=repr))
        ratios = _numbered(ratio for _, _, powers in terms for ratio, _ in powers)
        forms = _numbered([*(base for _, base, _ in terms), *itertools.chain(*ratios)])
        formulas = [
            (formula, np.array([counts for _, counts in group]).T)
            for formula, group in itertools.groupby(looks, lambda look: look[0])
        ]
        self._rates = MixedRates(process, formulas)
        of_looks = ([(looks[look], weight) for look, weight in of.items()] for of in terms.values())
        self._weights = _matrix(of_looks, len(looks))
        self._forms = _matrix(forms, self.unknowns)
        # Around a state that is absent, the chances must still add up to 1.
        self._trace = self._forms @ np.ones((self.unknowns, 1))
        self.jumps = _matrix((moves for moves, _, _ in terms), self.outputs).T.tocsr()
        self._base = np.array([forms[base] for _, base, _ in terms], int)
        self._ratios = (
            np.array([[forms[f] for f in ratio] for ratio in ratios], int).reshape(-1, 2).T
        )
        # Each distinct power of a ratio is worked out once. The last stands for 1.
        powers = _numbered(power for _, _, each in terms for power in each)
        self._powers = np.array([(ratios[r], n) for r, n in powers], int).reshape(-1, 2).T
        most = max((len(each) for _, _, each in terms), default=0)
        padded = [
            [powers[p] for p in each] + [len(powers)] * (most - len(each)) for _, _, each in terms
        ]
        self._factors = np.array(padded, int).reshape(len(terms), most).T
        self._pattern: Any = None

    def _parts(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The sums, the ratio behind each power, and each term's factors."""
        sums, (which, power) = self._forms @ x, self._powers
        both = sums[self._ratios]
        part, total = np.where(both[1] > 0, both, self._trace[self._ratios])
        chance = share(part, total, self.slack)[which]
        powers = chance ** power[:, None] if (power > 1).any() else chance
        return sums, chance, np.concatenate([powers, np.ones_like(x[:1])])[self._factors]

    def __call__(self, x: Floats, parameters: Floats) -> Floats:
        sums, _, factors = self._parts(x)
        terms = self._weights @ self._rates(parameters, self._densities @ x) * sums[self._base]
        return self.jumps @ math.prod(factors, start=terms)

    def jacobian(self, x: Floats, parameters: Floats) -> Floats:
        """By point, output and unknown."""
        sums, chance, factors = self._parts(x)
        densities = self._densities @ x
        rates, base = self._weights @ self._rates(parameters, densities), sums[self._base]
        which, power = self._powers
        product, nothing = math.prod(factors, start=1.0), np.zeros_like(x[:1])
        slope = np.concatenate([power[:, None] * chance ** (power[:, None] - 1), nothing])
        totals = np.concatenate([sums[self._ratios[1, which]], nothing])
        chance, by_form = np.concatenate([chance, nothing]), [rates * product]
        for i, of_term in enumerate(self._factors):
            others = math.prod((f for j, f in enumerate(factors) if j != i), start=rates * base)
            # Only rounding can make a condition far rarer than an arrangement that meets it.
            by_form.append(
                others * slope[of_term] / np.maximum(totals[of_term], base / 1e3 + 1e-200)
            )
            by_form.append(-by_form[-1] * chance[of_term])
        found = (self._derivatives() @ np.concatenate(by_form)).T.reshape(
            x.shape[1], self.outputs, len(x)
        )
        for state, rise in self._rates.slopes(parameters, densities).items():
            push = self.jumps @ (self._weights @ rise * base * product)
            found += push.T[:, :, None] * self._densities[state]
        return found

    def _derivatives(self) -> Any:
        """From the derivative of each term by each of its sums, to the entries of the Jacobian."""
        if self._pattern is None:
            sides = np.pad(self._ratios[:, self._powers[0]], ((0, 0), (0, 1)), constant_values=-1)
            used = np.concatenate([self._base, *(sides[:, each].ravel() for each in self._factors)])
            forms = sparse.vstack([self._forms, sparse.csr_array((1, self.unknowns))]).tocsr()[used]
            jumps = self.jumps.T.tocsr()[np.arange(len(used)) % max(len(self._base), 1)].tocoo()
            pairs = forms[jumps.row].tocoo()
            where = jumps.col[pairs.row] * self.unknowns + pairs.col, jumps.row[pairs.row]
            shape = self.outputs * self.unknowns, len(used)
            self._pattern = sparse.csr_array((jumps.data[pairs.row] * pairs.data, where), shape)
        return self._pattern


def _numbered(things: Iterable[Any]) -> dict[Any, int]:
    return {thing: i for i, thing in enumerate(dict.fromkeys(things))}


def _matrix(rows: Iterable[Iterable[tuple[int, float]]], columns: int) -> Any:
    listed = [list(row) for row in rows]
    at, values = np.array([*itertools.chain(*listed)], float).reshape(-1, 2).T
    starts = np.cumsum([0, *map(len, listed)])
    return sparse.csr_array((values, at.astype(int), starts), (len(listed), columns))


class Equations:
    """One approximation of one model. Unknowns are probabilities, with a column for each point."""

    process: Process
    velocity: Terms
    densities: Floats
    """From the unknowns to the density of each state."""
    pairs: Floats | None = None
    """Likewise to that of each ordered pair of neighbours."""
    holds: NDArray[np.bool_]
    """By state and unknown: whether the unknown is zero if the state is absent."""
    constraints: Floats
    """Sums of the unknowns that no motion changes."""
    floor: Any = 0.0
    """The least that the unknowns can be."""

    @property
    def rules(self) -> Process:
        """Another name for `process`."""
        return self.process

    def start(self, chances: Floats) -> Floats:
        """For a lattice filled at random, with a row of chances for each state."""
        raise NotImplementedError

    def noise(self, x: Floats, parameters: Floats) -> Floats:
        """By point: N times the covariance that events add to the unknowns in a unit of time."""
        raise NotImplementedError

    def scout(self) -> "Equations":
        """Equations with much the same states, that are quick to solve from many starts."""
        return self

    def basis(self, kept: Any = slice(None)) -> Floats:
        """Orthonormal directions in which the `kept` unknowns can move."""
        directions = linalg.null_space(self.constraints[:, kept])
        found = np.zeros((self.densities.shape[1], directions.shape[1]))
        found[kept] = directions
        return found
