"""The Finnish Infra format: lines that open with a two-letter code, and rows of readings between them.

Each investigation names its method after TT and its place after XY, and ends with -1. A dash is a blank.
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from georel.errors import suggest
from georel.files import cells
from georel.files.units import kilopascals
from georel.site.formats.source import DAMAGED, Kind, Source

SUFFIXES = (".tek",)


class _Series(NamedTuple):
    name: str
    kind: Kind
    unit: str
    places: dict[str, int]  # in a row, by role. A laboratory result has none: it follows its sample's row.


# In order of preference. A cone's row has the total resistance first, and the cone's own after the sleeve's.
_SERIES = {
    "SI": _Series("field vane", "su", "kPa", {"value": 1}),
    "CPT": _Series("cone resistance", "qc", "MPa", {"fs": 2, "value": 3, "u2": 4}),
    "SP": _Series("compression test", "su", "kPa", {}),
    "SK": _Series("fall cone", "su", "kPa", {}),
}
_SYNONYMS = {"FVT": "SI", "CP": "CPT", "CU": "CPT", "CPTU": "CPT"}
_METHODS = {
    "weight sounding": "PA WST",
    "dynamic probing": "HE HK DP",
    "static-dynamic probing": "HP",
    "static sounding, with no cone resistance": "PR",
    "percussion drilling": "PO MW",
    "samples": "NO NE",
    "groundwater": "VP VO VK VPK HV",
    "test pit": "KO",
}
_CODE = re.compile(r"[A-Za-z]{2}")

_Row = tuple[int, dict[str, str]]


@dataclass(frozen=True)
class _Investigation:
    """Filled as the file is read. `lines` holds its rows, and the laboratory results (LB) among them."""

    header: dict[str, list[str]] = field(default_factory=dict)
    lines: list[tuple[int, list[str]]] = field(default_factory=list)

    def stated(self, code: str, place: int) -> str:
        return _cell(self.header.get(code, []), place)

    @property
    def method(self) -> str:
        return self.stated("TT", 0).upper().partition("/")[0]


def recognises(text: str) -> bool:
    """Whether the text has the method and the place of an investigation, as an Infra file does."""
    head = text[:5000]
    method = re.search(r"^[ \t]*TT[ \t]+[A-Z]{2}", head, re.M | re.I)
    return bool(method and re.search(r"^[ \t]*(XY|FO)[ \t]+[-0-9]", head, re.M | re.I))


def read(text: str, source: Source) -> None:
    """The vane strengths, else the cone resistances, else the laboratory's; or what `layout.value` names."""
    investigations = _investigations(text, source)
    found = {code: [_rows(each, code, source) for each in investigations] for code in _SERIES}
    offered = [code for code in _SERIES if any(row["value"] for rows in found[code] for _, row in rows)]
    code = _choose(offered, investigations, source)
    seen: Counter[str] = Counter()
    for each, rows in zip(investigations, found[code], strict=True):
        if rows:
            name = each.stated("TT", 2) or each.stated("XY", 4) or "point"
            seen[name] += 1
            constants = _place(each, source) | {"hole": name if seen[name] == 1 else f"{name} ({seen[name]})"}
            source.rows += [(line, row | constants | {code: row["value"]}) for line, row in rows]
    source.format, (source.series, source.kind, unit, places) = "Infra", _SERIES[code]
    roles = ["depth", "hole", "x", "y", "grid", "level", "datum", "top", *(places.keys() - {"value"})]
    source.columns = {"depth": "depth", "value": code} | {role: role for role in roles}
    source.units = dict.fromkeys(roles) | {"depth": "m", code: unit, "fs": "kPa", "u2": "kPa"}
    others = sum(len(each.lines) for each, rows in zip(investigations, found[code], strict=True) if not rows)
    source.left_out = {"part of another kind of test": others, **source.left_out}
    if rest := [f"{other} ({_SERIES[other].name})" for other in offered if other != code]:
        source.notes.append(f"Also in the file, for the option value: {', '.join(rest)}.")
    source.notes = list(dict.fromkeys(source.notes))


def _cell(words: list[str], place: int) -> str:
    return words[place] if place < len(words) and words[place] != "-" else ""


def _number(words: list[str], place: int) -> str:
    """The format has no thousands separator, so a comma is a decimal mark."""
    return _cell(words, place).replace(",", ".")


