"""The factor of safety of one slip surface, by the method that was asked for or the one that must stand in.

Reference: the correction of the simplified method is after Janbu (1973).
"""

from math import atan, radians

from georel.contract import Array
from softground.method_of_slices import arrays as a
from softground.method_of_slices.arrays import Ground
from softground.method_of_slices.compiling import as_int, kernel
from softground.method_of_slices.equilibrium import bishop, rigorous
from softground.method_of_slices.ground import clip, elevation
from softground.method_of_slices.slicing import cut
from softground.method_of_slices.surfaces import ends, lay_circle, lay_polyline

_PARTS = 20.0
"""The least number of slices of a free surface."""
_SHORTEST = 1e-3
_CORNER, _FAN = radians(50), radians(45) / 0.7
_PENALTY = 0.6
"""On F, for each radian of bend too many. It outweighs what the bend gains, so a search ends with none."""
_NEARLY = 0.98
_FAR = 1e9
"""Moments about an axis this high balance the horizontal forces."""


@kernel
def _sag(g: Ground, count: int) -> float:
    """A polyline's greatest distance from its chord, over the chord's length."""
    x, y, sag = g.points[0], g.points[1], 1e-6
    run, rise = x[count - 1] - x[0], y[count - 1] - y[0]
    for j in range(1, count - 1):
        sag = max(sag, ((x[j] - x[0]) * rise - (y[j] - y[0]) * run) / (run * run + rise * rise))
    return sag


@kernel
def _janbu_correction(g: Ground, count: int, frictional: bool) -> float:
    """f₀ = 1 + b (d/L − 1.4 (d/L)²), the usual fit to the chart of Janbu (1973)."""
    sag = min(_sag(g, count), 0.35)
    return 1 + (0.5 if frictional else 0.69) * (sag - 1.4 * sag * sag)


@kernel
def place_axis(g: Ground, count: int) -> None:
    """For a polyline: the centre of the arc that has its ends and its sag, and no lower than either end."""
    x, y, sag = g.points[0], g.points[1], 2 * _sag(g, count)
    run, rise = x[count - 1] - x[0], y[count - 1] - y[0]
    shift = max((1 - sag * sag) / (4 * sag), abs(rise) / (2 * run))
    g.findings[a.AXIS_X], g.findings[a.AXIS_Y] = x[0] + run / 2 - shift * rise, y[0] + rise / 2 + shift * run


@kernel
def solve(g: Ground, count: int, parts: float, circle: bool, thorough: bool, ceiling: float) -> float:
    """F of the polyline of `count` points. The findings say by which method.

    Where tension leaves no forces between the slices that balance a surface, it must not be overlooked. So a
    circle keeps Bishop's F, and a free surface that of Janbu's corrected method, which balances the forces
    with no shear between slices. Shear can only resist, so a root below his uncorrected F is false too.

    Without friction the methods agree on a circle, so the forces are found only if `thorough`. That also
    accepts any root, and lets Bishop's F stand on any surface.
    """
    slices = cut(g, count, parts) if count else 0
    g.findings[a.SLICES], g.findings[a.SOLVED_BY], g.findings[a.LAMBDA] = slices, a.BISHOP, 0.0
    if not slices:
        return a.INADMISSIBLE
    simple, frictional = bishop(g, slices, g.findings[a.AXIS_Y]), False
    for n in range(slices):
        frictional |= g.slices[n, a.TAN_PHI] > 0
    settled = circle and not frictional
    hopeless = not 1e-6 < simple < min(a.MAX_FACTOR, 1.15 * ceiling)
    if g.method == a.BISHOP or hopeless or (settled and not thorough):
        return simple
    factor, ratio = rigorous(g, slices, simple, ceiling, circle or thorough)
    if not (circle or thorough or ceiling <= factor < a.INADMISSIBLE):
        janbu = bishop(g, slices, _FAR)
        if factor < janbu or (factor == a.INADMISSIBLE and simple < 1.001 * janbu):
            g.findings[a.SOLVED_BY] = a.JANBU
            correction = _janbu_correction(g, count, frictional)
            if factor < janbu:  # it comes in by degrees, so that F does not jump where λ passes 0
                correction = clip(_NEARLY * janbu / factor, 1.0, correction)
            g.findings[a.CORRECTION] = correction
            return janbu * correction
    if factor == a.INADMISSIBLE:
        return simple if circle or thorough else factor
    g.findings[a.SOLVED_BY], g.findings[a.LAMBDA] = g.method, ratio
    return simple if settled else min(factor, a.MAX_FACTOR)


@kernel
def _excess_bend(g: Ground, count: int) -> float:
    """By how many radians a polyline that has been sliced turns more sharply than soil can follow.

    The methods of slices put too little shear on a sharp bend. Under a strip load on clay they give a V the
    bearing factor 4, where Prandtl's fan has 5.14. So one corner may turn a little more than Rankine's active
    wedge does, and a longer bend may be as tight as that fan.
    """
    x, y, angles, depths = g.points[0], g.points[1], g.points[0, count:], g.points[1, count:]
    friction = excess = 0.0
    for n in range(int(g.findings[a.SLICES])):
        friction = max(friction, g.slices[n, a.TAN_PHI])
    corner = _CORNER + atan(friction) / 2
    for j in range(1, count):
        angles[j] = atan((y[j] - y[j - 1]) / (x[j] - x[j - 1]))
        depths[j] = elevation(g, as_int(a.SURFACE), x[j]) - y[j]
    for first in range(1, count - 1):
        depth = 1e-9
        for last in range(first, count - 1):
            depth, turn = max(depth, depths[last]), angles[last + 1] - angles[first] - corner
            if turn > excess:
                excess = max(excess, turn - _FAN * max((x[last] - x[first]) / depth - 0.7, 0.0))
    return excess


@kernel
def evaluate(g: Ground, slip: Array, ceiling: float, thorough: bool) -> float:
    """Make a surface admissible, and give it its F. One that is well above `ceiling` gets a rough one."""
    chord, circle = ends(g, slip), slip[a.VERTICES] == 0
    slip[a.FACTOR], g.findings[a.SLICES] = a.INADMISSIBLE, 0.0
    if slip[a.EXIT] - slip[a.ENTRY] > _SHORTEST and chord[2] - chord[0] > 1e-3 * abs(chord[3] - chord[1]):
        count = lay_circle(g, slip, chord) if circle else lay_polyline(g, slip, chord)
        if count and not circle:
            place_axis(g, count)
        slip[a.FACTOR] = solve(g, count, 1.0 if circle else _PARTS, circle, thorough and circle, ceiling)
        if not (circle or thorough) and slip[a.FACTOR] < (ceiling or a.MAX_FACTOR):
            slip[a.FACTOR] *= 1 + _PENALTY * _excess_bend(g, count)
    slip[a.DEEPEST] = 0.0
    for n in range(int(g.findings[a.SLICES])):
        slip[a.DEEPEST] = max(slip[a.DEEPEST], g.slices[n, a.DEPTH])
    return float(slip[a.FACTOR])
