"""Telling a file's format from its content, and reading one file or several."""

from collections.abc import Sequence
from pathlib import Path

from georel.errors import InputError
from georel.files.table import is_workbook
from georel.files.text import decode, read_bytes
from georel.site.ags import is_ags, read_ags
from georel.site.gef import is_gef, read_gef
from georel.site.options import Layout
from georel.site.rows import series_from
from georel.site.series import Series, merge
from georel.site.sgf import is_sgf, read_sgf
from georel.site.source import Source
from georel.site.tabular import read_tabular


def read_series(paths: Sequence[Path], layout: Layout, prefer_cone: bool = False) -> Series:
    """The readings of all the files. `prefer_cone` settles a file that holds both cone and other tests."""
    if not paths:
        raise InputError("No data file was given.")
    seen: dict[bytes, Path] = {}
    parts = []
    for path in paths:
        data = read_bytes(path)
        if data in seen:
            raise InputError(f"{path} has the same content as {seen[data]}, and would count twice. Drop one.")
        seen[data] = path
        parts.append(series_from(_source(data, path, layout, prefer_cone), layout, path.stem))
    stems = [path.stem for path in paths]
    return merge(parts, stems if len(set(stems)) == len(stems) else [str(path) for path in paths])


def _source(data: bytes, path: Path, layout: Layout, prefer_cone: bool) -> Source:
    if is_workbook(data) or layout.sheet is not None:
        return read_tabular(path, layout, prefer_cone)
    text = decode(data, path, layout.encoding)
    if not text.strip():
        raise InputError(f"{path}: the file is empty.")
    suffix = path.suffix.lower()
    if is_gef(text) or suffix == ".gef":
        return read_gef(text, str(path), layout)
    if is_sgf(text):
        return read_sgf(text, str(path), layout, prefer_cone)
    if is_ags(text) or suffix == ".ags":
        return read_ags(text, str(path), layout, prefer_cone)
    if text.lstrip().startswith(("<?xml", "%PDF")):
        raise InputError(f"{path}: XML and PDF are not read. Export the data as CSV, xlsx, AGS4, GEF or SGF.")
    return read_tabular(path, layout, prefer_cone)
