"""Two competitors with local and nonlocal competition, on a ring."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.model import Model, Point, Points, State, Variable, count
from transect.kernels.nonlocal_lv import solver, stability
from transect.kernels.nonlocal_lv.coefficients import SHAPES, TOP_HAT, cells
from transect.kernels.nonlocal_lv.observables import measure
from transect.kernels.nonlocal_lv.rates import equations, is_solvable
from transect.kernels.nonlocal_lv.ring import check_ring, with_modes
from transect.kernels.nonlocal_lv.settings import Parameters, Settings
from transect.kernels.streams import Streams

_BREAKDOWN = (
    "The solver broke down: the equations are too stiff, or overflow, at any step that it can "
    "take. Lower the largest of the coefficients, the levels and d / h²."
)

_EXAMPLE = """\
# Where does the weaker species (2) survive, in the pattern that the stronger (1) forms?
model = "nonlocal_lv"

[parameters]             # a list or a range is swept; a single value is held fixed
c21 = { start = 0.0, stop = 8.0, step = 0.5 }      # local competition of species 1 on 2
phi21 = { start = 0.0, stop = 10.0, step = 0.5 }   # nonlocal competition of species 1 on 2
scenario = 1             # the acting species sets the range; 2: the ranges add
q = 1.0                  # range of species 2 relative to 1
d1 = 0.0                 # diffusion
d2 = 0.0
# kernel = "parabolic"   # by default "top_hat"; or "triangular", "gaussian", "exponential"
start = "cosine"         # or "noise", with `seeds = 8` above for replicates
stop = "converged"       # or "never", or "paper"

