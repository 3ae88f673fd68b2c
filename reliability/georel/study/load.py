"""A study as a list of problems and the analyses to run on them."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from georel.analyses.records import Dimension
from georel.contract import Model
from georel.errors import GeorelError, InputError, ModelError, located
from georel.execution.stopping import WorkLost
from georel.files.text import read_text
from georel.problem.signature import Formulas, as_model, configured, load_model, signature_of
from georel.problem.surrogate import Shared, shared_for, surrogate_of
from georel.program.definition import Program
from georel.program.files import digest
from georel.program.model import ProgramModel
from georel.runs.definition import Runs
from georel.study import cases
from georel.study.cases import Case
from georel.study.dependencies import listed, plain, relative
from georel.study.inputs import read_input
from georel.study.model_file import ModelFile
from georel.study.schema import (
    PROGRAM_KEYS,
    RUNS_KEYS,
    TOP_KEYS,
    Analysis,
    StudyTable,
    parse_study,
    read_analyses,
    refuse_settings,
)


@dataclass(frozen=True)
class Python:
    """What a study from Python has beyond a file's tables. `code` is the fingerprint of its `model`.

    `calls` are those that the surrogate of a problem has made already.
    """

    model: Model | None
    code: str
    rows: Any
    units: Mapping[str, str]
    descriptions: Mapping[str, str]
    calls: dict[str, list[Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Study:
    """With no file, `path` only names it in messages and gives its folder, and `text` describes it.

    `shared` is any surrogate that all its cases are run on.
    """

    path: Path
    text: str
    table: StudyTable
    model: Model
    model_file: ModelFile | None
    analyses: dict[str, Analysis]
    dimensions: list[Dimension]
    cases: list[Case]
    python: Python | None = None
    shared: Shared | None = None

    @property
    def runs(self) -> Runs | None:
        return self.shared.source if self.shared and isinstance(self.shared.source, Runs) else None

    @property
    def runs_users_code(self) -> bool:
        """Whether its model is a function that may change during the run, or end its process."""
        own = self.python and self.python.model and not (self.model.name or self.program)
        own = self.model_file is not None or (own and not isinstance(self.model.function, Formulas))
        return bool(own and not self.shared)

    @cached_property
    def data_hashes(self) -> dict[Path, str]:
        saved = self.python is None or self.python.rows is None
        rows = [self.path.parent / self.table.cases.file] if self.table.cases and saved else []
        files = dict.fromkeys([*rows, *(file for case in self.cases for file in case.files)])
        return {file: hashlib.sha256(file.read_bytes()).hexdigest() for file in files}

    @cached_property
    def folder(self) -> Path:
        """Its true place, however the study was reached."""
        return Path(os.path.realpath(self.path.parent))

    @property
    def program(self) -> ProgramModel | None:
        return self.model.function if isinstance(self.model.function, ProgramModel) else None

    @cached_property
    def _listed_hashes(self) -> dict[Path, str]:
        if self.program:
            return dict(self.program.deck.sources)
        if self.runs:
            return {file: digest(file) for file in self.runs.shared.files}
        return {file: digest(file) for file in listed(self.table.model.files, self.folder)}

    def model_hashes(self) -> dict[Path, str]:
        """Of the files that the study lists, and of those that travel with its model."""
        files = self.model_file.files if self.model_file else {}
        own = {plain(self.folder / name): hashlib.sha256(held).hexdigest() for name, held in files.items()}
        return dict(sorted((self._listed_hashes | own).items()))

    def relative(self, file: Path) -> str:
        """The name of a file that was reached from the study's path as given, or from its true folder."""
        true = file.is_absolute() and not file.is_relative_to(self.path.absolute().parent)
        return relative(file, self.folder if true else self.path.parent)

    @contextmanager
    def locating(self, case: str = "") -> Iterator[None]:
        """Put the file, and the name of any case, in front of an error."""
        try:
            yield
        except (InputError, ModelError, WorkLost) as error:
            raise type(error)(f"{self.path}: {case and f'{case}: '}{error}") from error.__cause__


def _solver(table: StudyTable, folder: Path, out: Path | None) -> Model:
    """Calls are saved where the study says, or else in the output folder, or else beside the study."""
    given = table.model.model_dump(include={*PROGRAM_KEYS, *RUNS_KEYS}, exclude_none=True)
    given, names = {"limit_states": {}, "folder": folder, **given}, dict.fromkeys(table.inputs, 0.0)
    calls = "georel-calls" if out is None else out.absolute() / "calls"
    try:
        if runs := table.model.runs:
            return Runs(**dict(runs), **given).for_inputs(names)
        return Program(**{"outputs": {}, "calls": calls, **given}).for_inputs(names)
    except InputError as error:
        keyed = str(error).startswith((*PROGRAM_KEYS, *RUNS_KEYS, "runs"))
        raise InputError(f"{'model.' * keyed}{error}") from None


