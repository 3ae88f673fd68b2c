"""The thin layer between methods and datasets: starting a job, and what every result carries."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from georel._version import __version__
from georel.bias import BiasFit
from georel.errors import InputError
from georel.execution.runner import one_blas_thread
from georel.execution.runners import current_runner
from georel.inputs import AXES
from georel.margins import Margins
from georel.methods.estimate import sentences, worst
from georel.methods.job import Job
from georel.preparation import MATTERS, Preparation, prepare
from georel.problem import Problem

Variables = dict[str, tuple[Any, Any]]
LIMIT_STATE, INPUT = "limit_state", "input"


def check_problem(problem: object, random: bool = True) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"The first argument must be a gr.Problem, not {type(problem).__name__}.")
    if random and not problem._inputs.space.dimension:
        raise InputError(
            "inputs: every input is a constant, so nothing is uncertain. Give one a distribution."
        )


@contextmanager
def working(problem: Problem, seed: int, label: str | None = None) -> Iterator[Job]:
    """A job on the current runner. `label` names a progress bar, for methods that have none of their own."""
    check_problem(problem)
    runner = current_runner()
    with one_blas_thread, runner.track(label or "", None) as bar:
        preparation = prepare(problem, runner, seed)
        margins = Margins.of(problem, preparation.prepared.function if preparation else None)
        yield Job(margins, runner, seed, tick=bar.advance if label else None)


def column(items: Sequence[Any], name: str) -> Any:
    return np.array([getattr(item, name) for item in items])


def texts(values: Sequence[str]) -> Any:
    return np.array(values, dtype=object)


def _field_variables(problem: Problem) -> Variables:
    inputs = problem._inputs
    sources = [inputs.space.sources[name] for name in inputs.fields]
    if not sources:
        return {}
    varies = np.array([[axis in source.thetas for axis in AXES] for source in sources])
    spacing = [np.diff(inputs.grid[axis]).max(initial=0.0) for axis in AXES]
    return {
        "field": ("field", list(inputs.fields)),
        "axis": ("axis", list(AXES)),
        "field_nodes": (("field", "axis"), np.where(varies, [len(inputs.grid[axis]) for axis in AXES], 1)),
        "field_spacing": (("field", "axis"), np.where(varies, spacing, np.nan)),
        "field_terms": ("field", [source.terms for source in sources]),
        "field_variance_kept": ("field", [source.variance_kept for source in sources]),
    }


def _bias_variables(problem: Problem) -> Variables:
    fits = {name: given for name, given in problem.inputs.items() if isinstance(given, BiasFit)}
    names = ("intercept", "slope", "residual_std", "tests")
    table: Variables = {f"bias_{name}": ("bias", column(list(fits.values()), name)) for name in names}
    return {"bias": ("bias", list(fits)), **table} if fits else {}


def _allow_for(preparation: Preparation, variables: Variables) -> None:
    """Record a prepared model's error, and let it widen the interval and lower the status."""
    figures = {**preparation.prepared.figures, "resistance_error": preparation.prepared.resistance_error}
    variables |= {f"preparation_{name}": ((), float(value)) for name, value in figures.items()}
    variables["preparation_pf_factor"] = ((), preparation.pf_factor)
    if "pf" not in variables or preparation.pf_factor < 1.02:
        return
    if "pf_upper" in variables and np.isfinite(preparation.pf_factor):
        variables["pf_upper"] = (
            LIMIT_STATE,
            np.minimum(variables["pf_upper"][1] * preparation.pf_factor, 1.0),
        )
    (dims, statuses), (_, messages) = variables["status"], variables["message"]
    floor = "suspect" if preparation.pf_factor > MATTERS else "ok"
    variables["status"] = (dims, texts([worst([status, floor]) for status in statuses]))
    variables["message"] = (dims, texts([sentences(message, preparation.note) for message in messages]))


def outcome(results: Sequence[Any], evaluations: Any = None, along: str = LIMIT_STATE) -> Variables:
    """The three variables that every analysis has."""
    counts = column(results, "evaluations") if evaluations is None else np.full(len(results), evaluations)
    return {
        "evaluations": (along, counts),
        "status": (along, texts([result.status for result in results])),
        "message": (along, texts([result.message for result in results])),
    }


def dataset(
    analysis: str, problem: Problem, variables: Variables, seed: int | None, options: Mapping[str, Any]
) -> xr.Dataset:
    """`variables` with the record of the problem's fields, biases and warnings, and of how it was run."""
    variables = variables | _field_variables(problem) | _bias_variables(problem)
    attrs: dict[str, Any] = {"analysis": analysis, "georel_version": __version__}
    if seed is not None:
        attrs["seed"] = seed if seed < 2**63 else str(seed)
        if analysis != "sample" and (preparation := prepare(problem, current_runner(), seed)):
            _allow_for(preparation, variables)
    attrs |= {
        "options": json.dumps(dict(options), ensure_ascii=False),
        "warnings": "\n".join(problem._warnings),
    }
    return xr.Dataset(variables, attrs=attrs)
