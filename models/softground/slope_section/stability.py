"""The least factor of safety of a section, by the full search or by a library of surfaces."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from georel.contract import Array, Check, Quantity, Value
from softground.cross_section import CrossSection
from softground.method_of_slices import arrays as a
from softground.method_of_slices.solver import Solver

LIMIT_STATES = {"slip": Quantity("-", "least factor of safety of any slip, against 1")}
BLOCK = 256
"""Samples in one call. Each may have lines of its own, and takes up to a millisecond."""


@dataclass(frozen=True)
class Slope:
    """How a model's arguments make a section. A `preset` is drawn with z down, and its ground has no ends.

    `reads` has, for each stratum, the inputs that give its properties.
    """

    section_of: Callable[[Mapping[str, Any]], CrossSection]
    reads: tuple[tuple[str, ...], ...]
    preset: bool = False


def bias_of(arguments: Mapping[str, Any]) -> Value:
    bias: Value = arguments.get("slip_bias", 1.0)
    return bias


def factors_of(solver: Solver, slips: Array) -> Array:
    """Where no slip is driven it is the greatest factor. A given surface that misses the ground has none."""
    found = slips[:, a.FACTOR]
    return np.where(solver.given & (found >= a.INADMISSIBLE), np.nan, np.minimum(found, a.MAX_FACTOR))


def slip_check(factors: Array, arguments: Mapping[str, Any]) -> dict[str, Check]:
    """The factor of safety against 1. The forces on the critical surface would jump as it changes."""
    values = (getattr(own, "value", own) for own in arguments.values())
    plain = len(factors) == 1 and not any(isinstance(own, np.ndarray) and own.ndim for own in values)
    return {"slip": Check(bias_of(arguments) * (factors[0] if plain else factors), 1.0)}


def searched(section: CrossSection, arguments: Mapping[str, Any]) -> dict[str, Check]:
    solver = Solver.of(section)
    return slip_check(factors_of(solver, solver.search()), arguments)


@dataclass(frozen=True, eq=False)
class Library:
    """A surrogate: the best of some `surfaces`, refined in so many `trials`, with F times `scale`."""

    slope: Slope
    surfaces: Array
    trials: int
    resolution: int
    scale: float = 1.0

    def solver(self, arguments: Mapping[str, Any]) -> Solver:
        return Solver.of(self.slope.section_of(arguments), self.resolution)

    def slips(self, solver: Solver) -> Array:
        """A sample that none of the surfaces fits gets the full search."""
        found = solver.screen(self.surfaces, self.trials)
        for sample in np.flatnonzero(found[:, a.FACTOR] >= a.INADMISSIBLE).tolist():
            found[sample] = solver.minima(sample)[0]
        return found

    def __call__(self, /, **arguments: Any) -> dict[str, Check]:
        solver = self.solver(arguments)
        return slip_check(self.scale * factors_of(solver, self.slips(solver)), arguments)
