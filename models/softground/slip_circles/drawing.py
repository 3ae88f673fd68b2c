"""A section and its critical circles as shapes for the report."""

from collections.abc import Sequence

import numpy as np

from georel.contract import Array, Shape
from softground.describe import box, pressure
from softground.slip_circles.ground import SlopeGeometry, of_samples
from softground.slip_circles.search import SearchSet, Section, Soil, batches

_POINTS = 25


def outline(ground: SlopeGeometry, water_level: float, surcharge: float) -> list[Shape]:
    """The water, the soil and the surcharge of one section."""
    height, run, toe, toe_z, depth = (
        float(np.ravel(value)[0])
        for value in (ground.height, ground.run, ground.toe_x, ground.toe_z, ground.base_depth)
    )
    edge, crest, base = toe - run, toe_z - height, toe_z + depth
    side = toe + min(1.5 * (height + depth), float(np.ravel(ground.reach)[0]) - run / 2)
    shapes = [box("water", (-side, side), (toe_z - water_level, toe_z))] if water_level > 0 else []
    if ground.is_bank:
        shapes.append(box("soil", (-side, side), (0.0, base), "clay"))
        shapes.append(Shape("fill", [(-toe, 0.0), (-edge, crest), (edge, crest), (toe, 0.0)], "fill"))
    else:
        surface = [(-side, crest), (edge, crest), (toe, toe_z), (side, toe_z)]
        shapes.append(Shape("soil", [*surface, (side, base), (-side, base)], "clay"))
    if surcharge > 0:
        shapes.append(pressure((-edge if ground.is_bank else -side, edge), crest, (height + depth) / 8))
    return shapes


def _by_side(ground: SlopeGeometry, part: SearchSet, soil: Soil) -> list[Array]:
    sides = max(len(soil.su), len(soil.su_gradient))
    return [np.hstack(list(batches(ground, part, soil.side(side)))) for side in range(sides)]


def critical_circles(section: Section, parts: Sequence[SearchSet]) -> tuple[Array, list[Shape]]:
    """Each sample's least factor of safety, and the circle that has it."""
    factors, lines = [], []
    for ground, part in zip(section.grounds, parts, strict=True):
        for side, own in enumerate(_by_side(ground, part, Soil.read(section, ground, part.mesh))):
            arcs = part.trials.best(own).arcs(ground)
            family = (own.argmin(axis=0) >= part.trials.tangent.shape[1]).astype(int)
            arcs = arcs.picked((family, np.arange(len(family))))
            angles = np.linspace(*arcs.angles, _POINTS)
            x = (ground.toe_x + arcs.centre + arcs.radius * np.sin(angles)) * (-1) ** side
            lines.append(np.stack([x, ground.toe_z + arcs.bottom - arcs.radius * (1 - np.cos(angles))]).T)
            factors.append(np.broadcast_to(own.min(axis=0), len(lines[-1])))
    table = np.array(np.broadcast_arrays(*factors))
    chosen = (lines[best][sample % len(lines[best])] for sample, best in enumerate(table.argmin(axis=0)))
    return table.min(axis=0), [Shape("slip", [(x, z) for x, z in line.tolist()]) for line in chosen]


def mechanism(section: Section, parts: Sequence[SearchSet]) -> list[Shape]:
    """One section with its critical circle."""
    water, surcharge = (float(np.ravel(value)[0]) for value in (section.water_level, section.surcharge))
    return [
        *outline(of_samples(section.ground, [0]), water, surcharge),
        critical_circles(section, parts)[1][0],
    ]
