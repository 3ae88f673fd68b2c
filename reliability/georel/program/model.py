"""A program joined to a problem's inputs, as a vectorised model that spreads its own calls."""

import copy
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from georel.contract import Check, Extent, Model, Signature
from georel.errors import InputError, ModelError, first_few
from georel.execution.executor import Executor, current_executor
from georel.execution.progress import Bar
from georel.problem.signature import External, Formulas, signature_of
from georel.problem.timeline import YEAR
from georel.program.call import Call, Launcher
from georel.program.diagnostics import Batch
from georel.program.samples import POINTS, Points, Samples
from georel.program.templates import Template

_OF_A_SHELL = ("<", ">", ">>", "2>", "2>&1", "|", "&&", "||")


@dataclass(frozen=True, eq=False)
class Deck:
    """A program's definition, read and checked. `sources` has the hash of each file that it was read from."""

    command: Sequence[Template]
    templates: Mapping[str, Template]
    points: Points | None
    formulas: Formulas
    launcher: Launcher
    origin: str
    sources: Mapping[Path, str]

    @cached_property
    def unfilled(self) -> dict[str, set[str]]:
        """The names that stand in double braces in each copied file."""
        found = {name: re.findall(rb"\{\{-? *(\w+)", data) for name, data in self.launcher.copies.items()}
        return {name: {word.decode() for word in words} for name, words in found.items() if words}

    @property
    def code(self) -> str:
        """All that decides the outputs, given the inputs."""
        texts = [part.text for part in (*self.command, *self.templates.values())]
        outputs = {name: own.label for name, own in self.launcher.outputs.items()}
        points = self.points and self.points.rows
        return ascii([self.origin, texts, list(self.templates), outputs, self.launcher.error_pattern, points])

    def words(self, kind: str) -> set[str]:
        return {word for part in (*self.command, *self.templates.values()) for word in getattr(part, kind)}


class ProgramModel(External):
    """`inputs` are the problem's, as they were defined.

    Templates get the inputs that they name. Each row of points holds those that it may be asked for, or else
    all that vary.
    """

    def __init__(self, deck: Deck, inputs: Mapping[str, Any]) -> None:
        self.deck, self.notes = deck, list[str]()
        self.executor: Executor | None = None
        self.bar: Bar | None = None
        names, attributes = deck.words("names"), deck.words("attributes")
        self._points = deck.points if POINTS in names else None
        self._named = [name for name in inputs if name in names]
        self._named += [YEAR] * (YEAR in deck.words("needs") and YEAR not in inputs)
        self._data = [name for name, given in inputs.items() if isinstance(given, np.ndarray)]
        free = [name for name in inputs if self._points and name not in self._points.rows[0]]
        varying = [name for name in free if not isinstance(inputs[name], int | float | str | list)]
        self._in_rows = [name for name in free if name in attributes] or varying

    def spread_over(self, executor: Executor, bar: Bar | None = None) -> "ProgramModel":
        """The same model, with its calls on `executor` in place of the current one, and counted on `bar`."""
        own = copy.copy(self)
        own.executor, own.bar = executor, bar
        return own

    @property
    def takes(self) -> tuple[str, ...]:
        """The inputs that may reach the program."""
        return tuple(dict.fromkeys([*self._named, *self._in_rows]))

    @cached_property
    def signature(self) -> Signature:
        own = signature_of(self.deck.formulas)
        in_formulas = [name for name in own.names if name not in self.deck.launcher.outputs]
        needed = sorted(self.deck.words("needs") - ({POINTS} if self._points else set()))
        names = tuple(dict.fromkeys([*self.takes, *needed, *in_formulas]))
        return Signature(names, {}, frozenset(names).difference(set(in_formulas) - own.fields))

    @property
    def limit_states(self) -> tuple[str, ...]:
        return tuple(self.deck.formulas.limit_states)

    def for_inputs(self, inputs: Mapping[str, Any]) -> Model:
        return joined(self.deck, inputs)

    def _call(self, samples: Samples, row: int) -> Call:
        try:
            values = samples.row(row, self._named)
            command = tuple(part.fill(values) for part in self.deck.command)
            written = {name: own.encode(values) for name, own in self.deck.templates.items()}
            return Call(command, written, self.deck.origin)
        except ArithmeticError as error:
            raise ModelError(
                f"The program's input cannot be written: {error}. Bound the inputs with lower or upper. To "
                'count such samples as failures, set on_invalid = "failure".'
            ) from None

    def call(self, values: Mapping[str, Any]) -> Call:
        """The first sample's, without making it."""
        return self._call(Samples(values, self._data, self._points, self._in_rows), 0)

    def rehearse(self, /, **values: Any) -> None:
        self.deck.formulas(**values, **dict.fromkeys(self.deck.launcher.outputs, 1.0))
        self.call(values)

    def outputs(self, values: Mapping[str, Any], tolerant: bool) -> list[dict[str, float]]:
        """Those of each sample. A call that failed has none."""
        samples, calls = Samples(values, self._data, self._points, self._in_rows), list[Call | None]()
        while len(calls) < samples.count:
            try:
                calls.append(self._call(samples, len(calls)))
            except ModelError:
                if not tolerant:
                    raise
                calls.append(None)
        executor, written = (self.executor or current_executor()).direct(), [call for call in calls if call]
        results = self.deck.launcher.results(written, tolerant, executor, self.bar)
        executor.note(Batch.of(results, self.deck.launcher.store.folder / "failed"))
        found = iter(results)
        return [next(found).outputs if call else {} for call in calls]

    def _margins(self, values: Mapping[str, Any], tolerant: bool) -> dict[str, Any]:
        """Every limit state is NaN where the call failed, whether or not it uses an output."""
        rows, names = self.outputs(values, tolerant), self.deck.launcher.outputs
        outputs = {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}
        blank = np.array([0.0 if row else np.nan for row in rows])
        if len(rows) == 1:  # all samples may share this call
            outputs, blank = {name: own[0] for name, own in outputs.items()}, blank[0]
        return {
            name: Check(own.resistance + blank, own.load) if isinstance(own, Check) else own + blank
            for name, own in self.deck.formulas(**values, **outputs).items()
        }

    def __call__(self, /, **values: Any) -> dict[str, Any]:
        return self._margins(values, False)

    def tolerant(self, /, **values: Any) -> dict[str, Any]:
        return self._margins(values, True)

    @property
    def warnings(self) -> Sequence[str]:
        return self.notes


