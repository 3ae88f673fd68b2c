"""Failure probabilities by sampling."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtri

from georel.analyses.labels import INPUT, INVALID, LIMIT_STATE, Variables, column, outcome, texts, with_ends
from georel.analyses.options import UsualCount, UsualShare, chosen
from georel.analyses.running import analysed, analysis
from georel.analyses.updates import over_time
from georel.contract import Array
from georel.problem.definition import Problem
from georel.reliability import subset_simulation as subset
from georel.reliability.active_learning import BATCH, BUDGET, TARGET_COV, Plan
from georel.reliability.automatic import aim_of, as_system, failure_probabilities, with_system
from georel.reliability.estimate import Estimate, unknown
from georel.reliability.exploration import least_about_scatter
from georel.reliability.form import locate
from georel.reliability.importance_factors import importance
from georel.reliability.importance_sampling import Sampler, around
from georel.reliability.job import Job
from georel.reliability.monte_carlo import count_failures
from georel.reliability.updating import update

MAX_EVALUATIONS = 2_000_000
_TARGET_COV, _MOST = UsualShare(0.05), UsualCount(MAX_EVALUATIONS)
_Found = tuple[Job, list[Estimate], list[Estimate]]
"""A job with any posterior, its estimates by label, and those that leave out the observations."""


def _labelled(job: Job, estimates: list[Estimate], priors: Sequence[Estimate]) -> tuple[Job, Variables]:
    for row, prior in enumerate(priors):
        if prior.status not in ("ok", "bound", "failed"):
            estimates[row] = estimates[row].noted("ok", f"pf_prior is {prior.status}: read its interval.")
    names = {"pf": "pf", "pf_lower": "lower", "pf_upper": "upper", "pf_cov": "cov", "pf_section": "section"}
    names[INVALID] = "invalid"
    variables: Variables = {name: (LIMIT_STATE, column(estimates, own)) for name, own in names.items()}
    variables["beta"] = (LIMIT_STATE, -ndtri(column(estimates, "pf")))
    histories = np.moveaxis(column(estimates, "history"), 1, 0)
    for name, values in zip(("evaluations", "pf", "pf_lower", "pf_upper"), histories, strict=True):
        variables[f"history_{name}"] = ((LIMIT_STATE, "checkpoint"), values)
    return job, variables | outcome(estimates) | over_time(job, estimates, priors)


def _explained(found: _Found, ranked: bool, note: str = "") -> tuple[Job, Variables]:
    """With each estimate's method, and if `ranked` the importance of the inputs."""
    job, variables = _labelled(found[0], estimates := [own.noted("ok", note) for own in found[1]], found[2])
    variables["method"] = (LIMIT_STATE, texts([own.method for own in estimates]))
    if ranked:
        variables[INPUT] = (INPUT, list(job.event.inputs.space.sources))
        variables["importance"] = ((LIMIT_STATE, INPUT), [importance(job, own.modes) for own in estimates])
    return job, variables


def _before_and_after(
    job: Job, aim: float, method: Callable[[Job], list[Estimate]], prior: bool = True
) -> _Found:
    """What a method gives with the observations, and without them. `aim` is the cov of their evidence."""
    job = update(job, aim)
    failed = job.posterior and job.posterior.status == "failed"
    estimates = [unknown("failed", "", job.evaluations)] * len(job.event.labels) if failed else method(job)
    if not (job.posterior and prior):
        return job, estimates, []
    priors = method(job.on(job.event.prior))
    return job, [*estimates[:-1], replace(estimates[-1], evaluations=job.evaluations)], priors


def _learnt(job: Job, target_cov: float, most: int, batch: int, only: int | None = None) -> _Found:
    from georel.reliability.active_learning import estimation  # which needs SciPy's optimisers

    plan = Plan(most, batch, target_cov, job.key("active_learning"))
    (cheap, estimates), priors = estimation.learn_probabilities(job, plan, only), []
    if job.event.observed and only is None:
        priors = [unknown("unconverged", "", 0)] * len(estimates)
        if (left := most - job.evaluations) >= 4:
            priors = estimation.learn_probabilities(job.on(job.event.prior), replace(plan, budget=left))[1]
    return cheap, [replace(own, evaluations=job.evaluations) for own in estimates], priors


def probabilities(job: Job, target_cov: float, most: int, only: int | None = None) -> _Found:
    """By the method that suits the model's cost, for every label or `only` one."""
    if job.event.dear:
        return _learnt(job, max(target_cov, TARGET_COV), min(most, BUDGET), BATCH, only)

    def method(job: Job) -> list[Estimate]:
        left = (0.7 if job.posterior and only is None else 1.0) * max(most - job.evaluations, most / 10)
        return failure_probabilities(job, target_cov, int(left), only)

    job.budget.limit = most
    return _before_and_after(job, aim_of(job.event, target_cov) / 2, method, only is None)


@analysis
def active_learning(
    problem: Problem,
    *,
    max_evaluations: int = BUDGET,
    batch: int = BATCH,
    target_cov: float = TARGET_COV,
    seed: int = 0,
) -> xr.Dataset:
    """The failure probability of a slow model, from a surrogate that is taught `batch` calls at a time.

    The interval holds the surrogate's doubt and the error of sampling. `importance` is that of FORM on the
    surrogate. It needs a margin that is continuous. Each input is tried far out, but a failure mode that
    shows in no call is missed.
    """
    given = target_cov or TARGET_COV, max_evaluations or BUDGET, batch or BATCH
    return analysed(problem, seed, lambda job: _explained(_learnt(job, *given), True))


