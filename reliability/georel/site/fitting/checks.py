"""The diagnostics of a fit, in words, each with what it may do to the strength that a structure uses."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from georel.contract import Array
from georel.site.fitting.estimate import Estimate
from georel.site.fitting.posterior import STEP, Posterior
from georel.site.readings.series import Series, listed

MATTERS = 0.05
"""A misfit that may move the strength by this share makes the fit suspect."""
_LAGS = 5
_METRE, _SEAM = 1.0, 0.15  # m: the lengths over which a structure is taken to average the strength
_SEAM_DIP = 0.3  # m that a seam may rise or fall between holes


class Misfit(NamedTuple):
    """`effect` is a share of the strength. It is infinite where the fit may be of the wrong thing."""

    effect: float
    text: str


def unfixed(estimate: Estimate, series: Series) -> Iterator[str]:
    """What the data leave open."""
    low, high = estimate.theta_interval
    if estimate.theta is None:
        if series.spacing is None:
            cause = "no hole has readings at two depths"
        elif low is None:
            cause = f"readings {series.spacing:.2g} m apart show no clear correlation"
            cause += f", so it is likely to be below {high:.2g} m" if high else ""
        else:
            cause = f"any value above {low:.2g} m fits a record {series.length:.3g} m long"
        yield f"The data cannot fix the vertical θ: {cause}. The prior stands in for it."
    if not estimate.separated:
        yield "The data cannot tell measurement noise from the soil's scatter, so the cov holds both."
        if estimate.theta is None:
            yield "The best fit's intervals take the readings as uncorrelated, and may be too narrow."
    elif estimate.theta is None and series.spacing is not None:
        theta = estimate.point.theta
        yield f"The best fit is that for θ = {theta:.2g} m. A longer θ means a larger cov."


def is_smooth(estimate: Estimate, series: Series) -> bool:
    """Whether neighbouring readings are unlike an exponential field's, as under a cone that averages."""
    errors = estimate.innovations
    if len(errors) < 100:
        return False
    lagged = np.array([errors[lag:] @ errors[:-lag] for lag in range(1, _LAGS + 1)]) / (errors @ errors)
    by_chance = len(series.holes) ** 0.5 * chdtri(_LAGS, 0.001)
    return bool(np.abs(lagged).max() > 0.15 and len(errors) * (lagged @ lagged) > by_chance)


def _averages(series: Series, values: Array, length: float) -> Array:
    """About each reading, within its own hole."""
    along = series.depth + series.index * (np.ptp(series.depth) + 2 * length)
    low, high = (
        np.searchsorted(along, along - length / 2),
        np.searchsorted(along, along + length / 2, "right"),
    )
    running = np.r_[0.0, np.cumsum(values)]
    return np.asarray((running[high] - running[low]) / (high - low))


def _jumps(estimate: Estimate, series: Series, shares: Array) -> Iterator[Misfit]:
    """`shares` are the residuals as shares of the strength, in logarithms for a lognormal field."""
    errors = np.abs(estimate.innovations)
    if not (far := np.flatnonzero(errors > max(4.0, -ndtri(0.001 / len(errors))))).size:
        return
    beside = np.clip(far[:, None] + np.arange(-3, 4), 0, len(series) - 1)
    sizes = shares[far] - np.median(shares[beside], axis=1)
    sizes = np.abs(np.expm1(sizes) if estimate.trend.logarithmic else sizes)
    worst, effect = far[sizes.argmax()], float(sizes.max()) * min((series.spacing or _METRE) / _METRE, 1.0)
    yield Misfit(
        effect,
        f"{len(far)} of the readings jump more than the fit allows, most at {series.depth[worst]:g} m in "
        f"hole {series.hole[worst]} (line {series.line[worst]}), which moves that metre's average by "
        f"{effect:.1%}."
        + " Look for a seam, a new layer or a wrong entry, and fit one layer at a time."
        * (effect >= MATTERS),
    )


def _weak_zones(posterior: Posterior, series: Series, shares: Array, scale: float) -> Iterator[Misfit]:
    """Averages below what the weakest of so many would be, in all but one site of 200."""
    found, total = [], float(series.gaps[np.isfinite(series.gaps)].sum())
    for length in (own for own in (_SEAM, _METRE) if (series.spacing or np.inf) < own / 1.2):
        count = length / (series.spacing or length)
        std = np.sqrt(
            posterior.std_of_average(length) ** 2 + posterior.noise * posterior.std(0.5)[0] ** 2 / count
        )
        averages = _averages(series, shares, length)
        short = std / scale * ndtri(0.005 * min(length / total, 1.0)) - averages
        if short[worst := int(short.argmax())] > 0:
            alike = (averages < averages[worst] / 2) & (np.abs(series.depth - series.depth[worst]) < 0.5)
            effect, holes = -np.expm1(-short[worst]), listed(np.unique(series.hole[alike]).tolist())
            text = (
                f"A weak zone near {series.depth[worst]:.3g} m, in {holes}, "
                f"is {effect:.0%} weaker over {length:g} m than the fit allows anywhere."
            )
            found.append(Misfit(effect, text + " Make it a layer of its own." * bool(effect >= MATTERS)))
    yield from sorted(found)[-1:]