def _refuse_clashes(deck: Deck, inputs: Mapping[str, Any]) -> None:
    for name in deck.launcher.outputs.keys() & inputs.keys():
        raise InputError(f"outputs.{name} has the name of an input. Rename one.")
    if deck.points is None and POINTS in deck.words("needs") and POINTS not in inputs:
        raise InputError("A template loops over points, so the model needs points: a table with x and z.")
    if deck.points and POINTS in inputs:
        raise InputError("inputs.points: templates keep this name for the table of points. Choose another.")
    for name in inputs.keys() & deck.points.rows[0].keys() - {"x", "z"} if deck.points else ():
        if name in deck.words("attributes") and not isinstance(inputs[name], int | float | str):
            raise InputError(f"The points have a column '{name}', which hides the input. Rename one.")


def _without_effect(deck: Deck, inputs: Mapping[str, Any]) -> Iterator[str]:
    """Warnings of the parts of a program's definition that do not do what they seem to."""
    names, used = deck.words("names"), signature_of(deck.formulas).names
    if unused := [f"'{name}'" for name in deck.launcher.outputs if name not in used]:
        yield f"No limit state uses the output {first_few(unused, 5)}. A call that lacks it still fails."
    if deck.points and POINTS not in names:
        yield "No template uses the points."
    if inputs and not names:
        yield "Neither the command nor a template has a {{ name }} in it, so no input reaches the program."
    for file, words in deck.unfilled.items():
        if missed := sorted(words.intersection(inputs) - names):
            yield f"{file} holds {{{{ {missed[0]} }}}}, but is only copied. List it under templates."
    if symbols := [part.text for part in deck.command if part.text in _OF_A_SHELL]:
        yield f"There is no shell, so the program gets '{symbols[0]}' as an argument. Use a script."


def extent_of(points: Points, *_: object) -> Extent:
    depth, half = (float(np.abs(points.places.get(axis, 0.0)).max()) for axis in "zx")
    return Extent(depth or 1.0, 2 * half or 1.0)


def joined(deck: Deck, inputs: Mapping[str, Any]) -> Model:
    _refuse_clashes(deck, inputs)
    function = ProgramModel(deck, inputs)
    notes = function.notes
    along = any("y" in getattr(given, "scale_of_fluctuation", ()) for given in inputs.values())
    if along and deck.points and {"y", "Y"} & deck.points.rows[0].keys():
        notes.append("The points' column y is not used to read fields: each call is one cross-section.")
    notes += _without_effect(deck, inputs)
    summary = f"The external program: {shlex.join(part.text for part in deck.command)}"
    extent = partial(extent_of, deck.points) if deck.points else None
    return Model(function, summary=summary, limit_states=deck.formulas.described, extent=extent)
