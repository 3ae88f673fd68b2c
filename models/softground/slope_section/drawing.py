"""A section to scale, with its strata, water, loads and slips, as shapes for the report."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from georel.contract import Array, Shape
from softground.cross_section import CrossSection
from softground.method_of_slices import arrays as a
from softground.method_of_slices.packing import Packing
from softground.method_of_slices.solver import Slices
from softground.polylines import stacked
from softground.slope_section.outlines import Outlines
from softground.slope_section.stability import Slope


def _points(x: Array, y: Array) -> list[tuple[float, float]]:
    return list(zip(x.tolist(), y.tolist(), strict=True))


def _runs(inside: NDArray[np.bool_]) -> Iterator[slice]:
    """Each stretch of places where it holds, with the place on either side."""
    edges = np.flatnonzero(np.diff(np.r_[False, inside, False]))
    return (slice(max(first - 1, 0), last + 1) for first, last in edges.reshape(-1, 2))


def _between(x: Array, upper: Array, lower: Array) -> Iterator[list[tuple[float, float]]]:
    for run in _runs(upper - lower > 1e-9):
        yield _points(x[run], np.maximum(upper, lower)[run]) + _points(x[run], lower[run])[::-1]


def _loads(section: CrossSection, x: Array, o: Outlines) -> Iterator[Shape]:
    """Each as tall as it is great. Of steps that join, the last is labelled."""
    packing, corners = Packing(section, 1), stacked(x for x, _ in section.surface)[0]
    ranges = [stacked(own.x)[0].clip(x[0], x[-1]) for own in section.surcharges]
    loads = [packing.at_stations(own.pressure).mean() for own in section.surcharges]
    for (left, right), load in zip(ranges, loads, strict=True):
        places = np.unique(corners.clip(left, right))
        labelled = not any(other[0] == right for other in ranges)
        for ends in pairwise(_points(places, np.interp(places, o.x, o.surface))) if load > 0 else ():
            top = max(ends[0][1], ends[1][1]) + np.ptp([*o.surface, *o.base]) / 8 * load / max(loads)
            label = f"{load:.3g} kPa" if labelled and ends[1][0] == right else ""
            yield Shape("pressure", [(ends[0][0], float(top)), *ends], label)


def oriented(slope: Slope, shape: Shape) -> Shape:
    if slope.preset:
        return replace(shape, points=[(x, 0.0 - y) for x, y in shape.points], datum=())
    return replace(shape, upward=True)


def slip_line(slices: Slices) -> Shape:
    """With any tension crack."""
    points, depth = slices.points, slices.findings[a.CRACKED]
    points = np.vstack([np.add(points[0], (0.0, depth)), points]) if depth else points
    return Shape("slip", _points(*points.T))


def draw(slope: Slope, section: CrossSection, slices: Slices | None = None) -> list[Shape]:
    """Of one sample. A preset's level ground is cut short."""
    o, shapes = Outlines.of(section), list[Shape]()
    x, slips = o.x, [slip_line(slices)] if slices and len(slices.rows) else []
    if slope.preset:
        corners, size = stacked(x for x, _ in section.surface)[0], np.ptp([*o.surface, *o.base])
        half = max([corners[-2] + 1.5 * size, *(1.05 * abs(x) for own in slips for x, _ in own.points)])
        x = np.unique(x.clip(-half, half))
    surface, water, phreatic = (np.interp(x, o.x, line) for line in (o.surface, o.water, o.phreatic))
    shapes += [Shape("water", points) for points in _between(x, water, surface)]
    for own, reads, *lines in zip(section.strata, slope.reads, o.tops, o.bottoms, o.datums, strict=True):
        top, bottom, datum = (np.interp(x, o.x, line) for line in lines)
        for points in _between(x, top, bottom):
            shapes.append(
                Shape("fill" if own.drained else "soil", points, own.name, False, reads, _points(x, datum))
            )
    if section.phreatic_line is not None:
        shapes.append(Shape("phreatic line", _points(x, phreatic)))
    for sheet in section.reinforcement:
        level, *ends = stacked([sheet.elevation, *sheet.x])[0]
        shapes.append(Shape("reinforcement", _points(np.clip(ends, x[0], x[-1]), np.full(2, level))))
    return [oriented(slope, shape) for shape in (*shapes, *_loads(section, x, o), *slips)]
