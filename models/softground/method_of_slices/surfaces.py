"""Admissible slip surfaces, from their few numbers to their factors of safety.

A circle is taken as a polygon with a vertex at its lowest point. A free surface is a concave polyline. Either
is made deeper or shallower as far as it must be to stay in the soil, above the base and below the least
depth. So the search slides along those limits, and a surface moves with the geometry of each sample.
"""

from math import atan, atan2, ceil, cos, hypot, radians, sin, sqrt

from georel.contract import Array
from softground.method_of_slices import arrays as a
from softground.method_of_slices.arrays import Ground
from softground.method_of_slices.compiling import as_int, kernel
from softground.method_of_slices.equilibrium import bishop, rigorous
from softground.method_of_slices.ground import clip, elevation, interpolate, locate
from softground.method_of_slices.slicing import cut

Chord = tuple[float, float, float, float]
"""The x and y of the entry, and of the exit."""
CHORDS = 48.0
_PARTS = 20.0
"""The least number of slices of a free surface."""
_FLATTEST = 2e-3
"""Twice the sag over the chord."""
_SHORTEST = 1e-3
_CORNER, _FAN = radians(50), radians(45) / 0.7
_PENALTY = 0.6
"""On F, for each radian of bend too many. It outweighs what the bend gains, so a search ends with none."""
_NEARLY = 0.98
_FAR = 1e9
"""Moments about an axis this high balance the horizontal forces."""


@kernel
def ends(g: Ground, slip: Array) -> Chord:
    """The x and y of the entry and of the exit, which are first brought into their ranges."""
    slip[a.ENTRY] = clip(slip[a.ENTRY], g.numbers[a.ENTRY_FROM], g.numbers[a.ENTRY_TO])
    slip[a.EXIT] = clip(slip[a.EXIT], g.numbers[a.EXIT_FROM], g.numbers[a.EXIT_TO])
    x, y, along = g.surface[0], g.surface[1], g.surface[2]
    return (
        interpolate(slip[a.ENTRY], along, x),
        interpolate(slip[a.ENTRY], along, y),
        interpolate(slip[a.EXIT], along, x),
        interpolate(slip[a.EXIT], along, y),
    )


@kernel
def _least_depth(g: Ground, first: float, last: float) -> float:
    """A slip of no size would fail at the edge of any surcharge on sand, so a loaded one has a depth."""
    if g.numbers[a.LOADED_DEPTH] > 0:
        for i in range(locate(g.x, first), locate(g.x, last) + 1):
            if g.pressure[i] > 0 and g.x[i] < last:
                return float(g.numbers[a.LOADED_DEPTH])
    return float(g.numbers[a.MIN_DEPTH])


@kernel
def touching(g: Ground, chord: Chord, line: int, offset: float) -> float:
    """Twice the sag over the chord, of the arc that just touches a line that is lowered by `offset`."""
    xa, ya, xb, yb = chord
    half, xm, ym = hypot(xb - xa, yb - ya) / 2, (xa + xb) / 2, (ya + yb) / 2
    up_x, up_y, highest = (ya - yb) / (2 * half), (xb - xa) / (2 * half), -1e300
    for i in range(locate(g.x, xa), locate(g.x, xb) + 1):
        slope = g.slopes[i, line]
        norm = sqrt(1 + slope * slope)
        gap = (g.lines[i, line] + slope * (xm - g.x[i]) - offset - ym) / norm
        foot = xm - gap * slope / norm  # places are measured along the line from its nearest point
        first, last = (max(g.x[i], xa) - foot) * norm, (min(g.x[i + 1], xb) - foot) * norm
        below, rate, room = (
            gap * (up_x * slope - up_y) / norm,
            -(up_x + up_y * slope) / norm,
            half**2 - gap**2,
        )
        if min(below + rate * first, below + rate * last) <= 0:
            return 0.0
        place = (sqrt(max(below**2 - rate**2 * room, 0.0)) - below) / rate if abs(rate) > 1e-8 else 0.0
        place = clip(place, first, last)
        highest = max(highest, (room - place**2) / (2 * (below + rate * place)))
    return half / (highest + hypot(highest, half)) if highest > 0 else (hypot(highest, half) - highest) / half


@kernel
def sag_limits(g: Ground, chord: Chord) -> tuple[float, float]:
    """The least passes under every corner of the ground. The most touches the base, or enters upright."""
    xa, ya, xb, yb = chord
    half, xm, ym = hypot(xb - xa, yb - ya) / 2, (xa + xb) / 2, (ya + yb) / 2
    most = min((xb - xa) / (2 * half + abs(yb - ya)), touching(g, chord, as_int(a.BASE), 1e-8))
    least, depth = _FLATTEST * min(1.0, (xb - xa) / half), _least_depth(g, xa, xb)
    for i in range(locate(g.x, xa) + 1, locate(g.x, xb) + 1):
        x, y = g.x[i] - xm, g.lines[i, a.SURFACE] - ym
        below = (x * (yb - ya) - y * (xb - xa)) / (2 * half)
        if below > 1e-9:
            centre = (half**2 - x * x - y * y) / (2 * below)
            least = max(least, half / (centre + hypot(centre, half)))
    return max(least, touching(g, chord, as_int(a.SURFACE), depth)) if depth > 0 else least, most


