"""From files to one series: units, signs, holes, and the rows that cannot be used."""

import glob
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from georel.contract import Array
from georel.errors import InputError
from georel.files import cells
from georel.files.text import read_bytes
from georel.files.units import conflict, kilopascals, metres, spelled
from georel.files.voids import voids
from georel.site.formats.known import read_source
from georel.site.formats.source import Source
from georel.site.options import Layout
from georel.site.readings.series import Series, merge

MAX_FILES = 10_000
MAX_READINGS = 5_000_000
_LARGEST = 1e12
_LEVEL = re.compile(r"\b(elev(ation)?|level|el|rl|kote|niveau|nap)\b|標高|标高|高程|표고", re.IGNORECASE)
_VANE = re.compile(r"vane|\b([sc] ?u ?f?v|fvt?)\b|ving|ベーン|十字板", re.IGNORECASE)
_TESTS = re.compile(
    rf"{_VANE.pattern}|triax|fall ?cone|unconfined|\b(uu|dss|qu|ucs|lab)\b|三軸", re.IGNORECASE
)
_NAMES = {"su": "undrained strength", "qc": "cone resistance", "qt": "cone resistance"}


def matching(names: Iterable[Path], apart: Collection[Path] = ()) -> list[Path]:
    """The files, with each pattern such as `cones/*.cpt` replaced by its matches, but for those `apart`."""
    found, others = list[Path](), {os.path.abspath(path) for path in apart}
    for name in names:
        start = next((i for i, part in enumerate(name.parts) if re.search(r"[*?]", part)), None)
        if start is None or os.path.exists(name):
            found.append(name)
            continue
        folder = Path(*name.parts[:start])
        matches = glob.iglob(str(Path(*name.parts[start:])), root_dir=folder)
        files = (folder / own for own in matches if (folder / own).is_file() and not own.startswith("~$"))
        own = sorted(islice((file for file in files if os.path.abspath(file) not in others), MAX_FILES + 1))
        if not own:
            raise InputError(f"No file matches {name}.")
        found += own
    return found


def read_series(paths: Sequence[Path], layout: Layout, prefer_cone: bool = False) -> Series:
    """The readings of all the files. `prefer_cone` settles a file that holds both cone and other tests."""
    if not paths:
        raise InputError("No data file was given.")
    if len(paths) > MAX_FILES:
        raise InputError(f"data names {len(paths):,} files, and the limit is {MAX_FILES:,}.")
    seen: dict[bytes, Path] = {}
    parts, count = [], 0
    for path in paths:
        data = read_bytes(path)
        if data in seen:
            raise InputError(f"{path} has the same content as {seen[data]}, and would count twice. Drop one.")
        seen[data] = path
        parts.append(series_from(read_source(data, path, layout, prefer_cone), path.stem))
        if (count := count + len(parts[-1])) > MAX_READINGS:
            raise InputError(f"With {path}, data is past the limit of {MAX_READINGS:,} readings.")
    stems = [path.stem for path in paths]
    return merge(parts, stems if len(set(stems)) == len(stems) else [str(path) for path in paths])


