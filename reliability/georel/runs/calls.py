"""Runs that georel makes itself, in batches, and the store that keeps each as it ends."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from georel.execution.base import Receiver
from georel.execution.executor import Executor, current_executor
from georel.execution.progress import Bar
from georel.problem.definition import Problem
from georel.problem.surrogate import Shared
from georel.program.call import CallStore
from georel.runs.candidates import Candidates
from georel.runs.fit import Fit, Solver
from georel.runs.readings import Places, Reader, cells, is_spatial
from georel.runs.run import Run

ADVICE = "For more calls, raise max_evaluations, as in surrogate = { max_evaluations = 200 }."


@dataclass(frozen=True)
class Call:
    """As it is saved. It was number `place` in a batch of `size`, after `start` earlier calls.

    `inputs` may have fields as `cells`. `readings` then has them at the `places` where a function read them,
    and `files` a hash of each file that it opened. `key` is that of a program's own record.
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


def as_lists(arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {name: own.tolist() for name, own in arrays.items()}


def as_arrays(lists: Mapping[str, Any], width: int) -> dict[str, Any]:
    return {name: np.array(own, float).reshape(-1, width) for name, own in lists.items()}


def _hash(given: object) -> str:
    return hashlib.sha256(json.dumps(given).encode()).hexdigest()[:32]


def cells_for(names: Sequence[str], problems: Sequence[Problem]) -> Places:
    """For each of these inputs that is a field in any of the problems, over all their domains."""
    axes = dict[str, frozenset[str]]()
    for problem in problems:
        for name in (name for name in names if is_spatial(problem.setup.nominal.get(name))):
            axes[name] = axes.get(name, frozenset()) | problem.setup.nominal[name].axes
    nodes = [np.concatenate([own.setup.places[axis] for own in problems]) for axis in "zx"]
    return {name: cells(own, *nodes) for name, own in axes.items()}


class Calls(ABC):
    """The calls that have been `made` of one model. `code` is all else that decides their outputs.

    `reader` gives a call's inputs as they are saved. If the model may read its fields `anywhere`, so must the
    grid on which they are drawn.
    """

    anywhere = False

    def __init__(
        self, shared: Shared, on_invalid: str, reader: Reader, store: CallStore | None, code: str
    ) -> None:
        self._known, self._store, self.tolerant = shared.calls, store, on_invalid == "failure"
        shapes = {} if callable(reader.places) else {name: len(own) for name, own in reader.places.items()}
        self._origin = _hash([reader.names, shapes, reader.cells])
        self._folder = f"surrogate/{_hash([code, self._origin])}"
        self.made, self._spare = self._recalled()
        self.reader = (
            replace(reader, places=as_arrays(self.made[0].cells, 4)) if reader.cells and self.made else reader
        )

    @property
    @abstractmethod
    def solver(self) -> Solver: ...

    @abstractmethod
    def _still_failed(self, call: Call) -> bool:
        """Whether a call that failed stands, and is not to be made again."""

    @abstractmethod
    def _run(self, chosen: Sequence[Candidates], executor: Executor, bar: Bar, receive: Receiver) -> None:
        """Side by side, with a `Call` for each."""

    @abstractmethod
    def rehearsal(self, problem: Problem) -> Callable[..., Any] | None:
        """What reads the fields in a call, beyond the `reader`."""

    @abstractmethod
    def noted(self, fit: Fit, of_grids: Sequence[str]) -> Fit:
        """With what the calls say, and with the doubts `of_grids` if a field was read between their nodes."""

    def _are_stale(self, calls: Sequence[Call]) -> bool:
        return False

    def _recalled(self) -> tuple[list[Call], list[Call]]:
        """The calls of whole batches, and those of a batch that was cut short."""
        known: list[Call] = self._known.get(self._origin, [])
        if store := self._store:
            files = sorted(store.folder.glob(f"{self._folder}/*.json.gz"))
            saved = [Call(**own) for file in files if (own := store.load(f"{self._folder}/{file.name}"))]
            if self._are_stale(saved):
                store.remove(self._folder)
            else:
                known = saved + known
        standing = (call for call in known if not call.failed or (self.tolerant and self._still_failed(call)))
        calls = sorted(
            {_hash(call.inputs): call for call in standing}.values(), key=lambda c: (c.start, c.place)
        )
        last = [call for call in calls if call.start == calls[-1].start]
        return (calls[: -len(last)], last) if last and len(last) < last[0].size else (calls, [])

    def _keep(self, call: Call, place: int, size: int) -> Call:
        start = max((own.start + own.size for own in self.made), default=0)
        places = {} if callable(self.reader.places) else as_lists(self.reader.places)
        call = replace(call, cells=places, start=start, place=place, size=size)
        self._known.setdefault(self._origin, []).append(call)
        if self._store:
            self._store.create()
            self._store.save(f"{self._folder}/{_hash(call.inputs)}.json.gz", asdict(call), level=3)
        return call

    def make(self, chosen: Sequence[Candidates]) -> None:
        """One batch. What was made of it before a kill is not made again."""
        chosen, done = [replace(own, reader=self.reader) for own in chosen], dict[int, Call]()
        spare, executor = {_hash(call.inputs): call for call in self._spare}, current_executor().direct()
        for place, own in enumerate(chosen):
            if call := spare.pop(_hash(as_lists(own.columns)), None):
                done[place] = self._keep(call, place, len(chosen))
        places = [place for place in range(len(chosen)) if place not in done]

        def receive(index: int, call: Call) -> None:
            done[places[index]] = self._keep(call, places[index], len(chosen))

        label = f"Calls {len(self.made) + 1} to {len(self.made) + len(chosen)}"
        with executor.track(label, len(places), calls=True) as bar:
            self._run([chosen[place] for place in places], executor, bar, receive)
        self.made, self._spare = [*self.made, *(done[place] for place in sorted(done)), *spare.values()], []

    def _inputs(self) -> list[dict[str, Any]]:
        return [call.inputs for call in self.made]

    @property
    def runs(self) -> list[Run]:
        names, pairs = self.solver.outputs, enumerate(zip(self._inputs(), self.made, strict=True), 1)
        return [
            Run(
                f"call {number}",
                as_arrays(inputs, 1),
                {name: call.outputs.get(name, np.nan) for name in names},
            )
            for number, (inputs, call) in pairs
        ]
