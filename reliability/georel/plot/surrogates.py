"""The evidence for a surrogate: its predictions against the runs, and the runs about the design point."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from georel.plot import style
from georel.plot.described import Described, described
from georel.results.reading import Absent, Reading, choose
from georel.results.runs import column, label


def _evidence(result: Described) -> tuple[Reading, dict[str, Any]]:
    if not (found := (reading := described(result)).overview.get("runs")):
        raise Absent("This figure needs a study or a problem that is run on a surrogate of a solver's runs.")
    return reading, found


def _mark_mistyped(ax: Axes, evidence: dict[str, Any], places: list[int], x: Any, y: Any) -> None:
    for place in places:
        ax.plot(
            x[place], y[place], "s", color=style.RED, fillstyle="none", markersize=8, label="looks mistyped"
        )
        name = style.literal(evidence["names"][place])
        right = x[place] > np.nanmean([np.nanmin(x), np.nanmax(x)])
        look: dict[str, Any] = {
            "textcoords": "offset points",
            "ha": "right" if right else "left",
            "va": "center",
        }
        ax.annotate(name, (x[place], y[place]), (-7 if right else 7, 0), **look)


def leave_one_out(result: Described, ax: Axes | None = None, *, output: str | None = None) -> Axes:
    """Each run's `output` against what a surrogate of the other runs predicts for it, with a 95% interval."""
    _, evidence = _evidence(result)
    own = evidence["outputs"][name := choose("output", output, list(evidence["outputs"]))]
    seen, predicted, lower, upper = (column(own[key]) for key in ("run", "predicted", "lower", "upper"))
    ax, ends = style.new_axes(ax), np.array([np.nanmin(seen), np.nanmax(seen)])
    ax.plot(ends, ends, color=style.GREY, linewidth=0.8, label="equal")
    ax.plot(seen, predicted, "o", color=style.BLUE, markersize=3, label="a run, with its 95% interval")
    limits = ax.get_ylim()
    ax.vlines(seen, lower, upper, color=style.SKY, linewidth=0.8, zorder=1)
    ax.set_ylim(limits)
    _mark_mistyped(ax, evidence, [place for place, _ in own["mistyped"]], seen, predicted)
    ax.locator_params(nbins=6)
    return style.finish(
        ax, f"{name}: each run, predicted from the others", "the solver gave", "the surrogate predicts"
    )


def runs(result: Described, ax: Axes | None = None) -> Axes:
    """The runs and the design point, in the two inputs that matter most, or in one against an output."""
    reading, evidence = _evidence(result)
    if not (point := evidence["design_point"]) or not point["ranked"]:
        raise Absent("This figure needs a design point.")
    ax, outputs, (first, *others) = style.new_axes(ax), evidence["outputs"], point["ranked"]
    second = others[0] if others and np.ptp(evidence["inputs"][others[0]]) else next(iter(outputs))
    x, y = column(evidence["inputs"][first]), column(evidence["inputs"].get(second) or outputs[second]["run"])
    failed = np.isin(range(len(x)), [place for own in outputs.values() for place in own["failed"]])
    near = np.isin(range(len(x)), point["nearest"]) & ~failed
    ax.plot(
        x[~near & ~failed],
        y[~near & ~failed],
        "o",
        color=style.GREY,
        fillstyle="none",
        markersize=3.5,
        label="a run",
    )
    ax.plot(x[near], y[near], "o", color=style.BLUE, markersize=3.5, label="among the nearest")
    if failed.any():
        ax.plot(
            x[failed],
            np.nan_to_num(y[failed], nan=np.nanmin(y)),
            "x",
            color=style.INK,
            markersize=4,
            label="gave no number",
        )
    _mark_mistyped(ax, evidence, [place for own in outputs.values() for place, _ in own["mistyped"]], x, y)
    there = column([point["inputs"][first], {**point["outputs"], **point["inputs"]}[second]])
    ax.plot(
        *there,
        "*",
        color=style.ORANGE,
        markeredgecolor=style.INK,
        markeredgewidth=0.5,
        markersize=11,
        label="design point",
    )
    ax.locator_params(nbins=6)
    title = f"The runs, and the design point of {point['limit_state']}"
    return style.finish(ax, title, label(reading, first), label(reading, second), case=reading.overview_case)