def _model(table: StudyTable, folder: Path, out: Path | None) -> tuple[Model, ModelFile | None]:
    given = table.model
    if given.command is not None or given.runs:
        return _solver(table, Path(os.path.realpath(folder)), out), None
    if given.function is not None:
        file = ModelFile(given.function, folder, given.files)
        return file.model(), file
    listed(given.files, folder)
    try:
        model = load_model(given.name) if given.name is not None else as_model(given.limit_states)
    except InputError as error:
        raise InputError(f"model.{'name: ' * (given.name is not None)}{error}") from None
    if model.configure is None:
        refuse_settings(given)
    return configured(model, given.model_extra or {}), None


def _shared(table: StudyTable, model: Model, python: Python) -> Shared | None:
    if own := surrogate_of(model.function):
        return own.shared
    try:
        shared = shared_for(False if table.model.surrogate is None else table.model.surrogate, model, {})
    except InputError as error:
        raise InputError(f"model.{error}") from None
    return replace(shared, calls=python.calls) if isinstance(shared, Shared) else None


def _cases(
    table: StudyTable,
    model: Model,
    folder: Path,
    dimensions: list[Dimension],
    python: Python,
    surrogate: Shared | None,
) -> Iterator[Case]:
    """Each entry of [inputs] is read once, however many cases share it, since a fit to data takes time."""
    options = table.model_dump(include={"service_life", "observations"}, exclude_defaults=True)
    options |= table.model.model_dump(include={"on_invalid", "vectorized"})
    options["correlations"] = [own.model_dump() for own in table.correlations]
    shared, domain = (
        json.dumps(
            [table.model.model_dump(exclude={"runs"}), options, *filter(None, [python.code])], default=str
        ),
        table.domain.model_dump(),
    )
    if surrogate and surrogate.source is model:
        options |= {"surrogate": surrogate, "settings": surrogate.settings}
    read: dict[str, tuple[Any, list[Path]]] = {}
    fits: dict[str, Any] = {}

    def case(name: str, changes: dict[str, Any]) -> Case:
        entries, extents, means = cases.changed(table.inputs, domain, changes)
        inputs, files = {}, []
        for key, entry in entries.items():
            if (text := repr((key, entry))) not in read:
                read[text] = read_input(key, entry, folder, fits)
            inputs[key] = read[text][0]
            files += read[text][1]
        labels = {"units": {**python.units, **_labels(entries, "unit")}}
        labels["descriptions"] = {**python.descriptions, **_labels(entries, "description")}
        build = partial(cases.build_problem, inputs, means, extents, model=model, **labels, **options)
        return Case(name, build, shared + json.dumps([entries, extents, means], default=str), tuple(files))

    for name, changes in cases.combinations(dimensions):
        try:
            yield case(name, changes)
        except GeorelError as error:
            yield Case(name, error)


def _labels(entries: dict[str, Any], key: str) -> dict[str, str]:
    return {name: str(own[key]) for name, own in entries.items() if isinstance(own, dict) and key in own}


def load_study(path: Path, out: Path | None = None) -> Study:
    """Read and check a study. One bad case of several is kept, to be recorded as failed.

    A command is not run. Its calls will be saved under `out`.
    """
    text = read_text(path)
    with located(str(path)):
        table = parse_study(text)
    return assembled(path, text, table, out)


def assembled(
    path: Path, text: str, table: StudyTable, out: Path | None, python: Python | None = None
) -> Study:
    folder, given = path.parent, python or Python(None, "", None, {}, {})
    try:
        own = getattr(given.model, "function", None)
        dear = table.model.command is not None or isinstance(own, ProgramModel)
        analyses = read_analyses(table, dear and not table.model.surrogate)
        model, file = (given.model, None) if given.model else _model(table, folder, out)
        shared = _shared(table, model, given)
        signature = signature_of(model.function)
        current = {**dict.fromkeys(signature.names), **signature.defaults, **table.inputs}
        for key in set(TOP_KEYS).intersection(table.inputs).difference(signature.names):
            raise InputError(f"inputs.{key}: move '{key}' above the first [table].")
        dimensions = []
        if rows := table.cases:
            units = {name: known.unit for name, known in model.inputs.items()}
            units |= {**given.units, **_labels(table.inputs, "unit")}
            source = folder / rows.file if given.rows is None else given.rows
            dimensions.append(cases.listed(source, current, units, rows.weight, **rows.reading))
        dimensions += cases.swept(table.sweep, list(current))
        built = list(_cases(table, model, folder, dimensions, given, shared))
        if (first := built[0].error) and all(case.error for case in built):
            raise first
        if not table.analyses and not any(case.error or case.problem.setup.space.dimension for case in built):
            analyses = {"evaluate": analyses["evaluate"]}
    except GeorelError as error:
        raise type(error)(f"{path}: {error}") from error.__cause__
    return Study(path, text, table, model, file, analyses, dimensions, built, python, shared)
