"""Realisations of the inputs, labelled by position."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from georel.analyses.labels import Variables, dataset
from georel.analyses.running import analysis, given_observations, run
from georel.contract import Array
from georel.errors import InputError
from georel.fields.layers import LayeredField
from georel.fields.reading import GridField
from georel.fields.space import Key
from georel.preparation.compilation import Diagnostics
from georel.preparation.resolution import for_derived
from georel.problem.definition import Problem
from georel.problem.realisation import Inputs
from georel.problem.timeline import by_section
from georel.reliability.job import Job, blocks

_LARGEST = 2**29
_BLOCK = 2**18
PLACES = ("y", "x", "z")


def on_nodes(inputs: Inputs, u: Array, depths: Array | None = None) -> dict[str, Array]:
    """Every input that varies, as (sample, y, x, z) with a length of 1 along the axes that it ignores.

    Layers are at `depths`, if those are given.
    """
    count, long = u.shape[1], by_section(inputs)
    found = {}
    for name, value in inputs.values(inputs.space.normals(u), count).items():
        if name in inputs.coordinates:
            continue
        if isinstance(value, GridField):
            nodes = value.values
        elif isinstance(value, LayeredField):
            z = inputs.places["z"] if depths is None else depths
            x = inputs.grid["x"] if "x" in value.axes else [0.0]
            nodes = value.at(z[:, None], np.reshape(x, (-1, 1, 1)))
            nodes = np.broadcast_to(nodes, (len(x), len(z), nodes.shape[-1]))
        elif isinstance(value, np.ndarray) and value.ndim == 1 and value is not inputs.given[name]:
            nodes = value[None, None]
        else:
            continue
        nodes = nodes.reshape(*nodes.shape[:2], -1, count)
        found[name] = nodes[:, :, : None if name in long else 1].transpose(3, 2, 0, 1)
    return found


def placed(problem: Problem, first: str, arrays: Mapping[str, Array]) -> Variables:
    """Arrays of (`first`, y, x, z) without their idle axes, and the coordinates that remain."""
    variables: Variables = {}
    for name, values in arrays.items():
        axes = [axis for axis, size in zip(PLACES, values.shape[1:], strict=True) if size > 1]
        index: Any = (slice(None), *(slice(None) if axis in axes else 0 for axis in PLACES))
        variables[name] = ((first, *axes), values[index])
        variables |= {axis: (axis, problem.setup.places[axis]) for axis in axes}
    return variables


def shown(inputs: Inputs, regular: Inputs, u: Array) -> dict[str, Array]:
    """`on_nodes`, at those nodes that the regular grid has."""
    found = on_nodes(inputs, u)
    for number, axis in enumerate("xz" if inputs is not regular else "", 2):
        picks = np.searchsorted(inputs.places[axis], regular.places[axis] - 2e-8)
        found = {name: a.take(picks, number) if a.shape[number] > 1 else a for name, a in found.items()}
    return found


def _drawn(
    problem: Problem, inputs: Inputs, draw: Callable[[Key, int], Array], samples: int, seed: int
) -> dict[str, Array]:
    size, arrays = max(min(_BLOCK // inputs.space.dimension, 2**14), 1), dict[str, Array]()
    for block, (start, count) in enumerate(blocks(samples, size)):
        for name, values in shown(inputs, problem.setup, draw((seed, "sample", block), count)).items():
            if name not in arrays:
                if samples * values[0].size > _LARGEST:
                    raise InputError(f"{samples:,} samples of '{name}' would take over 4 GB. Lower samples.")
                # The samples stay last in memory, as they are drawn, which saves a slow transposition.
                arrays[name] = np.moveaxis(np.empty((*values.shape[1:], samples)), -1, 0)
            arrays[name][start : start + count] = values
    return arrays


@analysis
def sample(problem: Problem, samples: int = 1000, seed: int = 0) -> xr.Dataset:
    """Realisations of every random and derived input, by `sample` and, for fields, by `y`, `x` and `z`.

    With a service life they are those of the first year. With observations they are of the posterior.
    """

    def updated(job: Job, _: Diagnostics) -> tuple[dict[str, Array], list[str]]:
        job = given_observations(job).in_years(1)
        notes = [job.posterior.message] if job.posterior and job.posterior.message else []
        return _drawn(problem, job.event.inputs, job.draw, samples, seed), notes

    if problem.observations:
        arrays, notes = run(problem, seed, updated, anywhere=True)
    else:
        inputs = for_derived(problem.setup)
        arrays, notes = _drawn(problem, inputs, inputs.space.draw, samples, seed), []
    axes = (axis for a in arrays.values() for axis, n in zip(PLACES, a.shape[1:], strict=True) if n > 1)
    taken = {"sample", *axes}
    variables = placed(problem, "sample", {f"{n}_input" if n in taken else n: a for n, a in arrays.items()})
    result = xr.Dataset(variables, attrs=dataset(problem, {}, notes).attrs)
    for name in map(str, result.variables):
        if unit := "m" if name in taken else problem.unit_of(name):
            result[name].attrs["units"] = unit
    return result
