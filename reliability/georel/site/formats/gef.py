"""GEF cone files: a header of #KEYWORD= lines that describes numbered columns, then #EOH and the scans."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from georel.errors import suggest
from georel.files import cells
from georel.files.units import metres
from georel.site.formats.source import DAMAGED, DUTCH_GRID, ROLES, Kind, Source

SUFFIXES = (".gef",)
# Quantity numbers and measurement variables of the GEF-CPT-Report.
_LENGTH, _QC, _U1, _U2, _CORRECTED_DEPTH, _QT = "1", "2", "5", "6", "11", "13"
_KINDS: dict[str, Kind] = {_QC: "qc", _QT: "qt"}
_CHANNELS = {_QT: "qt", _U2: "u2", "3": "fs", "4": "friction_ratio", "8": "tilt"}
_VARIABLES = {"3": "area_ratio", "13": "top", "15": "water_depth", "20": "zero_before", "21": "zero_after"}
_GROUNDWATER = "14"
_GRIDS = {"0": "XYID 0, local", "31000": DUTCH_GRID, "28992": DUTCH_GRID}
_DEGREES = ("1", "4258", "4326")
_DATUMS = {"0": "local", "31000": "NAP", "32000": "Ostend", "32001": "TAW", "49000": "NN"}
_REPORTS = {"BORE": "a borehole log", "DISS": "a dissipation test", "SIEVE": "a grading"}
_KEYWORD = re.compile(r"\s*#\s*([A-Za-z]+)\s*=?(.*)")
_QUOTED = re.compile(r"""\s*("[^"]*"|'[^']*')\s*""")
_PART = re.compile(rf"(?:^|,)(?:{_QUOTED.pattern}(?=,|$)|([^,]*))")

_Header = defaultdict[str, list[str]]


class _Column(NamedTuple):
    position: int
    unit: str | None
    name: str
    quantity: str


class _Scan(NamedTuple):
    """One record, and the lines on which it starts and ends."""

    line: int
    end: int
    cells: list[str]


def recognises(text: str) -> bool:
    """Whether the text begins as a GEF file does."""
    return bool(re.search(r'^\s*"?#\s*(GEFID|COLUMNINFO)\s*=', text[:5000], re.M | re.I))


def read(text: str, source: Source) -> None:
    """The cone resistance against penetration length, unless `layout` names other columns."""
    lines = text.split("\n")
    header, start = _header(lines, source)
    report = " ".join(header["REPORTCODE"] + header["PROCEDURECODE"]).upper()
    if other := re.search(r"GEF-(BORE|DISS|SIEVE)", report):
        what = f"{_REPORTS[other[1]]} ({other[0]})"
        raise source.error(f"this is {what}, and only cone tests (GEF-CPT) are read.")
    described = _columns(header, source)
    depth = _find(described, source.layout.depth, (_LENGTH, _CORRECTED_DEPTH), source)
    value = _find(described, source.layout.value, (_QC, _QT), source)
    source.format, source.kind = "GEF", _KINDS.get(value.quantity, "other")
    columns = {"depth": depth.name, "value": value.name}
    columns |= {_CHANNELS[c.quantity]: c.name for c in described if c.quantity in _CHANNELS}

    notes, quantities = source.notes, {column.quantity for column in described}
    if _CORRECTED_DEPTH in quantities:
        columns.pop("tilt", None)
        if depth.quantity == _LENGTH:
            notes.append("Depth is the penetration length. The option depth = 11 takes the corrected depth.")
    if _U1 in quantities and _U2 not in quantities:
        notes.append("The pore pressure is u1, on the cone's face, and is not used.")
    for number in sorted({depth.quantity, value.quantity, *_CHANNELS} - {""}):
        names = [column.name for column in described if column.quantity == number]
        if names[1:] and (taken := next((name for name in names if name in columns.values()), None)):
            notes.append(f"Quantity {number} is given to the columns {', '.join(names)}. {taken} is used.")
    constants = _constants(header, source)
    source.columns = columns | {role: role for role in constants}

    voids = {_code(p[0]): cells.number(p[1]) for p in map(_parts, header["COLUMNVOID"]) if len(p) > 1}
    used = [(c, voids.get(str(c.position + 1))) for c in described if c.name in columns.values()]
    source.units = {column.name: column.unit for column, _ in used} | dict.fromkeys(constants) | source.units
    for scan in _scans(lines, start, header, max(column.position for column in described) + 1, source):
        row = dict(constants)
        for column, void in used:
            cell = scan.cells[column.position]
            row[column.name] = "" if void is not None and cells.number(cell) == void else cell
        source.rows.append((scan.line, row))


