"""Calibrations: the search for one design, the factors of many, and a rule for them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from georel.plot import style
from georel.plot.betas import MOST_ROWS, is_numeric, varied
from georel.results.group import Group
from georel.results.reading import Absent, Reading, Result, case_name, choose, label, read
from georel.status import FARTHEST


def _group(reading: Reading, analysis: str | None, variable: str, lacking: str) -> Group:
    known = {g.name: g for g in reading.calibrations if variable in g}
    if not known:
        raise Absent(lacking)
    return known[choose("analysis", analysis, list(known))]


class _Situations:
    """The cases along one axis: the rule's own quantity if it has one, and otherwise the first swept key.

    `families` names those that differ only along it, in their order on it.
    """

    def __init__(self, reading: Reading, group: Group) -> None:
        if not (keys := varied(reading)):
            raise Absent("This figure needs a calibration over a sweep.")
        self.group, self.names, cases = group, list[str](), [own.case for own in group.cases()]
        against, along, labels = group.rule.get("against"), keys[:1], reading.swept[keys[0]]
        self.label = reading.labelled(against or keys[0])
        if against:
            at = group["rule_position"].ravel()
            moves = (np.abs(np.diff(group["rule_position"], axis=axis)) for axis in range(len(cases[0])))
            along = [key for key, moved in zip(reading.swept, moves, strict=True) if (moved > 0).any()]
        elif is_numeric(keys[0], labels):
            at = [case[keys[0]] for case in cases]
        else:
            few = len(labels) <= MOST_ROWS // 5
            at = [labels.index(case[keys[0]]) + (not few) for case in cases]
            self.names = [label(name) for name in labels] * few
            self.label += ", numbered in order" * (not few)
        self.at, self.families = np.array(at, dtype=float), dict[str, Any]()
        for number in np.argsort(self.at, kind="stable").tolist():
            rest = {key: cases[number][key] for key in keys if key not in along}
            self.families.setdefault(case_name(rest), []).append(number)
        if len(self.families) > style.MOST_SERIES or not all(is_numeric(k, reading.swept[k]) for k in along):
            self.families = {}

    def points(self, ax: Axes, target: Group, variable: str, status: str, colour: str) -> bool:
        """One value for each case. Returns whether any has a status other than ok."""
        at, values, sound = self.at, target[variable].ravel(), target[status].ravel() == "ok"
        size = 3.5 if len(at) <= 2 * MOST_ROWS else 1.8
        for number, own in enumerate(self.families.values() or [np.arange(len(at))]):
            if variable != "rule_beta" and self.families:
                ax.plot(at[own], values[own], color=colour, linewidth=0.6)
            for chosen, face in ((sound[own], colour), (~sound[own], "white")):
                points = at[own][chosen], values[own][chosen]
                ax.plot(*points, style.marker(number), color=colour, mfc=face, ms=size, mew=0.7)
        return bool((np.isfinite(values) & ~sound).any())

    def draw(self, ax: Axes, variable: str, status: str) -> None:
        """The points of every target, with their legend."""
        flagged = False
        for number, (target, own) in enumerate(self.group.by("target_beta").items()):
            flagged |= self.points(ax, own, variable, status, style.colour(number))
            name = own.period.after(f"target β = {target:g}")
            style.key(ax, name, color=style.colour(number), linestyle="-", linewidth=2.5)
        for number, name in enumerate(self.families):
            style.key(ax, name, marker=style.marker(number), color=style.GREY, markersize=4)
        if flagged:
            _flagged(ax)
        if self.names:
            ax.set_xticks(
                range(len(self.names)), [style.literal(n, 48 // len(self.names)) for n in self.names]
            )


def _flagged(ax: Axes) -> None:
    style.key(ax, "status not ok", marker="o", markerfacecolor="white", markersize=4)


def calibrated(group: Group) -> list[str]:
    """The variables that `calibration` can show."""
    return [name for name in ("reduction_factor", "value") if np.isfinite(group[name]).any()]


def _is_the_rules(group: Group) -> bool:
    """Whether each factor is the greatest of the limit states', as that of a rule for the system is."""
    if "check_reduction_factor" not in group:
        return True
    return not (np.max(group["check_reduction_factor"], axis=-1) > 1.001 * group["reduction_factor"]).any()


