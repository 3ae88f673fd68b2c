"""What a user may say about a data file, and about how a cone's readings become su."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from numbers import Real
from typing import Any

from georel.errors import InputError

MOST_ROWS = 1000
ByDepth = float | tuple[tuple[float, float], ...]
"""A number, or rows of depth and value."""


def bounded(name: str, value: object, low: float, high: float = math.inf, hint: str = "") -> float:
    """`value` as a finite number from `low` to `high`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and low <= number <= high:
            return number
    limits = f" from {low:g} to {high:g}" if high < math.inf else f" of {low:g} or more"
    raise InputError(f"{name} must be a number{limits if low > -math.inf else ''}, not {value!r}.{hint}")


def _by_depth(name: str, given: Any, low: float, high: float, hint: str) -> ByDepth:
    given = given.tolist() if hasattr(given, "tolist") else given
    if not isinstance(given, list | tuple):
        return bounded(name, given, low, high, hint)
    if not 0 < len(given) <= MOST_ROWS or any(not isinstance(r, list | tuple) or len(r) != 2 for r in given):
        raise InputError(f"{name} must be a number, or up to {MOST_ROWS:,} rows of depth and value.{hint}")
    rows = tuple(
        (bounded(f"A depth in {name}", z, 0), bounded(name, own, low, high, hint)) for z, own in given
    )
    if any(below[0] < above[0] for above, below in pairwise(rows)):
        raise InputError(f"The depths in {name} must rise. Give a depth twice for a step.")
    return rows


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Where things are in a file. Whatever is left out is found by its usual name, or from the content.

    `depth`, `value`, `hole`, `x` and `y` name columns: an AGS heading or group, a GEF column's name or
    quantity number, an SGF code. `depth_unit` and `value_unit` replace the units that the file states.
    `test` says what a column of an unknown name holds: `su`, `qu` (which is halved), or `other` (which is
    fitted as it stands).
    """

    depth: str | None = None
    value: str | None = None
    hole: str | None = None
    x: str | None = None
    y: str | None = None
    depth_unit: str | None = None
    value_unit: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    test: str | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if not isinstance(given := getattr(self, field.name), str | None):
                raise InputError(f"{field.name} must be text in quotes, not {given!r}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.test not in (None, "su", "qu", "other"):
            raise InputError(f'test must be "su", "qu" or "other", not {self.test!r}.')


@dataclass(frozen=True, kw_only=True)
class Cone:
    """su = (qt − σv0) / `nkt`, with qt = qc + (1 − `area_ratio`) u2 and σv0 the weight of the soil above.

    `unit_weight` is the total one in kN/m³: a number, or rows of depth and value. `area_ratio` is taken from
    the file if left out. `water_depth` adds the weight of free water to σv0, for a cone that was zeroed above
    the water. `groundwater` is a depth, or rows of depth and pore pressure, and helps to tell clay from sand.
    """

    nkt: float
    unit_weight: float | Sequence[Sequence[float]]
    area_ratio: float | None = None
    water_depth: float = 0.0
    groundwater: float | Sequence[Sequence[float]] | None = None

    @property
    def weights(self) -> ByDepth:
        return _by_depth("unit_weight", self.unit_weight, 9.5, 26, " Give the total unit weight, in kN/m³.")

    @property
    def pressures(self) -> ByDepth | None:
        hint = " Give its depth in m, or rows of depth and pore pressure in kPa."
        return (
            None if self.groundwater is None else _by_depth("groundwater", self.groundwater, -50, 1e4, hint)
        )

    def __post_init__(self) -> None:
        bounded("nkt", self.nkt, 4, 40)
        object.__setattr__(self, "unit_weight", self.weights)
        object.__setattr__(self, "groundwater", self.pressures)
        bounded("water_depth", self.water_depth, 0)
        if self.area_ratio is not None:
            bounded("area_ratio", self.area_ratio, 0.3, 1)


def cone_from(**options: Any) -> Cone | None:
    """The conversion that these separate options describe, or None if they are all None."""
    if not (given := {key: value for key, value in options.items() if value is not None}):
        return None
    if not {"nkt", "unit_weight"} <= set(given):
        raise InputError("Cone resistance becomes su through both nkt and unit_weight. Give the two.")
    return Cone(**given)
