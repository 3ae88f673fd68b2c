"""Building the library of mechanisms for one problem, and measuring the error that it leaves."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from georel.contract import Array, Check, Prepared, Shape, Workbench
from softground.limit_analysis.drawing import mechanism_shapes
from softground.limit_analysis.foundation import Foundation, library_bearing
from softground.limit_analysis.layout import Geometry
from softground.limit_analysis.library import Library, merge, mirrored
from softground.limit_analysis.sections import Sections
from softground.limit_analysis.solver import Solution, solve

LEAST_SOLVES = 16
_TOLERANCE = 2e-3  # the mean error at which enrichment stops, or 1 / library_solves if that is less
_CHAIN = 12  # sections in one task. It is fixed, so that the library does not depend on the workers.
_NEARLY = 0.95  # a section is near failure if it fails with this share of the library's resistance
_INCLINATIONS = np.radians([4, 8, 13, 20, 30, 45, 65, 85])


@dataclass(frozen=True, eq=False)
class Reader:
    """A model's exact `function`, and how to turn its arguments into a foundation."""

    function: Callable[..., Any]
    foundation: Callable[[Mapping[str, Any]], Foundation]

    def __call__(self, arguments: Mapping[str, Any]) -> Foundation:
        return self.foundation(self.complete(arguments))

    def complete(self, arguments: Mapping[str, Any]) -> Mapping[str, Any]:
        """`arguments` with the defaults that they lack."""
        bound = inspect.signature(self.function).bind(**arguments)
        bound.apply_defaults()
        return bound.arguments

    def mechanism(self, arguments: Mapping[str, Any]) -> Sequence[Shape]:
        """The foundation and the slip lines of one section, from a solve of its own."""
        return mechanism_shapes(self(arguments).sections().take(slice(0, 1)))


@dataclass(frozen=True, eq=False)
class LibraryModel:
    """The model's function, with a frozen library for the programme. `share` scales the resistance."""

    read: Reader
    geometry: Geometry
    library: Library
    share: float = 1.0

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self.read.function)

    def __call__(self, **arguments: Any) -> dict[str, Check]:
        foundation = self.read(arguments)
        foundation = replace(foundation, bias=self.share * foundation.bias)
        return library_bearing(foundation, self.geometry, self.library)


@dataclass(frozen=True, eq=False)
class _Builder:
    """The steps of preparation that need the engine."""

    read: Reader
    workbench: Workbench
    geometry: Geometry

    def model(self, library: Library) -> LibraryModel:
        return LibraryModel(self.read, self.geometry, library)

    def near_failure(self, library: Library, size: int, stream: int) -> Sections:
        """Sections on both sides of failure: the library errs on those that it takes to be just safe."""
        weaker = replace(self.model(library), share=_NEARLY)
        return self.read(self.workbench.near_failure(weaker, size, stream)).sections()

    def solve(self, sections: Sections) -> Solution:
        chains = np.split(np.arange(len(sections)), range(_CHAIN, len(sections), _CHAIN))
        solutions = self.workbench.map(solve, [sections.take(chain) for chain in chains])
        return Solution(
            np.hstack([one.reserves for one in solutions]), merge([one.library for one in solutions])
        )

    def enrich(self, library: Library, sections: Sections) -> tuple[Library, Array]:
        """The library with the mechanisms of `sections`, and the errors that it made without them."""
        solution = self.solve(sections)
        parts = [library, solution.library]
        if sections.horizontal.min() <= 0 <= sections.horizontal.max():
            parts.append(mirrored(solution.library, self.geometry))
        return merge(parts), _excess(library.reserves(sections), solution.reserves, sections)


