"""The habitat model's theories, as `compare` shows them."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transect.analysis.habitat import blocks
from transect.analysis.habitat.mean_field import MeanField
from transect.analysis.habitat.pair import PairApproximation
from transect.analysis.theory.batches import batched, whole
from transect.analysis.theory.interface import Prediction, Theory
from transect.kernels.model import Points

_THEORIES = {
    "pair": (
        PairApproximation,
        "pair approximation",
        "Equilibrium of an infinite lattice. It knows the landscape by k alone, so it cannot "
        "see gamma, and its window of coexistence lies too high. The option "
        "cluster_sites=3 adds a better and slower theory.",
    ),
    "mean_field": (
        MeanField,
        "mean field",
        "Equilibrium of a well-mixed population. Three strains persist only on the line p_g = k.",
    ),
}
_NO_WINDOW = " NaN unless the start has all three strains and specialists are viable."
_SAMPLE_SIDE, _LARGEST_MAP = 32, 64


class HabitatTheory(Theory):
    """Blocks on the landscape, the pair approximation and the mean field."""

    def predict(self, points: Points, *, cluster_sites: int | None = None) -> Iterable[Prediction]:
        """`cluster_sites` asks for blocks of that length, which take seconds a point."""
        if cluster_sites is not None:
            yield from self._blocks(points, whole("cluster_sites", cluster_sites, 2, 4))
        p_g, s0, g0 = points["p_g"], points["s0"], points["g0"]
        given = self._map()
        share = 0.5 if given is None else 1 - float(given.mean())
        for name, (kind, label, note) in _THEORIES.items():
            theory = kind(points["k"], points["phi"], points["mu"])
            rho_spec, rho_g = theory.equilibrium(p_g, s0, g0)
            low, high = np.where((s0 > 0) & (g0 > 0), theory.window(), np.nan)
            predicted = {
                "rho_g": (rho_g, note),
                "rho_spec": (rho_spec, note),
                "rho_a": (rho_spec / 2, note),
                "rho_b": (rho_spec / 2, note),
                "alive_all": (1.0 * ((rho_spec > 0) & (rho_g > 0)), note),
                "p_alive_min": (low, note + _NO_WINDOW),
                "p_alive_max": (high, note + _NO_WINDOW),
            }
            for quantity, (values, remark) in predicted.items():
                if share != 0.5:
                    values = np.full(len(p_g), np.nan)
                    remark = f"Needs equal shares of A and B, but the map is {share:.2%} A."
                yield Prediction(quantity, name, label, values, remark)

    def _blocks(self, points: Points, length: int) -> Iterable[Prediction]:
        given = self._map()

        def solve(*point: Any) -> Any:
            k, gamma, births, p_g, s0, g0 = (column.item() for column in point)
            types = _sample(k, gamma) if given is None else given
            if types is None or len(types) > _LARGEST_MAP:
                return np.nan
            return np.c_[list(blocks.equilibrium(types, births, p_g, s0, g0, length))]

        s0, g0 = np.sign(points["s0"]), np.sign(points["g0"])
        columns = points["k"], points["gamma"], points["phi"] / points["mu"], points["p_g"] * g0
        label = f"2 × {length} blocks"
        a, b, g = batched(solve, *columns, s0, g0, outputs=3, size=1, label=label)
        note = (
            f"Equilibrium on one annealed landscape of L = {_SAMPLE_SIDE}, without chance "
            "extinction. NaN if annealing does not reach k there."
            if given is None
            else "Equilibrium on the map, without chance extinction. NaN if its side is over "
            f"{_LARGEST_MAP}."
        )
        for quantity, values in {"rho_g": g, "rho_spec": a + b, "rho_a": a, "rho_b": b}.items():
            yield Prediction(quantity, "cluster", label, values, note)

    def _map(self) -> NDArray[Any] | None:
        from transect.kernels.habitat.maps import Map

        landscape = self.settings.get("landscape", "new")
        return None if isinstance(landscape, str) else Map.model_validate(landscape).types()


@functools.lru_cache(maxsize=4)
def _sample(k: float, gamma: float) -> NDArray[Any] | None:
    from transect.kernels.habitat.model import annealed  # numba is slow to import

    return annealed(_SAMPLE_SIDE, k, gamma)