def series_from(source: Source, label: str) -> Series:
    """The usable rows of `source`. `label` names the hole where the file does not."""
    table, columns, layout = source.table, source.columns, source.layout
    if columns["depth"] == columns["value"]:
        raise source.error(f"'{columns['depth']}' cannot be both the depth and the value.")
    _apply_test(source)
    depth_unit = layout.depth_unit or table.unit(columns["depth"])
    unit = spelled(layout.value_unit or table.unit(columns["value"]))
    placed = ("hole", "x", "y") if source.format in ("table", "AGS3", "AGS4") else ()
    units = {role: table.unit(name) for role, name in columns.items() if role in ("depth", "value", *placed)}
    units |= {"depth": depth_unit, "value": unit}
    used = [f"{role} = {columns[role]}" + f" ({stated})" * bool(stated) for role, stated in units.items()]
    notes = [f"Read as {source.format}: {', '.join(used)}.", *source.notes, *_option_notes(source)]
    if depth_unit is None:
        notes.append("The depth has no stated unit, and is taken to be in m.")
    unit_stated = unit is not None
    if unit is None and source.kind == "su":
        unit = "kPa"
        notes.append("The strength has no stated unit, and is taken to be in kPa.")

    factors = [metres(table.unit(columns[axis]) or "m") if axis in columns else 1.0 for axis in "xy"]
    if None in factors:
        notes.append("The positions are not in a known unit of length, and are not used.")
    x, y = (_numbers(source, axis) * (factor or np.nan) for axis, factor in zip("xy", factors, strict=True))
    x, y = np.where((x == y) & voids(x), np.nan, [x, y])
    values: dict[str, Any] = {"depth": _depths(source, depth_unit)}
    values |= {role: _numbers(source, role) for role in ("value", "area_ratio", "tilt")}
    values |= {role: _stress(source, role) for role in ("qt", "u2")}
    values |= {role: _length(source, role, notes) for role in ("top", "level", "water_table", "water_depth")}
    values |= {role: _labels(source, role) for role in ("grid", "datum")}
    name = source.series or _NAMES.get(source.kind, columns["value"])
    if source.unconfined:
        name, values["value"] = "half the unconfined compressive strength", values["value"] / 2
        notes.append(f"'{columns['value']}' is an unconfined compressive strength, so su = qu / 2 is fitted.")
    holes = _holes(source, x, y, label)
    series = Series(
        source=table.source,
        name=name,
        kind=source.kind,
        test=_test(source),
        unit=unit,
        unit_stated=unit_stated,
        unused=source.unused,
        **values,
        hole=np.array(holes, dtype=str),
        file=np.full(len(holes), label if len(set(holes)) == 1 else ""),
        x=np.where(np.isfinite(y) & ("x" not in columns), 0.0, x),
        y=np.where(np.isfinite(x) & ("y" not in columns), 0.0, y),
        line=np.array(table.lines, dtype=np.int64),
        fs=_friction(source, unit, notes),
        drift=_stress(source, "zero_after", np.nan) - _stress(source, "zero_before", np.nan),
        typed=np.zeros(len(table), dtype=bool),
        drained=np.zeros(len(table), dtype=bool),
        artefact=np.zeros(len(table), dtype=np.int8),
        lowered=np.zeros(len(table)),
        left_out={reason: count for reason, count in source.left_out.items() if count},
        notes=tuple(notes),
        warnings=tuple(source.warnings),
    )
    series = _usable(series, source).or_refuse()
    return _placed(_downward(_not_levels(series, columns["depth"]) if source.format == "table" else series))


def _apply_test(source: Source) -> None:
    """`layout.test` names a series that the format does not. It cannot change one that the format does."""
    test = source.layout.test
    if test in ("su", "qu") and source.kind == "other":
        source.kind, source.unconfined = "su", test == "qu"
    elif test in ("su", "qu") and (source.kind != "su" or source.unconfined != (test == "qu")):
        held = source.series or _NAMES[source.kind]
        raise source.error(
            f"test = {test} says what an unknown column holds, but this is {held}. Leave it out."
        )


def _test(source: Source) -> str:
    """The kind of test that gave a strength, where the format or the column's name tells."""
    name = source.series or re.sub(r"[\W_]+", " ", source.columns["value"])
    if source.kind != "su" or not (source.series or source.unconfined or _TESTS.search(name)):
        return ""
    return "vane" if _VANE.search(name) else "laboratory test"


