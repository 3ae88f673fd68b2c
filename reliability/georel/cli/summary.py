"""A run's results on a terminal."""

from collections.abc import Iterable

import numpy as np
from rich.console import Console

from georel.cli.tables import bullets, table, text
from georel.results import codes, rows
from georel.results.diagnostics import diagnostics
from georel.results.findings import MEASURES, Finding
from georel.results.group import costliest, shift, worth_knowing
from georel.results.reading import Reading, case_name
from georel.results.rows import Cell, Row

_ROWS = 40
_COLOURS = {"verdict good": "green", "verdict bad": "bold red", "verdict unsure": "yellow"}


def _print(console: Console, found: Iterable[Row], most: int | None = None) -> None:
    """A table of the first rows, and a count of the rest."""
    columns = rows.columns(found, without="95% interval of β")
    cells = [[text(cell.text, _COLOURS.get(cell.look, "")) for cell in own[:most]] for own in columns]
    if columns:
        console.print(table([own[0].title for own in columns], zip(*cells, strict=True)))
        if most and len(columns[0]) > most:
            console.print(text(f"... and {len(columns[0]) - most:,} more rows, in summary.csv."))


def _reliability(console: Console, reading: Reading) -> None:
    found = every = [finding for case in reading.cases for finding in case]
    if len(every) > _ROWS:  # the last limit state is the system, where there are several
        last = [finding for finding in every if finding.limit_state == every[-1].limit_state]
        found = sorted(last, key=lambda finding: np.nan_to_num(finding.beta, nan=9))[:_ROWS]
    pairs = zip(found, rows.limit_states(reading, found), strict=True)
    _print(console, (rows.case_cells(reading, finding.case) + row for finding, row in pairs))
    if len(found) < len(every):
        cut = f"These are the {len(found)} least reliable of {len(every):,} rows. summary.csv has them all."
        console.print(text(cut))


def _rankings(found: list[Finding]) -> Iterable[Row]:
    for finding in found:
        for ranking in finding.rankings:
            leading = Cell("dominant inputs", ", ".join(ranking.leading(0.01, 5)))
            measure = Cell("by", f"{MEASURES[ranking.measure]} ({ranking.group.name})")
            yield [rows.state(finding), leading, measure]


def _details(console: Console, reading: Reading) -> None:
    """Of the least reliable case."""
    last = reading.focus[-1]
    moved = [own for own in last.shifts[:5] if shift(own) > 0.05]
    tables = rows.years(reading), rows.updates(reading), rows.shifts(moved), rows.quantiles(reading)
    parts = [list(part) for part in (_rankings(reading.focus), rows.mechanisms(last), *tables)]
    if last.case and any(parts):
        console.print(text(f"\nThe least reliable case: {case_name(last.case)}", "bold"))
    for part in parts:
        _print(console, part)


def print_summary(reading: Reading, console: Console) -> None:
    console.print(text("Results", "bold"))
    if reading.cases:
        _reliability(console, reading)
        _details(console, reading)
    for group in reading.calibrations:
        title = f"\n{group.name}: calibration of {group.options['limit_state']}"
        console.print(text(title + f", for {group.period.axis}" * bool(group.period.life), "bold"))
        _print(console, rows.designs(reading, group), 2 * _ROWS)
        _print(console, rows.leading_loads(reading, group), _ROWS)
        _print(console, rows.rule(group))
    for group in reading.codes:
        console.print(text(f"\n{group.name}: the factors, and the designs that just meet them", "bold"))
        _print(console, codes.factors(group))
        _print(console, codes.designs(reading, group), _ROWS // (4 if reading.codes[1:] else 1))
    if reading.codes:
        console.print(text("\nWhat each set of factors achieves", "bold"))
        _print(console, codes.comparison(reading))
    for group in reading.decisions:
        console.print(text(f"\n{group.name}: the least expected cost", "bold"))
        _print(console, rows.decisions(reading, group), _ROWS)
        shown = costliest(group.cases())
        title = "knowing" + f", at {case_name(shown.case)}" * bool(shown.case)
        _print(console, ([Cell(title, n), *rows.within("saves", own)] for n, own in worth_knowing(shown)[:5]))
    explained = reading.overview.get("explanations", {})
    bullets(console, "At nominal values", [f"{name}: {words}" for name, words in explained.items()])
    found = diagnostics(reading, warnings=False)
    notes = [f"{own.subject}: {own.text}" + f" ({own.where})" * bool(own.where) for own in found]
    bullets(console, "Reasons for doubt", notes)
    bullets(console, "Warnings", reading.tree.attrs["warnings"].splitlines())
