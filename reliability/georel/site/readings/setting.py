"""Where the holes stand, in the file's axes and the structure's, and what else bears on their readings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from georel.contract import Array
from georel.errors import InputError
from georel.site.options import Cone, bounded
from georel.site.readings.series import Series, check_count, find_hole

APART = 0.5  # m: holes closer than this along an axis stand at one place on it
_FAR = 2000.0  # m
_FAR_FROM_GROUND = 20.0  # m
_DEGREES = 0.1  # holes that all stand closer than this, though not at one place, are not given in m


def _point(name: str, given: object) -> tuple[float, float]:
    """Two coordinates, as a user gave them."""
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise InputError(f"{name} must be two coordinates in m, as in [10.0, 250.0], not {given!r}.")
    return bounded(name, given[0], -np.inf), bounded(name, given[1], -np.inf)


def positioned(series: Series, positions: object) -> Series:
    """The series with the holes in `positions` moved there, in the file's own coordinates."""
    if positions is None:
        return series
    if not isinstance(positions, Mapping):
        raise InputError(f"positions must name holes, as in {{ BH1 = [0.0, 30.0] }}, not be {positions!r}.")
    check_count("positions", len(positions))
    x, y, grid = series.x.copy(), series.y.copy(), series.grid.copy()
    for name, given in positions.items():
        rows = series.hole == find_hole(series, str(name))
        x[rows], y[rows] = _point(f"positions.{name}", given)
        grid[rows] = ""
    return replace(series, x=x, y=y, grid=grid)


def in_one_grid(series: Series) -> Series:
    """The series, with no positions if they are in degrees or in different coordinate systems."""
    known = np.isfinite(series.x)
    grids, places = sorted(set(series.grid[known].tolist()) - {""}), np.c_[series.x, series.y][known]
    if grids[1:]:
        fault, fix = f"are in different coordinate systems ({'; '.join(grids[:5])})", "in one system"
    elif known.any() and 0 < np.ptp(places, axis=0).max() < _DEGREES and 1 < np.abs(places).max() <= 180:
        fault, fix = "look like latitudes and longitudes", "in m"
    else:
        return series
    unknown = np.full(len(series), np.nan)
    return replace(series, x=unknown, y=unknown).noting(
        f"The positions {fault}, so they are not used, and there is no horizontal fit. Give positions {fix}."
    )


def below_datum(series: Series, datum: object) -> Series:
    """The series with its depths measured from the level `datum`, so that holes are pooled by level."""
    level = bounded("datum", datum, -np.inf, hint=" It is the level at which z = 0.")
    if (unknown := np.isnan(series.level)).any():
        hole = series.hole[unknown][0]
        raise series.error(
            f"datum needs the ground level of hole {hole}. Give coordinates, with a column level."
        )
    lowered = level - series.level
    series = replace(series, depth=series.depth + lowered, lowered=lowered)
    if np.abs(lowered).min() > _FAR_FROM_GROUND:
        away = f"{np.abs(lowered).min():.3g} m"
        series = series.warning(
            f"The datum is {away} from the ground at the nearest hole. It is a level: check it."
        )
    return series.without(series.depth < 0, "above the datum")


def in_structure_axes(series: Series, spec: Mapping[str, Any]) -> tuple[Array, Array]:
    """Each reading's x (across) and y (along).

    `origin` is where x = y = 0 lies in the file's coordinates, and `bearing` is the direction of y in
    degrees clockwise from the file's north. x points to the right of y.
    """
    east, north = _point("origin", spec.get("origin", (0, 0)))
    angle = np.radians(bounded("bearing", spec.get("bearing", 0), -360, 360))
    east_of, north_of = series.x - east, series.y - north
    return east_of * np.cos(angle) - north_of * np.sin(angle), east_of * np.sin(angle) + north_of * np.cos(
        angle
    )


