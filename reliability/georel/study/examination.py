"""Whether a model is the one that made some saved work: the files that it reads, and its probes."""

import base64
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from georel.contract import Array
from georel.errors import GeorelError, InputError, ModelError, RunError
from georel.events.event import Event
from georel.events.margins import Margins, where_raised
from georel.execution.executor import Executor
from georel.execution.progress import CaseBar
from georel.preparation.probes import first_year
from georel.problem.definition import Problem
from georel.problem.signature import Formulas
from georel.reliability.job import Job
from georel.study.cases import Case
from georel.study.model_file import ModelFile

if TYPE_CHECKING:  # a worker need not import all that reads a study
    from georel.study.load import Study

_PROBES, _SCALAR_PROBES, _PREPARED_PROBES = 128, 16, 2
_SPREADS = (3.0, 1.0, 3.0, 2.0)
"""Most probes lie wide, since a change that matters to pf may show only in the tails."""
_FARTHEST = 6.0
_DISTANCES = (2.5, 3.5, 4.5, _FARTHEST)
_ROUNDING = 1e-9
"""Another processor may change the last digits."""
_FEW = 64
"""Expressions for this many cases are probed here, rather than wait for a worker."""

Probes = dict[str, str]
"""Those of the case itself, under "", and of each range over which an analysis moves one of its inputs.

Each is a row of numbers in base64, as it is sent and saved.
"""


class _Examination(NamedTuple):
    """One case's probes or error, the files that it opened, and whether it ran from copies of them."""

    probes: Probes | GeorelError
    files: dict[str, bool]
    copied: bool


def as_failure(error: BaseException) -> GeorelError:
    """Any error as a case's failure, without the frames and causes that might not pickle."""
    if isinstance(error, MemoryError):
        return ModelError("There was not enough memory. Use fewer workers or a coarser grid.")
    if isinstance(error, GeorelError):
        return (InputError if isinstance(error, InputError) else ModelError)(str(error))
    return ModelError(f"{type(error).__name__} was raised{where_raised(error)}: {error}")


def _summary(job: Job, u: Array) -> Array:
    """The least and the mean of the sections' margins, as (2, limit state, sample), or NaN if it raises."""
    values = job.margins(u, lenient=True)
    with np.errstate(all="ignore"):
        return np.array([values.min(axis=1), values.mean(axis=1)])


def _towards_failure(u: Array, values: Array) -> Array:
    """Points down the slope of each limit state, as a plane through the ranks of its margins gives it."""
    ranks = np.argsort(np.argsort(values, axis=1, kind="stable"), axis=1, kind="stable")
    centred = u - u.mean(axis=1, keepdims=True)
    slopes = np.linalg.lstsq(centred.T, (ranks - ranks.mean()).T, rcond=None)[0]
    slopes /= np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
    return np.hstack([-distance * slopes for distance in _DISTANCES])


def probe(problem: Problem, wide: bool = True, share: int = 1) -> Array:
    """The limit states' names, the nominal values and the margins at the probes, in one row.

    They are drawn on the regular grid, which does not depend on the model.
    """
    job = first_year(Event.of(margins := Margins.of(problem)))
    years = dict.fromkeys([1, -(-problem.timeline.years // 2), problem.timeline.years])
    moments = [job, *(job.in_years(year) for year in years if year > 1 and problem.timeline.dated)]
    count = (_PROBES if margins.vectorized else _SCALAR_PROBES) // share
    count = _PREPARED_PROBES if problem.setup.model.prepare else max(count // job.event.sections, count // 4)
    parts: list[Any] = [np.frombuffer(ascii(margins.names).encode(), np.uint8), margins.nominal()]
    if job.event.space.dimension:
        u = job.event.space.draw((0, "probes"), count if wide else min(count, 3))
        u = np.clip(u * np.resize(_SPREADS if wide else 1.0, u.shape[1]), -_FARTHEST, _FARTHEST)
        for then in moments:
            parts.append(found := _summary(then, u))
            if wide and not problem.setup.model.prepare:
                parts.append(_summary(then, _towards_failure(u, found[0])))
    return np.concatenate([np.ravel(part) for part in parts]).astype(float)


def as_text(probes: Array) -> str:
    return base64.b64encode(probes.astype("<f8").tobytes()).decode()


def agree(first: str, second: str) -> bool:
    """Whether two sets of probes are the same, each margin to its own last digits."""
    ours, theirs = (np.frombuffer(base64.b64decode(text), "<f8") for text in (first, second))
    return ours.shape == theirs.shape and np.allclose(ours, theirs, _ROUNDING, 0.0, equal_nan=True)


def _probe_range(problem: Problem, name: str, ends: Sequence[float]) -> Array:
    rows = []
    for value in np.linspace(ends[0], ends[1], 3):
        try:
            rows.append(probe(problem.with_value(name, float(value)), share=4))
        except (InputError, ModelError):  # the analysis will say so
            rows.append(np.full(1, np.nan))
    return np.concatenate(rows)


def _examine(
    wide: bool, ranges: Sequence[tuple[str, Sequence[float]]], subject: tuple[Case, ModelFile | None]
) -> _Examination:
    case, file = subject
    names, copied = dict[str, bool](), file is not None  # a model that fails to load may lack a file
    try:
        copied = file is not None and file.copied
        with file.noting() if file else nullcontext(names) as names:
            probes = {"": as_text(probe(case.problem, wide))}
            probes |= {ascii(own): as_text(_probe_range(case.problem, *own)) for own in ranges}
            return _Examination(probes, names, copied)
    except RunError:
        raise
    except Exception as error:
        return _Examination(as_failure(error), names, copied)


def examine(study: "Study", executor: Executor, saving: bool) -> dict[str, Probes | GeorelError]:
    """By case, the probes or why it cannot be run. The model's file learns what else it needs.

    The model is called where the work will run: it may read other files there, or kill its process.
    """
    file, dear = study.model_file, next(case.problem.dear for case in study.cases if not case.error)
    if dear or study.shared or (file is None and (study.model.prepare or not saving)):
        return {case.name: case.error or {} for case in study.cases}
    options = [analysis.options for analysis in study.analyses.values()]
    ranges = [(own["solve_for"], own["between"]) for own in options if {"solve_for", "between"} <= own.keys()]

    def run(cases: Sequence[Case], executor: Executor) -> dict[str, _Examination]:
        results: dict[str, _Examination] = {}

        def receive(index: int, result: _Examination | GeorelError) -> None:
            name = cases[index].name
            results[name] = _Examination(result, {}, False) if isinstance(result, GeorelError) else result
            bar.tick(name)

        subjects = [(case, file) for case in cases]
        executor.run_apart(partial(_examine, saving, ranges), subjects, receive, study.table.time_limit)
        return results

    cases = study.cases
    with CaseBar("Checking", [case.name for case in cases], len(cases) == 1 or executor.quiet) as bar:
        few_formulas = isinstance(study.model.function, Formulas) and len(cases) <= _FEW
        found = run(cases, executor.inline() if few_formulas else executor)
        if file is not None:
            # A worker with no sight of the study's folder cannot find what is missing from its copy.
            blind, known = [case for case in cases if found[case.name].copied], len(file.files)
            file.learn(own.files for own in (*found.values(), *run(blind, executor.inline()).values()))
            if len(file.files) > known:
                found |= run(blind, executor)
    return {name: own.probes for name, own in found.items()}
