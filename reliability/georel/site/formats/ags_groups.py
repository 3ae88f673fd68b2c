"""The syntax of AGS files. Version 3 is turned into version 4's rows, and both into groups."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from georel.files import cells

AGS3_GROUP = re.compile(r'^[ \t]*"?\*\*\??(\w+)"?(?:[ \t,;]|"")*$', re.M)
_HEADING = re.compile(r'"?\*\??\w')
_DESCRIPTOR = re.compile(r'\s*"?(GROUP|HEADING|UNIT|TYPE|DATA)"?\s*([,;\t])', re.IGNORECASE)
_LONGEST = 1000  # characters kept of a cell that runs over continuation lines

Record = tuple[int, list[str] | None]
"""A row's line and its fields, led by GROUP, HEADING, UNIT, TYPE or DATA. None marks a damaged row."""


@dataclass(frozen=True)
class Group:
    """Filled as the file is read. `damaged` holds the lines that could not be split into the headings.

    `repeated` holds the headings that stand over two columns with different contents.
    """

    units: dict[str, str | None] = field(default_factory=dict)
    rows: list[tuple[int, dict[str, str]]] = field(default_factory=list)
    damaged: list[int] = field(default_factory=list)
    repeated: set[str] = field(default_factory=set)

    def count(self, heading: str) -> int:
        """The rows with a number under `heading`. Zero is none: some programs write it for a blank."""
        texts = (row.get(heading, "") for _, row in self.rows)
        return sum(bool(cells.number(text) or cells.number(text, ",")) for text in texts if text)


def read_groups(text: str) -> tuple[int, dict[str, Group]]:
    """The file's version, 3 or 4, and its groups by name."""
    if AGS3_GROUP.search(text[:5000]):
        return 3, _groups(_ags3_records(text))
    return 4, _groups(_ags4_records(text))


def _split(line: str, separator: str) -> list[str] | None:
    """The fields of a line, unless it is cut inside one."""
    if line.count('"') % 2 and not line.rstrip(separator).endswith('"'):
        return None
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return None
    if line.endswith(f'{separator}"') and line.count('"') % 2:  # cut just after an opening quote
        fields.pop()
    return [cell.strip() for cell in fields]


def _ags4_records(text: str) -> Iterator[Record]:
    """A remark may run over several lines."""
    lines = deque(enumerate(text.split("\n"), 1))
    while lines:
        start, line = lines.popleft()
        parts, quotes = [line.strip()], line.count('"')
        while quotes % 2 and lines and not _DESCRIPTOR.match(lines[0][1]):
            parts.append(lines.popleft()[1].strip())
            quotes += parts[-1].count('"')
        record = " ".join(parts).strip()
        if record.strip(",;"):
            match = _DESCRIPTOR.match(record)
            yield start, _split(record, match[2]) if match else None


def _ags3_records(text: str) -> Iterator[Record]:
    found = re.search(r'\*\??\w+"?([,;\t]) ?"?\*', text[:20_000])
    separator = found[1] if found else ","
    block: list[tuple[int, str]] = []
    for number, content in enumerate(text.split("\n"), 1):
        line = content.strip(" " if separator == "\t" else None)
        group = AGS3_GROUP.match(line)
        if group or (_HEADING.match(line) and block and not _HEADING.match(block[-1][1])):
            yield from _ags3_group(block, separator)
            block = []
        if group:
            yield number, ["GROUP", group[1]]
        elif line.strip(",;\t"):
            block.append((number, line))
    yield from _ags3_group(block, separator)


