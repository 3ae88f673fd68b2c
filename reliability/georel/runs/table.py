"""The runs in a user's table, taken as they stand."""

import hashlib
from dataclasses import dataclass
from itertools import compress, permutations
from pathlib import Path
from typing import Any

import numpy as np

from georel.contract import Array
from georel.errors import InputError
from georel.files import cells
from georel.files.table import Table, is_workbook, read_table
from georel.files.text import read_bytes
from georel.files.units import conflict
from georel.problem.definition import Problem
from georel.problem.surrogate import MOST_RUNS, SurrogateModel
from georel.runs import entries
from georel.runs.definition import Runs
from georel.runs.fit import Solver
from georel.runs.readings import Reader, is_spatial
from georel.runs.run import Run

NUMBERING = ("run", "id", "case", "no", "no.", "#")
_ADVICE = "Add runs with georel propose."


def solver_of(runs: Runs, problem: Problem) -> Solver:
    """It refuses inputs that the table could not tell of."""
    nominal, places = problem.setup.nominal, {}
    for name in (name for name in runs.inputs if is_spatial(nominal.get(name))):
        if runs.places is None:
            raise InputError(
                f"runs.inputs: '{name}' is a field, so the model needs points: a table with the columns x "
                "and z. If the solver takes one number, derive it, as in "
                f'{{ expression = "average({name}, 0, 2)" }}.'
            )
        runs.places.values(name, nominal[name])
        z, x = (runs.places.places.get(axis, np.full((len(runs.places.rows), 1), np.nan)) for axis in "zx")
        places[name] = np.hstack([z, z, x, x])
    return Solver(
        Reader(tuple(runs.inputs), places), runs.formulas, runs.formulas.using(runs.outputs), _ADVICE
    )


def _field_at(runs: Runs, name: str, cell: str) -> tuple[Array, Path]:
    """From the file that a cell names. Its rows are the points, in their order."""
    assert runs.places is not None
    file = (runs.path.parent if runs.path else Path(runs.folder)) / cell.replace("\\", "/")
    table = read_table(file, expect=(name, "x", "z"))
    values, wanted = table.numbers(name), len(runs.places.rows)
    if len(values) != wanted or np.isnan(values).any():
        raise InputError(f"{file} must have a value of {name} at each of the {wanted:,} points.")
    for axis in (axis for axis in runs.places.places if table.find(axis)):
        given = runs.places.places[axis][:, 0]
        if not np.allclose(table.numbers(axis), given, rtol=0, atol=1e-3 * np.abs(given).max()):
            raise InputError(f"{file}: its column {axis} is not that of the model's points, in their order.")
    return values[:, None], file


def _check_columns(table: Table, runs: Runs, problem: Problem) -> None:
    """Each name has one column. An output has the unit of any input that it is checked against."""
    names, units = (*runs.inputs, *runs.outputs), {name: problem.unit_of(name) for name in runs.inputs}
    for sides in runs.formulas.limit_states.values():
        for first, second in permutations(side.text.strip() for side in sides) if sides[1:] else ():
            units |= {first: problem.unit_of(second)} if first in runs.outputs else {}
    for name in names:
        if conflict(stated := table.unit(name), unit := units.get(name)):
            whose = "the input" if name in runs.inputs else "what it is checked against"
            raise InputError(
                f"{table.source}: '{name}' is in {stated}, but {whose} is in {unit}. Convert it."
            )
        alike = [own for own in table.columns if cells.key(own) == cells.key(name)]
        if len(alike) > 1 and not set(alike) <= set(names):
            raise InputError(
                f"{table.source}: '{name}' could be the column '{alike[0]}' or '{alike[1]}'. Rename one."
            )
        if [table.find(own) for own in names].count(table.find(name)) > 1:
            raise InputError(f"{table.source}: '{name}' needs a column of its own.")


