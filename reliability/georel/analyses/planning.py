"""What some analyses still need of a surrogate, and the batch of runs that would give it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from georel.analyses.scope import Scope
from georel.analyses.surrogate_error import half_widths, rough_sobol, spread_doubt
from georel.errors import first_few
from georel.events.event import Event
from georel.events.margins import Margins
from georel.execution.executor import Executor, current_executor
from georel.fields.space import generator
from georel.preparation.compilation import resolution_of
from georel.problem.definition import Problem
from georel.reliability.job import Job
from georel.reliability.updating import update
from georel.runs import coverage, selection
from georel.runs.assessment import FARTHEST, assess, factor, ordinary
from georel.runs.candidates import Candidates, State, some_years, survived
from georel.runs.fit import Fit, fewest_runs
from georel.runs.readings import Reader
from georel.runs.run import Columns, joined
from georel.runs.verdict import NominalError, how_far, too_few

SETTLED, SETTLED_SHARE, SETTLED_NOMINAL = 1.15, 0.02, 0.02
"""The surrogate's error at which runs may stop: in pf, in a Sobol index, and in a nominal resistance."""
_POOL, _REACH = 1500, 3.0
_AT_ONCE = 4
"""A batch serves this many unsettled designs. The rest wait for a later one."""


class Need(NamedTuple):
    """One result's doubt. `runs` must be made, and the others are chosen among `candidates`."""

    words: str
    settled: bool
    runs: Sequence[Candidates] = ()
    candidates: Sequence[Candidates] = ()
    beta: float = 0.0


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """Reads the fields as the solver and its surrogate will, so one grid serves both. It runs nothing."""

    problem: Problem
    reader: Reader
    others: Callable[..., Any] | None

    def rehearse(self, /, **values: Any) -> None:
        assert self.problem.surrogate_model is not None
        self.reader(self.problem.surrogate_model, values)
        if self.others:
            self.others(**values)

    __call__ = rehearse


