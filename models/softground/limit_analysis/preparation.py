"""Building the mechanism library for one problem, and correcting it for its measured error."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from georel.contract import Array, Check, Prepared, Shape, Workbench
from softground.limit_analysis.accuracy import measure, relative_error, standard_error
from softground.limit_analysis.drawing import mechanism_shapes
from softground.limit_analysis.foundation import Foundation
from softground.limit_analysis.geometry import Geometry
from softground.limit_analysis.library import MechanismLibrary
from softground.limit_analysis.mechanism_set import MechanismSet, merge
from softground.limit_analysis.sections import Sections
from softground.limit_analysis.solver import solve

LEAST_SOLVES, MOST_SOLVES = 16, 20_000
_TOLERANCE = 4e-3
"""The mean error at which enrichment stops. It falls as `library_solves` rises above the usual."""
_USUAL_SOLVES = 480
_NEAR_FAILURE = 0.95  # a section is near failure if it fails with this share of the library's resistance
_INCLINATIONS = np.radians([4, 8, 13, 20, 30, 45, 65, 85])
_OUTLINES = 512  # drawn to see how the dimensions vary


@dataclass(frozen=True, eq=False)
class ModelAdapter:
    """A model's exact `function`, and how to turn its arguments into a foundation.

    `dimensions` are the names of its width, its embedment and any spacing.
    """

    function: Callable[..., Any]
    foundation: Callable[[Mapping[str, Any]], Foundation]
    dimensions: tuple[str, ...]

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
class Surrogate:
    """The model's function, on a frozen mechanism library. `resistance_factor` scales the resistance."""

    read: ModelAdapter
    library: MechanismLibrary
    resistance_factor: float = 1.0

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self.read.function)

    def __call__(self, **arguments: Any) -> dict[str, Check]:
        foundation = self.read(arguments)
        sections = self.library.read(foundation)
        return foundation.check(sections, self.library.margins(sections), self.resistance_factor)


@dataclass(frozen=True, eq=False)
class _SolveTask:
    """A section to solve, and the outlines whose sets are to have its mechanisms."""

    section: Sections
    geometries: Sequence[Geometry]
    quick: bool
    mirror: bool

    def sets(self) -> Mapping[Geometry, MechanismSet]:
        solution = solve(self.section, self.quick)
        found = {geometry: solution.at(geometry).mechanism_set for geometry in self.geometries}
        return {at: merge([own, own.mirrored()]) for at, own in found.items()} if self.mirror else found


@dataclass
class _LibraryBuilder:
    """A library as it grows. `varies` says that the strength is a field, and `solves` counts them all."""

    read: ModelAdapter
    workbench: Workbench
    library: MechanismLibrary
    varies: bool
    solves: int = 0

    def near_failure(self, size: int, stream: int, detailed: bool = False) -> Foundation:
        """Sections on both sides of failure: a library errs on those that it takes to be just safe."""
        weaker = Surrogate(self.read, self.library, _NEAR_FAILURE)
        return self.read(self.workbench.near_failure(weaker, size, stream, detailed=detailed))

    def cover(self, foundation: Foundation) -> None:
        """Start a set of mechanisms for each outline that these samples need."""
        outline = foundation.outline(self.library.spec)
        self.library = self.library.covering(np.ravel(outline.depth), np.ravel(outline.spacing))
        nominal = self.library.read(self.read(self.workbench.nominal))
        inclined = bool(nominal.horizontal[0]) or "horizontal_load" in self.workbench.random
        tasks = [
            _SolveTask(section, [geometry], quick=number > 0, mirror=True)
            for geometry in self.library.geometries
            if geometry not in self.library.sets
            for number, section in enumerate(_initial_sections(nominal.at(geometry), inclined).singles())
        ]
        self._fill(tasks)

    def enrich(self, foundation: Foundation) -> Array:
        """Add the mechanisms of these samples, and give the errors that were made without them."""
        self.cover(foundation)
        library, sections = self.library, self.library.read(foundation)
        mirror = bool(sections.horizontal.min() <= 0 <= sections.horizontal.max())
        self._fill(
            [_SolveTask(one, [*library.neighbours(one)], self.varies, mirror) for one in sections.singles()]
        )
        return relative_error(library.margins(sections), self.library.margins(sections), sections)

    def _fill(self, tasks: list[_SolveTask]) -> None:
        if tasks:
            self.library = self.library.adding(self.workbench.map(_SolveTask.sets, tasks))
            self.solves += len(tasks)


