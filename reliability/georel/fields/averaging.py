"""A field averaged over a length L of the structure (local averages; Vanmarcke 1977).

    γ(L) = (2 / L) ∫₀ᴸ (1 − τ/L) ρ(τ) dτ

The average N̄ of the underlying normal field has the variance γ, and is drawn exactly. The average of the
values is taken as its expectation over the scatter that N̄ leaves within the length:

    X̄ = E[ F⁻¹(Φ(κ N̄ + √(1 − κ²γ) ε)) ],    ε ~ N(0, 1)

That keeps the mean. κ is 1 for a normal field. Otherwise it is a little more, so that X̄ has the variance of
the true average: Σ aₖ² (κ²γ)ᵏ = Σ aₖ² γₖ, where aₖ are the Hermite coefficients of the marginal, and γₖ is
the variance function of ρᵏ (after Chilès and Delfiner 2012, the discrete Gaussian model).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from numpy.polynomial import hermite_e, legendre

from georel.contract import Array, Value
from georel.inputs.distribution import Distribution
from georel.inputs.families import LogNormal, Normal

_TERMS = 16
_POINTS, _WEIGHTS = hermite_e.hermegauss(7)


def local_average(values_at: Callable[[Array], Array], scores: Array, spread: Value) -> Array:
    """The mean of the values over a normal scatter of std `spread` about the `scores`."""
    if not np.any(spread):
        return values_at(scores)
    parts = (
        weight * values_at(scores + point * spread) for point, weight in zip(_POINTS, _WEIGHTS, strict=True)
    )
    return np.asarray(sum(parts) / _WEIGHTS.sum())


def averaged(marginal: Distribution, scores: Array, spread: Value, mean: Any) -> Array:
    """The same for a marginal about any `mean`, in closed form where there is one."""
    if isinstance(marginal, Normal) and not marginal.truncated:
        spread = 0.0
    elif isinstance(marginal, LogNormal) and marginal.cov and not marginal.truncated and np.any(spread):
        scores, spread = scores + marginal.parameters.shapes[0] * spread**2 / 2, 0.0
    return local_average(lambda own: marginal.from_normal(own, mean), scores, spread)


def variance_correction(
    marginal: Distribution, correlation: Callable[[Array], Array], length: float
) -> float:
    """κ, for a field with this correlation at each lag along y."""
    u, weights = hermite_e.hermegauss(5 * _TERMS)
    inside, orders = np.abs(u) < 8, np.arange(1, _TERMS + 1)
    terms = (weights[inside] * marginal.from_normal(u[inside])) @ hermite_e.hermevander(u[inside], _TERMS)
    shares = terms[1:] ** 2 / np.cumprod(orders.astype(float))
    edges, (points, sizes) = np.append(0.0, np.geomspace(1e-6, 1, 40)), legendre.leggauss(8)
    lags = (edges[:-1, None] + np.outer(np.diff(edges), points + 1) / 2).ravel()
    reductions = correlation(length * lags) ** orders[:, None] @ (
        np.outer(np.diff(edges), sizes).ravel() * (1 - lags)
    )

    def excess(reduction: float) -> float:
        return float(shares @ (reduction**orders - reductions))

    if not excess(reductions[0]) < 0 < excess(1.0):
        return 1.0
    return float(np.sqrt(scipy.optimize.brentq(excess, reductions[0], 1.0) / reductions[0]))