@kernel
def arc(g: Ground, chord: Chord, sag: float, chords: float) -> int:
    """Lay out the points of a circle, and give their number. Its centre becomes the axis."""
    xa, ya, xb, yb = chord
    shift = (1 - sag * sag) / (4 * sag)
    xc, yc = (xa + xb) / 2 + shift * (ya - yb), (ya + yb) / 2 + shift * (xb - xa)
    g.findings[a.AXIS_X], g.findings[a.AXIS_Y] = xc, yc
    radius, step, start = hypot(xa - xc, ya - yc), 4 * atan(sag) / chords, atan2(xa - xc, yc - ya)
    angle, count = ceil(start / step + 1e-4) * step, 1
    x, y, turn_cos, turn_sin = radius * sin(angle), -radius * cos(angle), cos(step), sin(step)
    g.points[0, 0], g.points[1, 0] = xa, ya
    while angle < start + (chords - 1e-4) * step:
        g.points[0, count], g.points[1, count] = xc + x, yc + y
        x, y, angle, count = x * turn_cos - y * turn_sin, x * turn_sin + y * turn_cos, angle + step, count + 1
    g.points[0, count], g.points[1, count] = xb, yb
    return count + 1


@kernel
def _circle(g: Ground, slip: Array, chord: Chord) -> int:
    least, most = sag_limits(g, chord)
    if least > most:
        return 0
    usual = most
    if slip[a.LINE] != a.BASE:
        usual = clip(touching(g, chord, int(slip[a.LINE]), slip[a.OFFSET]), least, most)
    sag = clip(slip[a.SAG] * usual, least, most)
    slip[a.SAG] = sag / usual
    return arc(g, chord, sag, CHORDS)


@kernel
def _make_concave(x: Array, y: Array, count: int) -> None:
    """Lower each point onto the lower convex hull."""
    first = 0
    while first < count - 1:
        last, slope = first + 1, 1e300
        for j in range(first + 1, count):
            if y[j] - y[first] < slope * (x[j] - x[first]):
                last, slope = j, (y[j] - y[first]) / (x[j] - x[first])
        for j in range(first + 1, last):
            y[j] = y[first] + slope * (x[j] - x[first])
        first = last


@kernel
def _depth_scale(g: Ground, count: int) -> float:
    """The factor on a polyline's sag that is nearest to 1 and keeps it in its limits, or 0 if none does."""
    x, y = g.points[0], g.points[1]
    depth, tilt = _least_depth(g, x[0], x[count - 1]), (y[count - 1] - y[0]) / (x[count - 1] - x[0])
    least, most, deep, i, j = 0.0, 1e300, 1e300, locate(g.x, x[0]), 1
    while True:
        at = min(x[j], g.x[i + 1])
        if at >= x[count - 1] - 1e-9:
            break
        chord = y[0] + tilt * (at - x[0])
        sag = max(chord - y[j] - (y[j] - y[j - 1]) * (at - x[j]) / (x[j] - x[j - 1]), 1e-12)
        above = chord - g.lines[i, a.SURFACE] - g.slopes[i, a.SURFACE] * (at - g.x[i])
        room = chord - g.lines[i, a.BASE] - g.slopes[i, a.BASE] * (at - g.x[i])
        least, most = max(least, (above - 1e-9) / sag), min(most, (room + 1e-9) / sag)
        deep = min(deep, (above + max(depth, _FLATTEST * (x[count - 1] - x[0]) / 2)) / sag)
        i, j = i + (g.x[i + 1] <= at), j + (x[j] <= at)
    least = max(least, deep)
    return clip(1.0, least, most) if least <= min(most, 1e3) else 0.0


@kernel
def _polyline(g: Ground, slip: Array, chord: Chord) -> int:
    x, y, count = g.points[0], g.points[1], int(slip[a.VERTICES])
    x[0], y[0], x[count - 1], y[count - 1] = chord
    gap = 1e-3 * (chord[2] - chord[0])
    for j in range(1, count - 1):
        x[j] = clip(slip[a.XS + j], x[j - 1] + gap, chord[2] - (count - 1 - j) * gap)
        y[j] = max(slip[a.YS + j], elevation(g, a.BASE, x[j]) + a.LIFT)
    _make_concave(x, y, count)
    scale, tilt = _depth_scale(g, count), (chord[3] - chord[1]) / (chord[2] - chord[0])
    if not scale > 0:
        return 0
    for j in range(count):
        y[j] += (scale - 1) * (y[j] - chord[1] - tilt * (x[j] - chord[0]))
        slip[a.XS + j], slip[a.YS + j] = x[j], y[j]
    return count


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
        count = _circle(g, slip, chord) if circle else _polyline(g, slip, chord)
        if count and not circle:
            place_axis(g, count)
        slip[a.FACTOR] = solve(g, count, 1.0 if circle else _PARTS, circle, thorough and circle, ceiling)
        if not (circle or thorough) and slip[a.FACTOR] < (ceiling or a.MAX_FACTOR):
            slip[a.FACTOR] *= 1 + _PENALTY * _excess_bend(g, count)
    slip[a.DEEPEST] = 0.0
    for n in range(int(g.findings[a.SLICES])):
        slip[a.DEEPEST] = max(slip[a.DEEPEST], g.slices[n, a.DEPTH])
    return float(slip[a.FACTOR])
