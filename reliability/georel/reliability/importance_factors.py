"""FORM's importance factors: each input's share of the variance of the linearised margin.

For independent inputs they are the squared direction cosines α² (Hohenbichler and Rackwitz 1986). A
correlated input is varied alone (after Der Kiureghian 2005), and given measurements it varies only as much as
they leave it to. Over a life they are those of a single year's failure, mostly the weakest year's.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr, softmax

from georel.contract import Array
from georel.fields.space import swapped
from georel.reliability.design_point import gradient
from georel.reliability.failure_modes import Mode, distinct, lifted, location, projected_on
from georel.reliability.job import Job


def _slopes(job: Job, mode: Mode, name: str, point: Array) -> Array:
    """The margin's gradient at `point`, through this input alone."""
    member = job.event.prior.smooth.in_years(mode.year).at_section(mode.section)
    held = member.coordinates.normals(point[:, None])

    def surface(v: Array) -> Array:
        normals = {other: np.repeat(value, v.shape[1], axis=-1) for other, value in held.items()}
        normals = swapped(normals, member.coordinates.normals(v), [name])
        return np.asarray(member.of_normals(normals, v.shape[1], True)[mode.limit_state, 0])

    return gradient(surface, point, mode.design.step)[1]


def _alone(job: Job, mode: Mode, name: str) -> Array:
    """The part of the normal that comes through this input alone.

    A corner has no gradient of its own. It takes the blend of its faces' that points at the origin.
    """
    point = projected_on(job.event, mode.section, location(job.event, mode)[:, None])[:, 0]
    faces = mode.design.faces or ((point, 1 / mode.design.slope),)
    return np.asarray(np.sum([weight * _slopes(job, mode, name, at) for at, weight in faces], axis=0))


def _mode_importance(job: Job, mode: Mode) -> Array:
    space, normal = job.event.inputs.space, mode.design.normal
    owners, parts = space.section(mode.section).owners, {}
    for name, rows in owners.items():
        parts[name] = np.zeros(len(normal))
        parts[name][rows] = normal[rows]
    for group in space.groups:
        if len(space.rows(group.names)) == len(group.names):
            places = [owners[name].start for name in group.names]
            alone = np.zeros((len(places), len(normal)))
            alone[:, places] = np.linalg.solve(group.factor.T, normal[places])[:, None] * group.factor
        else:
            alone = np.array(job.map(_alone, group.names, mode))
        if np.isfinite(alone).all() and alone.any():
            parts.update(zip(group.names, alone, strict=True))
    vectors = np.array(list(parts.values())).T
    if mode.peak:
        whole = np.column_stack([lifted(job.event, mode.section, part) for part in vectors.T])
        vectors = mode.peak.narrowing(whole)
    return np.asarray((vectors**2).sum(axis=0) / (vectors**2).sum())


def importance(job: Job, modes: Sequence[Mode]) -> Array:
    """By input, averaged over the design points by their probabilities."""
    if not modes:
        return np.full(len(job.event.inputs.space.sources), np.nan)
    modes = distinct(modes)
    weights = softmax(log_ndtr([-mode.design.equivalent for mode in modes]))
    used = [(weight, mode) for weight, mode in zip(weights, modes, strict=True) if weight > 1e-4]
    total = np.sum([weight * _mode_importance(job, mode) for weight, mode in used], axis=0)
    return np.asarray(total / total.sum())
