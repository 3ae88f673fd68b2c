"""Running a study, from its file or from Python to its results."""

import json
import logging
import threading
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import georel
from georel.analyses.code_rounds import designed
from georel.analyses.designs import Designs
from georel.analyses.overview import affordable_samples, overview, shown_case
from georel.analyses.partial_factors import NAME as PARTIAL_FACTORS
from georel.analyses.partial_factors import calibrated, check_code
from georel.analyses.records import Outcome, Record, stack
from georel.analyses.running import check_problem
from georel.analyses.training import holding, train_for
from georel.errors import GeorelError, InputError, ModelError, located
from georel.events.margins import Margins
from georel.execution import clusters
from georel.execution.executor import current_executor
from georel.execution.setups import read_setup
from georel.execution.stopping import WorkLost
from georel.files.text import read_text
from georel.preparation.surrogate import check_step
from georel.problem.costs import costs_of
from georel.problem.definition import Problem
from georel.problem.intent import target_doubt
from georel.results.file import FORMAT_VERSION
from georel.results.notebook import show_as_tables
from georel.results.reading import Reading
from georel.study import rule
from georel.study.cases import WEIGHT
from georel.study.effects import without_effect
from georel.study.from_python import study_from
from georel.study.load import Study, load_study
from georel.study.output import opened, write_outputs
from georel.study.saved import versions
from georel.study.schema import Analysis, parse_toml
from georel.study.surrogate import saving_for, scope_of
from georel.study.work import Piece, Work

_LOG = logging.getLogger("georel")
_MODULES = threading.RLock()
_UNSTEADY = (
    "The model's margins changed during the run{}, so its results may mix two models, and will not be "
    "reused. Look for a file that was edited meanwhile, or for state that the model keeps between calls."
)


def check_analyses(study: Study, failed: Container[str] = (), calling: bool = True) -> None:
    """Refuse options that do not fit the study's inputs.

    The model is not called for a `failed` case, nor at all without `calling`.
    """
    sound = (case.problem for case in study.cases if case.name not in failed and not case.error)
    if (problem := next(sound, None)) is None:
        return
    for name, analysis in study.analyses.items():
        try:
            check_problem(problem, analysis.kind)
            if not calling:
                continue
            if analysis.kind != "evaluate":
                check_step(problem)
            if "solve_for" in (options := analysis.options):
                (check_code if analysis.kind == PARTIAL_FACTORS else Designs.of)(problem, options)
            if analysis.kind == "risk":
                costs_of(problem, Margins.of(problem).names, options)
            if analysis.rule:
                rule.position(analysis.rule, problem, options["solve_for"])
        except InputError as error:
            raise InputError(f"{study.path}: analyses.{name}: {error}") from None
        except GeorelError:
            continue  # a fault of the model, which the run reports case by case


def _run(
    work: Work, piece: Callable[..., xr.Dataset], requests: Mapping[int, dict[str, Any]]
) -> list[Outcome]:
    """One round of an analysis of all the cases together. Only the last counts as an analysis of a case."""
    pieces = [(work.study.cases[index], Piece(piece, options)) for index, options in requests.items()]
    return work.outcomes(pieces, counted=piece is designed)


def _group(work: Work, analysis: Analysis, results: list[Outcome]) -> xr.Dataset:
    """`results` are by case. An analysis of all the cases together has none yet, and they are added."""
    cases, dimensions, dataset = work.study.cases, work.study.dimensions, None
    if analysis.kind == PARTIAL_FACTORS:
        names = [case.name for case in cases]
        dataset, results[:] = calibrated(names, dimensions, partial(_run, work), analysis.options)
    errors = {c.name: r for c, r in zip(cases, results, strict=True) if isinstance(r, GeorelError)}
    if isinstance(first := results[0], GeorelError) and len(errors) == len(results):
        raise type(first)(f"{cases[0].name}: {first}")
    if analysis.rule:
        dataset, more = rule.with_rule(
            analysis.rule, analysis.options, work.study, results, partial(_run, work)
        )
        errors = more | errors
    work.failed |= {name: str(error) for name, error in errors.items()}
    return stack(results, dimensions) if dataset is None else dataset


