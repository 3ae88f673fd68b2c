"""The mechanism library: a surrogate for limit analysis, for any embedment and spacing.

    margin = Σ over outlines of  weight × the least margin of that outline's mechanisms

The outlines form a lattice of embedments and spacings, and the weights interpolate linearly on it. A section
is read on its own grid, which stretches with its embedment and spacing. So the strengths and loads are its
own, and only the shape of each mechanism is interpolated. Mechanisms scale with the width.

Reference: the upper-bound theorem, as in `mechanism_set`. The interpolation is this package's own.

Limits: between outlines the result is not a strict bound. It is close only for sections like those that the
library was built from, which are near failure. `accuracy` measures its error there.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from georel.contract import Array
from softground.limit_analysis.foundation import NEGLIGIBLE, Foundation
from softground.limit_analysis.geometry import Geometry
from softground.limit_analysis.grid import GridSpec
from softground.limit_analysis.mechanism_set import MechanismSet, merge
from softground.limit_analysis.sections import Sections
from softground.limit_analysis.slips import Index

_STEP = 1.25  # between knots, of the distance from -_OFFSET
_OFFSET = 0.5
_FARTHEST = 30.0  # leg widths: no knot is added beyond
_EXTRAPOLATION = 2.0  # steps past the last knot, as far as the line through the last two is followed
_TAIL = 0.01  # the share of some sections that may lie past the knots at each end


@dataclass(frozen=True)
class Knots:
    """The values of one ratio for which there are mechanisms. One that is not `random` has a single knot."""

    values: tuple[float, ...]
    random: bool
    least: float

    def covering(self, seen: Array) -> "Knots":
        """With as many more as it takes to span nearly all that were `seen`."""
        if not self.random:
            return self
        values, (low, high) = list(self.values), np.quantile(seen, [_TAIL, 1 - _TAIL])
        while values[0] > max(low, self.least):
            lower = (values[0] + _OFFSET) / _STEP - _OFFSET
            values.insert(0, lower if lower > 0.04 else self.least)
        while values[-1] < min(high, _FARTHEST) or len(values) < 2:
            values.append((values[-1] + _OFFSET) * _STEP - _OFFSET)
        return replace(self, values=tuple(values))

    def weights(self, seen: Array) -> Array:
        """The weight of each knot, in a row, for each value."""
        knots, weights = np.array(self.values), np.zeros((len(self.values), len(seen)))
        if len(knots) == 1:
            if np.abs(seen - knots).max() > 1e-9:
                raise ValueError(
                    "This library of mechanisms was built for other dimensions: prepare it again."
                )
            return weights + 1.0
        cell, column = np.searchsorted(knots[1:-1], seen), np.arange(len(seen))
        along = np.clip((seen - knots[cell]) / np.diff(knots)[cell], -_EXTRAPOLATION, 1 + _EXTRAPOLATION)
        weights[cell, column], weights[cell + 1, column] = 1 - along, along
        return weights


@dataclass(frozen=True, eq=False)
class MechanismLibrary:
    """`sets` by outline, on grids of one `spec` that follow the layers at `boundaries`."""

    spec: GridSpec
    boundaries: tuple[float, ...]
    depths: Knots
    spacings: Knots
    sets: Mapping[Geometry, MechanismSet] = field(default_factory=dict)

    @classmethod
    def about(
        cls, nominal: Foundation, spec: GridSpec, random: tuple[bool, bool], layers: bool
    ) -> "MechanismLibrary":
        """An empty one. `random` says whether the depth and the spacing vary, in leg widths."""
        outline = nominal.outline(spec)
        depths = Knots((float(np.mean(outline.depth)),), random[0], 0.0)
        spacings = Knots((float(np.mean(outline.spacing)),), random[1], NEGLIGIBLE)
        boundaries = tuple(float(np.mean(depth)) for depth in nominal.sharp_depths if layers)
        return cls(spec, boundaries, depths, spacings)

    def __len__(self) -> int:
        return sum(map(len, self.sets.values()))

    @property
    def geometries(self) -> list[Geometry]:
        return [
            Geometry(*pair, self.spec.extent_factor)
            for pair in product(self.depths.values, self.spacings.values)
        ]

    def read(self, foundation: Foundation) -> Sections:
        if foundation.spec.embedded > self.spec.embedded or foundation.spec.twin > self.spec.twin:
            raise ValueError("This library of mechanisms was built for other dimensions: prepare it again.")
        return foundation.sections(self.spec, list(self.boundaries))

    def covering(self, depth: Array, spacing: Array) -> "MechanismLibrary":
        """With knots for these outlines too. The new ones have no mechanisms yet."""
        return replace(self, depths=self.depths.covering(depth), spacings=self.spacings.covering(spacing))

    def adding(self, parts: list[Mapping[Geometry, MechanismSet]]) -> "MechanismLibrary":
        every = [self.sets, *parts]
        found = {at: [part[at] for part in every if at in part] for at in self.geometries}
        return replace(self, sets={at: merge(own) for at, own in found.items() if own})

    def neighbours(self, sections: Sections) -> dict[Geometry, tuple[Index, Array]]:
        """For each outline in use, the sections that depend on it, and its weight in each."""
        pairs = product(self.depths.weights(sections.depth), self.spacings.weights(sections.spacing))
        weights = {at: first * second for at, (first, second) in zip(self.geometries, pairs, strict=True)}
        return {at: (np.flatnonzero(own), own[own != 0]) for at, own in weights.items() if own.any()}

    def margins(self, sections: Sections) -> Array:
        """As `MechanismSet.margins` gives them."""
        margins = np.zeros((2, len(sections)))
        for geometry, (which, weights) in self.neighbours(sections).items():
            own = sections if len(which) == len(sections) else sections.take(which)
            margins[:, which] += weights * self.sets[geometry].margins(own.at(geometry))
        return margins
