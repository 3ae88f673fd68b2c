"""Bringing a surrogate up to date before it is used: from its table, or by calling the model in batches."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from georel.analyses.planning import Need, Planner
from georel.analyses.scope import Scope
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
from georel.runs.function_calls import FunctionCalls
from georel.runs.new_rows import Writer
from georel.runs.program_calls import ProgramCalls, program_of
from georel.runs.table import Rows, solver_of
from georel.runs.table_fit import fitted, noted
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
    shared, constants = model.shared, constants_of(runs, scope)
    others = partial(runs.formulas, **dict.fromkeys(runs.outputs, 1.0))
    planner = Planner(scope, solver.reader, tuple(solver.uses), lambda _: others)
    if (digest := f"{rows.digest} {solver.reader.places}") not in shared.fits:
        with one_blas_thread:
            shared.fits = {digest: fitted(rows, on_any_grid(planner, partial(_pooled, solver=solver)))}
    shared.fit, shared.files = None, [*filter(None, [runs.path]), *rows.files]
    if fit := shared.fits[digest]:
        fit = noted(fit, runs, rows, [*scope.spread, *scope.problems.values()])
        shared.fit = fit.noted(Writer(runs, rows, constants).other_constants())
    return planner, rows, solver


def _by_calls(calls: Calls, planner: Planner) -> None:
    """Each batch depends only on the calls before it, so after a kill it carries on as it would have."""
    shared, first = _model(planner.scope).shared, planner.first_runs()
    while True:
        needs, runs, solver = list[Need](), calls.runs, calls.solver
        planner.reader, left = solver.reader, shared.max_evaluations - len(runs)
        usable = all(any(np.isfinite(run.outputs[name]) for run in runs) for name in solver.outputs)
        shared.fit = Fit.of(_pooled(planner, solver), runs) if usable and len(runs) >= first else None
        if shared.fit and left > 0:
            needs = [need for own in planner.needs().values() for need in own]
            confirmed = len(runs) >= first + shared.batch and not unproven(shared.fit)
            if confirmed and all(need.settled for need in needs):
                break
        earlier = [run.inputs for run in runs]
        if not (chosen := planner.batch(shared.fit, needs, earlier, [], min(shared.batch, left))):
            break
        calls.make(chosen)
    shared.fit = calls.noted(shared.fit or Fit.of(_pooled(planner, solver), runs), list(planner.reasons))


def _from_calls(scope: Scope) -> None:
    shared, cases = _model(scope).shared, list(scope.problems.values())
    program = program_of(scope.spread[0])
    calls = (
        ProgramCalls(shared, program, scope.spread, cases)
        if program
        else FunctionCalls(shared, [*scope.spread, *cases])
    )

    def planner() -> Planner:
        return Planner(scope, calls.reader, tuple(calls.solver.uses), calls.rehearsal, calls.anywhere)

    with holding(shared, trial=True):
        if not calls.solver.uses:  # only a call shows a function's limit states
            calls.make([planner().nominal()])
        on_any_grid(planner(), partial(_by_calls, calls))


def train_for(scope: Scope) -> None:
    """Make ready the surrogate that these problems share."""
    shared = _model(scope).shared
    if not isinstance(runs := shared.source, Runs):
        return _from_calls(scope)
    _, rows, _ = from_table(scope)
    if shared.fit is None:
        raise InputError(rows.lacking(runs))


def train(
    problems: Mapping[str, Problem],
    kind: str,
    options: Mapping[str, Any],
    weights: Sequence[float] | None = None,
) -> None:
    """The same for one analysis of any problems, by name. Most have no surrogate."""
    groups: dict[Shared, dict[str, Problem]] = {}
    for name, problem in problems.items():
        if (model := problem.surrogate_model) and not model.shared.held:
            groups.setdefault(model.shared, {})[name] = problem
    for own in groups.values():
        train_for(
            Scope(
                own, [(kind, options)], options.get("seed", 0), weights if len(own) == len(problems) else None
            )
        )