def _results(work: Work) -> xr.DataTree:
    study, count = work.study, len(work.study.cases)
    apart = {name: own for name, own in study.analyses.items() if own.kind != PARTIAL_FACTORS}
    pieces = [Piece(getattr(georel, own.kind), own.options) for own in apart.values()]
    found = iter(work.outcomes([(case, piece) for piece in pieces for case in study.cases]))
    results = {name: list(islice(found, count * (name in apart))) for name in study.analyses}
    groups = {name: _group(work, analysis, results[name]) for name, analysis in study.analyses.items()}
    outcomes = [outcome for own in results.values() for outcome in own]
    solved = [own.options.get("solve_for") for own in study.analyses.values()]
    idle = list(without_effect(study.dimensions, outcomes, solved))
    idle += _weight_notes(study)
    attrs = _provenance(work, groups, idle) | _overview(work, groups)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})


def _weight_notes(study: Study) -> list[str]:
    """Where a column `weight` may have been meant as the other kind."""
    if not study.table.cases:
        return []
    listed = study.dimensions[0]
    weighing = any(own.rule or own.kind == PARTIAL_FACTORS for own in study.analyses.values())
    if weighing and listed.weights is None and any(WEIGHT in own for own in listed.changes):
        return [
            "The column 'weight' sets the input of that name, so all the cases count alike. To weight them, "
            'name another column under [cases], as in weight = "share".'
        ]
    idle = "The cases have weights, but only partial_factors and a rule use them."
    return [idle] * (listed.weights is not None and not weighing)


def _provenance(work: Work, groups: dict[str, xr.Dataset], of_the_run: list[str]) -> dict[str, Any]:
    study, table = work.study, work.study.table
    warnings = of_the_run + [line for own in groups.values() for line in own.attrs["warnings"].splitlines()]
    warnings += filter(None, [target_doubt(table.target_beta or 0.0)])
    if work.saved.unsteady:
        where = f" (first at {work.saved.unsteady[0]})" if study.dimensions else ""
        warnings.insert(0, _UNSTEADY.format(where))
    hashes = {study.relative(file): own for file, own in (study.data_hashes | study.model_hashes()).items()}
    return {
        "format_version": FORMAT_VERSION,
        "title": table.title or study.path.stem,
        "seed": table.seed if table.seed < 2**63 else str(table.seed),
        "study": study.text,
        "study_file": "" if study.python else study.path.name,
        "data_hashes": json.dumps(hashes, ensure_ascii=False),
        "versions": json.dumps(versions()),
        "warnings": "\n".join(dict.fromkeys(warnings)),
        **table.model_dump(include={"target_beta", "target_period"}, exclude_none=True),
    }


def _overview(work: Work, groups: dict[str, xr.Dataset]) -> dict[str, str]:
    """Of the least reliable case, or else of the first that ran."""
    study = work.study
    indices = np.ndindex(*(len(dimension.labels) for dimension in study.dimensions))
    ran = {i: c for i, c in zip(indices, study.cases, strict=True) if c.name not in work.failed}
    if not ran:
        return {}
    index = shown if (shown := shown_case(groups)) in ran else next(iter(ran))
    options = {"stream": study.table.seed, "samples": affordable_samples(ran[index].problem, groups, index)}
    with suppress(InputError, ModelError, WorkLost):  # the analyses stand even without the pictures
        (record,) = work.outcomes([(ran[index], Piece(overview, options))], counted=False)
        if isinstance(record, Record):
            labels = {d.name: d.labels[i] for d, i in zip(study.dimensions, index, strict=True)}
            case = json.dumps(labels, ensure_ascii=False)
            return {"overview": record.attrs["overview"], "overview_case": case}
    return {}


def train_surrogate(study: Study, say: Callable[[str], None] | None = None) -> None:
    """Once, for all the cases and the analyses. Options that need the model are then checked on it."""
    assert study.shared is not None
    with study.locating():
        train_for(scope_of(study))
    with holding(study.shared):
        check_analyses(study)
    if say:
        say(f"Every analysis is run on one surrogate, from {len(study.shared.fit.runs):,} runs.")


