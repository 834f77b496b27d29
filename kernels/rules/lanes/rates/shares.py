"""The fast path's numbers: each rule's rate in each cell of its state's probes."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.rules.lanes.rates import SLACK, Floats
from transect.kernels.rules.lanes.rates.polynomials import Expander, witnessed
from transect.kernels.rules.lanes.scheme import Probe, Probes, Scheme
from transect.kernels.rules.process import looks
from transect.kernels.rules.process.description import Rule, looked_at
from transect.kernels.rules.process.formulas import Tree
from transect.kernels.rules.process.looks import FAR, LOOKS, NEAR, NEIGHBOURS, OTHERS, Around

_NUMBERS_AT_ONCE = 2**21


class Share(NamedTuple):
    """A rule's rates, in cells of its own: it may tell less apart than its state's probes do."""

    rule: int
    rates: Floats
    """By point, kind of site, and the rule's own cells near and far."""
    partner: NDArray[np.bool_]
    """By the cell of the partner, whether the rule applies. Of length 1 if it has none."""
    near: NDArray[np.intp]
    """By the state's cell, the rule's own. Of length 1 if it has only one."""
    far: NDArray[np.intp]

    def by_cell(self) -> Floats:
        """By point, kind, and the state's cells. An axis that the rule ignores has length 1."""
        rates = self.rates[:, :, None, self.near[:, None], self.far]
        if len(self.partner) == 1:
            return rates
        return np.where(self.partner[:, None, None], rates, 0.0)


def raw_shares(scheme: Scheme, state: int, atoms: Floats) -> list[Share]:
    """Of a state's rules, in order."""
    probes = scheme.probes(state, False)
    return [_share(scheme, probes, i, rule, atoms) for i, rule in scheme.of_state(state)]


def shares(scheme: Scheme, state: int, atoms: Floats) -> list[Share]:
    """As `raw_shares`, with 0 for what is barely negative, and NaN for what no rate may be."""
    found = []
    for share in raw_shares(scheme, state, atoms):
        greatest = share.rates.max(axis=(1, 2, 3), keepdims=True)
        is_sound = np.isfinite(share.rates) & (share.rates >= -SLACK * greatest)
        found.append(share._replace(rates=np.where(is_sound, share.rates.clip(0), np.nan)))
    return found


def _share(scheme: Scheme, probes: Probes, index: int, rule: Rule, atoms: Floats) -> Share:
    near = probes.near._replace(classes=looked_at(scheme.n_states, [rule], *NEAR))
    far = probes.far._replace(classes=looked_at(scheme.n_states, [rule], *FAR))
    rates = _Cells(scheme, near, far, atoms).rates(rule.rate)
    partner = np.ones(1, bool)
    if rule.is_pair:
        partner = probes.partner.cells()[:, probes.partner.classes.index(rule.before[1:])] > 0
        rates[:, scheme.graph.degrees == 0] = 0
    return Share(index, rates, partner, _merged(probes.near, near), _merged(probes.far, far))


@functools.lru_cache(maxsize=4096)
def _merged(fine: Probe, coarse: Probe) -> NDArray[np.intp]:
    """The coarse cell that each fine one lies in."""
    if coarse.n_cells == 1:
        return np.zeros(1, np.intp)
    is_within = np.array([[one[0] in other for other in coarse.classes] for one in fine.classes])
    position = {tuple(cell): i for i, cell in enumerate(coarse.cells().tolist())}
    return np.array([position[tuple(cell)] for cell in (fine.cells() @ is_within).tolist()])


def _listed(near: Probe, degrees: NDArray[np.int64]) -> NDArray[np.int64]:
    """By kind, cell and class. Missing neighbours are picked as sites in state 0."""
    neighbours = np.tile(near.cells(), (len(degrees), 1, 1))
    neighbours[..., 0] -= near.size - degrees[:, None]
    return neighbours


