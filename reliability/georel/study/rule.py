"""One design rule for many calibrated situations: a single reduction factor, or a short curve of them.

It is a code whose only factor is on the resistance, and is fitted as any other.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from georel.analyses.calibration import BY_CHECK, TARGET
from georel.analyses.partial_factors import case_weights, fitted
from georel.analyses.portfolio import Fitted, Portfolio, Runner
from georel.analyses.records import Outcome, Record, stack
from georel.design.code_format import RESISTANCE, Term
from georel.errors import GeorelError, InputError, suggest
from georel.inputs.expressions import parse
from georel.problem.definition import Problem
from georel.study.load import Study
from georel.study.schema import RuleTable

_BLANK = {"value": np.nan, "beta": np.nan, "status": "unconverged"}
_WIDER = 3.0
"""The rule may lie this many times beyond the factors of the situations."""


def position(rule: RuleTable, problem: Problem, solve_for: str) -> float:
    """Where a situation lies on the rule's curve, from its nominal values."""
    formula, known = parse(rule.against or "0"), problem.setup.nominal_numbers.keys() - {solve_for}
    for name in (name for name in formula.names if name not in known):
        raise InputError(f"rule.against cannot use '{name}'. {suggest(name, known)}")
    return Term(RESISTANCE, "", [], formula, []).position(problem.setup)


def _range(records: Iterable[Record]) -> list[float]:
    """Of the rule's factors, from those that give the calibrated designs on every limit state aimed at."""
    tables = (own.values.get(BY_CHECK, own.values["reduction_factor"]) for own in records)
    found = [factor for table in tables for row in table if 0 < (factor := float(np.max(row))) < np.inf]
    return [min(found) / _WIDER, max(found) * _WIDER] if found else []


def _variables(prefix: str, found: Sequence[Fitted | None], case: int) -> dict[str, list[Any]]:
    """For each set of factors."""
    outcomes = [own and own.outcomes[case] for own in found]
    rows = [own.values if isinstance(own, Record) else _BLANK for own in outcomes]
    return {f"{prefix}_{key}": [row[key] for row in rows] for key in _BLANK}


def with_rule(
    rule: RuleTable, calibration: Mapping[str, Any], study: Study, results: list[Outcome], run: Runner
) -> tuple[xr.Dataset, dict[str, GeorelError]]:
    """The `results` of a calibration, with each case designed by the rule and by the customary safety factor.

    Also the errors of the cases that could not be.
    """
    records = {index: own for index, own in enumerate(results) if isinstance(own, Record)}
    positions = {i: position(rule, study.cases[i].problem, calibration["solve_for"]) for i in records}
    distinct = np.unique(list(positions.values()))
    knots = np.linspace(distinct[0], distinct[-1], min(rule.points, len(distinct)))
    options = {**calibration, "fit": rule.fit, "point_fractiles": True}
    load_factor, targets, names = (
        options.pop("load_factor", 1.0),
        options[TARGET],
        [c.name for c in study.cases],
    )

    def portfolio(factor: Any) -> Portfolio:
        return Portfolio(names, case_weights(study.dimensions), run, options | {RESISTANCE: factor})

    factors, found, customary = np.full((len(targets), len(knots)), np.nan), list[Fitted](), list[Fitted]()
    # A limit state that is only a margin has no reduction factor.
    if not all(np.isnan(own.values["scan_reduction_factor"]).all() for own in records.values()):
        if ends := [end / load_factor for end in _range(records.values())]:
            curve = {"against": rule.against, "at": knots.tolist(), "values": [ends] * len(knots)}
            found = fitted(whole := portfolio(curve if len(knots) > 1 else ends), targets)
            undecided = [np.isin(whole.code.names, own.undecided) for own in found]
            factors = np.where(undecided, np.nan, [load_factor * own.factors for own in found])
        customary = fitted(portfolio(1 / rule.safety_factor), []) if rule.safety_factor else []
    for index, record in records.items():
        by_target = _variables("rule", found or [None] * len(targets), index)
        by_target["rule_reduction_factor"] = [np.interp(positions[index], knots, own) for own in factors]
        variables: dict[str, Any] = {name: (TARGET, own) for name, own in by_target.items()}
        if rule.safety_factor:
            variables |= {
                name: own[0] for name, own in _variables("customary", customary or [None], index).items()
            }
        results[index] = record.joined(
            Record.of(xr.Dataset(variables | {"rule_position": positions[index]}), True)
        )
    dataset = stack(results, study.dimensions).assign_coords(rule_knot=knots)
    dataset["rule_factor"] = (TARGET, "rule_knot"), factors
    notes = [
        f"The rule for β = {t:g}: {own.message}"
        for t, own in zip(targets, found, strict=False)
        if own.message
    ]
    dataset.attrs |= {
        "rule": rule.model_dump_json(),
        "warnings": "\n".join([*notes, *dataset.attrs["warnings"].splitlines()]),
    }
    outcomes = (pair for own in (*found, *customary) for pair in zip(names, own.outcomes, strict=True))
    return dataset, {name: error for name, error in outcomes if isinstance(error, GeorelError)}