@dataclass(frozen=True, eq=False)
class Rows:
    """A table's runs, finished or not. `data` is the file as it was read, and `files` are its fields'.

    `failed` has the word of each run that failed, and `summaries` the lines that hold statistics.
    """

    table: Table | None
    data: bytes | None
    runs: list[Run]
    failed: dict[Run, str]
    files: list[Path]
    summaries: tuple[int, ...] = ()

    @classmethod
    def of(cls, runs: Runs, problem: Problem, model: SurrogateModel) -> "Rows":
        """There are none if the file does not exist yet, or holds nothing."""
        data = read_bytes(runs.path) if runs.path and runs.path.exists() else None
        if runs.path and not (data or b"").strip():
            return cls(None, data, [], {}, [])
        given: dict[str, Any] = {"sheet": runs.sheet, "encoding": runs.encoding, "decimal": runs.decimal}
        expect = (*runs.inputs, *runs.outputs)
        table = read_table(
            runs.path or runs.file, name="runs", expect=expect, guess=True, empty=True, **given
        )
        if len(table) > 2 * MOST_RUNS:
            raise InputError(f"{table.source} has {len(table):,} rows, and the limit is {MOST_RUNS:,} runs.")
        _check_columns(table, runs, problem)
        summaries = entries.summary_rows(table, expect)
        kept = table.take(~summaries)
        found = cls(kept, data, [], {}, [], tuple(compress(table.lines, summaries)))
        found._read(kept, runs, problem, model)
        if len(found.runs) > MOST_RUNS:
            raise InputError(f"{table.source} has {len(found.runs):,} runs, and the limit is {MOST_RUNS:,}.")
        return found

    def _read(self, table: Table, runs: Runs, problem: Problem, model: SurrogateModel) -> None:
        names, labelled = (*runs.inputs, *runs.outputs), table.summaries()
        words = {name: table.texts(name) for name in names}
        numbers = {name: table.numbers(name, strict=False) for name in names}
        fields = [name for name in runs.inputs if is_spatial(problem.setup.nominal.get(name))]
        plain = [name for name in runs.inputs if name not in fields and name not in model.labels]
        for row, line in enumerate(table.lines):
            text, number = {n: words[n][row] for n in names}, {n: float(numbers[n][row]) for n in names}
            whole = all(text[name] for name in runs.inputs) and not np.isnan([number[n] for n in plain]).any()
            worded = any(entries.is_word(text[name]) for name in plain) or not any(
                text[n] for n in runs.inputs
            )
            blank = np.isnan([number[name] for name in runs.outputs]).all()
            if not whole and (labelled[row] or (blank and (worded or np.isnan([*number.values()]).all()))):
                continue  # a remark
            where, inputs = f"{table.source}, line {line}", dict[str, Array]()
            for name in runs.inputs:
                if name in model.labels and text[name]:
                    inputs[name + "/" + text[name].removeprefix("'")] = np.ones((1, 1))
                elif not np.isnan(number[name]):
                    inputs[name] = np.full((1, 1), number[name])
                elif name in fields and text[name]:
                    inputs[name], file = _field_at(runs, name, text[name].removeprefix("'"))
                    self.files.append(file)
                else:
                    what = f"'{text[name][:60]}' is not a number" if text[name] else "it is blank"
                    raise InputError(f"{where}, column '{name}': {what}. Give the value that was run.")
            self._add(Run(f"line {line}", inputs, {}), where, {n: (text[n], number[n]) for n in runs.outputs})

    def _add(self, run: Run, where: str, given: dict[str, tuple[str, float]]) -> None:
        """A run that failed for one output has failed for those that are blank too."""
        outputs = {name: value for name, (_, value) in given.items() if not np.isnan(value)}
        words = {n: text for n, (text, _) in given.items() if n not in outputs and not entries.is_to_do(text)}
        for name in (name for name, text in words.items() if not entries.is_word(text)):
            raise InputError(
                f"{where}, column '{name}': '{words[name][:60]}' is not a number. Correct it, clear it if "
                'the run is still to do, or write "failed".'
            )
        self.runs.append(Run(run.name, run.inputs, dict.fromkeys(given if words else (), np.nan) | outputs))
        if words:
            self.failed[self.runs[-1]] = next(iter(words.values()))

    def to_do(self, solver: Solver) -> list[Run]:
        return [run for run in self.runs if not run.outputs.keys() >= set(solver.outputs)]

    @property
    def digest(self) -> str:
        return hashlib.sha256(
            ascii([(run.name, run.key, run.outputs) for run in self.runs]).encode()
        ).hexdigest()

    @property
    def name(self) -> str:
        return "" if self.table is None else Path(self.table.source).name

    def lacking(self, runs: Runs) -> str:
        """Why there is nothing to fit."""
        if runs.path and self.data is None:
            return f"{runs.path}: there is no such file. To start it, run georel propose on the study."
        if self.failed:
            return f"{self.name}: every run so far has failed. It needs some that give a number."
        hint = " If they are formulas, save it in a spreadsheet program, which works them out."
        return (
            f"{runs.path or 'The table'} has no finished run yet. Fill in the outputs, and save "
            f"it.{hint * is_workbook(self.data or b'')}"
        )

    def refuse_failed(self, problem: Problem) -> None:
        for run, word in self.failed.items() if problem.on_invalid == "error" else ():
            raise InputError(
                f"{self.name}, {run.name}: the run has '{word[:60]}' in place of an output. Make it again, "
                "or clear the cell. To count such runs as failures of the structure, set "
                'on_invalid = "failure".'
            )
