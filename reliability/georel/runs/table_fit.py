"""The surrogate of a user's table, with all that is to be said about its rows."""

from collections.abc import Iterator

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


def _notes(runs: Runs, rows: Rows, table: Table, problem: Problem, solver: Solver) -> Iterator[str]:
    if waiting := [run.name.removeprefix("line ") for run in rows.to_do(solver)]:
        yield f"{rows.name}: runs with no output yet are left out (line {first_few(waiting, 8)})."
    if failed := [f"{run.name} ('{word[:40]}')" for run, word in rows.failed.items()]:
        yield f"{rows.name}: runs that gave no number count as failures: {first_few(failed, 6)}."
    if lines := list(map(str, rows.summaries)):
        yield (
            f"{rows.name}: rows labelled as a statistic, such as a mean, are left out (line "
            f"{first_few(lines, 8)})."
        )
    if count := table.skipped.get("commented out"):
        yield f"{rows.name}: rows that start with # or // are left out, and {count:,} of them hold numbers."
    used = {*runs.inputs, *signature_of(runs.formulas).names}
    keys = {cells.key(name) for name in problem.inputs if name not in used}
    for column in (own for own in table.columns if cells.key(own) in keys):
        yield f"{rows.name} has a column '{column}', which runs.inputs does not list, so it is not used."


def fitted(runs: Runs, rows: Rows, problem: Problem, solver: Solver) -> Fit | None:
    """None until each output has a number."""
    known = {name for run in rows.runs for name, value in run.outputs.items() if np.isfinite(value)}
    if (table := rows.table) is None or not known.issuperset(solver.outputs):
        return None
    doubts = [*_disagreements(runs, rows, table, solver), *_codes(rows, solver)][:_MOST]
    notes = list(_notes(runs, rows, table, problem, solver))
    return Fit.of(solver, rows.runs, rows.name).noted(doubts, notes)
