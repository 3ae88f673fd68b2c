"""Colours, text and legends that every figure shares. Nothing here changes matplotlib's settings."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any
from unicodedata import east_asian_width

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.image import AxesImage
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from georel.results.reading import case_name

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
INK, GREY, PALE = "#1c2733", "#78838f", "#e3e7eb"
_SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, GREY)
_MARKERS = "osDPv*h"
MOST_SERIES = len(_SERIES)
_CJK_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans JP", "Hiragino Sans", "Yu Gothic", "Meiryo"),
    *("IPAexGothic", "IPAGothic", "MS Gothic", "Arial Unicode MS"),
)
_POWERS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def colour(number: int) -> str:
    return _SERIES[number % len(_SERIES)]


def marker(number: int) -> str:
    return _MARKERS[number % len(_MARKERS)]


def new_axes(ax: Axes | None, size: tuple[float, float] = (6.0, 4.0)) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _columns(text: str) -> int:
    return sum(2 if east_asian_width(character) in "WF" else 1 for character in text)


def literal(text: object, most: int = 60) -> str:
    """Text that matplotlib will not read as mathematics, cut in the middle if it is wider than `most`."""
    plain = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))
    if _columns(plain) > most:
        keep = len(plain) * most // _columns(plain) // 2
        plain = f"{plain[:keep]}…{plain[len(plain) - keep + 1 :]}"
    return plain.replace("$", r"\$")


def _log_tick(value: float, _: object) -> str:
    digit, exponent = f"{value:.0e}".split("e")
    if -3 < int(exponent) < 5:
        return f"{value:,g}"
    return f"{digit}×" * (digit != "1") + "10" + str(int(exponent)).translate(_POWERS)


def log_scale(ax: Axes, which: str, low: float, high: float) -> None:
    """A logarithmic axis with a few plain labels, however short its range."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    ax.set(**{f"{which}scale": "log"})
    ax.set(**{f"{which}lim": (low, high)})
    if high < 120 * low:  # LogLocator would fall back on even steps, which crowd and are labelled wrongly
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        ticks = np.outer(decades, (1, 2, 5) if high > 8 * low else (1, 2, 3, 5, 7)).ravel()
        axis.set_major_locator(FixedLocator(ticks[(ticks >= low) & (ticks <= high)].tolist()))
    else:
        axis.set_major_locator(LogLocator(numticks=8))
    axis.set_major_formatter(FuncFormatter(_log_tick))
    axis.set_minor_locator(LogLocator(subs=()))
    axis.set_minor_formatter(NullFormatter())


def key(ax: Axes, name: str, **look: Any) -> None:
    """An entry of the legend, with a sample of a line or a marker."""
    name = " " * name.startswith("_") + name  # matplotlib hides a name that starts with _
    ax.plot([], [], label=name, **{"color": INK, "linestyle": "", "markersize": 5, **look})


def target_line(ax: Axes, target: float | None, upright: bool = False) -> None:
    if target is not None:
        line = ax.axvline if upright else ax.axhline
        line(target, color=RED, linestyle="--", linewidth=1.1, zorder=1, label=f"target β = {target:g}")


def shades(ax: Axes, values: Any, levels: Any, text: str, **placing: Any) -> tuple[AxesImage, Axes]:
    """Colour a table of values by `levels`, dark where it is low. Returns the image and its colour bar."""
    norm = BoundaryNorm(levels, 256)
    image = ax.imshow(values, "cividis", norm, aspect="auto", interpolation="none", **placing)
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.025, 0.0, 0.03, 1.0)))
    bar.set_label(literal(text, 36))
    bar.outline.set_visible(False)
    bar.ax.minorticks_off()
    return image, bar.ax


def rows(ax: Axes, names: Sequence[str], values: Sequence[str] = ()) -> list[Text]:
    """Name the rows of a chart, the first on top, and write any `values` to the right of them."""
    ax.set_yticks(np.arange(len(names)), [literal(name, 26) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    beside = ax.get_yaxis_transform()
    return [ax.text(1.02, row, value, transform=beside, va="center") for row, value in enumerate(values)]


def bars(ax: Axes, values: Any, lower: Any, upper: Any, name: str = "") -> None:
    """A bar from zero in each row, with any interval."""
    places = np.arange(len(values))
    ax.barh(places, values, 0.7, color=SKY, label=name)
    if np.isfinite(lower).any():
        ax.plot([lower, upper], [places, places], "|-", color=INK, lw=0.9, ms=3.5)
        key(ax, "95% interval", linestyle="-", linewidth=0.9)
    ax.set_xlim(left=0)


def legend_below(ax: Axes, entries: Mapping[str, Any], room: float) -> None:
    """Below the axes, where it can hide nothing."""
    names = [literal(name, 48) for name in entries]
    widths = [_columns(name) + 6 for name in names]
    fitting = (n for n in range(len(names), 0, -1) if sum(map(max, np.array_split(widths, n))) <= room)
    across = next(fitting, 1)
    size = float(ax.xaxis.label.get_fontsize())
    ax.legend(
        list(entries.values()),
        [" " * name.startswith("_") + name for name in names],  # matplotlib hides a name that starts with _
        loc="upper center",
        bbox_to_anchor=(0.5, 0.0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -3.4 * size / 72, ax.figure.dpi_scale_trans),
        ncols=across,
        frameon=False,
        fontsize=size / 1.2,
        borderpad=0.0,
        columnspacing=1.2,
        handlelength=1.6,
        handletextpad=0.5,
    )


def letters_across(ax: Axes) -> int:
    """About how many fit along the axes."""
    width = ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi * 72
    return max(int(width / (0.5 * float(ax.xaxis.label.get_fontsize()))), 24)


def finish(
    ax: Axes, title: str, x: str, y: str = "", *, case: Mapping[str, Any] | None = None, grid: Any = "both"
) -> Axes:
    """Label a figure, with a legend of whatever has a label.

    Every text is shown as it is typed, in a Japanese font if it needs one.
    """
    size, room = float(ax.xaxis.label.get_fontsize()), letters_across(ax)
    lines = [line for text in (title, case_name(case or {})) for line in textwrap.wrap(text, room)[:3]]
    ax.set_title("\n".join(literal(line, room + 4) for line in lines), loc="left", fontsize=size)
    ax.set_xlabel(literal(x, max(room, 48)))
    ax.set_ylabel(literal(y, 36))
    ax.spines[["top", "right"]].set_visible(False)
    if grid:
        ax.set_axisbelow(True)
        ax.grid(axis=grid, color=PALE, linewidth=0.6)
    handles, names = ax.get_legend_handles_labels()
    if handles:
        legend_below(ax, dict(zip(names, handles, strict=True)), 1.2 * room + 6)
    installed = font_manager.get_font_names()
    if cjk := [name for name in _CJK_FONTS if name in installed][:1]:
        for text in ax.findobj(Text):
            if _columns(text.get_text()) > len(text.get_text()):
                text.set_fontfamily([*text.get_fontfamily(), *cjk])
    return ax
