"""The choice of the slip surfaces for one problem's library.

It holds each mechanism that the full search finds at nominal values, or with any one random strength low, and
the surfaces that best serve a sample of sections, most of them failing.

Reference: the idea is that of representative slip surfaces, after Wang, Liu, Li and Jiang (2020).
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from georel.contract import Array, Workbench
from softground.method_of_slices import arrays as a
from softground.method_of_slices.solver import Solver
from softground.slope_section.mechanisms import name_of
from softground.slope_section.settings import MOST_RESOLUTION
from softground.slope_section.stability import Library, Slope

_DRAWN, FAILING, _SEARCHED = 48, 120, 12
_MOST_SURFACES = 64
_ENOUGH = 1e-4
"""A surface is added to the library if it lowers the mean F of the sample by this share."""
COARSE = 0.007
TRIALS = {False: 40, True: 160}
"""Of a refinement, for circles and for free surfaces."""
_LOW, _LOW_BAND, _BANDS = (0.5, 0.15), 0.25, 12
"""Shares of a random strength at which the search is repeated."""
_MISSED, _TRIED, _ROUNDS = 0.08, 24, 3
"""The library misses a mechanism if it is this share above it in any of so many sections. It then gains that
surface, and is tried again, so many times."""


def minima_of(solver: Solver) -> Array:
    return solver.minima() if solver.given else solver.searched(0)


def singles(solver: Solver, count: int) -> list[Solver]:
    return [solver.take(slice(sample, sample + 1)) for sample in range(min(count, len(solver)))]


def coarse(slips: Array) -> Array:
    """Without the surfaces of most vertices, which are slow to refine."""
    return slips[(slips[:, a.VERTICES] < a.MOST_VERTICES) & (slips[:, a.FACTOR] < a.INADMISSIBLE)]


def _chosen(candidates: Array, kept: int, solvers: Sequence[Solver]) -> Array:
    """The first `kept`, and then those that lower F most in these samples, one at a time."""
    table = np.vstack([own.factors(candidates) for own in solvers])
    excess = np.minimum(table / np.maximum(table.min(axis=1, keepdims=True), 1e-9), 2.0)
    picks, least = list(range(kept)), excess[:, :kept].min(axis=1, initial=2.0)
    while len(picks) < max(_MOST_SURFACES, kept + _MOST_SURFACES // 2):
        gains = np.maximum(least[:, None] - excess, 0).mean(axis=0)
        if gains.max() < _ENOUGH:
            break
        picks.append(int(gains.argmax()))
        least = np.minimum(least, excess[:, picks[-1]])
    return candidates[sorted(picks, key=lambda pick: excess[:, pick].mean())]


def _weakened(nominal: Solver, drawn: Solver) -> Iterator[Solver]:
    """The nominal section with the strength of each random layer low in turn, or of each band of a field."""
    s, random = nominal.arrays, np.ptp(drawn.arrays.values, axis=0) > 0
    for stratum in s.strata:
        for name in (a.COHESION, a.GRADIENT, a.FRICTION, a.RATIO):
            for layer in range(stratum[name], stratum[name + 1]):
                start, columns = s.layers[layer, [a.START, a.COLUMNS]]
                rows, bands = np.arange(s.depths.shape[1]), range(_BANDS if columns else 0)
                lows = [np.where(rows * _BANDS // len(rows) == band, _LOW_BAND, 1.0) for band in bands]
                for share in lows or (_LOW if random[layer] else ()):
                    values, tables = s.values.copy(), s.tables.copy()
                    values[:, layer] *= np.min(share)
                    tables[:, start : start + columns * len(rows)] *= np.resize(share, columns * len(rows))
                    yield replace(nominal, arrays=s._replace(values=values, tables=tables))


def _one_of_each(library: Library, bench: Workbench, drawn: Solver) -> tuple[Array, Array]:
    """A surface for each mechanism and each line that it may follow, and the best few at nominal values."""
    section, nominal = library.slope.section_of(bench.nominal), library.solver(bench.nominal)
    solvers, found = [nominal, *_weakened(nominal, drawn)], dict[Any, Array]()
    minima = [coarse(own) for own in bench.map(minima_of, solvers)]
    for number, (solver, slips) in enumerate(zip(solvers, minima, strict=True)):
        changed = len(slips) and not np.isin(slips[0, a.FACTOR], minima[0][:, a.FACTOR])
        for slip in slips[: int(changed) if number else _MOST_SURFACES]:
            slices = solver.describe(slip[None])[0]
            if slices.factor < a.MAX_FACTOR and (number or len(found) < _MOST_SURFACES // 3):
                line = slip[a.XS + int(slip[a.VERTICES]) // 2] // 1 if slip[a.VERTICES] else slip[a.LINE]
                found.setdefault((name_of(section, solver, slices), line, number), slip)
    return np.reshape(list(found.values()), (-1, a.SLIP)), minima[0][:8]


def _missed(library: Library, bench: Workbench, stream: int) -> Array:
    """The critical surfaces of those fresh ordinary sections that are weak, and far below the library's.

    Sampling near failure shows only the mechanisms that the library already has.
    """
    solver = library.solver(bench.draw(_DRAWN, stream))
    factors = solver.screen(library.surfaces, TRIALS[solver.free])[:, a.FACTOR]
    found = [
        coarse(own)[:1]
        for own, factor in zip(bench.map(minima_of, singles(solver, _TRIED)), factors, strict=False)
        if own[0, a.FACTOR] < min(factor / (1 + _MISSED), np.median(factors), a.MAX_FACTOR)
    ]
    return np.vstack([library.surfaces[:0], *found])


def trained(slope: Slope, bench: Workbench) -> tuple[Library, bool]:
    """The library, and whether it still misses mechanisms."""
    resolution = slope.section_of(bench.nominal).resolution
    library = Library(slope, np.zeros((0, a.SLIP)), 0, resolution)
    if (solver := library.solver(arguments := bench.draw(_DRAWN, 0))).given:
        return library, False
    found, solvers = list(_one_of_each(library, bench, solver)), list[Solver]()
    for failing in (False, True):
        arguments = bench.near_failure(library, FAILING, 1) if failing else arguments
        solvers.append(solver := library.solver(arguments))
        found += [coarse(own)[:4] for own in bench.map(minima_of, singles(solver, _SEARCHED))]
        if not len(candidates := np.vstack(found)):
            return library, False
        found.append(coarse(refined := solver.screen(candidates, 4 * TRIALS[solver.free])))
        library = replace(library, surfaces=_chosen(np.vstack(found), len(found[0]), solvers))
    if solver.arrays.tables.size and 2 * resolution <= MOST_RESOLUTION:
        finer = replace(library, resolution=2 * resolution)
        changes = finer.solver(arguments).screen(candidates, 4 * TRIALS[solver.free])[:, a.FACTOR]
        changes /= np.maximum(refined[:, a.FACTOR], 1e-9)
        library = finer if np.abs(changes - 1).mean() > COARSE else library
    for stream in range(1, 1 + _ROUNDS):
        if not len(missed := _missed(library, bench, stream)):
            break
        library = replace(library, surfaces=np.vstack([library.surfaces, missed]))
    return library, bool(len(missed))
