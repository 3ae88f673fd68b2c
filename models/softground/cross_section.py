"""A cross-section: its ground, its water and its loads, apart from any mechanics that use it.

Places are x across and y up. A `Number` is a number, or an array with one for each sample. A `Soil` may be a
field too, whose z runs down from the datum. A `Line` is its points from left to right, or else a level.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from georel.contract import Value
from softground.profile import Soil

Points: TypeAlias = Sequence[tuple[Value, Value]]
Line: TypeAlias = Points | Soil
Range: TypeAlias = tuple[Value, Value]


@dataclass(frozen=True)
class Shansep:
    """su = ratio · σ′v · OCR^exponent, with OCR = ocr + pop / σ′v."""

    ratio: Soil
    exponent: Soil = 0.8
    pop: Soil = 0.0
    ocr: Soil = 1.0


@dataclass(frozen=True)
class Anisotropy:
    """Shares of the active strength."""

    direct: Soil
    passive: Soil


@dataclass(frozen=True)
class Stratum:
    """A point belongs to the last stratum whose top lies at or above it. The first has no top."""

    name: str
    unit_weight: Soil
    top: Line | None = None
    top_offset: Soil = 0.0
    datum: Line | None = None
    su: Soil | None = None
    su_gradient: Soil = 0.0
    shansep: Shansep | None = None
    anisotropy: Anisotropy | None = None
    friction_angle: Soil | None = None
    cohesion: Soil = 0.0
    ru: Soil = 0.0
    placed: Value | None = None

    @property
    def drained(self) -> bool:
        return self.friction_angle is not None


@dataclass(frozen=True)
class Surcharge:
    x: Range
    pressure: Soil


@dataclass(frozen=True)
class TensionCrack:
    depth: Value
    water: bool = False


@dataclass(frozen=True)
class Reinforcement:
    elevation: Value
    x: Range
    force: Value
    divided_by_fs: bool = False


@dataclass(frozen=True)
class GivenSurface:
    """A circle, or else `points`."""

    centre: tuple[Value, Value] | None = None
    radius: Value = 0.0
    points: Points | None = None


@dataclass(frozen=True)
class CrossSection:
    """It ends with how it is to be checked: the method, and which slips count."""

    surface: Points
    base: Line
    strata: Sequence[Stratum]
    datum: Line | None = None
    phreatic_line: Line | None = None
    water_level: Line | None = None
    water_unit_weight: Value = 9.81
    surcharges: Sequence[Surcharge] = ()
    seismic_coefficient: Value = 0.0
    tension_crack: TensionCrack | None = None
    reinforcement: Sequence[Reinforcement] = ()
    method: str = "spencer"
    shape: str = "any"
    given_surface: GivenSurface | None = None
    min_depth: Value | None = None
    entry: Range | None = None
    exit: Range | None = None
    resolution: int = 1

    def datum_of(self, stratum: Stratum) -> Line | None:
        return self.datum if stratum.datum is None else stratum.datum
