"""Where to call the model: at first, near the failure surface, and far from every call so far."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from georel.contract import Array
from georel.reliability.active_learning.features import Features
from georel.reliability.active_learning.prediction import WIDEN, Forecast, Prediction, chance_from, chance_of
from georel.reliability.active_learning.view import YEARS

Place = tuple[Array, int]
"""A point of the normal space, and the section to check there."""

_REACH = 2.0
_IDLE = 0.4
_COVERED = 0.5
"""A far point needs no call if there is one within this share of its radius."""


def first_design(features: Features, batch: int, rng: np.random.Generator) -> list[Place]:
    """A Latin hypercube out to two standard deviations, in whole batches."""
    count = -(-min(max(2 * features.zones, 12), 32) // batch) * batch
    strata = rng.permuted(np.tile(np.arange(count), (features.view.dimension, 1)), axis=1)
    u = _REACH * (2 * (strata + rng.random(strata.shape)) / count - 1)
    return [(u[:, index], index % features.view.sections) for index in range(count)]


def _shares_learnt(forecasts: Sequence[Forecast]) -> Array:
    """By forecast and sample, the share of its variance that a call there can be expected to remove.

    A sign tells most where it is least sure, and a call that will hardly give a margin tells little of it.
    """
    scores = np.clip([forecast.mean / forecast.deviation for forecast in forecasts], -8, 8)
    binary = np.array([forecast.binary for forecast in forecasts])
    of_sign = np.exp(-(scores**2)) / (2 * np.pi * ndtr(scores) * ndtr(-scores))
    return np.asarray(np.where(binary[:, None], of_sign, ndtr(scores[binary]).min(axis=0, initial=1.0)))


def most_informative(prediction: Prediction, count: int) -> list[Place]:
    """The samples whose margins would remove most doubt about which others fail, each given those before."""
    forecasts, places = prediction.forecasts, list[Place]()
    if not forecasts:
        return places
    covariances = [forecast.covariance.copy() for forecast in forecasts]
    safe = np.array([ndtr(f.mean / (WIDEN * f.deviation)) for f in forecasts])
    stakes = []
    for index, forecast in enumerate(forecasts):
        score = np.abs(forecast.mean) / (WIDEN * forecast.deviation)
        unsure = ndtr(-score) + 1e-3 / (1 + score)  # where nothing is in doubt, the nearest to the surface
        own = (np.arange(len(safe)) == index)[:, None]
        others = np.abs(chance_from(forecasts, safe * ~own) - chance_from(forecasts, np.maximum(safe, own)))
        stakes.append(prediction.mass * unsure * (others + 1e-6) / forecast.deviation**2)
    learnt, free = _shares_learnt(forecasts), np.ones(len(prediction.mass), dtype=bool)
    for _ in range(min(count, len(free))):
        pairs = zip(stakes, covariances, strict=True)
        gains = np.array([stake @ own**2 / np.maximum(np.diag(own), 1e-300) for stake, own in pairs])
        gains *= learnt
        best = int(np.where(free, gains.sum(axis=0), -1).argmax())
        free[best] = False
        places.append((prediction.u[:, best], int(forecasts[gains[:, best].argmax()].section[best])))
        for covariance, share in zip(covariances, learnt[:, best], strict=True):
            covariance -= share * np.outer(
                covariance[best], covariance[best] / max(covariance[best, best], 1e-300)
            )
    return places


def at_random(prediction: Prediction, count: int, rng: np.random.Generator) -> list[Place]:
    """Samples that the surrogates expect to fail, as a test that they did not pick for themselves."""
    if not prediction.forecasts:
        return []
    scores = np.array([forecast.mean / forecast.deviation for forecast in prediction.forecasts])
    odds = prediction.mass * (chance_of(prediction.forecasts) + 1e-9)
    picks = rng.choice(len(odds), min(count, len(odds)), replace=False, p=odds / odds.sum())
    return [(prediction.u[:, i], int(prediction.forecasts[scores[:, i].argmin()].section[i])) for i in picks]


def far_points(features: Features, called: Array, radius: float, count: int) -> list[Place]:
    """Points at `radius` that no call is near: each zone high and low alone, and then in pairs.

    A surrogate that fits its calls well has no reason to look elsewhere. These look for a second failure
    mode.
    """
    axes = features.directions
    pairs = list(combinations(range(axes.shape[1]), 2)) if axes.shape[1] <= 8 else []
    mixed = [axes[:, a] + sign * axes[:, b] for a, b in pairs for sign in (1, -1)]
    points = np.column_stack([axes, *mixed])
    points = radius * np.hstack([points, -points]) / np.tile(np.linalg.norm(points, axis=0), 2)
    alone = np.tile(np.arange(points.shape[1] // 2) < axes.shape[1], 2)
    # Only the zones are compared, so that the fine grain of a field does not make every call seem far.
    basis = np.linalg.qr(axes)[0].T
    spots, points = basis @ points, features.pin(points)
    gaps = np.linalg.norm(spots[:, :, None] - (basis @ called)[:, None], axis=0).min(axis=1)
    places: list[Place] = []
    while len(places) < count and (open_ := gaps > _COVERED * radius).any():
        best = int(np.where(open_, gaps + radius * alone, -1).argmax())
        places.append((points[:, best], features.view.sections // 2))
        gaps = np.minimum(gaps, np.linalg.norm(spots - spots[:, [best]], axis=0))
    return places


def across_years(features: Features, prediction: Prediction, radius: float) -> list[Place]:
    """One likely failure, just on the safe side, in every year of the life.

    The surrogate takes the margin to be smooth in time, so it has no reason to look for a few bad years. A
    variable that plays no part in the failures so far may bring those on, so it is at `radius`, high in one
    year and low in the next.
    """
    view = features.view
    if YEARS not in view.settings or not prediction.forecasts:
        return []
    failing = prediction.mass * chance_of(prediction.forecasts)
    centre = prediction.u @ failing / max(failing.sum(), 1e-300)
    nearest = int(np.argmin(np.linalg.norm(prediction.u - centre[:, None], axis=0)))
    singles = (rows.start for rows in view.event.one_year.owners.values() if rows.stop - rows.start == 1)
    idle = [row for row in singles if abs(centre[row]) < _IDLE]
    places = list[Place]()
    for level in range(len(view.settings[YEARS])):
        point = 0.9 * prediction.u[:, nearest]
        ((row, value),) = view.pinned(YEARS, level).items()
        point[row], point[idle] = value, radius * (-1) ** level
        places.append((point, int(prediction.forecasts[0].section[nearest])))
    return places


def scattered(features: Features, radius: float, count: int, rng: np.random.Generator) -> list[Place]:
    """Opposite pairs of points, with every zone scattered by `radius`.

    Calls that give no margin may do so with no warning in the margins, and far from every axis. Whichever way
    such a region lies, two pairs in five reach it if it is near enough to matter.
    """
    basis = np.linalg.qr(features.directions)[0]
    points = radius * rng.standard_normal((count // 2, basis.shape[1])).clip(-1.5, 1.5) @ basis.T
    pairs = features.pin(np.column_stack([sign * point for point in points for sign in (1, -1)]))
    return [(point, features.view.sections // 2) for point in pairs.T]
