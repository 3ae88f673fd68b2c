"""A Gaussian process for one margin: a trend, a Matérn 5/2 part, and scatter that neither explains.

The trend is linear in many terms at once, such as an input's normal, its value and its square, and the calls
decide how much each kind and each zone counts. The margin is first warped by arcsinh, which keeps its sign,
so that a few huge margins do not drown those near zero. All of this is fitted by maximum posterior density.

    mean = kᵀ K⁻¹ y,    variance = k₀ − kᵀ K⁻¹ k    (Rasmussen and Williams 2006; Snelson et al. 2004)

A fit takes the cube of the number of calls, so it suits a few hundred.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import cholesky, lapack

from georel.contract import Array
from georel.reliability.active_learning.features import KINDS, Terms

_WARP, _SCATTER, _CURVED, _ROUGHNESS, _KIND = range(5)
"""Places in the vector of settings, all logarithms. Each zone's roughness and weight follow the kinds."""
_ITERATIONS = 30


def usual_settings(zones: int, **changes: float) -> Array:
    """The prior's, but for any `warp`, `scatter`, `curved` or `roughness`, and the `trend`'s weights."""
    places: dict[str, Any] = {"warp": _WARP, "scatter": _SCATTER, "curved": _CURVED, "roughness": _ROUGHNESS}
    settings, places["trend"] = _prior(zones)[0], slice(_KIND, _KIND + KINDS)
    for name, value in changes.items():
        settings[places[name]] = value
    return settings


def _prior(zones: int) -> tuple[Array, Array, Array, Array]:
    """Each setting's usual value, standard deviation, least and greatest."""
    rough, weight = -np.log(6.0 * zones), -np.log(zones)
    rows = [
        (1.0, 2.0, -3.0, 6.0),
        (-9.0, 4.0, -16.0, 1.0),
        (-0.5, 2.5, -12.0, 6.0),
        (rough, 1.5, rough - 4, rough + 6),
        *[(weight - lower, 3.0, -22.0, 4.0) for lower in (1, 1, 1, 1, 4, 4, 4, 8)],
        *[(0.0, 1.5, -8.0, 5.0)] * zones,
        *[(0.0, 2.0, -10.0, 6.0)] * (zones + 1),
    ]
    usual, deviation, least, greatest = np.array(rows).T
    return usual, deviation, least, greatest


