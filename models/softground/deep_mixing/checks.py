"""The parts of the bearing and toe-stress checks of a treated block."""

from collections.abc import Callable

import numpy as np

from georel.contract import Check, Value
from softground.base_pressure import edge_pressure
from softground.bearing_capacity import effective_width
from softground.deep_mixing.forces import Actions, Block
from softground.earth_pressure import Thrust
from softground.profile import Soil, mean_over


def bearing_resistance(
    capacity: Callable[[Value, Value], Value], width: Value, forces: Actions, passive: Thrust
) -> Value:
    """The base's `capacity(effective width, shear)` with the most helpful share of the passive thrust.

    Passive pressure is a reaction: in full, it would push a lightly loaded block over backwards. The
    best share lies between the one that leaves no shear on the base and the one that leaves no moment.
    """
    moment = forces.vertical_moment + forces.driving.moment
    no_shear = np.clip(forces.driving.force / np.maximum(passive.force, 1e-9), 0.0, 1.0)
    no_moment = np.clip(moment / np.maximum(passive.moment, 1e-9), 0.0, 1.0)
    best: Value = 0.0
    for step in np.linspace(0.0, 1.0, 5):
        shear, eccentricity = forces.base_reaction(passive.scaled(no_shear + step * (no_moment - no_shear)))
        best = np.maximum(best, capacity(effective_width(width, eccentricity), shear))
    return best


def corner_strengths(treated_strength: Soil, block: Block, zone: Value) -> tuple[Value, Value]:
    """The mean strength of the treated soil in a square of side `zone` at the toe, and at the heel."""
    top, edge = block.depth - np.clip(zone, 0.0, block.depth), block.width / 2
    inside = edge - np.clip(zone, 0.0, block.width)
    return (
        mean_over(treated_strength, top, block.depth, (inside, edge)),
        mean_over(treated_strength, top, block.depth, (-edge, -inside)),
    )


def edge_stress(toe_limit: Value, heel_limit: Value, load: Value, eccentricity: Value, width: Value) -> Check:
    """The vertical stress against its limit, at whichever edge of the base is nearer to crushing."""
    toe, heel = edge_pressure(load, eccentricity, width), edge_pressure(load, -eccentricity, width)
    at_toe = toe_limit - toe <= heel_limit - heel
    return Check(np.where(at_toe, toe_limit, heel_limit)[()], np.where(at_toe, toe, heel)[()])
