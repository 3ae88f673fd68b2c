"""A table of where the holes stand: hole, easting, northing, and optionally the level of the ground."""

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from georel.contract import Array
from georel.errors import InputError, first_few
from georel.files import cells
from georel.files.frames import is_table
from georel.files.table import Table, read_table
from georel.files.text import guessed, read_bytes
from georel.files.units import metres
from georel.files.voids import voids
from georel.site.formats.tabular import usual_names, with_units
from georel.site.readings.series import Series, listed

MAX_ROWS = 100_000
_FAR = 2000.0  # m
_HOLE = (*usual_names("hole"), "id", "name", "point", "test", "test id", "file", "file name", "no")
# The first pattern that matches any column is taken.
_AXES = {
    "easting": (r"\b(eastings?|east|nate|øst|öst|itä|rechtswert)\b|東", r"\be$|^e\b", r"\bx\b|^x座標"),
    "northing": (r"\b(northings?|north|natn|nord|pohjoinen|hochwert)\b|北", r"\bn$|^n\b", r"\by\b|^y座標"),
    "level": (r"^(ground |surface |seabed )?(level|elevation|elev)\b|\b(gl|rl)$|標高|地盤高", r"\bz$|^z\b"),
}


def located(series: Series, given: Any, encoding: str | None, placed: Collection[str]) -> Series:
    """The series with its holes where the table puts them, apart from those that are `placed` otherwise.

    A hole is found by its name, or by the name of a file that holds only that hole.
    """
    expect = [*_HOLE, "easting", "northing", "level", "x", "y"]
    if not is_table(given):  # Unicode needs no encoding, whatever the data are in
        encoding = encoding if guessed(read_bytes(given := Path(given))) else None
    table = with_units(read_table(given, name="coordinates", expect=expect, encoding=encoding, guess=True))
    if len(table) > MAX_ROWS:
        raise InputError(f"{table.source}: coordinates has {len(table):,} rows. The limit is {MAX_ROWS:,}.")
    names, places, notes = _rows(table)
    by_name: dict[str, list[int]] = {}
    for row in np.flatnonzero(np.isfinite(places[:, :2]).all(axis=1)):
        for spelling in {names[row], re.sub(r"\.[A-Za-z]{3,4}$", "", names[row])}:
            by_name.setdefault(_key(spelling), []).append(int(row))

    x, y, level, grid, datum = (getattr(series, n).copy() for n in ("x", "y", "level", "grid", "datum"))
    missing = []
    for hole, rows in series.by_hole().items():
        if hole in placed:
            continue
        file, own = str(series.file[rows[0]]), hole.rpartition(":")[2]
        found = [*by_name.get(_key(hole), []), *(by_name.get(_key(file), []) if file else [])]
        found = found or by_name.get(_key(own), [])  # several files have a hole of this name
        if not found:
            missing.append(hole)
            continue
        if np.ptp(places[found, :2], axis=0).max() > 0.01:
            lines = first_few(
                [f"{table.lines[row]} ({names[row]})" for row in sorted(set(found))], 4, " and "
            )
            raise InputError(f"{table.source}: lines {lines} put hole {hole} in different places. Keep one.")
        x[rows], y[rows], grid[rows] = *places[found[0], :2], ""
        if np.isfinite(places[found[0], 2]):
            level[rows], datum[rows] = places[found[0], 2], ""
    series = replace(series, x=x, y=y, level=level, grid=grid, datum=datum, notes=(*series.notes, *notes))
    return _with_unlisted(series, missing, table, names) if missing else series


def _key(name: str) -> str:
    """BH-1 is BH1, but B1-1 is not B11."""
    return cells.key(re.sub(r"(?<=\d)[\s_-]+(?=\d)", ".", cells.tidy(name)))


def _with_unlisted(series: Series, holes: list[str], table: Table, names: list[str]) -> Series:
    """Holes that the table lacks keep their own file's positions, if they have any near the others."""
    own = np.isin(series.hole, holes)
    if not own.all():
        apart = np.hypot(series.x[own] - np.median(series.x[~own]), series.y[own] - np.median(series.y[~own]))
        if (apart < _FAR).all():
            return series.noting(f"The coordinates leave out {listed(holes)}, so the data's own are used.")
    raise InputError(
        f"{table.source}: there is no position for {listed(holes)}, by that name or by the name of its file. "
        f"The table has {first_few(names, 10)}. Add a row, or leave the hole out with the option holes."
    )


def _rows(table: Table) -> tuple[list[str], Array, list[str]]:
    """The names, a row of easting, northing and level for each, and notes."""
    east, north, level = (_axis(table, axis) for axis in _AXES)
    keys = [cells.key(name) for name in _HOLE]
    named = [name for name in table.columns if cells.key(name).rstrip(".") in keys]
    hole = min(named, key=lambda name: keys.index(cells.key(name).rstrip(".")), default=table.columns[0])
    if east is None or north is None or len({hole, east, north}) < 3:
        raise InputError(
            f"{table.source}: coordinates needs the columns hole, easting and northing, in m and not in "
            f"degrees. The columns are: {', '.join(table.columns[:30])}."
        )
    places = np.full((len(table), 3), np.nan)
    for index, name in enumerate((east, north)):
        if (factor := metres(table.unit(name) or "m")) is None:
            raise InputError(f"{table.source}: '{name}' is in '{table.unit(name)}'. Give it in m or ft.")
        places[:, index] = table.numbers(name) * factor
    places[(places[:, 0] == places[:, 1]) & voids(places[:, 0])] = np.nan
    if (np.abs(places[:, :2]) > 10 * _FAR).any():  # on a map, (0, 0) stands for unknown
        places[(places[:, :2] == 0).all(axis=1)] = np.nan
    if level is not None:
        levels = table.numbers(level, strict=False)
        places[:, 2] = np.where(voids(levels), np.nan, levels) * (metres(table.unit(level) or "m") or 1.0)
    notes = [f"Read as coordinates: hole = {hole}, easting = {east}, northing = {north}."]
    if not re.search("|".join(_AXES["easting"][:2]), _words(east)):
        notes.append(
            f"In the coordinates, {east} is taken to point east and {north} north. Where surveyors have them "
            "the other way, as in Japan and the Nordic countries, call the columns northing and easting."
        )
    return table.texts(hole), places, notes


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name.casefold()).strip()


def _axis(table: Table, axis: str) -> str | None:
    for pattern in _AXES[axis]:
        found = [name for name in table.columns if re.search(pattern, _words(name))]
        if len(found) > 1 and axis != "level":
            raise InputError(f"{table.source}: the {axis} could be '{found[0]}' or '{found[1]}'. Keep one.")
        if found:
            return found[0]
    return None
