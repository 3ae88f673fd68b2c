"""Solving for the design that reaches a target β, and the factors that describe it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from georel.analyses.labels import INPUT, INVALID, Variables, column, dataset, outcome
from georel.analyses.partial_factors import partial_factors
from georel.analyses.probability import MAX_EVALUATIONS, probabilities
from georel.analyses.running import analysis, run
from georel.contract import SYSTEM, Array
from georel.design import root_finding as root
from georel.errors import InputError, located
from georel.events.event import Event
from georel.events.margins import Margins
from georel.inputs.adapter import Adapter
from georel.preparation.compilation import Diagnostics
from georel.preparation.tails import tail_warnings
from georel.problem.definition import Problem
from georel.problem.intent import target_doubt
from georel.reliability import form
from georel.reliability.estimate import Estimate
from georel.reliability.failure_modes import distinct
from georel.reliability.job import Job
from georel.reliability.updating import update
from georel.status import FARTHEST, invalid_sentence, sentences, worst
from georel.validation import choice

TARGET, CHECK, BY_CHECK = "target_beta", "check", "check_reduction_factor"
_ROUGH = 0.2
_TOLERANCE = 0.05


@dataclass
class Designs:
    """One problem as a function of the value that is solved for."""

    problem: Problem
    solve_for: str
    limit_state: str | None = None
    load_factor: float = 1.0
    target_period: str | None = None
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

    @classmethod
    def of(cls, problem: Problem, options: Mapping[str, Any]) -> "Designs":
        """From the options of `calibrate` or `risk`. It refuses those that do not fit the problem."""
        keys = ("solve_for", "limit_state", "load_factor", "target_period")
        designs = cls(problem, **{key: options[key] for key in keys if key in options})
        for end in options["between"]:
            designs.at(end)
        return designs

    def at(self, value: float) -> Problem:
        with located(f"solve_for = '{self.solve_for}' at {value:g}"):
            return self.problem.with_value(self.solve_for, float(value))

    def reduction_factors(self, value: float) -> Array:
        """Of each limit state."""
        _, resistance, load = Event.of(Margins.of(self.at(value))).nominal()[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(self.load_factor * load / np.where(resistance > 0, resistance, 0.0))

    def reduction_factor(self, value: float) -> float:
        """As a rule applies it: for the system, the least that lets every limit state pass."""
        factors = self.reduction_factors(value)
        return float(factors.max() if self.index is None else factors[self.index])

    def estimate(self, value: float, target_cov: float, seed: int, stream: int = 0) -> Estimate:
        """Runs with different `stream` numbers are independent."""

        def work(job: Job, diagnostics: Diagnostics) -> Estimate:
            only = len(job.event.names) if self.index is None else self.index
            job = replace(job, seed=seed + (stream << 64))
            updated, (estimate, *_), _ = probabilities(job, target_cov, MAX_EVALUATIONS, only)
            estimate = estimate.worst_year if self.target_period == "annual" else estimate
            tails = tail_warnings(job.event, self.limit_state) if stream == 1 else []  # the final check
            self.evaluations += job.evaluations
            self.warnings = (*diagnostics.warnings, *tails, *self.spread_notes)
            diagnostics = diagnostics.given(updated.posterior)
            own = estimate.message * (estimate.status != "ok")
            status, message = diagnostics.qualify(str(self.limit_state), estimate.status, own, True)
            lower, upper = map(float, diagnostics.widened(estimate.lower, estimate.upper))
            return replace(estimate, lower=lower, upper=upper, status=status, message=message)

        return run(self.at(value), seed, work, "Calibration")

    def beta(self, value: float, target_cov: float, seed: int) -> float:
        estimate = self.estimate(value, target_cov, seed)
        return FARTHEST if np.isnan(estimate.pf) else float(np.clip(-ndtri(estimate.pf), -FARTHEST, FARTHEST))

    def _likeliest(self, job: Job, _: Diagnostics) -> int:
        job = update(job, None)
        pfs = [form.locate(job, index, 100).pf for index in range(len(self.names))]
        self.evaluations += job.evaluations
        return int(np.nan_to_num(pfs).argmax())

    def governing(self, value: float, seed: int) -> int:
        """The limit state with the highest pf, of those that are aimed at."""
        if self.index is not None:
            return self.index
        if self.problem.dear:  # by FORM, whose calls serve the partial factors too
            return run(self.at(value), seed, self._likeliest)
        parts = [replace(self, limit_state=name) for name in self.names]
        pfs = [part.estimate(value, _ROUGH / 2, seed).pf for part in parts]
        self.evaluations += sum(part.evaluations for part in parts)
        return int(np.nan_to_num(pfs).argmax())

    def partial_factors(self, value: float, index: int, seed: int) -> Array:
        """At one limit state's likeliest design point: in the weakest year, and given any observations."""

        def work(job: Job, _: Diagnostics) -> Array:
            found = form.locate(job := update(job, None), index, 100)
            self.evaluations += job.evaluations
            if not found.modes or found.missed:
                return np.full(len(job.event.inputs.space.sources), np.nan)
            return partial_factors(job.event, distinct(found.modes)[0])

        return run(self.at(value), seed, work)

    @property
    def spread_notes(self) -> list[str]:
        """For a distribution of another library, whose parameters do not say what its spread should do."""
        given = self.problem.inputs.get(self.solve_for)
        if not isinstance(own := getattr(given, "marginal", given), Adapter) or own.keeps_cov:
            return []
        return [
            f"'{self.solve_for}' is shifted to each mean, so it keeps its std. To keep its cov, solve for a "
            "constant that multiplies it."
        ]


