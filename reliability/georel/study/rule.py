"""One design rule for many calibrated situations: a single reduction factor, or a short curve of them.

It is a code whose only factor is on the resistance, and is fitted as any other.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from georel.analyses.calibration import BY_CHECK, TARGET
from georel.analyses.partial_factors import case_weights, fitted
from georel.analyses.portfolio import Fitted, Portfolio, Runner
from georel.analyses.records import Dimension, Outcome, Record, stack
from georel.contract import Array
from georel.design.code_format import RESISTANCE, Term
from georel.errors import GeorelError, InputError, suggest
from georel.inputs.expressions import parse
from georel.problem.definition import Problem
from georel.study.cases import Case
from georel.study.schema import RuleTable

_WIDER = 3.0
"""The rule may lie this many times beyond the factors of the situations."""


def position(rule: RuleTable, problem: Problem, solve_for: str) -> float:
    """Where a situation lies on the rule's curve, from its nominal values."""
    formula, known = parse(rule.against or "0"), problem.setup.nominal_numbers.keys() - {solve_for}
    for name in (name for name in formula.names if name not in known):
        raise InputError(f"rule.against cannot use '{name}'. {suggest(name, known)}")
    return Term(RESISTANCE, "", [], formula, []).position(problem.setup)


def _variables(prefix: str, found: Sequence[Fitted], case: int, dims: list[str]) -> dict[str, Any]:
    blank = {"value": np.nan, "beta": np.nan, "status": "unconverged"}
    outcomes = (own.outcomes[case] if own.outcomes else None for own in found)
    rows = [own.values if isinstance(own, Record) else blank for own in outcomes]
    return {
        f"{prefix}_{key}": (dims, np.array([row[key] for row in rows])[slice(None) if dims else 0])
        for key in blank
    }


def with_rule(
    rule: RuleTable,
    calibration: Mapping[str, Any],
    cases: Sequence[Case],
    dimensions: Sequence[Dimension],
    results: list[Outcome],
    run: Runner,
) -> tuple[xr.Dataset, dict[str, GeorelError]]:
    """The `results` of a calibration, with each case designed by the rule and by the customary safety factor.

    Also the errors of the cases that could not be.
    """
    records = {index: own for index, own in enumerate(results) if isinstance(own, Record)}
    positions = {index: position(rule, cases[index].problem, calibration["solve_for"]) for index in records}
    distinct = np.unique(list(positions.values()))
    knots = np.linspace(distinct[0], distinct[-1], min(rule.points, len(distinct)))
    options = {**calibration, "fit": rule.fit, "point_fractiles": True}
    load_factor, targets = options.pop("load_factor", 1.0), list(options[TARGET])

    def portfolio(factor: Any) -> Portfolio:
        return Portfolio(
            [case.name for case in cases], case_weights(dimensions), run, options | {RESISTANCE: factor}
        )

    factors: Array = np.full((len(targets), len(knots)), np.nan)
    found, own = (
        [Fitted(factors[0], "unconverged", "", [], [], [])] * len(targets),
        np.concatenate(
            [np.ravel(own.values.get(BY_CHECK, own.values["reduction_factor"])) for own in records.values()]
        ),
    )
    if (own := own[np.isfinite(own) & (own > 0)] / load_factor).size:
        ends = [float(own.min() / _WIDER), float(own.max() * _WIDER)]
        curve = {"against": rule.against, "at": knots.tolist(), "values": [ends] * len(knots)}
        found = fitted(whole := portfolio(curve if len(knots) > 1 else ends), targets)
        factors = load_factor * np.array(
            [np.where(np.isin(whole.code.names, f.undecided), np.nan, f.factors) for f in found]
        )
    customary = fitted(portfolio(1 / rule.safety_factor), []) if rule.safety_factor else []
    for index, record in records.items():
        variables = _variables("rule", found, index, [TARGET]) | {"rule_position": positions[index]}
        variables["rule_reduction_factor"] = (
            TARGET,
            [np.interp(positions[index], knots, own) for own in factors],
        )
        variables |= _variables("customary", customary, index, []) if customary else {}
        results[index] = record.joined(Record.of(xr.Dataset(variables), True))
    dataset = (
        stack(results, dimensions).assign_coords(rule_knot=knots).assign_attrs(rule=rule.model_dump_json())
    )
    dataset["rule_factor"] = (TARGET, "rule_knot"), factors
    notes = [
        f"The rule for β = {target:g}: {own.message}"
        for target, own in zip(targets, found, strict=True)
        if own.message
    ]
    dataset.attrs["warnings"] = "\n".join([*notes, *dataset.attrs["warnings"].splitlines()])
    outcomes = (pair for own in (*found, *customary) for pair in zip(cases, own.outcomes, strict=False))
    return dataset, {case.name: error for case, error in outcomes if isinstance(error, GeorelError)}
