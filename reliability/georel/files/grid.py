"""Rows of cells from delimited text or a workbook, before any row is known to be the header."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from georel.errors import InputError
from georel.files import cells
from georel.files.cells import Cell
from georel.files.text import MAX_BYTES

HEAD_ROWS = 200  # the header is looked for this far down
_MAX_CELLS = 10_000_000
_WORD = re.compile(r"\S+(?:\s+[(\[][^()\[\]]{0,40}[)\]])?")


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


def text_rows(text: str, path: Path, keys: frozenset[str]) -> list[Row]:
    """The rows of delimited text, split at the separator that makes the best table of it."""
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
    return rows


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


def workbook_rows(data: bytes, path: Path) -> tuple[dict[str, list[Row]], set[str]]:
    """The rows of each sheet of an xlsx workbook, and the names of the hidden sheets."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > 4 * MAX_BYTES:
            raise InputError(
                f"{path}: the workbook unpacks to {unpacked / 1e6:,.0f} MB, and the limit is "
                f"{4 * MAX_BYTES / 1e6:g} MB. Save only the sheet that you need."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets: dict[str, list[Row]] = {}
            count = 0
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record too small an extent
                rows = sheets[sheet.title] = []
                for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                    count += len(values) + 1
                    if count > _MAX_CELLS:
                        raise InputError(f"{path}: the workbook has more than {_MAX_CELLS:,} cells.")
                    row = Row(line, tuple(map(_cell, values)))
                    if row.filled:
                        rows.append(row)
            return sheets, {sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"}
    except InputError:
        raise
    except Exception as error:  # zip, zlib, XML and openpyxl each have errors of their own for a bad file
        raise InputError(
            f"{path}: this is not a readable xlsx workbook ({type(error).__name__}). It is damaged, or "
            "another kind of archive. Save it again as xlsx or CSV."
        ) from None


def _cell(value: object) -> Cell:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return float(value)
    return "" if value is None else str(value).strip()