def prepare(read: ModelAdapter, workbench: Workbench) -> Prepared:
    """Enrich the library near failure until it is close or `library_solves` are spent, and correct it.

    The correction comes from fresh samples near failure, whose mechanisms stay out of the library.
    """
    if refused := sorted(workbench.random & {"resolution", "library_solves"}):
        raise ValueError(f"{' and '.join(refused)} may not be random: it sets how limit analysis is done.")
    builder = _started(read, workbench)
    if not workbench.random:
        return Prepared(Surrogate(read, builder.library), mechanism=read.mechanism)

    budget, spent = int(read.complete(workbench.nominal)["library_solves"]), 0
    size, tolerance = 24 if builder.varies else 6, _TOLERANCE * min(_USUAL_SOLVES / budget, 1)
    for stream in count(2):
        errors = builder.enrich(builder.near_failure(min(max(size, spent), 4 * size, budget - spent), stream))
        spent += len(errors)
        if spent >= budget or errors.mean() + standard_error(errors) < tolerance:
            break
    if (points := workbench.design_points(Surrogate(read, builder.library))) is not None:
        builder.enrich(read(points))

    library, fresh = builder.library, builder.near_failure(max(budget // 4, size), 0, detailed=True)
    accuracy = measure(library, fresh, workbench, min(size, 18), tolerance / 2)
    solves = builder.solves + len(accuracy.library_errors) + len(accuracy.search_errors)
    figures = {"mechanisms": len(library), "outlines": len(library.sets), "exact_solves": solves}
    return Prepared(
        Surrogate(read, library, 1 / (1 + accuracy.correction)),
        resistance_error=accuracy.uncertainty,
        figures=figures | accuracy.figures,
        mechanism=read.mechanism,
        section_errors=tuple(accuracy.residual_errors.tolist()),
        advice=accuracy.advice(budget, library.spec.resolution),
        correction=accuracy.correction,
        doubt=accuracy.doubt or fresh.dipping_seam,
    )


def _started(read: ModelAdapter, workbench: Workbench) -> _LibraryBuilder:
    """With the initial mechanisms of each outline that ordinary samples need."""
    nominal, random = read(workbench.nominal), workbench.random
    width, depth, *spacing = (name in random for name in read.dimensions)
    drawn = read(workbench.draw(_OUTLINES if width or depth or any(spacing) else 2, 1)) if random else nominal
    usual = nominal.spec
    spec = replace(usual, embedded=usual.embedded or depth, twin=usual.twin or any(spacing))
    ratios = spec.embedded and (width or depth), spec.twin and (width or any(spacing))
    # A grid can follow the layers only if they lie in the same place on it in every sample.
    layers = not (width or any(ratios) or any(np.ndim(depth) for depth in drawn.ground.boundaries))
    builder = _LibraryBuilder(
        read, workbench, MechanismLibrary.about(nominal, spec, ratios, layers), drawn.ground.varies
    )
    builder.cover(drawn)
    return builder


def _initial_sections(nominal: Sections, inclined: bool) -> Sections:
    """The nominal section, and changes to it that bring out every kind of failure.

    Sampling near failure finds only the kinds that the library already has.
    """
    vertical, horizontal = nominal.vertical[0], nominal.horizontal[0]
    size = max(float(np.hypot(vertical, horizontal)), 1.0)
    cases = [(vertical, horizontal, 1.0), (0.0, 0.0, 1.0)]
    if nominal.geometry.depth > 0:
        cases += [(0.0, 0.0, 0.01), (size, horizontal, 0.3)]
    if inclined:
        cases += [(size * np.cos(angle), size * np.sin(angle), 1.0) for angle in _INCLINATIONS]
    verticals, horizontals, shares = np.array(cases).T
    initial = replace(nominal.take(np.zeros(len(cases), np.intp)), vertical=verticals, horizontal=horizontals)
    return replace(initial, strength=initial.strength * shares)
