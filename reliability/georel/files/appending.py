"""Adding rows at the end of a user's table, with all else in the file left byte for byte as it is."""

import csv
import io
import os
import posixpath
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.sax.saxutils import escape
from zipfile import ZipFile

from defusedxml.ElementTree import fromstring

from georel.errors import InputError, RunError
from georel.files import cells
from georel.files.cells import Cell
from georel.files.table import Table, is_workbook
from georel.files.text import encoding_of
from georel.files.writing import write_atomically

NewRow = Mapping[str, Cell]
"""Cells by the names of their columns."""

_ROW = re.compile(r"<((?:\w+:)?)row\b([^>]*?)(?:/>|>(.*?)</\1row>)", re.DOTALL)
_CELL = re.compile(r"<((?:\w+:)?)c\b([^>]*?)(?:/>|>.*?</\1c>)", re.DOTALL)
_CELLS = re.compile(r"<((?:\w+:)?)sheetData\b[^>]*>(.*)</\1sheetData>", re.DOTALL)


def refuse_open(path: Path) -> None:
    """A spreadsheet program would write its own copy over the new rows, when it next saves."""
    path = Path(os.path.realpath(path))
    for name in (f"~${path.name}", f"~${path.name[2:]}", f".~lock.{path.name}#"):
        if (path.parent / name).exists():
            raise RunError(
                f"{path} is open in a spreadsheet program, so nothing was changed. Save and close it, and "
                f"try again. If it is not open anywhere, delete {name} from its folder."
            )


def _decimal_mark(table: Table) -> str:
    numbers = [cell for column in table.data for cell in column if cells.is_number(cell)]
    marks = cells.decimal_marks(numbers) or {mark for mark in ".," if any(mark in str(n) for n in numbers)}
    return table.decimal or (marks.pop() if len(marks) == 1 else "," if table.separator == ";" else ".")


def _as_text(cell: Cell, mark: str) -> str:
    """Text is kept from being a formula, and a number from being taken for thousands."""
    if isinstance(cell, str):
        return "'" * cell.startswith(("=", "+", "-", "@", "'")) + cell
    text = cells.text(cell).replace(".", mark)
    return text + "0" * (mark == "," and len(set(cells.readings(text).values())) > 1)


def _lines(rows: Sequence[Sequence[Cell]], separator: str, mark: str, ending: str) -> str:
    writer = csv.writer(text := io.StringIO(), delimiter=separator, lineterminator=ending)
    writer.writerows([_as_text(cell, mark) for cell in row] for row in rows)
    return text.getvalue()


def _by_place(table: Table, row: NewRow) -> dict[int, Cell]:
    return {table.place(name): cell for name, cell in row.items()}


def _longer_text(data: bytes, table: Table, rows: Sequence[NewRow], encoding: str | None) -> bytes:
    if table.separator in ("", " "):
        raise InputError(f"{table.source}: spaces part its columns, so no cell can be blank. Save it as CSV.")
    encoding = encoding_of(data, encoding)
    data = data.removesuffix("\x1a".encode(encoding))
    old = data.decode(encoding, "replace")
    ending = next((own for own in ("\r\n", "\n", "\r") if own in old), "\n")
    placed = [_by_place(table, row) for row in rows]
    full = [[row.get(place, "") for place in range(max(table.places) + 1)] for row in placed]
    text = ending * (old[-1] not in "\r\n") + _lines(full, table.separator, _decimal_mark(table), ending)
    try:
        return data + text.encode(encoding)
    except UnicodeError:
        raise InputError(f"{table.source}: {encoding} cannot hold the new rows. Save it as UTF-8.") from None


