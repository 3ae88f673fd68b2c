"""Solving for the design that reaches a target β, and the factors that describe it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr
from scipy.special import ndtri

from georel.analyses.designs import ROUGH, Designs
from georel.analyses.labels import INPUT, INVALID, Variables, column, dataset, outcome, texts
from georel.analyses.running import analysis
from georel.contract import Array
from georel.design import root_finding as root
from georel.design.load_combinations import Companions
from georel.problem.definition import Problem
from georel.problem.intent import target_doubt
from georel.status import FARTHEST, invalid_sentence, sentences, worst

TARGET, CHECK, BY_CHECK, LEADING = "target_beta", "check", "check_reduction_factor", "leading"
_TOLERANCE = 0.05
_TRAININGS = 8


@dataclass(frozen=True)
class _Solution:
    status: str
    message: str
    partial_factor: Array
    by_check: Array
    value: float = np.nan
    reduction_factor: float = np.nan
    beta: float = np.nan
    beta_form: float = np.nan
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


@dataclass
class _Search:
    """The scan of one load combination. That of a surrogate is made again whenever it has been trained."""

    designs: Designs
    values: Array

    def __post_init__(self) -> None:
        self.scan()

    def scan(self) -> None:
        cov = max(ROUGH, self.designs.target_cov)
        self.betas = np.array([self.designs.beta(value, cov, False) for value in self.values.tolist()])

    def _crossing(self, target: float) -> tuple[float, int]:
        """The first value at which β passes the target, and how many there are. Or else the nearest."""
        betas, values = self.betas.copy(), self.values

        def beta_at(value: float) -> float:
            return self.designs.beta(float(value), train=False)

        nearest = int(np.abs(betas - target).argmin())
        for end in dict.fromkeys((0, -1, 0 if root.crossings(betas, target) else nearest)):
            if abs(betas[end] - target) < 0.3:  # too near for the rough scan to say on which side it is
                betas[end] = beta_at(values[end])
        if not (found := root.crossings(betas, target)):
            return float(values[nearest]), 0
        near = 0.002 if self.designs.method == "form" else 0.02
        return root.refine(beta_at, values, betas, found[0], target, near), len(found)

    def crossing(self, target: float) -> tuple[float, int]:
        """The same, with any surrogate trained at each answer until it stands."""
        designs, shift = self.designs, 0.0
        for _ in range(_TRAININGS if designs.learns and not designs.trained else 0):
            value, count = self._crossing(target)
            designs.train_roughly(value)
            self.scan()
            unreached = not (count or root.crossings(self.betas, target))
            if unreached or abs(designs.beta(value, ROUGH, False) - target) < 0.3:
                break
        for _ in range(_TRAININGS if designs.learns else 0):
            value, count = self._crossing(target + shift)
            settled, beta = value in designs.trained, designs.beta(value)
            if abs(beta - target) < (0.01 if designs.method == "form" else 0.03) or settled:
                return value, count or int(abs(beta - target) < _TOLERANCE)
            # The surrogate's mean leaves out the scatter that it cannot explain, and its estimate does not.
            shift = designs.beta(value, train=False) - beta if abs(beta - target) < 1 else 0.0
            shift = float(np.clip(shift, -0.5, 0.5))
            self.scan()
        return self._crossing(target + shift)

    def solve(self, target: float) -> _Solution:
        designs, values, name = self.designs, self.values, self.designs.solve_for
        value, count = self.crossing(target)
        if not count:
            ends = self.betas.min(), self.betas.max()
            low, high = (f"{b:.2f}" if abs(b) < FARTHEST else f"beyond {b:g}" for b in ends)
            message = (
                f"The target β = {target:g} cannot be reached: with {name} between {values[0]:g} and "
                f"{values[-1]:g}, β runs from {low} to {high}. Widen between, or solve for another input."
            )
            blanks = (
                np.full(len(own), np.nan) for own in (designs.problem.setup.space.sources, designs.names)
            )
            return _Solution("unconverged", message, next(blanks), next(blanks))
        check, aimed = designs.checked(value)
        if beyond := designs.nominal_doubt(value):
            check = check.noted("suspect", beyond)
        beta, upper, lower = -ndtri([check.pf, check.lower, check.upper])
        by_form, warnings = designs.method == "form" and not np.isnan(aimed), designs.warnings
        held = (
            abs(aimed - target) <= _TOLERANCE
            if by_form
            else abs(beta - target) <= max(_TOLERANCE, upper - lower)
        )
        several = f"β passes the target {count} times between these ends, and this is the first."
        found = f"FORM gives β = {aimed:.2f}" if by_form else f"Independent sampling gives β = {beta:.2f}"
        missed = f"{found} here, not the target: β may jump with {name}."
        index, by_check = designs.governing(value), designs.reduction_factors(value)
        factors, doubt = designs.partial_factors(value, index), target_doubt(target)
        none = "No design point stands for the failures, so there are no partial factors."
        message = sentences(
            *(several * (count > 1), missed * (not held), _governs(designs, index, by_check), doubt),
            *(check.message * (check.status != "ok"), invalid_sentence(check.invalid)),
            none * bool(np.isnan(factors).all()),
        )
        status = worst([check.status, "ok" if held and not doubt else "suspect"])
        numbers = value, by_check[index], beta, aimed, lower, upper, check.invalid
        return _Solution(status, message, factors, by_check, *numbers, warnings)


def _governing(
    searches: Sequence[_Search], found: Sequence[_Solution], target: float
) -> tuple[int, _Solution]:
    """Of the combinations, the one that asks most of the design, with the doubts of the others."""
    if len(found) == 1:
        return 0, found[0]
    demands, rises = [], set()
    for search, own in zip(searches, found, strict=True):
        first = next(iter(root.crossings(search.betas, target)), None)
        rise = search.betas[-1] - search.betas[0] if first is None else np.diff(search.betas)[first]
        rises |= set() if first is None else {rise > 0}
        unreached = np.inf if search.betas.mean() < target else -np.inf
        demands.append(unreached if np.isnan(own.value) else own.value * np.sign(rise))
    row = int(np.argmax(demands))
    counted = {
        s.designs.leading: own
        for s, own in zip(searches, found, strict=True)
        if own is found[row] or np.isfinite(own.value)
    }
    notes = (f"With {name} leading: {own.message}" for name, own in counted.items() if own.message)
    opposed = "A design that suits one leading load is worse for another, so this may not suit them all."
    status = worst([*(own.status for own in counted.values()), "suspect" if len(rises) > 1 else "ok"])
    return row, replace(found[row], status=status, message=sentences(opposed * (len(rises) > 1), *notes))


def _by_leading(problem: Problem, loads: list[str], table: Sequence[Sequence[_Solution]]) -> Variables:
    """ψ is a load's greatest design value as a companion, over its design value when it leads."""
    factors = np.array([column(row, "partial_factor") for row in table])
    own = factors[..., [list(problem.setup.space.sources).index(name) for name in loads]]
    beside = np.fmax.reduce(np.where(np.eye(len(loads), dtype=bool), np.nan, own), axis=1)
    return {
        LEADING: (LEADING, loads),
        **{
            f"leading_{key}": ((TARGET, LEADING), [column(row, key) for row in table])
            for key in ("value", "beta")
        },
        "leading_partial_factor": ((TARGET, LEADING, INPUT), factors),
        "combination_factor": ((TARGET, LEADING), beside / own.diagonal(axis1=1, axis2=2)),
    }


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
    method: str = "sampling",
    companions: Companions | None = None,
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

    `method="form"` aims at FORM's β, which is then `beta_form`. `companions` lets each of several variable
    loads lead in turn, as in `{"wave": {"mean_ratio": 0.6}, "crane": {"mean_ratio": 0.8}}`.
    """
    designs = Designs(problem, solve_for, limit_state, load_factor, target_period, seed, method, target_cov)
    designs = replace(designs, between=between, companions=companions)
    values, targets = root.scan_points(between[0], between[1]), np.ravel(target_beta).tolist()
    searches = [_Search(own, values) for own in designs.combinations()]
    table = [[search.solve(target) for search in searches] for target in targets]
    rows, solutions = zip(*map(partial(_governing, searches), table, targets), strict=True)
    betas = np.min([search.betas for search in searches], axis=0)
    names = ["value", "reduction_factor", "beta", "beta_lower", "beta_upper"]
    names += ["beta_form"] * (method == "form")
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
        **outcome(solutions, sum(search.designs.evaluations for search in searches), TARGET),
    }
    if designs.index is None:
        variables[CHECK] = CHECK, list(designs.names)
        variables[BY_CHECK] = (TARGET, CHECK), column(solutions, "by_check")
    if companions:
        variables |= _by_leading(problem, list(companions), table)
        variables["leading_load"] = TARGET, texts([list(companions)[row] for row in rows])
    warnings = [note for solution in solutions for note in solution.warnings]
    return dataset(problem, variables, warnings).assign_attrs(options={"limit_state": designs.limit_state})
