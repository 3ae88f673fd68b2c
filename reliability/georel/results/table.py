"""summary.csv: a row for each limit state of each case, for each calibration and for each decision."""

import csv
import io
import re
from typing import Any

import numpy as np

from georel.results.findings import Finding
from georel.results.group import Group, savings
from georel.results.reading import Reading, Result, read

_OF_A_DESIGN = ("value", "reduction_factor", "beta", "beta_form", "leading_load", "status", "message")
_OF_A_RULE = ("rule_reduction_factor", "rule_beta", "customary_beta")


def _review_columns(finding: Finding) -> dict[str, Any]:
    """Those that only a service life, observations or quantiles bring."""
    best, row = finding.best, dict[str, Any]()
    if finding.period.life:
        row["period"] = finding.period.words
        row |= {"pf_life": best and best.life, "pf_annual": best and best.annual}
    if finding.holding("pf_prior"):
        row["pf_prior"] = best and best.prior
    for level in finding.quantiles:
        for name in ("margin_quantile", "factor_of_safety_quantile"):
            row[f"{name}_{level['quantile']:g}"] = level[name]
    return row


def _decision_row(case: Group) -> dict[str, Any]:
    return {
        "analysis": case.name,
        "solve_for": case.options["solve_for"],
        **{name: case[name] for name in ("value", "expected_cost", "pf", "pf_lower", "pf_upper", "beta")},
        **({"period": case.period.words} if case.period.life else {}),
        "status": case["status"],
        "information_value": "; ".join(f"{name} {saved.value:.3g}" for name, saved in savings(case).items()),
        "message": case["message"],
    }


def _finding_row(finding: Finding, target: float | None) -> dict[str, Any]:
    best, ranking = finding.best, finding.rankings[0] if finding.rankings else None
    return {
        "limit_state": finding.limit_state,
        "factor_of_safety": finding.factor_of_safety,
        "margin": finding.margin,
        "pf": best and best.pf,
        "pf_lower": best and best.lower,
        "pf_upper": best and best.upper,
        "pf_section": best and best.section,
        "invalid_share": best and best.invalid,
        "beta": finding.beta,
        **_review_columns(finding),
        "target_beta": target,
        "verdict": finding.verdict,
        "status": best and best.status,
        "analysis": best and best.analysis,
        "method": best and best.method,
        "ranked_inputs": ranking and "; ".join(f"{name} {value:.3g}" for name, value in ranking.inputs),
        "ranked_by": ranking and f"{ranking.group.name} {ranking.measure}",
        "message": " ".join(finding.notes),
    }


def _design_row(design: Group) -> dict[str, Any]:
    return {
        "limit_state": design.options.get("limit_state"),
        "analysis": design.name,
        "target_beta": design["target_beta"],
        **({"period": design.period.words} if design.period.life else {}),
        "solve_for": design.options["solve_for"],
        **{name: design[name] for name in _OF_A_DESIGN + _OF_A_RULE if name in design},
    }


def _code_row(design: Group) -> dict[str, Any]:
    factors = "; ".join(f"{name} {own['factor']:.4g}" for name, own in design.by("factor_name").items())
    row = _design_row(design) | {"factors": factors, "factor_status": design["factor_status"]}
    return row | {name: design[name] for name in ("verdict", "governs", "case_weight") if name in design}


def _cell(value: Any) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    if isinstance(value, str):
        text = re.sub(";(?=[=@+-])", "; '", " ".join(value.split()))
        return f"'{text}" if text[:1] in tuple("=+-@＝＋－＠") else text
    if value is None or np.isnan(value):
        return ""
    return f"{value:.10g}" if np.isfinite(value) else "inf" if value > 0 else "'-inf"


def _warnings(reading: Reading) -> dict[tuple[Any, ...], str]:
    """By the labels of each case: its own, after those of the whole run."""
    by_case: dict[tuple[Any, ...], dict[str, None]] = {}
    of_cases = set[str]()
    for group in reading.groups:
        of_cases.update(group.dataset.attrs.get("warnings", "").splitlines() * ("warnings" in group))
        for own in group.cases():
            lines = by_case.setdefault(tuple(own.case.values()), {})
            lines |= dict.fromkeys(own.get("warnings", "").splitlines())
    common = [line for line in reading.tree.attrs["warnings"].splitlines() if line not in of_cases]
    return {case: " ".join(dict.fromkeys([*common, *lines])) for case, lines in by_case.items()}


def summary_csv(result: Result) -> bytes:
    """UTF-8, with the byte-order mark that Excel needs if any text is beyond ASCII."""
    reading = read(result)
    rows = [(own.case, _finding_row(own, reading.target)) for case in reading.cases for own in case]
    rows += [(own.case, _design_row(own)) for group in reading.calibrations for own in group.designs()]
    rows += [(own.case, _code_row(own)) for group in reading.codes for own in group.designs()]
    rows += [(own.case, _decision_row(own)) for group in reading.decisions for own in group.cases()]
    names = list(dict.fromkeys(name for _, row in rows for name in row))
    header = [f"{name}_swept" if name in names else name for name in rows[0][0]]
    warnings = _warnings(reading)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, [*header, *names, "warnings"]))
    for case, row in rows:
        own = warnings.pop(tuple(case.values()), "")  # on the case's first row
        writer.writerow(map(_cell, [*case.values(), *map(row.get, names), own]))
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")
