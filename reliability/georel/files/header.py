"""Finding the header, the units and the data among a file's rows."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import product
from math import isclose

from georel.files import cells
from georel.files.grid import HEAD_ROWS, Row

_RULE = re.compile(r"[-=_*+:| ]{3,}|```\w*")
_TOTAL = re.compile(r"((grand )?totals?|sum|合計):?", re.IGNORECASE)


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
        widest_words = max(
            (len(row.filled) + (row.cells[0] == "") for row in body if not row.has_number), default=0
        )
        usual = min(
            widest_words, max((len(row.filled) for row in body if row.has_number), default=widest_words)
        )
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
