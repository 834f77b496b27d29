"""The habitat model, as the engine sees it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.errors import InputError
from transect.kernels.habitat import coupling, landscape, outputs, runs
from transect.kernels.habitat.maps import Map
from transect.kernels.habitat.settings import DEFAULT_K, DEFAULT_L, Parameters, Settings
from transect.kernels.model import Model, Point, Points, State, Variable, count, point_at, select
from transect.kernels.streams import Streams

MAX_PHI_OVER_MU = 10_000  # keeps the death rate within 3 parts in a million, at 31 bits
_BLOCK_BYTES = 2**27
_SECONDS_PER_ATTEMPT, _SECONDS_PER_DRAW = 5e-9, 1e-8

_EXAMPLE = """\
# Two specialists and a generalist on a landscape of two habitats.
model = "habitat"
seeds = 4                # independent replicates

[parameters]             # a list or a range is swept; a single value is held fixed
p_g = { start = 0.3, stop = 0.8, step = 0.005 }   # the whole axis costs one run
k = [0.5, 0.75]          # share of neighbours with the same habitat
gamma = 5                # higher gives smoother patches
L = 64                   # L x L sites
phi = 4                  # birth rate; the death rate mu is 1

[run]
duration = 400           # lifetimes
burn_in = 200            # left out of the time means
landscape = "new"        # for each seed; or "fixed", or the file of a map (drop L and k)
# record = ["series"]    # also "snapshots" and "landscape"
"""


class Habitat(Model[Settings]):
    """Two specialists and a generalist on a lattice with two site types.

    Strain a settles only on A sites, b only on B, and g on either with probability p_g. From
    Karonen, "Stable trimorphic coexistence in a lattice model of spatial competition with two
    site types".
    """

    name = "habitat"
    version = "1"
    Parameters = Parameters
    Settings = Settings
    example = _EXAMPLE

    def complete(self, points: Points) -> Points:
        """L and k are those of the user's map, if there is one."""
        given = self.settings.landscape
        side, k = (given.side, given.k) if isinstance(given, Map) else (DEFAULT_L, DEFAULT_K)
        return {"L": np.full(count(points), side), "k": np.full(count(points), k)} | dict(points)

    def check(self, points: Points) -> None:
        side, k, s0, g0, phi, mu = (points[key] for key in ("L", "k", "s0", "g0", "phi", "mu"))
        rules = [
            (side % 2 == 1, "L = {L} is odd, so A and B cannot have half each. Use an even L."),
            (
                s0 + g0 > 1 + 1e-12,
                "s0 + g0 = {s0} + {g0} is more than 1, but they are shares of the same sites. "
                "Lower one of them; each is 0.5 by default.",
            ),
            (
                phi / MAX_PHI_OVER_MU > mu,
                f"phi / mu = {{phi}} / {{mu}} is above the limit of {MAX_PHI_OVER_MU}. Lower phi.",
            ),
        ]
        if isinstance(given := self.settings.landscape, Map):
            rules += [
                (side != given.side, f"L = {{L}}, but the map's side is {given.side}. Drop L."),
                (abs(k - given.k) > 1e-9, f"k = {{k}}, but the map has k = {given.k:g}. Drop k."),
            ]
            for key in "gamma", "max_sweeps":
                unusual = points[key] != Parameters.model_fields[key].default
                rules.append((unusual, f"{key} = {{{key}}} has no effect on a map file. Drop it."))
        else:
            rules.append(
                (
                    (k < 0.25) | (k > 1 - 1.5 / side + 1e-12),
                    "No landscape of L = {L} has k = {k}. Use a k from 0.25 (stripes) to "
                    "1 - 1.5/L = {most:g} (two bands); annealing reaches about 0.39 to 0.89.",
                )
            )
        for broken, message in rules:
            if broken.any():
                point = point_at(select(points, broken), 0)
                raise InputError(message.format(**point, most=1 - 1.5 / point["L"]))

    def shared(self) -> frozenset[str]:
        return frozenset({"p_g"})

    def block_limits(self, point: Point) -> tuple[int, int]:
        per_seed, per_run = outputs.sizes(self.settings, point["L"])
        return max(_BLOCK_BYTES // per_run, 1), max(_BLOCK_BYTES // (per_seed + per_run), 1)

    def cost(self, point: Point, n_points: int) -> float:
        _, per_run = outputs.sizes(self.settings, point["L"])
        preparing, living = self._seconds(point["L"], point["k"], point["phi"] / point["mu"])
        return preparing + living + 1e-9 * per_run * n_points

    def _seconds(self, side: int, k: float, phi_over_mu: float) -> tuple[float, float]:
        """The typical cost of a landscape and of a run on it."""
        given = isinstance(self.settings.landscape, Map)
        sweeps = 1 if given else 1 + 20 * (4 * (k - 0.5)) ** 4
        attempts = side**2 * (1 + phi_over_mu) * self.settings.duration
        cache_misses = 1 + min(side, 2048) / 300
        living = attempts * _SECONDS_PER_ATTEMPT * cache_misses
        return sweeps * 4 * side**2 * _SECONDS_PER_DRAW, living

    def memory(self, point: Point, n_points: int, n_seeds: int) -> int:
        per_seed, per_run = outputs.sizes(self.settings, point["L"])
        return 12 * point["L"] ** 2 + n_seeds * (per_seed + n_points * per_run)

    def variables(self) -> dict[str, Variable]:
        return outputs.variables(self.settings)

    def axes(self, points: Points) -> dict[str, NDArray[Any]]:
        return outputs.axes(self.settings, points["L"].max())

    def start(self, points: Points, streams: Streams) -> State:
        run, point = self.settings, point_at(points, 0)
        side, n_seeds = point["L"], len(streams.seeds)
        phi_over_mu = point["phi"] / point["mu"]
        death = coupling.death_cutoff(phi_over_mu)
        axis, lane = np.unique(coupling.cutoffs(points["p_g"], death), return_inverse=True)
        guide, shift = coupling.guide_table(axis)
        given = run.landscape if isinstance(run.landscape, Map) else None
        rules = runs.Rules(
            side=side,
            generated=given is None,
            fixed=run.landscape != "new",
            target_bonds=landscape.target_bonds(given.k if given else point["k"], side),
            max_draws=point["max_sweeps"] * 4 * side**2,
            s0=float(point["s0"]),
            g0=float(point["g0"]),
            death=death,
            attempts_per_lifetime=float(side**2 * (1 + phi_over_mu)),
            shift=shift,
            duration=run.duration,
            burn_in=run.burn_in,
            halfway=run.burn_in + run.n_samples // 2 * run.sample_every,
            sample_every=run.sample_every,
            snapshot_every=run.snapshot_every,
        )
        n_series, n_snapshots, n_landscapes = outputs.recorded(run)
        block = runs.Block(
            cursor=np.zeros(6, np.int64),
            due=np.zeros(1),
            generators=self._generators(streams),
            chances=landscape.swap_chances(point["gamma"]),
            neighbours=coupling.neighbour_table(side),
            axis=np.append(axis, np.uint32(coupling.TOP + 1)),
            guide=guide,
            types=given.types().ravel() if given else np.zeros(side**2, np.uint8),
            unlike=np.zeros(side**2, np.uint8),
            cells=np.zeros((side**2, 2), np.uint32),
            bonds=np.zeros(n_seeds, np.int64),
            sums=np.zeros((n_seeds, 2, 3, len(axis) + 1), np.int64),
            extremes=np.zeros((n_seeds, 3), np.int64),
            series=np.zeros((n_seeds, n_series, 3, len(axis) + 1), np.int64),
            snapshots=np.zeros((n_seeds, n_snapshots, side**2, 2), np.uint32),
            landscapes=np.zeros((n_seeds, n_landscapes * side**2), np.uint8),
        )
        others = rules._asdict() | {"lane": lane, "k": point["k"], "gamma": point["gamma"]}
        return block._asdict() | {name: np.asarray(value) for name, value in others.items()}

    def _generators(self, streams: Streams) -> NDArray[np.uint64]:
        """Landscapes of one seed and L grow from the same tosses, and ignore the ecology.

        Raising `max_sweeps` changes no run that had finished. If p_g is among the labels, common
        random numbers are off, and points share nothing but a fixed landscape.
        """
        new = self.settings.landscape == "new"
        only = [streams.labels.keys() - {"max_sweeps"}] * len(runs.PURPOSES)
        if "p_g" not in streams.labels or not new:
            only[runs.TOSSES], only[runs.SWAPS] = {"L"}, {"L", "k", "gamma"}
        states = [
            streams.states(purpose, per_seed=new or row >= runs.START, only=only[row])
            for row, purpose in enumerate(runs.PURPOSES)
        ]
        return np.stack(states, axis=1)

    def advance(self, state: State, work_budget: int) -> bool:
        return runs.advance(*_unpack(state), 2 * work_budget)

    def progress(self, state: State) -> float:
        rules, block = _unpack(state)
        seed, phase, time = block.cursor[[runs.SEED, runs.PHASE, runs.TIME]]
        k, n_seeds = float(state["k"]), len(block.bonds)
        phi_over_mu = rules.attempts_per_lifetime / rules.side**2 - 1
        preparing, living = self._seconds(rules.side, k, phi_over_mu)
        prepared, lived = float(seed), float(seed)
        if phase == runs.ANNEALING:
            spent = block.cursor[runs.DRAWS] * _SECONDS_PER_DRAW
            prepared += spent / max(preparing, 1.1 * spent)
        elif phase == runs.LIVING:
            prepared += 1
            lived += max(time - block.due[0] / rules.attempts_per_lifetime, 0) / rules.duration
        landscapes = 1 if rules.fixed else n_seeds
        done = min(prepared, landscapes) * preparing + lived * living
        return done / (landscapes * preparing + n_seeds * living)

    def results(self, state: State) -> dict[str, NDArray[Any]]:
        return outputs.results(self.settings, *_unpack(state), state["lane"])

    def failures(self, state: State) -> dict[tuple[int, int], str]:
        rules, block = _unpack(state)
        all_bonds = 4 * rules.side**2
        failed: dict[tuple[int, int], str] = {}
        for seed in np.flatnonzero(block.bonds != rules.target_bonds).tolist():
            message = (
                f"Annealing reached k = {block.bonds[seed] / all_bonds:.3f}, not {state['k']:g}, "
                f"in max_sweeps = {rules.max_draws // all_bonds} at gamma = {state['gamma']:g}. "
                "Use a higher gamma, more sweeps, or a k nearer to 0.5."
            )
            failed |= {(point, seed): message for point in range(len(state["lane"]))}
        return failed


def annealed(side: int, k: float, gamma: float) -> NDArray[np.int8] | None:
    """One landscape, always the same, or None if annealing falls short."""
    model = Habitat(Settings(duration=1, record=("landscape",)))
    point = Parameters(L=side, k=k, gamma=gamma).model_dump()
    points = {name: np.array([value]) for name, value in point.items()}
    state = model.start(points, Streams(model.name, 0, np.arange(1), {}))
    while not model.advance(state, 10**7):
        pass
    return None if model.failures(state) else model.results(state)["landscape"][0, 0]


def _unpack(state: State) -> tuple[runs.Rules, runs.Block]:
    rules = runs.Rules(*(state[name].item() for name in runs.Rules._fields))
    return rules, runs.Block(*(state[name] for name in runs.Block._fields))
