"""The predictive distribution of a bias whose tests stopped short of failure, or are grouped by site.

    ln(measured / predicted) = a + b x + site's effect + error,    with variances τ² and σ²

A test that stopped short says only that the left side is above its value. The prior is flat in a, b, ln σ and
ln(σ² + n τ²), for n tests at a site on average (Box and Tiao 1973). It adds a weight on sites that do not
differ at all. Without that, the 5% value from three sites holds up to 99 times in 100, which is too cautious.

Given σ and τ, the rest is normal: exactly so if every test failed, and otherwise by expectation propagation
(Minka 2001). The two variances are integrated on a grid, so a test at a new site follows a mixture of
normals. With one group and no test stopped short, that mixture is Student's t.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr, softmax

from georel.contract import Array, Value
from georel.inputs.standard import normal_score

_NODES = 49
_REACH = 14.0
"""How far the grid reaches from the mode, in ln σ."""
_SCORES = np.linspace(-8.0, 8.0, 129)
_ANGLES = np.linspace(-1.55, 1.55, 17)
_SWEEPS = 60
_ALIKE = 2.0
"""The prior weight of τ = 0, beside a density of 1 in ln(σ² + n τ²)."""


class _Normal(NamedTuple):
    """The posterior of (a, b) at each node of the grid, and the node's log-likelihood."""

    mean: Array
    covariance: Array
    log_evidence: Array


def _stretched(mode: float, width: float, below: float, above: float) -> tuple[Array, Array]:
    """Nodes that spread out from a mode, with their weights by the trapezoidal rule."""
    steps = np.linspace(-np.arcsinh(below / width), np.arcsinh(above / width), _NODES)
    shares = (steps[1] - steps[0]) * np.r_[0.5, np.ones(_NODES - 2), 0.5]
    return mode + width * np.sinh(steps), width * np.cosh(steps) * shares


