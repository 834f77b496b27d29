"""The mean-field equations of the three models: their rates without the noise."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.integrate import solve_ivp

from transect.analysis.theory.batches import validated
from transect.kernels.errors import InputError, suggest
from transect.kernels.fixation.parameters import ClvmdParameters, FvmdParameters, VmdParameters

_SCHEMAS: dict[str, Any] = {"vmd": VmdParameters, "fvmd": FvmdParameters, "clvmd": ClvmdParameters}
_RATES = ("D_A", "D_B", "s", "lam", "mu", "gamma", "gamma2")


def mean_field(
    model: str, c_A: ArrayLike, c_B: ArrayLike, times: ArrayLike, **rates: float
) -> xr.Dataset:
    """The densities `c_A` and `c_B` over `time` and `site`, from their values at time 0.

    `rates` are the model's D_A, D_B, s, lam, mu, gamma and gamma2, with its defaults; that of gamma
    takes the mean starting density for rho. On the ring, with ∇² the second difference:

        dc_A/dt = c_A·(g_A + k·s·c_B) + (D_A/2)·∇²c_A
        dc_B/dt = c_B·(g_B - k·s·c_A) + (D_B/2)·∇²c_B

    In `vmd` and `fvmd`, g = 0 and k = lam. In `clvmd`, k = gamma2 and g_A = mu - gamma·c_A - k·c_B.
    """
    point = _validated(model, rates)
    start, times = _starting_densities(c_A, c_B), np.atleast_1d(np.asarray(times, float))
    if times.ndim > 1 or not (
        times.size and 0 <= times[0] <= times[-1] < np.inf and (np.diff(times) > 0).all()
    ):
        raise InputError(f"times = {times} cannot be used. Give times that rise from 0 or later.")
    growth = crowding = between = 0.0
    if model == "clvmd":
        growth, crowding = point.mu, point.gamma or point.mu / start.sum(0).mean()
        between = crowding if point.gamma2 is None else point.gamma2
    selection = point.s * (between if crowding else point.lam)

    length = start.shape[1]
    shift = sparse.eye_array(length, k=1) + sparse.eye_array(length, k=1 - length)
    laplacian = shift + shift.T - 2 * sparse.eye_array(length)
    hops = sparse.kron(np.diag([point.D_A / 2, point.D_B / 2]), laplacian, "csr")
    coupled = sparse.kron(np.ones((2, 2)), abs(shift + shift.T) + sparse.eye_array(length))

    def change(_: float, flat: NDArray[np.float64]) -> NDArray[np.float64]:
        a, b = flat.reshape(2, length)
        of_a = growth - crowding * a - (between - selection) * b
        of_b = growth - crowding * b - (between + selection) * a
        return np.concatenate([a * of_a, b * of_b]) + hops @ flat

    solution = solve_ivp(
        change,
        (0, times[-1] or 1.0),
        start.ravel(),
        "Radau",
        times,
        rtol=1e-8,
        atol=1e-11 * start.max(),
        jac_sparsity=coupled,
    )
    if not solution.success:
        raise InputError(f"The equations could not be solved: {solution.message} Lower the rates.")
    fields = solution.y.reshape(2, length, len(times)).transpose(0, 2, 1)
    return xr.Dataset(
        {
            f"c_{species}": (("time", "site"), field, {"long_name": f"density of {species}"})
            for species, field in zip("AB", fields, strict=True)
        },
        {"time": times, "site": np.arange(length)},
    )


def _validated(model: str, rates: dict[str, float]) -> Any:
    if model not in _SCHEMAS:
        raise InputError(f"Unknown model {model!r}. {suggest(model, _SCHEMAS)}")
    known = [name for name in _RATES if name in _SCHEMAS[model].model_fields]
    if unknown := [name for name in rates if name not in known]:
        raise InputError(f"{model} has no rate {unknown[0]!r}. {suggest(unknown[0], known)}")
    return validated(_SCHEMAS[model], rates)


def _starting_densities(c_a: ArrayLike, c_b: ArrayLike) -> NDArray[np.float64]:
    advice = "Give each as a number or as one density a site: finite, not negative, not all zero."
    try:
        start = np.array(np.broadcast_arrays(np.atleast_1d(c_a), c_b), float)
    except (TypeError, ValueError):
        raise InputError(f"c_A and c_B are not numbers of one length. {advice}") from None
    if start.ndim != 2 or not (np.isfinite(start).all() and (start >= 0).all() and start.any()):
        raise InputError(f"c_A and c_B cannot be used. {advice}")
    return start
