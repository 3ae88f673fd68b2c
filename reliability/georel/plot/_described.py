"""A problem in place of a study's results, for the figures that show the problem itself."""

import xarray as xr

from georel.plot._reading import Reading, Result, read
from georel.problem import Problem
from georel.study.overview import MOST_SAMPLES, overview

_SCALAR_SAMPLES = 512


def described(result: Result | Problem, sampled: bool = False) -> Reading:
    """`sampled` lets a problem's model be run, for the margin's distribution."""
    if not isinstance(result, Problem):
        return read(result)
    samples = MOST_SAMPLES if result.vectorized and result._model.vectorized else _SCALAR_SAMPLES
    return Reading(xr.DataTree(overview(result, stream=0, samples=samples * sampled)))
