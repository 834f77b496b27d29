"""`vmd` and `fvmd` on the ring, from the equations for the mean of a_x b_y, which close at s = 0.

That mean obeys the law of a pair of walkers, whose distance hops at the rate D_A + D_B, and which
is struck out at the rate 2·lam while the two share a site. Call its lifetime τ. Births and deaths
take no notice of species or place, so weighting by a function of the total N only multiplies it
by a number: given that the pair is there at t, N has the generating function z²·φ'(z)²·φ(z)^(N₀-2),
where φ is that of one individual's offspring in a critical branching process.

The share f of A drifts at lam·s·Σ a_x b_x / N. To first order in s the strength of selection is
therefore s·N₀²·E[1/N at τ], exactly. Slow hops lengthen τ, and populations that last are large,
so selection weakens: that is the gain from slowness.
"""

from typing import Any

import numpy as np

from transect.analysis.theory.batches import Floats, batched

WALLS = 6 / (np.pi**2 * np.log(2))
"""Time to fixation for each unit of τ, where domain walls set the pace, over that when mixed.

From an even start, the last two walls meet after L²/(π²D), by their slowest mode. τ is then
L²/(12D), and a mixed population takes 2·ln2·τ.
"""
_TIMES, _CONTOUR, _NODES = 120, 20, 32


def time_to_meet(length: Any, hops: Any) -> Floats:
    """The mean of x(L - x)/`hops`: the time for a pair at distance x to first share a site."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(length > 1, (length**2 - 1.0) / (6 * hops), 0.0)


def averages(length: Any, hops: Any, lam: Any, mu: Any, start: Any) -> list[Floats]:
    """E[N₀/N at τ], and the time integral of E[f(1 - f)] over its first value. Hops are not 0."""
    columns = (np.asarray(x, float) for x in (length, hops, lam, mu, start))
    return batched(_averages, *columns, outputs=2, size=256)


def _averages(*columns: Floats) -> list[Floats]:
    length, hops, lam, mu, start = (column[:, None] for column in columns)
    mean = length / (2 * lam) + time_to_meet(length, hops)
    first, last = 1e-8 * mean / (1 + mean * mu), 40 * mean
    step = np.log(last / first) / (_TIMES - 1)
    times = first * np.exp(step * np.arange(_TIMES))

    # Talbot's contour, with the parameters of Abate and Valkó (2004), inverts the transform.
    angle = np.pi * np.arange(1, _CONTOUR) / _CONTOUR
    path = 0.4 * _CONTOUR * np.r_[1, angle / np.tan(angle) + 1j * angle]
    turn = np.r_[0.5, 1 + 1j * (angle / np.sin(angle) ** 2 - 1 / np.tan(angle))]
    weights, p = 0.4 * step[..., None] * turn * np.exp(path), path / times[..., None]
    length, hops, lam = length[..., None], hops[..., None], lam[..., None]
    decay = 2 * np.arcsinh(np.sqrt(p / (2 * hops)))
    together = 1 / (hops * np.sinh(decay) * np.tanh(length * decay / 2))
    struck = 2 * lam / (length * p * (1 + 2 * lam * together))
    ended, lasting = ((weights * x).real.sum(-1) for x in (struck, (1 - struck) / p))

    inverse, inverse_square = _inverse_moments(mu * times, start)
    return [(start * ended * inverse).sum(1), (start**2 * lasting * inverse_square).sum(1)]


def _inverse_moments(u: Floats, start: Floats) -> tuple[Floats, Floats]:
    """E[1/N] and E[1/N²] at mu·t = u, as integrals over y = 1 - φ(z) = (1 - z)/(1 + u - uz)."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    u, start = u[..., None], start[..., None]
    end = np.minimum(1 / (1 + u), 30 / start)
    y = end * (nodes + 1) / 2
    z = 1 - y / (1 - u * y)
    terms = end * weights / 2 * z * (1 - u * y) ** 2 * (1 - y) ** (start - 2)
    return terms.sum(-1), -(terms * np.log(z)).sum(-1)
