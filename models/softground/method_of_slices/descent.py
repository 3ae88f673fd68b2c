"""From a slip surface down to the nearest minimum of F.

Each move changes the surface in one way, and has a step of its own that grows where it gains and shrinks
where it does not. The moves slide vertices along the strata, since F has a crease on each boundary.

References: the pattern search of Hooke and Jeeves (1961), on vertices that are added in stages, as in
Greco (1996).

Limits: it finds a local minimum, and stops within about 0.1% of it.
"""

from math import hypot, log

from georel.contract import Array
from softground.method_of_slices import arrays as a
from softground.method_of_slices.arrays import Ground
from softground.method_of_slices.compiling import as_bool, kernel, merged
from softground.method_of_slices.factor import evaluate
from softground.method_of_slices.ground import copy, elevation, interpolate, locate
from softground.method_of_slices.surfaces import CHORDS, ends, sag_limits, touching

_GROWTH, _DECAY = 1.8, 0.4


@kernel
def nearest_guide(g: Ground, x: float, y: float) -> int:
    """Of those that are changes in the ground."""
    best, least = 0, 1e300
    for number in range(g.sharp):
        gap = abs(elevation(g, int(g.guides[number, 0]), x) - g.guides[number, 1] - y)
        if gap < least - 1e-9:
            best, least = number, gap
    return best


@kernel
def _move_circle(slip: Array, move: int, step: float) -> None:
    length = step * (slip[a.EXIT] - slip[a.ENTRY])
    if move == 0:
        slip[a.SAG] *= (1 + step) / (1 - step)
    if move in (1, 3, 4):
        slip[a.ENTRY] += length
    if move >= 2:
        slip[a.EXIT] += -length if move == 4 else length


@kernel
def _move_polyline(g: Ground, slip: Array, move: int, step: float) -> None:
    """In turn: all of it deeper, a part of it along a segment, a segment up, and a vertex either way."""
    last, length = int(slip[a.VERTICES]) - 1, step * (slip[a.EXIT] - slip[a.ENTRY])
    x, y = slip[a.XS : a.YS], slip[a.YS :]
    if move == 0:
        for j in range(1, last):
            y[j] += 2 * step * (y[j] - y[0] - (y[last] - y[0]) * (x[j] - x[0]) / (x[last] - x[0]))
    elif move <= 2 * last:
        segment, upper = (move - 1) // 2, move % 2 == 1
        segment = segment if upper else last - 1 - segment
        run, rise = x[segment + 1] - x[segment], y[segment + 1] - y[segment]
        size = length / hypot(run, rise)
        moved = range(1, segment + 1) if upper else range(segment + 1, last)
        for j in moved:
            x[j], y[j] = x[j] + size * run, y[j] + size * rise
        slip[a.ENTRY if upper else a.EXIT] += size * run if len(moved) else length
    elif move < 3 * last - 1:
        j = move - 2 * last
        y[j], y[j + 1] = y[j] + length / 4, y[j + 1] + length / 4
    else:
        j = 1 + (move - 3 * last + 1) // 2
        if (move - 3 * last) % 2:
            y[j] += length / 3
        else:
            line = int(g.guides[nearest_guide(g, x[j], y[j]), 0])
            x[j], y[j] = x[j] + length / 2, y[j] + length / 2 * g.slopes[locate(g.x, x[j]), line]


@kernel
def _anchor(g: Ground, slip: Array) -> bool:
    """Measure a circle's sag from the guide that it comes nearest to, and say if it all but touches that."""
    chord = ends(g, slip)
    least, most = sag_limits(g, chord)
    usual = min(max(touching(g, chord, int(slip[a.LINE]), slip[a.OFFSET]), least), most)
    sag, nearest = slip[a.SAG] * (most if slip[a.LINE] == a.BASE else usual), 1e300
    for number in range(g.sharp):
        line, offset = g.guides[number, 0], g.guides[number, 1]
        own = most if line == a.BASE else touching(g, chord, int(line), offset)
        if (line == a.BASE or least < own < most) and abs(log(sag / own)) < nearest:
            nearest, slip[a.SAG], slip[a.LINE], slip[a.OFFSET] = abs(log(sag / own)), sag / own, line, offset
    return 1e-9 < nearest < 0.1


@merged
def _accepted(g: Ground, slip: Array, trial: Array) -> bool:
    if evaluate(g, trial, slip[a.FACTOR], as_bool(False)) < slip[a.FACTOR] * (1 - 1e-7):
        copy(trial, slip)
        return True
    return False


