"""A table of a solver's runs, as the user describes it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from georel.contract import Model, Signature
from georel.errors import InputError, first_few, suggest
from georel.files.frames import is_table
from georel.problem.signature import Formulas, signature_of
from georel.problem.surrogate import Shared, SurrogateModel
from georel.problem.timeline import YEAR
from georel.program.definition import formulas_of, points_of, texts
from georel.program.files import File, gathered
from georel.program.model import extent_of
from georel.program.samples import POINTS, Points
from georel.program.templates import Template

_MOST = 50
"""Of the inputs, and of the outputs."""


def _names(key: str, given: object, example: str) -> list[str]:
    names = texts(f"runs.{key}", given, example)
    if not 0 < len(names) <= _MOST:
        raise InputError(f"runs.{key} must name from 1 to {_MOST} columns, not {len(names):,}.")
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"runs.{key} holds '{name}' twice.")
    return names


@dataclass(frozen=True, eq=False)
class Runs:
    """A model made from a table of a solver's runs, through a surrogate. Give it to `Problem`.

    `file` is a CSV or xlsx file, or a table from Python. It has a column for each of `inputs`, named as the
    problem's inputs are, and for each of `outputs`. `limit_states` are expressions of the outputs and any
    inputs. A blank output is a run still to do, and a word such as "failed" follows the problem's
    `on_invalid`. The file is read again whenever it has changed.

    `propose` adds rows. It gives each a folder with the `templates` filled in and the `files` copied, as a
    `Program` does. A field is read at the `points`, and its cell names the file that holds those values.
    Paths start at `folder`.
    """

    file: Any
    _: KW_ONLY
    inputs: Sequence[str]
    outputs: Sequence[str]
    limit_states: Mapping[str, Any]
    templates: Sequence[str | PathLike[str]] = ()
    files: Sequence[str | PathLike[str]] = ()
    points: Any = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    folder: str | PathLike[str] = "."
    path: Path | None = field(init=False, repr=False)
    formulas: Formulas = field(init=False, repr=False)
    places: Points | None = field(init=False, repr=False)
    filled: Mapping[str, Template] = field(init=False, repr=False)
    copied: Mapping[str, File] = field(init=False, repr=False)
    shared: Shared = field(init=False, repr=False)

    def __post_init__(self) -> None:
        folder, saved = Path(os.path.abspath(self.folder)), isinstance(self.file, str | PathLike)
        if not (os.fspath(self.file) if saved else is_table(self.file)):
            raise InputError(f"runs.file must name a CSV or xlsx file, not {self.file!r}.")
        if saved and Path(self.file).suffix.lower() in (".xls", ".xlsb", ".ods", ".numbers"):
            raise InputError(
                f"runs.file: {self.file} is of a kind that cannot be read. Save it as xlsx or CSV."
            )
        inputs, outputs = (
            _names("inputs", self.inputs, '["su"]'),
            _names("outputs", self.outputs, '["capacity"]'),
        )
        for name in outputs:
            if not name.isidentifier() or name == "pi":
                raise InputError(
                    f"runs.outputs: expressions cannot use the name '{name}'. Write it with letters, digits "
                    "and _, and without its unit. Its column is found whatever the case, spaces and unit."
                )
        templates, _ = gathered("templates", texts("templates", self.templates, '["deck.inp"]'), folder)
        own = {
            "inputs": inputs,
            "outputs": outputs,
            "path": folder / self.file if saved else None,
            "formulas": formulas_of(self.limit_states),
            "places": points_of(self.points, folder),
            "filled": {name: Template.of_file(name, file.data) for name, file in templates.items()},
            "copied": gathered("files", texts("files", self.files, '["mesh.inp"]'), folder)[0],
            "shared": Shared(self),
        }
        for name, value in own.items():
            object.__setattr__(self, name, value)
        if set(outputs).isdisjoint(signature_of(self.formulas).names):
            raise InputError(f"limit_states: none uses an output of the runs ({first_few(outputs, 5)}).")

    def words(self, kind: str) -> set[str]:
        return {word for template in self.filled.values() for word in getattr(template, kind)}

    def in_templates(self, inputs: Mapping[str, Any]) -> list[str]:
        """The inputs that the templates may use."""
        words = self.words("names") | (self.words("attributes") if POINTS in self.words("names") else set())
        own = self.places.rows[0].keys() if self.places else ()
        return [name for name in inputs if name in words and name not in own]

    def for_inputs(self, inputs: Mapping[str, Any]) -> Model:
        """The model that these runs are, given a problem's inputs. `Problem` asks for it."""
        for name in (name for name in self.outputs if name in inputs):
            raise InputError(f"runs.outputs: '{name}' is the name of an input. Rename one.")
        for name in (name for name in self.inputs if name not in inputs and name != YEAR):
            raise InputError(f"runs.inputs: '{name}' is not an input. {suggest(name, inputs)}")
        if self.places is None and POINTS in self.words("needs") - inputs.keys():
            raise InputError("A template loops over points, so the model needs points: a table with x and z.")
        own = signature_of(self.formulas)
        in_formulas = [name for name in own.names if name not in self.outputs]
        needed = sorted(self.words("needs") - ({POINTS} if self.places else set()))
        names = tuple(dict.fromkeys([*self.inputs, *self.in_templates(inputs), *needed, *in_formulas]))
        signature = Signature(names, {}, frozenset(names).difference(set(in_formulas) - own.fields))
        return Model(
            SurrogateModel(self.shared, signature, inputs),
            summary=(
                "A surrogate, fitted to the runs of a solver in "
                f"{self.path.name if self.path else 'a table'}."
            ),
            limit_states=self.formulas.described,
            extent=partial(extent_of, self.places) if self.places else None,
        )
