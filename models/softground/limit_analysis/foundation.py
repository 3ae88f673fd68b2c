"""A foundation under load, and its bearing check: by the programme, or by a library of mechanisms."""

from dataclasses import dataclass

import numpy as np

from georel.contract import Check, Value, as_field
from softground.limit_analysis.layout import Geometry
from softground.limit_analysis.library import Library, bearing_check
from softground.limit_analysis.sections import Ground, Loads, Sections, read_sections
from softground.limit_analysis.solver import solve
from softground.profile import LEAST_LENGTH

MOST_RESOLUTION = 6


@dataclass(frozen=True, eq=False)
class Foundation:
    """What the strip and the twin have in common. Any value may differ between samples."""

    leg_count: int
    leg_width: Value
    spacing: Value
    embedment: Value
    resolution: Value
    ground: Ground
    loads: Loads
    bias: Value

    @property
    def shape(self) -> tuple[int, ...]:
        """(n,) for n samples, or () if every value is a plain number."""
        soils = (self.ground.su, self.ground.su_gradient, self.ground.unit_weight)
        values = [as_field(soil).at(0.0, 0.0) for soil in soils] + list(vars(self.loads).values())
        sizes = [self.leg_width, self.spacing, self.embedment, self.resolution, self.bias]
        return np.broadcast_shapes(*map(np.shape, values + sizes))

    def geometries(self) -> list[Geometry]:
        """One geometry for all samples, or one for each."""
        sizes = np.broadcast_arrays(self.leg_width, self.embedment, self.spacing, self.resolution)
        rows = np.reshape(sizes, (4, -1)).T.astype(float)
        if not np.isfinite(rows).all():
            raise ValueError("Limit analysis needs finite dimensions.")
        if np.ndim(self.leg_width) == 0 and self.leg_width <= 0:
            raise ValueError(f"The width is {self.leg_width:g} m: it must be above 0.")
        if not np.isin(rows[:, 3], range(1, MOST_RESOLUTION + 1)).all():
            raise ValueError(f"resolution must be a whole number from 1 to {MOST_RESOLUTION}.")
        return [
            Geometry(max(width, LEAST_LENGTH), max(depth, 0.0), max(spacing, 0.0), self.leg_count, int(steps))
            for width, depth, spacing, steps in (rows[:1] if (rows == rows[0]).all() else rows).tolist()
        ]

    def sections(self, geometry: Geometry | None = None) -> Sections:
        """Every sample as a section, of `geometry` or else of the first sample's."""
        count = int(np.prod(self.shape))
        return read_sections(geometry or self.geometries()[0], self.ground, self.loads, count)


def exact_bearing(foundation: Foundation) -> dict[str, Check]:
    """The check from a linear programme for each sample."""
    geometries = foundation.geometries()
    parts = [foundation.sections(geometry) for geometry in geometries[:1]]
    if len(geometries) > 1:
        parts = [foundation.sections(one).take(np.array([index])) for index, one in enumerate(geometries)]
    load = np.concatenate([part.load for part in parts])
    reserves = np.hstack([solve(part).reserves for part in parts])
    shape = foundation.shape
    return {"bearing": bearing_check(load.reshape(shape), reserves.reshape((2, *shape)), foundation.bias)}


def library_bearing(foundation: Foundation, geometry: Geometry, library: Library) -> dict[str, Check]:
    """The check from the mechanisms of a library, which was built for `geometry`."""
    if foundation.geometries() != [geometry]:
        raise ValueError(
            "This library of mechanisms was built for other dimensions: prepare the model again."
        )
    sections, shape = foundation.sections(geometry), foundation.shape
    reserves = library.reserves(sections).reshape((2, *shape))
    return {"bearing": bearing_check(sections.load.reshape(shape), reserves, foundation.bias)}
