"""Grid refinement: trace what the model reads of its fields, and refine until that changes nothing."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import or_

import numpy as np
from scipy.special import ndtri

from georel.contract import Array
from georel.errors import GeorelError, InputError
from georel.events.event import Event
from georel.events.likelihood import reading
from georel.execution.executor import Executor
from georel.fields.adaptation import (
    MOST_POINTS,
    Trace,
    adapted,
    bisected,
    near_reading,
    whole_domain,
    with_depths,
)
from georel.fields.expansion import LARGEST_SMOOTH
from georel.fields.grid import FEW_DEPTHS, LARGEST, Grid, curved_profiles, with_landmarks
from georel.problem.observations import Measured
from georel.problem.realisation import Inputs
from georel.reliability import subset_simulation as subset
from georel.reliability.job import Job
from georel.reliability.updating import update
from georel.reliability.year_survey import survey

_TRACED = 24
_PROBES = 32
_LEVELS = 8
_STEP = 0.3
_AIM, _DOUBT = 0.007, 0.012
"""The shares of β, of at least 2, by which a finer field may move it before it is refined, or doubted."""
_GROSS = 0.03
"""The share of the margin's variance that a finer field may add at ordinary samples."""
_MOST_VALUES = 2**13
"""Refinement stops at this many values in a section, or four times as many as it began with."""
_MOST_SMOOTH = 1000
_MOST_MEASURED = 2**18
_HALVINGS = 10
_POOLED = (
    "The readings are too many to condition on one by one, and pooling them overstates the scatter that is "
    "left where the structure fails. Use only the nearest holes."
)


@dataclass(frozen=True)
class Resolution:
    """The inputs on the grid to use, and by limit state any reason to doubt that it is fine enough."""

    inputs: Inputs
    reasons: Mapping[str | None, str] = field(default_factory=dict)


def _smooth(inputs: Inputs) -> bool:
    return any(own.correlation != "exponential" for own in inputs.fields.values())


def _largest(inputs: Inputs) -> int:
    """The most nodes along an axis."""
    return LARGEST_SMOOTH // 2 if _smooth(inputs) else 4 * MOST_POINTS


def first_year(event: Event) -> Job:
    """For trials of the model: in this thread, with nothing observed, and the same for every seed."""
    return Job(event.prior.in_years(1), Executor(), 0)


def _traced(event: Event, u: Array) -> Trace:
    """What the model and the observations read at the samples `u` in every year, up to any error."""
    calls, together = [], event.model.vectorized and not event.dear
    for part in [u] if together else np.hsplit(u, u.shape[1]):
        traced = event.on(inputs := replace(event.inputs, trace=(trace := Trace())))
        values = partial(inputs.values, inputs.space.normals(part), part.shape[1], 0)
        for year in event.in_years(*event.years).years:
            with suppress(GeorelError):
                traced.model.rehearse(values(event.held(year)))
        for own in traced.observed:
            with suppress(GeorelError):
                if isinstance(own.observation, Measured):
                    reading(own.observation, inputs, values())
                else:
                    own.model.rehearse(values(own.observation.values))
        calls.append(trace)
    return calls[0] if together else Trace.of_single_samples(calls)


def _weakest_years(event: Event) -> Job:
    """As `first_year`, but in the year in which each limit state is weakest, and with the measurements."""
    memo = event.model.problem.memo
    if "weakest years" not in memo:
        memo["weakest years"] = [1]
        with suppress(GeorelError):  # the analysis will say so
            memo["weakest years"] = sorted(set(survey(Job(event, Executor(), 0)).weakest))
    return Job(event.measured.in_years(*memo["weakest years"]), Executor(), 0)


def _least(event: Event, u: Array) -> Array:
    """By limit state and sample, at the weakest section."""
    job = _weakest_years(event)
    return np.asarray(job.on(job.event.prior).margins(u, lenient=True).min(axis=1))


def _spread(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.std()) if finite.size > 1 else np.nan


@dataclass(frozen=True)
class _Probes:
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
        return float(factor * shift / (_AIM * max(self.beta, 2.0)))


def _near_failure(event: Event, count: int) -> list[_Probes]:
    """For each limit state, from a small subset simulation.

    It is given the measurements, since the grid must resolve the little scatter that those may leave.
    """
    job, key, found = _weakest_years(event), (0, "resolution"), []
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
            _Probes(
                index,
                points[: event.inputs.space.dimension, picks],
                beta,
                falls[-1] if falls and falls[-1] > 0 else np.nan,
            )
        )
    return found


