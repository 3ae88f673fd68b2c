"""The posterior of a field's trend, standard deviation σ and vertical θ, on a grid.

    p(σ, θ | y) ∝ p(σ) p(θ) |C|^(−1/2) |XᵀC⁻¹X|^(−1/2) σ^(−(n − k)) exp(−S / 2σ²)

C is the readings' correlation, X the trend's k columns and S the residual sum of squares. The trend has a
flat prior and is integrated out (Kitanidis 1986; Handcock and Stein 1993). C is exponential, or the sum of a
long and a short exponential, and θ is then Vanmarcke's for the sum. A Kalman filter gives every term.

Limits: the trend is linearised about its best fit. Holes that share their scatter count as fewer holes. A
dense sounding is read every 0.2 m, since a cone averages over less.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from georel.contract import Array
from georel.inputs.statistics import variance_function
from georel.site.fitting.estimate import Estimate, Trend
from georel.site.fitting.prior import LogScale, Prior
from georel.site.fitting.sharing import Scales, Sharing, sharing_of
from georel.site.readings.series import Series, thinned

STEP = 0.2  # m
_LONG_SHARES, _RATIOS = (0.15, 0.3, 0.5, 0.7, 0.85), (0.03, 0.06, 0.12, 0.25)
_TWO_SCALES = 0.25
"""The prior probability that the ground fluctuates on two scales."""
_FEWEST_FOR_TWO = 40  # readings in a hole
_MOST_COUNTED = 1000
"""More independent readings than this do not narrow σ and θ: the form of the correlation is less sure."""
_WIDEST = 3.0  # the σ of a logarithm
_NEGLIGIBLE = 28.0  # in the logarithm of a probability


class _Terms(NamedTuple):
    """By node of the grid: ln|C|, ln|XᵀC⁻¹X|, S, the trend's best correction, and (XᵀC⁻¹X)⁻¹."""

    spread: Array
    information: Array
    squares: Array
    shift: Array
    inverse: Array


def _filtered(gaps: Array, columns: Array, scales: Scales, noise: float) -> _Terms:
    """`columns` are [X, y], and `noise` is the variance of a reading's error over the field's."""
    thetas, shares = np.array([scales.short, scales.long]), np.array([1 - scales.share, scales.share])
    width, count = columns.shape[1], len(scales.share)
    state, own, cross = np.zeros((2, width, count)), shares.copy(), np.zeros(count)
    gram, spread, last = np.zeros((width, width, count)), np.zeros(count), np.nan
    for gap, row in zip(np.r_[np.inf, gaps].round(6), columns[:, :, None], strict=True):
        if gap != last:
            phi, last = np.exp(np.maximum(-2 * gap / thetas, -40)), gap
        own, cross = shares + phi**2 * (own - shares), phi[0] * phi[1] * cross
        state *= phi[:, None]
        towards = own + cross
        variance = towards[0] + towards[1] + noise
        gain, error = towards / variance, row - state[0] - state[1]
        state += gain[:, None] * error
        own, cross = own - gain * towards, cross - gain[0] * towards[1]
        gram += error[:, None] * (error / variance)
        spread += np.log(variance)
    gram = gram.transpose(2, 0, 1)
    inverse = np.asarray(np.linalg.inv(gram[:, :-1, :-1]), float)
    shift = np.einsum("nij,nj->ni", inverse, gram[:, :-1, -1])
    squares = np.maximum(gram[:, -1, -1] - (shift * gram[:, :-1, -1]).sum(axis=1), 1e-200)
    return _Terms(spread, -np.linalg.slogdet(inverse)[1], squares, shift, inverse)


@dataclass(frozen=True, eq=False)
class Posterior:
    """`weights` are by node of `scales` and by value of `stds`, and sum to 1.

    `trend` is the posterior's centre. Its parameters have the covariance σ² times `trend_covariance` at each
    node. `noise` is the variance of a reading's error over the field's.
    """

    prior: Prior
    scales: Scales
    stds: Array
    weights: Array
    trend: Trend
    trend_covariance: Array
    noise: float
    sharing: Sharing

    @cached_property
    def by_node(self) -> Array:
        return np.asarray(self.weights.sum(axis=1))

    @property
    def two_scales(self) -> bool:
        """Whether the readings show a short and a long scale."""
        return bool(self.by_node[self.scales.share < 1].sum() > 0.8)

    def std(self, *levels: float) -> Array:
        return quantiles(self.stds, self.weights.sum(axis=0), levels)

    def theta(self, *levels: float) -> Array:
        return quantiles(self.scales.theta, self.by_node, levels)

    def reduction(self, length: float) -> Array:
        """By node, the share of the variance that an average over `length` keeps."""
        long, short = (variance_function(length, own) for own in (self.scales.long, self.scales.short))
        return np.asarray(self.scales.share * long + (1 - self.scales.share) * short)

    def std_of_average(self, length: float) -> float:
        """Of the soil's own scatter, at the median."""
        return float(quantiles(np.sqrt(self.reduction(length))[:, None] * self.stds, self.weights, (0.5,))[0])


def quantiles(values: Array, weights: Array, levels: Array | tuple[float, ...]) -> Array:
    """Of positive values, each of which stands for a cell about it."""
    logs, cell = np.unique(np.log(values).round(9), return_inverse=True)
    masses = np.bincount(cell.ravel(), weights.ravel())
    return np.asarray(np.exp(np.interp(levels, (np.cumsum(masses) - masses / 2) / masses.sum(), logs)))


