"""One field fitted to one series: its numbers, what it leaves open, and its diagnostics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import stdtrit

from georel.contract import Array
from georel.execution.executor import one_blas_thread
from georel.inputs.statistics import Parameter, Statistics
from georel.site.fitting.checks import MATTERS, Misfit, is_smooth, misfits, remarks, unfixed
from georel.site.fitting.estimate import Estimate, ordinary_trend
from georel.site.fitting.likelihood import Interval
from georel.site.fitting.posterior import Posterior, posterior_of
from georel.site.fitting.predictive import at_medians, horizontal, statistics_of
from georel.site.fitting.prior import LogScale, Prior
from georel.site.readings.artefacts import without_flanks
from georel.site.readings.series import Series, thinned

DEEPEST = 200.0
WILDEST = 3.0  # a cov that no distribution takes
_FLOOR = 0.1  # beyond the data, the line is followed down to this share of its value at their nearer end
_FEWEST = 5


@dataclass(frozen=True, kw_only=True)
class Choices:
    """How to fit. `held` gives any θ that is known."""

    linear: bool
    distribution: str
    spacing: float | None
    held: Mapping[str, float]
    prior: Prior
    transformation_cov: float
    averaging_length: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fitted:
    """The numbers of one field. `doubts` are those of the `warnings` that make it suspect."""

    read: Series
    fitted: Series
    distribution: str
    held: Mapping[str, float]
    estimate: Estimate | None
    status: str
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    doubts: tuple[str, ...] = ()
    posterior: Posterior | None = None
    transformation_cov: float = 0.0
    averaging_length: float = 1.0

    @cached_property
    def predictive(self) -> tuple["Fitted", Statistics]:
        """The same fit at the posterior's medians, and what the posterior leaves open about those."""
        assert self.estimate is not None and self.posterior is not None
        statistics, covariance = statistics_of(self.posterior)
        return replace(self, estimate=at_medians(self.estimate, self.posterior, covariance)), statistics

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The prior beside the posterior, of those that were not held."""
        if (posterior := self.posterior) is None:
            return ()
        low, middle, high = (self._relative(own) or 1.0 for own in posterior.std(0.05, 0.5, 0.95))
        found = [Parameter("cov", LogScale(*posterior.prior.cov).points, (low, middle, high))]
        if "z" not in self.held:
            low, middle, high = posterior.theta(0.05, 0.5, 0.95).tolist()
            found.append(
                Parameter("vertical θ, m", LogScale(*posterior.prior.vertical).points, (low, middle, high))
            )
        return (*found, *[horizontal(posterior)] * bool(posterior.sharing.horizontal))

    @property
    def rows(self) -> int:
        return len(self.read)

    @property
    def depth_min(self) -> float:
        return float(self.read.depth.min())

    @property
    def depth_max(self) -> float:
        return float(self.read.depth.max())

    @property
    def mean(self) -> float:
        return float(self.read.value.mean())

    @property
    def left_out(self) -> dict[str, int]:
        """The number of rows that are not in the fit, by reason."""
        return dict(self.fitted.left_out)

    @property
    def cov(self) -> float | None:
        """The soil's own cov about the trend. For a normal field it is that at the middle depth."""
        return self._relative(self.estimate.std) if self.estimate else None

    @property
    def noise(self) -> float | None:
        """The cov of the measurement error."""
        return self._relative(self.estimate.noise) if self.estimate and self.estimate.separated else None

    @property
    def scale_of_fluctuation(self) -> dict[str, float | None]:
        """Vanmarcke's θ in m: always `z`, and `x` and `y` where the holes fix them or they were given."""
        across = self.estimate.horizontal if self.estimate else None
        found = {"z": self.estimate.theta if self.estimate else None}
        return found | ({"x": across, "y": across} if across else {}) | dict(self.held)

    @property
    def trend(self) -> tuple[float, float] | None:
        """The fitted mean as (value at depth 0, gain per metre)."""
        if self.estimate is None:
            return None
        surface, below = self.estimate.trend.median(np.array([0.0, 1.0])) * self.estimate.mean_over_median
        return float(surface), float(below - surface)

    @property
    def intervals(self) -> dict[str, Interval]:
        """95% intervals for `cov`, `noise`, `theta_z`, `theta_horizontal`, `intercept` and `gradient`."""
        if self.estimate is None or self.trend is None:
            return {}
        estimate, line = self.estimate, self.estimate.trend
        stds = {"cov": estimate.std_interval, "noise": estimate.noise_interval}
        found = {name: (self._relative(low), self._relative(high)) for name, (low, high) in stds.items()}
        if "z" not in self.held:
            found["theta_z"] = estimate.theta_interval
        if estimate.across:
            found["theta_horizontal"] = estimate.across.interval
        surface, below = line.sensitivity(np.array([0.0, 1.0])) * estimate.mean_over_median
        reach = stdtrit(estimate.trend_freedom, 0.975)
        slopes = {"intercept": surface, "gradient": below - surface}
        for (name, slope), value in zip(slopes.items(), self.trend, strict=True):
            half = float(reach * np.sqrt(max(slope @ estimate.trend_covariance @ slope, 0)))
            found[name] = (value - half, value + half)
        return found

    @property
    def gains(self) -> bool:
        """Whether the readings show that the mean changes with depth."""
        low, high = self.intervals.get("gradient", (None, None))
        return bool(low and high and low * high > 0)

    @property
    def valid_depths(self) -> tuple[float, float] | None:
        """Where the line is positive, if it is not so at every depth down to 200 m, and has to be."""
        if self.trend is None or (self.fitted.kind == "other" and (self.fitted.value <= 0).any()):
            return None
        surface, gradient = self.trend
        if min(surface, surface + gradient * DEEPEST) > 0:
            return None
        zero = min(max(-surface / gradient, 0.0), DEEPEST) if gradient else 0.0
        return (zero, DEEPEST) if gradient > 0 else (0.0, zero)

    def mean_table(self) -> list[tuple[float, float]]:
        """The mean as (depth, mean) rows from 0 to 200 m or more: the fitted line, kept positive."""
        if self.estimate is None or self.trend is None:
            return []
        line, (surface, gradient) = self.estimate.trend, self.trend
        top, bottom = 0.0, max(DEEPEST, 2 * line.bottom)
        weakest = surface + gradient * (line.top if gradient > 0 else line.bottom)
        if gradient and weakest > 0:
            limit = (_FLOOR * weakest - surface) / gradient
            top, bottom = (max(top, limit), bottom) if gradient > 0 else (top, min(bottom, limit))
        depths = sorted({0.0, top, bottom, max(DEEPEST, 2 * line.bottom)})
        return [(depth, surface + gradient * min(max(depth, top), bottom)) for depth in depths]

    def residuals(self) -> Array:
        """Each fitted reading less the trend: of the logarithms, for a lognormal field."""
        if self.estimate is None:
            return np.full(len(self.fitted), np.nan)
        return self.estimate.trend.residuals(self.fitted.depth, self.fitted.value)

    def to_dict(self) -> dict[str, Any]:
        """The numbers as plain data."""
        return {
            "series": self.read.name,
            "rows": self.rows,
            "depth_min": self.depth_min,
            "depth_max": self.depth_max,
            "mean": self.mean,
            "unit": self.read.unit,
            "holes": self.read.holes,
            "rows_fitted": len(self.fitted),
            "left_out": self.left_out,
            "quantity": self.fitted.kind if self.fitted.kind != "other" else self.fitted.name,
            "fitted_unit": self.fitted.unit,
            "distribution": self.distribution,
            "trend": self.trend and {"intercept": self.trend[0], "gradient": self.trend[1]},
            "cov": self.cov,
            "scale_of_fluctuation": self.scale_of_fluctuation,
            "noise": self.noise,
            "intervals": self.intervals,
            "posterior": [own.to_dict() for own in self.parameters],
            "transformation_cov": self.transformation_cov,
            "status": self.status,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def _relative(self, std: float | None) -> float | None:
        if std is None or self.estimate is None:
            return None
        if self.distribution == "lognormal":
            return float(np.sqrt(np.expm1(min(std**2, 600))))
        middle = abs(float(self.estimate.trend.ends.mean()))
        return std / middle if middle else None


def fit_series(read: Series, series: Series, choices: Choices, diagnostics: Sequence[str] = ()) -> Fitted:
    """The fit of `series`, which was made from `read` and is sorted by hole and depth."""
    series = without_flanks(series)
    if choices.distribution == "lognormal":
        low = series.value <= 0
        if low.sum() > 0.02 * len(series):
            series = series.warning(f"{low.sum()} values are zero or less. Leaving them out raises the mean.")
        series = series.without(low, "zero or less, which a lognormal cannot be")
    kept = thinned(series, choices.spacing) if choices.spacing and len(series) else series
    with one_blas_thread:
        found, posterior, gaps = _fit(kept, series, choices)
    ranked = [Misfit(np.inf, text) for text in (*diagnostics, *series.warnings)]
    ranked += sorted(misfits(found, posterior, kept), reverse=True) if found and posterior else []
    doubts = tuple(own.text for own in ranked if own.effect >= MATTERS)
    fit = Fitted(
        read=read,
        fitted=kept,
        distribution=choices.distribution,
        held=choices.held,
        estimate=found,
        status="failed" if found is None else "suspect" if doubts else "imprecise" if gaps else "ok",
        warnings=(
            *(() if found else gaps),
            *doubts,
            *(gaps if found else ()),
            *(own.text for own in ranked[len(doubts) :]),
        ),
        doubts=doubts,
        notes=(*series.notes, *remarks(found, posterior, kept, choices.held)),
        posterior=posterior,
        transformation_cov=choices.transformation_cov,
        averaging_length=choices.averaging_length,
    )
    if fit.valid_depths is None:
        return fit
    top, bottom = fit.valid_depths
    where = f"above {top:.3g}" if top else f"below {bottom:.3g}"
    note = f"The fitted line is negative {where} m. A study that uses it there is suspect."
    return replace(fit, notes=(*fit.notes, note))


def _fit(
    series: Series, unthinned: Series, choices: Choices
) -> tuple[Estimate | None, Posterior | None, list[str]]:
    """The best fit, the posterior, and what the readings leave open."""
    if len(series) < _FEWEST:
        return None, None, [f"Nothing can be fitted to {len(series)} readings. It takes {_FEWEST} or more."]
    start = ordinary_trend(series, linear=choices.linear, logarithmic=choices.distribution == "lognormal")
    if np.abs(start.median(series.depth) - series.value).max() <= 1e-6 * np.abs(series.value).max():
        return None, None, ["The readings lie exactly on a line, so there is no scatter to fit."]
    found = Estimate(series, unthinned, start, choices.held)
    posterior = posterior_of(series, found, choices.prior, choices.held)
    # One exponential follows the shortest scale, or the cone's smoothing, and promises too much averaging.
    if posterior.two_scales or is_smooth(found, series) or (series.test == "cone" and found.theta is None):
        found = at_medians(found, posterior, statistics_of(posterior)[1])
    return found, posterior, list(unfixed(found, series))
