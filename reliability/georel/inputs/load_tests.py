"""A table of load tests as columns of numbers, from a file or from Python."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np

from georel.contract import Array
from georel.errors import InputError, located
from georel.files.cells import TRUTH, split_unit
from georel.files.frames import is_table
from georel.files.units import conflict
from georel.files.voids import voids

MAX_TESTS = 100_000
_UNIT_ENDING = re.compile(r"_([km]n|[km]pa|knm|kips?|tonnes?|[kp]sf|psi|[cm]m)$", re.IGNORECASE)


@dataclass(frozen=True)
class LoadTests:
    """The complete rows: `numbers` by column, whether each test stopped short, and any site's name.

    `columns` are all that the table has.
    """

    numbers: Mapping[str, Array]
    predicted: Array
    censored: Any
    sites: Any
    left_out: int
    columns: Sequence[str]


def _check_count(count: int) -> None:
    if count > MAX_TESTS:
        raise InputError(f"tests has {count:,} rows, and the limit is {MAX_TESTS:,}.")


def _check_units(names: list[str], units: list[str | None]) -> None:
    """Where no unit is stated, a name may end in one, as load_kN does."""
    endings = [split_unit(name)[1] or "".join(_UNIT_ENDING.findall(name)) for name in names[:2]]
    measured, predicted = (unit or ending for unit, ending in zip(units, endings, strict=True))
    if conflict(measured, predicted):
        raise InputError(
            f"'{names[0]}' is in {measured}, and '{names[1]}' in {predicted}. Give both in one unit."
        )


def _columns(
    tests: Any, names: list[str], labels: list[str], options: Mapping[str, Any]
) -> tuple[Array, list[list[str]], Sequence[str]]:
    from georel.files.table import read_table

    saved = isinstance(tests, str | PathLike)
    if not saved and not is_table(tests):
        raise InputError(f"tests must be a file's name or a table of columns, not {type(tests).__name__}.")
    others: list[str] = []
    if isinstance(tests, dict) and tests.keys() >= {*names, *labels}:  # its other entries need not be columns
        others, tests = list(map(str, tests)), {name: tests[name] for name in (*names, *labels)}
    table = read_table(Path(tests) if saved else tests, name="tests", expect=[*names, *labels], **options)
    units = [table.unit(name) for name in names[:2]]
    with located(table.source):
        _check_count(len(table))
        _check_units(names, units)
    tests = table.without_summaries() if saved else table
    return np.array(list(map(tests.numbers, names))), list(map(tests.texts, labels)), others or table.columns


def _stopped_short(name: str, texts: list[str]) -> Array:
    """1, 0 or NaN. Where only the tests that stopped short are marked, a blank is one that failed."""
    for text in texts:
        if text and text.lower() not in TRUTH:
            raise InputError(
                f"The column '{name}' must be true where a test stopped short of failure, and false where "
                f"it failed, not '{text[:60]}'."
            )
    marks = np.array([TRUTH.get(text.lower(), np.nan) for text in texts], dtype=float)
    return marks if (marks == 0).any() else np.nan_to_num(marks)


def _site_names(texts: list[str]) -> list[str]:
    """Each as it is first spelt. Another case or spacing would otherwise count as one more site."""
    first: dict[str, str] = {}
    return [
        first.setdefault("".join(normalize("NFKC", own).casefold().split()).rstrip("."), own) for own in texts
    ]


def read_tests(
    tests: Any, names: list[str], censored: str | None, site: str | None, reading: Mapping[str, Any]
) -> LoadTests:
    """`names` are the columns of numbers. The first two, measured and predicted, must share a unit."""
    for key, name in (("censored", censored), ("site", site)):
        if not isinstance(name, str | None) or name in names[:2]:
            raise InputError(f"{key} must be the name of a column of its own, not {name!r}.")
    labels = [name for name in (censored, site) if name is not None]
    numbers, texts, columns = _columns(tests, names, labels, reading)
    short = np.zeros(numbers.shape[1]) if censored is None else _stopped_short(censored, texts[0])
    blank = [np.isnan(column) | (voids(column) & (column < 0)) for column in numbers]
    sites = np.array([""] * len(short) if site is None else _site_names(texts[-1]), dtype=str)
    whole = ~np.any([*blank, np.isnan(short), (sites == "") & (site is not None)], axis=0)
    complete = dict(zip(names, numbers[:, whole], strict=True))
    return LoadTests(
        complete, complete[names[1]], short[whole] > 0, sites[whole], int((~whole).sum()), columns
    )
