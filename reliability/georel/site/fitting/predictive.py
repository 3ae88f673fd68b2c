"""The posterior as a field's `Statistics`, and the strengths that it predicts.

Every node of the posterior becomes a sum of the same two nested structures. The sum has the node's variance of
a 3 m average exactly, and its variance at a point as nearly as those two θ allow.
"""

from copy import copy
from dataclasses import replace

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
_ONE_THETA = 1.4
"""A θ that is known to within this ratio needs no second structure."""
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
    short, long = quantiles(every[parts > 0], parts[parts > 0], (0.05, 0.95))
    return [float(short), float(long)] if long > _ONE_THETA * short else posterior.theta(0.5).tolist()


def _regression(values: Array, on: Array, weights: Array) -> tuple[Array, Array]:
    """The intercept and the slope on a standard normal, and what they leave."""
    offset = on - (weights * on).sum()
    slope = (weights * offset * values).sum() / (weights * offset**2).sum()
    line = np.array([(weights * (values - slope * on)).sum(), slope])
    return line, values - line[0] - slope * on


def statistics_of(posterior: Posterior) -> tuple[Statistics, Array]:
    """Over the median σ and θ. With them comes the covariance of the trend's parameters, where k is 1."""
    weights, thetas, kept = posterior.weights, _thetas(posterior), posterior.reduction(_LENGTH)
    (std,), (theta,), reductions = (
        posterior.std(0.5),
        posterior.theta(0.5),
        variance_function(_LENGTH, np.array(thetas)),
    )
    averages = np.sqrt(kept)[:, None] * posterior.stds / std
    log_std = _table(averages, weights)
    first = np.interp(np.log(averages), log_std + 1e-9 * SCORES, SCORES)

    unit = np.einsum("n,nij->ij", posterior.by_node, posterior.trend_covariance)
    sizes = np.einsum("ij,nji->n", np.linalg.inv(unit), posterior.trend_covariance) / len(unit)
    line, rest = _regression(np.log(sizes / kept)[:, None] / 2, first, weights)
    share, slope = (0.0, 0.0, 0.0), 0.0
    if len(thetas) > 1:
        long = np.clip((kept - reductions[0]) / np.ptp(reductions), 0.02, 0.98)
        own, left = _regression(logit(long)[:, None], first, weights)
        spread = max(float(np.sqrt((weights * left**2).sum())), 1e-9)
        share, slope = (float(own[0]), float(own[1]), spread), float((weights * left * rest).sum() / spread)
    unexplained = max((weights * rest**2).sum() - slope**2, 0.0)
    log_trend = log_std + line[0] + line[1] * SCORES + unexplained
    middle = log_trend[len(SCORES) // 2]
    # Only a scale that the readings show apart from the rest is taken to be shorter horizontally too.
    across = [thetas[0] / thetas[-1] if posterior.two_scales else 1.0, 1.0]
    structures = tuple(
        (own / theta, ratio) for own, ratio in zip(thetas, across[-len(thetas) :], strict=True)
    )
    found = Statistics(structures, (*reductions.tolist(),), log_std, share, log_trend - middle, slope)
    return found, unit * (std * np.exp(middle)) ** 2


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


def with_std_held(statistics: Statistics) -> Statistics:
    """The same θ and trend, for a field whose spread is given."""
    return replace(statistics, reductions=(1.0,) * len(statistics.structures), log_std=0 * SCORES)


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
