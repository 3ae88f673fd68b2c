"""Quantiles of a distribution that has no formula for them, tabulated once against the standard normal.

The table is made from the distribution's own cdf, density or masses, so it needs no search for a root.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from georel.contract import Array
from georel.errors import InputError
from georel.inputs.standard import normal_score

Function = Callable[[Array], Array]
Support = tuple[float, float]

_REACH = 14.0
"""How far a table goes, in standard normals, if the distribution's own tails keep their digits that far."""
_NEGLIGIBLE = 1e-46
_ERROR = 1e-6
"""The error of a table, in standard normals."""
_MOST_KNOTS = 4000
_MOST_STEPS = 2**17


@dataclass(frozen=True, eq=False)
class Curve:
    """A rising cubic through `values` at the normal `scores`, straight beyond them."""

    scores: Array
    values: Array
    support: Support

    def __call__(self, u: Array) -> Array:
        from scipy.interpolate import CubicHermiteSpline, CubicSpline

        s, x = self.scores, self.values
        secants = np.diff(x) / np.diff(s)
        steepest = 3 * np.minimum(np.r_[secants[0], secants], np.r_[secants, secants[-1]])
        slopes = np.clip(CubicSpline(s, x)(s, 1), 0, steepest)
        inside, ends = np.clip(u, s[0], s[-1]), np.array([s[0] + 0.5, s[-1] - 0.5])
        low, high = 2 * np.abs(np.interp(ends, s, x) - x[[0, -1]])
        beyond = (u - inside) * np.where(u < inside, low, high)
        return np.asarray(np.clip(CubicHermiteSpline(s, x, slopes)(inside) + beyond, *self.support))


@dataclass(frozen=True, eq=False)
class Steps:
    """Discrete quantiles: `values[i]` holds up to the normal score `edges[i]`. NaN lies beyond the table."""

    edges: Array
    values: Array

    @classmethod
    def of(cls, values: Array, masses: Array, before: float = 0.0, after: float = 0.0) -> "Steps":
        """`before` and `after` are the probabilities left out on each side."""
        masses = np.r_[before, masses, after]
        below, above = np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[-2::-1]
        return cls(normal_score(below, above), np.r_[np.nan, values, np.nan])

    def __call__(self, u: Array) -> Array:
        return np.asarray(self.values[np.searchsorted(self.edges, u)])


def from_masses(pmf: Function, cdf: Function, sf: Function, median: float, offset: float) -> Steps:
    """A distribution on the whole numbers, moved by `offset`."""
    reach = 64
    while True:
        values = median + np.arange(-reach, reach + 1.0)
        masses = np.nan_to_num(pmf(values))
        if masses.sum() > 1 - 1e-8 and max(masses[:8].max(), masses[-8:].max()) < _NEGLIGIBLE:
            return Steps.of(values[masses > 0] + offset, masses[masses > 0])
        if reach >= _MOST_STEPS:
            before, after = float(cdf(values[:1] - 1)[0]), float(sf(values[-1:])[0])
            return Steps.of(values + offset, masses, before * (before > 1e-14), after * (after > 1e-14))
        reach *= 4


def _ladder(support: Support, ratio: float) -> Array:
    """Points at every scale about zero, and ever closer to each end of the support."""
    steps = ratio ** np.arange(-round(50 / np.log2(ratio)), round(100 / np.log2(ratio)))
    low, high = support
    points = np.r_[0.0, steps, -steps, low + steps, high - steps, low, high]
    return np.unique(points[np.isfinite(points) & (points >= low) & (points <= high)])


def from_density(pdf: Function, support: Support) -> Curve:
    """The density is summed from each end, so that both tails keep their digits."""
    nodes, weights = np.polynomial.legendre.leggauss(7)

    def mass(left: Array, right: Array) -> Array:
        half = (right - left) / 2
        density = pdf((left + half * (1 + nodes[:, None])).ravel()).reshape(len(nodes), -1)
        return np.asarray(half * (weights @ np.nan_to_num(density, posinf=0.0)))

    edges = _ladder(support, 2**0.5)
    left, right = edges[:-1], edges[1:]
    for _ in range(50):
        # Unequal parts, so that a jump in the middle cannot hide.
        cut = left + 0.45 * (right - left)
        parts = mass(left, cut) + mass(cut, right)
        rough = np.abs(mass(left, right) - parts) > 1e-9 * parts + _NEGLIGIBLE
        if not rough.any() or len(edges) > 5 * _MOST_KNOTS:
            break
        edges = np.union1d(edges, cut[rough])
        left, right = np.r_[left[rough], cut[rough]], np.r_[cut[rough], right[rough]]
    masses = mass(edges[:-1], edges[1:])
    if masses.min() < -1e-9 or not abs(masses.sum() - 1) < 1e-3:
        raise InputError(
            f"The density must not be negative, and must integrate to 1. It comes to {masses.sum():.4g}. "
            "Check it and its support, or give the distribution a cdf."
        )
    below, above = np.r_[0, np.cumsum(masses)], np.r_[np.cumsum(masses[::-1])[::-1], 0]

    def tails(x: Array) -> tuple[Array, Array]:
        at = np.clip(np.searchsorted(edges, x) - 1, 0, len(masses) - 1)
        lower, upper = below[at] + mass(edges[at], x), above[at + 1] + mass(x, edges[at + 1])
        return lower / below[-1], upper / below[-1]

    return _curve(tails, support)