@dataclass(frozen=True)
class _Solution:
    status: str
    message: str
    partial_factor: Array
    by_check: Array
    value: float = np.nan
    reduction_factor: float = np.nan
    beta: float = np.nan
    beta_lower: float = np.nan
    beta_upper: float = np.nan
    invalid: float = np.nan
    warnings: tuple[str, ...] = ()


def _governs(designs: Designs, index: int, factors: Array) -> str:
    """A note where the limit state with the highest pf is not the one with the least nominal margin."""
    if designs.index is not None or not factors[index] < factors.max():
        return ""
    return (
        f"'{designs.names[index]}' has the highest pf, so the factors are its own. One factor on every limit "
        f"state would be {factors.max():.3f}, set by '{designs.names[factors.argmax()]}'."
    )


def _solve(
    designs: Designs, values: Array, betas: Array, target: float, target_cov: float, seed: int
) -> _Solution:
    betas, name = betas.copy(), designs.solve_for
    for end in (0, -1, int(np.abs(betas - target).argmin()) if not root.crossings(betas, target) else 0):
        if abs(betas[end] - target) < 0.3:  # too near for the rough scan to say on which side it is
            betas[end] = designs.beta(values[end], target_cov, seed)
    if not (found := root.crossings(betas, target)):
        low, high = (f"{b:.2f}" if abs(b) < FARTHEST else f"beyond {b:g}" for b in (betas.min(), betas.max()))
        message = (
            f"The target β = {target:g} cannot be reached: with {name} between {values[0]:g} and "
            f"{values[-1]:g}, β runs from {low} to {high}. Widen between, or solve for another input."
        )
        blanks = (np.full(len(own), np.nan) for own in (designs.problem.setup.space.sources, designs.names))
        return _Solution("unconverged", message, next(blanks), next(blanks))
    value = root.refine(lambda v: designs.beta(v, target_cov, seed), values, betas, found[0], target)
    check = designs.estimate(value, target_cov, seed, stream=1)
    beta, upper, lower = -ndtri([check.pf, check.lower, check.upper])
    held = abs(beta - target) <= max(_TOLERANCE, upper - lower)
    several = f"β passes the target {len(found)} times between these ends, and this is the first."
    missed = f"Independent sampling gives β = {beta:.2f} here, not the target: β may jump with {name}."
    index, by_check = designs.governing(value, seed), designs.reduction_factors(value)
    notes = several * (len(found) > 1), missed * (not held), _governs(designs, index, by_check)
    doubt = target_doubt(target)
    status = worst([check.status, "ok" if held and not doubt else "suspect"])
    message = sentences(
        *notes, doubt, check.message * (check.status != "ok"), invalid_sentence(check.invalid)
    )
    numbers = value, by_check[index], beta, lower, upper, check.invalid
    factors = designs.partial_factors(value, index, seed)
    if np.isnan(factors).all():
        message = sentences(
            message, "No design point stands for the failures, so there are no partial factors."
        )
    return _Solution(status, message, factors, by_check, *numbers, designs.warnings)


@analysis
def calibrate(
    problem: Problem,
    *,
    solve_for: str,
    between: Sequence[float],
    target_beta: float | Sequence[float],
    target_period: str | None = None,
    limit_state: str | None = None,
    load_factor: float = 1.0,
    target_cov: float = 0.02,
    seed: int = 0,
) -> xr.Dataset:
    """The `value` of one constant or mean at which `limit_state` (by default the system) reaches each target.

    `beta` is checked by independent sampling. `reduction_factor` is `load_factor` times the nominal load
    over the nominal resistance, and `partial_factor` each input's design value over its nominal one. For
    the system, both are those of the limit state with the highest pf.
    Only crossings that show on a scan of nine values are found.

    With a service life the target is for all of it, or with `target_period="annual"` for its worst year.
    The partial factors are then those of the weakest year's design point, given any observations.
    """
    designs = Designs(problem, solve_for, limit_state, load_factor, target_period)
    values, targets = root.scan_points(*between), np.ravel(target_beta).tolist()
    betas = np.array([designs.beta(value, max(_ROUGH, target_cov), seed) for value in values])
    solutions = [_solve(designs, values, betas, target, target_cov, seed) for target in targets]
    names = ("value", "reduction_factor", "beta", "beta_lower", "beta_upper")
    variables: Variables = {
        TARGET: (TARGET, targets),
        INPUT: (INPUT, list(problem.setup.space.sources)),
        **{name: (TARGET, column(solutions, name)) for name in names},
        "partial_factor": ((TARGET, INPUT), column(solutions, "partial_factor")),
        INVALID: (TARGET, column(solutions, "invalid")),
        "beta_min": ((), betas.min()),
        "beta_max": ((), betas.max()),
        "scan_value": ("scan", values),
        "scan_beta": ("scan", betas),
        "scan_reduction_factor": ("scan", [designs.reduction_factor(value) for value in values]),
        **outcome(solutions, designs.evaluations, TARGET),
    }
    if designs.index is None:
        variables[CHECK] = CHECK, list(designs.names)
        variables[BY_CHECK] = (TARGET, CHECK), column(solutions, "by_check")
    warnings = [note for solution in solutions for note in solution.warnings]
    return dataset(problem, variables, warnings).assign_attrs(options={"limit_state": designs.limit_state})
