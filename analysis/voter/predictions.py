"""Each theory at the points of a sweep: where it applies, and what to say where it does not."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.analysis.theory.batches import Answer, chosen, whole
from transect.analysis.theory.interface import DerivedTheory, Prediction
from transect.analysis.theory.solver.steady import explained
from transect.analysis.voter.closure import Closure, moments_of
from transect.analysis.voter.cluster import MAX_SITES, BlockApproximation, ClusterApproximation
from transect.analysis.voter.exact import (
    MAX_CHAIN_SITES,
    MAX_MASTER_SITES,
    CompleteGraph,
    MasterEquation,
)
from transect.analysis.voter.fokker_planck import FokkerPlanck
from transect.analysis.voter.model import NEIGHBOURS, Absorption, Moments
from transect.analysis.voter.pair import PairApproximation, fixed_densities
from transect.kernels.errors import InputError
from transect.kernels.model import Points

Rows = NDArray[np.bool_]

_EXACT_SECONDS = 3.0
_THEORIES = {
    "rho_c": ("exact", "cluster", "pair", "fokker_planck"),
    "rho_cd": ("exact", "cluster", "pair", "fokker_planck"),
    "rho_c_var": ("exact", "cluster", "linear_noise", "fokker_planck"),
    "winner_D": ("exact", "cluster", "fokker_planck", "pair"),
    "absorption_time": ("exact", "fokker_planck"),
}


def predictions(
    theory: DerivedTheory, points: Points, sites: int, published: bool, theories: Any
) -> Iterator[Prediction]:
    """Every theory's value of every quantity that it speaks of, the most accurate first."""
    if published not in (True, False):
        raise InputError(f"published = {published!r} is neither true nor false.")
    sites = whole("cluster_sites", sites, 2, MAX_SITES)
    wanted = chosen(theories, [*_THEORIES["rho_c"], "linear_noise"])
    sweep, settings = _Sweep(theory, points), theory.settings
    answers = {name: _Answer(len(sweep.p)) for name in _THEORIES["rho_c"]}
    if settings.get("p_schedule") or settings.get("g_schedule"):
        for answer in answers.values():
            answer.say("NaN under a schedule, as it needs constant p and g.")
    else:
        for lattice, z in NEIGHBOURS.items():
            if not (rows := sweep.lattice == lattice).any():
                continue
            if "pair" in wanted or "linear_noise" in wanted:
                sweep.close(PairApproximation(z, published=published), rows, answers["pair"])
            if "fokker_planck" in wanted:
                sweep.diffuse(FokkerPlanck(z), rows, answers["fokker_planck"])
            if "cluster" in wanted and lattice in ("ring", "square"):
                cluster = (
                    ClusterApproximation(sites)
                    if lattice == "ring"
                    else BlockApproximation(min(sites, 3))
                )
                sweep.close(cluster, rows, answers["cluster"])
            elif lattice not in ("ring", "square"):
                answers["cluster"].say("NaN on lattices other than the ring and the square.")
        if (sweep.lattice == "complete").any():
            answers["pair"].say("On the complete graph it is mean field.")
        if "exact" in wanted:
            sweep.solve_exactly(answers["exact"])
    sizes = {"ring": f"{sites}-site", "square": "{0}x{0}".format(min(sites, 3))}
    size = " or ".join(sizes[key] for key in sizes if key in sweep.lattice) or sizes["ring"]
    answers["linear_noise"] = answers["pair"]
    labels = {
        "pair": "pair approximation" + ", as published" * published,
        "cluster": f"{size} cluster approximation",
        "fokker_planck": "Fokker-Planck",
        "linear_noise": "linear noise",
        "exact": "exact solution",
    }
    absorbs = (sweep.p == 0).any() and not settings.get("p_schedule")
    for quantity, names in _THEORIES.items():
        if absorbs or quantity in Moments._fields:
            for name in (name for name in names if name in wanted):
                yield answers[name].prediction(quantity, name, labels[name])


