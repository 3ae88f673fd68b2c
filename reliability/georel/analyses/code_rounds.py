"""What a round of a code calibration asks of one case, as pieces of work that can be sent away and saved.

Each gives a dataset whose attribute `found` holds JSON for the next round.
"""

import json
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import partial, wraps
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from georel.analyses.calibration import LEADING
from georel.analyses.code_case import CaseState, CodeCase
from georel.analyses.designs import Designs
from georel.analyses.labels import INPUT, INVALID, Variables, dataset, texts
from georel.contract import Array
from georel.design.characteristic import characteristic, nodes
from georel.execution.executor import one_blas_thread
from georel.problem.definition import Problem
from georel.program.diagnostics import with_call_diagnostics
from georel.reliability.estimate import Estimate
from georel.runs.verdict import extrapolation
from georel.status import invalid_sentence, sentences, worst

AVERAGED = "averaged_field"


def _piece(work: Callable[[CodeCase, Array], xr.Dataset]) -> Callable[..., xr.Dataset]:
    """As a function of a problem and plain options. `point` holds the coordinates of the free factors."""

    @wraps(work)
    def piece(
        problem: Problem, *, options: Mapping[str, Any], point: list[float], known: dict[str, Any]
    ) -> xr.Dataset:
        def whole() -> xr.Dataset:
            return work(CodeCase(problem, options, CaseState(**deepcopy(known))), np.array(point))

        with one_blas_thread:
            return with_call_diagnostics("partial_factors", whole) if problem.dear else whole()

    return piece


@_piece
def linearised(case: CodeCase, point: Array) -> xr.Dataset:
    """How β moves with the factors."""
    value, count = case.design(case.code.factors(point))
    response = (case.response if count else case.towards_a_design)(value, point)
    found = {"response": response, "designed": count > 0, "known": case.handed_on()}
    return xr.Dataset(attrs={"found": json.dumps(found)})


def _without_design(case: CodeCase, met: bool) -> Estimate:
    span = f"{case.designs.solve_for} from {case.scale.low:g} to {case.scale.high:g}"
    why = f"Every design with {span} passes the factored check, so none just meets it."
    why = why if met else f"No design with {span} meets the factored check."
    return Estimate(status="unconverged", message=f"{why} Widen between.")


def _judged(case: CodeCase, found: list[Estimate], least: Estimate, count: int) -> Estimate:
    """The least reliable of the load combinations, with the doubts of them all and of the design."""
    found = [own for own in found if own is least or own.status != "bound"]
    words = dict.fromkeys(own.message for own in found if own.status != "ok")
    least = replace(least, status=worst([own.status for own in found]), message=sentences(*words))
    if count > 1:
        least = least.noted(
            "ok", f"The check is just met at {count} values in the range, and this is the first."
        )
    for name in case.fields:
        if any(np.isnan(own[name]).any() for _, own in case.known.variance_reductions):
            least = least.noted(
                "suspect", f"No average of '{name}' stands for it, so its fractile at a point is used."
            )
    return least.noted("ok", invalid_sentence(least.invalid))


def _characteristic_values(case: CodeCase, value: float, place: int) -> Array:
    """By field, over the domain: the characteristic value, the fractile at a point, and the mean."""
    setup, reductions = case.designs.at(value).setup, case.variance_reductions(value)
    rows = [
        [nodes(characteristic(setup, n, 0, own)).mean() for own in (reductions[n][place], 1, 0)]
        for n in case.fields
    ]
    return np.reshape(rows, (-1, 3)).T


def _design_point(case: CodeCase, part: Designs, value: float) -> Array:
    """Its factors, on the same nominal values as the code's."""
    factors = part.partial_factors(value, state := part.governing(value))
    own, point, _ = _characteristic_values(case, value, case.check.states.index(state))
    factors[[list(part.problem.setup.space.sources).index(name) for name in case.fields]] *= point / own
    return factors


def _nominal_variables(case: CodeCase, value: float, governing: int) -> Variables:
    variables: Variables = {}
    if case.fields:
        own, _, mean = _characteristic_values(case, value, governing % len(case.check.states))
        with np.errstate(all="ignore"):
            variables |= {AVERAGED: (AVERAGED, case.fields), "characteristic_ratio": (AVERAGED, own / mean)}
    if curve := next((term for term in case.code.terms if term.against), None):
        variables["position"] = (), curve.position(case.designs.at(value).setup)
    return variables


@_piece
def designed(case: CodeCase, point: Array) -> xr.Dataset:
    """The design, with its β by fresh sampling."""
    problem, (value, count) = case.designs.problem, case.design(factors := case.code.factors(point))
    checks = case.checks(value, factors)
    pairs = [
        own.checked(value) if count else (_without_design(case, checks.min() >= 0), np.nan)
        for own in case.parts
    ]
    estimates, aimed = [own for own, _ in pairs], float(np.fmin.reduce([beta for _, beta in pairs]))
    row = int(np.nan_to_num([own.pf for own in estimates]).argmax())
    least, variables = (
        _judged(case, estimates, estimates[row], count),
        _nominal_variables(case, value, int(checks.argmin())),
    )
    design, reductions = case.designs.at(value), case.variance_reductions(value)
    if count and (
        doubt := extrapolation(design, "factored", partial(case.check, design, factors, reductions))
    ):
        least = least.noted("suspect", doubt)
    numbers = {"value": value, "beta": -ndtri(least.pf), INVALID: least.invalid}
    numbers |= {"beta_lower": -ndtri(least.upper), "beta_upper": -ndtri(least.lower)}
    if case.designs.method == "form":
        sources, numbers["beta_form"] = list(problem.setup.space.sources), aimed
        own = _design_point(case, case.parts[row], value) if count else np.full(len(sources), np.nan)
        variables |= {INPUT: (INPUT, sources), "partial_factor": (INPUT, own)}
    if loads := list(case.designs.companions or ()):
        variables |= {LEADING: (LEADING, loads), "leading_beta": (LEADING, [-ndtri(e.pf) for e in estimates])}
    words = {
        "governs": case.check.labels[checks.argmin()] * bool(count),
        "status": least.status,
        "message": least.message,
    }
    variables = {name: ((), own if count else np.nan) for name, own in numbers.items()} | variables
    variables |= {name: ((), texts([own]).reshape(())) for name, own in words.items()}
    variables["evaluations"] = (), (known := case.handed_on())["evaluations"]
    warnings = [*case.check.warnings, *(note for part in case.parts for note in part.warnings)]
    found = {"known": known, "beta": aimed, "tangents": list(case.check.angles)}
    return dataset(problem, variables, warnings).assign_attrs(found=json.dumps(found))
