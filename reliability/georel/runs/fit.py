"""The surrogate of a model: a response for each output, joined by the limit states' own formulas."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from georel.contract import Array, Check
from georel.errors import InputError
from georel.problem.surrogate import SurrogateModel
from georel.reliability.active_learning.features import Pooling
from georel.runs import outliers
from georel.runs.readings import Reader
from georel.runs.response import DRAWS, Response
from georel.runs.run import Columns, Run, joined, taken
from georel.runs.scaling import varies


@dataclass(frozen=True, eq=False)
class Solver:
    """What is known of a solver apart from its runs.

    `formulas` give the limit states from the inputs and the outputs, and `uses` the outputs of each.
    `pooling` says which readings of a field move together. `advice` tells the user how to get more runs.
    """

    reader: Reader
    formulas: Callable[..., Mapping[str, Any]]
    uses: Mapping[str, Sequence[str]]
    advice: str
    pooling: Mapping[str, Pooling] = field(default_factory=dict)

    @property
    def outputs(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.uses.values() for name in names))


def fewest_runs(columns: Columns) -> int:
    """That can show a trend in these inputs, and test it. A field counts as three."""
    return 2 * sum(min(len(own), 3) for own in columns.values() if varies(own)) + 3


@dataclass(frozen=True, eq=False)
class Fit:
    """`used` has the runs behind each response. `doubts` make every result `suspect`, and `notes` warn.

    `source` names the table, if there is one. `mistyped` has the prediction for each run that stands out.
    """

    solver: Solver
    runs: Sequence[Run]
    responses: Mapping[str, Response]
    used: Mapping[str, Sequence[Run]]
    source: str = ""
    doubts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    mistyped: Mapping[tuple[str, Run], float] = field(default_factory=dict)

    @classmethod
    def of(cls, solver: Solver, runs: Sequence[Run], source: str = "") -> "Fit":
        """A run that is repeated counts once, unless its repeats disagree."""
        responses, used = {}, {}
        for name in solver.outputs:
            groups = outliers.repeats([run for run in runs if name in run.outputs])
            used[name] = own = [run for g in groups for run in (g[:1] if outliers.agree(g, name) else g)]
            if np.isnan(values := np.array([run.outputs[name] for run in own])).all():
                raise InputError(f"No run has given a number for '{name}' yet. {solver.advice}")
            responses[name] = Response.of(joined([run.inputs for run in own]), values, solver.pooling)
        finished = {run for own in used.values() for run in own}
        fit = cls(solver, [run for run in runs if run in finished], responses, used, source)
        return (replace(fit, mistyped=dict(fit._outliers(runs))) if source else fit).judged()

    def judged(self) -> "Fit":
        return replace(self, doubts=tuple(self._doubts()))

    def valid(self, output: str) -> list[Run]:
        return [run for run in self.used[output] if not np.isnan(run.outputs[output])]

    def _outliers(self, every: Sequence[Run]) -> Iterator[tuple[tuple[str, Run], float]]:
        """A run that has been repeated is either confirmed, or named for that already."""
        for name, response in self.responses.items():
            groups = outliers.repeats([run for run in every if name in run.outputs])
            single, runs = {group[0] for group in groups if len(group) == 1}, self.valid(name)
            found = outliers.mistyped(joined([run.inputs for run in runs]), response, self.solver.pooling)
            yield from (((name, runs[i]), value) for i, value in found.items() if runs[i] in single)

    def _doubts(self) -> Iterator[str]:
        for (name, run), value in self.mistyped.items():
            yield (
                f"{self.source}, {run.name} looks mistyped: {name} is {run.outputs[name]:.6g}, but the other "
                f"runs put it near {value:.4g}. Check its inputs and its output. If they are right, repeat "
                "the row to confirm it."
            )
        for state, names in self.solver.uses.items():
            if names and len(self.runs) > 3 and all(self.responses[name].constant for name in names):
                yield f"Every run gave the same outputs for {state}, so they show nothing of how it fails."
        if stray := max((own.validity.stray for own in self.responses.values() if own.validity), default=0):
            yield (
                f"{stray} of the runs failed where those around them are safe. They count as failures, but a "
                "surrogate cannot tell how often that happens. Make them again."
            )

    def noted(self, doubts: Sequence[str], notes: Sequence[str] = ()) -> "Fit":
        return replace(self, doubts=(*doubts, *self.doubts), notes=(*self.notes, *notes))

    @property
    def digest(self) -> str:
        """Of all that a result on it may hold."""
        runs = [(run.name, run.key, run.outputs) for run in self.runs]
        return hashlib.sha256(ascii([runs, self.warnings]).encode()).hexdigest()

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.doubts, *self.notes)

    @cached_property
    def columns(self) -> Columns:
        return joined([run.inputs for run in self.runs])

    def columns_for(self, state: str) -> Columns:
        """Of the runs that have every output that a limit state uses, or else of them all."""
        whole = [all(name in run.outputs for name in self.solver.uses[state]) for run in self.runs]
        return taken(self.columns, np.flatnonzero(whole)) if any(whole) else self.columns

    def limit_states(self, model: SurrogateModel, values: Mapping[str, Any]) -> Mapping[str, Any]:
        columns = self.solver.reader(model, values)
        outputs = {name: own.mean(columns) for name, own in self.responses.items()}
        shared = {name: own[0] if len(own) == 1 else own for name, own in outputs.items()}
        return self.solver.formulas(**{**values, **shared})

    def drawn(self, model: SurrogateModel, values: Mapping[str, Any]) -> dict[str, Any]:
        """The limit states as (draw, sample). The first draw is the mean."""
        columns = self.solver.reader(model, values)
        outputs = {name: own.draws(columns) for name, own in self.responses.items()}
        found, zero = self.solver.formulas(**{**values, **outputs}), np.zeros((1 + DRAWS, 1))
        return {
            name: Check(own.resistance + zero, own.load + zero) if isinstance(own, Check) else own + zero
            for name, own in found.items()
        }


def margins_of(drawn: Any) -> Array:
    """With −∞ where a run is expected to give none."""
    margins = drawn.margin if isinstance(drawn, Check) else drawn
    return np.where(np.isnan(margins), -np.inf, margins)
