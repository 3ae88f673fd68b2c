"""A Gaussian process classifier for the calls that give no margin, as when a solver does not converge.

    a call gives a margin where f(u) > 0,    f = a g(u) + h(u)

Only the sign of f is ever seen. g is the process that was fitted to the margins, since calls most often fail
where those are low, and h is a process like it. Expectation propagation replaces each sign by a normal
reading of f (Minka 2001; Rasmussen and Williams 2006, section 3.6), so it is used as any process is.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cholesky, lapack
from scipy.special import log_ndtr

from georel.contract import Array
from georel.reliability.active_learning.features import Terms
from georel.reliability.active_learning.gaussian_process import GaussianProcess, Kernel, Warp, most_probable

_SWEEPS = 40
_DAMPING = 0.6
_LEVEL = 10.0
"""The variance of the constant in h. It is wide, since the boundary lies several standard normals out."""


@dataclass(frozen=True, eq=False)
class _GuidedKernel(Kernel):
    """With the covariance of a g. The first setting is the logarithm of the variance of a."""

    guide: GaussianProcess | None = None

    def of_guide(self, a: Array, b: Array) -> Array:
        if (guide := self.guide) is None:
            return np.zeros((a.shape[1], b.shape[1]))
        first, second = (guide.kernel(guide.known, rows) for rows in (a, b))
        explained = (guide.whiten.T @ (guide.whiten @ first)).T @ second
        means = np.outer(*(guide.pull @ cross + guide.level for cross in (first, second)))
        return np.asarray(means + guide.kernel(a, b) - explained)

    @property
    def weight(self) -> float:
        return float(np.exp(self.settings[0]))

    def __call__(self, a: Array, b: Array) -> Array:
        return np.asarray(super().__call__(a, b) + _LEVEL + self.weight * self.of_guide(a, b))

    def variance(self, a: Array) -> Array:
        own = super().variance(a) + _LEVEL
        if self.guide is None:
            return own
        mean, deviation = self.guide.predict(a)
        return np.asarray(own + self.weight * (mean**2 + deviation**2 - self.guide.scatter))


class _Posterior(NamedTuple):
    """`sites` are the readings' precisions and their products with the readings.

    `left_out` is the mean of f at each call, given all the others.
    """

    sites: Array
    whiten: Array
    pull: Array
    left_out: Array
    log_evidence: float


def _propagated(covariance: Array, signs: Array, sites: Array) -> _Posterior:
    """Parallel expectation propagation from `sites`, for signs that are seen without error."""
    for sweep in range(_SWEEPS):
        precision, shift = sites
        root = np.sqrt(precision)
        factor = cholesky(np.eye(len(signs)) + root[:, None] * covariance * root, lower=True)
        whiten = lapack.dtrtri(factor, lower=True)[0] * root
        pull = whiten.T @ (whiten @ (shift / precision))
        mean = covariance @ pull
        variance = np.maximum(covariance.diagonal() - ((whiten @ covariance) ** 2).sum(axis=0), 1e-14)
        spare = np.maximum(1 / variance - precision, 1 / covariance.diagonal())
        left_out = (mean / variance - shift) / spare
        z = np.maximum(signs * left_out * np.sqrt(spare), -30)
        ratio = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
        shrink = np.clip(ratio * (z + ratio), 1e-12, 1 - 1e-4)
        wanted_mean, wanted_variance = left_out + signs * ratio / np.sqrt(spare), (1 - shrink) / spare
        if np.abs((wanted_mean - mean) / np.sqrt(variance)).max() < 0.005 or sweep == _SWEEPS - 1:
            break
        new = spare * shrink / (1 - shrink)
        sites = sites + _DAMPING * (
            [new, new * left_out + signs * ratio / np.sqrt(spare) / wanted_variance] - sites
        )
    readings = shift / precision
    gaps = (left_out - readings) ** 2 * precision * spare / (precision + spare)
    evidence = (
        (np.log1p(precision / spare) + gaps - readings * pull) / 2 + log_ndtr(z) - np.log(factor.diagonal())
    )
    return _Posterior(sites, whiten, pull, left_out, float(evidence.sum()))


@dataclass(frozen=True, eq=False)
class Classifier(GaussianProcess):
    """`stray` counts the calls with no margin in places where all the others say clearly that one is due."""

    stray: int = 0

    @classmethod
    def of(
        cls,
        features: Terms,
        known: Array,
        valid: Any,
        guide: GaussianProcess | None,
        earlier: GaussianProcess | None,
        afresh: bool,
    ) -> "Classifier":
        signs, count = np.where(valid, 1.0, -1.0), len(valid)
        guided = _GuidedKernel(features, np.empty(0), guide).of_guide(known, known)
        noise, sites = guide.scatter if guide else 0.0, np.array([np.ones(count), signs])

        def solved(settings: Array) -> tuple[_Posterior, float]:
            nonlocal sites
            kernel, weight = Kernel(features, settings), np.exp(settings[0])
            scatter = kernel.scatter(known) + weight * (noise + 1e-9 * guided.max())
            covariance = kernel(known, known) + _LEVEL + weight * guided + scatter * np.eye(count)
            sites = (found := _propagated(covariance, signs, sites)).sites
            return found, scatter

        def misfit(settings: Array) -> tuple[float, Array]:
            found = solved(settings)[0]
            slope = (found.whiten.T @ found.whiten - np.outer(found.pull, found.pull)) / 2
            by_weight = np.exp(settings[0]) * ((slope * guided).sum() + np.trace(slope) * noise)
            return -found.log_evidence, np.append(
                by_weight, Kernel(features, settings).gradient(known, slope)
            )

        settings = most_probable(misfit, features.zones, earlier, afresh)
        found, scatter = solved(settings)
        kernel = _GuidedKernel(features, settings, guide)
        mean = kernel(known, known) @ found.pull
        stray = (~valid & (found.left_out > 0.3 * mean.std())).sum()
        # Signs cannot tell f from a multiple of it. That doubt moves no boundary, so its scale is held.
        mean += scatter * found.pull
        scale = found.pull - found.whiten.T @ (found.whiten @ mean)
        whiten = np.vstack([found.whiten, scale / np.sqrt(scale @ mean)])
        return cls(kernel, known, Warp(1.0, 1.0), whiten, found.pull, 0.0, scatter, int(stray))