def place(
    series: Series, spec: Mapping[str, Any], scales: Mapping[str, float]
) -> tuple[Array, Array, list[str]]:
    """Each reading's x and y, with warnings, if a field can be conditioned on them."""
    x, y = in_structure_axes(series, spec)
    several, notes = len(series.holes) > 1, []
    if np.isnan(x).any():
        if several or "y" in scales:
            hole = series.hole[np.isnan(x)][0]
            raise InputError(
                f"condition needs to know where hole {hole} is. Give coordinates, a "
                f'table of hole, easting and northing in m, or give positions = {{ "{hole}" = [x, y] }}.'
            )
        x = y = np.zeros(len(series))
        if "x" in scales:
            notes.append("The hole has no position, so it is taken to stand on the centre line, at x = 0.")
    placed = {"x": x, "y": y}
    for axis, along in placed.items():
        if axis not in scales and np.ptp(along) > APART:
            raise InputError(
                f"The holes are up to {np.ptp(along):.3g} m apart along {axis}, but there is no θ along it, "
                f"so the field cannot match them all. Give scale_of_fluctuation.{axis}, or choose one hole."
            )
    if constant := [axis for axis in placed if axis not in scales]:
        notes.append(
            f"With no θ along {' or '.join(constant)}, the readings are taken to hold all the way along it, "
            "however far the hole is. That overstates what they tell. Give scale_of_fluctuation along it."
        )
    x, y = (placed[axis] if axis in scales else np.zeros(len(series)) for axis in "xy")
    if (nearest := np.hypot(x, y).min()) > _FAR:
        raise InputError(
            f"The nearest hole is {nearest:,.0f} m from the structure. Give origin = [east, north], the "
            "place in the file's coordinates where x = y = 0, and bearing, the direction of y."
        )
    return x, y, notes


def with_setting(series: Series, cone: Cone | None) -> Series:
    """The series, sorted by hole and depth, with notes on what the fit does not correct for.

    There is one note on each such thing that the files state, however many holes they have.
    """
    notes = list(series.notes)
    is_cone, level = series.kind in ("qc", "qt"), series.level
    if (known := np.isfinite(level)).any():
        datums = np.unique(series.datum[known])[:3]
        spans = [f"{_span(level[series.datum == datum])} {datum}".strip() for datum in datums]
        pooled = ", and the holes are pooled by depth, not by level" if np.ptp(level[known]) > 0 else ""
        depths = f"Depths are from the ground{pooled}." + " Give datum to pool them by level." * bool(pooled)
        if series.lowered.any():
            depths = f"Depths are from the datum, at {(level + series.lowered)[0]:g} m."
        notes.append(f"The ground level is {' and '.join(spans)}. {depths}")
    if (series.water_depth > 0).any():
        use = _zeroing(series, cone) if is_cone else "Depths are taken to be from the bed."
        notes.append(f"The file gives a water depth of {_span(series.water_depth)}. {use}")
    if is_cone and (drift := np.abs(np.nan_to_num(series.drift))).any():
        effect = f", or {drift.max() / cone.nkt:.2g} kPa of su" if cone else ""
        moved = f"{drift.max():.3g} kPa in hole {series.hole[drift.argmax()]}{effect}"
        notes.append(f"The cone's zero moved by {moved}. The readings are not corrected for that.")
    lean = 1 - np.cos(np.radians(np.clip(np.nan_to_num(series.tilt), -45, 45)))
    lost = {name: np.diff(series.depth[rows]) @ lean[rows[1:]] for name, rows in series.by_hole().items()}
    worst = max(lost, key=lost.__getitem__)
    if is_cone and lost[worst] >= 0.05:
        short = f"its true depth is up to {lost[worst]:.2g} m less than its length"
        notes.append(f"The cone leans in hole {worst}: {short}.")
    return replace(series, notes=tuple(notes))


def _span(values: Array) -> str:
    low, high = np.nanmin(values), np.nanmax(values)
    return f"{low:g} m" if low == high else f"{low:g} to {high:g} m"


def _zeroing(series: Series, cone: Cone | None) -> str:
    if cone is not None and cone.water_depth:
        return f"The given water_depth, {cone.water_depth:g} m, is used."
    effect = f", which lowers su by {10 * np.nanmax(series.water_depth) / cone.nkt:.2g} kPa" if cone else ""
    return f"The cone is taken as zeroed at the bed. If it was zeroed above, give water_depth{effect}."
