"""What `ensemble` and `compare` know about `vmd`, `fvmd` and `clvmd`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from transect.analysis.dataset.points import locate, plain_values
from transect.analysis.theory.interface import Prediction, Theory
from transect.kernels.fixation.parameters import starting_counts
from transect.kernels.model import Points

_FEWEST_WINS = 100
_TOLERATED_BIAS = 0.5
"""Of F_B's standard error: a bias this large takes a 95% interval's coverage to 92%."""

_WELL_MIXED = "Assumes L = 1 or fast hops, and a large population."
_WELL_MIXED_NOTES = {
    "vmd": _WELL_MIXED,
    "fvmd": f"{_WELL_MIXED} Holds the total fixed, which needs lam·rho well above mu.",
    "clvmd": f"{_WELL_MIXED} Holds the total at its carrying capacity.",
}
_LABELS = {
    "moran": "Moran",
    "ring": "pairs on the ring",
    "speed": "advantage of speed (approximate)",
    "well_mixed": "well mixed",
}


class FixationTheory(Theory):
    """Fixation probabilities, and mean times given the winner."""

    def headline(self, points: Points) -> str:
        return "F_B"

    def stationary(self) -> bool:
        return False

    def observe(self, runs: xr.Dataset) -> dict[str, xr.DataArray]:
        a_won, b_won = runs.winner == 1, runs.winner == 2
        quantities = {"F_B": b_won.where(a_won | b_won)}
        quantities["F_B"].attrs = {"long_name": "B's share of the wins", "units": "1", "yes_no": 1}
        for species, won in ("A", a_won), ("B", b_won):
            time = quantities[f"t_{species}"] = runs.absorption_time.where(won)
            time.attrs = {"long_name": f"time for {species} to win", "units": "time units"}
        return quantities

    def predict(self, points: Points) -> Iterator[Prediction]:
        from transect.analysis.fixation import formulas, meetings  # scipy is slow to import

        a, b = starting_counts(points)
        f0, s, length = a / (a + b), points["s"], points["L"]
        hop_a, hop_b = points["D_A"], points["D_B"]
        can_meet = (length == 1) | (hop_a + hop_b > 0)
        stuck = "With D_A = D_B = 0 most histories never end."
        strength, variance = self._diffusion(points, a + b)
        hops = np.where(hop_a + hop_b > 0, hop_a + hop_b, 1.0)
        mixing, meeting = 1 / variance, meetings.time_to_meet(length, hops)
        lifetime, on_ring = mixing + meetings.WALLS * meeting, strength
        # With gamma2 apart from gamma, selection depends on who is rare.
        is_plain = points.get("gamma2", 0) == (points["gamma"] if "gamma2" in points else 0)
        unless = " NaN where gamma2 differs from gamma." * ("gamma2" in points)

        def said(quantity: str, theory: str, values: Any, holds: Any, note: str) -> Prediction:
            label = _LABELS.get(theory, theory)
            return Prediction(quantity, theory, label, np.where(holds, values, np.nan), note)

        if self.model == "vmd":
            note = f"Exact at any L and D. {stuck}"
            yield said("F_B", "moran", formulas.moran(s, a, b), can_meet, note)
        elif self.model == "fvmd":
            note = "Exact at s = 0, for any hop rates, if histories end with one species alive."
            yield said("F_B", "neutral", 1 - f0, (s == 0) & (can_meet | (points["mu"] > 0)), note)
            weakened, mixed = meetings.averages(length, hops, points["lam"], points["mu"], a + b)
            on_ring = (a + b) * s * weakened
            conversion = length / (2 * points["lam"])
            lifetime = mixed * (conversion + meetings.WALLS * meeting) / (conversion + meeting)
            note = "Exact to first order in s. Beyond that it overrates selection."
            yield said("F_B", "ring", formulas.chance_of_b(on_ring, f0), can_meet, note)
        else:
            on_ring = strength + formulas.speed_advantage(length, points["mu"], hop_a, hop_b)
            note = (
                "An approximation: linear noise, first order in D_A - D_B. Good to about 0.03 if "
                "neither species hops over twice as fast as the other and mu/gamma is 4 or more. "
                f"On emptier sites it overrates speed. {stuck}{unless}"
            )
            yield said("F_B", "speed", formulas.chance_of_b(on_ring, f0), can_meet & is_plain, note)
            alike = (s == 0) & ((hop_a == hop_b) | (length == 1)) & (is_plain | (a == b))
            note = "Exact when the species do not differ: s = 0 and D_A = D_B."
            yield said("F_B", "neutral", 1 - f0, alike & can_meet, note)

        shares = {"t_A": f0, "t_B": 1 - f0}
        is_even = (length == 1) | (3 * abs(hop_a - hop_b) <= hop_a + hop_b + 1e-12)
        note = f"Times are approximate, and NaN if one species hops over twice as fast.{unless}"
        for quantity, share in shares.items():
            time = formulas.winning_time(on_ring, share) * lifetime
            yield said(quantity, "ring", time, can_meet & is_even & is_plain, note)
        note = _WELL_MIXED_NOTES[self.model] + unless
        yield said("F_B", "well_mixed", formulas.chance_of_b(strength, f0), is_plain, note)
        for quantity, share in shares.items():
            time = formulas.winning_time(strength, share) * mixing
            yield said(quantity, "well_mixed", time, is_plain, note)

    def _diffusion(self, points: Points, population: Any) -> tuple[Any, Any]:
        """The strength of selection, and v, in (v/2)·f(1 - f)·(u'' + strength·u') = 0."""
        if self.model == "clvmd":
            capacity = points["mu"] * points["L"] / points["gamma"]
            return capacity * points["s"], 2 * points["mu"] / capacity
        conversion = points["lam"] / points["L"]
        variance = 2 * conversion + 2 * points.get("mu", 0.0) / population
        return 2 * conversion * population * points["s"] / variance, variance

    def warnings(self, statistics: xr.Dataset) -> list[str]:
        found = []
        if "scheme" in statistics.coords and (plain_values(statistics.scheme) == "overshoot").any():
            found.append(
                'scheme = "overshoot" is biased, and more so as dt shrinks. Use "exact" or "split" '
                "unless that bias is what you study."
            )
        if "F_B" not in statistics:
            return found
        for outcome, what, advice in [
            ("undecided", "were censored", "Raise duration, and let at least one species hop."),
            ("both_dead", "lost both species in one step", 'Lower dt, or use scheme = "exact".'),
        ]:
            if f"winner_{outcome}" in statistics:
                found += _left_out(statistics, statistics[f"winner_{outcome}"], what, advice)
        return found + _few_wins(statistics)


def _left_out(statistics: xr.Dataset, share: xr.DataArray, what: str, advice: str) -> list[str]:
    """Warn if F_B could move by a good part of its error, had these histories had a winner."""
    f_b = statistics.F_B
    shift = share * np.maximum(f_b, 1 - f_b).fillna(1)
    biased = shift > _TOLERATED_BIAS * statistics.F_B_error.fillna(0)
    if not biased.any():
        return []
    shares = share.where(biased, 0).values.ravel()
    worst = int(shares.argmax())
    where = f" at {int(biased.sum())} of {biased.size} points" if biased.size > 1 else ""
    return [
        f"{100 * shares[worst]:.3g}% of the histories {what}{locate(statistics, worst)}. They are "
        f"left out of F_B, t_A and t_B, which may be biased{where}. {advice}"
    ]


def _few_wins(statistics: xr.Dataset) -> list[str]:
    names = [name for name in ("t_A", "t_B") if f"{name}_count" in statistics]
    wins = [statistics[f"{name}_count"].values.ravel() for name in names]
    few = [
        name for name, n in zip(names, wins, strict=True) if ((n > 0) & (n < _FEWEST_WINS)).any()
    ]
    if not few:
        return []
    return [
        f"Some values of {' and '.join(few)} rest on fewer than {_FEWEST_WINS} wins. Times are "
        "skewed, so their errors are unreliable there. Raise seeds."
    ]
