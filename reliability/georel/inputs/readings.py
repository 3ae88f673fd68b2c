"""A sample of readings, such as a tide gauge's yearly maxima, from a table or from Python."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import takewhile
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from georel.contract import Array
from georel.errors import InputError, first_few
from georel.files.cells import is_number
from georel.files.frames import as_frame, is_table
from georel.files.table import Table, read_table
from georel.files.voids import voids

MOST = 100_000
READING = ("column", "encoding", "sheet", "decimal")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "missing", "-", "--", "–", "—"}
_YEAR = re.compile(r"((water|calendar)[ _]?)?years?|yr|jahr|jaar|année|año|år|年度?", re.IGNORECASE)
_DATE = re.compile(r"(?=.*\d[-/. 年T]\w).*?(?<!\d)((?:1[6-9]|2[01])\d\d)(?!\d).*")
_LABEL = re.compile(r"no\.?|nr\.?|#|n|id|index|rank|date|time|month|day|column 1|unnamed: 0", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Readings:
    """`values` in the table's order, with their `years` if it has a column of them.

    If they are `dated`, those are from dates, so the maxima of two winters may fall in one year.
    """

    values: Array
    years: Array | None
    source: str
    unit: str | None
    left_out: int
    dated: bool

    def over(self, threshold: float) -> "Readings":
        kept = self.values > threshold
        return replace(self, values=self.values[kept], years=None if self.years is None else self.years[kept])


def _only_column(table: Table) -> str:
    """The one that holds numbers and is no label."""
    numeric = [name for name in table.columns if np.isfinite(table.numbers(name, strict=False)).any()]
    found = [name for name in numeric if not (_YEAR.fullmatch(name) or _LABEL.fullmatch(name))]
    if len(table.columns) > 1 and len(found) != 1:
        known = first_few([repr(name) for name in table.columns], 12)
        raise InputError(f"{table.source}: give column, to say which holds the readings: {known}.")
    return (found or table.columns)[0]


def _table(sample: Any, column: str | None, options: Mapping[str, Any]) -> tuple[Table, str | None]:
    if isinstance(sample, str | PathLike):
        expect = [column, "year"] if column else ["year"]
        return read_table(Path(sample), expect=expect, bare=not column, **options).without_summaries(), column
    if not is_table(sample):
        if not isinstance(sample, list | tuple | np.ndarray) or np.asarray(sample, dtype=object).ndim != 1:
            raise InputError(f"sample must name a table, or be a list of numbers, not {sample!r:.60}.")
        sample = {column or "value": sample}
    single = getattr(sample, "ndim", 0) == 1 or hasattr(sample, "to_dataset")  # a Series or a DataArray
    frame = as_frame(sample)
    if hasattr(frame.index, "year"):  # an index of dates, with no name
        frame = frame.rename_axis("date ").reset_index()
    table = read_table(frame, name="sample", **options)
    return table, column or (table.columns[-1] if single else None)


def _years(table: Table, column: str) -> tuple[Array | None, bool]:
    """Each reading's year, if the table has them all, and whether they are from a column of dates."""
    others = [name for name in table.columns if name != table.find(column) and table.columns.count(name) == 1]
    for name in filter(_YEAR.fullmatch, others):
        if np.isfinite(years := table.numbers(name, strict=False)).all():
            return years, False
    for texts in map(table.texts, others if len(table) else ()):
        found = (None if len(text) > 40 or is_number(text) else _DATE.fullmatch(text) for text in texts)
        if len(dates := list(takewhile(bool, found))) == len(texts):
            return np.array([float(date[1]) for date in dates if date]), True
    return None, False


def read_sample(sample: Any, options: Mapping[str, Any]) -> Readings:
    """`options` are by the keys `READING`. Blank cells and codes for no reading are left out."""
    if isinstance(sample, Readings):
        return sample
    for key, value in options.items():
        if not isinstance(value, str):
            raise InputError(f"{key} must be text in quotes, not {value!r}.")
    table, column = _table(sample, options.get("column"), {k: v for k, v in options.items() if k != "column"})
    if len(table) > MOST:
        raise InputError(f"{table.source}: the sample has {len(table):,} rows, and the limit is {MOST:,}.")
    column = column or _only_column(table)
    filled = np.array([text.lower() not in _MISSING for text in table.texts(column)], bool)
    values = (table := table.take(filled)).numbers(column)
    kept = ~voids(values, positive=bool(len(values) and np.quantile(values, 0.3) >= 0))
    years, dated = _years(table.take(kept), column)
    source = Path(sample).name if isinstance(sample, str | PathLike) else ""
    return Readings(values[kept], years, source, table.unit(column), len(filled) - int(kept.sum()), dated)