def _investigations(text: str, source: Source) -> list[_Investigation]:
    """Each has the coordinate system (KJ) that was last stated. A last row that is cut is left out."""
    found: list[_Investigation] = []
    system: list[str] = []
    ended, lines = True, text.split("\n")
    for number, line in enumerate(lines, 1):
        if not (words := line.split()):
            continue
        code = words[0].upper()
        if code == "KJ":
            system = words[1:]
        elif code == "-1" and not cells.is_number(_cell(words, 1)):
            ended = True
        elif code in ("TT", "XY", "AL"):
            if ended or (code != "AL" and (code in found[-1].header or found[-1].lines)):
                found.append(_Investigation({"KJ": system}))
            found[-1].header[code], ended = words[1:], False
        elif code == "LB" or not _CODE.fullmatch(code):
            if ended or number == len(lines):
                source.left_out[DAMAGED] = source.left_out.get(DAMAGED, 0) + 1
            else:
                found[-1].lines.append((number, words))
    return found


def _rows(investigation: _Investigation, code: str, source: Source) -> list[_Row]:
    places, method = _SERIES[code].places, investigation.method
    if not places:
        return _laboratory(investigation, code, source) if method in ("NO", "NE") else []
    if _SYNONYMS.get(method, method) != code:
        return []
    wanted = {"depth": 0} | {role: i for role, i in places.items() if role != "u2" or "U" in method}
    rows = [(line, words) for line, words in investigation.lines if words[0].upper() != "LB"]
    found = []
    for line, words in rows:
        # Text ahead of the reading may be two cells run together, which would put another in its place.
        whole = all(word == "-" or cells.is_number(word) for word in words[1 : places["value"]])
        row = {role: _number(words, place) for role, place in wanted.items()}
        found.append((line, row if whole else row | {"value": " ".join(words)}))
    return found


def _laboratory(investigation: _Investigation, code: str, source: Source) -> list[_Row]:
    """A sample's row gives its top, its name and its bottom. Its results are placed at the middle."""
    rows, depth = [], ""
    for line, words in investigation.lines:
        if words[0].upper() != "LB":
            top, bottom = (cells.number(_number(words, place)) for place in (0, 2))
            depth = "" if top is None else f"{(top + max(top, bottom or top)) / 2:.10g}"
        elif _cell(words, 1).upper() == code:
            if (unit := _cell(words, 3)) and kilopascals(unit) not in (None, 1.0):
                raise source.error(f"line {line} gives {words[1]} in {unit}, and the format has it in kPa.")
            rows.append((line, {"depth": depth, "value": _number(words, 2)}))
    return rows


def _choose(offered: list[str], investigations: list[_Investigation], source: Source) -> str:
    if not offered:
        words = {code: f" ({what})" for what, codes in _METHODS.items() for code in codes.split()}
        stated = sorted({each.method[:20] for each in investigations} - {""})[:20]
        methods = ", ".join(method + words.get(method, "") for method in stated) or "none"
        raise source.error(
            "there are no vane (SI), cone (CPT, CPTU) or laboratory (sk, sp) strengths. The methods (TT) in "
            f"the file are: {methods}."
        )
    if not source.layout.value:
        return "CPT" if source.prefer_cone and "CPT" in offered else offered[0]
    wanted = source.layout.value.strip().upper().partition("/")[0]
    if (code := _SYNONYMS.get(wanted, wanted)) not in offered:
        raise source.error(f"there are no readings of '{source.layout.value}'. {suggest(wanted, offered)}")
    return code


def _place(investigation: _Investigation, source: Source) -> dict[str, str]:
    """The position, the level and the predrilled depth. X points north, and Y east."""
    north, east, level = (_number(investigation.header.get("XY", []), place) for place in range(3))
    grid, datum = (investigation.stated("KJ", place).upper() for place in range(2))
    found = {"level": level, "datum": datum, "top": _number(investigation.header.get("AL", []), 0)}
    if grid == "WGS84":
        source.notes.append("XY is a latitude and a longitude, and is not used. Give coordinates, in m.")
    elif cells.number(north) or cells.number(east):  # (0, 0) stands for unknown
        found |= {"x": east, "y": north, "grid": grid}
    return found
