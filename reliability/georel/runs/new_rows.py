"""New rows for a user's table, and a folder of input files for each run that is still to do."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from georel.contract import Array, Field, Span, Value
from georel.errors import InputError
from georel.execution.checkpoints import writing_to
from georel.files import appending
from georel.files.cells import Cell
from georel.files.writing import write_atomically
from georel.program.samples import Samples
from georel.runs.definition import Runs
from georel.runs.run import Columns, Run, joined
from georel.runs.table import NUMBERING, Rows

MARK = "georel-run.txt"
"""The file that says which run a folder is for."""


def rounded(points: Sequence[Columns], others: Sequence[Columns]) -> list[Columns]:
    """To four digits, or to as many as tell the runs apart. An input that never changes keeps all its own."""
    every, digits = joined([*points, *others]), {}
    for name, own in every.items():
        ratio = np.abs(own).max() / spread if (spread := np.ptp(own)) else 1e12
        digits[name] = int(np.clip(np.ceil(np.log10(ratio)) + 3, 4, 12))
    return [
        {n: np.char.mod(f"%.{digits[n]}g", own).astype(float) for n, own in point.items()} for point in points
    ]


@dataclass(frozen=True, eq=False)
class _AtPoints(Field):
    """A field that is known at the model's points, and nowhere else."""

    name: str
    values: Array
    places: Mapping[str, Array]

    @property
    def axes(self) -> frozenset[str]:
        return frozenset(self.places)

    def at(self, z: Value | None = None, x: Value | None = None) -> Array:
        same = z is self.places.get("z") and x is self.places.get("x")
        return self.values if same else self.average(z, x)

    def average(self, z: Span | None = None, x: Span | None = None) -> Array:
        raise InputError(
            f"the runs know '{self.name}' only at the points, so read it as p.{self.name} in a loop over them"
        )


def _lines(inputs: Columns) -> str:
    def line(name: str, own: Array) -> str:
        if len(own) > 1:
            return f"{name} = the field in {name}.csv, {hashlib.sha256(own.tobytes()).hexdigest()[:12]}"
        return name.replace("/", " = ", 1) if "/" in name else f"{name} = {own.item():.12g}"

    return "".join(f"{line(name, own)}\n" for name, own in inputs.items())


