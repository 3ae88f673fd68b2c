"""A density of up to three unknowns as a smooth function of as many standard normals.

    θ₁ = F₁⁻¹(Φ(u₁)),    θ₂ = F₂⁻¹(Φ(u₂) | θ₁),    θ₃ = F₃⁻¹(Φ(u₃) | θ₁, θ₂)    (Rosenblatt 1952)

Each conditional distribution is integrated on a grid that follows the curvature at the mode. Its quantiles
are tabulated, and read through cubic splines.

Limits: the density must have one main mode. A normal beyond 7 is taken as 7.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import logsumexp, ndtri_exp

from georel.contract import Array

LogDensity = Callable[[Array], Array]
"""Of points whose coordinates are the first axis. It is −∞ where the density is 0."""

_SCORES = np.linspace(-7.0, 7.0, 29)
_STEPS = np.linspace(-3.2, 3.2, 45)
"""The grid lies at 2 sinh of these, in standard deviations: close at the mode, and out to 24."""
_FINE = np.linspace(_STEPS[0], _STEPS[-1], 705)


def _spread(steps: Array) -> Array:
    return np.asarray(2 * np.sinh(steps))


def highest(log_density: LogDensity, start: Array) -> Array:
    """The mode."""

    def depth(point: Array) -> float:
        return min(-float(log_density(point)), 1e300)

    for size in (0.3, 0.03):  # a simplex may collapse short of the mode, so it starts twice
        simplex = start + size * np.vstack([0 * start, np.eye(len(start))])
        options = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": 1e-9, "maxfev": 1500}
        start = scipy.optimize.minimize(depth, start, method="Nelder-Mead", options=options).x
    return start


def _root(log_density: LogDensity, mode: Array) -> Array:
    """The lower Cholesky factor of the covariance that the curvature at the mode implies."""
    steps = 1e-3 * np.eye(len(mode))
    corners = ((1, 1), (1, -1), (-1, 1), (-1, -1))
    points = [mode[:, None, None] + a * steps[:, :, None] + b * steps[:, None] for a, b in corners]
    both, first, second, neither = map(log_density, points)
    values, vectors = np.linalg.eigh(np.nan_to_num((first + second - both - neither) / 4e-6))
    return np.asarray(np.linalg.cholesky((vectors / np.maximum(values, 0.25)) @ vectors.T), dtype=float)


def _quantiles(logs: Array) -> Array:
    """At `_SCORES`, from rows of the log density at `_STEPS`."""
    logs = np.maximum(logs, -1e200)
    drop = np.log(10 + np.minimum(logs.max(axis=1, keepdims=True) - logs, 1e4))  # smooth, however steep
    fine = -np.exp(scipy.interpolate.CubicSpline(_STEPS, drop, axis=1)((_FINE[1:] + _FINE[:-1]) / 2))
    fine -= logsumexp(fine, axis=1, keepdims=True)
    below = np.logaddexp.accumulate(fine, axis=1)[:, :-1]
    above = np.logaddexp.accumulate(fine[:, ::-1], axis=1)[:, -2::-1]
    scores = np.where(below < above, 1, -1) * ndtri_exp(np.minimum(below, above))
    return _spread(np.array([np.interp(_SCORES, row, _FINE[1:-1]) for row in scores]))


@dataclass(frozen=True, eq=False)
class Rosenblatt:
    """θ = `mode` + `root` w. `splines` hold each w, as a function of the normals up to its own."""

    mode: Array
    root: Array
    splines: tuple[Array, ...]

    @classmethod
    def of(cls, log_density: LogDensity, start: Array) -> "Rosenblatt":
        mode, size = highest(log_density, start), len(start)
        root, known, splines = _root(log_density, mode), np.empty((0, 1)), []
        for level in range(size):
            steps = np.reshape(np.meshgrid(*[_STEPS] * (size - level), indexing="ij"), (size - level, -1))
            points = (mode[:, None] + root[:, :level] @ known)[:, :, None]
            logs = log_density(points + (root[:, level:] @ _spread(steps))[:, None])
            logs = (logs + np.log(np.cosh(steps)).sum(axis=0)).reshape(known.shape[1], len(_STEPS), -1)
            with np.errstate(all="ignore"):
                table = _quantiles(logsumexp(logs, axis=2))
            known = np.vstack([np.repeat(known, len(_SCORES), axis=1), table.ravel()])
            splines.append(scipy.ndimage.spline_filter(table.reshape([len(_SCORES)] * (level + 1))))
        return cls(mode, root, tuple(splines))

    def __call__(self, u: Array) -> Array:
        """From (normal, sample) to (unknown, sample)."""
        places = (np.clip(u, _SCORES[0], _SCORES[-1]) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
        read = scipy.ndimage.map_coordinates
        w = [read(own, places[: own.ndim], mode="mirror", prefilter=False) for own in self.splines]
        return np.asarray(self.mode[:, None] + self.root @ np.array(w))
