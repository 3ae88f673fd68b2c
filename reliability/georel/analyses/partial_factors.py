"""One set of partial factors for a range of structures, or what an existing set achieves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from georel.analyses.calibration import TARGET
from georel.analyses.code_case import CodeCase
from georel.analyses.options import checked
from georel.analyses.portfolio import Fitted, Portfolio, Runner
from georel.analyses.records import CASE, Dimension, Outcome, Record, checked_weights, stack
from georel.analyses.running import check_problem, with_record
from georel.analyses.training import train
from georel.contract import Array
from georel.design.code_format import DIVIDE, PSI, CodeFormat, Factor
from georel.design.load_combinations import Companions
from georel.errors import GeorelError, InputError, ModelError
from georel.execution.executor import Executor, current_executor, using
from georel.problem.definition import Problem
from georel.validation import number

NAME, FACTOR = "partial_factors", "factor_name"
_OF_THE_CODE = (
    FACTOR,
    TARGET,
    "case_weight",
    "factor",
    *(f"factor_{n}" for n in ("solved", "meaning", "status", "message")),
)
_OF_THE_PROBLEM = ("bias_", "field_")
"""Variables that begin so are the same for every target."""


def check_code(problem: Problem, options: Mapping[str, Any]) -> None:
    """Refuse options that do not fit each other, or the problem."""
    case = CodeCase(problem, options)
    if case.code.free and options.get(TARGET) is None:
        raise InputError("target_beta is missing. A factor that is given as a range is solved for it.")
    if not problem.dear:
        case.checks(options["between"][1], case.code.bounds[:, 0])


def case_weights(dimensions: Sequence[Dimension]) -> Array:
    """Of every case, in their order. They add up to 1."""
    weights = np.ones(1)
    for own in dimensions:
        weights = np.outer(weights, own.weights or np.ones(len(own.labels))).ravel()
    return np.asarray((weights := weights / weights.max()) / weights.sum())


def _verdict(values: Mapping[str, Any], target: float) -> str:
    """Met or not met only if the whole interval says so."""
    if np.isnan(values["value"]):
        return "no design"
    if values["beta_upper"] < target and values["status"] != "suspect":
        return "not met"
    sound = values["status"] in ("ok", "imprecise", "bound")
    return "met" if sound and values["beta_lower"] >= target else "undecided"


def _of_case(outcomes: Sequence[Outcome], targets: Sequence[float], listed: bool) -> Outcome:
    """Its results for all the targets. They have that dimension if they were `listed`."""
    records = [own for own in outcomes if isinstance(own, Record)]
    if len(records) < len(outcomes):
        return outcomes[-1]
    first, rows = records[0], [own.values for own in records]
    layout = dict(first.layout)
    if targets:
        rows = [own | {"verdict": _verdict(own, target)} for own, target in zip(rows, targets, strict=True)]
        layout["verdict"] = [[], [], "O"]
    if not listed:
        return replace(first, layout=layout, values=rows[0])
    values = dict(rows[0])
    for name in [name for name in layout if not name.startswith(_OF_THE_PROBLEM)]:
        dims, shape, kind = layout[name]
        layout[name], values[name] = [[TARGET, *dims], [len(rows), *shape], kind], [own[name] for own in rows]
    warnings = dict.fromkeys(line for own in records for line in own.attrs["warnings"].splitlines())
    return Record(
        layout,
        {TARGET: list(targets), **first.labels},
        values,
        first.attrs | {"warnings": "\n".join(warnings)},
    )


def _meanings(code: CodeFormat, tangents: Sequence[str]) -> list[str]:
    """What each factor does, in words."""
    words = []
    for row in range(len(code.names)):
        first, *_ = terms = [term for term in code.terms if row in term.rows]
        on = dict.fromkeys(
            f"tan({t.input})" if t.input in tangents else t.input or "the resistance" for t in terms
        )
        does = f"{'divides' if first.kind == DIVIDE else 'multiplies'} {' and '.join(on)}"
        where = (
            f" where {first.against.text} = {first.at[first.rows.index(row)]:.8g}" if first.against else ""
        )
        words.append(does + " as a companion" * (first.kind == PSI) + where)
    return words


def fitted(portfolio: Portfolio, targets: Sequence[float]) -> list[Fitted]:
    """For each target. Held factors give the same for all."""
    found, point = list[Fitted](), None
    for target in targets or [np.nan]:
        if portfolio.code.free or not found:
            own, point = portfolio.fit(target, point)
        found.append(own)
    return found


def calibrated(
    names: Sequence[str], dimensions: Sequence[Dimension], run: Runner, options: Mapping[str, Any]
) -> tuple[xr.Dataset, list[Outcome]]:
    """The result, and each case's part of it. It raises if no case can be run."""
    defaults = partial_factors.__kwdefaults__ or {}
    options = {name: own for name, own in {**defaults, **options}.items() if name != "weights"}
    portfolio = Portfolio(names, case_weights(dimensions), run, options)
    code, listed = portfolio.code, isinstance(options.get(TARGET), tuple)
    targets = [] if options.get(TARGET) is None else np.ravel(options[TARGET]).tolist()
    found = fitted(portfolio, targets)
    outcomes = [_of_case(own, targets, listed) for own in zip(*(own.outcomes for own in found), strict=True)]
    if isinstance(first := outcomes[0], GeorelError) and not any(isinstance(o, Record) for o in outcomes):
        raise type(first)(f"{names[0]}: " * bool(names[0]) + str(first)) from first
    result = stack(outcomes, dimensions, _OF_THE_CODE)
    outer, pick = [TARGET] * listed, slice(None) if listed else 0
    result = result.assign_coords(
        {FACTOR: code.names} | ({TARGET: targets[0]} if targets and not listed else {})
    )
    result["factor"] = [*outer, FACTOR], np.array([own.factors for own in found])[pick]
    result["factor_solved"] = FACTOR, np.isin(range(len(code.names)), code.free).astype(int)
    result["factor_meaning"] = FACTOR, _meanings(code, found[0].tangents)
    result["factor_status"] = outer, np.array([own.status for own in found])[pick]
    result["factor_message"] = outer, np.array([own.message for own in found])[pick]
    if dimensions:
        result["case_weight"] = result["warnings"].dims, portfolio.weights.reshape(result["warnings"].shape)
    notes = [
        f"For β = {t:g}: " * bool(listed and code.free) + own.message
        for t, own in zip(targets or [0], found, strict=True)
        if own.message
    ]
    result.attrs["warnings"] = "\n".join(dict.fromkeys([*notes, *result.attrs["warnings"].splitlines()]))
    return with_record(result, NAME, dict(options)), outcomes


