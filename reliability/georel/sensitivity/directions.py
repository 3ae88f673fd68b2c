"""The few directions in which the margins respond to a field: its active subspace (after Constantine 2015).

They are the leading singular vectors of the margins' gradients at a few points. Where the calls do not run to
whole gradients, the differences are taken along the field's smoothest modes alone. What those miss shows in
the error of whatever is fitted to the directions.
"""

import numpy as np

from georel.contract import Array
from georel.fields.space import SectionSpace, generator
from georel.reliability.job import Job

_DIRECTIONS = 3
_SPREADS = (0.0, 1.0, 1.0, 1.0)
_STEP = 0.1
"""In standard normals. It is wide enough for an output that is rounded."""


def _smoothest(space: SectionSpace, names: list[str], count: int, rng: np.random.Generator) -> Array:
    """About the `count` directions that hold most of these inputs' variance, as orthonormal columns."""
    size = space.dimension

    def values(v: Array) -> Array:
        normals, origin = space.normals(v), space.normals(np.zeros((size, 1)))
        keys = [key for key in normals if key.partition("/")[0] in names]
        parts = [(normals[key] - origin[key]).reshape(-1, v.shape[1]) for key in keys]
        return np.concatenate([part / np.sqrt(len(part)) for part in parts])

    # One step of the power method, from more random starts than are kept (Halko, Martinsson and Tropp 2011).
    fields = np.linalg.qr(values(rng.standard_normal((size, 2 * count + 10))))[0]
    steps = (np.eye(size, min(256, size - first), -first) for first in range(0, size, 256))
    weights = np.concatenate([values(own).T @ fields for own in steps])
    return np.asarray(np.linalg.svd(weights, full_matrices=False)[0][:, :count])


def active_directions(job: Job, calls: int) -> dict[str, Array]:
    """For each input with many coordinates, orthonormal rows along which the margins change."""
    event, space = job.event, job.event.inputs.space
    wide = {name: rows for name, rows in space.owners.items() if rows.stop - rows.start > _DIRECTIONS}
    if not wide:
        return {}
    section, rng = space.section(0), generator(job.key("directions"))
    member, own = job.on(event.prior.in_years(1).at_section(0)), np.zeros(section.dimension, bool)
    for name in wide:
        own[section.owners[name]] = True
    if own.sum() < calls:
        basis = np.zeros((len(own), own.sum()))
        basis[own, np.arange(own.sum())] = 1.0
    else:
        basis = _smoothest(section, list(wide), calls - 1, rng)
    gradients = []
    for spread in _SPREADS[: calls // (basis.shape[1] + 1)]:
        point = spread * rng.standard_normal((section.dimension, 1))
        values = member.margins(np.hstack([point, point + _STEP * basis]), lenient=True)[:, 0]
        with np.errstate(invalid="ignore"):
            gradients.append(basis @ np.nan_to_num(values[:, 1:] - values[:, :1], posinf=0, neginf=0).T)
    slopes = np.hstack(gradients)
    slopes /= np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
    places = np.unique(np.linspace(0, event.sections - 1, 24).round().astype(int)) if event.alike else [0]
    lifted = np.hstack([space.section(int(place)).lift(slopes) for place in places])
    directions, most = {}, _DIRECTIONS + min(event.sections, 6) - 1
    for name, rows in wide.items():
        vectors, sizes, _ = np.linalg.svd(lifted[rows], full_matrices=False)
        count = np.clip((sizes**2 > 1e-4 * lifted.shape[1]).sum(), 1, most)
        # A view would change its layout on its way to a worker.
        directions[name] = vectors[:, :count].T.copy()
    return directions
