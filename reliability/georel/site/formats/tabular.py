"""Site data in a plain table: which column is which, by the names that people give them."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from georel.errors import InputError, suggest
from georel.files import cells
from georel.files.table import Table, read_table
from georel.files.units import kilopascals, metres
from georel.site.formats.quantities import INDEX_TESTS, QU, SU, UNNAMED, quantity, says_su
from georel.site.formats.source import Kind, Source
from georel.site.options import Layout

_USUAL = {
    "depth": "depth, depths, test depth, dpth, diepte, tiefe, dybde, djup, profondeur, profundidad, "
    "penetration length, sondeerlengte, 深度, 深さ, 깊이, 심도, глубина, "
    "ivan dpth, spec dpth, scpt dpth",
    "su": "su, cu, suv, cuv, sufv, su peak, peak su, undrained shear strength, undrained strength, "
    "shear strength, vane shear strength, vane strength, strength, skjærstyrke, skjuvhållfasthet, "
    "scherfestigkeit, せん断強さ, 非排水せん断強さ, せん断強度, 非排水せん断強度, "
    "不排水抗剪强度, 不排水强度, 抗剪强度, 전단강도, 비배수전단강도, сопротивление сдвигу, прочность, "
    "ivan ivan, lvan vnpk, trit cu",
    "qc": "qc, cone resistance, tip resistance, cone tip resistance, conusweerstand, scpt res, 先端抵抗",
    "qt": "qt, corrected cone resistance, corrected tip resistance, scpt qt",
    "u2": "u2, u, pore pressure, pore pressure u2, scpt pwp2, 間隙水圧",
    "fs": "fs, sleeve friction, local friction, friction, sleeve resistance, side friction, scpt fres, "
    "plaatselijke wrijving, 周面摩擦, 侧壁摩阻力",
    "friction_ratio": "rf, friction ratio, wrijvingsgetal, scpt frr",
    "hole": "hole, hole id, hole no, hole name, borehole, borehole id, borehole no, borehole name, bh, "
    "bh id, bh no, boring, boring no, sounding, sounding id, cpt, cpt id, location, location id, loca id, "
    "point id, borhull, borrhål, bohrung, sondage, 孔番, 孔名, 地点, "
    "孔号, 钻孔, 钻孔编号, 시추공, 공번, скважина",
    "x": "x, easting, east, x coordinate, x coord, offset, loca nate",
    "y": "y, northing, north, y coordinate, y coord, chainage, loca natn",
}
_KEYS = {role: {cells.key(name) for name in names.split(", ")} for role, names in _USUAL.items()}
# Tried when no usual name is there: a telling word in a longer name.
_LOOSE = {
    "depth": re.compile(r"\bdepth\b|^z$|深度"),
    "su": re.compile(r"\b(su|cu|strength)\b|^(peak |field )?vane( peak)?$|せん断強"),
    "qc": re.compile(r"\bqc\b"),
    "qt": re.compile(r"\bqt\b"),
    "u2": re.compile(r"\bu2\b"),
    "fs": re.compile(r"\bfs\b"),
    "hole": re.compile(r"^(id|name|site|point|profile|station)$"),
}
_SOMETHING_ELSE = re.compile(
    r"\b(rem|res|remou?lded|residual|disturbed|ratio|water|final|total|casing|compressive|unconfined"
    r"|tensile|normali[sz]ed|std|sd|cov|ln|log|net)\b|/"
)


def usual_names(role: str) -> list[str]:
    """The names that people give to the column with this role."""
    return _USUAL[role].split(", ")


def read(text: str, source: Source) -> None:
    """The series in a CSV, TSV or xlsx file, which `read_table` opens for itself."""
    layout, path = source.layout, Path(source.name)
    usual = [name for role in ("depth", "su", "qc", "qt") for name in usual_names(role)]
    given = [name for name in (layout.depth, layout.value, layout.hole) if name]
    expect = [*usual, *given, "depth_m", "su_kpa", "qc_mpa", "qu", "ucs"]
    table = read_table(
        path, expect=expect, encoding=layout.encoding, sheet=layout.sheet, decimal=layout.decimal, guess=True
    )
    _fill(source, table)


def from_columns(columns: Any, layout: Layout, prefer_cone: bool) -> Source:
    """The series in a table from Python."""
    source = Source("data", layout, prefer_cone)
    _fill(source, read_table(columns, decimal=layout.decimal))
    return source


def _stem(name: str) -> tuple[str, str | None]:
    """A name such as su_kPa or qc_kN_m2 without its unit, and that unit."""
    parts = name.split("_")
    for count in (2, 1):
        unit = "/".join(parts[-count:])
        if len(parts) > count and (metres(unit) or kilopascals(unit)):
            return "_".join(parts[:-count]), unit
    return name, None


def with_units(table: Table) -> Table:
    """The table, with the units that end its columns' names."""
    pairs = zip(table.columns, table.units, strict=True)
    return replace(table, units=tuple(unit or _stem(name)[1] for name, unit in pairs))


