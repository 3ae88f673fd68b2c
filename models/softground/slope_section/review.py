"""A section at its nominal values: geometry that cannot be is an error, and what is unlikely a warning."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from georel.contract import Array
from softground.cross_section import CrossSection, GivenSurface
from softground.method_of_slices.packing import Packing
from softground.misreadings import in_radians, in_tonnes, not_water
from softground.polylines import heights, polyline
from softground.slope_section.outlines import Outlines

_CLOSE = 0.02
"""Lines that are this many metres apart, as after tracing from a figure, are taken to meet."""


def _lines(s: CrossSection) -> Iterator[tuple[str, Any]]:
    for key in ("surface", "base", "datum", "phreatic_line", "water_level"):
        yield f"model.{key}", getattr(s, key)
    for number, own in enumerate(s.strata, 1):
        yield from (
            (f"model.strata[{number}].{key} ({own.name})", getattr(own, key)) for key in ("top", "datum")
        )


def _check_order(where: str, points: Any) -> None:
    for (before, _), (after, _) in pairwise(points):
        if after < before:
            raise ValueError(
                f"{where} turns back from x = {before:g} to x = {after:g}, which is an overhang. Its points "
                "must run from left to right."
            )
    if points[-1][0] - points[0][0] < 1e-2:
        raise ValueError(f"{where} has no width: all of it lies at x = {points[0][0]:g}.")


def _check_lines(s: CrossSection) -> None:
    left, right = s.surface[0][0], s.surface[-1][0]
    for where, line in _lines(s):
        if isinstance(line, Sequence):
            _check_order(where, line)
            for end, edge, short in ((line[0][0], left, 1), (line[-1][0], right, -1)):
                if short * (end - edge) > 1e-6:
                    raise ValueError(
                        f"{where} stops short at x = {end:g}, but the surface runs on to x = {edge:g}. Carry "
                        "it to there. A stratum pinches out where its top passes under the next one's."
                    )
    packing = Packing(s, 1)
    x = packing.x[0]
    if (over := packing.at_stations(s.base)[0] - packing.first_lines[0][0]).max() > 1e-6:
        raise ValueError(
            f"model.surface lies {over.max():.3g} m under the base at x = {x[over.argmax()]:g}. Both are "
            "elevations, which rise upwards."
        )
    if over.min() > -1e-3:
        raise ValueError(
            f"model.base lies on the surface from x = {left:g} to {right:g}, so there is no soil."
        )
    if (top := s.strata[0].top) is not None:
        under = (
            packing.first_lines[0][0]
            - packing.at_stations(top)[0]
            - packing.at_stations(s.strata[0].top_offset)[0]
        )
        if under.max() > 1e-6:
            raise ValueError(
                f"model.strata[1].top lies under the surface at x = {x[under.argmax()]:g}, with no stratum "
                "above it. List the strata from the top down, and give the first no top."
            )
    ranges = [(f"surcharges[{i}].x", own.x) for i, own in enumerate(s.surcharges, 1)]
    ranges += [(f"reinforcement[{i}].x", own.x) for i, own in enumerate(s.reinforcement, 1)]
    for key, (first, last) in ranges + [(key, own) for key in ("entry", "exit") if (own := getattr(s, key))]:
        if first > last or (first == last and "[" in key):
            raise ValueError(f"model.{key} runs from x = {first:g} to x = {last:g}. Give the left end first.")
        if last < left or first > right:
            raise ValueError(
                f"model.{key}, from x = {first:g} to {last:g}, lies off the surface, which runs from "
                f"x = {left:g} to {right:g}."
            )


def _given_points(s: CrossSection, given: GivenSurface) -> tuple[Array, Array]:
    if given.points is not None:
        _check_order("model.given_surface", given.points)
        return polyline(given.points)
    assert given.centre is not None
    ends, (xc, yc) = Packing(s, 1).given[0, 0, :2], given.centre
    if not ends[1] > ends[0]:
        raise ValueError(
            f"model.given_surface: the lower half of the circle about x = {xc:g} does not cut the surface "
            f"twice between x = {s.surface[0][0]:g} and {s.surface[-1][0]:g}."
        )
    x = np.linspace(ends[0], ends[1], 400)[None]
    return x, yc - np.sqrt(np.maximum(given.radius**2 - (x - xc) ** 2, 0))


def _check_given(s: CrossSection, given: GivenSurface, o: Outlines) -> Iterator[str]:
    line, crack = _given_points(s, given), s.tension_crack.depth if s.tension_crack else 0.0
    for x, y in zip(line[0][0, [0, -1]], line[1][0, [0, -1]], strict=True):
        if not o.x[0] - 1e-6 <= x <= o.x[-1] + 1e-6:
            raise ValueError(f"model.given_surface ends at x = {x:g}, beyond the end of the surface.")
        gap = np.interp([x - 1e-3, x + 1e-3], o.x, o.surface).min() - y
        if gap > _CLOSE + crack:
            raise ValueError(f"model.given_surface stops at x = {x:g}, {gap:.3g} m short of the surface.")
    x = np.union1d(line[0], o.x[(o.x > line[0].min()) & (o.x < line[0].max())])
    y, surface = heights(x[None], line)[0], np.interp(x, o.x, o.surface)
    if (under := np.interp(x, o.x, o.base) - y).max() > _CLOSE:
        raise ValueError(
            f"model.given_surface passes {under.max():.3g} m under the base at x = {x[under.argmax()]:.1f}."
        )
    inside = np.flatnonzero(surface - y > 1e-3)
    if not inside.size:
        raise ValueError(f"model.given_surface lies above the ground from x = {x[0]:g} to {x[-1]:g}.")
    if (over := (y - surface)[inside[0] : inside[-1] + 1]).max() > _CLOSE:
        raise ValueError(f"model.given_surface leaves the ground at x = {x[inside[0] + over.argmax()]:.4g}.")
    for stratum, top, bottom in zip(s.strata[1:], o.tops[1:], o.bottoms[1:], strict=True):
        on = (np.abs(np.interp(x, o.x, top) - y) < 1e-9) & (np.interp(x, o.x, top - bottom) > 1e-9)
        if (along := on[1:] & on[:-1] & (np.diff(x) > _CLOSE)).any():
            yield (
                f"From x = {x[along.argmax()]:g} the given surface runs on the top of {stratum.name}, and "
                "takes the strength of that stratum. Raise it by 1 mm to take the one above."
            )
    if idle := [key for key in ("min_depth", "entry", "exit") if getattr(s, key) is not None]:
        yield f"With a given_surface there is no search, so {' and '.join(idle)} change nothing."


def _of_strata(s: CrossSection, o: Outlines) -> Iterator[str]:
    for number, own in enumerate(s.strata):
        angle, weight = f"The friction_angle of {own.name}", f"The unit_weight of {own.name}"
        values: dict[str, Any] = {angle: own.friction_angle or 0.0, weight: own.unit_weight}
        yield from in_radians(values, angle) + in_tonnes(values, weight)
        if 2.5 <= values[weight] < 10:
            yield f"{weight} is {values[weight]:.3g} kN/m³, which looks submerged. Give the total weight."
        if (depths := o.depths(number)) is None:
            yield (
                f"The stratum {own.name} has no thickness anywhere. List the strata from the top down: a "
                "point belongs to the last one whose top lies at or above it."
            )
        elif own.su_gradient and own.su + own.su_gradient * max(depths[1], 0.0) < 0:  # type: ignore[operator]
            yield f"su_gradient makes the strength of {own.name} negative above its foot."
    if len({own.placed for own in s.strata} - {None}) > 1:
        yield "The fill is placed on several days, but no consolidation between them is counted."


def _of_water(s: CrossSection, o: Outlines) -> Iterator[str]:
    yield from not_water(vars(s))
    effective = any(own.drained or own.shansep for own in s.strata)
    if (artesian := o.phreatic - np.maximum(o.surface, o.water)).max() > 0.1:
        yield (
            f"The phreatic_line stands {artesian.max():.3g} m above the ground at x = "
            f"{o.x[artesian.argmax()]:g}, which counts as artesian. For open water, give water_level."
        )
    ponded = np.minimum(o.water - o.surface, o.water - o.phreatic)
    if effective and ponded.max() > 0.1:
        yield (
            f"At x = {o.x[ponded.argmax()]:g} free water stands above both the ground and the phreatic_line. "
            "It loads the soil there with no rise in pore pressure, as over a lining. With no phreatic_line, "
            "the pore pressure follows the water_level."
        )


def review(s: CrossSection) -> list[str]:
    """Of a section of plain numbers. It raises a ValueError on impossible geometry."""
    _check_lines(s)
    o = Outlines.of(s)
    notes = [
        *_of_strata(s, o),
        *_of_water(s, o),
        *(_check_given(s, s.given_surface, o) if s.given_surface else ()),
    ]
    for number, own in enumerate(s.reinforcement, 1):
        x = np.clip(o.x, *own.x)
        if not (
            (np.interp(x, o.x, o.base) <= own.elevation) & (own.elevation < np.interp(x, o.x, o.surface))
        ).any():
            notes.append(f"reinforcement[{number}] lies outside the soil, so it has no effect.")
    circular = s.given_surface.points is None if s.given_surface else s.shape == "circle"
    if s.method == "bishop" and not circular:
        notes.append(
            "Bishop's method is meant for circles. On another surface F depends on the axis of moments, and "
            'is often a few percent low. Give shape = "circle", or use Spencer\'s method.'
        )
    return notes
