"""What the surrogate sees of the inputs: a few zones for its curved part, and many terms for its trend.

A field of thousands of points cannot be learnt point by point from a few hundred calls. So points that move
together are averaged: into cells for the trend, and into larger zones for the rest. Nothing is fixed at its
mean. Every call and every sample has the whole field, and what the averages miss shows as scatter that the
surrogate cannot explain, which stays in its doubt.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from georel.contract import Array
from georel.reliability.active_learning.view import View

ZONES = 12
CELLS = 192
KINDS = 8
"""Of trend terms: normals and values by cell, the same by zone, squares by cell, sums of squares, and any
products of two zones, and of more."""
_PILOT = 400
_FAR = 1e3
"""Values are cut off at this many standard deviations, since a heavy tail can overflow."""

Labels = NDArray[np.intp]
Values = Callable[[str, Array], Array]
"""From an input's name and its normals to its values."""


def _clusters(samples: Array, most: int) -> Labels:
    """A label for each row, so that rows of one label are well correlated: k-means from far-apart starts."""
    if len(samples) <= most:
        return np.arange(len(samples))
    unit = samples - samples.mean(axis=1, keepdims=True)
    unit /= np.maximum(np.linalg.norm(unit, axis=1, keepdims=True), 1e-300)
    starts, nearest = [0], unit @ unit[0]
    while len(starts) < most and nearest.min() < 0.999:
        starts.append(int(nearest.argmin()))
        nearest = np.maximum(nearest, unit @ unit[starts[-1]])
        nearest[starts[-1]] = 1.0
    centres = unit[starts]
    for _ in range(6):
        closeness = unit @ centres.T - (centres**2).sum(axis=1) / 2
        labels = np.unique(closeness.argmax(axis=1), return_inverse=True)[1]
        centres = _means(labels) @ unit
    return labels


def _means(labels: Labels) -> Any:
    """A sparse matrix."""
    from scipy import sparse

    return sparse.csr_array((1 / np.bincount(labels)[labels], (labels, np.arange(len(labels)))))


@dataclass(frozen=True)
class Pooling:
    """One field's averages: its points into cells, and its cells into zones."""

    cells: Any
    zones: Any
    zone_of_cell: Labels

    @classmethod
    def of(cls, samples: Array) -> "Pooling":
        cells = _means(_clusters(samples, CELLS))
        labels = _clusters(cells @ samples, ZONES)
        return cls(cells, _means(labels), labels)


@dataclass(frozen=True, eq=False)
class Terms:
    """Rows of numbers for each section of each sample: first the zones, then the terms of the trend.

    A random variable is a zone of one point. `kind` and `zone` say what each term is, and where it lies. The
    sums of squares lie in no one zone, and have the number after the last.
    """

    values: Values
    pooling: Mapping[str, Pooling]
    zones: int
    kind: Labels
    zone: Labels
    centre: Array
    scale: Array

    @staticmethod
    def scaled(
        values: Values, pooling: Mapping[str, Pooling], pilot: Mapping[str, Array], sections: int
    ) -> "Terms":
        """To the spread of the normals `pilot`, which are as (point, section, sample)."""
        singles = len(pilot) - len(pooling)
        blocks: list[tuple[int, Labels, Array]]
        zones, blocks = singles, [(kind, np.arange(singles), np.ones(singles)) for kind in (0, 1, 4)]
        for pool in pooling.values():
            sizes = np.bincount(pool.zone_of_cell).astype(float)
            blocks += [(kind, zones + pool.zone_of_cell, sizes[pool.zone_of_cell]) for kind in (0, 1, 4)]
            blocks += [(kind, zones + np.arange(len(sizes)), np.ones(len(sizes))) for kind in (2, 3)]
            zones += len(sizes)
        blocks.append((5, np.full(1 + len(pooling), zones), np.ones(1 + len(pooling))))
        kind = np.concatenate([np.full(len(where), number) for number, where, _ in blocks])
        zone, sharing = (np.concatenate([block[part] for block in blocks]) for part in (1, 2))
        raw = _raw(values, pooling, pilot, sections)
        spread = raw.std(axis=1) * np.sqrt(np.concatenate([np.ones(zones), sharing]))
        moves = spread > 1e-12 * np.abs(raw).max(axis=1)
        scale = np.divide(1, spread, out=np.zeros(len(raw)), where=moves)
        return Terms(values, pooling, zones, kind, zone, raw.mean(axis=1)[:, None], scale[:, None])

    def of_normals(self, normals: Mapping[str, Array], sections: int) -> Array:
        rows = _raw(self.values, self.pooling, normals, sections)
        rows -= self.centre
        rows *= self.scale
        return np.clip(rows, -_FAR, _FAR, out=rows)