def _alone(piece: Callable[..., xr.Dataset], inline: bool, item: tuple[Problem, dict[str, Any]]) -> Outcome:
    try:
        with using(Executor() if inline else current_executor()):
            return Record.of(piece(item[0], **item[1]), True)
    except (InputError, ModelError) as error:
        return error


def _run(
    problems: Sequence[Problem], piece: Callable[..., xr.Dataset], requests: Mapping[int, dict[str, Any]]
) -> list[Outcome]:
    """Many cases travel whole to the workers. One, or those of a program, spread their own work."""
    items = [(problems[case], options) for case, options in requests.items()]
    whole = len(problems) > 1 and not any(problem.dear for problem in problems)
    return (current_executor() if whole else Executor()).map(partial(_alone, piece, whole), items)


def _cases(given: Any, weights: Any) -> tuple[list[Problem], list[Dimension]]:
    if not isinstance(given, Mapping | list | tuple):
        if weights is not None:
            raise InputError("weights are for a list of problems, with one for each.")
        return [given], []
    named = dict(given) if isinstance(given, Mapping) else dict(enumerate(given, 1))
    if not named:
        raise InputError("Give at least one problem.")
    if weights is not None:
        if isinstance(weights, Mapping) and weights.keys() == named.keys():
            weights = [weights[name] for name in named]
        if np.shape(weights) != (len(named),):
            raise InputError(f"weights must hold one number for each of the {len(named):,} problems.")
        weights = checked_weights("weights", [number("weights", own) for own in weights])
    return list(named.values()), [Dimension(CASE, list(named), [{}] * len(named), weights)]


def partial_factors(
    problem: Problem | Sequence[Problem] | Mapping[str, Problem],
    *,
    solve_for: str,
    between: Sequence[float],
    target_beta: float | Sequence[float] | None = None,
    multiply: Mapping[str, Factor] | None = None,
    divide: Mapping[str, Factor] | None = None,
    resistance_factor: Factor = 1.0,
    fit: str = "closest",
    characteristic: Mapping[str, float] | None = None,
    combinations: Mapping[str, Mapping[str, Any]] | None = None,
    combination_factors: Mapping[str, Factor] | None = None,
    companions: Companions | None = None,
    friction_angles: Sequence[str] | None = None,
    weights: Sequence[float] | Mapping[str, float] | None = None,
    limit_state: str | None = None,
    target_period: str | None = None,
    method: str = "sampling",
    target_cov: float = 0.02,
    seed: int = 0,
) -> xr.Dataset:
    """The `factor`s that bring β closest to the target over some cases, or with `fit="never_below"` above it.

    `problem` is one case, or a list or a dict of them with their `weights`. Each is designed, by the `value`
    of `solve_for`, to just meet the check at factored nominal values. A factor that is a number is held, and
    one that is a range is solved for. With all of them held, `beta` shows what an existing code achieves.

    `characteristic` gives this code's own fractiles for any inputs. A field's is that of the average which
    the model reads. A friction angle is factored on its tangent, and `friction_angles` says which those are.

    A design must meet each of several `combinations`, which are named tables of further factors.
    `combination_factors` are the ψ of the variable loads, which lead in turn. `companions` gives those loads'
    distributions when another leads, as for `calibrate`.

    `status` is that of a case's β, and `factor_status` that of the factors.
    """
    given = {name: own for name, own in locals().items() if name not in ("problem", "weights")}
    problems, dimensions = _cases(problem, weights)
    for own in problems:
        check_problem(own, NAME)
    options = checked(NAME, given)
    names = [f"{CASE} = {label}" for label in dimensions[0].labels] if dimensions else [""]
    train(dict(zip(names, problems, strict=True)), NAME, options, case_weights(dimensions).tolist())
    check_code(problems[0], options)
    return calibrated(names, dimensions, partial(_run, problems), options)[0]
