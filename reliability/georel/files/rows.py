"""Rows of cells from delimited text, and which of them are the header, the units and the data."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, product
from math import inf, isclose
from pathlib import Path
from typing import NamedTuple

from georel.errors import InputError
from georel.files import cells
from georel.files.cells import Cell

HEAD_ROWS = 200  # the header is looked for this far down
_WORD = re.compile(r"\S+(?:\s+[(\[][^()\[\]]{0,40}[)\]])?")
_RULE = re.compile(r"[-=_*+:| ]{3,}|```\w*")
_TOTAL = re.compile(r"((grand )?totals?|sum|合計):?", re.IGNORECASE)


class Row(NamedTuple):
    """A row that is not empty, and its line in the file."""

    line: int
    cells: tuple[Cell, ...]

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]

    @property
    def has_number(self) -> bool:
        return any(map(cells.is_number, self.filled))

    def matches(self, keys: frozenset[str]) -> int:
        """How many of the wanted column names the row holds."""
        names = (cells.split_unit(cell.lstrip("# "))[0] for cell in self.filled if isinstance(cell, str))
        count = len(keys.intersection(map(cells.key, names)))
        return 0 if count == 1 and self.has_number else count  # "Depth, 20" is a line of a title block


def text_rows(text: str, path: Path, keys: frozenset[str]) -> tuple[list[Row], str]:
    """The rows of delimited text, and the separator: the one that makes the best table of it."""
    declared = re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE)
    if declared and declared[1] != '"':
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = _separator(text, keys)
    rows: list[Row] = []
    try:
        rows.extend(_split(text, separator))
    except csv.Error:
        raise InputError(
            f"{path}, after line {rows[-1].line if rows else 0}: a quotation mark opens a cell and "
            "never closes it. The file may be cut short. Close the quote or remove it."
        ) from None
    return rows, separator


def _split(text: str, separator: str) -> Iterator[Row]:
    """`separator` is a character, a space for any white space, or empty for a single column."""
    if separator == " ":
        for line, content in enumerate(io.StringIO(text), 1):
            if words := _WORD.findall(content):
                yield Row(line, tuple(word.strip('"') for word in words))
        return
    reader = csv.reader(io.StringIO(text + "\n\n"), delimiter=separator or "\x1f", skipinitialspace=True)
    line, last = 1, text.count("\n") + 1
    for record in reader:
        stripped = tuple(cell.strip() for cell in record)
        if any(stripped):
            if reader.line_num > last:  # an open quote ran on into the blank lines added above
                raise csv.Error
            yield Row(line, stripped)
        line = reader.line_num + 1


def _separator(text: str, keys: frozenset[str]) -> str:
    scores: dict[str, tuple[int, float]] = {}
    for separator in ("\t", ";", "|", ",", "", " "):
        if separator == "" and scores:
            break
        rows: list[Row] = []
        try:
            rows.extend(islice(_split(text[:200_000], separator), HEAD_ROWS))
        except csv.Error:
            rows = rows or [Row(1, ("",))]
        split = [row for row in rows if len(row.cells) > 1]
        if separator:
            titles = [row for row in split if not row.has_number]
            below = [row for row in rows if titles and row.line >= titles[0].line]
            wide = sum(len(row.cells) > 1 for row in below)
            named = any(row.matches(keys) > 1 for row in titles)
            if not named and (wide < min(2, len(rows)) or 2 * wide < len(below) or not titles):
                continue
        filled = [cell for row in rows for cell in row.filled]
        share = sum(map(cells.is_number, filled)) / max(len(filled), 1)
        scores[separator] = (max((row.matches(keys) for row in rows), default=0), share)
    return max(scores, key=scores.__getitem__)


def is_decoration(row: Row) -> bool:
    """Whether the row is a comment or a ruled line."""
    texts = [cells.text(cell) for cell in row.filled]
    if texts[0].startswith(("# ", "##", "//")):
        return True
    return all(_RULE.fullmatch(text) for text in texts)


def is_total(row: Row, above: Sequence[Row]) -> bool:
    """Whether the row is labelled as a total, and holds the sum of a column above it."""
    if len(above) < 2 or not _TOTAL.fullmatch(cells.text(row.filled[0])):
        return False
    for (j, cell), mark in product(enumerate(row.cells), ".,"):
        column = (cells.number(other.cells[j], mark) for other in above if j < len(other.cells))
        values, stated = [value for value in column if value is not None], cells.number(cell, mark)
        if stated and values and isclose(stated, sum(values), rel_tol=0.005):
            return True
    return False


def is_unit_row(row: Row) -> bool:
    """Whether the row holds units, with at most a label such as `Unit` or dashes beside them."""
    others = [cell for cell in row.filled if cells.as_unit(cell) is None and cell != "-"]
    units = sum(cells.as_unit(cell) is not None for cell in row.filled)
    return len(others) <= units and not row.has_number


def find_header(rows: Sequence[Row], keys: frozenset[str]) -> int | None:
    """The index of the header: the row with most of the wanted names, else the one that heads the numbers."""
    head = rows[: 2 * HEAD_ROWS]
    body = [row for row in head if not is_decoration(row)]
    if not body:
        return None
    matches = [row.matches(keys) for row in head[:HEAD_ROWS]]
    best = max(matches)
    if best:
        candidates = [i for i, count in enumerate(matches) if count == best]
    else:
        titles = [len(row.filled) + (row.cells[0] == "") for row in body if not row.has_number]
        widest_numbers = max((len(row.filled) for row in body if row.has_number), default=inf)
        usual = min(max(titles, default=0), widest_numbers)
        candidates = [
            i
            for i, row in enumerate(head[:HEAD_ROWS])
            if len(row.filled) >= usual - (row.cells[0] == "") and not row.has_number
            if not is_decoration(row)
        ]
    numbers = Counter(j for row in body for j, cell in enumerate(row.cells) if cells.is_number(cell))
    numeric = [j for j, count in numbers.items() if 4 * count > 3 * max(numbers.values())]

    def is_data(row: Row) -> bool:
        values = [row.cells[j] for j in numeric if j < len(row.cells) and row.cells[j] != ""]
        return bool(values) and all(map(cells.is_number, values))

    # A row of words in the midst of the data must not pass for the header, and so hide the rows above it.
    data = [i for i, row in enumerate(head) if is_data(row) and not is_decoration(row)]
    if not best:
        full = [i for i in data if len(head[i].filled) >= usual]
        candidates = [i for i in candidates if not full or i < full[0]] or candidates
    for i in candidates:
        below = (row for row in head[i + 1 :] if not is_decoration(row) and not is_unit_row(row))
        first = next(below, None)
        if first is not None and is_data(first):
            return i
    return max(candidates, key=lambda i: len(head[i].filled)) if candidates else None
