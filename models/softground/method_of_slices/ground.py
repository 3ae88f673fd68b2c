"""One sample of a section as a slip in one direction meets it, and the reading of its lines and its soil."""

from math import hypot, pi, tan

from georel.contract import Array
from softground.method_of_slices import arrays as a
from softground.method_of_slices.arrays import Ground, Sections
from softground.method_of_slices.compiling import inlined, kernel


@inlined
def copy(source: Array, target: Array) -> None:
    for i in range(min(len(source), len(target))):
        target[i] = source[i]


@inlined
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inlined
def locate(rising: Array, value: float) -> int:
    """The gap that holds `value`, or the nearest."""
    low, high = 0, len(rising) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rising[middle] <= value else (low, middle)
    return low


@kernel
def interpolate(value: float, rising: Array, values: Array) -> float:
    i = locate(rising, value)
    share = clip((value - rising[i]) / (rising[i + 1] - rising[i]), 0.0, 1.0)
    return float(values[i] + share * (values[i + 1] - values[i]))


@inlined
def elevation(g: Ground, line: int, x: float) -> float:
    i = locate(g.x, x)
    return float(g.lines[i, line] + g.slopes[i, line] * (x - g.x[i]))


@inlined
def set_property(g: Ground, stratum: int, name: int, value: float) -> None:
    """Only su and its gradient may be negative, since their sum counts."""
    if name == a.FRICTION:
        value = tan(clip(value, 0.0, 85.0) * (pi / 180))
    g.soil[stratum, name] = value if name == a.COHESION or name == a.GRADIENT else max(value, 0.0)


@kernel
def _load_lines(g: Ground, stations: Array, levels: Array, loads: Array) -> None:
    for i in range(len(stations)):
        own = i if g.side > 0 else len(stations) - 1 - i
        g.x[i], g.pressure[i] = g.side * stations[own], loads[own if g.side > 0 else own - 1]
        copy(levels[own], g.lines[i])
        run = g.x[i] - g.x[i - 1]
        for line in range(levels.shape[1] if i else 0):
            g.slopes[i - 1, line] = (g.lines[i, line] - g.lines[i - 1, line]) / run if run > 1e-9 else 0.0
    g.pressure[-1] = 0.0


@kernel
def _load_tables(g: Ground, tables: Array) -> None:
    rows, row, buckets = len(g.depths), 0, len(g.buckets) - 1
    for column in range(len(tables) // rows):
        running = 0.0
        for i in range(rows):
            at = column * rows + i
            running += (g.depths[i] - g.depths[i - 1]) * (tables[at] + tables[at - 1]) / 2 if i else 0.0
            g.tables[at, 0], g.tables[at, 1] = tables[at], running
    for bucket in range(buckets + 1 if len(tables) else 0):
        while row < rows - 2 and g.depths[row + 1] * buckets <= bucket * g.depths[-1]:
            row += 1
        g.buckets[bucket] = row


@kernel
def load(g: Ground, s: Sections, sample: int) -> None:
    _load_lines(
        g, s.x[sample % len(s.x)], s.lines[sample % len(s.lines)], s.pressure[sample % len(s.pressure)]
    )
    points, surface, numbers = (
        s.surface[sample % len(s.surface)],
        g.surface,
        s.numbers[sample % len(s.numbers)],
    )
    for i in range(points.shape[1]):
        own = i if g.side > 0 else points.shape[1] - 1 - i
        surface[0, i], surface[1, i], surface[3, i] = g.side * points[0, own], points[1, own], i
        if i:
            step = hypot(surface[0, i] - surface[0, i - 1], surface[1, i] - surface[1, i - 1])
            surface[2, i] = surface[2, i - 1] + step
    copy(numbers, g.numbers)
    for i in range(a.ENTRY_FROM, a.NUMBERS):  # the mirror swaps the ends of a range
        g.numbers[i] = interpolate(g.side * numbers[i if g.side > 0 else i ^ 1], surface[0], surface[2])
    for row in range(len(g.reinforcement)):
        copy(s.reinforcement[sample % len(s.reinforcement), row], g.reinforcement[row])
    for row in range(len(g.guides)):
        copy(s.guides[sample % len(s.guides), row], g.guides[row])
    copy(s.values[sample % len(s.values)], g.values)
    for stratum in range(len(g.strata)):
        for name in range(a.PROPERTIES):
            set_property(g, stratum, name, g.values[g.strata[stratum, name]])
    copy(s.depths[sample % len(s.depths)], g.depths)
    if g.side > 0:  # the other side shares them
        _load_tables(g, s.tables[sample % len(s.tables)])


@inlined
def _integral(g: Ground, start: int, step: int, share: float, z: float) -> tuple[float, float]:
    """A table's value at a depth and its integral from 0, `share` of the way to the next column."""
    inside = clip(z, 0.0, g.depths[-1])
    row = g.buckets[int(inside * ((len(g.buckets) - 1) / g.depths[-1]))]
    while row < len(g.depths) - 2 and g.depths[row + 1] <= inside:
        row += 1
    i, below, rest = start + row, inside - g.depths[row], 1 - share
    upper = rest * g.tables[i, 0] + share * g.tables[i + step, 0]
    lower = rest * g.tables[i + 1, 0] + share * g.tables[i + 1 + step, 0]
    value = upper + (lower - upper) * below / max(g.depths[row + 1] - g.depths[row], 1e-300)
    total = rest * g.tables[i, 1] + share * g.tables[i + step, 1] + below * (upper + value) / 2
    return value, total + (z - inside) * value


@inlined
def table_mean(g: Ground, layer: int, x: float, top: float, bottom: float) -> float:
    """Between two depths on one vertical. Beyond its ends a table keeps its last values."""
    start, columns, step, share = g.layers[layer, a.START], g.layers[layer, a.COLUMNS], 0, 0.0
    if columns > 1:
        place = clip((g.side * x - g.numbers[a.FIRST_COLUMN]) / g.numbers[a.COLUMN_WIDTH], 0.0, columns - 1.0)
        column, step = min(int(place), columns - 2), len(g.depths)
        start, share = start + column * step, place - column
    first, above = _integral(g, start, step, share, top)
    second, below = _integral(g, start, step, share, bottom)
    return (below - above) / (bottom - top) if abs(bottom - top) > 1e-6 else (first + second) / 2
