"""A code calibration: β over the cases under each set of factors, and the factors themselves."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from georel.plot import style
from georel.plot.betas import MOST_ROWS, is_numeric, varied
from georel.results.codes import is_solved, name_of, sets
from georel.results.group import Group
from georel.results.reading import Absent, Reading, Result, choose, label, read


def _places(reading: Reading, x: str | None) -> tuple[Any, str, list[str]]:
    """Each case's place, the axis's label, and any names of the places."""
    group, options = reading.codes[0], dict[str, Any]()
    for own in (own for own in sets(reading) if "position" in own and reading.swept):
        against = next(words for words in own["factor_meaning"] if " where " in words)
        options.setdefault(against.partition(" where ")[2].rpartition(" = ")[0], np.ravel(own["position"]))
    cases = group.cases()
    for key in varied(reading):
        options[key] = [own.case[key] for own in cases]
    for name, column in group.dataset.coords.items():
        if column.dims == ("case",):
            options.setdefault(str(name).removesuffix("_swept"), [own[str(name)] for own in cases])
    if not options:
        return np.zeros(len(cases)), "", [""]
    values = options[x := choose("x", x, list(options))]
    if is_numeric(x, list(values)):
        return np.array(values, float), reading.labelled(x), []
    names = list(dict.fromkeys(values))
    few = len(names) <= MOST_ROWS // 4
    places = {name: place + (not few) for place, name in enumerate(names)}
    return (
        np.array([places[own] for own in values]),
        x * (x != "case") if few else f"{x}, numbered in order",
        list(map(label, names)) * few,
    )


def portfolio(result: Result, ax: Axes | None = None, *, x: str | None = None) -> Axes:
    """β in every case, under each set of factors in the result: today's code beside the calibrated one.

    `x` is a swept key or a column of the cases. The sets are drawn slightly apart along it.
    """
    reading = read(result)
    if not (found := sets(reading)):
        raise Absent("This figure needs a partial_factors analysis.")
    (at, title, names), ax = _places(reading, x), style.new_axes(ax)
    gaps = np.diff(np.unique(at[np.isfinite(at)]))
    apart = (0.5 if names else 0.25) * (gaps.min() if gaps.size else 1.0) / len(found)
    size, keys = 4.0 if len(at) <= MOST_ROWS else 2.6, dict[str, Any]()
    for number, own in enumerate(found):
        colour, marker, places = (
            style.colour(number),
            style.marker(number),
            at + apart * (number - (len(found) - 1) / 2),
        )
        betas, sound, lacking = (
            np.ravel(own["beta"]),
            np.ravel(own["status"]) == "ok",
            np.isnan(np.ravel(own["value"])),
        )
        for chosen, face in ((sound, colour), (~sound, "white")):
            ax.plot(
                places[chosen], betas[chosen], marker, color=colour, mfc=face, ms=size, mew=0.7, alpha=0.85
            )
        for chosen, level, mark, words in (
            (lacking, 0.03, "x", "no design"),
            (~lacking & ~(betas < np.inf), 0.97, "^", "no failure seen"),
        ):
            ax.plot(
                places[chosen],
                np.full(chosen.sum(), level),
                mark,
                color=colour,
                ms=size,
                transform=ax.get_xaxis_transform(),
            )
            keys |= {words: {"marker": mark}} if chosen.any() else {}
        keys |= (
            {"status not ok": {"marker": "o", "mfc": "white"}} if (~sound & np.isfinite(betas)).any() else {}
        )
        style.key(ax, name_of(own), marker=marker, color=colour, markersize=4)
    for words, look in keys.items():
        style.key(ax, words, markersize=4, **look)
    targets = sorted({own["target_beta"] for own in found if "target_beta" in own})
    for target in targets:
        ax.axhline(target, color=style.GREY, linestyle="--", linewidth=0.9, zorder=1)
    if targets:
        style.key(ax, "target" + "s" * (len(targets) > 1), color=style.GREY, linestyle="--", linewidth=0.9)
    if names:
        room = max(int(0.85 * style.letters_across(ax) / len(names)), 4)
        lines = (textwrap.wrap(style.literal(name), room, max_lines=2, placeholder="…") for name in names)
        ax.set_xticks(range(len(names)), ["\n".join(own) for own in lines])
        ax.set_xlim(-0.5, len(names) - 0.5)
    return style.finish(
        ax, "β of the designs that just meet the check", title, found[0].period.axis, grid="y"
    )


def _against_target(ax: Axes, solved: list[Group]) -> None:
    targets = np.ravel(solved[0]["target_beta"])
    order, sound = np.argsort(targets), np.ravel(solved[0]["factor_status"]) == "ok"
    for number, own in enumerate(solved):
        values, colour, marker = own["factor"], style.colour(number), style.marker(number)
        ax.plot(targets[order], values[order], color=colour, linewidth=1.2)
        for chosen, face in ((sound, colour), (~sound, "white")):
            ax.plot(targets[chosen], values[chosen], marker, color=colour, mfc=face, ms=4)
        style.key(ax, own["factor_name"], marker=marker, color=colour, markersize=4)
    if not sound.all():
        style.key(ax, "status not ok", marker="o", mfc="white", markersize=4)


def factors(result: Result, ax: Axes | None = None, *, analysis: str | None = None) -> Axes:
    """The factors that were solved for, against the target β. For one target they are bars."""
    known = {group.name: group for group in read(result).codes if is_solved(group)}
    if not known:
        raise Absent("This figure needs a partial_factors analysis that solves for a factor.")
    group, ax = known[choose("analysis", analysis, list(known))], style.new_axes(ax)
    if len(targets := group.targets()) > 1:
        _against_target(ax, [own for own in group.along("factor_name") if own["factor_solved"]])
        return style.finish(
            ax, f"{group.name}: factors for each target", group.period.after("target β"), "factor"
        )
    every = (one := targets[0]).along("factor_name")
    values = [own["factor"] for own in every]
    style.bars(ax, values, np.nan, np.nan)
    style.rows(
        ax,
        list(one["factor_name"]),
        [f"{own['factor']:.3f}" + " held" * (not own["factor_solved"]) for own in every],
    )
    ax.axvline(1, color=style.GREY, linewidth=0.8)
    doubt = f" ({one['factor_status']})" * (one["factor_status"] != "ok")
    return style.finish(
        ax, f"{group.name}: factors for β = {one['target_beta']:g}{doubt}", "factor", grid="x"
    )
