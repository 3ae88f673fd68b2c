"""Plots by which to judge a fit."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from georel.contract import Array
from georel.errors import InputError
from georel.plot import style
from georel.site.fitting.field import characteristic, has_field
from georel.site.fitting.fit import FieldFit
from georel.site.fitting.result import Fitted

_BINS = 30
_GAP = 0.3  # m without a reading, at which a sounding's line is broken


def profile(fit: FieldFit, ax: Axes | None = None) -> Axes:
    """The readings against depth, the strata, and each one's mean, 90% band and characteristic line."""
    ax = style.new_axes(ax, (4.5, 6))
    series = fit.fitted
    holes = series.by_hole() if len(series) else {}
    dense = len(series) > 100 * len(holes)
    named = 1 < len(holes) <= style.MOST_SERIES
    for number, (name, rows) in enumerate(holes.items()):
        gaps = np.flatnonzero(np.diff(series.depth[rows]) > _GAP) + 1
        ax.plot(
            *(np.insert(column[rows], gaps, np.nan) for column in (series.value, series.depth)),
            "-" if dense else style.marker(number * named),
            color=style.colour(number * named),
            label=" " * name.startswith("_") + name if named else "readings",
            linewidth=0.6,
            markersize=3.5,
        )
    for stratum in fit.strata:
        if stratum.soil == "sand":
            ax.axhspan(stratum.top, stratum.bottom, color=style.ORANGE, alpha=0.15, linewidth=0, label="sand")
        if stratum.fit is not None:
            _trend(ax, stratum.fit, np.array([stratum.top, stratum.bottom]))
    for depth in fit.boundaries:
        ax.axhline(depth, color=style.RED, linestyle="--", linewidth=0.9, label="boundary")
        edge = ax.get_yaxis_transform()  # x is a share of the width, and y a depth
        label = f"{depth:.2f} m "
        ax.text(1, depth, label, transform=edge, ha="right", va="bottom", color=style.RED, size="x-small")
    if len(series) and not fit.strata:
        _trend(ax, fit, np.array([series.depth.min(), series.depth.max()]))
    right = ax.get_xlim()[1]
    if (odd := fit.artefacts) is not None and len(odd):  # a stone's peak is drawn at the edge
        look: dict[str, Any] = {
            "color": "0.35",
            "markersize": 3.5,
            "markeredgewidth": 0.6,
            "label": "left out",
        }
        ax.plot(np.minimum(odd.value, right), odd.depth, "x", scalex=False, **look)
    quantity = series.name if series.kind == "other" else series.kind
    ax.set_xlabel(style.literal(quantity + (f" ({series.unit})" if series.unit else "")))
    outcome = f"{len(fit.strata)} strata" if fit.strata else f"fit: {fit.status}"
    ax.set(ylabel="depth (m)", title=f"Profile ({outcome})")
    ax.yaxis.set_inverted(True)
    if len(series):
        ax.set_xlim(min(0.0, series.value.min()), right)
        handles, labels = ax.get_legend_handles_labels()
        style.legend_below(ax, dict(zip(labels, handles, strict=True)), 60)
    return ax


def _trend(ax: Axes, fit: Fitted, depth: Array) -> None:
    if fit.estimate is None or fit.trend is None:
        return
    median, reach = fit.estimate.trend.median(depth), 1.645 * fit.estimate.std
    lognormal = fit.distribution == "lognormal"
    low, high = (median * np.exp(side) if lognormal else median + side for side in (-reach, reach))
    ax.fill_betweenx(depth, low, high, color="0.88", label="5% to 95% of the soil")
    ax.plot(fit.trend[0] + fit.trend[1] * depth, depth, color="black", label="mean")
    if has_field(fit):
        z, label = np.linspace(depth[0], depth[1], 30), f"5% characteristic, over {fit.averaging_length:g} m"
        ax.plot(characteristic(fit, z, fit.averaging_length), z, "-.", color="black", label=label)


def autocorrelation(fit: FieldFit, ax: Axes | None = None) -> Axes:
    """The correlation of the residuals down the holes, beside the fitted one, which the noise lowers."""
    ax = style.new_axes(ax, (5.5, 4))
    ax.axhline(0, color="0.6", linewidth=0.6)
    ax.set(xlabel="vertical distance (m)", ylabel="correlation of residuals")
    whole = ", all strata as one" if fit.strata else ""
    estimate, series = fit.estimate, fit.fitted
    unfixed = "" if estimate and estimate.theta else " (θ is not fixed)"
    ax.set_title(f"Autocorrelation{whole}{unfixed}")
    if estimate is None:
        return ax
    reach = float(np.ptp(series.depth)) / 2
    if estimate.theta is not None:
        reach = min(reach, 4 * estimate.theta)
    if reach == 0:
        return ax
    ax.plot(*_sample_correlation(fit, reach), "o", markersize=4, label="readings")
    if fit.posterior and fit.posterior.two_scales:
        lags, (long, short, part) = np.linspace(0, reach, 400)[:, None], fit.posterior.scales
        each = part * np.exp(-2 * lags / long) + (1 - part) * np.exp(-2 * lags / short)
        ax.plot(lags, each @ fit.posterior.by_node, "k", label=f"two scales, θ = {estimate.theta:.3g} m")
    elif estimate.theta is not None:
        lags = np.linspace(0, reach, 200)
        share = 1 / (1 + estimate.point.ratio) if estimate.separated else 1.0
        low, high = estimate.theta_interval
        if low and high:
            edges = (share * np.exp(-2 * lags / theta) for theta in (low, high))
            ax.fill_between(lags, *edges, color="0.88", label="95% interval of θ")  # type: ignore[arg-type]
        ax.plot(lags, share * np.exp(-2 * lags / estimate.theta), "k", label=f"θ = {estimate.theta:.3g} m")
    ax.set_xlim(0, reach)
    ax.set_ylim(top=1.05)
    ax.legend(fontsize="small")
    return ax


def save(fit: FieldFit, path: Path) -> None:
    """Write both plots to one image, in the format of the path's suffix."""
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    known = figure.canvas.get_supported_filetypes()
    if path.suffix.lower().lstrip(".") not in known:
        raise InputError(f"{path}: the plot's name must end in .png, .svg or .pdf.")
    left, right = figure.subplots(1, 2, width_ratios=(4, 5))
    profile(fit, left)
    autocorrelation(fit, right)
    try:
        figure.savefig(path, dpi=130)
    except OSError as error:
        raise InputError(f"{path}: the plot cannot be written: {error.strerror}.") from None


def _sample_correlation(fit: FieldFit, reach: float) -> tuple[Array, Array]:
    """The mean lag and the correlation in each band of lags that holds five pairs or more."""
    series, residuals = fit.fitted, fit.residuals()
    counts, lags, products = np.zeros((3, _BINS + 1))
    for offset in range(1, len(series)):
        lag = series.depth[offset:] - series.depth[:-offset]
        pairs = (series.hole[offset:] == series.hole[:-offset]) & (lag <= reach)
        if not pairs.any():
            break
        band = (lag[pairs] / reach * _BINS).astype(int)
        counts += np.bincount(band, minlength=_BINS + 1)
        lags += np.bincount(band, lag[pairs], _BINS + 1)
        products += np.bincount(band, (residuals[offset:] * residuals[:-offset])[pairs], _BINS + 1)
    enough = counts >= 5
    return lags[enough] / counts[enough], products[enough] / counts[enough] / np.mean(residuals**2)
