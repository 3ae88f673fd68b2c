"""Active learning on an event.

Over a life, the year is one more input of the surrogate, which learns the failure of a year taken at random.
Each survived event has a surrogate of its own, and is called at the same points. The probability that was
asked for is then sampled on the surrogates, and their doubt about the one that was learnt widens its
interval.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from georel.contract import Array
from georel.errors import InputError
from georel.events.event import Event
from georel.events.likelihood import survivals
from georel.execution.executor import Executor
from georel.execution.progress import Bar
from georel.fields.space import generator
from georel.problem.timeline import steps_in_time
from georel.reliability.active_learning import Plan, status
from georel.reliability.active_learning.acquisition import Place
from georel.reliability.active_learning.features import Features
from georel.reliability.active_learning.loop import Learning, Target
from georel.reliability.active_learning.surrogate import learnt_event
from georel.reliability.active_learning.training import Training
from georel.reliability.active_learning.view import DESIGNS, YEARS, View
from georel.reliability.automatic import failure_probabilities
from georel.reliability.estimate import Estimate, bound, unknown
from georel.reliability.failure_modes import distinct, location
from georel.reliability.form import locate
from georel.reliability.job import Job
from georel.reliability.updating import update
from georel.status import worst

_USUAL = 40
_EVALUATIONS = 10**6
"""Of the surrogates, in sampling them."""


def _margins(job: Job, call: tuple[Event, int, Array]) -> Array:
    """As (limit state and then the same in each survived event, point), at one section."""
    event, section, u = call
    normals, count = event.one_year.normals(u), u.shape[1]
    margins = event.model(normals, count, section, False, event.held(event.years[0]))
    job.budget.spent += count * (1 + event.survived)
    return np.vstack([margins[:, 0], survivals(event.observed, normals, count, section, False)])


def _called(
    job: Job, view: View, event_at: Callable[[int], Event], bar: Bar, places: Sequence[Place]
) -> Array:
    """The calls run side by side. A dear model sees to that itself, if it can be given them together."""
    v = np.column_stack([point for point, _ in places])
    levels, u = dict.fromkeys((YEARS, DESIGNS), np.zeros(len(places), int)) | view.levels(v), view.points(v)
    events = {
        level: event_at(level).with_models(lambda model: model.spread_over(job.executor, bar))
        for level in set(levels[DESIGNS].tolist())
    }
    if job.event.dear and not view.settings and view.sections == 1:
        return np.hstack(job.map(_margins, [(events[0].in_years(1), 0, u)]))
    calls = [
        (events[levels[DESIGNS][i]].in_years(int(levels[YEARS][i]) + 1), section, u[:, [i]])
        for i, (_, section) in enumerate(places)
    ]
    return np.hstack(job.side_by_side(_margins, calls, bar))


def view_of(job: Job, designs: Array) -> View:
    event, years = job.event, np.array(job.event.in_years(*job.event.years).years, float)
    posterior = update(job.on(event.measured), None).posterior
    settings = {name: values for name, values in ((YEARS, years), (DESIGNS, designs)) if len(values) > 1}
    return View(event, settings, posterior.laplace if posterior else None)


def new_run(view: View, targets: list[Target], plan: Plan) -> Learning:
    """`plan.budget` counts calls, of which a point takes one more for each survived event."""
    each = 1 + view.event.survived
    if plan.budget < 4 * each:
        raise InputError(f"max_evaluations must be at least {4 * each}, to call each survived event too.")
    features, points = Features.of(view, generator((*plan.key, "features"))), plan.budget // each
    return Learning(
        features, replace(plan, budget=points), [Training()] * len(view.event.names) * each, targets
    )


@contextmanager
def training(
    job: Job, run: Learning, event_at: Callable[[int], Event]
) -> Iterator[Callable[[int, int], None]]:
    """Let the run call the model, whose event is by level of the design. It yields what moves the bar."""
    each, start = 1 + job.event.survived, run.calls
    with job.executor.track(
        "Active learning", min(run.plan.budget - start, _USUAL) * each, calls=True
    ) as bar:
        run.call = partial(_called, job, run.features.view, event_at, bar)
        yield lambda done, total: bar.expect((done - start) * each, (total - start) * each)


def targets_of(event: Event, only: int | None) -> list[Target]:
    """For each label, or `only` one. Any survival comes first, since its chance divides all the rest."""
    size, survived = len(event.names), tuple(range(len(event.names), len(event.names) * (1 + event.survived)))
    states = [*((state,) for state in range(size)), tuple(range(size))][: len(event.labels)]
    wanted = states if only is None else [states[min(only, len(states) - 1)]]
    return [Target(own, survived) for own in [()] * bool(survived) + wanted]


def first_years(view: View, targets: list[Target]) -> list[Target]:
    """The last target again in the first year, if the years differ."""
    return [replace(targets[-1], pinned=view.pinned(YEARS, 0), trail=[])] if YEARS in view.settings else []


def _widened(table: Array, doubt: Array | float) -> Array:
    """(pf, lower, upper, cov) with a further, independent cov."""
    with np.errstate(all="ignore"):
        down, up = np.exp(np.hypot(np.log(table[1:3] / table[0]), 1.96 * doubt))
    ends = np.where(table[0] > 0, [table[0] / down, np.minimum(table[0] * up, 1.0)], table[1:3])
    return np.array([table[0], *ends, np.hypot(table[3], doubt)])


def _joined(event: Event, run: Learning, learnt: Estimate, sampled: Estimate, covs: Array) -> Estimate:
    """What was sampled on the surrogates, with their own `covs` by year, and the status of their training."""
    if not (learnt.pf > 0 and sampled.pf > 0):
        stood = max(run.targets[0].prediction.estimate.lower, 1e-300) if event.survived else 1.0
        upper = float(np.fmax(learnt.upper * len(event.years) / stood, sampled.upper))
        status, doubt = worst([learnt.status, sampled.status]), learnt.message * (learnt.status == "suspect")
        return bound(upper, learnt.evaluations, learnt.method).noted(status, doubt)
    whole = np.array([sampled.pf, sampled.lower, sampled.upper, sampled.cov])
    pf, lower, upper, cov = _widened(whole, covs[-1]).tolist()
    by_year, annual = (None if t is None else _widened(t, covs) for t in (sampled.by_year, sampled.annual))
    history = learnt.history * np.array([1 + event.survived, *[pf / learnt.pf] * 3])[:, None]
    found = replace(sampled, lower=lower, upper=upper, cov=cov, by_year=by_year, annual=annual)
    found = replace(found, evaluations=learnt.evaluations, method=learnt.method, invalid=learnt.invalid)
    found = replace(found, history=history, message=found.message * (found.status != "ok"))
    found = found.noted(learnt.status, learnt.message)
    if note := steps_in_time(event.inputs, event.timeline):
        return found.noted("suspect", note)
    if (measured := run.features.view.measured) and found.modes:
        point = location(event, distinct(found.modes)[0])[:, None]
        offsets = [c.narrowing(point - c.mean[:, None], -1) for c in measured.components if c.narrowing]
        if min(map(np.linalg.norm, offsets), default=0.0) > run.radius + 3:
            note = "Given the measurements, failure is likeliest far from all the calls."
            return found.noted("suspect", note)
    return found


def on_surrogates(job: Job, event: Event) -> Job:
    return Job(event, Executor(job.executor.stop), job.seed)


def learn_probabilities(job: Job, plan: Plan, only: int | None = None) -> tuple[Job, list[Estimate]]:
    """The surrogates' job, and an estimate for each limit state and the system, or for `only` one."""
    view, targets = view_of(job, np.empty(0)), targets_of(job.event, only)
    first_year = first_years(view, targets)
    run = new_run(view, [*targets[:-1], *first_year, targets[-1]], plan)
    with training(job, run, lambda _: job.event) as tell:
        run.run(tell)
    return estimates_of(
        job, on_surrogates(job, learnt_event(job.event, run, {})), run, targets, first_year, only
    )


