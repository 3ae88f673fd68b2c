"""One input's value from the others', at the nodes of a grid or at a point.

`values` holds the inputs before it, and `bare` what each of them stands for there, as for an `Expression`.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from georel.contract import Array, Field, Value, as_field
from georel.errors import InputError
from georel.fields.averaging import local_average
from georel.fields.layers import LayeredField
from georel.fields.reading import GridField
from georel.inputs.conditional import Conditional
from georel.inputs.kinds import SURFACE, RandomField

Formula = Callable[[Mapping[str, Any], Mapping[str, Any]], Any]
SCORE, MEAN = "/score", "/mean"
"""What a conditional input takes besides the other inputs: its own scatter, and any mean table."""


def position(axis: str, z: Value, x: Value) -> Array:
    return np.asarray(np.maximum(z, SURFACE) if axis == "z" else x)


def mean_at(field: RandomField, z: Value, x: Value) -> Any:
    return field.mean_at(z)


def exactly(field: GridField, at: Callable[[Value, Value], Any], z: Value, x: Value) -> Array:
    """The grid still refuses a place outside the domain, and gives the shape."""
    return np.asarray(0 * field.interpolated(z, x) + at(z, x))


def conditional_value(
    own: Conditional, within: float, factor: str, values: Mapping[str, Any], bare: Mapping[str, Any]
) -> Array:
    """`within` is the scatter in a section's average, and `factor` names any transformation uncertainty."""
    found = local_average(
        partial(own.draw, own.parameters(values, bare, bare.get(MEAN))), bare[SCORE], within
    )
    return _spread_over(found * values[factor] if factor else found, bare)


def conditional_nominal(
    own: Conditional, fractile: bool, values: Mapping[str, Any], bare: Mapping[str, Any]
) -> Array:
    return _spread_over(own.nominal_for(own.parameters(values, bare, bare.get(MEAN)), fractile), bare)


def _spread_over(value: Value, bare: Mapping[str, Any]) -> Array:
    """With a value for each node and sample that any of its parts has."""
    shape = np.broadcast_shapes(
        np.shape(value), *(a.shape for a in bare.values() if isinstance(a, np.ndarray))
    )
    return np.asarray(value if np.shape(value) == shape else value + np.zeros(shape))


def by_nodes(value: Any) -> Any:
    if isinstance(value, LayeredField):
        return replace(value, layers=tuple(map(by_nodes, value.layers)))
    return replace(value, point=None) if isinstance(value, GridField) else value


def derived_point(
    formula: Formula, values: Mapping[str, Any], bare: Mapping[str, Any], z: Value, x: Value
) -> Array:
    there = {name: own.at(z, x) if isinstance(own, GridField) else own for name, own in bare.items()}
    return np.asarray(formula(values, there))


def as_part(name: str, part: str | float, values: Mapping[str, Any]) -> Field:
    """A layer or a boundary."""
    value: Any = values[part] if isinstance(part, str) else part
    if isinstance(value, bool) or not isinstance(value, Field | Real | np.ndarray):
        raise InputError(f"inputs.{name} uses '{part}', which must be a number, a distribution or a field.")
    return as_field(float(value) if isinstance(value, Real) else value)
