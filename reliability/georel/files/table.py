"""The one reader of tables: as CSV, TSV or xlsx, or from Python."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from georel.errors import InputError, suggest
from georel.files import cells
from georel.files.cells import Cell
from georel.files.frames import as_frame, frame_cells, is_table
from georel.files.rows import HEAD_ROWS, Row, find_header, is_decoration, is_total, is_unit_row, text_rows
from georel.files.text import decode, guessed, read_bytes
from georel.files.workbook import workbook_rows

MAX_COLUMNS = 1000
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|avg|median|m(in|ax)(imum)?"
    r"|std|st\.? ?dev|sd|cov|合計|平均)[.:]?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Table:
    """Named columns of cells. `source` names the file, and the sheet, in messages.

    The rest is for adding rows: each column's place in the file, the last line that holds anything, and the
    separator or the sheet.
    """

    source: str
    columns: tuple[str, ...]
    units: tuple[str | None, ...]
    lines: tuple[int, ...]
    data: tuple[tuple[Cell, ...], ...]  # by column
    decimal: str | None = None
    skipped: Mapping[str, int] = field(default_factory=dict)  # rows of numbers that are not data, by reason
    places: tuple[int, ...] = ()
    end: int = 0
    separator: str = ""
    sheet: str = ""

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> str | None:
        """The column called `name`, whatever its case and spacing, or None."""
        if name in self.columns:
            return name
        found = [column for column in self.columns if cells.key(column) == cells.key(name)]
        if not found:  # the name may have been copied with its unit
            bare, unit = cells.split_unit(name)
            pairs = zip(self.columns, self.units, strict=True)
            found = [c for c, u in pairs if unit and u == unit and cells.key(c) == cells.key(bare)]
        if len(found) > 1:
            raise InputError(
                f"{self.source}: '{name}' could be the column '{found[0]}' or '{found[1]}'. Rename one."
            )
        return found[0] if found else None

    def unit(self, name: str) -> str | None:
        """The unit that the file states for a column. Nothing is converted."""
        return self.units[self._index(name)]

    def place(self, name: str) -> int:
        return self.places[self._index(name)]

    def texts(self, name: str) -> list[str]:
        """A column as trimmed text."""
        return [cells.plain(cell) for cell in self.data[self._index(name)]]

    def summaries(self) -> NDArray[np.bool_]:
        """Which rows are labelled as a statistic of the others, such as their mean."""
        found = np.zeros(len(self), dtype=bool)
        for column in self.data[:2]:
            found |= np.array([bool(_SUMMARY.fullmatch(str(cell))) for cell in column], dtype=bool)
        return found

    def without_summaries(self) -> "Table":
        """The table less those rows."""
        return self.take(~self.summaries())

    def take(self, keep: NDArray[np.bool_]) -> "Table":
        data = tuple(tuple(compress(column, keep)) for column in self.data)
        return replace(self, lines=tuple(compress(self.lines, keep)), data=data)

    def numbers(self, name: str, *, strict: bool = True) -> NDArray[np.float64]:
        """A column as numbers. A blank is NaN; other text is an error, or NaN too if not `strict`."""
        index = self._index(name)
        values = np.full(len(self), np.nan)
        mark = ""
        for row, cell in enumerate(self.data[index]):
            readings = (cells.number(cell, either) for either in self.decimal or ".,")
            distinct = {value for value in readings if value is not None}
            if len(distinct) == 1:
                values[row] = distinct.pop()
            elif distinct:
                mark = mark or self._settle(row, index)
                values[row] = cells.number(cell, mark)
            elif strict and cell != "":
                raise InputError(
                    f"{self._where(row, index)}: '{cells.text(cell)[:60]}' is not a number. "
                    "Correct it, or remove the row."
                )
        return values

    def _settle(self, row: int, index: int) -> str:
        """The decimal mark of a column with cells such as 1,250. A wrong guess is out by 1,000 times."""
        column = [cell for cell in self.data[index] if cells.is_number(cell)]
        ambiguous = [str(cell) for cell in column if len(set(cells.readings(cell).values())) > 1]
        written = {"," if "," in cells.tidy(cell) else "." for cell in ambiguous}
        own = cells.decimal_marks(column)
        if own == written and len(own) == 1:
            return own.pop()
        marks = cells.decimal_marks(cell for other in self.data for cell in other)
        if not own and (written == marks or (written == {"."} and marks != {","})) and len(written) == 1:
            return written.pop()
        # Thousands separators are believed only where the whole table agrees, and they are the exception.
        if len(marks) == 1 and not marks & written and 2 * len(ambiguous) <= len(column):
            return marks.pop()
        cell = self.data[index][row]
        small, large = sorted(cells.readings(cell).values(), key=abs)
        raise InputError(
            f"{self._where(row, index)}: '{cell}' may be {small:g} or {large:g}, and the other numbers do "
            "not show which. State the decimal mark, or save the file with decimal points and no "
            "thousands separators."
        )

    def _where(self, row: int, index: int) -> str:
        return f"{self.source}, line {self.lines[row]}, column '{self.columns[index]}'"

    def _index(self, name: str) -> int:
        column = self.find(name)
        if column is None:
            raise InputError(f"{self.source}: there is no column '{name}'. {suggest(name, self.columns)}")
        if self.columns.count(column) > 1:
            raise InputError(f"{self.source}: more than one column is called '{column}'. Rename the others.")
        return self.columns.index(column)


def read_table(
    path: Any,
    *,
    name: str = "data",
    expect: Sequence[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    guess: bool = False,
    bare: bool = False,
    empty: bool = False,
) -> Table:
    """Read a table, finding its encoding, separator, decimal mark, header and units.

    `expect` holds column names that the caller looks for. They help to find the header under title rows,
    and the sheet in a workbook; none has to be there. `decimal` is "." or ",". An unsure guess at the
    encoding is refused, unless the caller takes it with `guess`, and tells the user. With `bare`, one column
    of numbers needs no header. With `empty`, a header needs no rows.

    In place of a path it takes a table from Python, which messages call `name`. Its lines count rows from 1.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"{name if is_table(path) else path}: decimal is '{decimal}'. Give '.' or ','.")
    if is_table(path):
        frame = as_frame(path)
        names, units = _names(list(map(str, frame.columns)))
        return Table(name, (*names,), (*units,), tuple(range(1, len(frame) + 1)), frame_cells(frame), decimal)
    data = read_bytes(path)
    keys = frozenset(map(cells.key, expect))
    source, separator = str(path), ""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old xls workbook, or has a password. Save it as xlsx or CSV.")
    if is_workbook(data):
        sheets, hidden = workbook_rows(data, path)
        sheet = _choose_sheet(sheets, hidden, sheet, keys, path)
        rows = sheets[sheet]
        source += f", sheet '{sheet}'" if len(sheets) > 1 else ""
    elif sheet is not None:
        raise InputError(f"{path}: a sheet was named, but this is not a workbook. Leave the sheet out.")
    else:
        rows, separator = text_rows(decode(data, path, encoding), path, keys)
        if not (encoding or guess) and (likeliest := guessed(data)) and not likeliest.sure:
            raise InputError(
                f"{path}: the text is not UTF-8, and is too short to show what it is. Give encoding "
                f'(the likeliest is "{likeliest.name}"), or save the file as UTF-8.'
            )
    if not rows:
        raise InputError(f"{source}: the file is empty.")
    if bare and all(len(row.cells) == 1 and row.has_number for row in rows[:2]):
        rows = [Row(0, ("value",)), *rows]
    table = _table(rows, keys, source, decimal, ragged=is_workbook(data), empty=empty)
    return replace(table, end=rows[-1].line, separator=separator, sheet=sheet or "")


