"""Reading soil properties over depth. Each may be a number, an array of samples or a field."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from georel.contract import Array, Field, Span, UniformField, Value, as_field

Soil: TypeAlias = Field | Value


def uniform(value: float) -> Any:
    """A number as the default of a `Field` parameter, where it acts as a uniform field."""
    return value


NO_GRADIENT = uniform(0.0)

LEAST_LENGTH = 1e-3
"""A width or a height drawn below this, in metres, is raised to it so that margins stay finite."""

_STEP = 1e-5
_legendre = cache(np.polynomial.legendre.leggauss)


def varies(axis: str, *soils: Soil) -> bool:
    """Whether any of `soils` varies along "x" or "z"."""
    return any(isinstance(soil, Field) and axis in soil.axes for soil in soils)


def corners_of(*soils: Soil) -> list[float]:
    """The rising depths at which the mean of any of `soils` bends. A step is two of them."""
    return sorted({depth for soil in soils if isinstance(soil, Field) for depth in soil.corners})


def distinct(depths: Iterable[float]) -> list[float]:
    """The rising depths below the surface, with only the upper of the two that make a step."""
    ordered = sorted(depths)
    return [depth for above, depth in zip([0.0, *ordered], ordered, strict=False) if depth - above > _STEP]


def breaks(*soils: Soil) -> list[Value]:
    """The depths at which any of `soils` bends or steps: its corners, and its boundaries in each sample."""
    layers = [depth for soil in soils if isinstance(soil, Field) for depth in soil.boundaries]
    return [*corners_of(*soils), *layers]


def pieces(top: Value, bottom: Value, count: int, *soils: Soil) -> list[Value]:
    """The edges of `count` equal slices, which are cut again wherever one of `soils` bends or steps."""
    edges = [top + (bottom - top) * (index / count) for index in range(count + 1)]
    if not (inner := [np.clip(depth, top, bottom) for depth in breaks(*soils)]):
        return edges
    ordered: Array = np.sort(np.broadcast_arrays(*edges, *inner), axis=0)
    return [ordered[0], *(low for high, low in pairwise(ordered) if np.any(low != high))]


def gauss_points(edges: Iterable[Value], order: int = 4) -> Iterator[tuple[Value, Value]]:
    """The depths and weights of Gauss-Legendre quadrature on each piece between the `edges`."""
    for top, bottom in pairwise(edges):
        for root, factor in zip(*_legendre(order), strict=True):
            yield top + (bottom - top) * (root + 1) / 2, (bottom - top) * factor / 2


def mean_over(soil: Soil, top: Value, bottom: Value, x: Span | None = None) -> Value:
    """The mean of a property between two depths."""
    return soil.average(z=(top, bottom), x=x) if isinstance(soil, Field) else soil


def depth_moments(soil: Soil, top: Value, bottom: Value, x: Span | None = None) -> tuple[Value, Value, Value]:
    """The means of f, f·t and f·t², where t runs from 0 at `top` to 1 at `bottom`.

    They are found by parts from the running integral of f, which is smooth even where f is rough. That is
    exact for a profile of straight lines and steps.
    """
    mean = soil.value if isinstance(soil, UniformField) else mean_over(soil, top, bottom, x)
    if not varies("z", soil):
        return mean, mean / 2, mean / 3
    first = second = mean
    height = np.maximum(bottom - top, 1e-12)
    shares = [(edge - top) / height for edge in pieces(top, bottom, 1, soil)[1:-1]]
    for node, weight in gauss_points([0.0, *shares, 1.0]):
        running = weight * node * mean_over(soil, top, top + node * (bottom - top), x)
        first, second = first - running, second - 2 * node * running
    return mean, first, second


def overburden(unit_weight: Soil, depth: Value, x: Span | None = None) -> Value:
    """The vertical effective stress at `depth`, in kPa."""
    return mean_over(unit_weight, 0.0, depth, x) * depth


@dataclass(frozen=True)
class Strength:
    """Undrained shear strength su + su_gradient · z, in kPa. It is `uneven` if a field makes it rough."""

    su: Soil
    su_gradient: Soil = 0.0
    uneven: bool = False

    def at(self, z: Value, x: Span | None = None) -> Value:
        """The strength at one depth: at a point, or the mean between two values of x."""
        return as_field(self.su).average(z, x) + as_field(self.su_gradient).average(z, x) * z

    def mean(self, top: Value, bottom: Value, x: Span | None = None) -> Value:
        """The mean strength between two depths."""
        mean, first, _ = depth_moments(self.su_gradient, top, bottom, x)
        return mean_over(self.su, top, bottom, x) + top * mean + (bottom - top) * first

    @cached_property
    def breaks(self) -> list[Value]:
        """The depths at which either part bends or steps."""
        return breaks(self.su, self.su_gradient)

    @property
    def rough(self) -> bool:
        """Whether a few readings of it cannot stand for the rest."""
        return self.uneven or bool(self.breaks)

    def varies(self, axis: str) -> bool:
        """Whether either part is a field along `axis`."""
        return varies(axis, self.su, self.su_gradient)