def _first(header: _Header, key: str) -> str:
    return next(iter(header[key]), "")


def _parts(entry: str) -> list[str]:
    """The values between the commas, without any quotes round them."""
    return [(quoted[1:-1] or bare).strip() for quoted, bare in _PART.findall(f" {entry}")]


def _unquoted(text: str) -> str:
    return (match[1][1:-1] if (match := _QUOTED.fullmatch(text)) else text).strip()


def _code(text: str) -> str:
    return text.lstrip("0") or text[:1]


def _header(lines: list[str], source: Source) -> tuple[_Header, int]:
    header: _Header = defaultdict(list)
    for index, line in enumerate(lines):
        if match := _KEYWORD.match(_unquoted(line)):
            if match[1].upper() == "EOH":
                return header, index + 1
            header[match[1].upper()].append(_unquoted(match[2]))
    raise source.error("the GEF header never ends with #EOH. The file is cut short or damaged.")


def _columns(header: _Header, source: Source) -> list[_Column]:
    columns: dict[str, _Column] = {}
    for entry in header["COLUMNINFO"]:
        parts = _parts(entry.rstrip(", "))
        if len(parts) < 3 or not re.fullmatch("[1-9][0-9]{0,2}", _code(parts[0])):
            raise source.error(f"'#COLUMNINFO= {entry[:80]}' should be a number, unit, name and quantity.")
        name, quantity = parts[2], _code(parts[-1]) if len(parts) > 3 else ""
        if not name or name in ROLES or name in columns:
            name = f"{name} {parts[0]}".strip()
        columns[name] = _Column(int(_code(parts[0])) - 1, parts[1] or None, name, quantity)
    if not columns or len({column.position for column in columns.values()}) < len(header["COLUMNINFO"]):
        raise source.error("the #COLUMNINFO lines must describe each column once.")
    return list(columns.values())


def _find(columns: list[_Column], given: str | None, quantities: tuple[str, ...], source: Source) -> _Column:
    for wanted in (given,) if given else quantities:
        for column in columns:
            if wanted == column.quantity or (given and cells.key(given) == cells.key(column.name)):
                return column
    missing = f"'{given}'" if given else f"with quantity number {quantities[0]}"
    raise source.error(f"there is no column {missing}. {suggest(given or '', (c.name for c in columns))}")


def _constants(header: _Header, source: Source) -> dict[str, str]:
    """The sounding's name, position and level, and the measurement variables that bear on the readings.

    They are given by role, and their units are added to the source's.
    """
    found = {"hole": name} if (name := _first(header, "TESTID")) else {}
    system, *place = _parts(_first(header, "XYID"))
    if len(place) > 1 and any(map(cells.number, place[:2])):  # (0, 0) stands for unknown
        if (system := _code(system)) in _DEGREES:
            source.notes.append("XYID is a latitude and a longitude, and is not used. Give positions, in m.")
        else:
            found |= {"x": place[0], "y": place[1], "grid": _GRIDS.get(system, f"XYID {system}")}
    datum, *levels = _parts(_first(header, "ZID"))
    if levels:
        found |= {"level": levels[0], "datum": f"{_DATUMS.get(_code(datum), datum)} (ZID)"}
    level = cells.number(found.get("level", ""))
    for entry in header["MEASUREMENTVAR"]:
        code, value, unit, *words = [*_parts(entry), "", ""]
        if role := _VARIABLES.get(_code(code)):
            found[role], source.units[role] = value, unit.strip("-") or None
        elif _code(code) == _GROUNDWATER and (water := cells.number(value)) is not None:
            # The specification makes it a level. The Flemish survey writes a depth, and says so.
            if re.search("diepte|depth", " ".join(words), re.IGNORECASE):
                found["water_table"], source.units["water_table"] = value, unit.strip("-") or None
            elif level is not None and (factor := metres(unit.strip("-") or "m")):
                found["water_table"], source.units["water_table"] = f"{level - water * factor:.3f}", "m"
    return found


