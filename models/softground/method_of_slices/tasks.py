"""The one entry into the kernels: the steps of a search, and the screening or describing of samples."""

from collections.abc import Callable
from math import hypot, sqrt
from pathlib import Path
from zlib import crc32

import numpy as np

from georel.contract import Array
from softground.method_of_slices import arrays as a
from softground.method_of_slices.arrays import Ground, Sections, Task
from softground.method_of_slices.compiling import as_bool, entry_point, kernel
from softground.method_of_slices.descent import descend, restore, store, subdivide
from softground.method_of_slices.factor import evaluate, place_axis, solve
from softground.method_of_slices.ground import copy, load
from softground.method_of_slices.scanning import scan
from softground.method_of_slices.surfaces import arc

_GIVEN_SLICES = 48.0


@kernel
def _screen(right: Ground, left: Ground, library: Array, task: Task, found: Array) -> None:
    """The best of the library, refined. With room for them after it, `found` gets each surface's own F."""
    slip, best, every = right.spare[0], right.spare[3], len(found) > a.SLIP
    best[a.FACTOR] = found[a.FACTOR] = a.INADMISSIBLE
    for row in range(len(library)):
        g = right if library[row, a.SIDE] > 0 else left
        restore(g, library[row], slip)
        if evaluate(g, slip, best[a.FACTOR] * (1.2 if every else 1.0), as_bool(False)) < best[a.FACTOR]:
            copy(slip, best)
        if every:
            found[a.SLIP + row] = slip[a.FACTOR]
    if best[a.FACTOR] < a.INADMISSIBLE:
        g = right if best[a.SIDE] > 0 else left
        descend(g, best, task.first, task.least, task.number)
        store(g, best, found[: a.SLIP])


@kernel
def _given(g: Ground, given: Array) -> float:
    """F of a surface through these points. A last x that is NaN marks two ends and then a circle's radius."""
    count, circle = given.shape[1], np.isnan(given[0, -1])
    count -= circle
    for j in range(count):
        own = j if g.side > 0 else count - 1 - j
        g.points[0, j], g.points[1, j] = g.side * given[0, own], given[1, own]
    if circle:
        chord = g.points[0, 0], g.points[1, 0], g.points[0, 1], g.points[1, 1]
        half, radius = hypot(chord[2] - chord[0], chord[3] - chord[1]) / 2, given[1, -1]
        if not half > 0:
            return a.INADMISSIBLE
        count = arc(g, chord, half / (radius + sqrt(max(radius**2 - half**2, 0.0))), _GIVEN_SLICES)
    elif g.points[0, count - 1] > g.points[0, 0]:
        place_axis(g, count)
    else:
        return a.INADMISSIBLE
    return solve(g, count, 1.0 if circle else _GIVEN_SLICES, circle, as_bool(True), a.INADMISSIBLE)


@kernel
def _describe(g: Ground, found: Array) -> None:
    copy(g.findings, found[a.SLIP :])
    for n in range(int(g.findings[a.SLICES])):
        copy(g.slices[n], found[a.SLIP + a.FINDINGS + n * a.SLICE :])


def _compiled(sources: int) -> Callable[[Sections, Ground, Ground, Task, Array, Array], None]:
    """Numba's cache watches only this file, and what the function closes over. So it closes over the rest."""

    def run(sections: Sections, right: Ground, left: Ground, task: Task, slips: Array, found: Array) -> None:
        """The steps of a search work in `right` alone.

        Screening and describing fill a row of `found` for each sample: a surface, and then anything more.
        The first takes a library in `slips`, and the second a surface for each sample.
        """
        if task.kind == a.LOAD and sources:
            load(right, sections, task.number)
        if task.kind == a.SCAN:
            scan(right, task.flag, slips, found)
        for row in range(len(slips) if task.kind == a.STORE else 0):
            store(right, slips[row], found[row])
        for row in range(len(slips) if task.kind == a.DESCEND else 0):
            if evaluate(right, slips[row], a.INADMISSIBLE, as_bool(False)) < a.INADMISSIBLE and task.flag:
                subdivide(right, slips[row])
                evaluate(right, slips[row], a.INADMISSIBLE, as_bool(False))
            descend(right, slips[row], task.first, task.least, task.number)
        for sample in range(len(found) if task.kind >= a.SCREEN else 0):
            load(right, sections, sample)
            load(left, sections, sample)
            best = found[sample]
            if sections.given.shape[2]:
                given = sections.given[sample % len(sections.given)]
                first, second = _given(right, given), _given(left, given)
                best[a.FACTOR], best[a.SIDE] = min(first, second), 1.0 if first <= second else -1.0
            elif task.kind == a.SCREEN:
                _screen(right, left, slips, task, best)
            else:
                g = right if slips[sample, a.SIDE] > 0 else left
                restore(g, slips[sample], best)
                evaluate(g, best, a.INADMISSIBLE, as_bool(True))
            if task.kind == a.DESCRIBE:
                _describe(right if best[a.SIDE] > 0 else left, best)

    return entry_point(run)


_SOURCES = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
run = _compiled(1 + crc32(_SOURCES))
