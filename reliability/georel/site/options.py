"""What a user may say about a data file, and about how a cone's readings become su."""

import math
from dataclasses import dataclass, fields
from numbers import Real

from georel.errors import InputError


def bounded(name: str, value: object, low: float, high: float = math.inf, hint: str = "") -> float:
    """`value` as a finite number from `low` to `high`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and low <= number <= high:
            return number
    limits = f" from {low:g} to {high:g}" if high < math.inf else f" of {low:g} or more"
    raise InputError(f"{name} must be a number{limits if low > -math.inf else ''}, not {value!r}.{hint}")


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
    """su = (qt − σv0) / `nkt`, with qt = qc + (1 − `area_ratio`) u2 and σv0 = `unit_weight` × depth.

    `unit_weight` is the total one, in kN/m³. `area_ratio` is taken from the file if left out.
    `water_depth` adds the weight of free water to σv0, for a cone that was zeroed above the water.
    """

    nkt: float
    unit_weight: float
    area_ratio: float | None = None
    water_depth: float = 0.0

    def __post_init__(self) -> None:
        bounded("nkt", self.nkt, 4, 40)
        bounded("unit_weight", self.unit_weight, 9.5, 26, " Give the total unit weight, in kN/m³.")
        bounded("water_depth", self.water_depth, 0)
        if self.area_ratio is not None:
            bounded("area_ratio", self.area_ratio, 0.3, 1)


def cone_from(
    nkt: float | None, unit_weight: float | None, area_ratio: float | None, water_depth: float | None
) -> Cone | None:
    """The conversion that these separate options describe, or None if none is given."""
    if nkt is None and unit_weight is None and area_ratio is None and water_depth is None:
        return None
    if nkt is None or unit_weight is None:
        raise InputError("Cone resistance becomes su through both nkt and unit_weight. Give the two.")
    water = 0.0 if water_depth is None else water_depth
    return Cone(nkt=nkt, unit_weight=unit_weight, area_ratio=area_ratio, water_depth=water)
