"""The surrogate of a user's table, with all that is to be said about its rows."""

from collections.abc import Iterator, Sequence

import numpy as np

from georel.errors import first_few
from georel.files import cells
from georel.files.table import Table
from georel.files.voids import voids
from georel.problem.definition import Problem
from georel.problem.signature import signature_of
from georel.runs import outliers
from georel.runs.definition import Runs
from georel.runs.fit import Fit, Solver
from georel.runs.table import NUMBERING, Rows

_MOST = 10


def _disagreements(runs: Runs, rows: Rows, table: Table, solver: Solver) -> Iterator[str]:
    """Another column of numbers that differs between them may be an input that is not listed."""
    taken = {table.find(name) for name in (*runs.inputs, *runs.outputs, *NUMBERING)}
    others = [own for own in table.columns if own not in taken and table.columns.count(own) == 1]
    for name in solver.outputs:
        groups = outliers.repeats([run for run in rows.runs if name in run.outputs])
        for group in [own for own in groups if not outliers.agree(own, name)][:_MOST]:
            lines = [run.name.removeprefix("line ") for run in group]
            values = [f"{run.outputs[name]:.6g}".replace("nan", "no number") for run in group]
            picks = [table.lines.index(int(line)) for line in lines]
            differ = [own for own in others if np.ptp(table.numbers(own, strict=False)[picks]) > 0]
            hint = f", or list '{differ[0]}' in runs.inputs if the solver took it" if differ else ""
            yield (
                f"{rows.name}, lines {first_few(lines, 6, ' and ')} have the same inputs, but disagree in "
                f"{name}: {first_few(values, 6, ' and ')}. Correct or remove one{hint}."
            )


def _codes(rows: Rows, solver: Solver) -> Iterator[str]:
    """Numbers such as -999, which a script may write where a run gave none."""
    for name in solver.outputs:
        values = np.array([run.outputs.get(name, np.nan) for run in rows.runs])
        usual = np.abs(values[np.isfinite(values) & ~voids(values)]).max(initial=0.0)
        for row in np.flatnonzero(voids(values) & (np.abs(values) > 2 * usual)):
            where = f"{rows.name}, {rows.runs[row].name}"
            yield f'{where}: {name} is {values[row]:g}, which looks like a code. If so, write "failed".'


def _notes(rows: Rows, table: Table, solver: Solver) -> Iterator[str]:
    if waiting := [run.name.removeprefix("line ") for run in rows.to_do(solver)]:
        yield f"{rows.name}: runs with no output yet are left out (line {first_few(waiting, 8)})."
    if failed := [f"{run.name} ('{word[:40]}')" for run, word in rows.failed.items()]:
        yield f"{rows.name}: runs that gave no number count as failures: {first_few(failed, 6)}."
    if lines := list(map(str, rows.summaries)):
        yield (
            f"{rows.name}: rows that hold a statistic, such as a mean, are left out (line "
            f"{first_few(lines, 8)})."
        )
    if count := table.skipped.get("commented out"):
        yield f"{rows.name}: rows that start with # or // are left out, and {count:,} of them hold numbers."


def _unlisted(
    runs: Runs, rows: Rows, table: Table, problems: Sequence[Problem]
) -> Iterator[tuple[bool, str]]:
    """Of each column that is named as an input but is not listed: whether it casts doubt, and what to say."""
    taken, in_formulas = (
        {table.find(name) for name in (*runs.inputs, *runs.outputs)},
        signature_of(runs.formulas).names,
    )
    first = problems[0]
    behind = first.timeline.behind(runs.inputs)
    for name in (name for name in first.inputs if name not in behind):
        alike = [own for own in table.columns if cells.key(own) == cells.key(name) and own not in taken]
        if len(alike) != 1 or np.isnan(numbers := table.numbers(alike[0], strict=False)).all():
            continue
        words = f"{rows.name} has a column '{alike[0]}', which runs.inputs does not list"
        advice = "If the solver took it, list it. If not, rename the column."
        if first.timeline.behind([name]).isdisjoint(first.setup.space.sources):
            values = [
                own for p in problems if isinstance(own := p.setup.nominal_numbers.get(name), int | float)
            ]
            if values and not np.allclose(np.unique(values)[:, None], numbers[~np.isnan(numbers)], 1e-3, 0.0):
                yield True, f"{words}, and which differs from the study's {name}. {advice}"
        else:
            yield (
                name not in first.timeline.behind(in_formulas),
                f"{words}, so the runs do not follow it. {advice}",
            )


def fitted(rows: Rows, solver: Solver) -> Fit | None:
    """None until each output has a number."""
    known = {name for run in rows.runs for name, value in run.outputs.items() if np.isfinite(value)}
    return Fit.of(solver, rows.runs, rows.name) if known.issuperset(solver.outputs) else None


def noted(fit: Fit, runs: Runs, rows: Rows, problems: Sequence[Problem]) -> Fit:
    """With what is to be said of the table, for these problems."""
    table, solver = rows.table, fit.solver
    assert table is not None
    unlisted = list(_unlisted(runs, rows, table, problems))
    doubts = [*_disagreements(runs, rows, table, solver), *_codes(rows, solver)][:_MOST]
    notes = [*_notes(rows, table, solver), *(words for doubt, words in unlisted if not doubt)]
    return fit.noted([*(words for doubt, words in unlisted if doubt), *doubts], notes)
