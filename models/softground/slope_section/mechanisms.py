"""What kind of slip a surface is, in an engineer's words."""

import numpy as np

from softground.cross_section import CrossSection
from softground.method_of_slices import arrays as a
from softground.method_of_slices.solver import Slices, Solver

_SKIN = 0.02
"""A slip that is no deeper than this share of its length, and has no cohesion, is ravelling."""
_FLAT = 0.2
"""Ground that falls by less than this share of its steepest is a berm, which parts two faces."""


def ravels(slices: Slices) -> bool:
    rows = slices.rows
    thin = rows[:, a.DEPTH].max() <= max(_SKIN * slices.lengths.sum(), 0.02)
    return bool(thin and slices.lengths @ (rows[:, a.STRENGTH] > 0) < 0.01 * slices.lengths.sum())


def strata_of(slices: Slices) -> list[int]:
    """Those that hold a twentieth of its length or more, from the top down."""
    lengths = np.bincount(slices.rows[:, a.STRATUM].astype(int), slices.lengths)
    return [int(number) for number in np.flatnonzero(lengths >= min(0.05 * lengths.sum(), lengths.max()))]


def _faces(solver: Solver, slices: Slices) -> str:
    """Which of the faces that fall its way it takes, counted from the top, unless it takes them all."""
    x, y = solver.arrays.surface[0][:, :: int(slices.side)] * [[slices.side], [1]]
    falls = -np.diff(y) / np.diff(x)
    steep = np.r_[False, falls > max(_FLAT * min(falls.max(), 1.0), 0), False]
    starts, ends = np.flatnonzero(steep[1:] > steep[:-1]), np.flatnonzero(steep[1:] < steep[:-1])
    high = y[starts] - y[ends] > 0.1 * np.ptp(y)
    first, last = slices.side * slices.points[[0, -1], 0]
    overlaps = np.minimum(x[ends], last) - np.maximum(x[starts], first)
    taken = np.flatnonzero((overlaps > 0.25 * np.minimum(x[ends] - x[starts], last - first))[high]) + 1
    if len(taken) in (0, high.sum()):
        return ""
    which = f"face {taken[0]}" if len(taken) == 1 else f"faces {taken[0]} to {taken[-1]}"
    return f", at {which} from the top"


def called(section: CrossSection, stratum: int) -> str:
    name = section.strata[stratum].name
    return name if name.startswith("stratum ") else f"the {name}"


def name_of(section: CrossSection, solver: Solver, slices: Slices, sided: bool = True) -> str:
    """The same words for all the slips of one mechanism."""
    side = (" to the right" if slices.side > 0 else " to the left") * sided
    deepest = called(section, strata_of(slices)[-1])
    what = f"ravelling of {deepest}{side}" if ravels(slices) else f"a slip{side} through {deepest}"
    return what + _faces(solver, slices)