def _nodes(logs: Array, two: bool) -> tuple[Scales, Array]:
    """Each θ in each form of the correlation, with the logarithm of that form's prior probability."""
    forms = [(1.0, 1.0), *(product(_LONG_SHARES, _RATIOS) if two else ())]
    share, ratio, theta = np.array([(*form, own) for form in forms for own in np.exp(logs)]).T
    long = theta / (share + (1 - share) * ratio)
    chance = np.where(share < 1, _TWO_SCALES / max(len(forms) - 1, 1), 1 - _TWO_SCALES)
    return Scales(long, long * ratio, share), np.log(chance)


def _std_prior(cov: LogScale, logs: Array, mean: float | None) -> Array:
    """The logarithm of the density of ln σ, where σ is the cov times the `mean`, or else that of a logarithm.

    It is that of ln cov as it stands, so that a vague prior is Jeffreys's, which gives Student's t.
    """
    return cov.log_density(np.log(np.expm1(np.exp(2 * logs))) / 2 if mean is None else logs - np.log(mean))


def _likely(nodes: Array, logs: Array, depth: float, count: int) -> Array:
    """Finer nodes over those where `logs` is within `depth` of its peak."""
    kept = np.flatnonzero(logs > logs.max() - depth)
    return np.linspace(nodes[max(kept[0] - 1, 0)], nodes[min(kept[-1] + 1, len(nodes) - 1)], count)


def posterior_of(series: Series, best: Estimate, prior: Prior, held: Mapping[str, float]) -> Posterior:
    """The readings of `series` have the best fit `best`. `held` gives any θ that is known."""
    step = min(STEP, series.length / 30)
    dense = (series.spacing or np.inf) < 0.75 * step
    # A sounding's first reading is its least sound, and would weigh as much as the whole step below it.
    series = series.take(
        np.r_[False, np.isfinite(series.gaps)] | np.r_[np.isinf(series.gaps), True] | (not dense)
    )
    series = thinned(series, step if dense else 1e-3)
    columns, trend = best.trend.columns(series.depth, series.value), best.trend
    count, size = len(series), len(trend.ends)
    # Scatter that may be the soil's is taken as the soil's.
    noise = best.point.ratio if best.separated and best.noise_interval[0] else 1e-6
    theta_prior, cov_prior = LogScale(*prior.vertical), LogScale(*prior.cov, heavy=True)
    mean, covs = (
        None if trend.logarithmic else float(np.abs(series.value).mean()),
        np.exp(cov_prior.logs(3, 3)),
    )
    expected = np.log(np.sqrt(np.log1p(covs**2)) if mean is None else covs * mean)
    two = "z" not in held and np.bincount(series.index).max() >= _FEWEST_FOR_TWO
    usual = np.log(columns[:, -1].std() or best.std)

    def on_grid(terms: _Terms, before: Array, overlap: float, inflation: float) -> tuple[Array, Array]:
        """ln σ, and the logarithm of the posterior by node and σ."""
        freedom = max((count - inflation * size) / overlap, 1.0)
        fixed = before - (terms.spread + inflation * terms.information) / overlap / 2
        ends = np.r_[expected, usual - 3, usual + 6]
        logs = np.linspace(ends.min(), min(ends.max(), np.log(_WIDEST) if trend.logarithmic else np.inf), 200)
        logs = np.union1d(logs, np.minimum(expected[1], logs[-1]))
        for again in (True, True, False):
            table = fixed[:, None] - freedom * logs - terms.squares[:, None] / overlap / 2 * np.exp(-2 * logs)
            table += _std_prior(cov_prior, logs, mean)
            logs = _likely(logs, table.max(axis=0), _NEGLIGIBLE, 200) if again else logs
        return logs, table

    def evaluated(logs: Array) -> tuple[Scales, _Terms, Array]:
        scales, before = _nodes(logs, two)
        terms = _filtered(series.gaps, columns, scales, noise)
        return scales, terms, before + theta_prior.log_density(np.log(scales.theta))

    logs = np.log([held["z"]]) if "z" in held else theta_prior.logs(5, 25)
    scales, terms, before = evaluated(logs)
    table = on_grid(terms, before, max(count / 200, 1.0), 1.0)[1].max(axis=1)
    sharing = sharing_of(series, columns, scales.at(int(table.argmax())), noise, prior, held)
    overlap = max(sharing.overlap, count / _MOST_COUNTED)
    if len(logs) > 1:
        table = on_grid(terms, before, max(overlap, count / 200), sharing.inflation)[1].max(axis=1)
        scales, terms, before = evaluated(_likely(logs, table.reshape(-1, len(logs)).max(axis=0), 14.0, 36))
    logs, table = on_grid(terms, before, overlap, sharing.inflation)
    weights = np.exp(table - table.max())
    weights /= weights.sum()
    centre = weights.sum(axis=1) @ terms.shift
    # What the centre differs by from each node's own is one more error.
    apart = (terms.shift - centre) / np.exp(weights.sum(axis=0) @ logs)
    covariance = sharing.inflation * terms.inverse + np.einsum(
        "n,ni,nj->ij", weights.sum(axis=1), apart, apart
    )
    return Posterior(prior, scales, np.exp(logs), weights, trend.moved(centre), covariance, noise, sharing)