def prepare(read: Reader, dimensions: Sequence[str], workbench: Workbench) -> Prepared:
    """Enrich a library near failure until it is close or `library_solves` are spent, then check it.

    The check solves fresh samples near failure, and their mechanisms stay out of the library.
    """
    _refuse_random(dimensions, workbench.random)
    nominal = read(workbench.nominal).sections()
    builder = _Builder(read, workbench, nominal.geometry)
    seeds = _seeds(nominal, inclined=bool(nominal.horizontal[0]) or "horizontal_load" in workbench.random)
    library = builder.solve(seeds).library
    library = merge([library, mirrored(library, nominal.geometry)])
    if not workbench.random:
        return Prepared(builder.model(library), mechanism=read.mechanism)

    varies = read(workbench.draw(1, 1)).ground.varies
    size = 2 * _CHAIN if varies else _CHAIN // 2
    budget, spent = int(read.complete(workbench.nominal)["library_solves"]), 0
    for stream in count(2):
        sections = builder.near_failure(library, min(max(size, spent), 4 * size, budget - spent), stream)
        (library, errors), spent = builder.enrich(library, sections), spent + len(sections)
        if spent >= budget or errors.mean() + _standard_error(errors) < min(_TOLERANCE, 1 / budget):
            break

    if (points := workbench.design_points(builder.model(library))) is not None:
        sections = read(points).sections()
        library, spent = builder.enrich(library, sections)[0], spent + len(sections)

    sections = builder.near_failure(library, 2 * size, 0)
    errors = _excess(library.reserves(sections), builder.solve(sections).reserves, sections)
    figures = {
        "mechanisms": float(len(library)),
        "exact_solves": float(len(seeds) + spent + len(errors)),
        "checked_sections": float(len(errors)),
        "library_error_worst": float(errors.max()),
        "library_error_standard_error": _standard_error(errors),
    }
    model, advice = builder.model(library), f"Raise library_solves from {budget}."
    return Prepared(model, float(errors.mean()), figures, read.mechanism, tuple(errors.tolist()), advice)


def _standard_error(errors: Array) -> float:
    return float(errors.std() / np.sqrt(max(len(errors) - 1, 1)))


def _refuse_random(dimensions: Sequence[str], random: frozenset[str]) -> None:
    if refused := sorted(random & {*dimensions, "resolution", "library_solves"}):
        raise ValueError(
            f"{' and '.join(refused)} may not be random in limit analysis, because a mechanism fits one "
            f"outline on one grid. Give {', '.join(dimensions)} as constants, and use [sweep] to compare "
            "values. The soil, the loads, the bias and every level above the mudline, such as load_height, "
            "may be random."
        )


def _seeds(nominal: Sections, inclined: bool) -> Sections:
    """The nominal section, and changes to it that bring out every kind of failure.

    Sampling near failure finds only the kinds that the library already has.
    """
    vertical, horizontal = nominal.vertical[0], nominal.horizontal[0]
    size = max(float(np.hypot(vertical, horizontal)), 1.0)
    cases = [(vertical, horizontal, 1.0), (0.0, 0.0, 1.0)]
    if nominal.geometry.base_level > 0:
        cases += [(0.0, 0.0, 0.01), (size, horizontal, 0.3)]
    if inclined:
        cases += [(size * np.cos(angle), size * np.sin(angle), 1.0) for angle in _INCLINATIONS]
    verticals, horizontals, strength = np.array(cases).T
    seeds = replace(nominal.take(np.zeros(len(cases), np.intp)), vertical=verticals, horizontal=horizontals)
    return replace(seeds, su=seeds.su * strength, su_gradient=seeds.su_gradient * strength)


def _excess(reserves: Array, exact: Array, sections: Sections) -> Array:
    """The share by which `reserves` overstate each section's resistance, between 0 and 1."""
    least = 0.1 * np.hypot(sections.vertical, sections.horizontal) + 1e-9
    resistance = np.maximum(sections.load + exact.min(axis=0), least)
    return np.asarray(np.clip((reserves.min(axis=0) - exact.min(axis=0)) / resistance, 0.0, 1.0))
