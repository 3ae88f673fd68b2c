"""Running an analysis: its options checked, its problem compiled to an event, and its result labelled."""

import inspect
import json
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar, cast

import xarray as xr

from georel.analyses.labels import LIMIT_STATE, Variables, dataset
from georel.analyses.options import check_sections, checked
from georel.analyses.surrogate_error import Rough, with_surrogate_error
from georel.analyses.training import train
from georel.errors import InputError
from georel.execution.executor import current_executor, one_blas_thread
from georel.fields.reading import GridTooNarrow
from georel.preparation.compilation import Diagnostics, compiled
from georel.preparation.tails import tail_warnings
from georel.problem.definition import Problem
from georel.program.diagnostics import with_call_diagnostics
from georel.reliability.job import Job
from georel.reliability.updating import update
from georel.results.notebook import show_as_tables
from georel.version import __version__

_Options = ParamSpec("_Options")
_Result = TypeVar("_Result")
_Work = Callable[[Job, Diagnostics], _Result]


def check_problem(problem: object, analysis: str) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"The first argument must be a gr.Problem, not {type(problem).__name__}.")
    if analysis != "evaluate" and not problem.setup.space.dimension:
        raise InputError(
            "inputs: every input is a constant, so nothing is uncertain. Give one a distribution."
        )
    check_sections(analysis, problem.setup.sections)


def run(
    problem: Problem, seed: int, work: _Work[_Result], label: str = "", anywhere: bool = False
) -> _Result:
    """`label` names a progress bar, for methods that have none of their own.

    If the model reads a field where its grid has no nodes, the work starts again on a grid that serves
    anywhere.
    """
    executor = current_executor()
    if problem.surrogate_model and problem.surrogate_model.shared.fit is None:
        train({"": problem}, "failure_probability", {"seed": seed})
    with one_blas_thread, executor.track(label, None) as bar:
        event, diagnostics = compiled(problem, executor, seed, anywhere)
        try:
            return work(Job(event, executor, seed, tick=bar.advance if label else None), diagnostics)
        except GridTooNarrow:
            if anywhere:
                raise
    return run(problem, seed, work, label, True)


def given_observations(job: Job) -> Job:
    """For a method that has nothing to give if the observations are impossible."""
    if (posterior := (job := update(job, 0.05)).posterior) and posterior.status == "failed":
        raise InputError(posterior.message)
    return job


def analysed(
    problem: Problem,
    seed: int,
    method: Callable[[Job], tuple[Job, Variables]],
    label: str = "",
    rough: Rough | None = None,
) -> xr.Dataset:
    """What `method` gives by limit state, as a dataset. It also returns its job, with any posterior."""

    def work(job: Job, diagnostics: Diagnostics) -> xr.Dataset:
        updated, variables = method(job)
        seen = job.event if updated.event.observed else job.event.prior
        variables = with_surrogate_error(updated.on(seen), variables, rough)
        warnings = tail_warnings(job.event) if "pf" in variables else []
        variables = {LIMIT_STATE: (LIMIT_STATE, list(job.event.labels)), **variables}
        return dataset(problem, variables, warnings, diagnostics.given(updated.posterior))

    return run(problem, seed, work, label)


def with_record(result: xr.Dataset, name: str, options: dict[str, Any]) -> xr.Dataset:
    """With the analysis's name, its options and the version among its attributes."""
    attrs = {"analysis": name, "georel_version": __version__}
    if (seed := options.pop("seed", None)) is not None:
        attrs["seed"] = seed if seed < 2**63 else str(seed)
    attrs["options"] = json.dumps(options | result.attrs.pop("options", {}), ensure_ascii=False)
    result.attrs = attrs | result.attrs
    show_as_tables()
    return result


def analysis(function: Callable[_Options, xr.Dataset]) -> Callable[_Options, xr.Dataset]:
    """Check the arguments of a public analysis, and record them in its result.

    The function gets the checked values. Options that it settles itself, it returns as the attribute
    `options`.
    """
    signature, name = inspect.signature(function), function.__name__

    @wraps(function)
    def recorded(*arguments: _Options.args, **keywords: _Options.kwargs) -> xr.Dataset:
        (bound := signature.bind(*arguments, **keywords)).apply_defaults()
        check_problem(problem := bound.arguments.pop("problem"), name)
        options = checked(name, bound.arguments, problem.dear)
        train({"": problem} if name != "sample" else {}, name, options)
        work = partial(cast(Callable[..., xr.Dataset], function), problem, **options)
        with one_blas_thread:
            result = with_call_diagnostics(name, work) if problem.dear else work()
        return with_record(result, name, options)

    return recorded