[run]
duration = 50_000        # the time limit
# record = ["series"]    # means over time; "snapshots" for profiles over time
"""


class NonlocalLv(Model[Settings]):
    """Lotka-Volterra competition with nonlocal interactions, on a ring.

    Each species feels both where it stands and averaged over a window. The stronger breaks into
    clumps, and the weaker can live in the gaps. From Maciel and Martinez-Garcia, "Enhanced
    species coexistence in Lotka-Volterra competition models due to nonlocal interactions".
    """

    name = "nonlocal_lv"
    version = "1"
    Parameters = Parameters
    Settings = Settings
    example = _EXAMPLE

    def complete(self, points: Points) -> Points:
        return with_modes(points)

    def check(self, points: Points) -> None:
        check_ring(points)

    def is_random(self, points: Points) -> bool:
        return bool((points["start"] == "noise").any())

    def shared(self) -> frozenset[str]:
        return frozenset(Parameters.model_fields) - {"L", "h"}

    def block_limits(self, point: Point) -> tuple[int, int]:
        return 256, 256

    def cost(self, point: Point, n_points: int) -> float:
        run, diffusion = self.settings, max(point["d1"], point["d2"])
        stiffness = max(point["beta"], 1) + 4 * diffusion / point["h"] ** 2
        span = run.duration if point["stop"] == "never" else min(run.duration, 5000)
        evaluations = float(self._evaluations(span, stiffness))
        seconds = evaluations * (7e-9 if diffusion else 5e-9) + 2e-8 * self.settings.sample_count()
        if shape := SHAPES.get(point.get("kernel", TOP_HAT)):
            reach = point["scenario"] * (1 + point["q"]) / 2
            seconds += 1e-9 * evaluations * min(shape.extent * reach, point["L"] / 2) / point["h"]
        return n_points * seconds * point["L"] / point["h"]

    def _evaluations(self, t: Any, stiffness: Any) -> Any:
        """About how many right-hand sides a run needs to reach time t."""
        root = np.sqrt(np.fmin(stiffness, 1e12))
        # The pattern forms in short steps; after that a step is as long as it may be.
        short = 300 * np.minimum(t / 300, 1) ** 0.5 * (3e-5 / self.settings.tolerance) ** (1 / 3)
        return short * (3 + root) + t * np.maximum(0.18 * root, 0.003 * root**2)

    def memory(self, point: Point, n_points: int, n_seeds: int) -> int:
        n, samples = round(point["L"] / point["h"]), self.settings.sample_count()
        recorded = 2 * samples * (1 + n * ("snapshots" in self.settings.record))
        return 8 * (n_points * (n_seeds * (8 * n + recorded + 40) + 26 * n) + 16 * n)

    def ends_early(self, points: Points) -> bool:
        return bool((points["stop"] != "never").any())

    def variables(self) -> dict[str, Variable]:
        def each(name: str, text: str, **more: Any) -> dict[str, Variable]:
            return {name.format(i): Variable(text.format(i), **more) for i in (1, 2)}

        means = each("mean_u{}", "mean density of species {}")
        variables = {
            **dict(reversed(means.items())),
            **each("clumps_u{}", "clumps of species {}", dtype="int32"),
            **each("min_u{}", "lowest density of species {}"),
            **each("max_u{}", "highest density of species {}"),
            "overlap": Variable("mean of u1 u2 over the product of their means"),
            "survivors": Variable(
                "species with a mean density of 1e-6 or more",
                dtype="int8",
                outcomes=("neither", "only_1", "only_2", "both"),
            ),
            "steady": Variable("the final state is steady", dtype="int8", yes_no=True),
            "stop_time": Variable("time at which the run ended", "time units"),
            "stop_reason": Variable("why the run ended", dtype="int8", outcomes=solver.REASONS),
            **each("profile_u{}", "final density of species {}", dims=("cell",)),
            "n_cells": Variable("cells in a profile", dtype="int32"),
        }
        if "series" in self.settings.record:
            variables |= each("mean_u{}_series", "mean density of species {}", dims=("time",))
        if "snapshots" in self.settings.record:
            variables |= each("snapshots_u{}", "density of species {}", dims=("time", "cell"))
        return variables

    def axes(self, points: Points) -> dict[str, NDArray[Any]]:
        axes = {"cell": np.arange(cells(points["L"], points["h"]).max())}
        return axes | ({"time": self.settings.sample_times()} if self.settings.record else {})

    def start(self, points: Points, streams: Streams) -> State:
        shape = count(points), len(streams.seeds)
        n = int(cells(points["L"][0], points["h"][0]))
        levels = np.stack([points["level1"], points["level2"]], axis=1)
        crowding = 1 + np.stack([points["phi11"], points["phi22"]], axis=1)
        fields = np.empty((*shape, 2 * n))
        modes = np.where(points["start"] == "cosine", points["mode"], 0)
        solver.fill_start(
            fields, levels, crowding, points["amplitude"], modes, streams.states("start")
        )

        runs = np.zeros(shape, solver.RUN)
        rows, taps = equations(points, n)
        runs["status"] = np.where(is_solvable(rows, taps, levels), solver.RUNNING, solver.BROKEN)[
            :, None
        ]
        runs["dt"] = 0.01
        runs["beta"], runs["present"] = points["beta"][:, None], (levels > 0)[:, None]
        runs["rule"] = [[solver.RULES[rule]] for rule in points["stop"]]
        runs["unstable"] = stability.unstable_states(points, n)[:, None]
        times = self.settings.sample_times()
        recorded_cells = n if "snapshots" in self.settings.record else 0
        return {
            "equations": np.repeat(rows, shape[1]),
            "taps": taps,
            "runs": runs,
            "fields": fields.reshape(runs.size, -1),
            "times": times,
            "series": np.zeros((runs.size, 2, len(times))),
            "snapshots": np.zeros((runs.size, 2, len(times), recorded_cells)),
        }

    def advance(self, state: State, work_budget: int) -> bool:
        return solver.advance(
            state["equations"],
            state["taps"],
            state["runs"].reshape(-1),
            state["fields"],
            state["times"],
            state["series"],
            state["snapshots"],
            self.settings.duration,
            self.settings.tolerance,
            min(5 * work_budget, 2**62),
        )

    def progress(self, state: State) -> float:
        runs, rows = state["runs"].ravel(), state["equations"]
        stiffness = np.maximum(runs["beta"], 1) + 4 * np.fmin(rows["hopping"].max(axis=1), 1e12)
        t = np.where(runs["status"] == solver.RUNNING, runs["t"], self.settings.duration)
        whole = self._evaluations(np.full_like(t, self.settings.duration), stiffness)
        return float(self._evaluations(t, stiffness).sum() / whole.sum())

    def results(self, state: State) -> dict[str, NDArray[Any]]:
        runs = state["runs"]

        def of_species(name: str, i: int) -> NDArray[Any]:
            return state[name][:, i].reshape(*runs.shape, *state[name].shape[2:])

        logs = state["fields"].reshape(*runs.shape, 2, -1)
        with np.errstate(over="ignore", invalid="ignore"):  # in runs that broke down
            u = np.exp(logs) * runs["present"][..., None]
            results = measure(u[:, :, 0], u[:, :, 1])
        results |= {
            "steady": runs["steady"].astype(np.int8),
            "stop_time": runs["t"].copy(),
            "stop_reason": runs["status"].astype(np.int8),
            "n_cells": np.full(runs.shape, u.shape[-1], np.int32),
        }
        for i in range(2):
            results[f"profile_u{i + 1}"] = u[:, :, i]
            results[f"mean_u{i + 1}_series"] = of_species("series", i)
            results[f"snapshots_u{i + 1}"] = of_species("snapshots", i)
        return {name: results[name] for name in self.variables()}

    def failures(self, state: State) -> dict[tuple[int, int], str]:
        points, seeds = np.nonzero(state["runs"]["status"] == solver.BROKEN)
        return dict.fromkeys(zip(points.tolist(), seeds.tolist(), strict=True), _BREAKDOWN)
