"""One problem as a function of the value that is solved for: its β by either method, and its design point."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy.special import ndtri

from georel.analyses.design_point_factors import design_point_factors
from georel.analyses.probability import MAX_EVALUATIONS, probabilities
from georel.analyses.running import run
from georel.analyses.surrogate_error import with_pf_error
from georel.contract import SYSTEM, Array
from georel.design.load_combinations import Companions, with_leading
from georel.design.root_finding import scan_points
from georel.errors import InputError, located
from georel.events.event import Event
from georel.events.margins import Margins
from georel.inputs.adapter import Adapter
from georel.inputs.kinds import marginal_of
from georel.preparation.common_grid import common_grid
from georel.preparation.compilation import Diagnostics, regular_event
from georel.preparation.tails import tail_warnings
from georel.problem.definition import Problem
from georel.reliability import form
from georel.reliability.active_learning import BATCH, BUDGET, TARGET_COV, Plan
from georel.reliability.estimate import Estimate
from georel.reliability.failure_modes import distinct
from georel.reliability.job import Job
from georel.reliability.updating import update
from georel.runs.verdict import extrapolation
from georel.status import FARTHEST, TOLERATED
from georel.validation import choice

if TYPE_CHECKING:
    from georel.reliability.active_learning.designs import SharedSurrogate

ROUGH = 0.2
"""The cov of a pf that only guides a search."""
_LEVELS = 4097
_KEPT = 24
_Result = TypeVar("_Result")


def index_of(found: Estimate) -> float:
    """β, within the range that can be interpolated."""
    return FARTHEST if np.isnan(found.pf) else float(np.clip(-ndtri(found.pf), -FARTHEST, FARTHEST))


@dataclass
class Designs:
    """With `companions`, the load `leading` has its maximum.

    Given `between`, a dear model has one surrogate for all the designs. `trained` lists the values at which
    it has been trained. Any that are given are trained at again when it is first needed, which repeats calls
    that were saved.
    """

    problem: Problem
    solve_for: str
    limit_state: str | None = None
    load_factor: float = 1.0
    target_period: str | None = None
    seed: int = 0
    method: str = "sampling"
    target_cov: float = 0.02
    between: Sequence[float] | None = None
    companions: Companions | None = None
    leading: str = ""
    trained: tuple[float, ...] = ()
    evaluations: int = field(default=0, init=False)
    names: tuple[str, ...] = field(init=False)
    index: int | None = field(init=False)
    warnings: tuple[str, ...] = field(default=(), init=False)
    """Those of the last design that was estimated."""

    def __post_init__(self) -> None:
        event = Event.of(Margins.of(self.problem))
        self.problem.timeline.refuse_solving(self.solve_for)
        if self.target_period == "annual" and not self.problem.timeline.life:
            raise InputError("target_period says which years the target is for, so it needs a service_life.")
        name = choice("limit_state", self.limit_state or event.labels[-1], [*event.names, SYSTEM])
        self.limit_state = name if name in event.labels else event.names[0]
        self.names = event.names
        self.index = event.names.index(self.limit_state) if self.limit_state in event.names else None
        self._problems: dict[float, Problem] = {}
        self._shared: SharedSurrogate | None = None
        self._anywhere = False

    @classmethod
    def of(cls, problem: Problem, options: Mapping[str, Any]) -> "Designs":
        """From the options of an analysis. It refuses those that do not fit the problem."""
        keys = options.keys() & cls.__dataclass_fields__.keys()
        designs = cls(problem, **{key: options[key] for key in keys if options[key] is not None})
        for own in designs.combinations():
            for end in options["between"]:
                own.at(end)
        return designs

    def combinations(self) -> list["Designs"]:
        """One for each leading load, or else this one."""
        return [replace(self, leading=name) for name in self.companions or ()] or [self]

    @property
    def learns(self) -> bool:
        """Whether it works on a shared surrogate."""
        return self.problem.dear and self.between is not None and self.problem.setup.model.prepare is None

    @property
    def _only(self) -> int:
        return len(self.names) if self.index is None else self.index

    def at(self, value: float) -> Problem:
        """The last few are kept, with their grids and any preparation."""
        if (problem := self._problems.pop(value, None)) is None:
            with located(f"solve_for = '{self.solve_for}' at {value:g}"):
                problem = self.problem.with_value(self.solve_for, float(value))
            if self.companions and self.leading:
                problem = with_leading(problem, self.companions, self.leading)
        self._problems = dict([*self._problems.items(), (value, problem)][-_KEPT:])
        return problem

    def events(self, diagnostics: Diagnostics) -> Callable[[float], Event]:
        """The event of any design, on one grid for them all."""
        assert self.between is not None
        problems = map(self.at, np.linspace(self.between[0], self.between[1], 3).tolist())
        grid = common_grid(
            [regular_event(p, diagnostics.preparations) for p in problems], diagnostics.anywhere
        )

        def event_at(value: float) -> Event:
            event = regular_event(problem := self.at(value), diagnostics.preparations)
            return event.on(problem.setup.on(grid)) if problem.setup.fields or grid.size > 1 else event

        return event_at

    def _surrogate(self, job: Job, diagnostics: Diagnostics) -> "SharedSurrogate":
        from georel.reliability.active_learning.designs import (
            SharedSurrogate,  # which needs SciPy's optimisers
        )

        if self._shared is None or diagnostics.anywhere != self._anywhere:
            assert self.between is not None
            budget, self._anywhere = BUDGET * (1 + job.event.survived), diagnostics.anywhere
            plan = Plan(budget, BATCH, max(self.target_cov, TARGET_COV), (self.seed, "active_learning"))
            values = scan_points(self.between[0], self.between[1], _LEVELS)
            self._shared = SharedSurrogate(job, self.events(diagnostics), values, plan, self._only)
            for value in self.trained:
                self._shared.train(job, value)
            job.budget.spent *= not self.trained
        return self._shared

    def run(
        self, value: float, work: Callable[[Job, Job, Diagnostics], _Result], train: bool = True
    ) -> _Result:
        """`work` gets the job to work on, and that of the model itself. Those differ if it `learns`."""

        def whole(job: Job, diagnostics: Diagnostics) -> _Result:
            cheap = job
            if self.learns:
                shared = self._surrogate(job, diagnostics)
                if train and self.trained[-1:] != (value,):
                    shared.train(job, value)
                    self.trained += (value,)
                cheap = shared.job_at(job, value)
            found = work(cheap, job, diagnostics)
            self.evaluations += job.evaluations
            return found

        return run(self.at(value), self.seed, whole, "Calibration", self._anywhere)

    def train_roughly(self, value: float) -> None:
        """Train the surrogate with a few calls at a design that may be far from the answer."""
        self.run(
            value,
            lambda _, job, diagnostics: self._surrogate(job, diagnostics).train(job, value, True),
            False,
        )

    def _for_period(self, found: Estimate) -> Estimate:
        return found.worst_year if self.target_period == "annual" else found

    def estimate(
        self, value: float, cov: float | None = None, stream: int = 0, train: bool = True
    ) -> Estimate:
        """By sampling. Runs with different `stream` numbers are independent."""

        def work(job: Job, own: Job, diagnostics: Diagnostics) -> Estimate:
            if self._shared and train:
                updated, estimate = self._shared.estimate(own, value)
            else:
                job, aim = replace(job, seed=self.seed + (stream << 64)), cov or self.target_cov
                aim = max(aim, TARGET_COV / 2 * self.learns)
                updated, (estimate, *_), _ = probabilities(job, aim, MAX_EVALUATIONS, self._only)
            estimate = self._for_period(estimate)
            estimate = with_pf_error(updated, self.index, estimate) if stream == 1 else estimate
            tails = tail_warnings(own.event, self.limit_state) if stream == 1 else []  # the final check
            self.warnings = (*diagnostics.warnings, *tails, *self.spread_notes)
            diagnostics = diagnostics.given(updated.posterior)
            message = estimate.message * (estimate.status != "ok")
            status, message = diagnostics.qualify(str(self.limit_state), estimate.status, message, True)
            lower, upper = map(float, diagnostics.widened(estimate.lower, estimate.upper))
            return replace(estimate, lower=lower, upper=upper, status=status, message=message)

        return self.run(value, work, train)

    def _first_order(self, job: Job) -> list[form.Approximation]:
        """For each limit state that is aimed at."""
        if job.posterior and job.posterior.status == "failed":
            return [form.Approximation(status="failed")]
        indices = range(len(self.names)) if self.index is None else [self.index]
        return [form.locate(job, index, 100) for index in indices]

    def approximation(self, value: float, train: bool = True) -> Estimate:
        """By FORM."""

        def work(job: Job, *_: object) -> Estimate:
            parts = self._first_order(job := update(job, None))
            return self._for_period(form.system(job.event, parts) if parts[1:] else parts[0])

        return self.run(value, work, train)

    def beta(self, value: float, cov: float | None = None, train: bool = True) -> float:
        """By the method. Sampling stands in where FORM finds no design point."""
        if self.method == "form" and not np.isnan((found := self.approximation(value, train)).pf):
            return index_of(found)
        return index_of(self.estimate(value, cov, train=train))

    def checked(self, value: float) -> tuple[Estimate, float]:
        """A design's fresh estimate, and its β by the method. It is `suspect` if those disagree."""
        check = self.estimate(value, stream=1)
        if self.method != "form":
            return check, float(-ndtri(check.pf))
        found = self.approximation(value)
        if np.isnan(found.pf) and check.pf > 0:
            check = check.noted("suspect", "FORM found no design point here, so sampling stood in for it.")
        elif found.pf > 0 and not check.lower / TOLERATED <= found.pf <= check.upper * TOLERATED:
            sampled = f"{-ndtri(check.pf):.2f}" if check.pf > 0 else f"above {-ndtri(check.upper):.2f}"
            note = f"FORM gives β = {-ndtri(found.pf):.2f} here, but by sampling it is {sampled}."
            check = check.noted("suspect", f"{note} Leave method out to calibrate by sampling.")
        return check, float(-ndtri(found.pf))

    def reduction_factors(self, value: float) -> Array:
        """Of each limit state."""
        _, resistance, load = Event.of(Margins.of(self.at(value))).nominal()[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(self.load_factor * load / np.where(resistance > 0, resistance, 0.0))

    def nominal_doubt(self, value: float) -> str:
        """If a surrogate's runs leave open the nominal values, on which the factors rest."""
        problem = self.at(value)
        return extrapolation(problem, "nominal", lambda own: Event.of(Margins.of(problem, own)).nominal())

    def reduction_factor(self, value: float) -> float:
        """As a rule applies it: for the system, the least that lets every limit state pass."""
        factors = self.reduction_factors(value)
        return float(factors.max() if self.index is None else factors[self.index])

    def governing(self, value: float) -> int:
        """The limit state with the highest pf, of those that are aimed at."""
        if self.index is not None:
            return self.index
        if self.problem.dear or self.method == "form":
            found = self.run(value, lambda job, *_: self._first_order(update(job, None)))
            return int(np.nan_to_num([own.pf for own in found]).argmax())
        parts = [replace(self, limit_state=name) for name in self.names]
        pfs = [part.estimate(value, ROUGH / 2).pf for part in parts]
        self.evaluations += sum(part.evaluations for part in parts)
        return int(np.nan_to_num(pfs).argmax())

    def partial_factors(self, value: float, index: int) -> Array:
        """At one limit state's likeliest design point: in the weakest year, and given any observations."""

        def work(job: Job, own: Job, _: Diagnostics) -> Array:
            found = form.locate(job := update(job, None), index, 100)
            if not found.modes or found.missed:
                return np.full(len(job.event.inputs.space.sources), np.nan)
            event = job.event.with_models(lambda model: model.spread_over(own.executor))
            return design_point_factors(event, distinct(found.modes)[0], 0.01 if self.learns else 1e-9)

        return self.run(value, work)

    @property
    def spread_notes(self) -> list[str]:
        """For a distribution of another library, whose parameters do not say what its spread should do."""
        given = self.problem.inputs.get(self.solve_for)
        if not isinstance(own := marginal_of(given), Adapter) or own.keeps_cov:
            return []
        return [
            f"'{self.solve_for}' is shifted to each mean, so it keeps its std. To keep its cov, solve for a "
            "constant that multiplies it."
        ]
