"""One design rule for many calibrated situations: a single reduction factor, or a short curve of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
import xarray as xr
from scipy.special import ndtri

from georel.analyses.calibration import BY_CHECK, TARGET
from georel.analyses.designs import Designs
from georel.analyses.labels import texts
from georel.analyses.records import Record
from georel.contract import Array
from georel.errors import InputError, suggest
from georel.inputs.expressions import parse
from georel.problem.definition import Problem
from georel.problem.realisation import plain
from georel.status import FARTHEST
from georel.study.schema import RuleTable


def position(rule: RuleTable, problem: Problem, solve_for: str) -> float:
    """Where a situation lies on the rule's curve, from its nominal values."""
    formula, inputs = parse(rule.against or "0"), problem.setup
    values = {**inputs.signature.defaults, **inputs.nominal}
    for name in formula.names:
        if name == solve_for or name not in values:
            raise InputError(
                f"rule.against cannot use '{name}'. {suggest(name, values.keys() - {solve_for})}"
            )
    return float(plain(np.asarray(formula(values))))


def _calibrated(record: Record, target: int) -> float:
    """The factor that gives the calibrated design, where a rule puts it on every limit state aimed at."""
    return float(np.max(record.values.get(BY_CHECK, record.values["reduction_factor"])[target]))


def _curve(record: Record, target: int) -> tuple[Array, Array]:
    """β less its target against ln(factor), from the scan, moved to pass through the calibrated factor."""
    factors, betas = (np.array(record.values[f"scan_{name}"]) for name in ("reduction_factor", "beta"))
    usable = np.isfinite(factors) & (factors > 0) & (np.abs(betas) < FARTHEST)
    own = np.log(_calibrated(record, target))
    order = np.argsort(factors[usable])
    logs, betas = np.log(factors[usable][order]), betas[usable][order]
    if len(logs) < 2 or not np.isfinite(own) or betas[0] <= betas[-1]:
        return np.empty(0), np.empty(0)
    slope = (betas[-1] - betas[0]) / (logs[-1] - logs[0])
    logs = np.concatenate([[logs[0] - 20], logs, [logs[-1] + 20]])
    betas = np.concatenate([[betas[0] - 20 * slope], betas, [betas[-1] + 20 * slope]])
    return logs, betas - np.interp(own, logs, betas)


def _fit(weights: Array, curves: Sequence[tuple[Array, Array]], own: Array, never_below: bool) -> Array:
    """The factors at the knots. `weights` (situation, knot) interpolates between them."""

    def misfit(factors: Array) -> float:
        logs = np.log(weights @ factors)
        return float(np.mean([np.interp(log, *curve) ** 2 for log, curve in zip(logs, curves, strict=True)]))

    limits = [{"type": "ineq", "fun": lambda factors: own - weights @ factors}] if never_below else []
    start = np.full(weights.shape[1], own.min())
    bounds = [(own.min() / 100, own.max() * 100)] * len(start)
    factors: Array = scipy.optimize.minimize(
        misfit, start, method="SLSQP", bounds=bounds, constraints=limits, options={"ftol": 1e-10}
    ).x
    return factors * min(float((own / (weights @ factors)).min()), 1.0) if never_below else factors


def fit_rule(rule: RuleTable, records: dict[int, Record], positions: Array) -> tuple[Array, Array, Array]:
    """The knots, the factors there as (target, knot), and each situation's factor as (situation, target)."""
    known = positions[np.isfinite(positions)]
    knots = np.linspace(known.min(), known.max(), min(rule.points, len(np.unique(known))))
    weights = np.stack([np.interp(positions, knots, unit) for unit in np.eye(len(knots))], axis=1)
    targets = len(next(iter(records.values())).labels[TARGET])
    factors = np.full((targets, len(knots)), np.nan)
    for target in range(targets):
        curves = {i: _curve(record, target) for i, record in records.items()}
        used = [i for i, (logs, _) in curves.items() if logs.size]
        if used and np.linalg.matrix_rank(weights[used]) == len(knots):
            own = np.array([_calibrated(records[i], target) for i in used])
            factors[target] = _fit(weights[used], [curves[i] for i in used], own, rule.fit == "never_below")
    return knots, factors, weights @ factors.T


def _design(designs: Designs, between: Sequence[float], factor: float) -> float:
    """The value that uses up a reduction factor exactly, or NaN if none between the ends does."""

    def excess(value: float) -> float:
        return min(designs.reduction_factor(value), 1e6) - factor

    if excess(between[0]) * excess(between[1]) <= 0:
        return float(scipy.optimize.brentq(excess, *between))
    return np.nan


def check_rule(
    problem: Problem,
    *,
    factors: list[float],
    position: float,
    calibration: dict[str, Any],
    customary: float | None,
) -> xr.Dataset:
    """The β that a situation gets when it is designed to each factor, and to the customary safety factor."""
    designs, cov = Designs.of(problem, calibration), calibration.get("target_cov", 0.02)
    rows, statuses = [], []
    for factor in [*factors, designs.load_factor / customary if customary else np.nan]:
        value, beta, status = _design(designs, calibration["between"], factor), np.nan, "unconverged"
        if np.isfinite(value):
            estimate = designs.estimate(value, cov, stream=2)
            beta, status = -ndtri(estimate.pf), estimate.status
        rows.append((value, beta))
        statuses.append(status)
    values, betas = np.array(rows).T
    variables: dict[str, Any] = {
        "rule_reduction_factor": (TARGET, factors),
        "rule_value": (TARGET, values[:-1]),
        "rule_beta": (TARGET, betas[:-1]),
        "rule_status": (TARGET, texts(statuses[:-1])),
    }
    if customary:
        variables |= {"customary_value": values[-1], "customary_beta": betas[-1], "customary_status": status}
    return xr.Dataset(variables | {"rule_position": position})