def _sheet_part(archive: ZipFile, sheet: str) -> str:
    """The name in the archive of a sheet's cells."""
    book, links = (fromstring(archive.read(n)) for n in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels"))
    entry = next(own for own in book.iter() if own.tag.endswith("}sheet") and own.get("name") == sheet)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    target = next(own.get("Target", "") for own in links if own.get("Id") == link)
    return str(posixpath.normpath(posixpath.join("/xl", target))[1:])


def _attribute(attributes: str, name: str) -> str:
    found = re.search(rf"""\b{name}=["']([^"']*)""", attributes)
    return found[1] if found else ""


def _cells_of(row: re.Match[str] | None) -> dict[int, str]:
    """A row's cells, by their places."""
    from openpyxl.utils import column_index_from_string

    found, place = dict[int, str](), -1
    for own in _CELL.finditer((row and row[3]) or ""):
        letters = _attribute(own[2], "r").rstrip("0123456789")
        found[place := column_index_from_string(letters) - 1 if letters else place + 1] = own[0]
    return found


def _row_xml(
    space: str, line: int, new: Mapping[int, Cell], old: re.Match[str] | None, styles: Mapping[int, str]
) -> str:
    """A row with the new cells. What was made ready in its other columns stays."""
    from openpyxl.utils import get_column_letter

    found = _cells_of(old)
    for place, cell in ((place, cell) for place, cell in new.items() if cell != ""):
        start = f'<{space}c r="{get_column_letter(place + 1)}{line}" s="{styles.get(place) or 0}"'
        if isinstance(cell, str):
            held = f' t="inlineStr"><{space}is><{space}t>{escape(cell)}</{space}t></{space}is>'
        else:
            held = f"><{space}v>{cells.text(cell)}</{space}v>"
        found[place] = f"{start}{held}</{space}c>"
    attributes = re.sub(r"""\s(r|spans|hidden)=["'][^"']*["']""", "", old[2] if old else "")
    return f'<{space}row r="{line}"{attributes}>{"".join(map(found.__getitem__, sorted(found)))}</{space}row>'


def _longer_sheet(xml: str, table: Table, rows: Sequence[NewRow]) -> tuple[str, int]:
    """With the line of the first new row. That is below any formula or merged cell in the rows' columns."""
    from openpyxl.utils import range_boundaries

    body, places = _CELLS.search(xml), _by_place(table, rows[0])
    assert body is not None  # it has a header
    old, line, end = dict[int, re.Match[str]](), 0, table.end
    for own in _ROW.finditer(body[2]):
        old[line := int(_attribute(own[2], "r") or line + 1)] = own
        if line > end and any(re.search(r"<(\w+:)?f\b", c) for p, c in _cells_of(own).items() if p in places):
            end = line
    for merged in re.findall(r"<(?:\w+:)?mergeCell\b([^>]*)", xml):
        left, _, right, bottom = (edge or 0 for edge in range_boundaries(_attribute(merged, "ref")))
        end = max(end, bottom) if any(left <= place + 1 <= right for place in places) else end
    last = _cells_of(old.get(table.lines[-1])) if table.lines else {}
    styles = {place: _attribute(cell.partition(">")[0], "s") for place, cell in last.items()}
    written = {line: own[0] for line, own in old.items()}
    for line, row in enumerate(rows, end + 1):
        written[line] = _row_xml(body[1], line, _by_place(table, row), old.get(line), styles)
    head = re.sub(r"<(\w+:)?dimension\b[^>]*/>", "", xml[: body.start(2)])  # which is optional, and now wrong
    return head + "".join(map(written.__getitem__, sorted(written))) + xml[body.end(2) :], end + 1


def _longer_ranges(archive: ZipFile, part: str, first: int, count: int) -> dict[str, bytes]:
    """The sheet's Excel tables that end just above the new rows and have no total, made to hold them."""
    folder, name = posixpath.split(part)
    links = (
        fromstring(archive.read(own)) if (own := f"{folder}/_rels/{name}.rels") in archive.namelist() else ()
    )
    targets = (link.get("Target", "") for link in links if link.get("Type", "").endswith("/table"))
    found = {
        own: archive.read(own)
        for own in (posixpath.normpath(posixpath.join(f"/{folder}", t))[1:] for t in targets)
    }
    ending, longer = rb'(\bref="[A-Z]+\d+:[A-Z]+)%d"' % (first - 1), rb'\g<1>%d"' % (first - 1 + count)
    return {
        own: re.sub(ending, longer, xml) for own, xml in found.items() if b'totalsRowCount="1"' not in xml
    }


def _longer_workbook(data: bytes, table: Table, rows: Sequence[NewRow]) -> bytes:
    """openpyxl would drop charts, and the values of formulas. So only one sheet's cells are written anew."""
    with ZipFile(io.BytesIO(data)) as archive, ZipFile(longer := io.BytesIO(), "w") as copy:
        try:
            part = _sheet_part(archive, table.sheet)
            sheet, first = _longer_sheet(archive.read(part).decode(), table, rows)
            parts = {part: sheet.encode(), **_longer_ranges(archive, part, first, len(rows))}
        except (KeyError, StopIteration, ValueError):
            raise InputError(f"{table.source}: rows cannot be added to it. Save it again as xlsx.") from None
        for entry in archive.infolist():
            copy.writestr(entry, parts.get(entry.filename) or archive.read(entry))
    return longer.getvalue()


def with_rows(data: bytes, table: Table, rows: Sequence[NewRow], encoding: str | None = None) -> bytes:
    """The content `data` of a file that was read as `table`, with more rows in the file's own manner."""
    if is_workbook(data):
        return _longer_workbook(data, table, rows)
    return _longer_text(data, table, rows, encoding)


def new_table(
    path: Path,
    columns: Sequence[str],
    rows: Sequence[NewRow],
    sheet: str | None = None,
    decimal: str | None = None,
) -> bytes:
    """The content of a new file, of the kind that its name says."""
    full: list[Sequence[Cell]] = [columns, *([row.get(name, "") for name in columns] for row in rows)]
    if (suffix := path.suffix.lower()) != ".xlsx":
        text = _lines(
            full, "\t" if suffix == ".tsv" else ";" if decimal == "," else ",", decimal or ".", "\n"
        )
        return text.encode("utf-8" if text.isascii() else "utf-8-sig")
    import openpyxl

    page = (book := openpyxl.Workbook()).worksheets[0]
    page.title, page.freeze_panes = sheet or "runs", "A2"
    for line, row in enumerate(full, 1):
        for place, cell in ((place, cell) for place, cell in enumerate(row, 1) if cell != ""):
            page.cell(line, place, cell).data_type = "s" if isinstance(cell, str) else "n"
    book.save(content := io.BytesIO())
    return content.getvalue()


def replace_table(path: Path, before: bytes | None, after: bytes) -> None:
    """In one step, and only if the file still holds what it did `before`. A link stays a link."""
    true = Path(os.path.realpath(path))
    refuse_open(true)
    try:
        if (true.read_bytes() if true.exists() else None) != before:
            raise RunError(f"{path} was saved by someone else meanwhile, so nothing was changed. Try again.")
        if before is not None:
            true.open("r+b").close()  # Windows refuses this while Excel has the file
        true.parent.mkdir(parents=True, exist_ok=True)
        write_atomically({true: after})
    except OSError as error:
        raise RunError(
            f"{path} cannot be written ({error.strerror or error}), so nothing was changed. If it is open in "
            "a spreadsheet program, save and close it, and try again."
        ) from error