@analysis
def failure_probability(
    problem: Problem, *, target_cov: float = _TARGET_COV, max_evaluations: int = _MOST, seed: int = 0
) -> xr.Dataset:
    """The failure probability by whichever method suits each limit state, to a cov of `target_cov`.

    `method` and `message` say which was used and why. No search can rule out a small failure region
    that none of its points came near, but three unlike searches look for one.
    With a service life or observations it also gives each input's `importance`.
    On a program it is `active_learning`, with the defaults of that.
    """
    if problem.dear:
        cov, most = chosen(target_cov) or TARGET_COV, chosen(max_evaluations) or BUDGET
        why = "The model is a program, so active learning was used."
        result = analysed(problem, seed, lambda job: _explained(_learnt(job, cov, most, BATCH), True, why))
        return result.assign_attrs(options={"target_cov": cov, "max_evaluations": most, "batch": BATCH})

    def method(job: Job) -> tuple[Job, Variables]:
        ranked = bool(problem.service_life or problem.observations)
        return _explained(probabilities(job, target_cov, max_evaluations), ranked)

    return analysed(problem, seed, method, "Failure probability")


def _quantiles(levels: Sequence[float], tables: Iterable[Array]) -> Variables:
    variables = Variables()
    for name, table in zip(("margin", "factor_of_safety"), tables, strict=False):
        variables["quantile"] = ("quantile", list(levels))
        variables |= with_ends(f"{name}_quantile", (LIMIT_STATE, "quantile"), *table.swapaxes(0, 1))
    return variables


@analysis
def monte_carlo(
    problem: Problem,
    samples: int | None = None,
    *,
    target_cov: float | None = None,
    sampler: str = "random",
    quantiles: Sequence[float] | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Plain sampling, with the exact binomial interval. It needs about 400 / pf samples for a cov of 0.05.

    It draws `samples` (100,000 by default), or stops sooner at `target_cov` (then up to 10 million).
    `sampler="sobol"` uses scrambled Sobol points, and takes the interval from 16 replicates. `quantiles`
    lists the levels at which to give the margin and the factor of safety. With a service life, each sample
    lives through every year, and they are of its least.
    """
    count = samples or (100_000 if target_cov is None else 10_000_000)

    levels = tuple(quantiles or ())

    def method(job: Job) -> tuple[Job, Variables]:
        job.budget.limit = max(count, 20_000)
        job = update(job, None)
        estimates, priors, tables = count_failures(job, count, target_cov, sampler == "sobol", levels)
        return job, _labelled(job, estimates, priors)[1] | _quantiles(levels, tables)

    def rough(job: Job) -> Variables:
        return _quantiles(levels, count_failures(job, min(count, 8000), None, False, levels)[2])

    return analysed(problem, seed, method, rough=rough if levels else None).assign_attrs(
        options={"samples": count}
    )


def _each_label(problem: Problem, seed: int, one: Callable[[Job, int], Estimate], label: str) -> xr.Dataset:
    """From a method that takes one limit state at a time."""

    def method(job: Job) -> list[Estimate]:
        job = as_system(job)
        indices = range(len(job.event.names) + bool(job.event.scales))
        return with_system(job, [one(job, index).judged(None) for index in indices], None)

    return analysed(problem, seed, lambda job: _labelled(*_before_and_after(job, 0.01, method)), label)


@analysis
def importance_sampling(
    problem: Problem, samples: int = 20_000, *, max_iterations: int = 100, seed: int = 0
) -> xr.Dataset:
    """`samples` for each limit state, from a mixture on its design points.

    It is blind to a failure region that has no design point, and gives no number if FORM finds none.
    """

    def one(job: Job, index: int) -> Estimate:
        start, found = job.evaluations, locate(job, index, max_iterations)
        if not found.modes and not found.harmless:
            return unknown(found.status, found.message, found.evaluations)
        failures = Sampler(job, index).batch(around(job, found.modes), job.key("importance", index), samples)
        failures.refuse_invalid(job.event)
        estimate = failures.with_history(found.evaluations, job.evaluations - start)
        if found.missed:
            return estimate.noted("suspect", found.message)
        weights = failures.weights
        if not failures.plain and weights.max(initial=0.0) > 0.15 * weights.sum() and samples >= 1000:
            note = "A few samples carry most of the weight, so the design points fit badly."
            return estimate.noted("suspect", f"{note} Use failure_probability.")
        return estimate

    return _each_label(problem, seed, one, "Importance sampling")


@analysis
def subset_simulation(problem: Problem, samples: int = 10_000, *, seed: int = 0) -> xr.Dataset:
    """Markov chains that step down to the failure region, with `samples` at each level of probability 0.1.

    It needs no gradient and does not mind the dimension. It can lose a region that the margin at first
    leads away from, and is `suspect` if points scattered wide show that it has.
    """

    def one(job: Job, index: int) -> Estimate:
        runs = -(-samples // subset.population(job.event.one_year, subset.POPULATION))
        start, found = job.evaluations, subset.repeated(job, index, samples // runs, subset.LEVELS, runs)
        if job.event.dear or job.event.observed or not 0 < found.upper < 0.01:
            return found
        if (least := least_about_scatter(job, index, found.upper)) > 1.2 * found.upper:
            note = (
                f"Sampling about a scattered point gives at least {least:.2g}, so the chains lost a region."
            )
            found = found.noted("suspect", f"{note} Use failure_probability.")
        return replace(found, evaluations=job.evaluations - start)

    return _each_label(problem, seed, one, "Subset simulation")
