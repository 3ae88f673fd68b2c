"""A distribution against the readings or the quantiles that it was fitted to."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import log_ndtr, ndtr, ndtri

from georel.inputs.kinds import marginal_of
from georel.inputs.location_scale import LocationScale
from georel.plot import style
from georel.plot.described import Described, described
from georel.results.reading import Reading, choose

_PERCENTS = (0.01, 0.1, 1, 10, 50, 90, 99, 99.9, 99.99)
_PERIODS = (1.1, 2, 10, 100, 1000, 10_000, 100_000, 1e6)


def _design_value(reading: Reading, name: str) -> float:
    """At the design point of the least reliable limit state in which the input has a say."""
    findings = reading.focus if reading.cases and reading.focus[0].case == reading.overview_case else []
    for finding in sorted(findings, key=lambda own: np.nan_to_num(own.beta, nan=np.inf)):
        for group in finding.holding("design_point"):
            if (own := group.by("input").get(name)) is not None and own["importance"] > 0.01:
                return float(own["design_point"])
    return np.nan


def _curve(result: Any, name: str | None) -> tuple[str, str, dict[str, Any], float]:
    """The input's name, its label, its numbers and its design value."""
    if isinstance(own := marginal_of(result), LocationScale):
        from georel.analyses.return_levels import fitted_curve

        return name or "value", name or "value", fitted_curve(own), np.nan
    reading = described(result)
    curves = reading.part("fits", "No input is fitted to a sample, to return values or to quantiles.")
    name = choose("name", name, list(curves))
    return (
        name,
        reading.labelled(name),
        curves[name],
        np.nan if curves[name]["moved"] else _design_value(reading, name),
    )


def _gumbel_variate(scores: Any) -> Any:
    return -np.log(-log_ndtr(scores))


def distribution(
    result: "Described | LocationScale", ax: Axes | None = None, *, name: str | None = None
) -> Axes:
    """A fitted input with its readings and its 90% band: return levels for maxima, or else probability paper.

    It also takes the distribution itself. The axes are those on which a Gumbel is straight, or else a normal
    or a wide lognormal.
    """
    (name, label, own, design), ax = _curve(result, name), style.new_axes(ax)
    place, ticks = (
        (_gumbel_variate, -ndtri(1 / np.array(_PERIODS)))
        if own["maxima"]
        else (np.asarray, ndtri(np.array(_PERCENTS) / 100))
    )
    along, best, (scores, values) = place(own["along"]), np.array(own["best"]), own["points"]
    if "band" in own:
        ax.fill_between(along, *own["band"], color=style.SKY, alpha=0.35, linewidth=0, label="5% to 95%")
    ax.plot(along, best, color=style.BLUE, linewidth=1.4, label=f"fitted {own['family']}")
    look: dict[str, Any] = {"color": style.INK, "mfc": "white", "markersize": 3.5, "zorder": 3}
    if values:
        ax.plot(
            place(scores),
            values,
            "o",
            label=f"{own['readings']:,} readings" if own["readings"] else "as given",
            **look,
        )
    if np.isfinite(design):
        ax.axhline(design, color=style.RED, linestyle=":", linewidth=1.3, label="design point")
    words = [f"{1 / ndtr(-u):,.6g}" if own["maxima"] else f"{100 * ndtr(u):.4g}" for u in ticks]
    ax.set_xticks(place(ticks), words)
    low, high = np.nanmin([*best, *values, design]), np.nanmax([*best, *values, design])
    bottom, top = ax.get_ylim()  # the band may be far wider than all the rest
    ax.set(
        xlim=(along[0] - 0.1, along[-1] + 0.1), ylim=(max(bottom, 2 * low - high), min(top, 2 * high - low))
    )
    if own["family"] == "lognormal" and not own["maxima"] and 0 < 4 * low < high:
        style.log_scale(ax, "y", low / 1.3, high * 1.3)
    period = "return period (years)" if own["annual"] else "return period (in maxima of the sample)"
    title = f"{name}: {'return levels' if own['maxima'] else 'probability paper'}"
    return style.finish(ax, title, period if own["maxima"] else "probability of a lower value (%)", label)