@kernel
def descend(g: Ground, slip: Array, first: float, least: float, trials: int) -> None:
    """With steps from `first` down to `least`, as shares of the slip's length, in about so many `trials`."""
    vertices = int(slip[a.VERTICES])
    steps, trial, before = g.spare[0, : 5 * vertices - 8 if vertices else 5], g.spare[1], g.spare[2]
    for move in range(len(steps)):
        steps[move] = first
    if not vertices and trials and slip[a.FACTOR] < a.INADMISSIBLE and _anchor(g, slip):
        copy(slip, trial)
        trial[a.SAG] = 1.0
        _accepted(g, slip, trial)
    while trials > 0 and 0 < slip[a.FACTOR] < a.INADMISSIBLE:
        copy(slip, before)
        tried = 0
        for move in range(len(steps)):
            if abs(steps[move]) < least or tried >= trials:
                continue
            for sign in (1.0, -1.0):
                copy(slip, trial)
                if vertices:
                    _move_polyline(g, trial, move, sign * steps[move])
                else:
                    _move_circle(trial, move, sign * steps[move])
                tried += 1
                if _accepted(g, slip, trial):
                    steps[move] *= sign * min(_GROWTH, 0.25 / abs(steps[move]))
                    break
            else:
                steps[move] *= _DECAY
        trials -= tried
        if not tried:
            break
        while trials > 0 and slip[a.FACTOR] < before[a.FACTOR]:  # on in the direction of the whole sweep
            for i in range(a.SLIP):
                trial[i] = 2 * slip[i] - before[i]
            trials -= 1
            if not _accepted(g, slip, trial):
                break


@kernel
def subdivide(g: Ground, slip: Array) -> None:
    """Add a vertex to each segment: where it crosses a boundary, or else in its middle.

    A circle that has just been evaluated becomes a polyline of nine vertices.
    """
    x, y, last = slip[a.XS : a.YS], slip[a.YS :], int(slip[a.VERTICES]) - 1
    for j in range(1, 8 if last < 0 else 0):
        x[j], y[j] = g.points[0, int(j * CHORDS / 8)], g.points[1, int(j * CHORDS / 8)]
    for j in range(last, 0, -1):
        xa, ya, xb, yb, share, nearest = x[j - 1], y[j - 1], x[j], y[j], 0.5, 0.45
        for line in range(a.FIRST_BOUNDARY, g.boundaries):
            above, below = elevation(g, line, xa) - ya, elevation(g, line, xb) - yb
            if above * below < 0 and abs(above / (above - below) - 0.5) < nearest:
                share = above / (above - below)
                nearest = abs(share - 0.5)
        x[2 * j], y[2 * j] = xb, yb
        x[2 * j - 1], y[2 * j - 1] = xa + share * (xb - xa), ya + share * (yb - ya)
    slip[a.VERTICES] = 2 * last + 1 if last > 0 else 9


@kernel
def store(g: Ground, slip: Array, stored: Array) -> None:
    """The surface in a form that suits other samples: by the ground's points, and from the nearest guides."""
    copy(slip, stored)
    for end in (a.ENTRY, a.EXIT):
        stored[end] = interpolate(slip[end], g.surface[2], g.surface[3])
    _, _, x, y = ends(g, slip)
    guide = nearest_guide(g, x, y)
    gap = y - elevation(g, int(g.guides[guide, 0]), x)
    outcrop = guide > 1 and abs(gap + g.guides[guide, 1]) < 0.2 * slip[a.DEEPEST]
    stored[a.XS], stored[a.YS] = g.guides[guide, 0] * outcrop, gap  # an exit at an outcrop moves with it
    last = int(slip[a.VERTICES]) - 1
    for j in range(1, last):
        x, y = slip[a.XS + j], slip[a.YS + j]
        line = g.guides[nearest_guide(g, x, y), 0]
        # The whole part is the line, and the rest is the share of the way from the entry to the exit.
        stored[a.XS + j] = line + (x - slip[a.XS]) / (slip[a.XS + last] - slip[a.XS])
        stored[a.YS + j] = y - elevation(g, int(line), x)


@kernel
def restore(g: Ground, stored: Array, slip: Array) -> None:
    copy(stored, slip)
    for end in (a.ENTRY, a.EXIT):
        slip[end] = interpolate(stored[end], g.surface[3], g.surface[2])
    for _ in range(2 if stored[a.XS] else 0):
        (_, _, x, y), line = ends(g, slip), int(stored[a.XS])
        slope, gap = g.slopes[locate(g.x, x), a.SURFACE], y - elevation(g, line, x) - stored[a.YS]
        rate = (slope - g.slopes[locate(g.x, x), line]) / hypot(1.0, slope)
        slip[a.EXIT] -= gap / rate if rate < -0.05 else 0.0
    if stored[a.VERTICES]:
        first, _, last, _ = ends(g, slip)
        for j in range(1, int(stored[a.VERTICES]) - 1):
            line = int(stored[a.XS + j])
            slip[a.XS + j] = first + (stored[a.XS + j] - line) * (last - first)
            slip[a.YS + j] = stored[a.YS + j] + elevation(g, line, slip[a.XS + j])
