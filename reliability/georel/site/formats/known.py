"""The formats that are read, told apart by their content."""

from pathlib import Path

from georel.errors import InputError
from georel.files.table import is_workbook
from georel.files.text import decode, guessed
from georel.site.formats import ags, bro, gef, infra, sgf, tabular
from georel.site.formats.source import Source
from georel.site.options import Layout

# Each module gives SUFFIXES, recognises(text) and read(text, source).
FORMATS = (gef, sgf, ags, bro, infra)
_ADVICE = "The text is not UTF-8, and was taken to be {}. If names look wrong, give encoding."


def read_source(data: bytes, path: Path, layout: Layout, prefer_cone: bool) -> Source:
    """The series in a file's content. A guess at its encoding is named wherever it may show.

    The content decides the format, and then the file's suffix. What no format claims is a plain table.
    """
    source = Source(str(path), layout, prefer_cone)
    if is_workbook(data) or layout.sheet is not None:
        tabular.read("", source)
        return source
    if data.startswith(b"%PDF"):
        raise source.error("PDF is not read. Export the data as CSV, xlsx, AGS, GEF, SGF, Infra or BRO XML.")
    text = decode(data, path, layout.encoding)
    if not text.strip():
        raise source.error("the file is empty.")
    claims = [known for known in FORMATS if known.recognises(text)]
    claims += [known for known in FORMATS if path.suffix.lower() in known.SUFFIXES]
    guess = None if layout.encoding else guessed(data)
    advice = guess and _ADVICE.format(guess.name)
    try:
        [*claims, tabular][0].read(text, source)
    except InputError as error:
        if advice and not str(error).replace(str(path), "").isascii():
            raise InputError(f"{error} {advice}") from None
        raise
    if advice:
        table = source.table
        holes = table.texts(source.columns["hole"]) if "hole" in source.columns else ()
        if not all(text.isascii() for text in (*table.columns, *holes, *filter(None, table.units))):
            source.notes.append(advice)
    return source
