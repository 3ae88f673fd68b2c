"""The posterior as a field's `Statistics`, and the strengths that it predicts.

Every node of the posterior becomes a sum of the same two nested structures. The sum has the node's variance
of a 3 m average exactly, with the trend's error, and that at a point as nearly as those two θ allow.
"""

from copy import copy

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import logit, ndtr, ndtri

from georel.contract import Array
from georel.inputs.kinds import RandomField
from georel.inputs.statistics import SCORES, Parameter, Statistics, variance_function
from georel.site.fitting.estimate import Estimate
from georel.site.fitting.horizontal import Across
from georel.site.fitting.posterior import Posterior, quantiles
from georel.site.fitting.prior import LogScale

_LENGTH = 3.0  # m
_ONE_THETA = 1.5
"""A θ that is known to within this ratio needs no second structure."""
_FITTED, _FAILING = (-3.0, 5.0), 2.0  # values of the first normal
_LEVELS = np.arange(-6.0, 6.1, 0.5)


def _table(values: Array, weights: Array) -> Array:
    """The logarithm of the values' quantile at each of `SCORES`. It is straight beyond six of those."""
    logs = np.log(quantiles(values, weights, ndtr(_LEVELS)))
    inside, slopes = np.clip(SCORES, *_LEVELS[[0, -1]]), (logs[[2, -1]] - logs[[0, -3]])
    return np.asarray(PchipInterpolator(_LEVELS, logs)(inside) + (SCORES - inside) * slopes[1 * (SCORES > 0)])


def _thetas(posterior: Posterior) -> list[float]:
    """Those of the structures."""
    scales, weights = posterior.scales, posterior.by_node
    every, parts = (
        np.r_[scales.short, scales.long],
        np.r_[weights * (1 - scales.share), weights * scales.share],
    )
    short, long = quantiles(every[parts > 0], parts[parts > 0], (0.05, 0.975))
    return [float(short), float(long)] if long > _ONE_THETA * short else posterior.theta(0.5).tolist()


def _regression(values: Array, on: Array, weights: Array) -> tuple[Array, Array]:
    """The mean of `values` at each of `SCORES`, as a cubic in the standard normal `on`, and what that leaves.

    Each part of the range counts alike, since a small pf comes from a spread that is itself unlikely.
    """
    values, on = np.broadcast_to(values, on.shape), np.clip(on, *_FITTED)
    flat = weights * np.exp(on**2 / 2) * ((on > _FITTED[0]) & (on < _FITTED[1]))
    cubic = np.polynomial.Polynomial.fit(
        on[flat > 1e-12], values[flat > 1e-12], 3, w=np.sqrt(flat[flat > 1e-12])
    )
    return cubic(np.clip(SCORES, *_FITTED)), values - cubic(on)


def statistics_of(posterior: Posterior) -> tuple[Statistics, Array]:
    """Over the median σ and θ. With them comes the covariance of the trend's parameters, where k is 1."""
    weights, thetas, kept = posterior.weights, _thetas(posterior), posterior.reduction(_LENGTH)
    (std,), (theta,), reductions = (
        posterior.std(0.5),
        posterior.theta(0.5),
        variance_function(_LENGTH, np.array(thetas)),
    )
    unit = np.einsum("n,nij->ij", posterior.by_node, posterior.trend_covariance)
    basis = posterior.trend.basis(
        np.array([0.25, 0.75]) * (posterior.trend.bottom - posterior.trend.top) + posterior.trend.top
    )
    trend = np.einsum("zi,nij,zj->n", basis, posterior.trend_covariance, basis) / len(basis)
    averages = np.sqrt(kept + trend)[:, None] * posterior.stds / std
    log_std = _table(averages, weights)
    first = np.interp(np.log(averages), log_std + 1e-9 * SCORES, SCORES)

    long = np.clip((kept - reductions[0]) / (np.ptp(reductions) or 1.0), 0.02, 0.98)
    tables, left = zip(
        *(_regression(own[:, None], first, weights) for own in (logit(long), np.log(trend / kept))),
        strict=True,
    )
    failing = weights * np.exp(_FAILING * first)  # what the regressions leave matters where failures are
    spreads = [float(np.sqrt(np.average(own**2, weights=failing))) for own in left]
    slopes = (spreads[0], spreads[1]) if thetas[1:] else (0.0, 0.0)  # both rise with θ
    # Only a scale that the readings show apart from the rest is taken to be shorter horizontally too.
    across = [thetas[0] / thetas[-1] if posterior.two_scales else 1.0, 1.0]
    structures = tuple(
        (own / theta, ratio) for own, ratio in zip(thetas, across[-len(thetas) :], strict=True)
    )
    found = Statistics(structures, (*reductions.tolist(),), log_std, np.array(tables), slopes)
    return found, unit * (std * found.usual[1]) ** 2 / (posterior.by_node @ trend)