def estimates_of(
    job: Job, cheap: Job, run: Learning, targets: list[Target], first_year: list[Target], only: int | None
) -> tuple[Job, list[Estimate]]:
    """From a finished run, and the job `cheap` on its surrogates."""
    event, plan, labels = job.event, run.plan, targets[bool(job.event.survived) :]
    estimates = [replace(status.judged(run, own), evaluations=job.evaluations) for own in labels]
    cheap = update(cheap, plan.target_cov / 10)
    if len(event.years) == 1 and not event.observed:
        modes = [locate(cheap, index, 100).modes if only is None else () for index in range(len(event.names))]
        found = ([mode for state in own.states for mode in modes[state]] for own in labels)
        return cheap, [replace(e, modes=own * (e.pf > 0)) for e, own in zip(estimates, found, strict=True)]
    if cheap.posterior and cheap.posterior.status == "failed":
        return cheap, [unknown("failed", "", job.evaluations)] * len(labels)
    for row, sampled in enumerate(failure_probabilities(cheap, plan.target_cov, _EVALUATIONS, only)):
        last, *others = (min(own.prediction.doubt, 10.0) for own in (labels[row], *first_year, targets[0]))
        covs = np.linspace(last, max([last, *others[:-1]]), len(event.years))[::-1]
        covs = np.hypot(covs, others[-1] if event.survived else 0.0)
        estimates[row] = _joined(event, run, estimates[row], sampled, covs)
    return cheap, estimates
