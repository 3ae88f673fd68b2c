"""First surfaces for a search, from windows of every size that slide along the ground.

Each window that is driven gets a circle that touches each guide, and a few of other depths. For free surfaces
it gets a wedge along each guide instead.
"""

from georel.contract import Array
from softground.method_of_slices import arrays as a
from softground.method_of_slices.arrays import Ground
from softground.method_of_slices.compiling import as_bool, kernel
from softground.method_of_slices.factor import evaluate
from softground.method_of_slices.ground import clip, copy, elevation, locate
from softground.method_of_slices.surfaces import Chord, ends, sag_limits, touching

_SAGS = (0.15, 0.4, 0.7)


@kernel
def _has_feature(g: Ground, first: int, last: int) -> bool:
    """Whether these columns hold a corner, the edge of a load or an outcrop."""
    for i in range(first, last + 1):
        bend = abs(g.slopes[i, a.SURFACE] - g.slopes[i - 1, a.SURFACE])
        if (i > first or first == last) and (g.pressure[i] != g.pressure[i - 1] or bend > 0.02):
            return True
        for number in range(2, g.sharp):
            line, offset = int(g.guides[number, 0]), g.guides[number, 1]
            here = g.lines[i, line] - offset - g.lines[i, a.SURFACE]
            if here * (g.lines[i + 1, line] - offset - g.lines[i + 1, a.SURFACE]) < 0:
                return True
    return False


@kernel
def _driven(g: Ground, chord: Chord, small: bool) -> bool:
    """Whether anything pushes towards +x. An even face is alike at every scale, so needs no small slips."""
    first, last = locate(g.x, chord[0]), locate(g.x, chord[2])
    if not chord[2] > chord[0] or (small and not _has_feature(g, first, last)):
        return False
    driven = g.numbers[a.SEISMIC] != 0 or chord[1] > chord[3] + 1e-9
    for i in range(first, last + 1):
        driven |= i < last and g.pressure[i] > g.pressure[i + 1]
        driven |= g.slopes[i, a.SURFACE] < -1e-9 and g.lines[i, a.SURFACE] > chord[3]
        for line in range(a.WATER, g.boundaries if abs(chord[1] - chord[3]) < 1e-9 and not small else 0):
            driven |= g.slopes[i, line] != 0  # under level ground, strata of unlike weight may dip
    return bool(driven)


@kernel
def _lay_wedge(g: Ground, slip: Array, chord: Chord, guide: int) -> bool:
    """Down at 50° to a guide, along it, and up at 35°. It says whether the guide lies in the soil there."""
    line, offset, (xa, ya, xb, yb) = int(g.guides[guide, 0]), g.guides[guide, 1], chord
    first, last, width = xa, xb, xb - xa
    for _ in range(2):
        first = xa + clip((ya - elevation(g, line, first) + offset) / 1.2, 0.02 * width, 0.5 * width)
        last = xb - clip((yb - elevation(g, line, last) + offset) / 0.7, 0.02 * width, 0.45 * width)
    slip[a.VERTICES] = 5
    for j in range(1, 4):
        slip[a.XS + j] = first + (j - 1) * (last - first) / 2
        slip[a.YS + j] = elevation(g, line, slip[a.XS + j]) - offset
    x, y = slip[a.XS + 2], slip[a.YS + 2]
    inside = elevation(g, a.BASE, x) < y < elevation(g, a.SURFACE, x)
    return bool(inside and (ya + yb) / 2 - y < 0.6 * width)


@kernel
def _lay_circle(g: Ground, slip: Array, chord: Chord, kind: int) -> bool:
    """One that touches a guide, if any can. Beyond the guides, one with a share of the greatest sag."""
    if kind >= len(g.guides):
        slip[a.SAG], slip[a.LINE], slip[a.OFFSET] = _SAGS[kind - len(g.guides)], a.BASE, 0.0
        return True
    slip[a.SAG], slip[a.LINE], slip[a.OFFSET] = 1.0, g.guides[kind, 0], g.guides[kind, 1]
    least, most = sag_limits(g, chord)
    return kind == 0 or least < touching(g, chord, int(slip[a.LINE]), slip[a.OFFSET]) < most


@kernel
def scan(g: Ground, free: bool, windows: Array, kinds: Array) -> None:
    """`windows` have their ends, and get their best surfaces.

    `kinds` get the best on each guide, and then the best of the others by the last stratum that they reach.
    """
    slip, whole = g.spare[0], g.surface[2, -1]
    for row in range(len(windows)):
        copy(windows[row], slip)
        chord = ends(g, slip)
        driven = _driven(g, chord, slip[a.EXIT] - slip[a.ENTRY] < whole / 20)
        for kind in range(len(g.guides) + len(_SAGS) * (not free) if driven else 0):
            laid = _lay_wedge(g, slip, chord, kind) if free else _lay_circle(g, slip, chord, kind)
            if not laid or evaluate(g, slip, 0.0, as_bool(False)) >= a.MAX_FACTOR:
                continue
            own = min(kind, len(g.guides))
            for n in range(int(g.findings[a.SLICES]) if own == len(g.guides) else 0):
                own = max(own, len(g.guides) + int(g.slices[n, a.STRATUM]))
            if slip[a.FACTOR] < kinds[own, a.FACTOR]:
                copy(slip, kinds[own])
            if slip[a.FACTOR] < windows[row, a.FACTOR]:
                copy(slip, windows[row])
