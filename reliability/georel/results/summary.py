"""A result in a few tables and sentences, for a terminal or a notebook."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from georel.results import codes, rows
from georel.results.diagnostics import diagnostics
from georel.results.findings import MEASURES, Finding
from georel.results.group import costliest, shift, worth_knowing
from georel.results.reading import Reading, case_name
from georel.results.rows import Cell, Row

_ROWS = 40


class Part(NamedTuple):
    """A heading with any `bullets` under it, or else a table's `columns`, or else a `remark`."""

    heading: str = ""
    bullets: Sequence[str] = ()
    columns: Sequence[Sequence[Cell]] = ()
    remark: str = ""


def _table(found: Iterable[Row], most: int | None = None) -> Iterator[Part]:
    """The first rows, and a count of the rest."""
    if columns := rows.columns(found, without="95% interval of β"):
        yield Part(columns=[own[:most] for own in columns])
        if most and len(columns[0]) > most:
            yield Part(remark=f"... and {len(columns[0]) - most:,} more rows, in summary.csv.")


def _reliability(reading: Reading) -> Iterator[Part]:
    found = every = [finding for case in reading.cases for finding in case]
    if len(every) > _ROWS:  # the last limit state is the system, where there are several
        last = [finding for finding in every if finding.limit_state == every[-1].limit_state]
        found = sorted(last, key=lambda finding: np.nan_to_num(finding.beta, nan=9))[:_ROWS]
    pairs = zip(found, rows.limit_states(reading, found), strict=True)
    yield from _table(rows.case_cells(reading, finding.case) + row for finding, row in pairs)
    if len(found) < len(every):
        cut = f"These are the {len(found)} least reliable of {len(every):,} rows. summary.csv has them all."
        yield Part(remark=cut)


def _rankings(found: list[Finding]) -> Iterable[Row]:
    for finding in found:
        for ranking in finding.rankings:
            leading = Cell("dominant inputs", ", ".join(ranking.leading(0.01, 5)))
            measure = Cell("by", f"{MEASURES[ranking.measure]} ({ranking.group.name})")
            yield [rows.state(finding), leading, measure]


def _details(reading: Reading) -> Iterator[Part]:
    """Of the least reliable case."""
    last = reading.focus[-1]
    moved = [own for own in last.shifts[:5] if shift(own) > 0.05]
    tables = rows.years(reading), rows.updates(reading), rows.shifts(moved), rows.quantiles(reading)
    parts = [list(part) for part in (_rankings(reading.focus), rows.mechanisms(last), *tables)]
    if last.case and any(parts):
        yield Part(f"The least reliable case: {case_name(last.case)}")
    for part in parts:
        yield from _table(part)


def summary(reading: Reading) -> Iterator[Part]:
    if reading.cases:
        yield from (*_reliability(reading), *_details(reading))
    for group in reading.calibrations:
        title = f"{group.name}: calibration of {group.options['limit_state']}"
        yield Part(title + f", for {group.period.axis}" * bool(group.period.life))
        yield from _table(rows.designs(reading, group), 2 * _ROWS)
        yield from (*_table(rows.leading_loads(reading, group), _ROWS), *_table(rows.rule(group)))
    for group in reading.codes:
        yield Part(f"{group.name}: the factors, and the designs that just meet them")
        yield from _table(codes.factors(group))
        yield from _table(codes.designs(reading, group), _ROWS // (4 if reading.codes[1:] else 1))
    if reading.codes:
        yield from (Part("What each set of factors achieves"), *_table(codes.comparison(reading)))
    for group in reading.decisions:
        yield from (
            Part(f"{group.name}: the least expected cost"),
            *_table(rows.decisions(reading, group), _ROWS),
        )
        shown = costliest(group.cases())
        title = "knowing" + f", at {case_name(shown.case)}" * bool(shown.case)
        yield from _table([Cell(title, n), *rows.within("saves", own)] for n, own in worth_knowing(shown)[:5])
    found = diagnostics(reading, warnings=False)
    lists = {
        "At nominal values": [
            f"{n}: {words}" for n, words in reading.overview.get("explanations", {}).items()
        ],
        "Reasons for doubt": [
            f"{own.subject}: {own.text}" + f" ({own.where})" * bool(own.where) for own in found
        ],
        "Warnings": reading.tree.attrs["warnings"].splitlines(),
    }
    yield from (Part(title, lines) for title, lines in lists.items() if lines)
