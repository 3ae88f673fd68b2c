"""The error of a surrogate of a solver's runs, in a result's intervals, statuses and messages."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import stdtrit

from georel.analyses.labels import LIMIT_STATE, Variables, texts
from georel.contract import Array
from georel.reliability.estimate import Estimate
from georel.reliability.job import Job
from georel.runs import coverage
from georel.runs.assessment import apart, assess, ordinary
from georel.runs.candidates import fit_of, model_of, with_draws
from georel.runs.verdict import PfError, pf_error, too_few, unproven
from georel.sensitivity.sobol import sobol_indices
from georel.status import sentences, worst

Rough = Callable[[Job], Variables]
"""An analysis with few samples: enough to see how its numbers differ between draws of the surrogate."""

PRECISE_SHARE = 0.03
"""A share of the variance that the surrogate's error may move by more than this is `imprecise`."""
_DRAWS = 17
_SHARES = ("first_order", "total_order", "shapley", "mu_star")
_BY_YEAR = ("pf", "pf_by_year", "pf_annual")


def _applies(job: Job) -> bool:
    model, failed = (
        job.event.model.problem.surrogate_model,
        job.posterior and job.posterior.status == "failed",
    )
    return bool(model and not model.shared.trial and not failed)


def _pf_errors(job: Job) -> list[PfError]:
    """By label."""
    parts = [assess(job, index) for index in range(len(job.event.names))]
    return [pf_error([own]) for own in parts] + [pf_error(parts) for _ in parts[1:2]]


def with_pf_error(job: Job, index: int | None, found: Estimate) -> Estimate:
    """For one limit state, or for the system."""
    if not _applies(job):
        return found
    indices = range(len(job.event.names)) if index is None else [index]
    return pf_error([assess(job, own) for own in indices]).added_to(found)


def _widened(variables: Variables, name: str, errors: Sequence[PfError]) -> Variables:
    if (ends := (f"{name}_lower", f"{name}_upper"))[0] not in variables:
        return {}
    rows = zip(errors, *(np.asarray(variables[own][1], float) for own in (name, *ends)), strict=True)
    found = np.array([error.widened(*row) for error, *row in rows]).swapaxes(0, 1)
    return {end: (variables[end][0], own) for end, own in zip(ends, found, strict=True)}


def _noted(variables: Variables, notes: Sequence[tuple[str, str]]) -> Variables:
    rows = list(zip(variables["status"][1], variables["message"][1], notes, strict=True))
    return {
        "status": (LIMIT_STATE, texts([worst([status, own[0]]) for status, _, own in rows])),
        "message": (LIMIT_STATE, texts([sentences(message, own[1]) for _, message, own in rows])),
    }


def _of_probabilities(job: Job, variables: Variables) -> Variables:
    errors = _pf_errors(job)
    found = _noted(variables, [(own.status, own.message) for own in errors])
    found["surrogate_pf_factor"] = LIMIT_STATE, [own.factor for own in errors]
    if "pf_cov" in variables:
        found["pf_cov"] = (
            LIMIT_STATE,
            np.hypot(variables["pf_cov"][1], np.log(found["surrogate_pf_factor"][1]) / 1.96),
        )
    for name in _BY_YEAR:
        found |= _widened(variables, name, errors)
    if job.event.observed and "pf_prior_lower" in variables:
        found |= _widened(variables, "pf_prior", _pf_errors(job.on(job.event.prior)))
    return found


def with_failure_doubts(job: Job, variables: Variables) -> Variables:
    """For the indices of failure, which are in doubt wherever pf is `suspect`."""
    if not _applies(job):
        return variables
    notes = [(own.status, own.message) if own.status == "suspect" else ("ok", "") for own in _pf_errors(job)]
    return variables | _noted(variables, notes)