@dataclass(frozen=True)
class Warp:
    """The map arcsinh(margin / knee) / spread, under which the known margins have a variance of 1."""

    knee: float
    spread: float

    @classmethod
    def of(cls, margins: Array, setting: float) -> "Warp":
        sizes = np.sort(np.abs(margins))
        knee = float(np.exp(setting) * (sizes[3 * len(sizes) // 4] or sizes[-1] or 1.0))
        warped = np.arcsinh(margins / knee)
        return cls(knee, float(warped.std() if np.ptp(warped) else abs(warped[0]) or 1.0))

    def __call__(self, margins: Array) -> Array:
        return np.arcsinh(margins / self.knee) / self.spread

    def inverse(self, warped: Array) -> Array:
        return self.knee * np.sinh(np.clip(warped * self.spread, -60, 60))


def _centred(margins: Array, setting: float) -> tuple[Array, float]:
    """The warped margins less their mean, and the log of the map's Jacobian."""
    warp = Warp.of(margins, setting)
    warped = warp(margins)
    return warped - warped.mean(), float(-np.log(np.hypot(margins, warp.knee) * warp.spread).sum())


@dataclass(frozen=True, eq=False)
class Kernel:
    """The covariance that a vector of settings stands for."""

    features: Terms
    settings: Array

    @cached_property
    def stretch(self) -> Array:
        own = self.settings[_KIND + KINDS :][: self.features.zones]
        return np.asarray(np.sqrt(5 * np.exp(self.settings[_ROUGHNESS] + own))[:, None])

    @cached_property
    def weights(self) -> Array:
        by_zone = self.settings[_KIND + KINDS + self.features.zones :]
        return np.exp(self.settings[_KIND + self.features.kind] + by_zone[self.features.zone])

    @property
    def curved(self) -> float:
        return float(np.exp(self.settings[_CURVED]))

    def distances(self, a: Array, b: Array) -> Array:
        a, b = (self.stretch * rows[: self.features.zones] for rows in (a, b))
        squares = (-2 * a.T) @ b
        squares += (a**2).sum(axis=0)[:, None]
        squares += (b**2).sum(axis=0)
        return np.asarray(np.sqrt(np.maximum(squares, 0, out=squares), out=squares))

    def trend(self, a: Array, b: Array) -> Array:
        zones = self.features.zones
        return np.asarray((a[zones:].T * self.weights) @ b[zones:] + 1)

    def __call__(self, a: Array, b: Array) -> Array:
        distance = self.distances(a, b)
        curved = self.curved * (1 + distance * (1 + distance / 3)) * np.exp(-distance)
        return np.asarray(self.trend(a, b) + curved)

    def variance(self, a: Array) -> Array:
        return np.asarray(self.weights @ a[self.features.zones :] ** 2 + 1 + self.curved)

    def scatter(self, known: Array) -> float:
        """The unexplained variance, with enough added to keep the covariance of `known` invertible."""
        return float(np.exp(self.settings[_SCATTER]) + 1e-11 * self.variance(known).max())

    def gradient(self, known: Array, slope: Array) -> Array:
        """By each setting after the warp, of what has this `slope` by each entry of the covariance."""
        zones, distance = self.features.zones, self.distances(known, known)
        decay = slope * self.curved * np.exp(-distance)
        by_square = decay * (1 + distance) / -6
        place, terms = self.stretch * known[:zones], known[zones:]
        by_zone = 2 * (place**2 @ by_square.sum(axis=1) - ((place @ by_square) * place).sum(axis=1))
        by_term = self.weights * ((terms @ slope) * terms).sum(axis=1)
        by_curved = (decay * (1 + distance * (1 + distance / 3))).sum()
        gradient: list[Any] = [
            [np.trace(slope) * np.exp(self.settings[_SCATTER]), by_curved, by_zone.sum()],
            np.bincount(self.features.kind, by_term, KINDS),
            by_zone,
            np.bincount(self.features.zone, by_term, zones + 1),
        ]
        return np.concatenate(gradient)


def misfit_of(features: Terms, known: Array, margins: Array, settings: Array) -> tuple[float, Array]:
    """Minus the log of the likelihood, and its gradient."""
    kernel = Kernel(features, settings)
    covariance = kernel(known, known) + kernel.scatter(known) * np.eye(len(margins))
    root = cholesky(covariance, lower=True, check_finite=False)
    inverse = lapack.dpotri(root, lower=True)[0]
    inverse += np.tril(inverse, -1).T
    (y, jacobian), (nudged, nudged_jacobian) = (_centred(margins, settings[_WARP] + h) for h in (0, 1e-5))
    pull = inverse @ y
    by_warp = (pull @ (nudged - y) - nudged_jacobian + jacobian) / 1e-5
    gradient = np.append(by_warp, kernel.gradient(known, (inverse - np.outer(pull, pull)) / 2))
    return float(y @ pull / 2 + np.log(np.diag(root)).sum() - jacobian), gradient


def most_probable(
    misfit: Callable[[Array], tuple[float, Array]],
    zones: int,
    earlier: "GaussianProcess | None",
    afresh: bool,
) -> Array:
    """The search starts from the settings of `earlier`, and also from the usual ones if `afresh`."""
    from scipy.optimize import minimize  # which takes a third of a second to import

    usual, deviation, least, greatest = _prior(zones)

    def objective(settings: Array) -> tuple[float, Array]:
        value, gradient = misfit(settings)
        off = (settings - usual) / deviation
        return value + float(off @ off) / 2, gradient + off / deviation

    def fitted(first: Array) -> Any:
        options = {"maxfun": _ITERATIONS * (1 + (first is usual)), "ftol": 1e-5}
        bounds = np.column_stack([least, greatest])
        return minimize(objective, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options)

    starts = [usual] if earlier is None else [earlier.kernel.settings, *[usual] * afresh]
    return np.asarray(min(map(fitted, starts), key=lambda fit: fit.fun).x)


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """A fitted process. It speaks of the warped margin, which is zero where the margin is."""

    kernel: Kernel
    known: Array
    warp: Warp
    whiten: Array
    pull: Array
    level: float
    scatter: float

    @classmethod
    def fit(
        cls, features: Terms, known: Array, margins: Array, earlier: "GaussianProcess | None", afresh: bool
    ) -> "GaussianProcess":
        settings = _prior(features.zones)[0]
        if np.ptp(margins):  # equal margins show nothing about the function, least of all that it is flat
            settings = most_probable(
                partial(misfit_of, features, known, margins), features.zones, earlier, afresh
            )
        return cls.given(features, known, margins, settings)

    @classmethod
    def given(cls, features: Terms, known: Array, margins: Array, settings: Array) -> "GaussianProcess":
        kernel = Kernel(features, settings)
        scatter = kernel.scatter(known)
        root = cholesky(kernel(known, known) + scatter * np.eye(len(margins)), lower=True)
        whiten = lapack.dtrtri(root, lower=True)[0]
        warp = Warp.of(margins, kernel.settings[_WARP])
        warped = warp(margins)
        pull = whiten.T @ (whiten @ (warped - warped.mean()))
        return cls(kernel, known, warp, whiten, pull, float(warped.mean()), scatter)

    def mean(self, rows: Array) -> Array:
        return np.asarray(self.pull @ self.kernel(self.known, rows) + self.level)

    def predict(self, rows: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of what a call would give."""
        cross = self.kernel(self.known, rows)
        explained = self.whiten @ cross
        variance = np.maximum(self.kernel.variance(rows) - np.einsum("ij,ij->j", explained, explained), 0)
        return self.pull @ cross + self.level, np.sqrt(variance + self.scatter)

    def covariance(self, rows: Array) -> Array:
        explained = self.whiten @ self.kernel(self.known, rows)
        own = self.kernel(rows, rows) - explained.T @ explained
        return np.asarray(own + max(self.scatter, self.kernel.scatter(rows)) * np.eye(len(own)))
