"""`vmd`, `fvmd` and `clvmd`: the three models of Singha, Perlekar and Barma."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.kernels.errors import InputError
from transect.kernels.fixation import history, parameters
from transect.kernels.fixation.competitors import advance_competitors
from transect.kernels.fixation.cost import seconds_per_history
from transect.kernels.fixation.history import CURSOR, OUTCOMES, VERDICT, Block, Rules
from transect.kernels.fixation.parameters import Settings, starting_counts
from transect.kernels.fixation.splitting import advance_splitting
from transect.kernels.fixation.voters import SITE_CLOCK, advance_voters
from transect.kernels.model import Model, Point, Points, State, Variable, point_at
from transect.kernels.streams import Streams

_SPARE = 256  # the kernel's fast loop makes no more moves than there is room for births
_BLOCK_BYTES = 64 * 2**20

_EXAMPLE = """\
# {question}
model = "{model}"
seeds = 10_000       # histories at each point

[parameters]
L = 8                # sites on the ring
rho = 4              # individuals per site at the start, half of them A
D_A = 1.0            # hop rates
D_B = [0.0, 0.5, 1.0]
s = {{ start = -0.3, stop = 0.3, step = 0.1 }}   # s > 0 favours A

[run]
duration = 10_000    # a history still undecided then is censored
"""


def _words(records: int, dtype: np.dtype[Any]) -> NDArray[np.int64]:
    """Room for records in a plain array."""
    return np.zeros(records * dtype.itemsize // 8, np.int64)


def rules_of(state: State) -> Rules:
    """The rules of a block, from the floats that its state holds."""
    kinds = Rules.__annotations__.values()
    return Rules(*(kind(value) for kind, value in zip(kinds, state["rules"], strict=True)))


class _Fixation(Model[Settings]):
    """A block is one point with many seeds."""

    version = "1"
    Settings = Settings

    def check(self, points: Points) -> None:
        a, b = starting_counts(points)
        fastest = np.maximum(points["D_A"], points["D_B"])
        size = "L = {L} and rho = {rho:g} give N = {N:,}"
        faults = [
            (a + b < 2, size + ", and a history needs at least two individuals. Raise rho or L."),
            (
                a + b > history.MAX_INDIVIDUALS,
                size + f" individuals, and the limit is {history.MAX_INDIVIDUALS:,}. Lower either.",
            ),
            (
                (a == 0) | (b == 0),
                "f0 = {f0:g} leaves one species without any of the {N} individuals at L = {L} and "
                "rho = {rho:g}. Move f0 towards 0.5, or raise rho.",
            ),
            (
                (points["scheme"] != "exact") & (points["dt"] * fastest > 1 + 1e-12),
                "dt = {dt:g} with D_A = {D_A:g} and D_B = {D_B:g} gives dt·D > 1, but in scheme "
                '"{scheme}" an individual hops at most once a step. Lower dt to 1/D or less, or '
                'use scheme = "exact".',
            ),
        ]
        if "gamma" in points:
            faults.append(
                (
                    points["mu"] * points["L"] > history.MAX_INDIVIDUALS * points["gamma"],
                    "mu = {mu:g}, gamma = {gamma:g} and L = {L} let the population grow to "
                    f"mu·L/gamma, beyond the limit of {history.MAX_INDIVIDUALS:,}. Raise gamma.",
                )
            )
        for at_fault, message in faults:
            if at_fault.any():
                row = int(at_fault.argmax())
                raise InputError(message.format(N=a[row] + b[row], **point_at(points, row)))

    def _rules(self, point: Point) -> Rules:
        a, b = starting_counts(point)
        mobile = point["L"] > 1
        return Rules(
            start_a=int(a),
            start_b=int(b),
            conversion=point.get("lam", 0.0),
            birth=point.get("mu", 0.0),
            death=0.0 if "gamma" in point else point.get("mu", 0.0),
            crowding=point.get("gamma", 0.0),
            rivalry=point["gamma2"] / point["gamma"] if "gamma2" in point else 1.0,
            s=point["s"],
            hop_a=point["D_A"] * mobile,
            hop_b=point["D_B"] * mobile,
            dt=point["dt"],
            overshoot=point["scheme"] == "overshoot",
            duration=self.settings.duration,
            past_fixation=self._runs_on(),
            max_individuals=history.MAX_INDIVIDUALS,
        )

    def _runs_on(self) -> bool:
        """Whether anything that is stored depends on what happens after the verdict."""
        return self.settings.past_fixation and bool(self.settings.record)

    def _recorded_words(self, point: Point) -> int:
        sites = point["L"] if "snapshots" in self.settings.record else 0
        return self.settings.sample_count() * (1 + sites)

    def block_limits(self, point: Point) -> tuple[int, int]:
        return 1, max(1, _BLOCK_BYTES // self._bytes_per_seed(point))

    def _bytes_per_seed(self, point: Point) -> int:
        return 160 + 24 * self._recorded_words(point)

    def memory(self, point: Point, n_points: int, n_seeds: int) -> int:
        ring = 80 * point["L"] + 16 * int(sum(starting_counts(point)))
        return ring + n_seeds * self._bytes_per_seed(point)

    def cost(self, point: Point, n_points: int) -> float:
        running = seconds_per_history(self._rules(point), point["L"], point["scheme"] != "exact")
        return running + 3e-8 * self._recorded_words(point)

    def ends_early(self, points: Points) -> bool:
        return True

    def variables(self) -> dict[str, Variable]:
        variables = {
            "winner": Variable("species left on the ring", dtype="int8", outcomes=OUTCOMES),
            "absorption_time": Variable("time at which a species was lost", "time units"),
            "n_end": Variable("individuals at the verdict or at censoring", dtype="int32"),
        }
        for species in "AB":
            if "series" in self.settings.record:
                variables[f"n_{species}_series"] = Variable(
                    f"individuals of {species}", dtype="int32", dims=("time",)
                )
            if "snapshots" in self.settings.record:
                variables[f"snapshots_{species}"] = Variable(
                    f"individuals of {species} on a site", dtype="int32", dims=("time", "site")
                )
        if "snapshots" in self.settings.record:
            variables["n_sites"] = Variable("sites of a snapshot that are in use", dtype="int32")
        return variables

    def axes(self, points: Points) -> dict[str, NDArray[Any]]:
        axes: dict[str, NDArray[Any]] = {}
        if self.settings.record:
            axes["time"] = self.settings.sample_times()
        if "snapshots" in self.settings.record:
            axes["site"] = np.arange(points["L"].max())
        return axes

    def start(self, points: Points, streams: Streams) -> State:
        point = point_at(points, 0)
        rules, length, seeds = self._rules(point), point["L"], len(streams.seeds)
        times = self.settings.sample_times()
        pictured = length if "snapshots" in self.settings.record else 0
        state: State = {
            "rules": np.array(rules, float),
            "cursor": _words(1, CURSOR),
            "sites": np.zeros(length, np.int64),
            "streams": np.ascontiguousarray(streams.states("events")),
            "verdicts": _words(seeds, VERDICT),
            "times": times,
            "totals": np.zeros((seeds, len(times)), np.int64),
            "snapshots": np.zeros((seeds, len(times), pictured), np.int64),
        }
        if point["scheme"] != "exact":
            state["split"] = np.zeros((2, length), np.int64)
        elif rules.crowding:
            state["before"] = np.zeros(length, np.int64)
        else:
            state["clocks"] = _words(length, SITE_CLOCK)
            size = min(rules.start_a + rules.start_b + _SPARE, rules.max_individuals + 1)
            state["positions"] = np.zeros(size, np.uint32)
        return state

    def advance(self, state: State, work_budget: int) -> bool:
        rules = rules_of(state)
        arrays = {name: state[name] for name in Block._fields}
        cursor = arrays["cursor"] = state["cursor"].view(CURSOR)
        arrays["verdicts"] = state["verdicts"].view(VERDICT)
        block, budget = Block(**arrays), min(int(work_budget), 2**60)
        if "split" in state:
            advance_splitting(rules, block, state["split"], budget)
        elif "before" in state:
            advance_competitors(rules, block, state["before"], budget)
        else:
            positions = state["positions"]
            advance_voters(rules, block, state["clocks"].view(SITE_CLOCK), positions, budget)
            if cursor["begun"][0] and cursor["population"][0] == len(positions):
                size = min(2 * len(positions), rules.max_individuals + 1)
                state["positions"] = np.pad(positions, (0, size - len(positions)))
        return bool(cursor["seed"][0] == len(block.streams))

    def progress(self, state: State) -> float:
        return float(state["cursor"].view(CURSOR)["seed"][0] / len(state["streams"]))

    def results(self, state: State) -> dict[str, NDArray[Any]]:
        verdicts = state["verdicts"].view(VERDICT)
        values = {name: verdicts[name] for name in VERDICT.names or ()}
        for name, words in ("n_{}_series", state["totals"]), ("snapshots_{}", state["snapshots"]):
            values[name.format("B")], values[name.format("A")] = np.divmod(words, history.ONE_B)
        values["n_sites"] = np.full(len(verdicts), len(state["sites"]))
        return {
            name: values[name].astype(variable.dtype)[None]
            for name, variable in self.variables().items()
        }

    def failures(self, state: State) -> dict[tuple[int, int], str]:
        overgrown = state["verdicts"].view(VERDICT)["winner"] == history.OVERGROWN
        message = (
            f"The population grew beyond the limit of {history.MAX_INDIVIDUALS:,} individuals. "
            "Use a smaller population or a shorter duration."
        )
        return {(0, int(seed)): message for seed in np.flatnonzero(overgrown)}


class Vmd(_Fixation):
    """Voter model with diffusion: two species hop at their own rates and convert each other."""

    name = "vmd"
    Parameters = parameters.VmdParameters
    example = _EXAMPLE.format(
        model=name, question="Slow hopping delays a win, but does not change its chance."
    )


class Fvmd(_Fixation):
    """Fluctuating voter model with diffusion: `vmd` with births and deaths at equal rates."""

    name = "fvmd"
    Parameters = parameters.FvmdParameters
    example = _EXAMPLE.format(model=name, question="The weaker species gains by hopping slowly.")

    def _runs_on(self) -> bool:
        return self.settings.past_fixation

    def variables(self) -> dict[str, Variable]:
        variables = super().variables()
        if self.settings.past_fixation:
            variables["extinction_time"] = Variable("time at which the last one died", "time units")
        return variables


class Clvmd(_Fixation):
    """Competitive Lotka-Volterra model with diffusion: births, and deaths by crowding."""

    name = "clvmd"
    Parameters = parameters.ClvmdParameters
    example = _EXAMPLE.format(model=name, question="The faster species has the advantage.")

    def complete(self, points: Points) -> Points:
        return {"gamma": points["mu"] / points["rho"], **points}