@dataclass(frozen=True, eq=False)
class Features(Terms):
    """The terms of points in a view's normal space. The coordinates in `pinned` are held at those values."""

    view: View
    pinned: Mapping[int, float] = field(default_factory=dict)

    @classmethod
    def of(cls, view: View, rng: np.random.Generator) -> "Features":
        pilot = view.normals(rng.standard_normal((view.dimension, _PILOT)))
        pooling = {name: Pooling.of(u[:, u.shape[1] // 2]) for name, u in pilot.items() if len(u) > 1}
        return cls(**vars(Terms.scaled(view.values, pooling, pilot, view.sections)), view=view)

    def __call__(self, u: Array) -> Array:
        """As (feature, section and sample), with the sample changing fastest."""
        return self.of_normals(self.view.normals(self.pin(u)), self.view.sections)

    def pin(self, u: Array) -> Array:
        if self.pinned:
            u = u.copy()
            u[list(self.pinned)] = np.array([*self.pinned.values()])[:, None]
        return u

    @cached_property
    def directions(self) -> Array:
        """For each zone, the unit step (coordinate, zone) that raises it most in the middle section."""
        size, middle = self.view.dimension, self.view.sections // 2

        def zones(u: Array) -> Array:
            return self(u)[: self.zones].reshape(self.zones, self.view.sections, -1)[:, middle]

        steps = [zones(np.eye(size, min(256, size - first), -first)) for first in range(0, size, 256)]
        slopes = (np.hstack(steps) - zones(np.zeros((size, 1)))).T
        lengths = np.linalg.norm(slopes, axis=0)
        return np.asarray(slopes[:, lengths > 1e-9] / lengths[lengths > 1e-9])


def _raw(
    value_of: Values, pooling: Mapping[str, Pooling], normals: Mapping[str, Array], sections: int
) -> Array:
    """The features before they are scaled, in the order that `Terms.scaled` labels."""
    columns = sections * next(iter(normals.values())).shape[2]

    def flat(own: Array) -> Array:
        if own.shape[1] < sections:
            own = np.repeat(own, sections, axis=1)
        return own.reshape(len(own), columns)

    def stacked(parts: list[Array]) -> Array:
        return np.concatenate([np.empty((0, columns)), *map(flat, parts)])

    singles = [name for name in normals if name not in pooling]
    single = stacked([normals[name] for name in singles])
    zones, terms = [single], [single, stacked([value_of(n, normals[n]) for n in singles]), single**2]
    squares = [terms[2].sum(axis=0)]
    for name, pool in pooling.items():
        cells, values = (pool.cells @ flat(own) for own in (normals[name], value_of(name, normals[name])))
        zones.append(pool.zones @ cells)
        terms += [cells, values, cells**2, zones[-1], pool.zones @ values]
        squares.append(terms[-3].sum(axis=0))
    rows = np.concatenate([*zones, *terms, squares])
    return rows if np.isfinite(rows.sum()) else np.nan_to_num(rows, posinf=1e100, neginf=-1e100)
