"""A slip surface cut into slices, with the loads on each and the strength of its base.

Free water is taken as buoyancy: its hydrostatic pressure is subtracted from the surface, the sides and the
base of every slice at once, which changes no sum of forces or moments.

References: SHANSEP after Ladd and Foott (1974); anisotropy after Karlsrud et al. (2005).

Limits: a slice's weight acts through the middle of its base, and stresses are those of its own column.
"""

from math import sqrt

from softground.method_of_slices import arrays as a
from softground.method_of_slices.arrays import Ground
from softground.method_of_slices.compiling import as_int, inlined, kernel
from softground.method_of_slices.ground import clip, locate, set_property, table_mean

_TINY = 1e-9
_MOST_AVOIDED = 2 / 3


@inlined
def _level(g: Ground, line: int, i: int, x: float) -> float:
    return float(g.lines[i, line] + g.slopes[i, line] * (x - g.x[i]))


@inlined
def _read(g: Ground, k: int, i: int, x: float, y: float, z: float, half: float) -> None:
    """The means of what varies in stratum `k`, along a base that spans `half` to either side of z."""
    varying, name = g.strata[k, a.VARYING] >> 1, 1
    while varying:
        if varying & 1:
            layer = g.strata[k, name]
            while g.layers[layer, a.FOLLOWED] and _level(g, g.layers[layer + 1, a.UPPER], i, x) >= y - _TINY:
                layer += 1
            tabled = g.layers[layer, a.COLUMNS]
            set_property(
                g, k, name, table_mean(g, layer, x, z - half, z + half) if tabled else g.values[layer]
            )
        varying, name = varying >> 1, name + 1


@kernel
def _varying_weight(g: Ground, stratum: int, i: int, x: float, low: float, high: float) -> float:
    layer, datum, total = g.strata[stratum, a.UNIT_WEIGHT], _level(g, g.strata[stratum, a.DATUM], i, x), 0.0
    while high > low:
        foot = low
        if g.layers[layer, a.FOLLOWED]:
            foot = clip(_level(g, g.layers[layer + 1, a.UPPER], i, x), low, high)
        tabled = g.layers[layer, a.COLUMNS]
        weight = table_mean(g, layer, x, datum - high, datum - foot) if tabled else g.values[layer]
        total, high, layer = total + max(weight, 0.0) * (high - foot), foot, layer + 1
    return total


@inlined
def _column(g: Ground, i: int, x: float, y: float, surface: float) -> tuple[int, float, float, float, float]:
    """The stratum at a point, the weight above it and its moment, and the old ground's weight and top."""
    own, low, stress, moment, old, old_top = -1, y, 0.0, 0.0, 0.0, y
    k = len(g.strata)
    while k:
        k -= 1
        top = _level(g, a.FIRST_BOUNDARY + k - 1, i, x) if k else surface
        if own < 0 and (top >= y - _TINY or k == 0):
            own = k
        top = min(top, surface)
        if top > low:
            if g.strata[k, a.VARYING] & 1:
                weight = _varying_weight(g, k, i, x, low, top)
            else:
                weight = g.soil[k, a.UNIT_WEIGHT] * (top - low)
            stress, moment, low = stress + weight, moment + weight * ((top + low) / 2 - y), top
            if not g.strata[k, a.PLACED]:
                old, old_top = old + weight, top
    return own, stress, moment, old, old_top


@inlined
def _load(g: Ground, n: int, i: int) -> None:
    """Fill in slice `n`, whose shape is known, in the column after station `i`."""
    out, numbers = g.slices, g.numbers
    x, y, width, sin, cos = out[n, a.X], out[n, a.Y], out[n, a.WIDTH], out[n, a.SIN], out[n, a.COS]
    surface, water, head = _level(g, a.SURFACE, i, x), _level(g, a.WATER, i, x), _level(g, a.PHREATIC, i, x)
    k, stress, moment, old, old_top = _column(g, i, x, y, surface)
    gamma, wet, datum = numbers[a.WATER_WEIGHT], max(min(water, surface) - y, 0.0), g.strata[k, a.DATUM]
    vertical, seepage = stress - gamma * wet + g.pressure[i], -gamma * g.slopes[i, a.WATER] * wet
    z = _level(g, datum, i, x) - y
    if g.strata[k, a.VARYING] > 1:
        _read(g, k, i, x, y, z, (sin / cos + g.slopes[i, datum]) * width / 2)
    strength, friction, pore = g.soil[k, a.COHESION], g.soil[k, a.FRICTION], 0.0
    if g.strata[k, a.DRAINED]:
        pore = gamma * (max(head - y, 0.0) - max(water - y, 0.0))
        pore = min(pore + g.soil[k, a.RU] * stress, vertical)
    elif g.strata[k, a.SHANSEP]:
        artesian = max(head - max(surface, water), 0.0)
        effective = old * (1 - g.soil[k, a.RU])
        effective = max(effective - gamma * (max(min(head, old_top) - y, 0.0) + artesian), _TINY)
        ocr = max(g.soil[k, a.OCR] + g.soil[k, a.POP] / effective, 1.0)
        strength = g.soil[k, a.RATIO] * effective * ocr ** g.soil[k, a.EXPONENT]
    else:
        strength += g.soil[k, a.GRADIENT] * max(z, 0.0)
    if g.strata[k, a.ANISOTROPIC]:
        direct = g.soil[k, a.DIRECT]
        other = 1.0 if sin > 0 else g.soil[k, a.PASSIVE]
        strength *= direct + (other - direct) * (1.0 if abs(sin) > cos else 2 * abs(sin) * cos)
    out[n, a.VERTICAL], out[n, a.WEIGHT] = vertical * width, stress * width
    out[n, a.HORIZONTAL] = (numbers[a.SEISMIC] * stress + seepage) * width
    out[n, a.MOMENT] = (numbers[a.SEISMIC] * moment + seepage * wet / 2) * width
    out[n, a.TENSION], out[n, a.TENSION_MOMENT], out[n, a.SURCHARGE] = 0.0, 0.0, g.pressure[i] * width
    out[n, a.STRENGTH], out[n, a.TAN_PHI], out[n, a.PORE] = max(strength, 0.0), friction, pore
    out[n, a.STRATUM], out[n, a.DEPTH] = k, surface - y


