"""The foundation and its mechanism as shapes for the report."""

import numpy as np

from georel.contract import Shape
from softground.limit_analysis.layout import Geometry
from softground.limit_analysis.programme import programme_for
from softground.limit_analysis.sections import Sections
from softground.limit_analysis.solver import critical_slips

_FAINTEST = 0.01  # of the largest slip: lines that slip less are not drawn


def structure(geometry: Geometry) -> Shape:
    """The outline, with a nominal height above the mudline."""
    outer, base, leg = geometry.width / 2, geometry.base_level, geometry.leg_width
    half = [(outer, -0.4 * leg), (outer, base)]
    if len(geometry.legs) > 1:
        half += [(geometry.spacing / 2, base), (geometry.spacing / 2, -0.25 * leg)]
    return Shape("structure", half + [(-x, z) for x, z in reversed(half)])


def mechanism_shapes(section: Sections) -> list[Shape]:
    """The structure, and the lines on which the clay slips when one section fails."""
    programme = programme_for(section.geometry)
    slip = critical_slips(section)[: -programme.faces]
    lines = programme.slips.select(np.flatnonzero(slip > max(_FAINTEST * slip.max(), 1e-6)))
    paths = [
        points if bend else points[[0, -1]]
        for points, bend in zip(lines.points(np.linspace(0, 1, 17)), lines.bend, strict=True)
    ]
    slips = [Shape("slip", [(point.real, point.imag) for point in path.tolist()]) for path in paths]
    return [structure(section.geometry), *slips]