def half_widths(job: Job, rough: Rough) -> dict[str, Array]:
    """Of the surrogate's 95% intervals, by label. The system has the widest of its limit states'."""
    job, states = apart(job), len(job.event.names)
    variables, found = rough(job.on(with_draws(job.event, _DRAWS))), {}
    for name in (name for name in variables if f"{name}_lower" in variables and not name.startswith("pf")):
        values = np.asarray(variables[name][1], float)[: states * _DRAWS]
        draws = values.reshape(states, _DRAWS, *values.shape[1:])
        with np.errstate(invalid="ignore"):
            errors = np.nan_to_num(draws[:, 1:] - draws[:, :1], posinf=0, neginf=0)
        half = stdtrit(_DRAWS - 1, 0.975) * np.sqrt((errors**2).mean(axis=1))
        found[name] = np.concatenate([half, half.max(axis=0, keepdims=True)]) if states > 1 else half
    return found


def rough_samples(job: Job) -> int:
    """With too few, the noise of sampling passes for the surrogate's error, and most with a field."""
    finer = job.event.inputs.fields and not model_of(job.event).shared.trial
    return max(2 ** (14 if finer else 12) // job.event.sections // len(job.event.years), 2**8)


def rough_sobol(job: Job, failure: bool = False, second_order: bool = False) -> Variables:
    results = sobol_indices(job, 2**14 if failure else rough_samples(job), failure, second_order)
    orders = ("first", "total", "second")[: 2 + second_order]
    return {
        f"{o}_order{end}": ((), [getattr(own, o)[0] for own in results])
        for o in orders
        for end in ("", "_lower")
    }


def spread_doubt(job: Job) -> str:
    """Why the runs may not stand for the inputs' whole distribution."""
    fit, samples = fit_of(job.event), ordinary(job, apart(job).in_years(1).draw(job.key("coverage"), 400))
    middle = {name: np.median(own, axis=1, keepdims=True) for name, own in samples.columns.items()}
    middle |= {name: own.mean(axis=1, keepdims=True) for name, own in fit.columns.items() if len(own) > 1}
    why = coverage.outside(fit.columns, middle)
    apart_from = f"The middle of the inputs' distribution lies outside the runs: {why}." * bool(why)
    return too_few(fit) or coverage.untried(fit.columns, samples.columns, 0.15) or apart_from


def _of_spreads(job: Job, variables: Variables, rough: Rough) -> Variables:
    halves, found, fit = half_widths(job, rough), Variables(), fit_of(job.event)
    for name, half in halves.items():
        for end, sign in (("_lower", -1), ("_upper", 1)) if f"{name}_lower" in variables else ():
            middle, dims = np.asarray(variables[name][1], float), variables[name][0]
            with np.errstate(invalid="ignore"):
                own = middle + sign * np.hypot(np.asarray(variables[name + end][1], float) - middle, half)
            own = np.where(np.isfinite(middle), own, variables[name + end][1])
            found[name + end] = dims, np.maximum(own, 0) if name.startswith("mu_") else own
    if "pf" in variables:
        return found
    if "mu_star" in halves:  # as a share of all the effects
        halves["mu_star"] /= np.maximum(np.sum(variables["mu_star"][1], axis=1, keepdims=True), 1e-300)
    widest = np.nan_to_num(np.max([halves[name].max(axis=1) for name in _SHARES if name in halves], axis=0))
    doubt, notes = spread_doubt(job), []
    for own in widest.tolist():
        words = (
            f"The results come from a surrogate of {len(fit.runs):,} runs, whose error may move a share by "
            f"±{own:.3f}."
        )
        status = "suspect" if doubt else "imprecise" if own > PRECISE_SHARE or unproven(fit) else "ok"
        notes.append((status, sentences(doubt or unproven(fit), words, fit.solver.advice * (status != "ok"))))
    return found | _noted(variables, notes)


def with_surrogate_error(job: Job, variables: Variables, rough: Rough | None) -> Variables:
    """`variables` are by label. `rough` is for those that are not probabilities."""
    if _applies(job) and "pf" in variables:
        variables = variables | _of_probabilities(job, variables)
    return variables | _of_spreads(job, variables, rough) if rough and _applies(job) else variables
