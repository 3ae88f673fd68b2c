"""How far the observations move each input. A field is shown at the place that they move most."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from georel.contract import Array, as_field
from georel.fields.source import POINTS
from georel.inputs.distribution import Distribution
from georel.reliability.importance_sampling import weights_at
from georel.reliability.job import Block, Job, numbered
from georel.reliability.posterior import Posterior

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_Place = tuple[str, tuple[int, ...], dict[str, float]]
"""A key of the normals, an index into them, and the position that it stands for."""


@dataclass(frozen=True)
class Shifts:
    """By input: the mean, the std and then the quantiles at `LEVELS`. `places` are words, for fields."""

    prior: Array
    posterior: Array
    places: list[str]


def _places(job: Job, posterior: Posterior) -> dict[str, _Place]:
    """Where the shift of the mean, squared, and the variance that measurements remove add up to most."""
    inputs, narrowing = job.event.inputs, posterior.peak.narrowing
    centre = posterior.peak.point + 0.01 * sum(own.weight * own.mean for own in posterior.mixture.components)
    steps = np.column_stack([centre, narrowing.axes.T * np.sqrt(1 - narrowing.scales**2)])
    normals, origin, found = inputs.space.normals(steps), inputs.space.normals(0 * steps[:, :1]), {}
    for name in inputs.fields:
        moves = {k: ((normals[k] - origin[k]) ** 2).sum(-1) for k in (name, name + POINTS) if k in normals}
        key = max(moves, key=lambda own: moves[own].max())
        index = tuple(map(int, np.unravel_index(moves[key].argmax(), moves[key].shape)))
        nodes = inputs.grid
        x, z = (nodes["x"][index[0]], nodes["z"][index[1]]) if key == name else nodes.points[index[0]]
        found[name] = key, index, {"x": x, "z": z, "y": inputs.grid["y"][index[2]]}
    return found


def _values(job: Job, places: Mapping[str, _Place], block: Block) -> Array:
    """The weights, then a row for each input."""
    (number, count), inputs, space = block, job.event.inputs, job.event.one_year
    key, mixture = job.key("shifts", number), job.posterior.mixture if job.posterior else None
    u = mixture.draw(space, key, count) if mixture else space.draw(key, count)
    normals, rows = inputs.space.normals(u), [weights_at(job, mixture, u)]
    variables = inputs.values(normals, count, 0) if len(places) < len(inputs.space.sources) else {}
    for name in inputs.space.sources:
        if name in places and name in inputs.conditionals:
            _, index, place = places[name]
            value = as_field(inputs.values(normals, count, index[2])[name])
            rows.append(np.broadcast_to(value.at(place["z"], place["x"]), count))
        elif name in places:
            own, index, place = places[name]
            field = inputs.samples_of(name, normals, None)
            rows.append(field.values(field.scores(own.removeprefix(name))[index], place["z"]))
        else:
            rows.append(as_field(variables[name]).at(z=inputs.grid["z"][0]))
    return np.array(rows)


def _summary(job: Job, places: Mapping[str, _Place]) -> Array:
    count = 2**14 if job.event.model.vectorized else 2**11
    weights, *rows = np.hstack(job.map(_values, numbered(count, job.piece(count)), places))
    table = np.full((len(rows), 2 + len(LEVELS)), np.nan)
    for row, values in zip(table, rows, strict=True):
        if (own := weights * np.isfinite(values)).any():
            values, own = values[own > 0], own[own > 0]
            row[0] = np.average(values, weights=own)
            row[1] = np.sqrt(np.average((values - row[0]) ** 2, weights=own))
            row[2:] = np.quantile(values, LEVELS, weights=own, method="inverted_cdf")
    return table


def shifts_of(job: Job, posterior: Posterior) -> Shifts:
    job, places = job.in_years(1), _places(job, posterior)
    inputs = job.event.inputs
    before, after, words = _summary(job.on(job.event.prior), places), _summary(job, places), []
    updated = job.event.updated_inputs
    for row, name in enumerate(inputs.space.sources):
        if isinstance(given := inputs.given[name], Distribution) and name not in inputs.conditionals:
            before[row] = *given.moments, *given.from_normal(ndtri(np.array(LEVELS)))
        if name not in updated:
            after[row] = before[row]
        axes = inputs.fields[name].scale_of_fluctuation if name in places else {}
        words.append(", ".join(f"{axis} = {places[name][2][axis]:.3g}" for axis in axes))
    return Shifts(before, after, words)
