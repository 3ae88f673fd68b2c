"""The foundation and its mechanism as shapes for the report."""

import numpy as np

from georel.contract import Shape
from softground.limit_analysis.sections import Sections
from softground.limit_analysis.slips import Kind
from softground.limit_analysis.solver import solve

_FAINTEST = 0.01  # of the largest slip: lines that slip less are not drawn


def structure(section: Sections) -> Shape:
    """The outline, with a nominal height above the ground."""
    geometry, leg = section.geometry, float(section.leg[0])
    half = [(geometry.width / 2, -0.4), (geometry.width / 2, geometry.depth)]
    if geometry.spacing:
        half += [(geometry.spacing / 2, geometry.depth), (geometry.spacing / 2, -0.25)]
    return Shape("structure", [(leg * x, leg * z) for x, z in half + [(-x, z) for x, z in reversed(half)]])


def mechanism_shapes(section: Sections) -> list[Shape]:
    """The structure, and the lines on which the clay slips when one section fails."""
    solution = solve(section)
    mechanism = solution.mechanisms[int(solution.margins.argmin())]
    amounts = mechanism.amounts * (mechanism.lines.kind == Kind.CLAY)
    curves = mechanism.curves[amounts > max(_FAINTEST * amounts.max(initial=0.0), 1e-6)]
    paths = [
        points if bend else points[[0, -1]]
        for points, bend in zip(section.leg * curves.points(np.linspace(0, 1, 17)), curves.bend, strict=True)
    ]
    slips = [Shape("slip", [(point.real, point.imag) for point in path.tolist()]) for path in paths]
    return [structure(section), *slips]