@dataclass(frozen=True, eq=False)
class Posterior:
    """`logs` are those of the ratios, and `terms` holds 1 and any x, as (test, term). `sites` count from 0.

    x should have a mean of 0 and a variance of 1.
    """

    logs: Array
    terms: Array
    censored: NDArray[np.bool_]
    sites: NDArray[np.intp]

    @cached_property
    def _members(self) -> Any:
        tests = np.arange(len(self.sites))
        return scipy.sparse.csr_array((np.ones(len(tests)), (self.sites, tests)))

    def _variances(self, log_std: Any, log_ratio: Any) -> tuple[Array, Array]:
        """σ² and τ², from ln σ and ln(1 + n τ² / σ²)."""
        within = np.exp(2 * np.ravel(log_std))
        return within, within * np.expm1(np.ravel(log_ratio)) * (self.sites.max() + 1) / len(self.sites)

    def _regression(self, precision: Array, value: Array, between: Array) -> tuple[_Normal, Array, Array]:
        """For normal readings as (test, node). Also the mean and variance of each test's own level.

        The sums are about each site's mean, so that no digits are lost where τ is far above σ.
        """
        total = self._members @ precision
        columns = [*(np.broadcast_to(own[:, None], value.shape) for own in self.terms.T), value]
        means = np.array([self._members @ (precision * own) / total for own in columns])
        apart, kept = np.array(columns) - means[:, self.sites], 1 / (1 + between * total)
        sums = np.einsum("itg,jtg->gij", apart * precision, apart)
        sums += np.einsum("isg,jsg->gij", means * total * kept, means)
        covariance = np.linalg.inv(sums[:, :-1, :-1])
        mean = np.einsum("gij,gj->gi", covariance, sums[:, :-1, -1])
        misfit = sums[:, -1, -1] - np.einsum("gi,gi->g", mean, sums[:, :-1, -1])
        log_evidence = (np.linalg.slogdet(covariance)[1] + np.log(kept).sum(axis=0) - misfit) / 2
        own = (apart + (means * kept)[:, self.sites])[:-1]
        level = np.einsum("itg,gi->tg", own, mean) + (means[-1] * (1 - kept))[self.sites]
        variance = np.einsum("itg,gij,jtg->tg", own, covariance, own) + (between * kept)[self.sites]
        return _Normal(mean, covariance, log_evidence), level, variance

    def given(self, within: Array, between: Array) -> _Normal:
        """Each test that stopped short is replaced by the normal reading that has the same effect."""
        short, limits = self.censored, self.logs[self.censored, None]
        precision = np.outer(np.where(short, 0.1, 1.0), 1 / within)
        value, scale = np.repeat(self.logs[:, None], len(within), axis=1), np.zeros((0, len(within)))
        for _ in range(_SWEEPS):
            found, level, variance = self._regression(precision, value, between)
            if not short.any():
                break
            old, pull = precision[short], precision[short] * value[short]
            spread = variance[short] / np.maximum(1 - old * variance[short], 1e-9)  # without this test
            centre = level[short] + spread * (old * level[short] - pull)
            z = np.clip((centre - limits) / (std := np.sqrt(spread + within)), -1e3, 7.0)
            hazard = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
            share = np.clip(hazard * (z + hazard), 1e-14, 1.0)
            new, reading = share / (within + spread * (1 - share)), centre + std * hazard / share
            scale = (
                log_ndtr(z)
                + (np.log1p(spread * old) + old * (centre - value[short]) ** 2 / (1 + spread * old)) / 2
            )
            if (np.abs(new - old) * within + np.abs(new * reading - pull) * np.sqrt(within)).max() < 1e-4:
                break
            precision[short] = 0.4 * old + 0.6 * new
            value[short] = (0.4 * pull + 0.6 * new * reading) / precision[short]
        logs = found.log_evidence - (~short).sum() * np.log(within) / 2 + scale.sum(axis=0)
        return found._replace(log_evidence=logs)

    def _most(self, log_likelihood: Callable[[Array], Array], start: Sequence[float]) -> Array:
        """Over ln σ, ln(1 + n τ² / σ²) and any further numbers."""
        bounds = [(start[0] - _REACH, start[0] + 5), (0.0, 2 * _REACH * self.sites.any())]
        bounds += [(-np.inf, np.inf)] * (len(start) - 2)
        found = scipy.optimize.minimize(
            lambda point: -log_likelihood(point)[0], start, method="SLSQP", bounds=bounds, tol=1e-9
        )
        return np.asarray(found.x)

    @cached_property
    def _mode(self) -> Array:
        start = np.log(self.logs.std()), float(self.sites.any())
        return self._most(lambda point: self.given(*self._variances(*point)).log_evidence, start)

    def likeliest(self) -> tuple[Array, float, float]:
        """(a, b), σ and τ by maximum likelihood. If every test failed it is restricted, as least squares."""
        within, between = self._variances(*self._mode)
        line, std = self.given(within, between).mean[0], within[0] ** 0.5

        def log_likelihood(point: Array) -> Array:
            about = replace(
                self, logs=self.logs - self.terms @ (line + std * point[2:]), terms=self.terms[:, :0]
            )
            return about.given(*self._variances(*point[:2])).log_evidence

        if self.censored.any():
            point = self._most(log_likelihood, [*self._mode, *0 * line])
            line, (within, between) = line + std * point[2:], self._variances(*point[:2])
        return line, float(within[0] ** 0.5), float(between[0] ** 0.5)

    def predictive(self) -> "Predictive":
        width = (2 * (~self.censored).sum()) ** -0.5
        stds, weights = _stretched(self._mode[0], width, min(16 * width, 4.0), min(30 * width, _REACH))
        ratios, others = np.zeros(1), np.ones(1)
        if self.sites.any():
            width = (2 / self.sites.max()) ** 0.5
            ratios, others = _stretched(self._mode[1], width, self._mode[1], min(30 * width, 2 * _REACH))
            others[0] += _ALIKE
        nodes = np.array(self._variances(*np.meshgrid(stds, ratios, indexing="ij")))
        parts = (
            self.given(*own) for own in np.array_split(nodes, min(len(self.logs) // 8 + 1, _NODES), axis=1)
        )
        mean, covariance, logs = map(np.concatenate, zip(*parts, strict=True))
        chances = softmax(logs + np.log(np.outer(weights, others).ravel()))
        kept = chances > 1e-18
        return Predictive.of(chances[kept], mean[kept], covariance[kept], nodes.sum(axis=0)[kept])


@dataclass(frozen=True, eq=False)
class Predictive:
    """The quantiles of ln(bias) at a new site: a line, plus a table of the departure from it.

    The table is over the standard normal and arctan(x), in which the departure per unit of `scale` times
    √(1 + x²) changes slowly, however far x is from the tests.
    """

    line: Array
    scale: float
    table: Any

    @classmethod
    def of(cls, chances: Array, mean: Array, covariance: Array, variance: Array) -> "Predictive":
        line, scale, rows = mean[chances.argmax()], float(variance[chances.argmax()] ** 0.5), []
        stretches = np.sinh(np.linspace(-4.0, 4.0, 241))
        for angle in _ANGLES if len(line) > 1 else [0.0]:
            terms = np.array([np.cos(angle), np.sin(angle)])[: len(line)]
            std = np.sqrt(variance * terms[0] ** 2 + covariance @ terms @ terms)
            points = np.sinh(stretches) * std[chances.argmax()]
            z = (points[:, None] - (mean - line) @ terms) / std
            scores = normal_score(ndtr(z) @ chances, ndtr(-z) @ chances)
            usable = (np.abs(scores) < 12) & (np.diff(np.clip(scores, -13, 13), prepend=-14) > 1e-9)
            curve = scipy.interpolate.PchipInterpolator(scores[usable], np.arcsinh(points[usable] / scale))
            rows.append(curve(np.clip(_SCORES, *scores[usable][[0, -1]])))
        table = np.broadcast_to(rows, (len(_ANGLES), len(_SCORES)))
        return cls(line, scale, scipy.interpolate.RectBivariateSpline(_ANGLES, _SCORES, table))

    def __call__(self, u: Array, x: Value) -> Array:
        inside = np.clip(u, _SCORES[0], _SCORES[-1])
        departure = np.sinh(self.table.ev(np.arctan(x), inside)) + u - inside
        return np.asarray(np.polyval(self.line[::-1], x) + self.scale * np.hypot(1, x) * departure)
