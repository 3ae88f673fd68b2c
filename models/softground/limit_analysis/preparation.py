"""Building the library of mechanisms for one problem, and measuring the error that it leaves."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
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
_TOLERANCE = 2e-3  # the mean error at which enrichment stops
_CHAIN = 12  # sections in one task. It is fixed, so that the library does not depend on the workers.
_INCLINATIONS = np.radians([4, 8, 13, 20, 30, 45, 65, 85])


@dataclass(frozen=True, eq=False)
class Reader:
    """A model's exact `function`, and how to turn its arguments into a foundation."""

    function: Callable[..., Any]
    foundation: Callable[[Mapping[str, Any]], Foundation]

    def __call__(self, arguments: Mapping[str, Any]) -> Foundation:
        bound = inspect.signature(self.function).bind(**arguments)
        bound.apply_defaults()
        return self.foundation(bound.arguments)

    def mechanism(self, arguments: Mapping[str, Any]) -> Sequence[Shape]:
        """The foundation and the slip lines of one section, from a solve of its own."""
        return mechanism_shapes(self(arguments).sections().take(slice(0, 1)))


@dataclass(frozen=True, eq=False)
class LibraryModel:
    """The model's function, with a frozen library in place of the programme."""

    read: Reader
    geometry: Geometry
    library: Library

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self.read.function)

    def __call__(self, **arguments: Any) -> dict[str, Check]:
        return library_bearing(self.read(arguments), self.geometry, self.library)


def prepare(read: Reader, dimensions: Sequence[str], workbench: Workbench) -> Prepared:
    """Enrich a library near failure until it is close or `library_solves` are spent, then check it.

    The check solves fresh samples near failure, and their mechanisms stay out of the library.
    """
    _refuse_random(dimensions, workbench.random)
    nominal = read(workbench.nominal).sections()
    default = inspect.signature(read.function).parameters["library_solves"].default
    budget = int(workbench.nominal.get("library_solves", default))
    geometry = nominal.geometry

    def solved(sections: Sections) -> list[Solution]:
        chains = [
            sections.take(np.arange(len(sections))[at : at + _CHAIN])
            for at in range(0, len(sections), _CHAIN)
        ]
        return workbench.map(solve, chains)

    def enriched(library: Library, sections: Sections) -> tuple[Library, Array]:
        solutions = solved(sections)
        found = [solution.library for solution in solutions]
        if sections.horizontal.min() <= 0 <= sections.horizontal.max():
            found += [mirrored(one, geometry) for one in found]
        return merge([library, *found]), _errors(library, sections, solutions)

    def near_failure(library: Library, count: int, stream: int) -> Sections:
        return read(workbench.near_failure(LibraryModel(read, geometry, library), count, stream)).sections()

    seeds = _seeds(nominal, inclined=bool(nominal.horizontal[0]) or "horizontal_load" in workbench.random)
    library = merge([solution.library for solution in solved(seeds)])
    library = merge([library, mirrored(library, geometry)])
    spent, errors, exact = 0, np.zeros(1), len(seeds)
    if workbench.random:
        size, stream = 2 * _CHAIN if read(workbench.draw(1, 1)).ground.varies else _CHAIN // 2, 2
        while spent < budget:
            sections = near_failure(library, min(max(size, spent), 4 * size, budget - spent), stream)
            library, errors = enriched(library, sections)
            spent, stream = spent + len(sections), stream + 1
            if errors.mean() < _TOLERANCE:
                break
        if (points := workbench.design_points(LibraryModel(read, geometry, library))) is not None:
            sections = read(points).sections()
            library, exact = enriched(library, sections)[0], exact + len(sections)
        sections = near_failure(library, 2 * size, 0)
        errors, exact = _errors(library, sections, solved(sections)), exact + len(sections)
    figures = {
        "mechanisms": float(len(library)),
        "exact_solves": float(exact + spent),
        "checked_sections": float(len(errors)) if workbench.random else 0.0,
        "library_error_mean": float(errors.mean()),
        "library_error_standard_error": float(errors.std() / np.sqrt(max(len(errors) - 1, 1))),
        "library_error_worst": float(errors.max()),
    }
    return Prepared(LibraryModel(read, geometry, library), float(errors.mean()), figures, read.mechanism)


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


def _errors(library: Library, sections: Sections, solutions: Sequence[Solution]) -> Array:
    """The share by which the library overstates each section's resistance, between 0 and 1."""
    exact = np.hstack([solution.reserves for solution in solutions]).min(axis=0)
    least = 0.1 * np.hypot(sections.vertical, sections.horizontal) + 1e-9
    excess = library.reserves(sections).min(axis=0) - exact
    return np.asarray(np.clip(excess / np.maximum(sections.load + exact, least), 0.0, 1.0))
