"""Restricted maximum likelihood for the trend, the scatter, θ and the noise, and what the data leave open."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from georel.contract import Array
from georel.site.fitting.horizontal import Across, cross_covariance, fit_horizontal, hole_distances, overlap
from georel.site.fitting.likelihood import RATIOS, Factor, Point, Surface
from georel.site.readings.series import Series

_EVIDENCE = 5.991464547107979  # the 95% point of chi-squared with two degrees of freedom: θ and the ratio
# A line that nears zero is sharply curved in logarithms, and can chase a few weak readings at one end.
# So its ends are kept within this factor of the ordinary least-squares line's.
_REACH = 3.0
_NONE = 1e-9  # a θ in metres at which no two depths are correlated


@dataclass(frozen=True, eq=False)
class Trend:
    """The median, as its values `ends` at the depths `top` and `bottom`, or as one constant value.

    With `logarithmic`, the scatter is that of the readings' logarithms, and the parameters are the logs of
    `ends`. So the line stays positive over the data, and it is still a straight line in su itself.
    """

    top: float
    bottom: float
    ends: Array
    logarithmic: bool

    def median(self, depth: Array) -> Array:
        return self._weights(depth) @ self.ends

    def residuals(self, depth: Array, value: Array) -> Array:
        return np.log(value / self.median(depth)) if self.logarithmic else value - self.median(depth)

    def basis(self, depth: Array) -> Array:
        """How the trend, on the scale of the residuals, moves with each parameter: shape (n, k)."""
        return self.sensitivity(depth) / (self.median(depth)[:, None] if self.logarithmic else 1)

    def sensitivity(self, depth: Array) -> Array:
        """How the median itself moves with each parameter: shape (n, k)."""
        return self._weights(depth) * (self.ends if self.logarithmic else 1)

    def columns(self, depth: Array, value: Array) -> Array:
        """[X, y], as the restricted likelihood takes them."""
        return np.asfortranarray(np.column_stack([self.basis(depth), self.residuals(depth, value)]))

    def moved(self, parameters: Array) -> "Trend":
        """The line with these added to its parameters."""
        return replace(
            self, ends=self.ends * np.exp(parameters) if self.logarithmic else self.ends + parameters
        )

    def refit(self, series: Series, factor: Factor, reach: float) -> "Trend":
        """The generalised least-squares line under the covariance `factor`.

        If it is logarithmic, its ends stay within `reach` times those of this one.
        """
        if not self.logarithmic:
            white = factor.whiten(np.column_stack([self.basis(series.depth), series.value]))
            return replace(self, ends=np.linalg.lstsq(white[:, :-1], white[:, -1])[0].astype(float))

        found = least_squares(
            lambda logs: factor.whiten(self.moved(logs).residuals(series.depth, series.value)[:, None])[:, 0],
            np.zeros(len(self.ends)),
            jac=lambda logs: -factor.whiten(self.moved(logs).basis(series.depth)),
            bounds=(-np.log(reach), np.log(reach)),
            method="dogbox",
            ftol=1e-12,
        )
        return self.moved(found.x)

    def _weights(self, depth: Array) -> Array:
        if len(self.ends) == 1:
            return np.ones((len(depth), 1))
        share = (depth - self.top) / (self.bottom - self.top)
        return np.column_stack([1 - share, share])


def ordinary_trend(series: Series, *, linear: bool, logarithmic: bool) -> Trend:
    """The ordinary least-squares line, which is a start for `Estimate`."""
    top, bottom = float(series.depth.min()), float(series.depth.max())
    ends = np.full(2 if linear and bottom > top else 1, np.median(series.value))
    return Trend(top, bottom, ends, logarithmic).refit(series, Factor(series.gaps, _NONE, 1.0), reach=1000)


class Estimate:
    """The fit of the readings in `series`. `held` gives any θ that is known.

    The holes are first taken as independent. The horizontal θ is fitted next, to `unthinned`, and the first
    fit is then repeated with the readings discounted for what neighbouring holes share.

    Standard deviations are on the scale of the trend's residuals. If `separated` is false, the data cannot
    tell the field from the noise, and `std` is that of both. `point` holds the parameters that the trend was
    fitted under, whether or not the data fix them. `across` is None where no horizontal θ was tried.
    """

    def __init__(self, series: Series, unthinned: Series, start: Trend, held: Mapping[str, float]) -> None:
        self.trend = start
        self.across: Across | None = None
        self._fit_vertical(series, start, held.get("z"), 1.0)
        between = self._fit_horizontal(unthinned, held)
        shared = 1.0 if between is None else overlap(series, between, self.point.theta)
        if (series.gaps == 0).any():  # with fewer points than this left, repeats would pass for no noise
            shared = min(shared, max((1 + np.count_nonzero(series.gaps)) / 4, 1.0))
        surface = self._fit_vertical(series, start, held.get("z"), shared)
        theta, ratio, variance, _ = self.point

        low, high = surface.theta_interval()
        self.theta_interval = (low if self.separated else None, high)
        self.theta = held.get("z", surface.peak.theta if all(self.theta_interval) else None)
        self.horizontal: float | None = (
            self.across.theta if self.across and all(self.across.interval) else None
        )
        self.std = float(np.sqrt(variance * (1 if self.separated else 1 + ratio)))
        low, high = surface.std_interval(1, 0 if self.separated else 1)
        self.std_interval = (min(low or 0.0, self.std), high and max(high, self.std))
        self.mean_over_median = float(np.exp(min(self.std**2, 600) / 2)) if start.logarithmic else 1.0
        self.noise = float(np.sqrt(variance * ratio)) if ratio > 2 * RATIOS[0] else 0.0
        low, high = surface.std_interval(0, 1)
        self.noise_interval = (min(low or 0.0, self.noise), high and max(high, self.noise))

        self.trend_covariance = self._unit_covariance(series, between) * self.std**2
        stretches = float(1 + np.tanh(series.gaps / theta).sum())  # of independent ground, roughly
        self.trend_freedom = max(min(surface.freedom, stretches / shared), 2.0)
        moved = np.abs(np.log(self.trend.ends / start.ends)).max() if start.logarithmic else 0.0
        self.strained = moved > 0.99 * np.log(_REACH)  # the line would have left the readings, if free to
        residuals = self.trend.residuals(series.depth, series.value)[:, None]
        self.innovations = Factor(series.gaps, theta, ratio).whiten(residuals)[:, 0] / np.sqrt(variance)

    def _fit_vertical(self, series: Series, start: Trend, held: float | None, shared: float) -> Surface:
        """Fit `point` to the residuals of `trend`, and then `trend` under that point."""
        columns, length = self.trend.columns(series.depth, series.value), series.length
        limits = (held or _NONE,) * 2 if held or series.spacing is None else (series.spacing / 5, 10 * length)
        surface = Surface(series.gaps, columns, limits, shared)
        white = surface.at(_NONE, RATIOS[1])
        self.separated = white.deviance - surface.peak.deviance > _EVIDENCE
        self.point: Point = surface.peak
        if not held and not self.separated:
            self.point = white
        elif not held and surface.theta_interval()[1] is None and self.point.theta > length / 2 > 0:
            # Along this ridge the variance grows with θ without limit. Keep to what the record can show.
            self.point = Surface(series.gaps, columns, (length / 2, length / 2), shared).peak
        self.trend = start.refit(series, Factor(series.gaps, self.point.theta, self.point.ratio), _REACH)
        return surface

    def _fit_horizontal(self, series: Series, held: Mapping[str, float]) -> Array | None:
        """The correlation between holes. The horizontal θ is fitted, as `across`, if it is not held."""
        distances = hole_distances(series)
        if np.isnan(distances).any() or not (distances > 0).any():
            return None
        if given := [held[axis] for axis in "xy" if axis in held]:
            return np.asarray(np.exp(-2 * distances / max(given)))
        if self.point.theta < 2 * _NONE:
            return None
        within = np.clip(series.depth, self.trend.top, self.trend.bottom)  # beyond, the line may be negative
        self.across = fit_horizontal(series, distances, self.trend.columns(within, series.value), self.point)
        return np.asarray(np.exp(-2 * distances / self.across.theta))

    def _unit_covariance(self, series: Series, between: Array | None) -> Array:
        """The covariance of the trend's parameters, for a field of unit variance and its noise."""
        basis, theta = self.trend.basis(series.depth), self.point.theta
        # Scatter that may all be the soil's is taken as the soil's, which leaves the trend less certain.
        weights = Factor(series.gaps, theta, self.point.ratio if self.separated else 1e-2).solve(basis)
        inverse = np.linalg.pinv(basis.T @ weights, hermitian=True)
        if between is None:
            return inverse.astype(float)
        return np.asarray(inverse + inverse @ cross_covariance(series, between, theta, weights) @ inverse)