class _Answer(Answer):
    def settled(self, rows: Rows, moments: Moments) -> None:
        for quantity, values in moments._asdict().items():
            self.values[quantity][rows] = values

    def absorbed(self, rows: Rows, ends: Absorption) -> None:
        self.values["winner_D"][rows], self.values["absorption_time"][rows] = ends
        self.settled(rows, Moments(1 - ends.winner_D, 0 * ends.winner_D, 0 * ends.winner_D))


class _Sweep:
    """The points and their start, put to each kind of theory."""

    def __init__(self, theory: DerivedTheory, points: Points) -> None:
        self.p, self.g, self.N, self.lattice = (points[key] for key in ("p", "g", "N", "lattice"))
        self.rho0, settings = theory.chances(points)[1], theory.settings
        self.block_size = settings["block_size"] if settings.get("start") == "block" else None

    def close(self, theory: Closure, rows: Rows, answer: _Answer) -> None:
        is_mixed = self.block_size is None
        if not is_mixed and (rows & (self.p == 0)).any():
            answer.say("NaN at p = 0 from a block, which chance can wipe out.")
            rows = rows & (self.p > 0)
        found = theory._steady(self.p[rows], self.g[rows], self.rho0[rows])
        moments = moments_of(explained(found, answer, rows, is_mixed), self.N[rows])
        answer.settled(rows, moments)
        answer.values["winner_D"][rows] = np.where(self.p[rows] == 0, 1 - moments.rho_c, np.nan)

    def diffuse(self, theory: FokkerPlanck, rows: Rows, answer: _Answer) -> None:
        noisy, closed = rows & (self.p > 0), rows & (self.p == 0)
        p, g = self.p[noisy], self.g[noisy]
        answer.settled(noisy, theory.stationary(p, g, self.N[noisy]))
        answer.several[rows] = np.isfinite(fixed_densities(self.p[rows], self.g[rows], theory.z)[2])
        if answer.several[noisy].any():
            answer.say(
                "Where two states are stable it averages over both; a run too short to switch "
                "stays in one."
            )
        if closed.any() and self.block_size is not None:
            answer.say("NaN at p = 0 from a block, as it needs a uniform start.")
        elif closed.any():
            N, rho0 = self.N[closed], self.rho0[closed]
            winner, time = theory.absorption(self.g[closed], N, rho0)
            mixed = 1 - rho0**N - (1 - rho0) ** N
            answer.absorbed(closed, Absorption(winner, time + mixed / 2))
            answer.say(
                "At p = 0 its threshold is where the pair approximation's saddle lies at rho0, "
                "and its times gain half a unit, as stored ones are rounded up."
            )
            if np.isnan(winner).any():
                answer.say("NaN at p = g = 0 on the ring, where its rates vanish.")

    def solve_exactly(self, answer: _Answer) -> None:
        """The smallest lattices first, until their estimated cost would make `compare` slow."""
        most = np.where(self.lattice == "complete", MAX_CHAIN_SITES, MAX_MASTER_SITES)
        solvable = most >= self.N
        if not solvable.all():
            answer.say(
                f"NaN above {MAX_MASTER_SITES} sites ({MAX_CHAIN_SITES:,} on the complete graph)."
            )
        spent = 0.0
        for sites, lattice in sorted({*zip(self.N[solvable], self.lattice[solvable], strict=True)}):
            rows = np.equal(self.N, sites) & (self.lattice == lattice)
            noisy, closed = rows & (self.p > 0), rows & (self.p == 0)
            exact = (
                MasterEquation(sites, lattice)
                if sites <= MAX_MASTER_SITES
                else CompleteGraph(sites)
            )
            solves = len({*zip(self.p[noisy], self.g[noisy], strict=True)})
            solves += 6 * len({*self.g[closed]})
            spent += 1e-3 + solves * exact._seconds
            if spent > _EXACT_SECONDS and len(rows) > 1:
                answer.say(
                    f"NaN from N = {sites} on, to save time. Compare fewer points to get it."
                )
                return
            answer.settled(noisy, exact.stationary(self.p[noisy], self.g[noisy]))
            start = self.g[closed], self.rho0[closed]
            answer.absorbed(
                closed, exact.absorption(*start, block_size=self.block_size, rounded=True)
            )