def _option_notes(source: Source) -> Iterator[str]:
    """Where an option does something else than its user may think, or nothing."""
    layout = source.layout
    for role, given in (("depth", layout.depth_unit), ("value", layout.value_unit)):
        if conflict(stated := source.table.unit(source.columns[role]), given):
            yield (
                f"The file has '{source.columns[role]}' in {stated}, but {role}_unit says that those numbers "
                f"are in {given}. To convert them from {stated}, leave {role}_unit out."
            )
    if metres(unit := layout.depth_unit or source.table.unit(source.columns["depth"]) or "m") != 1:
        yield f"The depths are converted from {unit} to m. Every option, such as depth_range, is in m."
    fixed = {"GEF": "hole x y", "BRO XML": "hole x y", "SGF": "hole", "Infra": "depth hole x y"}
    for option in fixed.get(source.format, "").split():
        if getattr(layout, option):
            yield f"The option {option} has no effect on a file in the {source.format} format."


def _not_levels(series: Series, column: str) -> Series:
    """With a warning if the depths look like levels: by their name, by falling, or by starting far down."""
    named = bool(_LEVEL.search(column.replace("_", " "))) and not re.search("depth|below", column, re.I)
    steps = np.diff(series.depth)[series.hole[1:] == series.hole[:-1]]
    falling = np.median(series.depth) > 0 and (steps < 0).sum() > 4 * (steps > 0).sum()
    start = np.abs(series.depth).min()
    if (named and start > 3) or (falling and (named or start > 10 or re.match("z(_|$)", column, re.I))):
        return series.warning(
            f"'{column}' looks like a level, and is read as a depth below the ground. Turn levels into "
            "depths, list them from the top down, and call the column depth."
        )
    return series


def _numbers(source: Source, role: str) -> Array:
    if role not in source.columns:
        return np.full(len(source.table), np.nan)
    values = source.table.numbers(source.columns[role], strict=False)
    positive = role == "qt" or (role == "value" and source.kind != "other")
    blank = np.abs(values) > _LARGEST if role in ("x", "y") else voids(values, positive=positive)
    return np.where(blank, np.nan, values)


def _depths(source: Source, unit: str | None) -> Array:
    factor = metres(unit or "m")
    if factor is None:
        raise source.error(
            f"'{source.columns['depth']}' is in '{unit}', which is not a known unit "
            "of length (m, cm, mm, ft). Give depth_unit; a level must first become a depth."
        )
    return _numbers(source, "depth") * factor


def _length(source: Source, role: str, notes: list[str]) -> Array:
    """The column in m. One in an unknown unit is not used, and is named in `notes`."""
    values = _numbers(source, role)
    unit = (source.table.unit(source.columns[role]) if role in source.columns else None) or "m"
    factor = metres(unit) or (1.0 if role == "level" and re.match("m ?\\(?[A-Z]{2}", unit) else None)
    if factor is None and np.nan_to_num(values).any():
        if role == "top":
            raise source.error(f"the predrilled depth is in '{unit}', not a known length.")
        notes.append(f"The {role.replace('_', ' ')} is in '{unit}', not a known length, and is not used.")
    return values * (factor or np.nan)


def _labels(source: Source, role: str) -> NDArray[np.str_]:
    texts = source.table.texts(source.columns[role]) if role in source.columns else [""] * len(source.table)
    return np.array([text[:20] for text in texts], dtype=str)


def _friction(source: Source, unit: str | None, notes: list[str]) -> Array:
    """The sleeve friction in kPa: as the file gives it, or else from the friction ratio."""
    friction = _stress(source, "fs")
    if np.isinf(friction).any():
        notes.append(f"{source.columns['fs']} has no known unit, and is not used. State it, as in fs (kPa).")
    if np.isfinite(friction).any() or "friction_ratio" not in source.columns:
        return np.where(np.isinf(friction), np.nan, friction)
    ratio = _numbers(source, "friction_ratio")
    # A ratio that never reaches 0.15 is a plain one: no soil has so little friction, in per cent.
    per_cent = source.table.unit(source.columns["friction_ratio"]) == "%" or (ratio > 0.15).any()
    return ratio / (100 if per_cent else 1) * _numbers(source, "value") * (kilopascals(unit or "") or np.nan)