def _shared_seams(series: Series, shares: Array) -> Iterator[Misfit]:
    """A thin weak layer that several soundings show. A slip follows it, so it is not averaged away."""
    if len(series.holes) < 2 or (series.spacing or np.inf) > _SEAM / 1.2:
        return
    dips = _averages(series, shares, _SEAM / 2) - _averages(series, shares, _METRE)
    usual = np.quantile(np.abs(dips), 0.8) / 1.28
    low = np.flatnonzero(dips < -max(3 * usual, 0.1))
    for row in low[np.argsort(dips[low])][:50]:
        near = low[np.abs(series.depth[low] - series.depth[row]) <= _SEAM_DIP]
        holes = np.unique(series.hole[near]).tolist()
        if dips[row] < -4.5 * usual and len(holes) >= max(2, len(series.holes) / 2):
            effect = float(-np.expm1(dips[row]))
            yield Misfit(
                effect,
                f"A weak seam near {series.depth[row]:.3g} m, in {listed(holes)}, is up to {effect:.0%} "
                "weaker than the clay about it. Make it a layer of its own.",
            )
            return


def misfits(estimate: Estimate, posterior: Posterior, series: Series) -> Iterator[Misfit]:
    """Signs that the readings are not one layer with a straight trend."""
    residuals = estimate.trend.residuals(series.depth, series.value)
    scale = 1.0 if estimate.trend.logarithmic else float(np.abs(series.value).mean())
    yield from _jumps(estimate, series, residuals / scale)
    yield from list(_shared_seams(series, residuals / scale)) or _weak_zones(
        posterior, series, residuals / scale, scale
    )
    if estimate.across and (rival := estimate.across.rival):
        other = f"{rival:.2g} m" if np.isfinite(rival) else "longer than the site"
        soil = posterior.std_of_average(_METRE) / scale
        yield Misfit(
            soil if estimate.horizontal else 0.0,  # at most, averaging across takes away all of that
            "No one horizontal θ describes the holes. They share some of their scatter and not the rest, so "
            f"it may as well be {other}, and its interval spans both. Give it, and vary it.",
        )
    if estimate.separated and estimate.noise > estimate.std:
        soil, kept = posterior.std_of_average(_METRE), min((series.spacing or _METRE) / _METRE, 1.0)
        yield Misfit(
            1.645 * (np.sqrt(soil**2 + kept * estimate.noise**2) - soil) / scale * (posterior.noise > 1e-5),
            "More of the scatter is put down to measurement noise than to the soil, and is left out of the "
            "cov. If the test is not that rough, give a larger cov.",
        )
    yield from (Misfit(np.inf, text) for text in _other_ground(estimate, series, residuals, scale))


def _other_ground(estimate: Estimate, series: Series, residuals: Array, scale: float) -> Iterator[str]:
    if estimate.strained or abs(residuals.mean()) > max(0.1 * scale, 0.7 * residuals.std()):
        yield "A straight line does not describe the profile. Choose a depth range with one layer."
    if estimate.trend.logarithmic and estimate.std > 0.6:
        yield "The scatter is too large for one clay layer. Choose a depth range that holds only one."
    repeated = np.mean(series.gaps == 0)
    if len(series.holes) == 1 and repeated > 0.3:
        yield "Many depths are repeated. If these are several holes, name their column with the option hole."
    if series.depth.max() > 300:
        yield f"The depths reach {series.depth.max():g} m. Check their unit."


def remarks(
    estimate: Estimate | None, posterior: Posterior | None, series: Series, held: Mapping[str, float]
) -> Iterator[str]:
    """Notes that do not bear on the status."""
    if series.kind in ("qc", "qt"):
        yield "This is a fit of cone resistance, not of su. Give nkt and unit_weight to fit su."
    if estimate is None or posterior is None:
        return
    if posterior.two_scales:
        long, short, share = posterior.scales.at(int(posterior.by_node.argmax()))
        yield (
            f"The ground varies on two scales, near {short:.2g} m and {long:.2g} m, with {share:.0%} of the "
            "variance in the longer. The cov and θ are those of both together."
        )
    elif is_smooth(estimate, series):
        yield f"Neighbouring readings are not independent tests, so the cov and θ rest on one in {STEP:g} m."
    if (rho := posterior.sharing.correlation) is not None:
        yield (
            f"The holes have no positions, so they are taken to share as much of their scatter as the "
            f"readings allow: a correlation of {rho:.2f}. Give coordinates."
        )
    elif estimate.horizontal or {"x", "y"} & set(held):
        return
    elif len(series.holes) == 1:
        yield "One hole cannot give a horizontal θ."
    elif estimate.across is None:
        yield "The holes cannot fix the horizontal θ."
    else:
        low, high = estimate.across.interval
        bound = f": it is above {low:.3g} m" if low else f": it is below {high:.3g} m" if high else ""
        yield f"The holes cannot fix the horizontal θ{bound}."


def gist(warning: str) -> str:
    """Its first sentence, which is the finding. The rest is advice."""
    return warning.partition(". ")[0].removesuffix(".") + "."
