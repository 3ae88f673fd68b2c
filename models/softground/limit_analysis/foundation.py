"""A foundation under load, and its bearing check by the programme."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from georel.contract import Array, Check, Extent, Value, as_field
from softground.limit_analysis.geometry import LAYERED_EXTENT_FACTOR, Outline, reach
from softground.limit_analysis.grid import GridSpec
from softground.limit_analysis.mechanism_set import bearing_check, floored
from softground.limit_analysis.sections import Clay, Loads, Sections, read_sections
from softground.limit_analysis.solver import solve
from softground.profile import LEAST_LENGTH

MOST_RESOLUTION = 6
_THIN = 0.1  # of the width and the depth together
NEGLIGIBLE = 1e-3
"""Of a leg's width: a smaller embedment counts as none, and legs that are nearer than this touch."""


@dataclass(frozen=True, eq=False)
class Foundation:
    """What the strip and the twin have in common. Any value but `resolution` may differ between samples."""

    leg_count: int
    leg_width: Value
    spacing: Value
    embedment: Value
    resolution: Value
    ground: Clay
    loads: Loads
    bias: Value

    def __post_init__(self) -> None:
        if not all(np.isfinite(size).all() for size in (self.leg_width, self.spacing, self.embedment)):
            raise ValueError("Limit analysis needs finite dimensions.")
        if np.ndim(self.leg_width) == 0 and self.leg_width <= 0:
            raise ValueError(f"The width is {self.leg_width:g} m: it must be above 0.")
        if np.ptp(self.resolution) != 0 or np.max(self.resolution) not in range(1, MOST_RESOLUTION + 1):
            raise ValueError(f"resolution must be one whole number from 1 to {MOST_RESOLUTION}.")

    @property
    def shape(self) -> tuple[int, ...]:
        """(n,) for n samples, or () if every value is a plain number."""
        soils = (self.ground.su, self.ground.su_gradient, self.ground.unit_weight)
        values = [as_field(soil).at(0.0, 0.0) for soil in soils] + list(vars(self.loads).values())
        sizes = [self.leg_width, self.spacing, self.embedment, self.resolution, self.bias]
        return np.broadcast_shapes(*map(np.shape, values + sizes))

    @property
    def spec(self) -> GridSpec:
        """The grids that suit these samples. Legs that touch in all of them are one."""
        least = NEGLIGIBLE * np.maximum(self.leg_width, LEAST_LENGTH)
        apart = self.leg_count == 2 and bool(np.any(self.spacing > least))
        extent_factor = LAYERED_EXTENT_FACTOR if self.ground.boundaries else 1.0
        return GridSpec(
            int(np.max(self.resolution)), bool(np.any(self.embedment > least)), apart, extent_factor
        )

    @property
    def sharp_depths(self) -> list[Value]:
        """Where the grid needs levels of its own, to follow the strength."""
        return self.ground.sharp_depths(float(np.mean(self.leg_width)))

    @property
    def dipping_seam(self) -> str:
        """A doubt, since the grid follows the layers only on the centre line."""
        width = float(np.mean(self.leg_width))
        for soil in (own for own in map(as_field, (self.ground.su, self.ground.su_gradient)) if own.dips):
            for top, base in pairwise(sorted(float(np.median(depth)) for depth in soil.boundaries)):
                if 0 < base - top < _THIN * (width + top):
                    return (
                        f"The layer from z = {top:.3g} to {base:.3g} m is thin and dips along x, so the grid "
                        "blurs it. Compare with level boundaries."
                    )
        return ""

    def outline(self, spec: GridSpec) -> Outline:
        width = np.maximum(self.leg_width, LEAST_LENGTH)
        leg = width if spec.twin else self.leg_count * width
        depth = np.where(self.embedment > NEGLIGIBLE * width, self.embedment / leg, 0.0)
        spacing = np.maximum(self.spacing / leg, NEGLIGIBLE) if spec.twin else 0.0
        return Outline(leg, depth if spec.embedded else 0.0, spacing)

    def sections(self, spec: GridSpec | None = None, boundaries: list[Value] | None = None) -> Sections:
        """Every sample as a section. By default its grid follows its own outline and layers."""
        spec, count = spec or self.spec, int(np.prod(self.shape))
        boundaries = self.sharp_depths if boundaries is None else boundaries
        return read_sections(spec, self.outline(spec), boundaries, self.ground, self.loads, count)

    def extent(self, spec: GridSpec) -> Extent:
        """The ground that may fail under one sample."""
        outline = self.outline(spec)
        width = spec.width(outline.spacing)
        beside, below = reach(outline.depth, width, spec.extent_factor)
        return Extent(float(outline.leg * (outline.depth + below)), float(outline.leg * (width + 2 * beside)))

    def check(self, sections: Sections, margins: Array, resistance_factor: float = 1.0) -> dict[str, Check]:
        """From the `margins` of its `sections`, with the resistance multiplied by `resistance_factor`."""
        load, margins = sections.load.reshape(self.shape), floored(margins, sections)
        bias = resistance_factor * self.bias
        return {"bearing": bearing_check(load, margins.reshape((2, *np.shape(load))), bias)}


def exact_bearing(foundation: Foundation) -> dict[str, Check]:
    """The check from a search of its own for each sample."""
    sections = foundation.sections()
    return foundation.check(sections, np.hstack([solve(one).margins for one in sections.singles()]))
