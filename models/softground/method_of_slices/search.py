"""The search for the critical surface of one sample in one direction, with no starting guess.

1. Windows of every size are scanned, by Bishop's method since it is quick.
2. The best surface of each kind, and the best of windows that lie apart, descend a little.
3. The best of those descend all the way. Free surfaces gain vertices as they do, and start from the best
   circles too.

Limits: no such search is sure of the least F.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from georel.contract import Array
from softground.method_of_slices import arrays as a

_RATIO, _STRIDE = 1.5, 0.25
"""Between the sizes of the windows, and between neighbours of one size."""
_KINDS, _PLACES = 20, 10
"""How many of each are followed."""


def blank(count: int, side: float = 1.0) -> Array:
    slips = np.zeros((count, a.SLIP))
    slips[:, a.FACTOR], slips[:, a.SIDE] = a.INADMISSIBLE, side
    return slips


def _ranked(slips: Array, apart: float = 0.0, most: int = 1000, by_depth: bool = True) -> Array:
    """From the least F, without those that are inadmissible or lie near a better one."""
    slips = slips[np.argsort(slips[:, a.FACTOR], kind="stable")[:200]]
    slips, kept = slips[slips[:, a.FACTOR] < a.INADMISSIBLE], list[int]()
    if not apart:
        return slips[:most]
    marks = slips[:, [a.ENTRY, a.EXIT, a.DEEPEST]] * [1, 1, 10 * by_depth]
    reach, left = apart * (marks[:, 1] - marks[:, 0]), np.ones(len(slips), bool)
    near = np.abs(marks[:, None] - marks).sum(axis=2) < np.minimum.outer(reach, reach)
    while left.any() and len(kept) < most:
        kept.append(int(left.argmax()))
        left &= ~near[kept[-1]]
    return slips[kept]


def _within(slips: Array, ratio: float, most: int) -> tuple[Array, Array]:
    """The first few that are nearly as low as the first, and the rest."""
    count = min(int((slips[:, a.FACTOR] <= ratio * slips[:1, a.FACTOR]).sum()), most)
    return slips[:count], slips[count:]


@dataclass(frozen=True)
class Search:
    """`run` has the kernels do a task on some surfaces in the `ground`, with a table for their results."""

    ground: a.Ground
    run: Callable[[a.Task, Array, Array], None]

    def _outcrops(self) -> Array:
        """A window on each stretch of a face between its corners and outcrops, however short."""
        g = self.ground
        guides = g.lines[:, g.guides[2 : g.sharp, 0].astype(int)] - g.guides[2 : g.sharp, 1]
        gaps = np.hstack([guides, g.lines[:, a.PHREATIC : a.FIRST_BOUNDARY]]) - g.lines[:, :1]
        column, line = np.nonzero(gaps[:-1] * gaps[1:] < 0)
        before, after = gaps[column, line], gaps[column + 1, line]
        x = np.union1d(g.surface[0], g.x[column] + np.diff(g.x)[column] * before / (before - after))
        along, falls = np.interp(x, g.surface[0], g.surface[2]), np.diff(np.interp(x, *g.surface[:2])) < 0
        return np.asarray((along[:-1] + 1j * along[1:])[falls])

    def _edges_of_loads(self) -> Array:
        """The smallest windows in which a surcharge may fail the ground beside it."""
        g = self.ground
        edges = np.interp(g.x[1:-1][np.diff(g.pressure[:-1]) < 0], g.surface[0], g.surface[2])
        reach = g.numbers[a.LOADED_DEPTH] * np.array([-1 + 1.5j, -2 + 3j])
        return np.ravel(edges[:, None] * (1 + 1j) + reach)

    @cached_property
    def _windows(self) -> Array:
        surface, numbers, ends = self.ground.surface, self.ground.numbers, []
        size = whole = surface[2, -1]
        while size > max(min(np.ptp(surface[1]) / 8, whole / 8), whole / 400):
            starts = np.linspace(0, whole - size, int(np.ceil((whole / size - 1) / _STRIDE - 1e-6)) + 1)
            ends.append(starts + 1j * (starts + size))
            size /= _RATIO if size < whole / 2 else _RATIO**0.5
        every = np.concatenate([*ends, self._outcrops(), self._edges_of_loads()])
        entries, exits = numbers[a.ENTRY_FROM :].reshape(2, 2)
        every = np.unique(every.real.clip(*entries) + 1j * every.imag.clip(*exits))
        windows = blank(len(every), self.ground.side)
        windows[:, a.ENTRY], windows[:, a.EXIT] = every.real, every.imag
        return windows

    def _starts(self, free: bool) -> Array:
        g, windows = self.ground, self._windows.copy()
        self.run(a.Task(a.SCAN, free), windows, kinds := blank(len(g.guides) + len(g.strata), g.side))
        places = _within(_ranked(windows, 0.6, _PLACES, False), 1.5, _PLACES)[0]
        return _ranked(np.vstack([_ranked(kinds, most=_KINDS), places]), 1e-6)

    def _descended(self, slips: Array, steps: tuple[float, float], trials: int, finer: bool = False) -> Array:
        self.run(a.Task(a.DESCEND, finer, trials, *steps), slips := slips.copy(), slips[:0])
        return slips

    def circles(self) -> Array:
        """The local minima, from the least F."""
        best, rest = _within(_ranked(self._descended(self._starts(False), (0.08, 0.01), 50), 0.15), 1.1, 5)
        for _ in range(2):
            best = self._descended(best, (0.02, 2e-4), 200)
        return _ranked(np.vstack([best, rest]), 0.05)

    def free_surfaces(self, circles: Array) -> Array:
        """The same, with 5, 9 or 17 vertices."""
        best, rest = _within(_ranked(self._descended(self._starts(True), (0.08, 0.01), 120), 0.15), 1.25, 5)
        best = self._descended(np.vstack([best, _within(circles, 1.25, 3)[0]]), (0.03, 2e-3), 500, True)
        best, others = _within(_ranked(best, 0.05), 1.04, 3)
        best = _ranked(self._descended(best, (0.02, 1e-3), 500))
        finest = self._descended(_within(best, 1.015, 2)[0], (0.01, 5e-4), 1000, True)
        return _ranked(np.vstack([self._descended(finest, (0.01, 5e-4), 1000), best, others, rest]))

    def stored(self, slips: Array) -> Array:
        self.run(a.Task(a.STORE), slips, stored := slips.copy())
        return stored
