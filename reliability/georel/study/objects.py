"""Python objects in a study: how saved work knows them again, and how a sweep changes them."""

import hashlib
import inspect
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any
from uuid import uuid4

import cloudpickle
import numpy as np

from georel.errors import InputError, suggest
from georel.files.frames import as_frame, frame_cells, is_labelled
from georel.inputs.adapter import Adapter
from georel.inputs.distribution import Distribution
from georel.inputs.forms import restated
from georel.inputs.kinds import Derived, Layered, RandomField
from georel.problem.description import describe

RIVALS = {"cov": "std", "std": "cov", "nominal": "characteristic", "characteristic": "nominal"}
"""Setting one of these keys takes the other away."""
_FIELD_KEYS = ("scale_of_fluctuation", "correlation", "transformation_cov", "valid_depths", "doubts")


def _contents(given: Any) -> Any:
    """All that defines it, with nothing that it has worked out since. A function counts with its source."""
    if isinstance(given, str | int | float | None):
        return given
    if is_labelled(given):
        return [*map(str, (frame := as_frame(given)).columns), *map(str, frame.index), frame_cells(frame)]
    if isinstance(given, np.ndarray) and given.dtype != object:
        return given.shape, given.dtype.str, hashlib.sha256(given.tobytes()).hexdigest()
    if isinstance(given, Mapping | list | tuple):
        return [_contents(own) for own in (given.items() if isinstance(given, Mapping) else given)]
    if isinstance(given, set | frozenset):
        return sorted(ascii(_contents(own)) for own in given)
    if is_dataclass(given) and type(given).__module__.startswith("georel.") and not isinstance(given, type):
        return type(given).__name__, [
            _contents(getattr(given, own.name)) for own in fields(given) if own.init
        ]
    if hasattr(given, "rvs") and hasattr(given, "kwds"):  # SciPy's holds the state of a generator too
        return type(given.dist).__name__, _contents(
            [
                given.args,
                given.kwds,
                getattr(given.dist, "xk", None),
                getattr(given.dist, "pk", None),
                type(given.dist),
            ]
        )
    source = ""
    with suppress(OSError, TypeError):
        source = inspect.getsource(inspect.getmodule(given) or given)
    return source, hashlib.sha256(cloudpickle.dumps(given)).hexdigest()


def fingerprint(given: Any) -> str:
    """An object that cannot be told from another gets one that is never seen again."""
    try:
        return hashlib.sha256(ascii(_contents(given)).encode()).hexdigest()[:32]
    except Exception:
        return uuid4().hex


@dataclass(frozen=True, repr=False)
class Given:
    """An input or a table from Python, with the `changes` that a case makes to its parameters."""

    value: Any
    fingerprint: str
    changes: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(cls, value: Any) -> "Given":
        adapt = (
            not isinstance(value, Distribution | type) and not is_labelled(value) and Adapter.accepts(value)
        )
        return cls(Adapter(value) if adapt else value, fingerprint(value))

    def __repr__(self) -> str:
        return f"{self.fingerprint}{self.changes}"

    @property
    def is_random(self) -> bool:
        return isinstance(self.value, Distribution | RandomField)

    @property
    def words(self) -> str:
        if is_labelled(self.value):
            return f"a table of {len(as_frame(self.value)):,} rows"
        described = describe(self.value)
        return (
            described
            if described != "constant"
            else getattr(self.value, "__qualname__", type(self.value).__name__)
        )

    def made(self) -> Any:
        value = self.value
        for key, own in self.changes:
            value = _with_parameter(value, key, own)
        return value


def _with_parameter(given: Any, key: str, value: Any) -> Any:
    """`key` is as in a study file's table of the input."""
    head, _, axis = key.partition(".")
    if isinstance(given, RandomField):
        if head == "scale_of_fluctuation" and axis:
            key, value = head, {**given.scale_of_fluctuation, axis: value}
        if key in _FIELD_KEYS or (key == "mean" and isinstance(value, list)):
            return replace(given, **{key: value})
        if given.statistics.parameters:
            raise InputError(
                f"'{key}' of a fitted field is settled by its fit. Give the input as a dict, with data."
            )
        marginal = _with_parameter(given.marginal, key, value)
        return replace(given, marginal=marginal, mean=None if key == "mean" else given.mean)
    if isinstance(given, Distribution):
        if head == "scale_of_fluctuation":
            return RandomField(given, {axis: value} if axis else value)
        return restated(given, key, value, RIVALS.get(key, ""))
    known = [own.name for own in fields(given) if own.init] if isinstance(given, Derived | Layered) else []
    if key not in known:
        raise InputError(f"it has no '{key}' that a case can set. {suggest(key, known)}")
    return replace(given, **{key: value})
