"""One surrogate for a range of designs, which has the design's value as one more input.

`risk` needs the whole curve, so it trains at several designs together. A calibration needs only the designs
that it tries, and each of those starts from the calls of all before it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from georel.contract import Array
from georel.events.event import Event
from georel.reliability.active_learning import Plan
from georel.reliability.active_learning.estimation import (
    estimates_of,
    first_years,
    new_run,
    on_surrogates,
    targets_of,
    training,
    view_of,
)
from georel.reliability.active_learning.surrogate import learnt_event
from georel.reliability.active_learning.view import DESIGNS
from georel.reliability.estimate import Estimate
from georel.reliability.job import Job


def learn_designs(
    job: Job, event_at: Callable[[float], Event], designs: Array, plan: Plan
) -> tuple[Job, Callable[[float], Event]]:
    """A job on surrogates, and their event for any value of the design, from calls at these values."""
    view, targets = view_of(job, designs), targets_of(job.event, None)
    levels = np.roll(range(len(designs)), len(designs) // 2).tolist()  # so that the middle one is last
    pinned = [replace(targets[-1], pinned=view.pinned(DESIGNS, level), trail=[]) for level in levels]
    events, run = [event_at(value) for value in designs.tolist()], new_run(view, targets[:-1] + pinned, plan)
    with training(job, run, events.__getitem__) as tell:
        run.run(tell)

    def learnt_at(value: float) -> Event:
        return learnt_event(event_at(value), run, {DESIGNS: value})

    return on_surrogates(job, learnt_at(designs[0])), learnt_at


class SharedSurrogate:
    """For `only` one label. `designs` are the values at which the model may be called, closely spaced.

    It starts from a few calls across them all. Each training may take the plan's budget.
    """

    def __init__(
        self, job: Job, event_at: Callable[[float], Event], designs: Array, plan: Plan, only: int
    ) -> None:
        self._event_at, self._designs, self._only = event_at, designs, only
        job = job.on(event_at(designs[len(designs) // 2]))
        view, self._targets = view_of(job, designs), targets_of(job.event, only)
        self._first_year = first_years(view, self._targets)
        self._run = run = new_run(view, [*self._targets[:-1], *self._first_year, self._targets[-1]], plan)
        self._budget, self._radius = run.plan.budget, 0.0
        with training(job, run, self._of_level):
            run.begin()

    def _of_level(self, level: int) -> Event:
        return self._event_at(float(self._designs[level]))

    def job_at(self, job: Job, value: float) -> Job:
        """On the surrogates as they are."""
        return on_surrogates(job, learnt_event(self._event_at(value), self._run, {DESIGNS: value}))

    def train(self, job: Job, value: float, rough: bool = False) -> None:
        """Call the model at this design until its pf is settled, or if `rough` only a few times."""
        run, level = self._run, int(np.abs(self._designs - value).argmin())
        for target in run.targets:
            target.pinned, target.trail = {**target.pinned, **run.features.view.pinned(DESIGNS, level)}, []
            run.look(target)
        if run.radius > self._radius + 0.75:  # other failure modes were looked for only nearer in
            run.far_calls = run.scattered_calls = 0
        run.plan = replace(run.plan, budget=run.calls + self._budget)
        with training(job, run, self._of_level) as tell:
            if rough:
                run.train_roughly(2)
            else:
                run.run(tell)
                self._radius = max(self._radius, run.radius)

    def estimate(self, job: Job, value: float) -> tuple[Job, Estimate]:
        """At the design of the last training, with the surrogates' job there."""
        cheap = self.job_at(job, value)
        cheap, (found,) = estimates_of(job, cheap, self._run, self._targets, self._first_year, self._only)
        return cheap, found
