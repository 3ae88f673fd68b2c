"""The arrays that pass between the wrapper and the kernels, and what each of their columns holds."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from georel.contract import Array

Integers: TypeAlias = NDArray[np.int64]

MAX_FACTOR = 1e3
"""The factor of safety of a section that nothing drives."""
INADMISSIBLE = 1e9
LIFT = 2e-5
"""A slip that follows a boundary lies this many metres above it, so that it is in the upper stratum."""

BISHOP, SPENCER, MORGENSTERN_PRICE, JANBU = range(4)

# The first lines. The tops of the strata follow, then the boundaries of layered inputs, then the datums.
SURFACE, BASE, PHREATIC, WATER, FIRST_BOUNDARY = range(5)

# The properties of a stratum. COHESION is su in an undrained one.
UNIT_WEIGHT, COHESION, GRADIENT, FRICTION, RU, RATIO, EXPONENT, POP, OCR, DIRECT, PASSIVE = range(11)
PROPERTIES = PASSIVE + 1
# After them, `Sections.strata` has a stratum's datum, a bit for each property that varies within it, and
# whether it is each of the rest.
DATUM, VARYING, DRAINED, SHANSEP, ANISOTROPIC, PLACED = range(PROPERTIES, PROPERTIES + 6)

# A layer of a property: its upper line, where its table starts, its columns, and whether another follows.
UPPER, START, COLUMNS, FOLLOWED = range(4)

# A section's single numbers.
WATER_WEIGHT, SEISMIC, CRACK, CRACK_WATER, MIN_DEPTH, LOADED_DEPTH, FIRST_COLUMN, COLUMN_WIDTH = range(8)
ENTRY_FROM, ENTRY_TO, EXIT_FROM, EXIT_TO = range(8, 12)
NUMBERS = EXIT_TO + 1

# A slip surface. ENTRY and EXIT are lengths along the ground. A circle has no VERTICES, and SAG times the sag
# of one that touches LINE lowered by OFFSET. A polyline's x start at XS, and its y at YS. DEEPEST is its
# greatest depth below the ground.
FACTOR, SIDE, VERTICES, ENTRY, EXIT, SAG, LINE, OFFSET, DEEPEST, XS = range(10)
MOST_VERTICES = 17
YS = XS + MOST_VERTICES
SLIP = YS + MOST_VERTICES

# A slice. Its loads are those beyond the hydrostatic pressure of free water, and their MOMENT is clockwise
# about the middle of its base. TENSION is that of reinforcement, to be divided by F.
# SHAPE is the interslice function f on its downhill side, and TERM is room for Bishop's sum.
X, Y, WIDTH, SIN, COS, VERTICAL, HORIZONTAL, MOMENT, TENSION, TENSION_MOMENT, STRENGTH, TAN_PHI = range(12)
PORE, STRATUM, WEIGHT, SURCHARGE, DEPTH, SHAPE, TERM = range(12, 19)
SLICE = TERM + 1

# What is found of a surface beside its slices. CORRECTION is Janbu's, and CRACKED the depth of the crack.
LAMBDA, SOLVED_BY, CORRECTION, AXIS_X, AXIS_Y, CRACKED, SLICES = range(7)
FINDINGS = SLICES + 1

LOAD, SCAN, DESCEND, STORE, SCREEN, DESCRIBE = range(6)


class Sections(NamedTuple):
    """Samples of a cross-section. Each array of floats has a row for each sample, or one for them all.

    `lines` are (sample, station, line), and straight between the stations `x`. `pressure` is the surcharge
    beyond each station. `surface` is (sample, x or y, point). A row of `reinforcement` is its elevation, its
    two ends, its force and whether that is divided by F. A `given` surface is its points, as for `surface`.

    `strata` has each property's first row in `layers`. A layer is a number in `values`, or else a table of
    (column, row) in `tables`, with its rows at `depths`. A slip may follow any of the `guides`: each is a
    line, and a depth below it. The first `sharp` are changes in the ground, and the rest are plain levels.
    The lines that bound the soil end before number `boundaries`.
    """

    x: Array
    lines: Array
    pressure: Array
    surface: Array
    numbers: Array
    reinforcement: Array
    given: Array
    values: Array
    tables: Array
    depths: Array
    guides: Array
    strata: Integers
    layers: Integers
    boundaries: int
    sharp: int


class Ground(NamedTuple):
    """Room for one sample of `Sections`, with x times `side`, and for the work on one slip surface.

    `slopes` are those of the lines beyond each station. `surface` has rows of x, y, the length along it and
    the points' own numbers, and the ranges of the entry and the exit are in that length. `tables` has a
    second column for the integral down from the datum, and `buckets` the row at each of some even depths.
    `soil` has each stratum's properties where they were last read, with the tangent of its friction angle.
    A slip may have at most two thirds of its length in the stratum `avoided`, if that is not -1.
    """

    x: Array
    lines: Array
    slopes: Array
    pressure: Array
    surface: Array
    numbers: Array
    reinforcement: Array
    values: Array
    soil: Array
    tables: Array
    depths: Array
    buckets: Integers
    guides: Array
    strata: Integers
    layers: Integers
    points: Array
    slices: Array
    findings: Array
    spare: Array
    boundaries: int
    sharp: int
    side: float
    method: int
    avoided: int

    @classmethod
    def for_samples(cls, s: Sections, side: float, method: int, avoided: int) -> "Ground":
        stations, given = s.x.shape[1], s.given.shape[2]
        shapes: list[Any] = [
            stations,
            s.lines.shape[1:],
            s.lines.shape[1:],
            stations,
            (4, s.surface.shape[2]),
        ]
        shapes += [NUMBERS, s.reinforcement.shape[1:], s.values.shape[1], (len(s.strata), PROPERTIES)]
        shapes += [(s.tables.shape[1], 2)]
        work: Any = (2, 64 + given), (256 + given + 2 * stations + 8 * s.boundaries, SLICE), FINDINGS, (4, 80)
        arrays: list[Any] = [*map(np.zeros, shapes), np.zeros(s.depths.shape[1]), np.zeros(513, np.int64)]
        arrays += [np.zeros(s.guides.shape[1:]), s.strata, s.layers, *map(np.zeros, work)]
        return cls._make([*arrays, s.boundaries, s.sharp, side, method, avoided])


class Task(NamedTuple):
    """What the kernels are to do.

    `flag` asks a scan for free surfaces, and a descent to add vertices first. A descent takes about `number`
    trials, with steps from `first` down to `least`. For loading, `number` is the sample.
    """

    kind: int
    flag: bool = False
    number: int = 0
    first: float = 0.02
    least: float = 2e-3