def _comparison(event: Event, probes: list[_Probes], u: Array) -> Callable[[Event, Array, float], Array]:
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


def _pooling_errors(event: Event, count: int) -> Array:
    """By limit state, from as much scatter again as pooling the readings adds. A dear model's is unknown."""
    space, shares = event.inputs.space, np.zeros((event.inputs.space.dimension, 1))
    for name, source in space.sources.items():
        if kriging := source.kriging:
            start, z = space.owners[name].start + source.terms, kriging.places["z"]
            near = np.isin(z, near_reading(event.inputs.grid, z, 0.6))
            shares[start : start + source.readings, 0] = near * kriging.pooling / kriging.noise
    if event.dear or not shares.any():
        return np.full(len(event.names), np.inf if shares.any() else 0.0)
    probes = _near_failure(event, count)
    u = np.hstack([own.u for own in probes])
    added = shares * space.draw((0, "pooling"), u.shape[1])
    # The field between the pools is left free too, which adds up to three times as much.
    return _comparison(event, probes, u)(event, np.hstack([u + added, u - added]), 4.0)


@dataclass
class _Refinement:
    """A grid on its way to being fine enough. `halvings` lists the axes that have been halved."""

    regular: Event
    trace: Trace
    halvings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.longest = _MOST_SMOOTH if _smooth(self.regular.inputs) else np.inf
        self._cut()

    def _cut(self) -> None:
        inputs = self.regular.inputs
        grid = adapted(inputs.grid, self.trace, _largest(inputs), checked=not self.regular.dear)
        self.most = min(max(_MOST_VALUES, 4 * grid.size), LARGEST // len(grid["y"]))
        for axis in self.halvings:
            grid = bisected(grid, axis)
        self.event = self.regular.on(self.regular.inputs.on(grid))

    @property
    def axes(self) -> list[str]:
        """Those along which anything is read between nodes, and a finer grid can be tried."""
        grid, fields = self.event.inputs.grid, self.regular.inputs.fields.values()
        rough = {axis for own in fields for axis in own.scale_of_fluctuation}
        rough |= {"z"} if curved_profiles(self.regular.inputs.given) else set()
        return [a for a, read in grid.read.items() if a in rough and read.any() and len(read) < self.longest]

    def learn(self, trace: Trace) -> bool:
        """Take in more readings, and say whether they changed the nodes."""
        before = self.event.inputs.grid
        self.trace |= trace
        self._cut()
        after = self.event.inputs.grid
        return not all(np.array_equal(before[a], after[a]) for a in "xz") or before.size != after.size

    def unpool(self, count: int) -> dict[str | None, str]:
        """Give dense readings nodes of their own while their pooling matters. By limit state, any doubt."""
        inputs = self.event.inputs
        if len(inputs.measured_depths) <= FEW_DEPTHS:
            return {}
        depths, first = near_reading(inputs.grid, inputs.measured_depths, 1.0), self.regular
        left = _pooling_errors(self.event, count)
        for stride in (own for own in (8, 4, 2, 1) if own == 1 or len(depths) > 100 * own):
            if left.max() <= 1:
                break
            try:
                self.regular = first.on(first.inputs.on(with_landmarks(first.inputs.grid, depths[::stride])))
            except InputError:  # too many to condition on
                break
            self._cut()
            left = _pooling_errors(self.event, count)
        return {name: _POOLED for name, own in zip(first.names, left, strict=True) if own > _DOUBT / _AIM}

    def _finer(self, grid: Grid, u: Array) -> tuple[Event, Array]:
        """The event on a finer grid, and the samples on it, each twice, with opposite added detail."""
        coarse = self.event.inputs
        fine = coarse.on(grid)
        free = fine.space.draw((0, "detail", len(self.halvings)), u.shape[1])
        free -= coarse.space.expected(fine.space.expected(free, coarse.space), fine.space)
        centre = coarse.space.expected(u, fine.space)
        return self.event.on(fine), np.hstack([centre + free, centre - free])

    def refine(self, probes: list[_Probes]) -> tuple[Array, str]:
        """Halve the grid while that matters. The error left by limit state, and its main axis."""
        u = probes[0].u if probes[0].beta is None else np.hstack([own.u for own in probes])
        while axes := self.axes:
            grid, error_of = self.event.inputs.grid, _comparison(self.event, probes, u)
            trials = {axis: self._finer(bisected(grid, axis), u) for axis in axes}
            # One halving shows half of the error of moving points, and three quarters of a window's.
            errors = [error_of(*trials[axis], 2.0 if axis in grid.whole else 1.4) for axis in axes]
            if "z" in axes:  # a halving may chance to miss what the readings show between the nodes
                full = with_depths(grid, self.event.inputs.measured_depths)
                if grid.size < full.size <= _MOST_MEASURED / len(grid["y"]) and len(full["z"]) < self.longest:
                    row = axes.index("z")
                    errors[row] = np.maximum(errors[row], error_of(*self._finer(full, u), 1.0))
            left, axis = np.sum(errors, axis=0), axes[int(np.max(errors, axis=1).argmax())]
            finer, points = trials[axis]
            if left.max() <= 1 or finer.inputs.grid.size > self.most or len(self.halvings) >= 2 * _HALVINGS:
                return left, axis
            self.event, u = finer, points[:, : u.shape[1]]
            self.halvings.append(axis)
        return np.zeros(len(probes)), ""

    def doubt(self, error: float, axis: str) -> str:
        grid = self.event.inputs.grid
        spacing = np.diff(grid[axis])[grid.read[axis]].max() / min(2 * error, 16)
        return (
            f"The answer depends on the grid: a finer field along {axis} moves β by "
            f"{min(error * _AIM, 0.2):.0%} or more. Set spacing = {{ {axis} = {float(f'{spacing:.1g}'):g} }} "
            "in the domain, and make the domain no larger than the ground that is read."
        )


def resolve(regular: Event, anywhere: bool) -> Resolution:
    """The same for every seed and analysis. With `anywhere`, the grid serves readings that no trace saw."""
    grid = regular.inputs.grid
    if grid.size == 1:
        return Resolution(regular.inputs)
    block = first_year(regular).event.block
    count = int(np.clip(block, 4, _TRACED if regular.model.vectorized and not regular.dear else 6))
    u = regular.inputs.space.draw((0, "trace"), count)
    # Ordinary samples go alone too, since an error at an extreme one would hide the readings after it.
    trace = _traced(regular, u) | _traced(regular, 2.5 * u)
    work = _Refinement(regular, trace | whole_domain(grid) if anywhere else trace)
    count, names = int(np.clip(block, 8, _PROBES if regular.model.vectorized else 16)), regular.names
    pooled = work.unpool(count)
    if regular.dear:
        return Resolution(work.event.inputs, pooled | _unchecked(work))
    if not work.axes:
        return Resolution(work.event.inputs, pooled)
    ordinary = work.event.inputs.space.draw((0, "ordinary"), count)
    gross, rough_axis = work.refine([_Probes(index, ordinary) for index in range(len(names))])
    for again in (True, True, False):
        probes, halvings = _near_failure(work.event, count), len(work.halvings)
        read = [_traced(work.event, own.u[:, :: 1 if regular.model.vectorized else 4]) for own in probes]
        if again and work.learn(reduce(or_, read)):
            continue
        left, axis = work.refine(probes)
        if len(work.halvings) <= halvings + 1:  # the samples were found on nearly this grid
            break
    if gross.max() > max(left.max(), 1):
        left, axis = np.maximum(left, gross), rough_axis
    doubted = {name: float(error) for name, error in zip(names, left, strict=True) if error > _DOUBT / _AIM}
    coarse: dict[str | None, str] = {name: work.doubt(error, axis) for name, error in doubted.items()}
    return Resolution(work.event.inputs, coarse | pooled)


def for_derived(regular: Inputs) -> Inputs:
    """The inputs on the regular grid, with nodes added where derived inputs read a field."""
    if regular.grid.size == 1:
        return regular
    inputs = replace(regular, trace=(trace := Trace()))
    inputs.values(inputs.space.normals(inputs.space.draw((0, "trace"), 4)), 4, 0)
    if trace == Trace():
        return regular
    return regular.on(adapted(regular.grid, trace | whole_domain(regular.grid), _largest(regular)))


def _unchecked(work: _Refinement) -> dict[str | None, str]:
    """A model too slow to try on a finer field is doubted where its positions move over a coarse grid."""
    grid, fields = work.event.inputs.grid, work.regular.inputs.fields.values()
    for axis in sorted(grid.whole.intersection(work.axes)):
        fine = min(own.scale_of_fluctuation.get(axis, np.inf) for own in fields) / 64
        if np.diff(grid[axis]).max() > 1.001 * fine:
            note = (
                f"The positions that are read along {axis} differ between samples, and the model is too "
                f"slow to try on a finer field. Set spacing = {{ {axis} = {fine:.4g} }} or less in the "
                "domain, and under a tenth of the distance between them."
            )
            return dict.fromkeys(work.regular.names, note)
    return {}
