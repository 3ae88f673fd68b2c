"""The cases of a study: a list from a file, times every combination of a sweep."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from georel.analyses.records import CASE, Dimension, checked_weights
from georel.errors import GeorelError, InputError, located, suggest
from georel.execution.executor import one_blas_thread
from georel.files.cells import TRUTH
from georel.files.table import Table, read_table
from georel.files.units import conflict
from georel.inputs.kinds import Domain
from georel.problem.definition import Problem, moved
from georel.study.objects import RIVALS, Given
from georel.validation import number

MOST, _MOST_SWEPT = 200_000, 20
WEIGHT = "weight"
_NAME_COLUMNS = ("case", "name", "id")
_REMARKS = ("note", "notes", "comment", "comments", "description", "remarks")
_EXTENTS = [field.name for field in fields(Domain)]
_OTHER_FORMS = {"sample", "quantiles", "return_values", "scale"}
_TYPICAL: dict[str, Any] = dict.fromkeys(
    ("distribution", "correlation", "expression", "data", "sample", "column"), ""
)
_TYPICAL |= {"yearly": False, "statistical_uncertainty": False}
"""A value of each parameter that is no number, for a column that sets one which the study leaves out."""


@dataclass(frozen=True)
class Case:
    """One problem, which is built where it is first needed: in a large sweep, on a worker.

    `definition` is everything in the study that decides it, but for the contents of its data `files`.
    """

    name: str
    build: Callable[[], Problem] | GeorelError
    definition: str = ""
    files: tuple[Path, ...] = ()

    @cached_property
    def problem(self) -> Problem:
        """It raises if the case's inputs are bad."""
        if isinstance(self.build, GeorelError):
            raise self.build
        with one_blas_thread:
            return self.build()

    @property
    def error(self) -> GeorelError | None:
        """Why its problem cannot be built."""
        try:
            _ = self.problem
        except GeorelError as error:
            return error
        return None


def build_problem(
    inputs: dict[str, Any], means: dict[str, Any], extents: dict[str, Any], **options: Any
) -> Problem:
    for key, mean in means.items():
        with located(f"sweep.{key}"):
            inputs = inputs | {key: moved(key, inputs[key], number("a mean", mean))}
    with located("domain"):
        domain = Domain(**extents)
    return Problem(inputs=inputs, domain=domain, **options)


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Keys with their dots, whether or not they were typed in quotes."""
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _check_key(where: str, key: str, names: list[str]) -> None:
    head, _, rest = key.partition(".")
    if head == "domain" and rest and "domain" not in names:
        if rest.partition(".")[0] not in _EXTENTS:
            raise InputError(f"{where}: the domain has no '{rest}'. {suggest(rest, _EXTENTS)}")
    elif head not in names:
        raise InputError(f"{where}: '{head}' is not an input. {suggest(head, names)}")


def swept(sweep: Mapping[str, Any], names: list[str]) -> list[Dimension]:
    dimensions = []
    for key, values in _flat(sweep):
        _check_key(f"sweep.{key}", key, names)
        if not isinstance(values, list) or not values:
            raise InputError(f"sweep.{key} must be a list of values, as in [1.0, 2.0], not {values!r}.")
        numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
        labels = values if numeric else [_label(value) for value in values]
        if len(set(labels)) < len(labels):
            raise InputError(f"sweep.{key} holds a value twice. Remove one.")
        dimensions.append(Dimension(key, labels, [{key: value} for value in values]))
    if len(dimensions) > _MOST_SWEPT:
        raise InputError(f"sweep: it has {len(dimensions):,} keys, and the limit is {_MOST_SWEPT}.")
    return dimensions


def _label(value: Any) -> str:
    if isinstance(value, Given):
        return value.words
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return ", ".join(value)
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def _check_unit(where: str, key: str, stated: str | None, units: Mapping[str, str]) -> None:
    """Nothing in a case list is converted, so a column must be in its input's own unit."""
    head, _, rest = key.partition(".")
    alike = rest in (
        "",
        "value",
        "mean",
        "std",
        "lower",
        "upper",
        "mode",
        "nominal",
        "location",
        "scale",
        "threshold",
    )
    length = rest.startswith(
        ("scale_of_fluctuation", "depth", "width", "length", "spacing", "averaging_length")
    )
    wanted = (
        "m" if length else "-" if rest in ("cov", "characteristic") else units.get(head) if alike else None
    )
    if conflict(stated, wanted) or (stated, wanted) == ("%", "-"):
        right = "a plain ratio" if wanted == "-" else f"in {wanted}"
        raise InputError(f"{where} is in {stated}, but {key} is {right}. Convert the column.")