def _ags3_group(block: list[tuple[int, str]], separator: str) -> Iterator[Record]:
    """Headings and units go on after a comma at a line's end. Data go on, cell by cell, in a <CONT> row."""
    lines = deque(block)
    headings: list[str] = []
    while lines and _HEADING.match(lines[0][1]):
        headings += [name.lstrip("*?") for name in _split(lines.popleft()[1], separator) or [] if name]
    if headings:
        yield block[0][0], ["HEADING", *headings]
    width = len(headings)
    if lines and _marked(lines[0][1], "<UNITS>"):
        start, line = lines.popleft()
        units = _split(line, separator) or []
        while lines and line.endswith(separator) and 0 < len(units) <= width:
            more = _split(lines[0][1], separator) or []
            if len(more) >= width:  # a row of data: the comma only left the last unit blank
                break
            units[-1:], line = more, lines.popleft()[1]
        yield start, ["UNIT", "", *units[1:], *[""] * (width - len(units))]
    while lines:
        start, line = lines.popleft()
        row = None if _marked(line, "<") else _ags3_fields(line, separator, width)
        while lines and _marked(lines[0][1], "<CONT"):
            more_cells = _ags3_fields(lines.popleft()[1], separator, width)
            if row and more_cells and min(len(row), len(more_cells)) >= width:
                row[1:] = [(old + new)[:_LONGEST] for old, new in zip(row[1:], more_cells[1:], strict=False)]
            else:
                row = None
        if row is None or any(row):
            yield start, row and ["DATA", *row]


def _marked(line: str, mark: str) -> bool:
    return line[:10].lstrip('"').upper().startswith(mark)


def _ags3_fields(line: str, separator: str, width: int) -> list[str] | None:
    fields = _split(line, separator)
    if (fields is None or len(fields) != width) and line[0] == line[-1] == '"':
        plain = line[1:-1].split(f'"{separator}"')  # version 3 cannot escape a quote, as in 6" casing
        if len(plain) == width > 1:
            return [cell.strip() for cell in plain]
    return fields


def _groups(records: Iterable[Record]) -> dict[str, Group]:
    groups: dict[str, Group] = {}
    group = Group()
    headings: list[str] = []
    for line, fields in records:
        if not fields or len(fields) < 2:
            group.damaged.append(line)
            continue
        descriptor, *values = fields
        descriptor = descriptor.upper()
        if descriptor == "GROUP":
            group, headings = groups.setdefault(values[0].upper(), Group()), []
        elif descriptor == "HEADING":
            if headings:  # the GROUP row above it was lost
                group = Group()
            headings = _numbered([value.upper() for value in values if value])
            if group.units and set(headings) != group.units.keys():
                group.damaged.append(line)
                headings = []
            group.units.update({heading: group.units.get(heading) for heading in headings})
        elif len(values) < len(headings) or any(values[len(headings) :]):
            group.damaged.append(line)
        elif descriptor == "UNIT":
            stated = {heading: unit or None for heading, unit in zip(headings, values, strict=False)}
            if group.rows and stated != group.units:  # a repeated group must agree with the first
                group.damaged.append(line)
                headings = []
            else:
                group.units.update(stated)
        elif descriptor == "DATA":
            group.rows.append((line, dict(zip(headings, values, strict=False))))
    for group in groups.values():
        _merge_repeats(group)
    return groups


def _numbered(headings: list[str]) -> list[str]:
    """A heading that comes again gains its count, after a line feed, which no heading can hold."""
    seen: Counter[str] = Counter()
    names = []
    for heading in headings:
        seen[heading] += 1
        names.append(heading if seen[heading] == 1 else f"{heading}\n{seen[heading]}")
    return names


def _merge_repeats(group: Group) -> None:
    """Leave one column under each heading. An empty column or an exact copy is no rival."""
    for again in [name for name in group.units if "\n" in name]:
        heading, unit = again.partition("\n")[0], group.units.pop(again)
        first = [row.get(heading, "") for _, row in group.rows]
        second = [row.pop(again, "") for _, row in group.rows]
        if any(first) and any(second) and (first, group.units[heading]) != (second, unit):
            group.repeated.add(heading)
        if any(second) and not group.count(heading):
            group.units[heading] = unit
            for (_, row), cell in zip(group.rows, second, strict=True):
                row[heading] = cell