def _candidates(table: Table, role: str) -> list[str]:
    stems = {name: _stem(name)[0] for name in table.columns}
    if role == "qu":
        return [name for name, stem in stems.items() if quantity(stem) == QU]
    exact = [name for name, stem in stems.items() if cells.key(stem).rstrip(".") in _KEYS[role]]
    if exact or role not in _LOOSE:
        return exact
    if role == "hole":  # a column that never repeats names the tests, not the holes
        columns = zip(table.columns, table.data, strict=True)
        stems = {name: stems[name] for name, column in columns if 2 * len(set(column)) <= len(column)}
    words = {name: cells.split_unit(stem)[0] if stem.count("(") > 1 else stem for name, stem in stems.items()}
    words = {name: text.casefold().replace("_", " ") for name, text in words.items()}
    telling = [name for name, text in words.items() if _LOOSE[role].search(text)]
    telling = [name for name in telling if role != "su" or quantity(stems[name]) == SU]
    return [name for name in telling if not _SOMETHING_ELSE.search(words[name])]


def _column(table: Table, role: str, given: str | None = None, option: str = "") -> str | None:
    if given is not None:
        found = table.find(given)
        if found is None:
            raise InputError(f"{table.source}: there is no column '{given}'. {suggest(given, table.columns)}")
        return found
    candidates = _candidates(table, role)
    if len(candidates) > 1:
        fix = f"Choose one with the option {option}." if option else "Rename all but one."
        raise InputError(f"{table.source}: {role} could be any of {', '.join(map(repr, candidates))}. {fix}")
    return candidates[0] if candidates else None


def _fill(source: Source, table: Table) -> None:
    source.table = table = with_units(table)
    source.name, source.left_out, layout = table.source, dict(table.skipped), source.layout
    found = {role: _column(table, role, getattr(layout, role), role) for role in ("depth", "hole", "x", "y")}
    if found["depth"] is None:
        raise InputError(
            f"{table.source}: no column is called depth. Name it with the option depth; levels must first be "
            f"turned into depths below the ground. The columns are: {', '.join(table.columns[:30])}."
        )
    value, source.kind = _value(table, layout, source.prefer_cone, set(found.values()))
    found["value"] = value
    _identify(source, value)
    if source.kind == "qc" and source.prefer_cone:
        found |= {role: _column(table, role) for role in ("qt", "u2")}
    for role in ("u2", "fs", "friction_ratio") if source.kind in ("qc", "qt") else ():
        found.setdefault(role, next(iter(_candidates(table, role)), None))
    source.columns = {role: name for role, name in found.items() if name is not None}
    if unused := [name for name in table.columns if name not in found.values()]:
        source.unused = tuple(unused)
        source.notes.append(f"Columns not used: {', '.join(unused[:12])}.")


def _value(table: Table, layout: Layout, prefer_cone: bool, taken: set[str | None]) -> tuple[str, Kind]:
    kinds: tuple[Kind, ...] = ("qc", "qt", "su") if prefer_cone else ("su", "qc", "qt")
    name = _column(table, "su", layout.value) if layout.value else None
    if name is None and layout.test == "qu":
        name = _column(table, "qu", option="value")
    for kind in kinds:
        if name is None and (usual := _column(table, kind, option="value")):
            return usual, kind
        if name is not None and name in _candidates(table, kind):
            return name, kind
    name = name or _column(table, "qu", option="value")
    if name is None:
        others = [other for other in table.columns if other not in taken]
        numeric = [other for other in others if np.isfinite(table.numbers(other, strict=False)).any()]
        if len(numeric) != 1:
            raise InputError(
                f"{table.source}: no column is called su, qu or qc. Name the one to fit with the option "
                f"value. The columns are: {', '.join(table.columns[:30])}."
            )
        name = numeric[0]
    unknown = quantity(_stem(name)[0]) in (None, UNNAMED)
    return name, "qc" if prefer_cone and layout.value and unknown else "other"


def _identify(source: Source, name: str) -> None:
    """Settle what the column holds, from its name and `layout.test`."""
    layout, stem = source.layout, _stem(name)[0]
    held = quantity(stem, source.table.unit(name))
    if source.kind in ("qc", "qt") or layout.test == "other":
        return
    if (layout.test == "su" and held == QU) or (layout.test == "qu" and says_su(stem)):
        raise source.error(
            f"test = {layout.test} says what the column holds, but '{name}' is {held}. Leave test out, or "
            "rename the column."
        )
    if layout.test == "qu" or held == QU:
        source.kind, source.unconfined = "su", True
    elif layout.test == "su":
        source.kind = "su"
    elif source.kind == "other" and not layout.value and held in INDEX_TESTS:
        raise source.error(
            f"there is no undrained strength in it: '{name}' is {held}. To fit that all the same, name it "
            "with the option value."
        )
    elif source.kind == "other" and not layout.value and held not in (SU, UNNAMED):
        source.notes.append(
            f"'{name}' is fitted as it stands. It is {held or 'not known to be a strength'}"
            + (", not a strength." if held else ": if it is one, give test = su or qu.")
        )
