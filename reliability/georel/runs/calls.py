"""Runs that georel makes itself, by calling a program or a function, and the store that keeps them."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from georel.contract import Check
from georel.errors import ModelError
from georel.events.margins import Margins
from georel.execution.executor import Executor, Threads, current_executor
from georel.problem.definition import Problem
from georel.problem.surrogate import Shared, SurrogateModel
from georel.program.call import CallStore
from georel.program.diagnostics import Batch, of_failures
from georel.program.files import digest
from georel.program.model import ProgramModel
from georel.runs.candidates import Candidates, model_of
from georel.runs.fit import Fit, Solver
from georel.runs.readings import Places, Reader, cells, is_spatial, recording, same_places
from georel.runs.run import Columns, Run

_ADVICE = "For more calls, raise max_evaluations, as in surrogate = { max_evaluations = 200 }."
_SIDES = ("resistance", "load")
_MARGIN = "margin"


@dataclass(frozen=True)
class Saving:
    """Where a study keeps a function's calls. `code` is a hash of it, and `file` its model file in `home`.

    With `retry`, saved calls that failed are forgotten.
    """

    store: CallStore
    code: str
    home: Path
    file: Any = None
    retry: bool = False


@dataclass(frozen=True)
class Call:
    """As it is saved. It was number `place` in a batch of `size`, after `start` earlier calls.

    `inputs` has any fields as cells, and `readings` has them at the `places` where a function read them.
    `files` has a hash of each that it opened. `key` is that of a program's own record.
    """

    inputs: dict[str, Any]
    outputs: dict[str, float]
    readings: dict[str, Any] = field(default_factory=dict)
    places: dict[str, Any] | None = None
    cells: dict[str, Any] = field(default_factory=dict)
    files: dict[str, Any] = field(default_factory=dict)
    key: str = ""
    start: int = 0
    place: int = 0
    size: int = 1

    @property
    def failed(self) -> bool:
        return bool(np.isnan([*self.outputs.values()]).any())


def _plain(arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {name: own.tolist() for name, own in arrays.items()}


def _arrays(lists: Mapping[str, Any], width: int) -> dict[str, Any]:
    return {name: np.array(own, float).reshape(-1, width) for name, own in lists.items()}


def _from_sides(states: Mapping[str, Sequence[str]], /, **values: Any) -> dict[str, Any]:
    """A function's limit states, from the outputs that each is made of."""
    parts = {state: [values[name] for name in names] for state, names in states.items()}
    return {state: Check(*own) if len(own) == 2 else own[0] for state, own in parts.items()}


class _Function(Margins):
    """The model that a surrogate stands for."""

    @cached_property
    def vectorized(self) -> bool:
        solver = getattr(self.inputs.model.function, "solver", None)
        return self.problem.vectorized and bool(solver and solver.vectorized)


def _call_function(item: tuple[Candidates, Any]) -> Call:
    """On a worker, perhaps."""
    own, file = item
    model, arguments = model_of(own.event), own.arguments
    assert model.solver is not None
    function = _Function(own.event.model.problem, model.solver.function, own.event.inputs, own.event.names)
    with file.noting() if file else nullcontext({}) as opened:
        states, places = recording(function.of_sample, arguments)
    outputs = dict[str, float]()
    for state, found in states.items():
        sides = (
            zip(_SIDES, (found.resistance, found.load), strict=True)
            if isinstance(found, Check)
            else [(_MARGIN, found)]
        )
        outputs |= {f"{state} {side}": float(np.ravel(value)[0]) for side, value in sides}
    outputs = {name: np.nan if name.endswith(_MARGIN) and v == -np.inf else v for name, v in outputs.items()}
    readings = Reader(tuple(places or ()), places or {})(model, arguments)
    return Call(
        _plain(own.columns),
        outputs,
        _plain(readings),
        None if places is None else _plain(places),
        files=opened,
    )


class _Rehearsed:
    """Where a program reads its fields, for given constants."""

    def __init__(self, program: ProgramModel) -> None:
        self._program, self._known = program, dict[Any, Places]()

    def of_sample(self, values: Mapping[str, Any]) -> Places | None:
        return recording(self._program.call, values)[1]

    def __call__(self, values: Mapping[str, Any]) -> Places:
        plain = ((name, getattr(own, "value", own)) for name, own in values.items())
        key = tuple((name, own) for name, own in plain if isinstance(own, int | float | str))
        if (found := self._known.get(key)) is None:
            found = self._known[key] = self.of_sample(values) or {}
        return found


