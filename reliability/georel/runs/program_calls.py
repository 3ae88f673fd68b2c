"""The calls of an external program, for a surrogate of it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from georel.errors import ModelError
from georel.execution.base import Receiver
from georel.execution.executor import Executor, Threads
from georel.execution.progress import Bar
from georel.problem.definition import Problem
from georel.problem.surrogate import Shared
from georel.problem.timeline import YEAR
from georel.program.diagnostics import Batch, of_failures
from georel.program.model import ProgramModel
from georel.runs.calls import ADVICE, Call, Calls, as_lists, cells_for
from georel.runs.candidates import Candidates
from georel.runs.fit import Fit, Solver
from georel.runs.readings import Places, Reader, recording, same_places


def program_of(problem: Problem) -> ProgramModel | None:
    solver = problem.surrogate_model and problem.surrogate_model.solver
    return solver.function if solver and isinstance(solver.function, ProgramModel) else None


class _Rehearsed:
    """Where a program reads its fields, for given constants. Filling in its templates shows that."""

    def __init__(self, program: ProgramModel) -> None:
        self._program, self._known = program, dict[Any, Places]()

    def sizes(self, problem: Problem) -> tuple[int, ...] | None:
        """How often it reads each field, or None if the places differ between samples."""
        setup, held = problem.setup, {YEAR: 1.0} if problem.timeline.dated else {}
        draws = np.hsplit(setup.space.draw((0, "places"), 3) * [0.0, 1.0, 1.5], 3)
        samples = (setup.arguments(setup.values(setup.space.normals(u), 1, 0, held)) for u in draws)
        first, *others = (recording(self._program.call, values)[1] for values in samples)
        return (
            tuple(map(len, (first or {}).values()))
            if all(same_places(first, own) for own in others)
            else None
        )

    def __call__(self, values: Mapping[str, Any]) -> Places:
        plain = ((name, getattr(own, "value", own)) for name, own in values.items())
        key = tuple((name, own) for name, own in plain if isinstance(own, int | float | str))
        if (found := self._known.get(key)) is None:
            found = self._known[key] = recording(self._program.call, values)[1] or {}
        return found


class ProgramCalls(Calls):
    """Fields are known by the program's own readings, if those are as many in each of the `designs`."""

    def __init__(
        self, shared: Shared, program: ProgramModel, designs: Sequence[Problem], cases: Sequence[Problem]
    ) -> None:
        self._deck, rehearsed = program.deck, _Rehearsed(program)
        blocks = cells_for(program.takes, [*designs, *cases])
        sizes = {rehearsed.sizes(own) for own in designs} if blocks else {()}
        fixed = len(sizes) == 1 and None not in sizes
        reader = Reader(program.takes, rehearsed if fixed and blocks else blocks, not fixed)
        code = ascii([program.deck.code, fixed and sizes])
        super().__init__(shared, designs[0].on_invalid, reader, program.deck.launcher.store, code)

    @property
    def solver(self) -> Solver:
        formulas = self._deck.formulas
        return Solver(self.reader, formulas, formulas.using(self._deck.launcher.outputs), ADVICE)

    def _still_failed(self, call: Call) -> bool:
        return not call.key or self._deck.launcher.saved(call.key) is not None

    def _call(self, executor: Executor, bar: Bar, chosen: Candidates) -> Call:
        program, arguments, key = program_of(chosen.event.model.problem), chosen.arguments, ""
        assert program is not None
        (found,) = program.spread_over(executor, bar).outputs(arguments, self.tolerant)
        with suppress(ModelError):  # its files could not be written, which counts as a failure
            key = program.call(arguments).key
        outputs = {name: found.get(name, np.nan) for name in self._deck.launcher.outputs}
        return Call(as_lists(chosen.columns), outputs, key=key)

    def _run(self, chosen: Sequence[Candidates], executor: Executor, bar: Bar, receive: Receiver) -> None:
        Threads(executor.workers, executor.stop).run(partial(self._call, executor, bar), chosen, receive)

    def rehearsal(self, problem: Problem) -> Callable[..., Any] | None:
        if self.reader.cells and (program := program_of(problem)):
            return program.rehearse
        return partial(self._deck.formulas, **dict.fromkeys(self._deck.launcher.outputs, 1.0))

    def noted(self, fit: Fit, of_grids: Sequence[str]) -> Fit:
        fit, launcher = fit.noted(of_grids if self.reader.cells else ()), self._deck.launcher
        results = [found for call in self.made if call.key and (found := launcher.saved(call.key))]
        if not any(own.failed for own in results):
            return fit
        status, words = of_failures([Batch.of(results, launcher.store.folder / "failed")], "")
        return fit.noted([words]) if status == "suspect" else fit.noted([], [words])