def from_cdf(cdf: Function, sf: Function | None, support: Support) -> Curve:
    """With no `sf` the upper tail is 1 − cdf, which holds to about 1e-13."""

    def tails(x: Array) -> tuple[Array, Array]:
        below = cdf(x)
        above = 1 - below
        if sf is not None and (upper := below > 0.5).any():
            above[upper] = sf(x[upper])
        return below, above

    return _curve(tails, support)


def _scores(below: Array, above: Array) -> Array:
    """Normal scores: infinite beyond the table's reach, and where a tail is mere rounding."""
    tail = np.minimum(below, above)
    if (tail < -1e-6).any():
        raise InputError("The cdf must stay between 0 and 1. Check it, and give its support.")
    lost = (tail < _NEGLIGIBLE) | ((tail < 1e-14) & (tail * 2.0**56 % 1 == 0))
    return np.asarray(np.where(below < above, 1, -1) * ndtri(np.where(lost, 0, tail)))


def _outwards(tails: Callable[[Array], tuple[Array, Array]], support: Support) -> tuple[Array, Array]:
    """The first knots and their scores. A cdf is not asked for values far beyond its own tails."""
    ladder = _ladder(support, 4.0)
    start = int(np.abs(ladder - np.clip(1.0, *support)).argmin())
    found: dict[float, float] = {}
    for sign, side in ((1, ladder[start:]), (-1, ladder[:start][::-1])):
        for points in np.split(side, range(4, len(side), 4)) if len(side) else ():
            scores = _scores(*tails(points))
            ended = np.flatnonzero(sign * scores > _REACH)
            kept = ended[0] + 1 if ended.size else len(points)
            found.update(zip(points[:kept], scores[:kept], strict=True))
            if ended.size:
                break
    x, s = np.array(sorted(found.items())).T
    x, s = x[~np.isnan(s)], s[~np.isnan(s)]
    if len(s) < 2 or s[0] > -4 or s[-1] < 4:
        raise InputError("The cdf must rise from 0 to 1. Check it, its parameters and its support.")
    return x, s


def _through(x: Array, s: Array, support: Support) -> Curve | None:
    """The curve through the knots that rise. Across a gap in the distribution it all but jumps."""
    x, s = x[np.isfinite(s)], s[np.isfinite(s)]
    if len(s) < 2:
        return None
    middle = int(np.abs(s).argmin())
    level = np.r_[np.minimum.accumulate(s[middle::-1])[:0:-1], np.maximum.accumulate(s[middle:])]
    if (np.abs(level - s) * np.exp(-(s**2) / 2) > 1e-3).any():
        raise InputError("The cdf must never fall. Check it, and give the distribution its support.")
    return Curve(level + 1e-13 * (np.arange(len(s)) - middle), x, support)


def _curve(tails: Callable[[Array], tuple[Array, Array]], support: Support) -> Curve:
    """Halve each interval until the curve foretells its middle."""
    x, s = _outwards(tails, support)
    if x[0] == support[0] and np.isfinite(s[0]):  # some probability sits on the end itself
        x, s = np.r_[x[0], x], np.r_[-_REACH, s]
    open_ = np.ones(len(x) - 1, dtype=bool)
    for _ in range(100):
        middles = (x[:-1] + x[1:]) / 2
        open_ &= (s[:-1] < s[1:]) & (s[:-1] < _REACH - 1) & (s[1:] > 1 - _REACH)
        at = np.flatnonzero(open_ & (x[:-1] < middles) & (middles < x[1:]))
        if not at.size or len(x) > _MOST_KNOTS:
            break
        new, curve, width = _scores(*tails(middles[at])), _through(x, s, support), s[at + 1] - s[at]
        again = ~(width < 0.2)
        if curve is not None:
            near = np.clip(np.nan_to_num(new), -_REACH, _REACH)
            miss = np.abs(curve(near) - middles[at]) / (x[at + 1] - x[at]) * width
            again |= miss > _ERROR + 1e-14 * np.exp(near**2 / 2)
        known = ~np.isnan(new)
        open_[:] = False
        open_[at] = again & known
        at = at[known]
        x, s = np.insert(x, at + 1, middles[at]), np.insert(s, at + 1, new[known])
        open_ = np.insert(open_, at + 1, again[known])
    # Where the score leaps to infinity, the last value holds all the probability that is left.
    first, last = np.flatnonzero(s > -np.inf)[0], np.flatnonzero(s < np.inf)[-1]
    if first and s[first] > -4:
        x[first - 1], s[first - 1] = x[first], -_REACH
    if last + 1 < len(s) and s[last] < 4:
        x, s = np.r_[x[: last + 2], x[last + 1]], np.r_[s[: last + 1], s[last], _REACH]
    if (curve := _through(x, s, support)) is None:
        raise InputError("The distribution does not vary. Give a constant as a plain number.")
    return curve
