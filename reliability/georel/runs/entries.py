"""What people type into a table of runs, other than runs and numbers."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from georel.contract import Array
from georel.files import cells
from georel.files.table import Table

_TO_DO = re.compile(
    r"|[-–—?.…]+|tb[acd]|to[ -]?(do|run)|pending|running|queued|waiting|planned|later|skip(ped)?|in progress"
    r"|not (yet|run|done|started)( .*)?",
    re.IGNORECASE,
)
_WORD = re.compile(r"[^\W\d_]{2}|[x×✗]$", re.IGNORECASE)
_UNCLEAR = re.compile(
    r"inf(inite|inity)?$|na$|(ca|circa|about|approx|over|above|below|under)\b\W*\d", re.IGNORECASE
)
_STATISTICS: tuple[Callable[..., Any], ...] = (
    *(np.nanmean, np.nanmedian, np.nansum, np.nanmin, np.nanmax, np.nanstd),
    lambda values, axis: np.nanstd(values, axis, ddof=1),
)
_LAST = 8


def is_to_do(text: str) -> bool:
    return bool(_TO_DO.fullmatch(text))


def is_word(text: str) -> bool:
    """Whether it says something, and is no number gone wrong."""
    return bool(_WORD.match(text) and not _UNCLEAR.match(text))


def _is_statistic(row: Array, others: Array) -> bool:
    known = ~np.isnan(row) & ((~np.isnan(others)).sum(axis=0) > 2)
    found = (statistic(others[:, known], axis=0) for statistic in _STATISTICS)
    return bool(known.any()) and any(np.allclose(row[known], own, 5e-3, 0.0) for own in found)


def summary_rows(table: Table, names: Sequence[str]) -> Any:
    """Which rows have a label, and hold a statistic of the rows above in all the columns `names`.

    A label alone does not tell, since a real run may be called "mean" or "max".
    """
    numbers = np.column_stack([table.numbers(name, strict=False) for name in names])
    labelled, found = table.summaries(), np.zeros(len(table), bool)
    for row in np.flatnonzero(labelled | (np.arange(len(table)) >= len(table) - _LAST))[-20 * _LAST :]:
        texts = (cells.text(column[row]) for column in table.data[:2])
        if any(map(is_word, texts)):
            above = (numbers[:end][~found[:end]] for end in range(max(row - _LAST, 3), row + 1))
            found[row] = any(_is_statistic(numbers[row], own) for own in above)
    return found
