"""What a surrogate's error does to the pf of one limit state, and where more runs would lessen it.

Subset simulation samples the region that fails in any but the most hopeful draws of the surrogate. Each draw
k then has its own pf on those same samples,

    pfₖ = P(possible failure) · P(failure in draw k | possible failure),

and the middle 95% of the ratios pfₖ / pf is the surrogate's part of the interval (after Dubourg, Sudret and
Bourinet 2011). Over a life the ratios are those of one draw of the yearly inputs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from georel.contract import Array
from georel.events.event import Event
from georel.execution.executor import Executor
from georel.reliability import subset_simulation as subset
from georel.reliability.failure_modes import distinct, location
from georel.reliability.form import locate
from georel.reliability.job import Job
from georel.reliability.year_survey import survey
from georel.runs import coverage
from georel.runs.candidates import Candidates, State, drawn_margins, fit_of, possible, some_years, survived
from georel.runs.run import Columns

FARTHEST = 6.0
"""No run is asked for at more standard deviations than this, where pf is 1e-9."""
_POPULATION, _KEPT, _LEVELS = 3000, 1500, 11
_BEYOND = 0.8
"""A run that is to bring a design point among the runs lies this many standard deviations past it."""
_MOSTLY = 0.4
"""The share of pf that may lie beyond the runs' range in one input."""
_CLOSE, _TAIL = 0.2, 0.4
"""In standard deviations: how near a design point a run tests it, and how far past β a tail is tried."""
_TAIL_RUNS = 10
_NEARLY = 0.8
"""A design point that is further out than the nearest by more than this adds little to pf."""


class DesignPoint(NamedTuple):
    u: Array
    section: int
    year: int


@dataclass(frozen=True, eq=False)
class Assessment:
    """`pfs` are by draw, after the mean's. If none fails, pf is below `unseen`.

    `centre` is the middle of the inputs' distribution. `untried` is a doubt about the runs' spread, and
    `unreached` says that much of pf lies beyond their range.
    """

    event: Event
    state: str
    pfs: Array
    unseen: float
    design_points: Sequence[DesignPoint]
    centre: Array
    candidates: Sequence[Candidates]
    untried: str
    unreached: str

    def at(self, point: DesignPoint, radius: float = np.inf, beyond: float = 0.0) -> list[Candidates]:
        """In its year and in each survived event: at most `radius` from the centre, and then further out."""
        length = max(float(np.linalg.norm(step := point.u - self.centre)), 1e-9)
        u, reader = (
            self.centre + step * (min(length, radius) + beyond) / length,
            fit_of(self.event).solver.reader,
        )
        states: list[State] = [point.year, *survived(self.event)]
        return [Candidates.one(self.event, reader, state, u, point.section) for state in states]

    def outside(self, radius: float = np.inf) -> Iterator[tuple[str, Candidates]]:
        """For each design point that is not among the runs: why, and the run that would help."""
        fit = fit_of(self.event)
        for point in self.design_points if fit.solver.uses[self.state] else ():
            helpful = self.at(point, min(radius, FARTHEST), _BEYOND)
            for own, run in zip(self.at(point, radius), helpful, strict=True):
                if why := coverage.outside(fit.columns_for(self.state), own.columns):
                    yield why, run

    @property
    def beta(self) -> float:
        return -float(ndtri(np.clip(self.pfs[0], ndtr(-FARTHEST), 0.5)))

    @property
    def _variables(self) -> list[int]:
        """The coordinates of the random variables that reach the solver."""
        fit, owners = fit_of(self.event), self.event.one_year.owners.items()
        behind = self.event.timeline.behind(fit.solver.reader.names) if fit.solver.uses[self.state] else set()
        return [own.start for name, own in owners if name in behind and own.stop - own.start == 1]

    def untested(self) -> Iterator[Candidates]:
        """Runs at or just short of a design point, where no run has such a value of an input that drives it.

        Between two runs the surrogate draws a smooth curve, but the solver may step.
        """
        runs = fit_of(self.event).columns_for(self.state)
        for point in self.design_points if self.beta < FARTHEST - 1 else ():
            offsets = point.u - self.centre
            for short, row in product((0, 2), (row for row in self._variables if abs(offsets[row]) > 1)):
                step = _CLOSE * np.sign(offsets) * (np.arange(len(offsets)) == row)
                near, middle, far = (
                    self.at(point._replace(u=point.u + (k - short) * step))[0] for k in (-1, 0, 1)
                )
                if not coverage.any_between(runs, near.columns, far.columns):
                    yield middle
                    break

    def tails(self) -> tuple[list[str], list[Candidates]]:
        """The inputs whose tails, out to a little past β, no run has reached, and runs that would reach them.

        A way to fail that sets in only there could outweigh all of pf, and would show in no run.
        """
        event, fit, reach = self.event, fit_of(self.event), float(np.clip(self.beta + _TAIL, 2.5, 5.0))
        if not (rows := self._variables):
            return [], []
        steps = np.zeros((event.one_year.dimension, 2 * len(rows)))
        steps[np.repeat(rows, 2), range(steps.shape[1])] = np.resize([-1.0, 1.0], steps.shape[1])
        u, sections = (
            reach * steps + self.centre[:, None] * ~steps.any(axis=1, keepdims=True),
            np.zeros(steps.shape[1], int),
        )
        points = Candidates(event, fit.solver.reader, event.years[0], u, sections, np.ones(len(sections)))
        sides = coverage.beyond(fit.columns_for(self.state), points.columns)
        lacking = np.flatnonzero(np.any([*sides.values()], axis=0))
        groups = [lacking[first::_TAIL_RUNS] for first in range(min(len(lacking), _TAIL_RUNS))]
        wanted = (
            u[:, own[0]] + 0.3 * steps[:, own[0]] + (reach + 0.3) * steps[:, own[1:]].sum(axis=1)
            for own in groups
        )
        runs = [Candidates.one(event, fit.solver.reader, event.years[0], own, 0) for own in wanted]
        return [name for name, own in sides.items() if own.any()], runs


