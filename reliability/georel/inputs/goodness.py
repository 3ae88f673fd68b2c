"""Whether a sample bears out the distribution that is fitted to it.

The fit is tested by A² (Anderson and Darling 1954), and a trend by Spearman's correlation with the years.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtr

from georel.contract import Array
from georel.inputs.sample_fit import SampleFit

_POOR = {1: 3.0, 2: 1.6, 3: 1.3}
"""By the number of fitted parameters: an A² that about one true fit in 1,000 exceeds."""
_SLIGHT = 0.002
"""An A² of less than this for each reading is a difference that only a very large sample shows."""
_COARSE = 0.03
"""The share of the mean excess by which rounding may move a threshold."""
_FAR = 8.0
"""A reading is an outlier if the gap to the rest is this many times the range that holds most of them."""


def _ranks(values: Array) -> Array:
    _, back, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2)[back])


def _anderson_darling(fit: SampleFit) -> float:
    """Readings that are equal are spread over the step to which they were rounded."""
    values, counts = np.unique(fit.readings.values, return_counts=True)
    within = np.concatenate([(np.arange(count) + 0.5) / count - 0.5 for count in counts])
    ordered = np.repeat(values, counts) + within * np.diff(values).min()
    scores, count = np.clip(replace(fit.best, rate=None).score(ordered), -6, 6), len(ordered)
    return float(-count - np.arange(1, 2 * count, 2) @ (log_ndtr(scores) + log_ndtr(-scores[::-1])) / count)


def _outlier(fit: SampleFit) -> float | None:
    """One that the fit all but rules out, or that stands so far off that it has bent the fit to itself."""
    ordered = np.sort(fit.readings.values)
    ends, inner = ordered[[0, -1]], np.ptp(np.quantile(ordered[1:-1], [0.05, 0.95]))
    chances = len(ordered) * ndtr(replace(fit.best, rate=None).score(ends) * [1, -1])
    apart = (
        np.array([ordered[1] - ends[0], ends[1] - ordered[-2]])
        > _FAR * inner * max(1, 20 / len(ordered)) ** 2
    )
    odd = (chances < 2e-4) | (apart & (len(ordered) > 3))
    return float(ends[odd][-1]) if odd.any() else None


def _rounded_at_threshold(fit: SampleFit) -> float:
    """The step of peaks that are rounded, if it is coarse and the threshold is one of their levels."""
    if fit.years is None and fit.standard.name != "gpd":
        return 0.0
    levels = np.unique(excess := fit.readings.values - fit.known["location"])
    step = float(np.diff(levels).min())
    on_levels = len(levels) < len(excess) and np.allclose(levels / step, np.round(levels / step), 0, 1e-3)
    return round(step, 9) if on_levels and step / 2 > _COARSE * excess.mean() else 0.0


def doubts_of(fit: SampleFit) -> Iterator[str]:
    """Each makes an analysis `suspect`."""
    name, count = fit.standard.name, len(fit.readings.values)
    if step := _rounded_at_threshold(fit):
        yield (
            f"its peaks are rounded to {step:g}, and those that round to the threshold are left out, which "
            f"biases the fit. Give threshold = {fit.known['location'] + step / 2:.6g}, halfway to the next "
            "value."
        )
    elif (odd := _outlier(fit)) is not None:
        yield (
            f"the reading {odd:g} stands far from the rest, which a {name} distribution does not explain. "
            "Check its unit, and that it is no code for a missing value."
        )
    elif (statistic := _anderson_darling(fit)) > max(_POOR[len(fit.free)], _SLIGHT * count):
        yield (
            f"a {name} distribution fits its {count:,} readings poorly (Anderson-Darling A² = "
            f"{statistic:.3g}). Look at its plot, and try another distribution."
        )


def notes_of(fit: SampleFit) -> Iterator[str]:
    readings = fit.readings
    if count := readings.left_out:
        yield f"its sample has no reading in {count:,} row{'s' * (count > 1)}, which the fit leaves out."
    if fit.at_limit:
        yield f"{fit.at_limit[0].lower()}{fit.at_limit[1:]} Its nominal value is from the posterior's mode."
    if readings.years is not None and np.ptp(readings.years) > 0:
        rho = np.corrcoef(_ranks(readings.years), _ranks(readings.values))[0, 1]
        if abs(rho) * np.sqrt(len(readings.values) - 1) > 3:
            yield (
                f"its readings {'rise' if rho > 0 else 'fall'} with the years (rank correlation {rho:.2f}), "
                "but the fit has no trend. Take the trend out of the table, and add it in a derived input."
            )