def _scans(lines: list[str], start: int, header: _Header, width: int, source: Source) -> list[_Scan]:
    """The scans from FIRSTSCAN to LASTSCAN. `start` is the index of the first line after the header."""
    between, end = (_first(header, key)[:1] for key in ("COLUMNSEPARATOR", "RECORDSEPARATOR"))
    first, last = (cells.number(_first(header, key)) or 0 for key in ("FIRSTSCAN", "LASTSCAN"))
    scans = list(_records(lines, start, between, end, width))
    if not end or not any(end in line for line in lines[start:]):
        scans = _unwrapped([piece for piece, _ in _pieces(lines, start, between, "")], width, last)
    if short := len(scans) < last and len(scans) != last - max(first, 1) + 1:
        source.warnings.append(f"The header promises {last:g} scans, and {len(scans)} are there.")
    count = len(scans)
    if count != last - first + 1:  # else the file has been trimmed to its limits already
        scans = scans[int(max(first, 1)) - 1 : int(last) if last >= 1 else None]

    # A row with a cell too many or too few would put its numbers under the wrong columns.
    usual = max(Counter(len(scan.cells) for scan in scans).most_common(1)[0][0] if scans else 0, width)
    remarks = bool(header["COLUMNTEXT"])
    whole = [scan for scan in scans if len(scan.cells) == usual or (remarks and _ends_in_text(scan, width))]
    if whole and whole[-1].end == len(lines) and not lines[-1].rstrip().endswith(end or "\n"):
        decimals, above = (len(scan.cells[-1].partition(".")[2]) for scan in (whole[-1], whole[-2:][0]))
        if short or decimals < above:  # the file stops in the middle of a number
            whole.pop()
    source.left_out = {DAMAGED: len(scans) - len(whole), "outside FIRSTSCAN to LASTSCAN": count - len(scans)}
    return whole


def _ends_in_text(scan: _Scan, width: int) -> bool:
    rest = scan.cells[width:]
    return len(scan.cells) >= width and (scan.line == scan.end or not rest or not cells.is_number(rest[0]))


def _pieces(lines: list[str], start: int, between: str, end: str) -> Iterator[tuple[_Scan, bool]]:
    """The cells of each line, or of each record on it, and whether the record separator follows them."""
    for line, content in enumerate(lines[start:], start + 1):
        parts = content.split(end) if end else [content]
        for number, part in enumerate(parts, 1):
            text = part.strip()
            separator = between if between and between in text else ";" if ";" in text else None
            found = text.removesuffix(separator or "").split(separator)
            if text or number < len(parts):
                yield _Scan(line, line, [cell.strip() for cell in found]), number < len(parts)


def _records(lines: list[str], start: int, between: str, end: str, width: int) -> Iterator[_Scan]:
    """A record runs on to its separator, over any number of lines, or until it has all its columns."""
    held = None
    for piece, closed in _pieces(lines, start, between, end) if end else ():
        if held and (len(held.cells) >= width or len(piece.cells) >= width) and len(piece.cells) > 1:
            yield held
            held = None
        if held:  # the column separator may stand on either side of the break
            held.cells.extend(piece.cells[piece.cells[:1] == [""] :])
        held = held._replace(end=piece.end) if held else piece
        if closed:
            yield from [held] if held.cells else []
            held = None
    if held:
        yield held


def _unwrapped(pieces: list[_Scan], width: int, promised: float) -> list[_Scan]:
    """With no record separator, lines are joined only if every record is broken in the same places."""
    sizes = [len(piece.cells) for piece in pieces]
    totals = list(accumulate(sizes[:width]))
    if width not in totals[1:]:
        return pieces
    step = totals.index(width) + 1
    # Lines of one length may be records that lack columns, unless the header's count shows otherwise.
    uniform = len(set(sizes[:step])) == 1 and len(sizes) != promised * step
    if uniform or sizes[step:-1] != sizes[: -step - 1]:
        return pieces
    records = (pieces[index : index + step] for index in range(0, len(pieces), step))
    return [_Scan(r[0].line, r[-1].end, [cell for piece in r for cell in piece.cells]) for r in records]