def is_workbook(data: bytes) -> bool:
    """Whether the content is that of a workbook, of any age, whatever the file is called."""
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _choose_sheet(
    sheets: dict[str, list[Row]], hidden: set[str], wanted: str | None, keys: frozenset[str], path: Path
) -> str:
    if wanted is not None:
        found = [name for name in sheets if cells.key(name) == cells.key(wanted)]
        if not found:
            raise InputError(f"{path}: there is no sheet '{wanted}'. {suggest(wanted, sheets)}")
        return wanted if wanted in found else found[0]
    scores = {
        name: (
            min(2, max(row.matches(keys) for row in rows[:HEAD_ROWS])),
            any(row.has_number for row in rows[:HEAD_ROWS]),
        )
        for name, rows in sheets.items()
        if rows and name not in hidden
    }
    if not scores:
        raise InputError(f"{path}: the workbook is empty.")
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{path}: the table could be on any of the sheets {', '.join(map(repr, best))}. "
            "Name the sheet, or save it as a file of its own."
        )
    return best[0]


def _names(labels: list[str]) -> tuple[list[str], list[str | None]]:
    """Each column's name and unit. Names that differ only in their units keep them."""
    split = [cells.split_unit(label) for label in labels]
    uses = Counter(name for name, _ in split)
    names = [name if uses[name] == 1 else label for (name, _), label in zip(split, labels, strict=True)]
    return names, [unit for _, unit in split]