def _stress(source: Source, role: str, unknown: float = np.inf) -> Array:
    """The column in kPa. `unknown` marks a reading with no known unit, which matters only if it is used."""
    values = _numbers(source, role)
    factor = kilopascals(source.table.unit(source.columns[role]) or "") if role in source.columns else 1.0
    return values * factor if factor else np.where(np.isnan(values), np.nan, unknown)


def _holes(source: Source, x: Array, y: Array, label: str) -> list[str]:
    if "hole" not in source.columns or not any(source.table.texts(source.columns["hole"])):
        if len({(f"{east:.1f}", f"{north:.1f}") for east, north in zip(x, y, strict=True)}) < 2:
            return [label] * len(x)
        places = np.column_stack([x, y])
        return ["at " + " ".join(f"{v:.1f}" for v in place if np.isfinite(v)) for place in places]
    names, current = [], label
    spelling: dict[str, str] = {}
    for name in source.table.texts(source.columns["hole"]):
        if name:  # a table often names a hole on its first row only
            current = spelling.setdefault(cells.tidy(name).casefold(), cells.tidy(name)[:80])
        names.append(current if name or source.format == "table" else label)
    return names


def _usable(series: Series, source: Source) -> Series:
    table = source.table
    depths, values = (table.texts(source.columns[role]) for role in ("depth", "value"))
    reasons = np.full(len(series), "", dtype=object)
    for row in np.flatnonzero(np.isnan(series.depth) | np.isnan(series.value)):
        role, text = ("depth", depths[row]) if np.isnan(series.depth[row]) else ("value", values[row])
        if not text or cells.is_number(text):
            reasons[row] = f"the {role} is blank or void"
        elif role == "value" and re.match(r"[<>≤≥]|[0-9.]+\+$", text):
            reasons[row] = "the value is only a limit, as in >120"
        else:
            reasons[row] = f"the {role} is not a number"
    if source.format == "table":
        reasons[table.summaries()] = "a total or an average"
    for reason in (counts := Counter(reasons[reasons != ""])):
        rows = np.flatnonzero(reasons == reason)
        if "limit" in reason:
            series = series.warning(
                f"{len(rows)} readings are only limits, as '{values[rows[0]][:30]}' on line "
                f"{table.lines[rows[0]]}. Leaving them out narrows the scatter and shifts the mean."
            )
        elif "not a number" in reason:
            text = (depths if "depth" in reason else values)[rows[0]][:30]
            series = series.noting(f"On line {table.lines[rows[0]]}, {reason}: '{text}'.")
    return replace(series.take(reasons == ""), left_out=dict(Counter(series.left_out) + counts))


def _downward(series: Series) -> Series:
    """Depths as positive numbers. A few readings taken just above the ground are left out."""
    depth = series.depth
    if (depth < 0).sum() > (depth > 0).sum():
        series = replace(series, depth=0.0 - depth).noting(
            "The depths are negative, and are taken as depths below the ground, not as levels."
        )
    above = series.depth < 0
    if above.mean() > 0.05 or (series.depth < -0.5).any():
        row = int(np.argmin(series.depth))
        raise InputError(
            f"{series.source}, line {series.line[row]}: the depth {depth[row]:g} m has the other sign from "
            "most. If these are levels, turn them into depths below the ground."
        )
    return series.without(above, "above the ground")


def _placed(series: Series) -> Series:
    """One position for each hole, or none."""
    x, y = np.full((2, len(series)), np.nan)
    known = np.isfinite(series.x) & np.isfinite(series.y)
    moved = []
    for name, rows in series.by_hole().items() if known.any() else ():
        if (placed := rows[known[rows]]).size:
            east, north = series.x[placed], series.y[placed]
            x[rows], y[rows] = np.median(east), np.median(north)
            if (spread := max(np.ptp(east), np.ptp(north))) > 2:
                moved.append(f"The positions of hole {name} differ by {spread:.3g} m; the median is used.")
    return replace(series, x=x, y=y, warnings=(*series.warnings, *moved[:10]))