def horizontal(posterior: Posterior) -> Parameter:
    """The horizontal θ. Where the holes say nothing of it, that is the prior."""
    before, found = LogScale(*posterior.prior.horizontal).points, posterior.sharing.horizontal
    return Parameter("horizontal θ, m", before, (found[1], found[2], found[3]) if found else before)


def at_medians(best: Estimate, posterior: Posterior, covariance: Array) -> Estimate:
    """The best fit, with the posterior's medians and intervals. `covariance` is the trend's."""
    found = copy(best)
    low, found.std, high = posterior.std(0.025, 0.5, 0.975).tolist()
    found.std_interval, found.trend, found.trend_covariance = (low, high), posterior.trend, covariance
    low, found.theta, high = posterior.theta(0.025, 0.5, 0.975).tolist()
    found.theta_interval = (low, high)
    found.mean_over_median = float(np.exp(found.std**2 / 2)) if best.trend.logarithmic else 1.0
    if posterior.two_scales and (points := posterior.sharing.horizontal):
        fixed = not horizontal(posterior).prior_decides
        found.horizontal = points[2] if fixed else None
        found.across = Across(points[2], (points[0], points[-1]) if fixed else (None, None), None)
    return found


def fractile(field: RandomField, depth: Array, length: float, probability: float, logarithmic: bool) -> Array:
    """Of the average over `length` about each depth, at a place with no readings, with every uncertainty.

    An average of a lognormal field is taken as lognormal with the same mean (Fenton and Griffiths 2008).
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    chances = np.outer(weights, weights).ravel() / weights.sum() ** 2
    amplitudes, size = field.statistics.amplitudes(np.reshape(np.meshgrid(nodes, nodes), (2, -1)))
    kept = variance_function(length, np.array([thetas["z"] for _, thetas in field.nested])) @ amplitudes**2
    variance = kept + size**2 * (field.trend_at(depth) ** 2).sum(axis=-1)[:, None]
    middle, above = (
        field.marginal.from_normal(np.full(len(depth), u), field.mean_at(depth)) for u in (0.0, 1.0)
    )
    factor = np.log1p(field.transformation_cov**2)
    if logarithmic:
        std = np.log(above / middle)[:, None]
        centre = np.log(middle)[:, None] + (std**2 * ((amplitudes**2).sum(axis=0) - kept) - factor) / 2
        spread = np.sqrt(std**2 * variance + factor)
    else:
        centre = middle[:, None]
        spread = np.sqrt((above - middle)[:, None] ** 2 * variance + factor * centre**2)
    each = centre + ndtri(probability) * spread
    low, high = each.min(axis=1), each.max(axis=1)
    for _ in range(50):
        tried = (low + high) / 2
        below = ndtr((tried[:, None] - centre) / spread) @ chances < probability
        low, high = np.where(below, tried, low), np.where(below, high, tried)
    return np.asarray(np.exp(low) if logarithmic else low)