def calibration(
    result: Result, ax: Axes | None = None, *, analysis: str | None = None, of: str | None = None
) -> Axes:
    """Each case's calibrated `reduction_factor` with any fitted rule, or its solved `value`, over a sweep."""
    reading = read(result)
    group = _group(reading, analysis, "value", "This figure needs a calibrate analysis.")
    if not (known := calibrated(group)):
        raise Absent(f"{group.name} reached no target.")
    of, situations = choose("of", of, known), _Situations(reading, group)
    ax = style.new_axes(ax)
    situations.draw(ax, of, "status")
    if of == "reduction_factor" and "rule_factor" in group and _is_the_rules(group):
        ends = [np.nanmin(situations.at), np.nanmax(situations.at)]
        look: dict[str, Any] = {"linewidth": 2.0, "linestyle": (0, (3, 1))}
        for number, factors in enumerate(group.cases()[0]["rule_factor"]):
            line = (group["rule_knot"], factors) if group.rule.get("against") else (ends, [factors[0]] * 2)
            ax.plot(*line, color=style.colour(number), **look)
        style.key(ax, "the rule", color=style.GREY, **look)
    y = "reduction factor" if of == "reduction_factor" else reading.labelled(group.options["solve_for"])
    title = f"{group.options['limit_state']}: {of.removeprefix('reduction_')} for each target"
    return style.finish(ax, title, situations.label, y)


def rule(result: Result, ax: Axes | None = None, *, analysis: str | None = None) -> Axes:
    """The β that each case gets when designed by the fitted rule, and by the customary safety factor."""
    reading = read(result)
    group = _group(reading, analysis, "rule_beta", "This figure needs a calibrate analysis with a rule.")
    situations = _Situations(reading, group)
    ax = style.new_axes(ax)
    situations.draw(ax, "rule_beta", "rule_status")
    for number, target in enumerate(group["target_beta"]):
        ax.axhline(target, color=style.colour(number), linewidth=0.9, zorder=1)
    if "customary_beta" in group:
        first = group.along("target_beta")[0]
        if situations.points(ax, first, "customary_beta", "customary_status", style.INK):
            _flagged(ax)
        style.key(ax, f"safety factor {group.rule['safety_factor']:g}", linestyle="-", linewidth=2.5)
    title = f"{group.options['limit_state']}: β under the rule"
    return style.finish(ax, title, situations.label, group.period.axis)


def scan(result: Result, ax: Axes | None = None, *, analysis: str | None = None) -> Axes:
    """β against the value that a calibration solves for, with each target's solution, in the first case."""
    reading = read(result)
    group = _group(reading, analysis, "scan_beta", "This figure needs a calibrate analysis.")
    case = next(own for own in group.cases() if np.isfinite(own["scan_beta"]).any())
    ax, designs = style.new_axes(ax), case.along("target_beta")
    betas = np.where(np.abs(designs[0]["scan_beta"]) < FARTHEST, designs[0]["scan_beta"], np.nan)
    ax.plot(designs[0]["scan_value"], betas, ".-", color=style.GREY, linewidth=1.0, label="rough scan")
    for number, own in enumerate(designs):
        target, value, colour = own["target_beta"], own["value"], style.colour(number)
        ax.axhline(target, color=colour, linewidth=0.9, linestyle="--")
        name = f"β = {target:g} " + (f"at {value:.4g}" if np.isfinite(value) else "is not reached")
        name += f" ({own['status']})" * bool(np.isfinite(value) and own["status"] != "ok")
        ax.plot(value, own["beta"], style.marker(number), color=colour, markersize=5, label=name)
    title, x = f"{group.options['limit_state']}: calibration", reading.labelled(group.options["solve_for"])
    return style.finish(ax, title, x, group.period.axis, case=case.case)
