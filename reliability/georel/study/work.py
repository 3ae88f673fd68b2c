"""Spreading a study's work over the workers, and saving each piece as it arrives.

Many short cases each travel whole to a worker. A few, or long ones, are driven from here, and their
blocks travel instead. The numbers are the same either way.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import xarray as xr

from georel.analyses.records import Outcome, Record
from georel.errors import GeorelError, InputError, ModelError, RunError
from georel.events.event import Event
from georel.events.margins import Margins
from georel.execution.checkpoints import Checkpointing, Store
from georel.execution.executor import Executor, Threads, current_executor, using
from georel.execution.progress import CaseBar
from georel.execution.stopping import Stop, WorkLost
from georel.preparation.compilation import model_warnings
from georel.preparation.probes import first_year
from georel.problem.definition import Problem
from georel.program.diagnostics import any_failed
from georel.study.cases import Case
from georel.study.examination import agree, as_failure, as_text, examine, probe
from georel.study.saved import SavedWork

if TYPE_CHECKING:  # a worker need not import all that reads a study
    from georel.study.load import Study

_LONG = 20.0
"""A case that may take more seconds than this is driven, so that a killed worker loses only a block."""
_SHORT = 0.5
"""One that takes fewer is not worth spreading, even if workers stand idle."""
_USUAL = {
    "evaluate": 1,
    "calibrate": 500_000,
    "linearised": 100_000,
    "designed": 50_000,
    "sobol": 200_000,
    "monte_carlo": 100_000,
}
_SOUND = {"ok", "imprecise", "bound"}


class Piece(NamedTuple):
    """One analysis of a case."""

    function: Callable[..., xr.Dataset]
    options: dict[str, Any]


class _Left(NamedTuple):
    """What is left to do of one case, by key. `probes` are its margins before, if they might change."""

    case: Case
    probes: str | None
    pieces: dict[str, Piece]


def _outcome(case: Case, piece: Piece, executor: Checkpointing, alone: bool = False) -> Outcome:
    """Whatever goes wrong costs this piece only, unless its case is `alone` or the trouble is the run's."""
    try:
        with using(executor):
            dataset = piece.function(case.problem, **piece.options)
    except Exception as error:
        if alone or isinstance(error, RunError):
            raise
        return as_failure(error)
    doubtful = "status" in dataset and not _SOUND.issuperset(dataset.variables["status"].values.flat)
    passing = dataset.attrs.get("incomplete") or (executor.transient.is_set() and doubtful)
    # A failed call may be made again. Work that met one is replayed from the saved calls, so it follows them.
    return Record.of(dataset, reusable=not (passing or any_failed(executor.notes)))


def _is_steady(left: _Left) -> bool:
    """Whether the model is still what it was before the work. A file may be edited during a long run."""
    with suppress(InputError, ModelError):
        return left.probes is None or agree(left.probes, as_text(probe(left.case.problem)))
    return False


def _run_whole(left: _Left) -> tuple[dict[str, Outcome], bool]:
    executor = current_executor()
    outcomes = {
        key: _outcome(left.case, piece, Checkpointing(executor)) for key, piece in left.pieces.items()
    }
    return outcomes, _is_steady(left)


def try_model(problem: Problem) -> None:
    """Call the model at nominal values and on a few samples, which shows most of its faults.

    A dear model only rehearses, as a program does by filling in its files.
    """
    event = first_year(whole := Event.of(Margins.of(problem))).event
    if event.dear:
        event.model.rehearse(problem.setup.nominal)
    elif event.space.dimension and not problem.setup.model.prepare:
        model_warnings(whole)
        if event.model.vectorized:
            event.margins(event.space.draw((0, "trial"), 3))


def _samples(piece: Piece) -> int:
    kind = piece.function.__name__
    usual = 10**7 if kind == "monte_carlo" and "target_cov" in piece.options else _USUAL.get(kind, 20_000)
    return int(piece.options.get("samples") or usual)


def _seconds(left: _Left) -> float:
    """A rough forecast. It makes the calls with which every analysis starts, too."""
    with suppress(Exception):  # the analyses will meet it, and say so
        try_model(left.case.problem)
        event = first_year(Event.of(Margins.of(left.case.problem))).event
        u = event.space.draw((0, "forecast"), min(event.block, 1024 if event.model.vectorized else 2))
        start = time.perf_counter()
        event.margins(u)
        return float((time.perf_counter() - start) / u.shape[1] * sum(map(_samples, left.pieces.values())))
    return 0.0


def _can_forecast(problem: Problem) -> bool:
    return not problem.dear and problem.setup.model.prepare is None