@kernel
def _crack(g: Ground, count: int) -> tuple[int, float, float, float]:
    """The segment and the point at which the surface first becomes as deep as the crack, and that depth."""
    points, depth = g.points, g.numbers[a.CRACK]
    i = locate(g.x, points[0, 0])
    for j in range(count - 1 if depth > 0 else 0):
        left, end = points[0, j], points[0, j + 1]
        slope = (points[1, j + 1] - points[1, j]) / (end - left)
        while left < end:
            while i < len(g.x) - 2 and g.x[i + 1] <= left:
                i += 1
            right, y = min(end, g.x[i + 1]) if g.x[i + 1] > left else end, points[1, j]
            short, rate = depth - _level(g, a.SURFACE, i, left), g.slopes[i, a.SURFACE] - slope
            short += y + slope * (left - points[0, j])
            if short < _TINY + max(rate, 0.0) * (right - left):
                x = left + (short / rate if short > _TINY else 0.0)
                return j, x, y + slope * (x - points[0, j]), depth
            left = right
    return 0, points[0, 0], points[1, 0], 0.0


@kernel
def _add_forces(g: Ground, count: int, x: float, y: float, crack: float) -> None:
    """Of the water in a crack that ends at (x, y), and of the reinforcement that the slip pulls on."""
    out = g.slices
    if crack > 0 and g.numbers[a.CRACK_WATER]:
        wet = clip(_level(g, a.WATER, locate(g.x, x), x) - y, 0.0, crack)
        push = g.numbers[a.WATER_WEIGHT] * (crack**2 - wet**2) / 2
        out[0, a.HORIZONTAL] += push
        out[0, a.MOMENT] += push * (y - out[0, a.Y]) + g.numbers[a.WATER_WEIGHT] * (crack**3 - wet**3) / 6
    for r in range(len(g.reinforcement)):
        level, force = g.reinforcement[r, 0], max(g.reinforcement[r, 3], 0.0)
        for n in range(count):
            half = out[n, a.WIDTH] * out[n, a.SIN] / out[n, a.COS] / 2
            if -half <= level + 1e-7 - out[n, a.Y] < half:
                at = g.side * (out[n, a.X] + (out[n, a.Y] - level) * out[n, a.COS] / out[n, a.SIN])
                if g.reinforcement[r, 1] <= at <= g.reinforcement[r, 2]:
                    divided = g.reinforcement[r, 4] > 0
                    pull = force if divided else -force
                    out[n, a.TENSION if divided else a.HORIZONTAL] += pull
                    out[n, a.TENSION_MOMENT if divided else a.MOMENT] += pull * (level - out[n, a.Y])


@kernel
def _mostly_avoided(g: Ground, count: int) -> bool:
    whole = inside = 0.0
    for n in range(count):
        length = g.slices[n, a.WIDTH] / g.slices[n, a.COS]
        whole, inside = whole + length, inside + length * (g.slices[n, a.STRATUM] == g.avoided)
    return inside > _MOST_AVOIDED * whole


@kernel
def cut(g: Ground, count: int, parts: float) -> int:
    """Slice the polyline of `count` points, and give the number of slices, or 0 if it has none.

    It is cut at its own points, at the stations, where it crosses a boundary, and into `parts` equal widths.
    """
    points, out, n = g.points, g.slices, as_int(0)
    first, start, start_y, crack = _crack(g, count)
    left, i, pitch = start, locate(g.x, start), (points[0, count - 1] - start) / parts
    mark = start + pitch
    for j in range(first, count - 1):
        end, run, rise = points[0, j + 1], points[0, j + 1] - points[0, j], points[1, j + 1] - points[1, j]
        if not run > 0:
            continue
        slope, cos = rise / run, run / sqrt(run * run + rise * rise)
        while end - left > _TINY * cos:
            while i < len(g.x) - 2 and g.x[i + 1] <= left:
                i += 1
            while mark <= left + _TINY:
                mark += pitch + _TINY
            right = min(end, mark, g.x[i + 1] if g.x[i + 1] > left else end)
            y = points[1, j] + slope * (left - points[0, j])
            for number in range(a.FIRST_BOUNDARY - 1, g.boundaries):
                line = number if number >= a.FIRST_BOUNDARY else a.SURFACE
                gap, rate = _level(g, line, i, left) - y, g.slopes[i, line] - slope
                if gap * (gap + rate * (right - left)) < 0 and abs(gap) > 1e-7 and left - gap / rate > left:
                    right = left - gap / rate
            if n == len(out):
                return 0
            out[n, a.X], out[n, a.Y] = (left + right) / 2, y + slope * (right - left) / 2
            out[n, a.WIDTH], out[n, a.SIN], out[n, a.COS] = right - left, -slope * cos, cos
            _load(g, n, i)
            n, left = n + (out[n, a.DEPTH] > 0), right
    if n == 0 or (g.avoided >= 0 and _mostly_avoided(g, n)):
        return 0
    g.findings[a.CRACKED] = crack
    _add_forces(g, n, start, start_y, crack)
    return int(n)