def _table(
    rows: list[Row], keys: frozenset[str], source: str, decimal: str | None, *, ragged: bool, empty: bool
) -> Table:
    if wide := next((row for row in rows if any(cell != "" for cell in row.cells[MAX_COLUMNS:])), None):
        raise InputError(f"{source}, line {wide.line}: the limit is {MAX_COLUMNS:,} columns.")
    rows = [Row(row.line, row.cells[:MAX_COLUMNS]) for row in rows]
    start = find_header(rows, keys)
    if start is None:
        raise InputError(f"{source}: no row names the columns. Add a header above the numbers.")
    header = rows[start]
    below = [row for row in rows[start + 1 :] if not is_decoration(row)]
    skipped = {"commented out": sum(is_decoration(row) and row.has_number for row in rows[start + 1 :])}
    unit_row = below[0].cells if below and is_unit_row(below[0]) else ()
    body = [row for row in below if row.cells not in (header.cells, unit_row)]
    if not (body or empty):
        raise InputError(f"{source}: there are no rows below the header on line {header.line}.")
    if body and is_total(body[-1], body[:-1]):
        body, skipped["a total or an average"] = body[:-1], 1
    width = len(header.cells)
    for row in body:
        if not ragged and any(cell != "" for cell in row.cells[width:]) and row.has_number:
            raise InputError(
                f"{source}, line {row.line}: the row has {len(row.cells)} cells, but the header on line "
                f"{header.line} has {width}. If commas serve as both separator and decimal mark, save the "
                "file with semicolons or with decimal points."
            )

    labels = [cells.tidy(cells.text(cell)).removeprefix("# ") for cell in header.cells]
    names, units, data, places = [], [], [], []
    for j, (name, unit) in enumerate(zip(*_names(labels), strict=True)):
        column = tuple(row.cells[j] if j < len(row.cells) else "" for row in body)
        if not name and all(cell == "" for cell in column):
            continue
        if j < len(unit_row) and unit_row[j] not in ("", "-"):
            unit = cells.as_unit(unit_row[j]) or unit or cells.text(unit_row[j])
        column, unit = _strip_units(column, unit)
        names.append(name or f"column {j + 1}")
        units.append(unit)
        data.append(column)
        places.append(j)
    lines = tuple(row.line for row in body)
    return Table(source, tuple(names), tuple(units), lines, tuple(data), decimal, skipped, tuple(places))


def _strip_units(column: tuple[Cell, ...], unit: str | None) -> tuple[tuple[Cell, ...], str | None]:
    """Move a unit that was typed into the cells to the column, unless the file names more than one."""
    first = next((cell for cell in column if cell != ""), "")
    if cells.split_quantity(first) is None:
        return column, unit
    parts = [cells.split_quantity(cell) for cell in column]
    found = {part[1] for part in parts if part} | ({unit} if unit else set())
    if len(found) > 1 or (unit is None and any(map(cells.is_number, column))):
        return column, unit
    return tuple(part[0] if part else cell for part, cell in zip(parts, column, strict=True)), found.pop()