def execute(
    study: Study,
    out: Path | None,
    cluster: str | None,
    workers: int | None,
    fresh: bool,
    retry_failed: bool = False,
    say: Callable[[str], None] = _LOG.info,
) -> tuple[Reading, Work]:
    """The results, and the work that made them. Bad input is refused before the output folder is touched."""
    chosen = cluster is not None or workers is not None
    (setup := read_setup(cluster or "threads")).counted(workers)
    remote = setup.kind != "threads" if chosen else current_executor().remote
    # Some checks call the model. Where one case must not be able to end the run, they wait for a sound one.
    wary = study.table.time_limit is not None or (remote and len(study.cases) > 1)
    wary &= study.runs_users_code
    check_analyses(study, calling=not (wary or study.shared))
    if study.runs:
        train_surrogate(study)
    with ExitStack() as stack:
        store = None if out is None else stack.enter_context(opened(out, fresh))
        if study.shared and not (study.runs or study.program):
            study.shared.saving = saving_for(study, out, fresh, retry_failed)
        if fresh:
            _forget_calls(study, say)
        if retry_failed:
            _forget_failed_calls(study, say)
        with clusters.cluster(cluster or "threads", workers) if chosen else nullcontext():
            if study.shared:
                train_surrogate(study, say)
                stack.enter_context(holding(study.shared))
            with study.locating():
                work = Work(study, store, say)
            if wary:
                check_analyses(study, work.unfit)
            with study.locating():
                reading = Reading(_results(work))
        if out is not None:
            write_outputs(reading, out)
    return reading, work


def _forget_calls(study: Study, say: Callable[[str], None]) -> None:
    """A folder that the study names may hold other studies' calls."""
    if study.program and (calls := study.program.deck.launcher.store).visible:
        if study.table.model.command and study.table.model.calls is None:
            calls.clear()
        else:
            say(f"The calls in {calls.folder} are reused all the same. Delete it to make them again.")


def _forget_failed_calls(study: Study, say: Callable[[str], None]) -> None:
    if study.shared and not (study.runs or study.program):
        say("Any call of the function that failed will be made again where it is needed.")
    elif study.program is None:
        say("The study has no program, so there is no call to retry. Failed cases are always run again.")
    elif count := study.program.deck.launcher.forget_failed():
        say(f"{count:,} failed call{'s' * (count > 1)} will be made again where needed. The rest are kept.")
    else:
        say("No saved call has failed, so there is none to retry.")


@contextmanager
def loaded(given: Any, keys: Mapping[str, Any], out: Path | None) -> Iterator[Study]:
    """A process has one module of each name, so other model files wait for one that imports its own."""
    saved = isinstance(given, str | PathLike)
    path = Path(given if saved else "study")
    if saved:
        text = read_text(path)
        with located(str(path)):
            given = parse_toml(text)
    with ExitStack() as turn:
        model = given.get("model") if isinstance(given, Mapping) else None
        if isinstance(model, Mapping) and isinstance(model.get("function"), str):
            turn.enter_context(_MODULES)
        study = load_study(path, out) if saved and not keys else study_from(given, keys, path, out)
        if not (study.model_file and study.model_file.has_modules):
            turn.close()
        yield study


def run_study(
    study: str | PathLike[str] | Problem | Mapping[str, Any],
    out: str | PathLike[str] | None = None,
    *,
    cluster: str | PathLike[str] | None = None,
    workers: int | None = None,
    fresh: bool = False,
    retry_failed: bool = False,
    sweep: Mapping[str, Any] | None = None,
    cases: Any = None,
    analyses: Mapping[str, Mapping[str, Any]] | Sequence[str] | None = None,
    title: str | None = None,
    seed: int | None = None,
    target_beta: float | None = None,
    target_period: str | None = None,
    time_limit: float | None = None,
) -> xr.DataTree:
    """Run a study, and return one group for each analysis.

    The study is a file's path, a `Problem`, or a dict with a study file's keys. The arguments from `sweep` on
    are those keys too, and take the place of the study's own. `cases` may be a pandas or xarray object, and
    `analyses` a list of names.

    With `out`, it writes `results.nc`, `summary.csv` and `report.html` there, and carries on from any work
    saved there unless `fresh`. A case of a sweep that fails has the status `failed`, and raises nothing.
    `retry_failed` makes a program's failed calls again, and keeps the good ones.
    """
    where, folder = None if cluster is None else str(cluster), None if out is None else Path(out)
    keys = {"sweep": sweep, "cases": cases, "analyses": analyses, "title": title, "seed": seed}
    keys |= {"target_beta": target_beta, "target_period": target_period, "time_limit": time_limit}
    show_as_tables()
    with loaded(study, {key: own for key, own in keys.items() if own is not None}, folder) as own:
        return execute(own, folder, where, workers, fresh, retry_failed)[0].tree
