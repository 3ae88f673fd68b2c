"""Layered ground as a model reads it: each layer is read only over its own part of a window."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from georel.contract import Array, Field, Span, Value
from georel.errors import InputError
from georel.fields.reading import GridField
from georel.inputs.kinds import MOST_LAYERS

_THIN = 1e-9
_STRIPS, _MOST_STRIPS = 8, 256


def _ends(span: Any) -> tuple[Any, Any]:
    first, second = span if isinstance(span, tuple | list) else (span, span)
    return np.minimum(first, second), np.maximum(first, second)


@dataclass(frozen=True, eq=False)
class LayeredField(Field):
    """`layers` from the top down, for `rows` samples. Each ends at its `bases`, and the last has none.

    A base that lies above the one before it leaves its layer no room. A point on a base is below it.
    """

    name: str
    layers: tuple[Field, ...]
    bases: tuple[Field, ...]
    rows: int

    def __post_init__(self) -> None:
        if any("z" in base.axes for base in self.bases):
            raise InputError(f"inputs.{self.name}: a boundary is a depth, so it may vary along x and y only.")
        if self.count > MOST_LAYERS:
            raise InputError(
                f"inputs.{self.name}: with the layers of its layers it has over {MOST_LAYERS}. Use fewer."
            )

    @cached_property
    def count(self) -> int:
        return sum(layer.count if isinstance(layer, LayeredField) else 1 for layer in self.layers)

    @cached_property
    def axes(self) -> frozenset[str]:
        return frozenset("z").union(*(part.axes for part in (*self.layers, *self.bases)))

    @property
    def boundaries(self) -> tuple[Value, ...]:
        own = [depth.item() if depth.ndim == 0 else depth for depth in self._depths(None)[1:-1]]
        return (*own, *(depth for layer in self.layers for depth in layer.boundaries))

    @property
    def dips(self) -> bool:
        return any(base.axes for base in self.bases) or any(layer.dips for layer in self.layers)

    @property
    def layering(self) -> tuple[tuple[Field, ...], tuple[Field, ...]]:
        return self.layers, self.bases

    @property
    def corners(self) -> tuple[float, ...]:
        return tuple(sorted({depth for layer in self.layers for depth in layer.corners}))

    def _depths(self, x: Span | None) -> list[Any]:
        """The top of each layer, and the bottom of the last."""
        return [-np.inf, *accumulate((base.average(x=x) for base in self.bases), np.maximum), np.inf]

    def _for_all_rows(self, values: Any) -> Array:
        return np.asarray(values + np.zeros(self.rows))

    def at(self, z: Value | None = None, x: Value | None = None) -> Array:
        if isinstance(z, tuple) or isinstance(x, tuple):
            raise InputError(f"at reads '{self.name}' at one point. Use average for a window.")
        return self.average(*(None if place is None else np.asarray(place, dtype=float) for place in (z, x)))

    def average(self, z: Span | None = None, x: Span | None = None) -> Array:
        if z is None:
            raise InputError(f"'{self.name}' is layered, so say at which z to read it.")
        dipping = [base for base in self.bases if base.axes]
        if not dipping or not isinstance(x, tuple | list):
            return self._for_all_rows(self._level(z, x))
        # Where a boundary dips, the window is cut into strips as fine as that boundary's own grid.
        (left, right), count = _ends(x), _STRIPS
        if np.shape(right - left)[-1:] in ((), (1,)) and np.ndim(right - left) != 1:
            gaps = [base.x.spacing for base in dipping if isinstance(base, GridField)]
            count = int(np.clip(np.ceil(np.max(right - left) / min(gaps, default=np.inf)), 2, _MOST_STRIPS))
        edges = [left + (right - left) * share for share in np.linspace(0, 1, count + 1)]
        return self._for_all_rows(sum(self._level(z, strip) for strip in pairwise(edges)) / count)

    def _level(self, z: Span, x: Span | None) -> Any:
        """The mean, with each boundary at its mean depth over `x`."""
        (low, high), depths, total = _ends(z), self._depths(x), np.zeros(())
        thin = high - low < _THIN
        for layer, (top, base) in zip(self.layers, pairwise(depths), strict=True):
            own, share = z, ((top <= low) & (low < base)) * 1.0
            if isinstance(z, tuple | list):
                own = start, end = np.clip(top, low, high), np.clip(base, low, high)
                share = np.where(thin, share, (end - start) / np.where(thin, 1.0, high - low))
            if np.ndim(share) or share:
                total = total + np.where(share == 0, 0.0, share * layer.average(own, x))
        return np.where(np.isnan(low + depths[-2]), np.nan, total)

    def cells(self, z: Array, x: Array) -> Array:
        if z.ndim > 1 or x.ndim > 1 or any(base.axes for base in self.bases):
            return super().cells(z, x)
        # Each layer's integral down to each edge, held at its value on a boundary beyond that boundary.
        edges, across, total = z[:, None], (x[:-1, None], x[1:, None]), np.zeros(())
        for layer, ends in zip(self.layers, pairwise(self._depths(None)), strict=True):
            running = np.cumsum(layer.cells(z, x) * np.diff(edges, axis=0), axis=1)
            running = np.concatenate([0 * running[:, :1], running], axis=1)
            for end, beyond in zip(ends, (np.less, np.greater), strict=True):
                if not np.isinf(end).all():
                    depth = np.clip(end, z[0], z[-1])
                    held = layer.average((z[0], depth), across) * (depth - z[0])
                    running = np.where(beyond(edges, depth), held[:, None], running)
            total = total + running
        return self._for_all_rows(np.diff(total, axis=1) / np.diff(edges, axis=0))


def same_bases(first: LayeredField, second: LayeredField) -> bool:
    """Whether they are made of the very same inputs and numbers, so that their layers coincide."""

    def identities(field: LayeredField) -> list[object]:
        values = [getattr(base, "value", base) for base in field.bases]
        return [value if type(value) is float else str(id(value)) for value in values]

    return identities(first) == identities(second)