def _program_reader(program: ProgramModel, problems: Sequence[Problem], blocks: Places) -> Reader:
    """By its own readings, if they are as many in every design and the same in every sample."""
    rehearsed, sizes = _Rehearsed(program), set()
    for problem in problems if blocks else ():
        setup, years = problem.setup, {"year": 1.0} if problem.timeline.dated else {}
        draws = np.hsplit(setup.space.draw((0, "places"), 3) * [0.0, 1.0, 1.5], 3)
        found = [
            rehearsed.of_sample(setup.arguments(setup.values(setup.space.normals(u), 1, 0, years)))
            for u in draws
        ]
        same = all(same_places(found[0], own) for own in found)
        sizes.add(tuple(map(len, (found[0] or {}).values())) if same else None)
    fixed = len(sizes) == 1 and None not in sizes
    return Reader(program.takes, rehearsed if fixed else blocks, not fixed)


class Calls:
    """The calls so far for `cases` that share a surrogate. `problems` are a few of their designs."""

    def __init__(
        self, shared: Shared, model: SurrogateModel, problems: Sequence[Problem], cases: Sequence[Problem]
    ) -> None:
        assert model.solver is not None
        function, setup = model.solver.function, problems[0].setup
        self.program = function if isinstance(function, ProgramModel) else None
        self._shared, self._problem = shared, problems[0]
        arguments = [own.setup.arguments(own.setup.nominal) for own in (*problems, *cases)]
        names = (
            self.program.takes
            if self.program
            else tuple(dict.fromkeys(chain(setup.signature.defaults, *arguments)))
        )
        nodes = [np.concatenate([own.setup.places[axis] for own in (*problems, *cases)]) for axis in "zx"]
        fields = [(name, own[name]) for own in arguments for name in names if is_spatial(own.get(name))]
        axes = {name: frozenset().union(*(f.axes for n, f in fields if n == name)) for name, _ in fields}
        blocks = {name: cells(own, *nodes) for name, own in axes.items()}
        self.reader = (
            _program_reader(self.program, problems, blocks) if self.program else Reader(names, blocks, True)
        )
        self._saving: Saving | None = None if self.program else shared.saving
        self._store = (
            self.program.deck.launcher.store if self.program else self._saving and self._saving.store
        )
        code = self.program.deck.code if self.program else self._saving and self._saving.code
        shapes = {name: sorted(own) for name, own in axes.items()}, self.reader.cells
        self._origin = hashlib.sha256(json.dumps([code, names, shapes]).encode()).hexdigest()[:32]
        self.made, self._spare = self._recalled()
        if self.reader.cells and self.made:
            self.reader = replace(self.reader, places=_arrays(self.made[0].cells, 4))

    def _holds(self, call: Call) -> bool:
        """Whether it would give the same if it were made again."""
        if call.failed and (self._problem.on_invalid == "error" or (self._saving and self._saving.retry)):
            return False
        if self.program and call.failed:
            return not call.key or self.program.deck.launcher.saved(call.key) is not None
        return not self._saving or all(digest(self._saving.home / n) == own for n, own in call.files.items())

    def _recalled(self) -> tuple[list[Call], list[Call]]:
        """The calls of whole batches, and those of a batch that was cut short."""
        known = [*self._shared.calls.get(self._origin, ())]
        if self._store:
            files = sorted(self._store.folder.glob(f"surrogate/{self._origin}/*.json.gz"))
            entries = (self._store.load(file.relative_to(self._store.folder).as_posix()) for file in files)
            known = [Call(**own) for own in entries if own] + known
        distinct = {json.dumps(call.inputs): call for call in known if self._holds(call)}
        calls = sorted(distinct.values(), key=lambda call: (call.start, call.place))
        last = [call for call in calls if call.start == calls[-1].start]
        return (calls[: -len(last)], last) if last and len(last) < last[0].size else (calls, [])

    def _keep(self, call: Call, place: int, size: int) -> Call:
        places = self.reader.places if self.reader.cells and not callable(self.reader.places) else {}
        start = max((own.start + own.size for own in self.made), default=0)
        call = replace(call, cells=_plain(places), start=start, place=place, size=size)
        if self._saving and self._saving.file:
            self._saving.file.learn([call.files])
            read = {name for name, written in call.files.items() if written is not True}
            call = replace(call, files={name: digest(self._saving.home / name) for name in sorted(read)})
        self._shared.calls.setdefault(self._origin, []).append(call)
        if self._store:
            self._store.create()
            name = hashlib.sha256(json.dumps(call.inputs).encode()).hexdigest()[:32]
            self._store.save(f"surrogate/{self._origin}/{name}.json.gz", asdict(call), level=3)
        return call

    def _call_program(self, executor: Executor, bar: Any) -> Callable[[tuple[Candidates, Any]], Call]:
        def call(item: tuple[Candidates, Any]) -> Call:
            own, solver = item[0], model_of(item[0].event).solver
            assert solver is not None and isinstance(solver.function, ProgramModel)
            program, arguments = solver.function.spread_over(executor, bar), own.arguments
            (found,) = program.outputs(arguments, self._problem.on_invalid == "failure")
            try:
                key = program.call(arguments).key
            except ModelError:
                key = ""
            return Call(
                _plain(own.columns), {n: found.get(n, np.nan) for n in program.deck.launcher.outputs}, key=key
            )

        return call

    def make(self, chosen: Sequence[Candidates]) -> None:
        """Side by side. Each is saved as it ends. The first call of a function is made in this process."""
        executor, done = current_executor().direct(), dict[int, Call]()
        spare = {json.dumps(call.inputs): call for call in self._spare}
        for place, own in enumerate(chosen):
            if call := spare.pop(json.dumps(_plain(own.columns)), None):
                done[place] = self._keep(call, place, len(chosen))
        places = [place for place in range(len(chosen)) if place not in done]
        items = [(chosen[place], self._saving and self._saving.file) for place in places]

        def receive(index: int, call: Call) -> None:
            done[places[index]] = self._keep(call, places[index], len(chosen))
            if not self.program:
                bar.advance()

        with executor.track(
            f"Calls {len(self.made) + 1} to {len(self.made) + len(chosen)}", len(items), calls=True
        ) as bar:
            if self.program:
                Threads(executor.workers, executor.stop).run(
                    self._call_program(executor, bar), items, receive
                )
            else:
                (executor if self.made else executor.inline()).run(_call_function, items, receive)
        self.made, self._spare = [*self.made, *map(done.__getitem__, sorted(done)), *spare.values()], []

    @property
    def fixed(self) -> Places | None:
        """Where a function has read its fields, if that has been the same in every call."""
        found = [None if call.places is None else _arrays(call.places, 4) for call in self.made]
        return found[0] if len(found) > 1 and all(same_places(found[0], own) for own in found) else None

    @property
    def first_places(self) -> Places:
        return _arrays(self.made[0].places or {}, 4) if self.made else {}

    @property
    def reads_between_nodes(self) -> bool:
        """Whether the grid matters to the calls. A function's windows are all but exact on any."""
        if self.program or self.fixed is not None:
            return bool(self.program and self.reader.cells)
        rows = (own for call in self.made for own in _arrays(call.places or {}, 4).values())
        return any(
            (np.nan_to_num(own[:, ::2]) == np.nan_to_num(own[:, 1::2])).all(axis=1).any() for own in rows
        )

    @property
    def solver(self) -> Solver:
        if self.program:
            formulas, outputs = self.program.deck.formulas, self.program.deck.launcher.outputs
            return Solver(self.reader, formulas, formulas.using(outputs), _ADVICE)
        uses = dict[str, list[str]]()
        for name in self.made[0].outputs:
            uses.setdefault(name.rpartition(" ")[0], []).append(name)
        reader = self.reader if (places := self.fixed) is None else Reader(self.reader.names, places)
        return Solver(reader, partial(_from_sides, uses), uses, _ADVICE)

    @property
    def runs(self) -> list[Run]:
        fixed = not self.program and self.fixed is not None

        def inputs(call: Call) -> Columns:
            own = {name: v for name, v in call.inputs.items() if not (fixed and name in (call.places or ()))}
            return _arrays(own | call.readings if fixed else own, 1)

        names = list(self.made[0].outputs) if self.made else []
        return [
            Run(f"call {number}", inputs(call), {name: call.outputs.get(name, np.nan) for name in names})
            for number, call in enumerate(self.made, 1)
        ]

    def noted(self, fit: Fit) -> Fit:
        """With what a program's failed calls say."""
        if not self.program or not any(call.failed for call in self.made):
            return fit
        launcher = self.program.deck.launcher
        results = [found for call in self.made if call.key and (found := launcher.saved(call.key))]
        if not any(own.failed for own in results):
            return fit
        status, words = of_failures([Batch.of(results, launcher.store.folder / "failed")], "")
        return fit.noted([words], []) if status == "suspect" else fit.noted([], [words])
