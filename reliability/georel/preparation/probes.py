"""Samples near failure, and how far a finer field would move β there."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from georel.contract import Array
from georel.errors import GeorelError
from georel.events.event import Event
from georel.execution.executor import Executor
from georel.fields.adaptation import (
    near_reading,
)
from georel.reliability import subset_simulation as subset
from georel.reliability.job import Job
from georel.reliability.updating import update
from georel.reliability.year_survey import survey

_LEVELS = 8
_STEP = 0.3
AIM, DOUBT = 0.007, 0.012
"""The shares of β, of at least 2, by which a finer field may move it before it is refined, or doubted."""
_GROSS = 0.03
"""The share of the margin's variance that a finer field may add at ordinary samples."""


def first_year(event: Event) -> Job:
    """For trials of the model: in this thread, with nothing observed, and the same for every seed."""
    return Job(event.prior.in_years(1), Executor(), 0)


def _weakest_years(event: Event) -> Job:
    """As `first_year`, but in the year in which each limit state is weakest, and with the measurements."""
    memo = event.model.problem.memo
    if "weakest years" not in memo:
        memo["weakest years"] = [1]
        with suppress(GeorelError):  # the analysis will say so
            memo["weakest years"] = sorted(set(survey(Job(event, Executor(), 0)).weakest))
    return Job(event.measured.in_years(*memo["weakest years"]), Executor(), 0)


def _least(event: Event, u: Array) -> Array:
    """By limit state and sample, at the weakest section. A surrogate's jumps would pass for the grid's."""
    job = _weakest_years(event.smooth)
    return np.asarray(job.on(job.event.prior).margins(u, lenient=True).min(axis=1))


def _spread(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.std()) if finite.size > 1 else np.nan


@dataclass(frozen=True)
class Probes:
    """Samples at which one limit state is compared: near failure at index `beta`, or ordinary ones.

    `slope` is the margin's fall for each unit of β on the way to them.
    """

    index: int
    u: Array
    beta: float | None = None
    slope: float = np.nan

    def error(self, change: Array, slope: float, factor: float) -> float:
        """Over what is aimed at. `change` is a finer field's, for pairs of opposite added detail."""
        # A nudge overstates the slope where it moves a position over rough ground, and the way down where
        # the margin is curved.
        change, slope = change[:, np.isfinite(change).all(axis=0)], np.fmin(slope, self.slope)
        if change.shape[1] < 2 or not np.abs(change).max() > 0:
            return 0.0
        if not slope > 0:
            return 0.0 if np.isnan(slope) else 1e3
        change = change / slope
        if self.beta is None:
            return float(np.mean(change**2)) / _GROSS
        # pf falls as exp(-β g), so the change's mean raises β, and its variance lowers it.
        each = change.mean(axis=0) - max(self.beta, 0.8) * ((change - change.mean()) ** 2).mean(axis=0) / 2
        shift = max(abs(each.mean()) - each.std() / np.sqrt(len(each)) / 2, 0.0)
        return float(factor * shift / (AIM * max(self.beta, 2.0)))


def near_failure(event: Event, count: int) -> list[Probes]:
    """For each limit state, from a small subset simulation.

    It is given the measurements, since the grid must resolve the little scatter that those may leave.
    """
    job, key, found = _weakest_years(event.smooth), (0, "resolution"), []
    if job.event.observed and job.event.updated_inputs.intersection(event.inputs.fields):
        job = update(job, None)
    if job.posterior is None or job.posterior.status == "failed":
        job = job.on(job.event.prior)
    u = job.draw(key, 200 if event.model.vectorized and job.event.block >= 64 else 100)
    values = job.margins(u, lenient=True)
    for index in range(len(event.names)):
        run = subset.step_down(job, index, (*key, index), u, values, _LEVELS)
        points, pf = (run.points, run.failures.moments()[0]) if run.points.size else (run.last, 1e-8)
        picks = np.linspace(0, points.shape[1] - 1, count).astype(int)
        levels = [(np.median(values[index].min(axis=0)), 0.5), *run.levels]
        levels += [(0.0, pf)] * bool(run.points.size)
        (margin, chance), beta = levels[-1], float(-ndtri(min(pf, 0.5)))
        with np.errstate(invalid="ignore"):  # where every sample fails
            gaps = [(above - margin, ndtri(p) - ndtri(chance)) for above, p in levels]
        falls = [fall / gap for fall, gap in gaps if gap > 0.5]
        found.append(
            Probes(
                index,
                points[: event.inputs.space.dimension, picks],
                beta,
                falls[-1] if falls and falls[-1] > 0 else np.nan,
            )
        )
    return found


def comparison(event: Event, probes: list[Probes], u: Array) -> Callable[[Event, Array, float], Array]:
    """It gives each limit state's error, from the probes' samples `u` twice over in another event."""
    values, count = _least(event, u), probes[0].u.shape[1]
    parts = [
        slice(None) if p.beta is None else slice(i * count, (i + 1) * count) for i, p in enumerate(probes)
    ]
    steps = values
    if probes[0].beta is not None:
        nudged = np.sqrt(1 - _STEP**2) * u + _STEP * event.inputs.space.draw((0, "slope"), u.shape[1])
        with np.errstate(invalid="ignore"):
            steps = (_least(event, nudged) - values) / _STEP
    slopes = [_spread(own[part]) for own, part in zip(steps, parts, strict=True)]

    def errors(other: Event, points: Array, factor: float) -> Array:
        with np.errstate(invalid="ignore"):
            change = _least(other, points).reshape(len(values), 2, -1) - values[:, None]
        return np.array(
            [p.error(change[p.index][:, parts[p.index]], slopes[p.index], factor) for p in probes]
        )

    return errors


def pooling_errors(event: Event, count: int) -> Array:
    """By limit state, from as much scatter again as pooling the readings adds. A dear model's is unknown."""
    space, shares = event.inputs.space, np.zeros((event.inputs.space.dimension, 1))
    for name, source in space.sources.items():
        if source.conditioning:
            z, own = source.conditioning.places["z"], shares[space.owners[name]]
            near = np.isin(z, near_reading(event.inputs.grid, z, 0.6))
            noise, pooling = source.conditioning.errors
            for structure, rows in zip(source.structures, source.rows, strict=True):
                own[rows][structure.terms :, 0] = near * pooling / noise
    if event.dear or not shares.any():
        return np.full(len(event.names), np.inf if shares.any() else 0.0)
    probes = near_failure(event, count)
    u = np.hstack([own.u for own in probes])
    added = shares * space.draw((0, "pooling"), u.shape[1])
    # The field between the pools is left free too, which adds up to three times as much.
    return comparison(event, probes, u)(event, np.hstack([u + added, u - added]), 4.0)
