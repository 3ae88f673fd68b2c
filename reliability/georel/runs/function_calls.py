"""The calls of a slow function, for a surrogate of it.

Its outputs are each limit state's margin, or its resistance and its load. Only a call shows what those are,
and where it reads its fields. So every call is saved with the fields both as cells and as it read them.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from georel.contract import Check
from georel.events.margins import Margins
from georel.execution.base import Receiver
from georel.execution.executor import Executor
from georel.execution.progress import Bar
from georel.problem.definition import Problem
from georel.problem.surrogate import Shared
from georel.program.call import CallStore
from georel.program.files import digest
from georel.runs.calls import ADVICE, Call, Calls, as_arrays, as_lists, cells_for
from georel.runs.candidates import Candidates, model_of
from georel.runs.fit import Fit, Solver
from georel.runs.readings import Places, Reader, recording, same_places


@dataclass(frozen=True)
class Saving:
    """Where a study keeps a function's calls. `code` is a hash of it, and `file` its model file in `home`.

    With `retry`, saved calls that failed are forgotten.
    """

    store: CallStore | None = None
    code: str = ""
    home: Path = Path()
    file: Any = None
    retry: bool = False


class _Function(Margins):
    """The model that a surrogate stands for."""

    @cached_property
    def vectorized(self) -> bool:
        solver = getattr(self.inputs.model.function, "solver", None)
        return self.problem.vectorized and bool(solver and solver.vectorized)


def _outputs(states: Mapping[str, Any]) -> dict[str, float]:
    """A margin of −∞ is a call that gave none."""
    found = dict[str, Any]()
    for state, own in states.items():
        if isinstance(own, Check):
            found |= {f"{state} resistance": own.resistance, f"{state} load": own.load}
        else:
            found[f"{state} margin"] = np.where(own == -np.inf, np.nan, own)
    return {name: float(np.ravel(own)[0]) for name, own in found.items()}


def _limit_states(uses: Mapping[str, Sequence[str]], /, **values: Any) -> dict[str, Any]:
    parts = {state: [values[name] for name in names] for state, names in uses.items()}
    return {state: Check(*own) if len(own) == 2 else own[0] for state, own in parts.items()}


def _call(file: Any, chosen: Candidates) -> Call:
    """On a worker, perhaps. Its `files` say which were written."""
    event, model, arguments = chosen.event, model_of(chosen.event), chosen.arguments
    assert model.solver is not None
    function = _Function(event.model.problem, model.solver.function, event.inputs, event.names)
    with file.noting() if file else nullcontext({}) as opened:
        states, places = recording(function.of_sample, arguments)
    readings = as_lists(Reader(tuple(places or ()), places or {})(model, arguments))
    listed = None if places is None else as_lists(places)
    return Call(as_lists(chosen.columns), _outputs(states), readings, listed, files=opened)


class FunctionCalls(Calls):
    anywhere = True

    def __init__(self, shared: Shared, problems: Sequence[Problem]) -> None:
        self._saving: Saving = shared.saving or Saving()
        arguments = (own.setup.arguments(own.setup.nominal) for own in problems)
        names = tuple(dict.fromkeys(chain(problems[0].setup.signature.defaults, *arguments)))
        reader = Reader(names, cells_for(names, problems), cells=True)
        super().__init__(shared, problems[0].on_invalid, reader, self._saving.store, self._saving.code)

    @property
    def _places(self) -> list[Places | None]:
        return [None if call.places is None else as_arrays(call.places, 4) for call in self.made]

    @property
    def _fixed(self) -> Places | None:
        """Where it has read its fields, if that has been the same in every call."""
        found = self._places
        return found[0] if len(found) > 1 and all(same_places(found[0], own) for own in found) else None

    @property
    def solver(self) -> Solver:
        uses = dict[str, list[str]]()
        for name in self.made[0].outputs if self.made else ():
            uses.setdefault(name.rpartition(" ")[0], []).append(name)
        reader = self.reader if (places := self._fixed) is None else Reader(self.reader.names, places)
        return Solver(reader, partial(_limit_states, uses), uses, ADVICE)

    def _inputs(self) -> list[dict[str, Any]]:
        if (places := self._fixed) is None:
            return super()._inputs()
        return [
            {n: own for n, own in call.inputs.items() if n not in places} | call.readings
            for call in self.made
        ]

    def _still_failed(self, call: Call) -> bool:
        return not self._saving.retry

    def _are_stale(self, calls: Sequence[Call]) -> bool:
        """All of them, since a function may read a file once and keep what it holds."""
        files = {item for call in calls for item in call.files.items()}
        return any(digest(self._saving.home / name) != held for name, held in files)

    def _run(self, chosen: Sequence[Candidates], executor: Executor, bar: Bar, receive: Receiver) -> None:
        """The first call is made here, to learn which files must travel to the workers."""
        saving = self._saving

        def received(index: int, call: Call) -> None:
            if saving.file:
                saving.file.learn([call.files])
            read = sorted(name for name, written in call.files.items() if not written)
            receive(index, replace(call, files={name: digest(saving.home / name) for name in read}))
            bar.advance()

        if saving.file:
            saving.file.learn([dict.fromkeys(call.files, False) for call in self.made])
        (executor if self.made else executor.inline()).run(partial(_call, saving.file), chosen, received)

    def rehearsal(self, problem: Problem) -> Callable[..., Any] | None:
        """The first call's readings, so that the grid has those points."""
        model, places = problem.surrogate_model, next(iter(self._places), None) or {}
        assert model is not None
        return lambda **values: Reader(tuple(places), places)(model, values)

    def noted(self, fit: Fit, of_grids: Sequence[str]) -> Fit:
        """Windows are all but exact on any grid, so only points that move are in doubt."""
        rows = np.nan_to_num(
            np.vstack([np.empty((0, 4)), *(r for own in self._places for r in (own or {}).values())])
        )
        points = (rows[:, ::2] == rows[:, 1::2]).all(axis=1).any()
        return fit.noted(of_grids if points and self._fixed is None else ())
