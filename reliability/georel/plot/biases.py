"""Load tests against what was predicted for them, with the bias that is fitted to them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from georel.inputs.bias import BiasFit
from georel.plot import style
from georel.plot.described import Described, described
from georel.results.reading import Absent, choose

_BAND: dict[str, Any] = {"color": style.SKY, "alpha": 0.35, "linewidth": 0}


def _tests(result: "Described | BiasFit", name: str | None) -> tuple[str, dict[str, Any], bool]:
    """A bias's name, its tests, and whether it is of one case among several."""
    if isinstance(result, BiasFit):
        from georel.analyses.overview import bias_tests

        return name or "bias", bias_tests(result), False
    reading = described(result)
    biases = reading.part("biases", "No input is a bias fitted to tests.")
    name = choose("name", name, list(biases))
    return name, biases[name], bool(reading.overview_case)


def _points(ax: Axes, own: dict[str, Any], x: Any, y: Any) -> None:
    """In a colour for each of a few sites. One that stopped short points up."""
    sites, short = (
        np.resize(own.get(key, usual), len(x)) for key, usual in (("sites", ""), ("censored", False))
    )
    names = list(dict.fromkeys(sites.tolist()))
    groups = (
        {name: sites == name for name in names}
        if 1 < len(names) <= style.MOST_SERIES
        else {"tests": sites == sites}
    )
    for number, (name, chosen) in enumerate(groups.items()):
        colour = style.colour(number) if len(groups) > 1 else style.INK
        look: dict[str, Any] = {"color": colour, "markersize": 4, "zorder": 3}
        ax.plot(x[chosen & ~short], y[chosen & ~short], "o", mfc="white", **look)
        ax.plot(x[chosen & short], y[chosen & short], "^", **look)
        style.key(ax, name, marker="o", mfc="white", **look)
    if short.any():
        style.key(ax, "stopped short of failure", marker="^", markersize=4)


def _band(own: dict[str, Any]) -> str:
    return "5% to 95%" + " at a new site" * (len(set(own.get("sites", ()))) > 1)


def bias(result: "Described | BiasFit", ax: Axes | None = None, *, name: str | None = None) -> Axes:
    """Measured over predicted for each test, with the fitted median and the band of 90% of new cases."""
    (name, own, swept), ax = _tests(result, name), style.new_axes(ax)
    ratios, positions, along = (np.array(own[key]) for key in ("ratios", "positions", "along"))
    if not own["against"]:
        positions, along = np.arange(len(ratios)) + 1, np.linspace(0.5, len(ratios) + 0.5, len(along))
        ax.locator_params(axis="x", integer=True)
    low, median, high = own["quantiles"]
    ax.axhline(1, color=style.GREY, linewidth=0.8)
    _points(ax, own, positions, ratios)
    ax.plot(along, median, color=style.BLUE, linewidth=1.4, label="fitted median")
    ax.fill_between(along, low, high, label=_band(own), **_BAND)
    if own["against"] and own["used_at"] is not None and not swept:
        ax.axvline(own["used_at"], color=style.RED, linestyle=":", linewidth=1.3, label="this design")
    ax.set_ylim(0, min(ax.get_ylim()[1], 3 * ratios.max()))
    x = own["against"] or "test number"
    return style.finish(ax, f"{name}: {len(ratios)} tests", x, "measured / predicted")


def load_tests(result: "Described | BiasFit", ax: Axes | None = None, *, name: str | None = None) -> Axes:
    """Each test's measured value against its prediction. A bias with one mean has its band too."""
    name, own, _ = _tests(result, name)
    if "predicted" not in own:
        raise Absent("These results do not hold the tests' predictions. Run the study again.")
    ax, predicted = style.new_axes(ax), np.array(own["predicted"])
    measured = predicted * own["ratios"]
    ends = np.array([0.0, 1.1 * max(predicted.max(), measured.max())])
    _points(ax, own, predicted, measured)
    ax.plot(ends, ends, color=style.GREY, linewidth=0.8, label="measured = predicted")
    if not own["against"]:
        low, median, high = (row[0] * ends for row in own["quantiles"])
        ax.plot(ends, median, color=style.BLUE, linewidth=1.4, label="fitted median")
        ax.fill_between(ends, low, high, label=_band(own), **_BAND)
    ax.set(xlim=ends, ylim=ends)
    return style.finish(ax, f"{name}: tests against the prediction", "predicted", "measured")