def _cells(table: Table, column: str, now: Any) -> list[Any]:
    """A column as values of the same type as `now`, with None for a blank."""
    if isinstance(now, str):
        return [text or None for text in table.texts(column)]
    if isinstance(now, bool):
        for line, text in zip(table.lines, table.texts(column), strict=True):
            if text and text.lower() not in TRUTH:
                raise InputError(
                    f"{table.source}, line {line}: '{column}' must be true or false, not '{text}'."
                )
        return [TRUTH.get(text.lower()) for text in table.texts(column)]
    whole = type(now) is int
    return [
        None if np.isnan(n) else int(n) if whole and n % 1 == 0 else n for n in table.numbers(column).tolist()
    ]


def listed(
    source: Any, current: Mapping[str, Any], units: Mapping[str, str], weight: str | None, **reading: Any
) -> Dimension:
    """A case for each row. A blank cell keeps the input's entry or default, which `current` holds.

    The column `weight` says how common each case is: by default that of this name, unless an input has it.
    """
    names = list(current)
    parameters = [f"{n}.{k}" for n, v in current.items() if isinstance(v, dict) for k in v]
    table = read_table(
        source, name="cases", expect=[*names, weight or WEIGHT, *_NAME_COLUMNS, *parameters], **reading
    )
    path = source if isinstance(source, Path) else table.source
    if len(table) > MOST:
        raise InputError(f"cases.file: {path} has {len(table):,} cases, and the limit is {MOST:,}.")
    labels: list[Any] = list(range(1, len(table) + 1))
    columns: dict[str, str] = {}
    changes: list[dict[str, Any]] = [{} for _ in labels]
    if weight is None and WEIGHT not in map(str.lower, names):
        weight = table.find(WEIGHT)
    weights = None
    if weight is not None:
        weights = checked_weights(f"{path}: the column '{weight}'", table.numbers(weight).tolist())
    for column in (own for own in table.columns if weight is None or own != table.find(weight)):
        head, dot, rest = (part.strip() for part in column.partition("."))
        alike = [name for name in names if name.lower() == head.lower()]
        head = head if head in names else alike[0] if len(alike) == 1 else head.lower()
        if head not in names and head in _NAME_COLUMNS:
            labels = table.texts(column)
        elif head in names or head not in _REMARKS:
            _check_key(f"{path}: the column '{column}'", key := head + dot + rest.lower(), names)
            _check_unit(f"{path}: the column '{column}'", key, table.unit(column), units)
            if columns.setdefault(key, column) != column:
                raise InputError(
                    f"{path}: the columns '{columns[key]}' and '{column}' both set {key}. Keep one."
                )
            if isinstance(now := {} if isinstance(current.get(head), Given) else current.get(head), dict):
                now = now.get(rest.lower() or "value", _TYPICAL.get(rest.lower()))
            for change, cell in zip(changes, _cells(table, column, now), strict=True):
                change.update({} if cell is None else {key: cell})
    if not labels or len(set(labels)) < len(labels) or "" in labels:
        raise InputError(
            f"{path}: it needs at least one row, and a different name for each case if it names them."
        )
    return Dimension(CASE, labels, changes, weights)