class _Cells:
    """Formulas along point, kind, and the cells of two probes.

    A single witness stands for all the sites that it was drawn from. Several need polynomials.
    """

    def __init__(self, scheme: Scheme, near: Probe, far: Probe, atoms: Floats) -> None:
        self._probes = {NEIGHBOURS: near, OTHERS: far}
        self._atoms = atoms
        self._n_others = scheme.graph.sites - 1
        self._degrees = degrees = scheme.graph.degrees
        if near.sort == "around":
            self._neighbours = _listed(near, degrees)
        else:
            self._neighbours = near.cells() * degrees[:, None, None]
        self._around = Around(
            neighbours=_by_state(near, self._neighbours[:, :, None]),
            degree=degrees[:, None, None],
            others=_by_state(far, far.cells() * self._n_others),
            n_others=self._n_others,
        )

    def rates(self, rate: Tree) -> Floats:
        """A cell that no site can be in has rate 0."""
        near, far = self._probes[NEIGHBOURS], self._probes[OTHERS]
        found = np.zeros((len(self._atoms), len(self._degrees), near.n_cells, far.n_cells))
        several = {
            among: probe
            for among, probe in self._probes.items()
            if probe.sort != "around" and probe.size > 1
        }
        n_classes = {among: len(probe.classes) for among, probe in several.items()}
        sizes = {among: probe.size for among, probe in several.items()}
        terms = Expander(n_classes, self._value, self._slopes).coefficients(rate, sizes)
        for monomial, coefficient in terms.items():
            cells = {NEIGHBOURS: slice(None), OTHERS: slice(None)}
            for among, probe in several.items():
                cell = _positions(probe)[witnessed(monomial, among)]
                cells[among] = slice(cell, cell + 1)
            found[:, :, cells[NEIGHBOURS], cells[OTHERS]] = coefficient
        found[:, self._neighbours[..., 0] < 0] = 0
        return found

    def _value(self, formula: Tree) -> Any:
        def atom(leaf: Tree) -> Floats:
            return self._atoms[:, leaf[1], None, None, None]

        return looks.rate(formula, atom, self._around)

    def _slopes(self, look: looks.Look) -> dict[int, Any]:
        probe, degree = self._probes[LOOKS[look.kind].among], self._around.degree
        found = {}
        for position, alone in enumerate(np.eye(len(probe.classes), dtype=np.int64)):
            if probe.classes[position][0] in look.states:
                neighbours = _by_state(probe, alone * degree[..., None])
                others = _by_state(probe, alone * self._n_others)
                found[position] = looks.seen(
                    look, Around(neighbours, degree, others, self._n_others)
                )
        return found


@functools.lru_cache(maxsize=4096)
def _positions(probe: Probe) -> dict[tuple[int, ...], int]:
    """Of the cells, by the classes of their picks in order."""
    classes = np.arange(len(probe.classes))
    return {tuple(classes.repeat(cell).tolist()): i for i, cell in enumerate(probe.cells())}


def _by_state(probe: Probe, by_class: NDArray[np.int64]) -> list[Any]:
    """A class's sites all count under its first state."""
    found: list[Any] = [0] * sum(map(len, probe.classes))
    for i, states in enumerate(probe.classes):
        found[states[0]] = by_class[..., i]
    return found


def fastest(scheme: Scheme, atoms: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """The greatest total rate for a unit of weight, and whether a site may ever be at rest.

    The first is NaN at the points that the fast path cannot take.
    """
    most, least = np.zeros(len(atoms)), np.full(len(atoms), np.inf)
    for state in range(scheme.n_states):
        probes = scheme.probes(state, False)
        per_point = len(scheme.weights) * (probes.near.n_cells * probes.far.n_cells + 64)
        step = max(1, _NUMBERS_AT_ONCE // per_point)
        for first in range(0, len(atoms), step):
            rows = slice(first, first + step)
            lowest, highest = _extremes(scheme, state, atoms[rows])
            most[rows] = np.maximum(most[rows], (highest / scheme.weights).max(axis=1))
            least[rows] = np.minimum(least[rows], lowest.min(axis=1))
    return most, least <= SLACK * most


def _extremes(scheme: Scheme, state: int, atoms: Floats) -> tuple[Floats, Floats]:
    """Of a state's total rate, by point and kind. Pair rules look at nothing but the partner."""
    probes, shape = scheme.probes(state, False), (len(atoms), len(scheme.weights))
    of_site = np.zeros((*shape, 1, 1, 1))
    of_pairs = np.zeros((*shape, 1, 1, 1))
    for share in shares(scheme, state, atoms):
        if scheme.rules[share.rule].is_pair:
            of_pairs = of_pairs + share.by_cell()
        else:
            of_site = of_site + share.by_cell()
    can_occur = np.ones((len(scheme.weights), 1, 1, 1), bool)
    if probes.near.sort == "around" and of_site.shape[3] > 1:
        can_occur = _listed(probes.near, scheme.graph.degrees)[:, None, :, :1] >= 0
    cells = (2, 3, 4)
    lowest = of_site.min(cells, where=can_occur, initial=np.inf) + of_pairs.min(cells)
    highest = of_site.max(cells, where=can_occur, initial=0.0) + of_pairs.max(cells)
    return lowest, highest
