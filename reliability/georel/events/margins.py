"""One call of the model: from the inputs' normals to checked margins, in one year and on some sections."""

import traceback
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import isnan
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from georel.contract import SYSTEM, Array, Check, Field, Span, UniformField, Value
from georel.errors import GeorelError, ModelError
from georel.execution.executor import Executor
from georel.execution.progress import Bar
from georel.fields.reading import GridTooNarrow
from georel.problem.definition import Problem
from georel.problem.realisation import Change, Inputs, plain
from georel.problem.signature import External, Formulas, by_limit_state


@dataclass(frozen=True)
class _Row(Field):
    """One sample of a field, for a model that is not vectorised."""

    field: Field

    @property
    def axes(self) -> frozenset[str]:
        return self.field.axes

    @property
    def boundaries(self) -> tuple[Value, ...]:
        return tuple(map(plain, self.field.boundaries))

    @property
    def dips(self) -> bool:
        return self.field.dips

    @property
    def layering(self) -> tuple[list[Field], list[Field]]:
        layers, bases = self.field.layering
        return [_Row(own) for own in layers], [_Row(own) for own in bases]

    @property
    def corners(self) -> tuple[float, ...]:
        return self.field.corners

    def at(self, z: Value | None = None, x: Value | None = None) -> Array:
        return np.squeeze(self.field.at(_column(z), _column(x)))[()]

    def average(self, z: Span | None = None, x: Span | None = None) -> Array:
        return np.squeeze(self.field.average(_column(z), _column(x)))[()]


def _column(place: Any) -> Any:
    if isinstance(place, tuple):
        return tuple(map(_column, place))
    return np.asarray(place)[..., None] if np.ndim(place) else place


def where_raised(error: BaseException) -> str:
    """The innermost line of the model's own code that an error passed through."""
    ours = str(Path(__file__).parents[1])
    frames = traceback.extract_tb(error.__traceback__)
    frames_outside = [f for f in frames if not f.filename.startswith(ours)]
    own = [f for f in frames_outside if f.filename == frames_outside[0].filename]
    return f" at {Path(own[-1].filename).name}, line {own[-1].lineno}" if own else ""


def _describe(values: Mapping[str, Any], row: int) -> str:
    parts = []
    for name, value in values.items():
        value, note = (value.at(z=0.0), " at z = 0") if isinstance(value, Field) else (value, "")
        if isinstance(value, np.ndarray) and value.ndim == 1 and row < len(value):
            parts.append(f"{name} = {value[row]:.6g}{note}")
    return ", ".join(parts[:20]) + (", ..." if len(parts) > 20 else "")