def target(key: str) -> str:
    """What a key sets. Two keys with the same target, as R.std and R.cov, would undo each other."""
    head, _, rest = key.partition(".")
    return head if rest in ("", "mean", "value") else f"{head}.{min(rest, RIVALS.get(rest, rest))}"


def _refuse_rivals(dimensions: list[Dimension]) -> None:
    """One row of the cases may give R.std, and another R.cov."""
    earlier: dict[str, str] = {}
    for dimension in dimensions:
        every: dict[str, str] = {}
        for keys in dict.fromkeys(map(tuple, dimension.changes)):
            taken = dict(earlier)
            for key in keys:
                if (other := taken.get(target(key))) == key:
                    raise InputError(f"sweep.{key} is set twice, by the sweep or the cases. Keep one.")
                if other:
                    raise InputError(
                        f"The sweep or the cases give both {other} and {key}, so one would have no effect. "
                        "Keep one."
                    )
                taken[target(key)] = key
            every |= taken
        earlier = every


def combinations(dimensions: list[Dimension]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each case's name and changes, with the last dimension changing fastest."""
    _refuse_rivals(dimensions)
    if (count := prod(len(dimension.labels) for dimension in dimensions)) > MOST:
        raise InputError(f"sweep: it makes {count:,} cases, and the limit is {MOST:,}. Use fewer values.")
    for picks in product(*(range(len(dimension.labels)) for dimension in dimensions)):
        chosen = list(zip(dimensions, picks, strict=True))
        name = ", ".join(f"{d.name} = {d.labels[pick]}" for d, pick in chosen)
        yield name, {key: value for d, pick in chosen for key, value in d.changes[pick].items()}


def _with_change(given: Given, name: str, path: list[str], value: Any, means: dict[str, Any]) -> Any:
    """An input from Python, with one of its parameters set, or its mean noted, or another in its place."""
    if path or (given.is_random and isinstance(value, list)):
        return replace(given, changes=(*given.changes, (".".join(path) or "mean", value)))
    if given.is_random and not isinstance(value, Given | dict):
        means[name] = value
        return given
    return value


def changed(
    inputs: Mapping[str, Any], domain: Mapping[str, Any], changes: Mapping[str, Any]
) -> tuple[Any, Any, Any]:
    """The [inputs] and [domain] of one case, and the means that must be moved once the inputs are built."""
    inputs, domain, means = dict(inputs), dict(domain), dict[str, Any]()
    for key, value in changes.items():
        head, *path = key.split(".")
        if head == "domain" and path and head not in inputs:
            table = domain
        elif isinstance(inputs.get(head), dict):
            table = inputs[head] = dict(inputs[head])
            if isinstance(table.get("value"), Given):
                table["value"] = _with_change(table["value"], head, path, value, means)
                continue
        elif isinstance(inputs.get(head), Given):
            inputs[head] = _with_change(inputs[head], head, path, value, means)
            continue
        elif path:
            raise InputError(
                f"sweep.{key}: '{head}' is a constant, so it has no '{path[0]}'. Give it a distribution."
            )
        else:
            inputs[head] = value
            continue
        if not path and "value" in table:
            path = ["value"]
        elif not path:
            needs_mean = table.get("distribution") not in (None, "uniform", "triangular")
            needs_mean &= _OTHER_FORMS.isdisjoint(table)
            if not ("data" in table or isinstance(value, list) or (needs_mean and "mean" not in table)):
                means[head] = value
                continue
            path = ["mean"]
        for step in path[:-1]:
            if not isinstance(inner := table.get(step, {}), dict):
                raise InputError(f"sweep.{key}: '{step}' has no '{path[-1]}'.")
            table[step] = dict(inner)  # the other cases share the original
            table = table[step]
        table.pop(RIVALS.get(path[-1], ""), None)
        table[path[-1]] = value
    return inputs, domain, means
