"""How the kernels are compiled. None makes an array, so none need count references to one, which is slow."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])
njit: Any = numba.njit
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_OPTIONS["fastmath"] = {"contract", "arcp", "nsz"}  # none of these assumes that a number is finite

as_int = cast(Callable[[int], int], np.int64)
as_bool = cast(Callable[[bool], bool], np.bool_)
"""For constant arguments. Numba would compile a kernel once more for each literal that it is given."""


def kernel(function: _Function) -> _Function:
    """For a function that only other kernels call."""
    return cast(_Function, njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """The same, for one that is called for every slice."""
    return cast(_Function, njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def merged(function: _Function) -> _Function:
    """For a short one that calls a long one, which would otherwise be compiled once more for it."""
    return cast(_Function, njit(inline="always", **_OPTIONS)(function))


def entry_point(function: _Function) -> _Function:
    """It runs beside other threads. Its code is kept on disk, if there is anywhere to write it."""
    try:
        compiled = njit(cache=True, nogil=True, **_OPTIONS)(function)
        kept = any(Path(compiled.stats.cache_path).glob("*.nbi"))
    except RuntimeError:
        compiled, kept = njit(nogil=True, **_OPTIONS)(function), False
    if not kept and sys.stderr and sys.stderr.isatty():
        print("Compiling the method of slices, which takes about half a minute.", file=sys.stderr)
    return cast(_Function, compiled)
