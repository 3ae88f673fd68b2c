"""The preparation step: a library of slip surfaces, the measure of its error, and what its failures show.

    F̂ = the least F of the library, refined, over (1 + correction)        error = F̂ / F_search − 1

Fresh failing sections show how far the library lies above the full search on cells half the size. Their
fields are finer than usual, since the check of the grid sees only the detail that the library can use. The
error is taken out, and what is uncertain of it goes to the interval.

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
from softground.slope_section.training import COARSE, FAILING, TRIALS, coarse, minima_of, singles, trained

_CHECKED, _CHECKED_IN_A_FIELD, _COMPARED = 32, 96, 8
_SCATTER = {False: 0.007, True: 0.004}
"""If the library's error scatters by more than this, for circles or for free surfaces, its best surface is
refined in each sample."""
_MOST_CORRECTION, _MISSED = 0.06, 0.05
_INCOMPLETE = (
    "In some sections the full search finds slips far below the library's, as in a thin seam that undulates, "
    "so pf may be too low. Compare with a straight boundary."
)
_RUNS = 3
"""More samples of failing sections, for the shares of several mechanisms."""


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
        counts += _Sample.of(first.library, bench.near_failure(quick, FAILING, stream)).names()
    return {name: count / counts.total() for name, count in counts.most_common()}


def _least(sample: _Sample, bench: Workbench) -> tuple[Array, Array]:
    """The first sections' least F by the full search on finer cells, and the surfaces that were missed."""
    library, count = sample.library, _CHECKED_IN_A_FIELD if sample.solver.arrays.tables.size else _CHECKED
    finer = replace(library, resolution=2 * library.resolution).solver(sample.arguments).take(slice(count))
    minima = bench.map(minima_of, singles(finer, count))
    refined = finer.screen(library.surfaces, 10 * TRIALS[finer.free])[:, a.FACTOR]
    searched = np.array([own[0, a.FACTOR] for own in minima])
    missed = [coarse(minima[i])[:1] for i in np.flatnonzero(refined > (1 + _MISSED) * searched)]
    return np.minimum(searched, refined).clip(0, a.MAX_FACTOR), np.vstack([library.surfaces[:0], *missed])


def _corrected(sample: _Sample, least: Array, trials: int) -> Prepared:
    """The library with so many `trials` of refinement, and with its error against `least` taken out."""
    library = replace(sample.library, trials=trials)
    factors = library.slips(sample.solver.take(slice(len(least))))[:, a.FACTOR].clip(0, a.MAX_FACTOR)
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
    solvers = [sample.library.solver(bench.nominal), *singles(sample.solver, _COMPARED)]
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
    library, incomplete = trained(slope, bench)
    for stream in (2, 3 + _RUNS):  # the error is measured afresh if the library has learnt from the first
        sample = _Sample.of(library, bench.near_failure(library, FAILING, stream, detailed=True))
        least, missed = _least(sample, bench)
        if not len(missed):
            break
        library = replace(library, surfaces=np.vstack([library.surfaces, missed]))
    prepared = screened = _corrected(sample, least, 0)
    if screened.figures["library_scatter"] > _SCATTER[free := sample.solver.free]:
        prepared = replace(_corrected(sample, least, TRIALS[free]), smooth=screened.function)
    library, correction = cast(Library, prepared.function), prepared.correction
    sample = _Sample.of(library, sample.arguments)
    findings = _findings(sample, failures := sample.failures(), bench)
    findings += [("So large a correction cannot be relied on.", True)] * (abs(correction) > _MOST_CORRECTION)
    findings += [(_INCOMPLETE, True)] * incomplete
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
        advice=advice * (max(prepared.section_errors) > COARSE),
        failures=[oriented(slope, slip_line(own)) for own in failures],
        doubt=" ".join(said for said, doubt in findings if doubt),
        remark=" ".join(said for said, doubt in findings if said and not doubt),
        mechanisms=shares,
    )