class Work:
    """A study under way. Making it probes the model, to learn which saved work still holds.

    `unfit` holds the error of each case that fails even at that, and `failed` the message of every case that
    could not be run. `say` is told why saved work is not reused, before it is done again.
    """

    def __init__(self, study: "Study", store: Store | None, say: Callable[[str], None]) -> None:
        self.study, self.saved, self._say = study, SavedWork(study, store), say
        self._alone, self._limit = len(study.cases) == 1, study.table.time_limit
        probes = examine(study, current_executor(), store is not None)
        self.unfit = {name: found for name, found in probes.items() if isinstance(found, GeorelError)}
        if self._alone and self.unfit:
            raise self.unfit[study.cases[0].name]
        self.saved.admit({name: found for name, found in probes.items() if isinstance(found, dict)})
        self.failed: dict[str, str] = {}
        self._done: dict[str, Outcome] = {}

    def outcomes(self, requests: Sequence[tuple[Case, Piece]], counted: bool = True) -> list[Outcome]:
        saved, left = self.saved, dict[str, _Left]()
        keys = [saved.key(case, piece.function.__name__, piece.options) for case, piece in requests]
        pairs = list(zip(keys, requests, strict=True))
        changeable = saved.store and counted and self.study.runs_users_code
        distinct = {key: (case, piece) for key, (case, piece) in pairs if case.name not in self.unfit}
        self._done = {}
        for key, (case, piece) in distinct.items():
            if record := saved.recall(case, key, counted):
                self._done[key] = record
            else:
                probes = saved.probes[case.name].get("") if changeable else None
                left.setdefault(case.name, _Left(case, probes, {})).pieces[key] = piece
        for why, count in saved.redone.most_common(5):
            self._say(f"Not reused, {count:,} {'analysis' if count == 1 else 'analyses'}: {why}.")
        saved.redone.clear()
        if left:
            self._complete(list(left.values()))
        return [self.unfit.get(case.name) or self._done[key] for key, (case, _) in pairs]

    def _keep(self, case: Case, key: str, outcome: Outcome) -> None:
        self._done[key] = outcome
        if isinstance(outcome, Record) and outcome.reusable:
            self.saved.save(case.name, key, outcome)

    def _drive(self, left: _Left) -> tuple[dict[str, Outcome], bool]:
        """As `_run_whole`, but on the workers block by block. Each outcome is kept at once, not returned."""
        # In a sweep the workers try each call first, or take it altogether, since it may kill its process.
        executor = current_executor() if self._alone else current_executor().direct()
        if executor.remote and not self._alone and _can_forecast(left.case.problem):
            executor.map(_seconds, [left])
        for key, piece in left.pieces.items():
            own = Checkpointing(executor, self.saved.tasks(left.case.name, key))
            outcome = _outcome(left.case, piece, own, self._alone)
            executor.stop.check()
            self._keep(left.case, key, outcome)
        return {}, left.probes is None or executor.map(_is_steady, [left])[0]

    def _lose(self, left: _Left, error: WorkLost) -> None:
        if self._alone:
            raise error
        self._done |= {key: error for key in left.pieces if key not in self._done}

    def _are_short(self, cases: Sequence[_Left], executor: Executor) -> bool:
        """Whether they should travel whole, to judge by the first and the last."""
        if self._alone or not _can_forecast(cases[0].case.problem):
            return False
        ends, found = [cases[0], cases[-1]][: len(cases)], [0.0]

        def receive(index: int, seconds: float | WorkLost) -> None:
            if isinstance(seconds, WorkLost):
                self._lose(ends[index], seconds)
            else:
                found.append(seconds)

        executor.run_apart(_seconds, ends, receive, self._limit)
        return max(found) < (_LONG if len(cases) >= max(executor.workers, 2) else _SHORT)

    def _complete(self, cases: Sequence[_Left]) -> None:
        """If the study has one case, its first failure ends the work."""
        short = self._are_short(cases, executor := current_executor())
        executor = executor.until(stop := Stop(outer=executor.stop))
        cases = [left for left in cases if self._done.keys().isdisjoint(left.pieces)]

        def receive(index: int, result: tuple[dict[str, Outcome], bool] | WorkLost) -> None:
            case = cases[index].case
            if isinstance(result, WorkLost):
                self._lose(cases[index], result)
            else:
                outcomes, steady = result
                if not steady:
                    self.saved.revoke(case.name)
                for key, outcome in outcomes.items():
                    self._keep(case, key, outcome)
            bar.tick(case.name)

        with CaseBar("Cases", [left.case.name for left in cases], self._alone or executor.quiet) as bar:
            try:
                if short:
                    executor.run_apart(_run_whole, cases, receive, self._limit)
                else:
                    drivers = Threads(min(executor.workers, 32), stop) if executor.remote else Executor(stop)
                    drivers.run(partial(executor.within, self._limit, self._drive), cases, receive)
            finally:
                stop.asked = True