@dataclass(frozen=True, eq=False)
class Writer:
    """`constants` are the inputs that templates use and the table does not hold."""

    runs: Runs
    rows: Rows
    constants: Mapping[str, Any]

    @property
    def path(self) -> Path:
        assert self.runs.path is not None
        return self.runs.path

    @property
    def home(self) -> Path:
        """Beside the table, under its name."""
        return self.path.with_name(self.path.stem if self.path.suffix else f"{self.path.name}-files")

    @property
    def numbering(self) -> str | None:
        """The column that numbers the runs. A new table gets one."""
        table, own = self.rows.table, {name.lower() for name in (*self.runs.inputs, *self.runs.outputs)}
        free = [name for name in NUMBERING if name not in own]
        return next(filter(None, map(table.find, free)), None) if table is not None else free[0]

    @property
    def _constants(self) -> dict[str, str]:
        plain = {name: own for name, own in self.constants.items() if isinstance(own, int | float | str)}
        return {name: repr(own) if isinstance(own, str) else f"{own:.12g}" for name, own in plain.items()}

    def _mark(self, inputs: Columns) -> bytes:
        return (
            _lines(inputs) + "".join(f"{name} = {own}\n" for name, own in self._constants.items())
        ).encode()

    def other_constants(self) -> list[str]:
        """A doubt if a finished run's files were written with a constant that the study has since changed."""
        finished = {_lines(run.inputs) for run in self.rows.runs if run.outputs}
        to_do = {_lines(run.inputs) for run in self.rows.runs} - finished
        for file in sorted(self.home.glob(f"*/{MARK}")) if self.runs.path and self._constants else ():
            text = file.read_text("utf-8", "replace")
            then = dict(line.partition(" = ")[::2] for line in text.splitlines())
            for name, now in self._constants.items():
                if then.get(name, now) != now and not text.startswith(tuple(to_do)):
                    return [
                        f"The files in {self.home.name}/{file.parent.name} were written with {name} = "
                        f"{then[name]}, but the study now has {now}. List {name} in runs.inputs, and give "
                        "the table a column of it. If that folder was never run, delete it."
                    ]
        return []

    def _contents(self, inputs: Columns) -> dict[str, bytes]:
        runs, values, files = self.runs, dict(self.constants), dict[str, bytes]()
        for name, own in inputs.items():
            if len(own) > 1 and runs.places:
                values[name], points = _AtPoints(name, own, runs.places.places), runs.places.rows
                columns = [key for key in points[0] if key not in (name, *runs.places.places)]
                table = [
                    {key: p[key] if isinstance(p[key], str) else float(p[key]) for key in columns}
                    | {axis: float(place[row, 0]) for axis, place in runs.places.places.items()}
                    | {name: float(own[row, 0])}
                    for row, p in enumerate(points)
                ]
                files[f"{name}.csv"] = appending.new_table(Path("points.csv"), list(table[0]), table)
            else:
                values[name.partition("/")[0]] = name.partition("/")[2] if "/" in name else own.item()
        data = [name for name, own in self.constants.items() if isinstance(own, np.ndarray)]
        in_rows = [name for name in values if runs.places and name not in runs.places.rows[0]]
        seen = Samples(values, data, runs.places, in_rows).row(0, values)
        try:
            filled = {name: template.encode(seen) for name, template in runs.filled.items()}
        except ArithmeticError as error:
            raise InputError(f"A run's input files cannot be written: {error}. Bound the inputs.") from None
        return {name: file.data for name, file in runs.copied.items()} | files | filled

    def _folders(
        self, pending: Sequence[Run], new: Sequence[Columns]
    ) -> tuple[list[int], dict[Path, Columns]]:
        """The new runs' numbers, and the folders that are lacking. None that exists is ever written over."""
        table, column = self.rows.table, self.numbering
        numbers = table.numbers(column, strict=False) if table is not None and column else np.empty(0)
        by_line = {
            f"line {n}": own for n, own in zip(() if table is None else table.lines, numbers, strict=False)
        }
        last = int(np.fmax.reduce([*numbers[np.abs(numbers) < 1e9], len(self.rows.runs)]))
        marks = {file.read_bytes(): file.parent for file in sorted(self.home.glob(f"*/{MARK}"))}
        found, lacking = list[int](), dict[Path, Columns]()

        def is_free(number: int, inputs: Columns) -> bool:
            folder = self.home / f"{number:03d}"
            return marks.get(self._mark(inputs)) == folder or not (folder in lacking or folder.exists())

        for inputs in new:
            while not is_free(last := last + 1, inputs):
                pass
            found.append(last)
            lacking[self.home / f"{last:03d}"] = inputs
        for run in (run for run in pending if self._mark(run.inputs) not in marks):
            own = by_line.get(run.name, np.nan)
            stem = f"{int(own):03d}" if 0 <= own < 1e9 else run.name.replace(" ", "-")
            names = (self.home / (stem + f"-{turn}" * (turn > 1)) for turn in range(1, 10_000))
            lacking[next(own for own in names if not (own in lacking or own.exists()))] = run.inputs
        wanted = bool(self.runs.filled or self.runs.copied)
        return found, {
            folder: own
            for folder, own in lacking.items()
            if not folder.exists() and (wanted or max(map(len, own.values())) > 1)
        }

    def _cells(self, number: int, inputs: Columns) -> dict[str, Cell]:
        row: dict[str, Cell] = {column: float(number)} if (column := self.numbering) else {}
        for name, own in inputs.items():
            head, text, word = name.partition("/")
            if len(own) > 1 and self.runs.path is None:
                raise InputError(
                    f"runs.file: '{name}' is a field, so its runs need a table that is saved in a file."
                )
            row[head] = (
                word if text else f"{self.home.name}/{number:03d}/{name}.csv" if len(own) > 1 else own.item()
            )
        return row

    def _write_folder(self, folder: Path, files: Mapping[str, bytes]) -> None:
        """Under another name first, so that a folder that exists is whole."""
        draft = folder.with_name(f".{folder.name}.part")
        with writing_to(self.home):
            for name in files:
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
            write_atomically({draft / name: content for name, content in files.items()})
            for name in (name for name, file in self.runs.copied.items() if os.access(file.path, os.X_OK)):
                (draft / name).chmod(0o755)
            draft.rename(folder)

    def add(self, pending: Sequence[Run], new: Sequence[Columns]) -> tuple[list[dict[str, Cell]], list[Path]]:
        """The new rows, and the folders that were written. The table comes last, and changes in one step."""
        if self.runs.path is None:
            return [self._cells(number, own) for number, own in enumerate(new, len(self.rows.runs) + 1)], []
        numbers, folders = self._folders(pending, new)
        rows = [self._cells(number, inputs) for number, inputs in zip(numbers, new, strict=True)]
        runs, table, before = self.runs, self.rows.table, self.rows.data
        if table is not None and before:
            whole = [dict.fromkeys(runs.outputs, "") | row for row in rows]
            after = appending.with_rows(before, table, whole, runs.encoding) if rows else before
        else:
            columns = [*filter(None, [self.numbering]), *runs.inputs, *runs.outputs]
            after = appending.new_table(self.path, columns, rows, runs.sheet, runs.decimal)
        if rows:
            appending.refuse_open(self.path)
        for folder, inputs in folders.items():
            self._write_folder(folder, self._contents(inputs) | {MARK: self._mark(inputs)})
        if rows:
            appending.replace_table(self.path, before, after)
        return rows, list(folders)
