"""Bringing a surrogate up to date before it is used: from its table, or by calling the model in batches."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from georel.analyses.needs import Need, Planner, Scope
from georel.errors import InputError
from georel.execution.executor import one_blas_thread
from georel.fields.reading import GridTooNarrow
from georel.problem.definition import Problem
from georel.problem.surrogate import Shared, SurrogateModel
from georel.reliability.active_learning.features import Pooling
from georel.runs.calls import Calls
from georel.runs.candidates import Candidates
from georel.runs.definition import Runs
from georel.runs.fit import Fit, Solver
from georel.runs.readings import Reader
from georel.runs.table import Rows, solver_of
from georel.runs.table_fit import fitted
from georel.runs.verdict import unproven

_Result = TypeVar("_Result")
_PILOT = 400


@contextmanager
def holding(shared: Shared, trial: bool = False) -> Iterator[None]:
    """Let analyses take the surrogate as it is. In a `trial` they leave out its error, too."""
    before, (shared.held, shared.trial) = (shared.held, shared.trial), (True, trial)
    try:
        with one_blas_thread:
            yield
    finally:
        shared.held, shared.trial = before


def on_any_grid(planner: Planner, work: Callable[[Planner], _Result]) -> _Result:
    """Again on grids that serve anywhere, if a field is read where they have no nodes."""
    try:
        return work(planner)
    except GridTooNarrow:
        if planner.anywhere:
            raise
    return work(replace(planner, anywhere=True, _events={}))


def _model(scope: Scope) -> SurrogateModel:
    model = scope.spread[0].surrogate_model
    assert model is not None
    return model


def _pooled(planner: Planner, solver: Solver) -> Solver:
    """With the readings of each field that move together, by ordinary samples."""
    if not (event := planner.event(planner.scope.spread[0])).inputs.fields:
        return solver
    count = max(_PILOT // event.sections, 40)
    u, sections = event.one_year.draw((0, "pooling"), count), np.arange(count) % event.sections
    columns = Candidates(event, solver.reader, 1, u, sections, np.ones(count)).columns
    return replace(solver, pooling={name: Pooling.of(own) for name, own in columns.items() if len(own) > 1})


def constants_of(runs: Runs, scope: Scope) -> dict[str, Any]:
    """The inputs that templates use and the table does not hold. They must be the same in every run."""
    first, found = scope.spread[0], {}
    for name in (n for n in runs.in_templates(first.setup.given) if n not in runs.inputs):
        varies = not first.timeline.behind([name]).isdisjoint(
            [*first.setup.space.sources, *first.setup.coordinates, "year"]
        )
        varies |= any(
            name in first.timeline.following(getattr(own, "values", {}))
            for own in first.timeline.observations
        )
        values = {
            ascii(own.setup.nominal_numbers.get(name)) for own in (*scope.spread, *scope.problems.values())
        }
        if varies or len(values) > 1:
            raise InputError(
                f"runs.inputs: a template uses '{name}', which is not the same in every run. List it."
            )
        found[name] = first.setup.nominal_numbers[name]
    return found


def from_table(scope: Scope) -> tuple[Planner, Rows, Solver]:
    """Read the table, and fit the surrogate again if its runs have changed. With none it has no fit."""
    model, problem = _model(scope), scope.spread[0]
    runs: Runs = model.shared.source
    solver, rows = solver_of(runs, problem), Rows.of(runs, problem, model)
    rows.refuse_failed(problem)
    constants_of(runs, scope)
    others = partial(runs.formulas, **dict.fromkeys(runs.outputs, 1.0))
    planner = Planner(scope, [solver.reader], tuple(solver.uses), lambda _: others)
    if (digest := f"{rows.digest} {list(problem.inputs)} {solver.reader.places}") != model.shared.digest:
        with one_blas_thread:
            model.shared.fit = fitted(
                runs, rows, problem, on_any_grid(planner, partial(_pooled, solver=solver))
            )
        model.shared.digest, model.shared.files = digest, [*filter(None, [runs.path]), *rows.files]
    return planner, rows, solver


def _rehearsal_of(calls: Calls, problem: Problem) -> Any:
    """What else reads the fields. A program's own readings are the surrogate's, unless that has cells."""
    assert problem.surrogate_model and problem.surrogate_model.solver
    if calls.program and not calls.reader.cells:
        return partial(calls.solver.formulas, **dict.fromkeys(calls.program.deck.launcher.outputs, 1.0))
    return getattr(problem.surrogate_model.solver.function, "rehearse", None)


def _by_calls(calls: Calls, planner: Planner) -> None:
    """Each batch depends only on the calls before it, so after a kill it carries on as it would have."""
    shared = _model(planner.scope).shared
    while True:
        needs, runs, planner.readers = list[Need](), calls.runs, [calls.solver.reader, *planner.readers[1:]]
        enough = len(runs) >= min(planner.first_runs(), shared.max_evaluations)
        usable = all(any(np.isfinite(run.outputs[name]) for run in runs) for name in calls.solver.outputs)
        shared.fit = Fit.of(_pooled(planner, calls.solver), runs) if enough and usable else None
        if shared.fit and len(runs) < shared.max_evaluations:
            needs = [need for own in planner.needs().values() for need in own]
            confirmed = len(runs) >= planner.first_runs() + shared.batch and not unproven(shared.fit)
            if confirmed and all(need.settled for need in needs):
                break
        count = min(shared.batch, shared.max_evaluations - len(runs))
        if not (chosen := planner.batch(shared.fit, needs, [run.inputs for run in runs], [], count)):
            break
        calls.make([replace(own, reader=calls.reader) for own in chosen])
    fit = shared.fit or Fit.of(_pooled(planner, calls.solver), calls.runs)
    shared.fit = calls.noted(fit).noted(list(planner.reasons) * calls.reads_between_nodes)


def _from_calls(scope: Scope) -> None:
    """A function's first call, at nominal values, shows its limit states and where it reads its fields."""
    model = _model(scope)
    calls = Calls(model.shared, model, scope.spread, list(scope.problems.values()))
    planner = Planner(
        scope, [calls.reader] * 2, (), partial(_rehearsal_of, calls), anywhere=not calls.program
    )
    with holding(model.shared, trial=True):
        if not (calls.made or calls.program):
            calls.make([planner.nominal()])
        readers = [*planner.readers, *([Reader(tuple(own), own)] if (own := calls.first_places) else [])]
        planner = replace(planner, readers=readers, states=tuple(calls.solver.uses), _events={})
        on_any_grid(planner, partial(_by_calls, calls))


def train(
    problems: Mapping[str, Problem],
    analyses: Sequence[tuple[str, Mapping[str, Any]]],
    seed: int = 0,
    weights: Sequence[float] | None = None,
) -> None:
    """Make ready the surrogates of these problems, by name, for these analyses of them. Most have none."""
    groups: dict[Shared, list[int]] = {}
    for index, problem in enumerate(problems.values()):
        if (model := problem.surrogate_model) and not model.shared.held:
            groups.setdefault(model.shared, []).append(index)
    for shared, indices in groups.items():
        own, given = (
            list(problems.items()),
            [weights[i] for i in indices] if weights and len(groups) == 1 else None,
        )
        scope = Scope(dict(own[index] for index in indices), analyses, seed, given)
        if not isinstance(runs := shared.source, Runs):
            _from_calls(scope)
        elif from_table(scope) and shared.fit is None:
            where = runs.path or "The table of runs"
            if runs.path and not runs.path.exists():
                raise InputError(
                    f"{where}: there is no such file. To start it, run georel propose on the study."
                )
            raise InputError(f"{where} has no finished run yet. Fill in the outputs, and save it.")
