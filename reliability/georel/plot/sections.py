"""The section to scale, and the mechanism by which it fails."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Polygon
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter

from georel.contract import Array
from georel.plot import style
from georel.plot.described import Described, described
from georel.plot.fields import PLACES, design_fields, draw_layers, draw_map, failing_section
from georel.results.reading import Absent, Result, choose, read

_PAINTS = {  # face, edge
    "water": ("#d5eaf7", "none"),
    "soil": ("#d9cdb8", "none"),
    "fill": ("#f3e3a6", "#b9a558"),
    "structure": ("#b4bcc4", style.INK),
}
_STRATA = {"soil": ("#d9cdb8", "#c2b8a8", "#e6dfd2", "#b9c2b5"), "fill": ("#f3e3a6", "#e9cf8c", "#f7efcb")}
"""The faces of several strata, in turn."""
_LINES: dict[str, dict[str, Any]] = {
    "phreatic line": {"color": style.BLUE, "linestyle": "--", "linewidth": 1.0},
    "reinforcement": {"color": style.GREEN, "linewidth": 1.6},
    "borehole": {"color": style.INK, "linewidth": 1.2, "marker": "_", "markersize": 5},
}
_Shapes = Sequence[dict[str, Any]]


def _downward(shapes: _Shapes) -> list[dict[str, Any]]:
    """With z for any elevation, since the axes run down."""
    return [own | {"points": np.array(own["points"]) * (1, -1 if own.get("upward") else 1)} for own in shapes]


def _finish(ax: Axes, shapes: _Shapes, title: str, case: Any) -> Axes:
    if upward := any(own.get("upward") for own in shapes):
        ax.yaxis.set_major_formatter(FuncFormatter(lambda z, _: f"{0.0 - z:g}".replace("-", "−")))
    labels = ("x (m)", "elevation (m)") if upward else (PLACES["x"], PLACES["z"])
    return style.finish(ax, title, *labels, case=case, grid=None)


def _label_place(shape: dict[str, Any], later: Sequence[dict[str, Any]]) -> tuple[float, float]:
    """The point of a shape that is farthest from its edges and from whatever is painted over it."""
    own = np.array(shape["points"])
    low, high = own.min(axis=0), own.max(axis=0)
    grid = np.stack(np.meshgrid(*np.linspace(low, high, 21).T), axis=-1).reshape(-1, 2)
    free = Polygon(own).get_path().contains_points(grid)
    free &= ((grid > low) & (grid < high)).all(axis=1)
    for other in later:
        if other["kind"] in _PAINTS:
            free &= ~Polygon(other["points"]).get_path().contains_points(grid)
    room = np.linalg.norm((grid[:, None] - grid[~free]) * (0.4, 1), axis=-1).min(axis=1)  # words are wide
    best = grid[room > 0.99 * room.max()] if free.any() else grid
    x, z = best[len(best) // 2]
    return float(x), float(z)


def _arrow(ax: Axes, start: Any, end: Any, width: float) -> None:
    arrow = {"arrowstyle": "-|>", "color": style.RED, "linewidth": width, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", tuple(end), tuple(start), arrowprops=arrow | ({"mutation_scale": 6} if width < 1 else {}))


def _spread(ax: Axes, points: Array) -> None:
    """A row of arrows under a line, from the level of the first point down to the line between the last."""
    top, (left, right) = points[0, 1], points[-2:]
    count = np.clip(1 + abs(right[0] - left[0]) / max(abs(left[1] - top), 1e-9), 2, 16)
    for x, z in np.linspace(left, right, round(count)):
        _arrow(ax, (x, top), (x, z), 0.8)
    ax.plot([left[0], right[0]], [top, top], color=style.RED, linewidth=0.8)


def _has_room(points: Array, shapes: _Shapes) -> bool:
    """Whether an outline is on average as thick as a line of text."""
    width, height = np.ptp(np.vstack([own["points"] for own in shapes]), axis=0)
    area = abs(points[:, 0] @ (np.roll(points[:, 1], 1) - np.roll(points[:, 1], -1))) / 2
    return bool(
        area / np.ptp(points[:, 0]) > max(width / 65, height / 20) and np.ptp(points[:, 0]) > width / 10
    )


def _draw(ax: Axes, shapes: _Shapes, named: bool = True) -> None:
    """Paint the shapes in order. The legend names those that have no label, or no room for theirs."""
    for number, shape in enumerate(shapes):
        kind, points, text = shape["kind"], np.array(shape["points"]), style.literal(shape["label"], 24)
        ax.update_datalim(points)
        if kind == "load":
            _arrow(ax, points[0], points[-1], 1.5)
            ax.annotate(text, tuple(points[0]), (3, 3), textcoords="offset points", color=style.RED)
        elif kind == "pressure":
            _spread(ax, points)
            ax.annotate(
                text,
                (points[-1, 0], points[0, 1]),
                (4, 0),
                textcoords="offset points",
                color=style.RED,
                va="top",
            )
        elif kind in _PAINTS and np.ptp(points, axis=0).all():
            face, edge = _PAINTS[kind]
            names = list(dict.fromkeys(own["label"] for own in shapes if own["kind"] == kind))
            if shape.get("upward") and kind in _STRATA:
                face, edge = _STRATA[kind][names.index(shape["label"]) % len(_STRATA[kind])], style.GREY
            patch = ax.add_patch(Polygon(points, facecolor=face, edgecolor=edge, linewidth=0.6, zorder=2))
            if named and text and (not shape.get("upward") or _has_room(points, shapes)):
                ax.text(*_label_place(shape, shapes[number + 1 :]), text, ha="center", va="center")
            elif named or not text:
                patch.set_label(text or kind)
        elif kind in _LINES:
            ax.plot(*points.T, label=kind, zorder=2.5, **_LINES[kind])
    if slips := [shape["points"] for shape in shapes if shape["kind"] == "slip"]:
        ax.add_collection(LineCollection(slips, colors="white", linewidths=1.9))
        ax.add_collection(LineCollection(slips, colors=style.RED, linewidths=1.0, label="slip line"))


def _frame(ax: Axes, shapes: Sequence[dict[str, Any]], spare: float) -> None:
    """Show the shapes to scale, with `spare` of their size beside and below them."""
    points = np.vstack([shape["points"] for shape in shapes])
    (left, top), (right, bottom) = points.min(axis=0), points.max(axis=0)
    width, height = right - left, bottom - top
    ax.set_xlim(left - spare * width, right + spare * width)
    ax.set_ylim(bottom + spare * max(width / 2, height), top - 0.1 * height)
    ax.set_aspect("equal")


def section(result: Described, ax: Axes | None = None) -> Axes:
    """The cross-section at nominal values, to scale, for a model that draws one."""
    reading = described(result)
    shapes = _downward(reading.part("sketch", "This model has no drawing of its section."))
    ax = style.new_axes(ax)
    _draw(ax, shapes)
    _frame(ax, shapes, 0.0)
    if not shapes[0].get("upward"):
        draw_layers(ax, next(iter(reading.overview.get("layers", {}).values()), None))
    return _finish(ax, shapes, "The section at nominal values", reading.overview_case)


def failures(result: Described, ax: Axes | None = None) -> Axes:
    """Where the slips of a sample of failing sections lie, for a model that searches for them."""
    reading = described(result, sampled=True)
    lines = reading.part("failures", "This needs a model that searches for slips, and sections that fail.")
    ax, shapes = style.new_axes(ax), _downward(reading.overview.get("sketch", []))
    lines = [np.array(line) * (1, -1 if shapes and shapes[0].get("upward") else 1) for line in lines]
    _draw(ax, [shape for shape in shapes if shape["kind"] not in ("load", "pressure", "slip")], False)
    ax.add_collection(LineCollection(lines, colors=style.RED, linewidths=0.7, alpha=0.3, zorder=3))
    style.key(ax, "critical slip of one failing section", color=style.RED, linestyle="-")
    _frame(ax, [*shapes, *({"points": line} for line in lines)], 0.0)
    return _finish(ax, shapes, f"Where {len(lines)} simulated failures lie", reading.overview_case)


def mechanism(
    result: Result, ax: Axes | None = None, *, field: str | None = None, limit_state: str | None = None
) -> Axes:
    """The slip lines or the critical slip at the design point of `form` or `sorm`, over a field there."""
    reading = read(result)
    finding = reading.finding(limit_state)
    drawn = [json.loads(group["mechanism"] or "[]") for group in finding.holding("mechanism")]
    if not (shapes := _downward(next(filter(None, drawn), []))):
        raise Absent("A mechanism needs a model with slip lines or circles, and a design point, by form.")
    fields = {name: failing_section(own) for name, own in design_fields(finding).items() if "z" in own.dims}
    name = choose("field", field, list(fields)) if fields or field else None
    ax, title = style.new_axes(ax), f"Mechanism at the design point of {finding.limit_state}"
    _frame(ax, shapes, 0.0 if (upward := shapes[0].get("upward")) else 0.15)
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    soils = [shape for shape in shapes if shape["kind"] == "soil"]
    if upward:  # the field is shown in the strata that it is given to, if its z is level there
        soils = [shape for shape in shapes if name in shape["reads"]]
        datums = {level for shape in soils for _, level in shape["datum"]}
        name, soils = (name, soils) if len(datums) == 1 else (None, [])
        if name is not None:
            fields[name] = fields[name].assign_coords(z=fields[name]["z"] - datums.pop())
    elif name is None and not soils:
        ax.axhspan(0, bottom, color=_PAINTS["soil"][0], linewidth=0)
    if name is not None:
        nodes = fields[name] if "x" in fields[name].dims else fields[name].expand_dims(x=[left, right])
        draw_map(ax, nodes, reading.labelled(name))
        left, right = max(left, nodes["x"].values[0]), min(right, nodes["x"].values[-1])
        bottom = bottom if upward else min(bottom, nodes["z"].values[-1])
        if soils:  # the field takes the place of their paint
            outlines = (Polygon(shape["points"]).get_path() for shape in soils)
            ax.images[-1].set_clip_path(Path.make_compound_path(*outlines), ax.transData)
            shapes = [shape for shape in shapes if not any(shape is soil for soil in soils)]
    _draw(ax, shapes)
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    return _finish(ax, shapes, title, finding.case)
