"""A solver's inputs as the terms of a Gaussian process, on a linear or a logarithmic scale."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import combinations, combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from georel.contract import Array
from georel.reliability.active_learning.features import KINDS, Pooling, Terms
from georel.runs.run import Columns, count_of

_PAIRED, _QUARTIC = 16, 4
_WIDE = 1.3
"""Over a smaller ratio of values, a logarithm is all but a straight line."""


@dataclass(frozen=True)
class _Scale:
    """ln x above any `knee`, and its tangent below, so that every value has a place."""

    knee: float
    centre: float = 0.0
    spread: float = 1.0

    @classmethod
    def of(cls, values: Array, logarithmic: bool) -> "_Scale":
        knee = float(values.min()) / 2 if logarithmic and has_logarithm(values) else 0.0
        own = cls(knee)(values)
        return cls(knee, float(own.mean()), float(own.std()))

    def __call__(self, values: Array) -> Array:
        if self.knee:
            values = np.log(np.maximum(values / self.knee, 1)) + np.minimum(values / self.knee - 1, 0)
        return (values - self.centre) / self.spread

    def inverse(self, scores: Array) -> Array:
        own = scores * self.spread + self.centre
        return self.knee * (np.exp(own.clip(0, 300)) + np.minimum(own, 0)) if self.knee else own


def has_logarithm(values: Array) -> bool:
    return bool(values.min() > 0 and values.max() > _WIDE * values.min())


def varies(values: Array) -> bool:
    """From sample to sample, by more than rounding."""
    return bool((np.ptp(values, axis=1) > 1e-9 * np.abs(values).max()).any())


@dataclass(frozen=True)
class _Scales:
    """Of the inputs that vary between the runs, with the number of readings that each has."""

    scales: Mapping[str, _Scale]
    sizes: Mapping[str, int]

    def scores(self, columns: Columns) -> dict[str, Array]:
        count = count_of(columns)
        found = {
            name: np.broadcast_to(scale(columns.get(name, np.zeros((1, 1)))), (self.sizes[name], count))[
                :, None
            ]
            for name, scale in self.scales.items()
        }
        return found or {"": np.zeros((1, 1, count))}

    def values(self, name: str, scores: Array) -> Array:
        return self.scales[name].inverse(scores) if name else scores


@dataclass(frozen=True, eq=False)
class Scaling:
    """The `terms` are those that the runs are `scaled` by, and then products of the zones.

    They make the trend a polynomial: a quadratic, or in a few inputs a quartic (after Schöbi, Sudret and
    Wiart 2015). The runs decide how much of it there is. What they cannot show of it stays in the error.
    """

    scales: _Scales
    scaled: Terms

    @classmethod
    def of(cls, runs: Columns, pooling: Mapping[str, Pooling], logarithmic: bool) -> "Scaling":
        """`pooling` says which readings of each field move together."""
        moving = {name: own for name, own in runs.items() if varies(own)}
        by_name = {name: _Scale.of(own, logarithmic) for name, own in moving.items()}
        scales = _Scales(by_name, {name: len(own) for name, own in moving.items()})
        pools = {name: pooling.get(name) or Pooling.of(own) for name, own in moving.items() if len(own) > 1}
        return cls(scales, Terms.scaled(scales.values, pools, scales.scores(runs), 1))

    @cached_property
    def _products(self) -> list[NDArray[np.intp]]:
        """For each degree, the zones of each product."""
        zones = range(min(self.scaled.zones, _PAIRED))
        higher = (combinations_with_replacement(zones, degree) for degree in (3, 4) if len(zones) <= _QUARTIC)
        return [np.array(own).T for own in map(list, (combinations(zones, 2), *higher)) if own]

    @cached_property
    def terms(self) -> Terms:
        own, kinds = self.scaled, [KINDS - 1 - (len(own) == 2) for own in self._products for _ in own.T]
        zones = np.append(own.zone, [own.zones] * len(kinds)).astype(int)
        return replace(own, kind=np.append(own.kind, kinds).astype(int), zone=zones)

    def __call__(self, columns: Columns) -> Array:
        rows = self.scaled.of_normals(self.scales.scores(columns), 1)
        return np.vstack([rows, *(reduce(np.multiply, rows[own]) for own in self._products)])
