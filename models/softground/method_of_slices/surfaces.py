"""Admissible slip surfaces, from their few numbers to their points.

A circle is taken as a polygon with a vertex at its lowest point. A free surface is a concave polyline. Either
is made deeper or shallower as far as it must be to stay in the soil, above the base and below the least
depth. So the search slides along those limits, and a surface moves with the geometry of each sample.
"""

from math import atan, atan2, ceil, cos, hypot, sin, sqrt

from georel.contract import Array
from softground.method_of_slices import arrays as a
from softground.method_of_slices.arrays import Ground
from softground.method_of_slices.compiling import as_int, kernel
from softground.method_of_slices.ground import clip, elevation, interpolate, locate

Chord = tuple[float, float, float, float]
"""The x and y of the entry, and of the exit."""
CHORDS = 48.0
_FLATTEST = 2e-3
"""Twice the sag over the chord."""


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
def lay_circle(g: Ground, slip: Array, chord: Chord) -> int:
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
def lay_polyline(g: Ground, slip: Array, chord: Chord) -> int:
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
