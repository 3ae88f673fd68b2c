"""Global sensitivity: which inputs the margin, or failure itself, depends on.

Over a life the margin is the least of all the years. With observations the inputs are those of the posterior.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from georel.analyses.labels import INPUT, INVALID, LIMIT_STATE, Variables, column, outcome, with_ends
from georel.analyses.running import analysed, analysis, given_observations
from georel.analyses.surrogate_error import Rough, rough_samples, rough_sobol, with_failure_doubts
from georel.contract import Array
from georel.problem.definition import Problem
from georel.reliability.job import Job
from georel.reliability.monte_carlo import count_failures
from georel.sensitivity.morris import elementary_effects
from georel.sensitivity.polynomial_chaos import expansions
from georel.sensitivity.shapley import shapley_effects
from georel.sensitivity.sobol import sobol_indices

_BY_INPUT = (LIMIT_STATE, INPUT)
_Method = Callable[[Job], tuple[Sequence[Any], Variables]]
"""It gives its results by label, and their variables."""


def _invalid_shares(job: Job) -> Array:
    """Of the failures, by label. These methods keep no failing samples, so plain ones are counted."""
    event, counted = job.event, job.event.model.problem.on_invalid == "failure"
    if event.dear or not counted:
        return np.full(len(event.labels), np.nan if counted else 0.0)
    least = 2000 if event.model.vectorized else 200
    samples = int(np.clip(job.evaluations // 4 // len(event.years), least, 2**17))
    return np.asarray(column(count_failures(job, samples, None, False, ())[0], "invalid"))


def _analysed(
    problem: Problem,
    seed: int,
    method: _Method,
    rough: Rough,
    label: str = "",
    prior: bool = False,
    failure: bool = False,
) -> xr.Dataset:
    def labelled(job: Job) -> tuple[Job, Variables]:
        job = given_observations(job.on(job.event.prior) if prior else job)
        results, variables = method(job)
        variables = {INPUT: (INPUT, list(job.event.groups)), **variables}
        variables[INVALID] = LIMIT_STATE, _invalid_shares(job)
        variables |= outcome(results, job.evaluations)
        return job, with_failure_doubts(job, variables) if failure else variables

    return analysed(problem, seed, labelled, label, rough)


@analysis
def sobol(
    problem: Problem,
    samples: int | None = None,
    *,
    of: str = "margin",
    second_order: bool = False,
    seed: int = 0,
) -> xr.Dataset:
    """Sobol indices of the margin, or of failure itself, with 95% intervals. A field is one input.

    Inputs that are correlated, or tied by an observation, form one group, labelled "a + b". Each of the
    `samples` costs two evaluations and one more for each input, in every year. Left out, they double until
    every interval is within ±0.02.
    """

    def method(job: Job) -> tuple[Sequence[Any], Variables]:
        results, variables = sobol_indices(job, samples, of == "failure", second_order), Variables()
        for order in ("first", "total", "second")[: 2 + second_order]:
            estimate, half = np.moveaxis(column(results, order), 1, 0)
            dims = (*_BY_INPUT, "other_input")[: estimate.ndim]
            variables |= with_ends(f"{order}_order", dims, estimate, estimate - half, estimate + half)
        if second_order:
            variables["other_input"] = ("other_input", list(job.event.groups))
        return results, variables

    rough = partial(rough_sobol, failure=of == "failure", second_order=second_order)
    return _analysed(problem, seed, method, rough, failure=of == "failure")


@analysis
def polynomial_chaos(problem: Problem, samples: int = 2000, *, seed: int = 0) -> xr.Dataset:
    """Sobol indices of the margin from a sparse polynomial, for models too slow for `sobol`.

    `loo_error` is the share of the variance that the polynomial fails to predict, and sets the status.
    It suits smooth margins; the least of many sections or limit states is not one.
    """

    def method(job: Job) -> tuple[Sequence[Any], Variables]:
        results = expansions(job, samples)
        return results, {
            "first_order": (_BY_INPUT, column(results, "first")),
            "total_order": (_BY_INPUT, column(results, "total")),
            "loo_error": (LIMIT_STATE, column(results, "error")),
            "degree": (LIMIT_STATE, column(results, "degree")),
        }

    return _analysed(problem, seed, method, rough_sobol, "Polynomial chaos")


@analysis
def morris(problem: Problem, trajectories: int = 100, *, seed: int = 0) -> xr.Dataset:
    """Morris screening: `mu_star` ranks the inputs, and `sigma` shows curvature or interaction.

    `mu_star` is the mean absolute elementary effect, and `mu_rms` their root mean square. All three are in
    the margin's unit per standard deviation of the input.
    """

    def method(job: Job, count: int = trajectories) -> tuple[Sequence[Any], Variables]:
        results = elementary_effects(job, count)
        variables: Variables = {"sigma": (_BY_INPUT, column(results, "sigma"))}
        for name in ("mu_star", "mu_rms"):
            mean, half = column(results, name).swapaxes(0, 1)
            variables |= with_ends(name, _BY_INPUT, mean, np.maximum(mean - half, 0), mean + half)
        return results, variables

    return _analysed(problem, seed, method, lambda job: method(job, 40)[1], "Morris screening")


@analysis
def shapley(
    problem: Problem, samples: int | None = None, *, prior: bool = False, seed: int = 0
) -> xr.Dataset:
    """Each input's share of the margin's variance, with 95% intervals. They sum to 1, even with correlations.

    A field is one input, and so is a yearly input. `prior` asks for the shares before any observations. Each
    of the `samples` costs an evaluation for each input and one more, in every year.
    """

    def method(job: Job, count: int | None = samples) -> tuple[Sequence[Any], Variables]:
        players, results = shapley_effects(job, count)
        shares, half = column(results, "shares"), column(results, "half")
        variables = with_ends("shapley", _BY_INPUT, shares, shares - half, shares + half)
        return results, {INPUT: (INPUT, players), **variables}

    return _analysed(
        problem, seed, method, lambda job: method(job, rough_samples(job))[1], "Shapley effects", prior
    )