def _numbers(name: str, value: Any, rows: int) -> Array:
    """One limit state's output, checked: a scalar, or one real number for each row."""
    if type(value) is np.ndarray and value.dtype == float and value.shape == (rows,):
        return value
    try:
        array = np.ma.filled(value, np.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        what = {"b": "True or False", "c": "complex numbers"}.get(array.dtype.kind, type(value).__name__)
        raise ModelError(
            f"The model returned {what} for '{name}'. It must return a margin (failure is margin <= 0), "
            "a gr.Check, or a dict of them."
        )
    if array.shape not in ((), (rows,)):
        raise ModelError(
            f"The model returned the wrong shape for '{name}': {array.shape} for {rows} "
            f"sample{'s' * (rows > 1)}. It must return one value for each sample, and several limit "
            "states as a dict."
        )
    return array.astype(float, copy=False)


def _checked(name: str, value: Any, rows: int) -> Any:
    if isinstance(value, Check):
        return Check(_numbers(name, value.resistance, rows), _numbers(name, value.load, rows))
    return _numbers(name, value, rows)


def _own_copy(value: Any) -> Any:
    """Data that the model may change in place. Other objects, such as a solver, stay as they are."""
    if isinstance(value, np.ndarray):
        return value.copy(order="K")
    if isinstance(value, UniformField):
        return UniformField(_own_copy(value.value))
    if type(value) in (list, tuple, set):
        return type(value)(map(_own_copy, value))
    if type(value) is dict:
        return {key: _own_copy(item) for key, item in value.items()}
    return deepcopy(value) if hasattr(value, "to_numpy") else value


def _margin(output: Any) -> Array:
    if not isinstance(output, Check):
        return np.asarray(output)
    with np.errstate(invalid="ignore"):
        return np.asarray(output.margin)


def _nominal_row(output: Any) -> list[float]:
    sides = (output.resistance, output.load) if isinstance(output, Check) else (np.nan, np.nan)
    return [np.ravel(value)[0] for value in (_margin(output), *sides)]


@dataclass(frozen=True, eq=False)
class Margins:
    """The function that gives a problem's limit states, with the inputs on the grid that it reads.

    `smooth` is any approximation of it that has no jumps.
    """

    problem: Problem
    function: Callable[..., Any]
    inputs: Inputs
    names: tuple[str, ...] = ()
    smooth: Callable[..., Any] | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, problem: Problem, function: Callable[..., Any] | None = None) -> "Margins":
        """On the regular grid. `function` is a surrogate for the model's own."""
        model = cls(problem, function or problem.setup.model.function, problem.setup)
        if isinstance(model.function, External):
            return replace(model, names=model.function.limit_states)
        return replace(model, names=tuple(model._outputs(problem.setup.nominal_at(0), 1, False)))

    @cached_property
    def dear(self) -> bool:
        """Whether calls cost too much to spend on checks. Such a model can `rehearse` its readings."""
        return hasattr(self.function, "rehearse")

    @cached_property
    def external(self) -> bool:
        """Whether it runs its calls elsewhere, spreading and saving them by itself."""
        return isinstance(self.function, External)

    def spread_over(self, executor: Executor, bar: Bar | None = None) -> "Margins":
        """With an external model's calls on this executor, and counted on any bar."""
        if isinstance(self.function, External):
            return replace(self, function=self.function.spread_over(executor, bar))
        return self

    @cached_property
    def vectorized(self) -> bool:
        return (
            self.problem.vectorized or bool(self.problem.surrogate_model)
        ) and self.problem.setup.model.vectorized

    def by_section(self, held: Mapping[str, float] | None, change: Change | None = None) -> Array:
        """At nominal values, as (section, limit state, and margin, resistance and load)."""
        inputs, tables = self.problem.setup, []
        for section in range(inputs.nominal_sections):
            outputs = self._outputs(inputs.nominal_at(section, held, change), 1, False)
            tables.append([_nominal_row(outputs[name]) for name in self.names])
        return np.array(tables)

    def nominal(self, held: Mapping[str, float] | None = None) -> Array:
        """(Margin, resistance, load) by limit state, each at the section with the least margin."""
        table = self.by_section(held)
        return np.asarray(table[table[..., 0].argmin(axis=0), np.arange(len(self.names))].T)

    @cached_property
    def _nominal_margins(self) -> list[float]:
        return list(map(float, self.nominal()[0]))

    def called_as(self, lenient: bool) -> Callable[..., Any]:
        if isinstance(self.function, External) and (lenient or self.problem.on_invalid == "failure"):
            return self.function.tolerant
        return self.function

    def rehearse(self, values: Mapping[str, Any]) -> None:
        """Let the model read its fields, at the least cost."""
        self._call(getattr(self.function, "rehearse", self.function), values, 0)

    def __call__(
        self,
        normals: Mapping[str, Array],
        count: int,
        section: int | None = None,
        lenient: bool = False,
        held: Mapping[str, Any] | None = None,
    ) -> Array:
        """Margins as (limit state, section, sample), with the inputs in `held` at those values.

        A sample that the model cannot evaluate is an error, or −∞ if the problem counts it as a failure.
        Searches, which go where the model was never meant to, ask for `lenient` and get NaN.
        """
        sections = range(self.inputs.sections) if section is None else [section]
        margins = np.empty((len(self.names), len(sections), count))
        if self.vectorized:
            values = self.inputs.values(normals, count, section, held)
            self._fill(margins.reshape(len(self.names), -1), values, lenient, bool(held))
            return margins
        for index, at in enumerate(sections):
            values = self.inputs.values(normals, count, at, held)
            spatial = any(isinstance(value, Field) for value in values.values())
            for row in range(count):
                if spatial:
                    own = {name: value[..., row : row + 1] for name, value in normals.items()}
                    one = self.inputs.values(own, 1, at, held)
                else:
                    one = {n: v[row : row + 1] if self._sampled(n, v) else v for n, v in values.items()}
                self._fill(margins[:, index, row : row + 1], one, lenient)
        return margins

    def of_values(self, values: Mapping[str, Any]) -> Array:
        """By limit state, for one sample of the inputs at one section. NaN if the model gives none."""
        margins = np.empty((len(self.names), 1))
        self._fill(margins, values, True)
        return margins[:, 0]

    def _sampled(self, name: str, value: Any) -> bool:
        return isinstance(value, np.ndarray) and value.ndim == 1 and value is not self.inputs.given.get(name)

    def _call(self, function: Callable[..., Any], values: Mapping[str, Any], rows: int) -> Any:
        arguments = self.inputs.arguments(values)
        if not isinstance(function, Formulas):
            arguments = {name: _own_copy(value) for name, value in arguments.items()}
        if not self.vectorized:
            arguments = {name: _Row(v) if isinstance(v, Field) else plain(v) for name, v in arguments.items()}
        try:
            with np.errstate(all="ignore"):
                return function(**arguments)
        except (GeorelError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            hint = ""
            if self.vectorized and any(word in str(error) for word in ("truth value", "scalar", "length-1")):
                hint = " It is called with arrays: use numpy (np.where for if), or set vectorized to false."
            elif rows == 1 and not self.inputs.missed and (where := _describe(values, 0)):
                hint = f" The inputs were {where}."
            raised = f"{type(error).__name__}{where_raised(error)}: {str(error).rstrip('.')}"
            raise ModelError(f"The model raised {raised}.{hint}") from error
        finally:
            if self.inputs.missed:
                raise GridTooNarrow

    def _outputs(self, values: Mapping[str, Any], rows: int, lenient: bool) -> dict[str, Any]:
        """Call the model once. Each limit state gives an array, or a `Check` of arrays."""
        results = by_limit_state(self._call(self.called_as(lenient), values, rows))
        if not results or (SYSTEM in results and len(results) > 1):
            raise ModelError(f"The model must return at least one limit state, and none named '{SYSTEM}'.")
        return {name: _checked(name, value, rows) for name, value in results.items()}

    def _named(self, values: Mapping[str, Any], rows: int, lenient: bool) -> dict[str, Any]:
        """The same, with the limit states that it has had so far, which are NaN after a forgiven error."""
        try:
            outputs = self._outputs(values, rows, lenient)
        except ModelError as error:
            numerical = isinstance(error.__cause__, ValueError | ArithmeticError)
            if self.vectorized or not (self.problem.on_invalid == "failure" and numerical and self.names):
                raise
            outputs = dict.fromkeys(self.names, np.full(1, np.nan))
        if self.names and tuple(outputs) != self.names and set(outputs) != set(self.names):
            raise ModelError(f"The model returned the limit states {list(outputs)} after {list(self.names)}.")
        return outputs

    def of_sample(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Each limit state's margin or `Check`, for one sample of the inputs at one section."""
        outputs = self._named(values, 1, False)
        for name, output in outputs.items() if self.problem.on_invalid == "error" else ():
            if np.isnan(_margin(output)).any():
                raise self.invalid(name, _describe(values, 0))
        return outputs

    def _fill(self, out: Array, values: Mapping[str, Any], lenient: bool, held: bool = False) -> None:
        rows, forgiving = out.shape[1], self.problem.on_invalid == "failure"
        outputs = self._named(values, rows, lenient)
        for index, name in enumerate(self.names):
            margin = _margin(outputs[name])
            single = margin.ndim == 0 and rows > 1 and not held
            if single and abs(float(margin) - self._nominal_margins[index]) > 0:
                raise ModelError(
                    f"The model returned the wrong shape for '{name}': one number for {rows} samples. "
                    "Look for a sum, mean, min or max over the samples, and use np.minimum or np.maximum. "
                    "If it draws random numbers, make them inputs."
                )
            out[index] = margin
        if not isnan(out.min()):
            return
        if forgiving:
            out[np.isnan(out)] = -np.inf
        elif not lenient:
            index, row = np.argwhere(np.isnan(out))[0]
            raise self.invalid(self.names[index], _describe(values, row))

    @staticmethod
    def invalid(name: str, where: str) -> ModelError:
        return ModelError(
            f"The model returned NaN for '{name}' at {where or 'its nominal values'}. Bound the input with "
            "lower or upper, or mend the model. To count such samples as failures, "
            'set on_invalid = "failure".'
        )


def with_system(values: NDArray[Any], combine: Callable[..., Any]) -> NDArray[Any]:
    """`values` by limit state, followed by the system's if there are several."""
    return values if len(values) == 1 else np.concatenate([values, combine(values, axis=0, keepdims=True)])