@dataclass(eq=False)
class Planner:
    """Chooses runs for a scope. `others` gives, for a problem, what reads its fields beside the `reader`.

    `states` are the limit states' names. `reasons` gathers any doubts about the grids that runs are drawn on.
    """

    scope: Scope
    reader: Reader
    states: tuple[str, ...]
    others: Callable[[Problem], Callable[..., Any] | None]
    anywhere: bool = False
    reasons: dict[str, None] = field(default_factory=dict)
    _events: dict[Problem, Event] = field(default_factory=dict)

    def event(self, problem: Problem) -> Event:
        if (found := self._events.get(problem)) is None:
            rehearsal = Margins(
                problem, Rehearsal(problem, self.reader, self.others(problem)), problem.setup, self.states
            )
            resolution = resolution_of(Event.of(rehearsal), self.anywhere)
            self.reasons |= dict.fromkeys(resolution.reasons.values())
            found = Event.of(replace(rehearsal, function=problem.setup.model.function)).on(
                replace(resolution.inputs)
            )
            self._events |= {problem: found} if problem in self.scope.spread else {}
        return found

    def _of_pf(self, job: Job, aimed: str | None) -> Iterator[Need]:
        """Of a design that is solved for, only the limit states that matter to it."""
        states = job.event.names
        parts = [assess(job, i) for i, name in enumerate(states) if aimed not in states or name == aimed]
        total = sum(own.pfs[0] for own in parts)
        for own in (own for own in parts if aimed is None or own.pfs.max() >= 0.01 * total):
            outside, moved = list(own.outside(FARTHEST)), factor(own.pfs)
            remote = np.quantile(own.pfs, 0.975) + own.unseen < ndtr(-FARTHEST)
            words = f"the surrogate's error may move the pf of {own.state} {how_far(moved)}"
            words = f"the pf of {own.state} is below {ndtr(-FARTHEST):.0e}" if remote else words
            names, tails = ([], []) if remote and parts[1:] else own.tails()
            words += ", and its design point lies outside the runs" * bool(outside)
            words += f", and no run has yet tried the tails of {first_few(names, 4)}" * bool(tails)
            untested = [] if outside else list(own.untested())
            words += ", and no run has yet tested its design point" * bool(untested)
            narrow = bool(own.untried or (own.unreached and own.beta < 5))
            words += ", and the runs cover too little of the inputs" * (narrow and not tails)
            settled = not (outside or untested or tails or narrow) and (remote or moved <= SETTLED)
            runs = [*(run for _, run in outside), *untested, *tails]
            yield Need(words, settled, runs, () if remote else own.candidates, own.beta * (not remote))

    def _of_variance(self, job: Job) -> Need:
        widest = max(float(own.max()) for own in half_widths(job, rough_sobol).values())
        samples = ordinary(job, job.in_years(1).draw(job.key("ordinary"), 300))
        samples.stakes[:] *= min(widest / SETTLED_SHARE, 2.0)
        words = f"the surrogate's error may move a Sobol index by ±{widest:.3f}"
        words += ", and the runs cover too little of the inputs" * (narrow := bool(spread_doubt(job)))
        return Need(words, widest <= SETTLED_SHARE and not narrow, (), [samples])

    def _of_nominal(self, event: Event, only_outside: bool) -> Iterator[Need]:
        for state, year in zip(event.names, event.nominal()[1], strict=True):
            own = NominalError.of(event, state, year)
            if own.outside or not (own.made or only_outside or own.share <= SETTLED_NOMINAL):
                yield Need(f"the nominal margin of {state} is uncertain", False, [own.run])

    def needs(self) -> dict[str, list[Need]]:
        """By design: of them all, or until a few are found that are not settled."""
        found, waiting = dict[str, list[Need]](), 0
        for name, problem, asked, aimed in self.scope.designs():
            event, own = self.event(problem), list[Need]()
            if event.space.dimension and asked - {"nominal"}:
                job = update(Job(event, Executor(current_executor().stop), self.scope.seed), 0.1)
                if not (job.posterior and job.posterior.status == "failed"):
                    own += self._of_pf(job, aimed) if "pf" in asked else []
                    own += [self._of_variance(job)] if "variance" in asked else []
            own += self._of_nominal(event, aimed is not None) if "nominal" in asked else []
            found.setdefault(name, []).extend(own)
            if (waiting := waiting + any(not need.settled for need in own)) >= _AT_ONCE:
                break
        return found

    def _pool(self, reach: float, turn: int) -> list[Candidates]:
        """Samples spread evenly to `reach` standard deviations, in each variable and each field's level."""
        found, reader = list[Candidates](), self.reader
        for number, problem in enumerate(self.scope.spread):
            event, rng = self.event(problem), generator((self.scope.seed, "space filling", turn, number))
            behind = event.timeline.behind(reader.names)
            rows = [
                own.start for name, own in event.one_year.owners.items() if name.partition("/")[0] in behind
            ]
            states: list[State] = [*some_years(event, 8), *survived(event)]
            count = max(_POOL // len(self.scope.spread) // len(states) // event.sections, 8)
            for state in states:
                u, wide = (
                    rng.standard_normal((event.one_year.dimension, count)),
                    rng.uniform(-1, 1, (len(rows), count)),
                )
                u[rows] = reach * wide / np.maximum(np.linalg.norm(wide, axis=0) / 1.2, 1)
                found.append(
                    Candidates(
                        event, reader, state, u, rng.integers(event.sections, size=count), np.ones(count)
                    )
                )
        return found

    def nominal(self) -> Candidates:
        return Candidates.one(self.event(self.scope.spread[0]), self.reader, 1, None, 0)

    def first_runs(self) -> int:
        """How many fill the space, before any goes where pf is in doubt."""
        return max(fewest_runs(joined([own.columns for own in self._pool(_REACH, 0)])) + 1, 8)

    def batch(
        self,
        fit: Fit | None,
        needs: Sequence[Need],
        earlier: Sequence[Columns],
        pending: Sequence[Columns],
        count: int,
    ) -> list[Candidates]:
        """`earlier` are all the runs so far, the `pending` ones too. The first of all is at nominal values.

        At least a quarter of every batch goes on filling the space or its edges, to find ways to fail that no
        run has shown.
        """
        chosen = [self.nominal()] * (not earlier and count > 0)
        for run in (run for need in needs for run in need.runs):
            coming = [*pending, *(own.columns for own in chosen)]
            if len(chosen) < (count + 1) // 2 and not coverage.is_catered_for(run.columns, earlier, coming):
                chosen.append(run)
        quarter = max((len(earlier) + count) // 4 - len(earlier) // 4 - len(chosen) // 2, 0)
        filling = max(quarter, self.first_runs() - len(earlier)) if fit and not too_few(fit) else count
        if fit:
            waiting = [need for need in needs if not need.settled and need.candidates] or needs
            sets = [own for need in waiting for own in need.candidates]
            taken = [*pending, *(own.columns for own in chosen)]
            chosen += selection.most_informative(fit, sets, taken, count - len(chosen) - filling)
        reach = float(np.clip(max((need.beta for need in needs), default=0.0) + 0.8, _REACH, 5.0))
        known = [*earlier, *(own.columns for own in chosen)]
        return chosen + selection.space_filling(self._pool(reach, len(earlier)), known, count - len(chosen))
