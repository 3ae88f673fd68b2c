"""The likeliest point given the observations, with or without failure.

    u* = argmin |u|² + Σ r(u)²    subject to    s(u) ≥ 0,  and for failure  g(u) ≤ 0

r are the measurements' residuals, and s the margins of the survived events (Madsen 1987). It is sequential
quadratic programming within a trust region, with the residuals linearised as in the Gauss-Newton method. It
finds only the point that its start leads to. In a large space it stays within the directions that it is
given.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from georel.contract import Array
from georel.reliability.job import Job
from georel.reliability.mixture import orthonormal
from georel.reliability.posterior import Peak

STEP = 1e-4
_ITERATIONS = 30


@dataclass(frozen=True)
class Conditions:
    """The observations, and the failure of limit state `index` in `year` if there is an index.

    With a `section`, the model is called only there. `only` picks out one measurement, and nothing else.
    """

    index: int | None = None
    year: int = 1
    section: int | None = None
    only: int | None = None
    step: float = STEP

    def __call__(self, job: Job, u: Array) -> Array:
        """As rows: the residuals, then all that must be positive."""
        residuals, job = job.residuals(u), job.on(job.event.smooth).in_years(self.year)
        if self.only is not None:
            return residuals[[self.only]]
        if self.section is not None:
            u = job.event.space.section(self.section).project(u)
            job = job.on(job.event.at_section(self.section))
        overload = [] if self.index is None else [-job.margins(u, lenient=True)[self.index].min(axis=0)]
        return np.vstack([residuals, job.survivals(u), *overload])

    def gradients(self, job: Job, point: Array, here: Array, basis: Array | None = None) -> Array:
        """By forward differences from the values `here`, within the rows of `basis` if there is one."""
        count, parts = len(point if basis is None else basis), [np.empty((len(here), 0))]
        for start in range(0, count, size := max(2**22 // len(point), 1)):
            width = min(size, count - start)
            steps = np.eye(width, len(point), start) if basis is None else basis[start : start + width]
            with np.errstate(invalid="ignore"):
                parts.append((self(job, point[:, None] + self.step * steps.T) - here[:, None]) / self.step)
        slopes = np.nan_to_num(np.hstack(parts), posinf=0, neginf=0)
        return np.asarray(slopes if basis is None else slopes @ basis)


def _nearest(slopes: Array, targets: Array, soft: int) -> Array:
    """The likeliest point at which `slopes` give `targets`: the first `soft` roughly, the rest at least."""
    lengths = np.linalg.norm(slopes, axis=1)
    usable = (lengths > 0) & np.isfinite(targets)
    hard = (np.arange(len(targets)) >= soft)[usable]
    rows, wanted = slopes[usable] / lengths[usable, None], targets[usable] / lengths[usable]
    matrix = rows @ rows.T + np.diag(np.where(hard, 1e-3, lengths[usable] ** -2.0 + 1e-12))
    if not usable.any():
        return np.zeros(slopes.shape[1])
    # Its dual is a least-squares problem, in which the pull of an inequality cannot be negative.
    root, least = np.linalg.cholesky(matrix), np.where(hard, 0.0, -np.inf)
    pulls = scipy.optimize.lsq_linear(root.T, np.linalg.solve(root, wanted), (least, np.inf), "bvls").x
    return np.asarray(pulls @ rows)


def likeliest(job: Job, directions: Array | None, item: tuple[Conditions, Array, Array]) -> Peak:
    """For conditions, a start, and a vector towards failure. Each input's part of that is a direction."""
    (conditions, point, lead), basis = item, None
    if directions is not None:
        parts = np.zeros((len(owners := job.event.one_year.owners), len(lead)))
        for part, rows in zip(parts, owners.values(), strict=True):
            part[rows] = lead[rows]
        basis = orthonormal(np.vstack([directions, point, parts]))
    soft, reach, last = job.event.measurements if conditions.only is None else 1, 2.0, 0 * point
    here = conditions(job, point[:, None])[:, 0]
    for _ in range(_ITERATIONS):
        slopes = conditions.gradients(job, point, here, basis)
        step = _nearest(slopes, slopes @ point - here, soft) - point
        length = float(np.linalg.norm(step))
        converged = length < max(0.01, conditions.step) and (np.abs(slopes[:soft] @ step) < 0.1).all()
        if converged:
            break
        reach = min(reach, float(np.linalg.norm(last))) / 2 if step @ last < 0 else min(1.5 * reach, 3.0)
        last = step * min(1.0, reach / length)
        there = conditions(job, (point + last)[:, None])[:, 0]
        if (np.isfinite(there) < np.isfinite(here)).any():  # beyond where the model works
            reach /= 4
        elif np.linalg.norm(point + last) < 40:
            point, here = point + last, there
    section = conditions.section or 0
    if conditions.section is None and conditions.index is not None and job.event.sections > 1:
        section = int(job.in_years(conditions.year).margins(point[:, None], True)[conditions.index].argmin())
    return Peak(point, section, here[:soft], slopes[:soft], here[soft:], slopes[soft:], bool(converged))
