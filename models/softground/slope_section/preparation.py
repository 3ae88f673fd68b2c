"""A library of slip surfaces for one problem, and the measure of its error.

    F̂ = the least F of the library, refined, over (1 + correction)        error = F̂ / F_search − 1

The library holds each mechanism that the full search finds at nominal values, and the surfaces that best
serve a sample of sections, most of them failing. Fresh failing sections then show how far it lies above the
full search on cells half the size. That error is taken out, and what is uncertain of it goes to the interval.

Reference: the idea is that of representative slip surfaces, after Wang, Liu, Li and Jiang (2020).

Limits: the error is measured on a few dozen sections. It misses a mechanism that is in none of them.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from georel.contract import Array, Prepared, Shape, Workbench
from softground.method_of_slices import arrays as a
from softground.method_of_slices.solver import Slices, Solver
from softground.slope_section import explanation as words
from softground.slope_section.drawing import draw, oriented, slip_line
from softground.slope_section.mechanisms import name_of
from softground.slope_section.settings import MOST_RESOLUTION
from softground.slope_section.stability import Library, Slope, bias_of

_DRAWN, _FAILING, _SEARCHED, _CHECKED, _COMPARED = 48, 120, 12, 48, 8
_MOST_SURFACES = 64
_ENOUGH = 1e-4
"""A surface is added to the library if it lowers the mean F of the sample by this share."""
_SCATTER = 0.004
"""If the library's error scatters by more than this, its best surface is refined in each sample."""
_COARSE = 0.007
_TRIALS = {False: 40, True: 160}
"""Of a refinement, for circles and for free surfaces."""
_MOST_CORRECTION = 0.06
_MISSED, _TRIED, _ROUNDS = 0.08, 24, 3
"""The library misses a mechanism if it is this share above it in any of so many sections. It then gains that
surface, and is tried again, so many times."""
_INCOMPLETE = (
    "In some sections the full search finds slips far below the library's, as in a thin seam that undulates, "
    "so pf may be too low. Compare with a straight boundary."
)
_RUNS = 3
"""More samples of failing sections, for the shares of several mechanisms."""


def _minima(solver: Solver) -> Array:
    return solver.minima() if solver.given else solver.searched(0)


def _each(solver: Solver, count: int) -> list[Solver]:
    return [solver.take(slice(sample, sample + 1)) for sample in range(min(count, len(solver)))]


def _coarse(slips: Array) -> Array:
    """Without the surfaces of most vertices, which are slow to refine."""
    return slips[(slips[:, a.VERTICES] < a.MOST_VERTICES) & (slips[:, a.FACTOR] < a.INADMISSIBLE)]


def _chosen(candidates: Array, kept: int, solvers: Sequence[Solver]) -> Array:
    """The first `kept`, and then those that lower F most in these samples, one at a time."""
    table = np.vstack([own.factors(candidates) for own in solvers])
    excess = np.minimum(table / np.maximum(table.min(axis=1, keepdims=True), 1e-9), 2.0)
    picks, least = list(range(kept)), excess[:, :kept].min(axis=1, initial=2.0)
    while len(picks) < _MOST_SURFACES:
        gains = np.maximum(least[:, None] - excess, 0).mean(axis=0)
        if gains.max() < _ENOUGH:
            break
        picks.append(int(gains.argmax()))
        least = np.minimum(least, excess[:, picks[-1]])
    return candidates[sorted(picks, key=lambda pick: excess[:, pick].mean())]


