"""The numbers that loggers and databases write where there is no reading."""

import re

import numpy as np
from numpy.typing import NDArray

_LARGEST = 1e12
_NINES = re.compile(r"-9{3,}(\.[0-9]*)?|9{4,}(\.[09]*)?")
_INTEGER_LIMITS = (2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1)
_SCALED = re.compile(r"-(3276[78]|99+)0*")


def voids(values: NDArray[np.float64], *, positive: bool = False) -> NDArray[np.bool_]:
    """Which values are a run of nines, as -9999, or the limit of an integer, as -32768.

    32767 may be a reading in a small unit, and is a void only if it dwarfs the others. In a quantity that
    has to be `positive`, -99 and a void in another unit, as -32.768, count too.
    """
    size = np.abs(values)
    found: NDArray[np.bool_] = size > _LARGEST
    for row in np.flatnonzero((size >= 999) & ~found):
        found[row] = bool(_NINES.fullmatch(f"{values[row]:.3f}"))
    for row in np.flatnonzero((values < -3) & ~found) if positive else ():
        found[row] = bool(_SCALED.fullmatch(f"{values[row]:.6f}".replace(".", "")))
    limits = np.isin(size, _INTEGER_LIMITS)
    others = size[np.isfinite(size) & ~found & ~limits]
    found |= limits & ((values < 0) | (size > 2 * others.max(initial=0)))
    return found
