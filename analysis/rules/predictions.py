"""Each theory at the points of a sweep: where it applies, and what to say where it does not."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.analysis.rules.fokker_planck import TwoStates
from transect.analysis.theory.batches import Answer, Floats, batched, chosen, whole
from transect.analysis.theory.clusters import Clusters, default_size
from transect.analysis.theory.equations import Equations, NotApplicable
from transect.analysis.theory.interface import Prediction, Setting
from transect.analysis.theory.master import Arrangements
from transect.analysis.theory.pairs import WELL_MIXED, MeanField, Pairs
from transect.analysis.theory.solver.steady import explained, leaking, steady
from transect.kernels.errors import InputError
from transect.kernels.model import Point, Points, count, point_at, select
from transect.kernels.rules.model import RuleModel
from transect.kernels.rules.process.description import SPACE
from transect.kernels.rules.sites import whole_shares

LABELS = {
    "exact": "master equation",
    "cluster": "cluster approximation",
    "pair": "pair approximation",
    "linear_noise": "linear noise on pairs",
    "fokker_planck": "Fokker-Planck",
    "mean_field": "mean field",
}
_MASTER_WORK = 6e8
"""Transitions, times points, times steps: a few seconds."""


def setting_of(model: RuleModel, point: Point) -> Setting:
    if beyond := model.extensions(point):
        raise NotApplicable(f"for a model with {', '.join(beyond)}, which it does not cover")
    rules, graph = model.process, model.sites(point).graph
    if graph.reach:
        return Setting(rules, graph.degrees.tolist(), graph.census.tolist())
    return Setting(rules.well_mixed(), [WELL_MIXED], [1])


def chances_of(model: RuleModel, points: Points) -> Floats:
    """The density of each state at the start, for points on one graph. Patches and maps count."""
    states, run, sites = model.process.states, model.settings, model.sites(point_at(points, 0))
    chances = np.array([points[f"start_{state}"] for state in states], float)
    if run.start == "patch":
        share = run.patch_size / sites.graph.sites
        chances *= 1 - share
        chances[states.index(run.patch_state or "")] += share
    elif run.start == "exact":
        size = sites.graph.sites
        chances = np.array([whole_shares(each, size) for each in chances.T]).T / size
    elif run.start != "random":
        chances[:] = np.bincount(sites.given, minlength=len(states))[:, None] / len(sites.given)
    return chances


def predictions(
    model: RuleModel, points: Points, cluster_sites: int | None, theories: Any
) -> Iterator[Prediction]:
    """The most accurate theory first."""
    size = None if cluster_sites is None else whole("cluster_sites", cluster_sites, 2, 10)
    wanted, states = chosen(theories, LABELS), model.process.states[::-1]
    answers = {name: Answer(count(points)) for name in LABELS}
    answers["linear_noise"] = answers["pair"]
    spaces = list(zip(*(points[key].tolist() for key in SPACE), strict=True))
    for space in dict.fromkeys(spaces):
        rows, part = np.array([each == space for each in spaces]), None
        for name in {"pair" if name == "linear_noise" else name for name in wanted}:
            try:
                part = part or _Part(model, points, rows, size)
                getattr(part, name)(answers[name])
            except NotApplicable as why:
                answers[name].say(f"NaN {why}.")
    densities = [name for name in LABELS if name != "linear_noise"]
    variances = ["exact", "cluster", "linear_noise", "fokker_planck"]
    offered = {f"rho_{state}": densities for state in states}
    offered |= {f"rho_{state}_var": variances for state in states}
    offered |= {name: densities[:3] for name in model.variables() if name.startswith("pair_")}
    offered |= {name: ["exact"] for s in states for name in (f"rho_{s}_final", f"alive_{s}")}
    if cycling := [name for name in densities if "cycle_period" in answers[name].values]:
        offered |= {f"amplitude_{state}": cycling for state in states} | {"cycle_period": cycling}
    for quantity, names in (offered | {"absorption_time": ["fokker_planck"]}).items():
        for name in (name for name in names if name in wanted):
            yield answers[name].prediction(quantity, name, LABELS[name])


class _Part:
    """The points on one graph, put to each theory."""

    def __init__(
        self, model: RuleModel, points: Points, rows: NDArray[np.bool_], size: int | None
    ) -> None:
        self.model, self.rows, self.size, own = model, rows, size, select(points, rows)
        self.point, self.states = point_at(own, 0), model.process.states
        self.graph, self.setting = model.sites(self.point).graph, setting_of(model, self.point)
        self.parameters = np.array([own[name] for name in (*model.process.parameters, "N")], float)
        self.chances, self.given = chances_of(model, own), model.sites(self.point).given
        self.is_random = model.settings.start in ("random", "exact")

    def _each_point(self, solve: Any, outputs: int, size: int, label: str) -> Floats:
        """`solve` takes the parameters and the chances at the start of some distinct points."""

        def split(*columns: Floats) -> Floats:
            return solve(*np.split(np.array(columns), [len(self.parameters)]))

        columns = *self.parameters, *self.chances
        return np.array(batched(split, *columns, outputs=outputs, size=size, label=LABELS[label]))

    def _enter(self, answer: Answer, pattern: str, values: Floats, rows: Any = slice(None)) -> None:
        """A row of values for each state, or for each ordered pair of them."""
        names = itertools.product(self.states, repeat=pattern.count("{}"))
        for states, row in zip(names, values, strict=True):
            answer.values[pattern.format(*states)][np.flatnonzero(self.rows)[rows]] = row

    def _close(
        self, equations: Equations, answer: Answer, label: str, some: Any = slice(None)
    ) -> None:
        noise, rows = None if label == "mean_field" else equations, np.flatnonzero(self.rows)[some]
        points = self.parameters[:, some], self.chances[:, some]
        found = steady(equations, *points, noise, label=LABELS[label])
        found = explained(found, answer, rows, self.is_random)
        self._enter(answer, "rho_{}", found.densities, some)
        self._enter(answer, "rho_{}_var", found.variances / self.graph.sites, some)
        self._enter(answer, "pair_{}_{}", found.pairs, some)
        if not np.isnan(found.period).all():
            self._enter(answer, "amplitude_{}", found.amplitudes, some)
            answer.values["cycle_period"][rows] = found.period

    def mean_field(self, answer: Answer) -> None:
        self._close(MeanField(*self.setting), answer, "mean_field")

    @functools.cached_property
    def _pairs(self) -> Pairs:
        return Pairs(*self.setting)

    def pair(self, answer: Answer) -> None:
        if not self.graph.reach:
            answer.say("On the complete graph it is mean field.")
        elif len(self.graph.degrees) > 1:
            answer.say("It knows the sites' degrees, but not which degrees are linked.")
        self._close(self._pairs, answer, "pair")

    def cluster(self, answer: Answer) -> None:
        lattice = self.point["lattice"]
        if lattice not in ("ring", "square") or self.point["radius"] > 1:
            raise NotApplicable("on lattices other than the ring and the square, with radius 1")
        size = self.size or default_size(len(self.states), lattice)
        try:
            equations = _clusters(self.model.process, lattice, size)
        except NotApplicable as why:
            if self.size:
                raise InputError(
                    f"cluster_sites = {size} is too many, as it is NaN {why}. Lower it."
                ) from None
            raise
        answer.say(
            f"Blocks of {size} x {size}." if lattice == "square" else f"Windows of {size} sites."
        )
        if self.point["edges"] == "closed":
            answer.say("It ignores the edges.")
        if self.model.sites(self.point).cells is not None:
            answer.say("It ignores that some of the map's cells are outside.")
        leaks = leaking(equations, self.parameters)
        if not leaks.all():
            self._close(equations, answer, "cluster", ~leaks)
        if leaks.any():
            answer.say("Where those would not conserve what the rules do, it has smaller ones.")
            self._close(equations.scout(), answer, "cluster", leaks)

    def fokker_planck(self, answer: Answer) -> None:
        if len(self.states) > 2 or len(self.graph.degrees) > 1 or not self.graph.degrees[0]:
            raise NotApplicable(
                "unless there are two states, and all sites have as many neighbours"
            )
        theory = TwoStates(self._pairs)
        mean, variance, time, several, dies = self._each_point(theory.solve, 5, 64, "fokker_planck")
        if (np.isnan(mean) & (dies == 0)).any():
            answer.say(
                "NaN where the density is no diffusion: domains grow without end, nothing moves, "
                "or a state's last site cannot change."
            )
        if not self.is_random and not np.isnan(time).all():
            answer.say("NaN where one state takes over, as that needs a random start.")
            mean[~np.isnan(time)] = time[:] = np.nan
        if (time > self.model.settings.duration).any():
            answer.say(
                "Where absorption_time exceeds the duration, a density is the chance of taking "
                "over in the end, which the runs are too short to show."
            )
        self._enter(answer, "rho_{}", np.array([1 - mean, mean]))
        self._enter(answer, "rho_{}_var", np.array([variance] * 2))
        answer.values["absorption_time"][self.rows], answer.several[self.rows] = time, several > 0
        if several.any():
            answer.say(
                "Where two states are stable it averages over both; a run too short to switch "
                "stays in one."
            )
        if dies.any():
            answer.say("NaN where one state dies out in the end, however long it lasts.")

    def exact(self, answer: Answer) -> None:
        chain, N, k = (
            Arrangements(self.model.process, self.graph),
            self.graph.sites,
            len(self.states),
        )
        times = [self.model.times[0], np.array([self.model.settings.duration])]
        most_steps = int(_MASTER_WORK / (self.rows.sum() * (len(chain.sources) + 20) + 4000))
        shares = chain.counts / N
        values = np.vstack([shares, shares**2, chain.pairs.reshape(k * k, -1), shares > 0])

        def solve(parameters: Floats, chances: Floats) -> Floats:
            window, end = chain.means(
                parameters, self._start(chain, chances), values, times, most_steps
            )
            return np.vstack([window[:-k], end[:k], end[-k:], chain.can_rest(parameters)])

        found = self._each_point(
            solve, k * k + 4 * k + 1, max(200_000 // (len(chain.sources) + 1), 1), "exact"
        )
        mean, square, pairs, final, alive, rests = np.split(found, np.cumsum([k, k, k * k, k, k]))
        self._enter(answer, "rho_{}", mean)
        self._enter(answer, "rho_{}_var", np.where(rests, np.nan, square - mean**2))
        self._enter(answer, "pair_{}_{}", pairs)
        self._enter(answer, "rho_{}_final", final)
        self._enter(answer, "alive_{}", alive)
        answer.say(
            "It is for the runs' own times. Its variance is over runs as well as time, "
            "and NaN where they can absorb."
        )

    def _start(self, chain: Arrangements, chances: Floats) -> Floats:
        run = self.model.settings
        if run.start == "exact":
            wanted = (chances * self.graph.sites).round()[:, None]
            members = chain.members[:, None] * (chain.counts[..., None] == wanted).all(axis=0)
            return members / members.sum(axis=0)
        if self.is_random:
            return chain.start(chances)
        patch, share = (
            self.states.index(run.patch_state or self.states[0]),
            run.patch_size / self.graph.sites,
        )
        rest = ((chances - share * np.eye(len(chances))[:, [patch]]) / max(1 - share, 1e-9)).clip(0)
        options = [self.given]
        if not len(self.given):  # a patch may be anywhere in a network
            sites = np.arange(self.graph.sites)
            options = [
                np.where(np.isin(sites, nodes), patch, 255)
                for nodes in itertools.combinations(sites, run.patch_size)
            ]
        start = np.zeros((chain.size, chances.shape[1]))
        for given in options:
            is_free = given >= len(self.states)
            fits = (chain.every == given)[:, ~is_free].all(axis=1)
            np.add.at(start, chain.class_of[fits], rest[chain.every[fits][:, is_free]].prod(axis=1))
        return start / len(options)


_clusters = functools.lru_cache(maxsize=4)(Clusters)