def _one_of_each(library: Library, arguments: Mapping[str, Any]) -> Array:
    """The best surface of each mechanism at nominal values, and along each line that it may follow."""
    section, solver, found = (
        library.slope.section_of(arguments),
        library.solver(arguments),
        dict[Any, Array](),
    )
    for slip in _coarse(solver.minima()):
        slices = solver.describe(slip[None])[0]
        if slices.factor < a.MAX_FACTOR:
            line = slip[a.XS + int(slip[a.VERTICES]) // 2] // 1 if slip[a.VERTICES] else slip[a.LINE]
            found.setdefault((name_of(section, solver, slices), line), slip)
    return np.reshape(list(found.values()), (-1, a.SLIP))[: _MOST_SURFACES // 3]


def _missed(library: Library, bench: Workbench, stream: int) -> Array:
    """The critical surfaces of those fresh ordinary sections that are weak, and far below the library's.

    Sampling near failure shows only the mechanisms that the library already has.
    """
    solver = library.solver(bench.draw(_DRAWN, stream))
    factors = solver.screen(library.surfaces, _TRIALS[solver.free])[:, a.FACTOR]
    found = [
        _coarse(own)[:1]
        for own, factor in zip(bench.map(_minima, _each(solver, _TRIED)), factors, strict=False)
        if own[0, a.FACTOR] < min(factor / (1 + _MISSED), np.median(factors), a.MAX_FACTOR)
    ]
    return np.vstack([library.surfaces[:0], *found])


def _trained(slope: Slope, bench: Workbench) -> Library:
    resolution = slope.section_of(bench.nominal).resolution
    library = Library(slope, np.zeros((0, a.SLIP)), 0, resolution)
    if library.solver(bench.nominal).given:
        bench.draw(1, 0)
        return library
    bench.map(len, [()])  # `georel check` stops here, before any search
    kept, solvers = _one_of_each(library, bench.nominal), list[Solver]()
    found = [kept, _coarse(library.solver(bench.nominal).minima())[:8]]
    for stream in (0, 1):
        arguments = bench.near_failure(library, _FAILING, 1) if stream else bench.draw(_DRAWN, 0)
        solvers.append(solver := library.solver(arguments))
        found += [_coarse(own)[:4] for own in bench.map(_minima, _each(solver, _SEARCHED))]
        if not len(candidates := np.vstack(found)):
            continue
        found.append(_coarse(refined := solver.screen(candidates, 4 * _TRIALS[solver.free])))
        library = replace(library, surfaces=_chosen(np.vstack(found), len(kept), solvers))
    if len(candidates) and solver.arrays.tables.size and 2 * resolution <= MOST_RESOLUTION:
        finer = replace(library, resolution=2 * resolution)
        changes = finer.solver(arguments).screen(candidates, 4 * _TRIALS[solver.free])[:, a.FACTOR]
        changes /= np.maximum(refined[:, a.FACTOR], 1e-9)
        library = finer if np.abs(changes - 1).mean() > _COARSE else library
    return library


@dataclass(frozen=True, eq=False)
class _Sample:
    """Sections near failure, each with its critical surface by a library."""

    library: Library
    arguments: Mapping[str, Any]
    solver: Solver
    slips: Array

    @classmethod
    def of(cls, library: Library, arguments: Mapping[str, Any]) -> "_Sample":
        return cls(library, arguments, solver := library.solver(arguments), library.slips(solver))

    @property
    def resistances(self) -> Array:
        return np.asarray(self.library.scale * bias_of(self.arguments) * self.slips[:, a.FACTOR])

    def failures(self) -> list[Slices]:
        every = self.solver.describe(self.slips)
        found = (every[sample % len(every)] for sample in np.flatnonzero(self.resistances <= 1))
        return [own for own in found if len(own.rows)]

    def names(self) -> Counter[str]:
        section, sided = self.library.slope.section_of(self.arguments), not self.solver.symmetrical()
        return Counter(name_of(section, self.solver, own, sided) for own in self.failures())


def _shares(first: _Sample, quick: Any, bench: Workbench) -> dict[str, float]:
    """Of pf, by mechanism. The chains of one sample seldom pass from one to another, so several are drawn."""
    counts = first.names()
    for stream in range(3, 3 + _RUNS * (len(counts) > 1)):
        counts += _Sample.of(first.library, bench.near_failure(quick, _FAILING, stream)).names()
    return {name: count / counts.total() for name, count in counts.most_common()}


def _least(sample: _Sample, bench: Workbench) -> Array:
    """The first sections' least F, by the full search on finer cells."""
    library = sample.library
    finer = replace(library, resolution=2 * library.resolution).solver(sample.arguments).take(slice(_CHECKED))
    searched = [own[0, a.FACTOR] for own in bench.map(_minima, _each(finer, _CHECKED))]
    refined = finer.screen(library.surfaces, 10 * _TRIALS[finer.free])[:, a.FACTOR]
    return np.asarray(np.minimum(searched, refined).clip(0, a.MAX_FACTOR))


def _corrected(sample: _Sample, least: Array, trials: int) -> Prepared:
    """The library with so many `trials` of refinement, and with its error against `least` taken out."""
    library = replace(sample.library, trials=trials)
    factors = library.slips(sample.solver.take(slice(_CHECKED)))[:, a.FACTOR].clip(0, a.MAX_FACTOR)
    errors = (factors - least) / np.maximum(least, 0.1 / np.resize(bias_of(sample.arguments), len(least)))
    correction, uncertainty = _correction(errors, sample.resistances)
    correction = correction if abs(correction) > 5e-4 else 0.0
    left = (1 + errors) / (1 + correction) * (1 + uncertainty) - 1
    return Prepared(
        replace(library, scale=1 / (1 + correction)),
        resistance_error=uncertainty if correction else max(float(errors.mean()), 0.0),
        figures={"library_error": float(errors.mean()), "library_scatter": float(errors.std())},
        section_errors=left.tolist() if left.max() > 2e-4 else [0.0],
        correction=correction,
    )


def _correction(errors: Array, resistances: Array) -> tuple[float, float]:
    """The one error that moves pf as these do, and half of its 95% interval.

    pf grows as a power of the factor by which F is cut, which the failing sections show.
    """
    overloads = -np.log(resistances[(resistances > 0) & (resistances < 1)])
    power = float(np.clip(1 / overloads.mean(), 1, 100)) if overloads.size else 1.0
    effects = (1 + errors.clip(-0.5, 0.5)) ** power
    spread = effects.std() / effects.mean() / np.sqrt(max(len(effects) - 1, 1))
    return float(effects.mean() ** (1 / power) - 1), float(2 * spread / power)


def _against_free_surfaces(sample: _Sample, bench: Workbench) -> tuple[str, bool]:
    """For circles: how much lower a free surface lies, and whether that is material."""
    solvers = [sample.library.solver(bench.nominal), *_each(sample.solver, _COMPARED)]
    (first, weight), *near = bench.map(words.below_circles, solvers)
    share, mean_weight = np.mean(near, axis=0)
    if weight > max(1, mean_weight):
        return f"At nominal values a free surface has an F {words.free_words(first)}", True
    said = f"pf is for circles. Near failure a free surface has an F {words.free_words(share)}"
    return said * bool(share > words.SLIGHT), bool(weight > 1 or mean_weight > 1.5)


def _findings(sample: _Sample, failures: Sequence[Slices], bench: Workbench) -> list[tuple[str, bool]]:
    """Sentences on the failing sections, each with whether it is a reason for doubt."""
    slope, solver, found = sample.library.slope, sample.solver, list[tuple[str, bool]]()
    section = slope.section_of(bench.nominal)
    if not (solver.free or solver.given):
        said, material = _against_free_surfaces(sample, bench)
        found.append((said, material and slope.preset))
    if not (slope.preset or solver.given):
        x, gain = words.at_edge(solver, sample.slips[:_CHECKED])
        found += [(f"Failing slips reach {words.edge_words(x, gain)}", gain > words.CONFINED)] * (gain > 1e-3)
    if len(others := [own for own in failures if words.unsolved(section, own)]) > 0.2 * len(failures):
        said = words.unsolved_words(section, int(others[0].findings[a.SOLVED_BY]))
        given = bool(section.given_surface and section.given_surface.points)
        found.append(
            (said.replace("this surface", f"{len(others) / len(failures):.0%} of the failures"), given)
        )
    return found


def _mechanism(library: Library, arguments: Mapping[str, Any]) -> list[Shape]:
    solver = library.solver(arguments)
    return draw(library.slope, library.slope.section_of(arguments), solver.describe(library.slips(solver))[0])


def prepare(slope: Slope, bench: Workbench) -> Prepared:
    if "resolution" in bench.random and slope.preset:
        raise ValueError("resolution must be a constant.")
    library, missed = _trained(slope, bench), np.zeros((0, a.SLIP))
    for stream in range(1, 1 + _ROUNDS * bool(len(library.surfaces))):
        if not len(missed := _missed(library, bench, stream)):
            break
        library = replace(library, surfaces=np.vstack([library.surfaces, missed]))
    sample = _Sample.of(library, bench.near_failure(library, _FAILING, 2))
    least = _least(sample, bench)
    prepared = screened = _corrected(sample, least, 0)
    if screened.figures["library_scatter"] > _SCATTER:
        prepared = replace(_corrected(sample, least, _TRIALS[sample.solver.free]), smooth=screened.function)
    library, correction = cast(Library, prepared.function), prepared.correction
    sample = _Sample.of(library, sample.arguments)
    findings = _findings(sample, failures := sample.failures(), bench)
    findings += [("So large a correction cannot be relied on.", True)] * (abs(correction) > _MOST_CORRECTION)
    findings += [(_INCOMPLETE, True)] * bool(len(missed))
    shares = _shares(sample, screened.function, bench)
    if skin := sum(share for name, share in shares.items() if name.startswith("ravelling")):
        findings.append(
            (f"Ravelling of a face gives {skin:.0%} of pf. To leave it out, give min_depth.", False)
        )
    count = {"surfaces" if sample.solver.free or sample.solver.given else "circles": len(library.surfaces)}
    advice = f"Raise resolution, to at most {MOST_RESOLUTION}, or check each face by itself."
    return replace(
        prepared,
        figures={**count, "resolution": library.resolution, **prepared.figures},
        mechanism=partial(_mechanism, library),
        advice=advice * (max(prepared.section_errors) > _COARSE),
        failures=[oriented(slope, slip_line(own)) for own in failures],
        doubt=" ".join(said for said, doubt in findings if doubt),
        remark=" ".join(said for said, doubt in findings if said and not doubt),
        mechanisms=shares,
    )