def ratios(pfs: Array) -> tuple[float, float]:
    """The ends of the surrogate's 95% interval, over the pf of its mean."""
    if not pfs[0] > 0:
        return 0.0, np.inf
    lower, upper = np.quantile(pfs[1:], [0.025, 0.975]) / pfs[0]
    return min(float(lower), 1.0), max(float(upper), 1.0)


def factor(pfs: Array) -> float:
    """By which the surrogate's error may move pf, either way."""
    lower, upper = ratios(pfs)
    return max(1 / lower if lower else np.inf, upper)


@dataclass(frozen=True, eq=False)
class _Sample:
    """Samples that each stand for the probability `weight`. Their `margins` are (draw, section, sample)."""

    u: Array
    weight: float
    margins: dict[State, Array]

    @classmethod
    def of(cls, event: Event, index: int, run: subset.Run) -> "_Sample":
        u = run.points if run.points.size else run.last
        u = u[:, np.linspace(0, u.shape[1] - 1, min(u.shape[1], _KEPT // event.sections + 200)).astype(int)]
        margins: dict[State, Array] = {year: drawn_margins(event, year, u)[index] for year in event.years}
        margins |= {own: drawn_margins(event, own, u).min(axis=0) for own in survived(event)}
        return cls(u, run.failures.moments()[0] / u.shape[1], margins)

    @property
    def failed(self) -> Array:
        """By draw and sample: failure, having survived what was survived."""
        years = [own.min(axis=1) <= 0 for state, own in self.margins.items() if isinstance(state, int)]
        stood = [own.min(axis=1) > 0 for state, own in self.margins.items() if not isinstance(state, int)]
        return np.asarray(np.all([np.any(years, axis=0), *stood], axis=0), float)

    def candidates(self, event: Event, name: str, pf: float) -> Iterator[Candidates]:
        """Each sample's stake is the chance that its sign is wrong. Near a sure surface, it is small."""
        solver = fit_of(event).solver
        for state, margins in self.margins.items():
            sections, finite = margins[0].argmin(axis=0), margins[np.isfinite(margins)]
            least, spread = margins.min(axis=1), float(finite.std()) if finite.size else 1.0
            failing, sure = (least <= 0).mean(axis=0), np.abs(least[0]) / (0.1 * spread or 1.0)
            stakes = (failing * (1 - failing) + 0.01 * ndtr(-sure) + 1e-6) * (self.weight or 1.0)
            stakes /= max(pf, 4 * stakes.sum())
            outputs = solver.uses[name] if isinstance(state, int) else solver.outputs
            yield Candidates(event, solver.reader, state, self.u, sections, stakes, tuple(outputs))


def _design_points(job: Job, index: int, sample: _Sample) -> list[DesignPoint]:
    """Where the search finds none, the likeliest failing sample stands for it, or else the weakest."""
    if modes := distinct(locate(job, index, 100).modes):
        near = [mode for mode in modes[:6] if mode.design.equivalent < modes[0].design.equivalent + _NEARLY]
        return [DesignPoint(location(job.event, mode), mode.section, mode.year) for mode in near]
    years = {state: own[0] for state, own in sample.margins.items() if isinstance(state, int)}
    least, failed = np.min([own.min(axis=0) for own in years.values()], axis=0), sample.failed[0] > 0
    pick = int((np.where(failed, (sample.u**2).sum(axis=0), np.inf) if failed.any() else least).argmin())
    year = min(years, key=lambda year: years[year][:, pick].min())
    return [DesignPoint(sample.u[:, pick], int(years[year][:, pick].argmin()), year)]


def _unreached(runs: Columns, samples: Candidates, failed: Any) -> str:
    for name, sides in (
        coverage.beyond(runs, samples.take(np.flatnonzero(failed)).columns).items() if failed.any() else ()
    ):
        if (share := np.abs(sides).mean()) > _MOSTLY:
            side = "below" if sides.sum() < 0 else "above"
            return (
                f"About {share:.0%} of pf lies where {name} is {side} all the runs, and so is an "
                "extrapolation."
            )
    return ""


def apart(job: Job) -> Job:
    """In this thread, with evaluations that are not counted among the analysis's own."""
    return Job(replace(job.event, scales=()), Executor(job.executor.stop), job.seed, job.posterior)


def ordinary(job: Job, u: Array) -> Candidates:
    """These samples in the first year, at sections in turn."""
    event, count = job.event, u.shape[1]
    sections, stakes, solver = (
        np.arange(count) % event.sections,
        np.full(count, 0.1 / count),
        fit_of(event).solver,
    )
    return Candidates(event, solver.reader, 1, u, sections, stakes, tuple(solver.outputs))


def assess(job: Job, index: int) -> Assessment:
    """`job` has any posterior of its event already."""
    whole, name = apart(job), job.event.names[index]
    job = whole.in_years(*sorted({survey(whole).weakest[index], *some_years(job.event, 4)}))
    event, wider = job.event, job.on(possible(job.event))
    count = subset.population(
        event.space, max(int(_POPULATION / (event.sections * len(event.years)) ** 0.5), 500)
    )
    u = wider.draw(key := job.key("surrogate error", index), count)
    run = subset.step_down(wider, index, key, u, wider.margins(u, True), _LEVELS)
    stood = np.ones((1, count), bool)
    for own in survived(event):
        stood = stood & (drawn_margins(event, own, u).min(axis=(0, 2)) > 0)
    shares, samples = np.maximum(stood.mean(axis=1), 1 / count), [_Sample.of(event, index, run)]
    failed = samples[0].failed
    pfs = samples[0].weight * failed.sum(axis=1)
    if failed[0].mean() < 0.15 and run.points.size:  # the mean needs failing samples of its own
        own_run = subset.simulate(job, index, (*key, "mean"), count, _LEVELS, True)
        samples.append(_Sample.of(event, index, own_run))
        pfs = samples[0].weight * failed @ (1 - failed[0])
        pfs += samples[1].weight * shares[0] * samples[1].failed.sum(axis=1)
    candidates = [own for sample in samples for own in sample.candidates(event, name, float(np.median(pfs)))]
    runs, uses = fit_of(event).columns_for(name), bool(fit_of(event).solver.uses[name])
    return Assessment(
        event,
        name,
        pfs / shares,
        0.0 if run.points.size else run.ceiling,
        _design_points(whole, index, samples[-1]),
        u.mean(axis=1) * bool(event.observed),
        candidates,
        coverage.untried(runs, ordinary(job, u[:, :400]).columns, 0.5) * uses,
        _unreached(runs, candidates[-len(samples[-1].margins)], samples[-1].failed[0] > 0) * uses,
    )
