"""A model's preparation step: the workbench that it is lent, and what its remaining error does to pf."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import log_ndtr

from georel.contract import Array, Check, Prepared
from georel.errors import GeorelError, InputError
from georel.execution.runner import Runner
from georel.margins import Margins
from georel.methods import subset
from georel.methods.first_order import Approximation, locate
from georel.methods.job import Job
from georel.methods.modes import Mode, lifted
from georel.problem import Problem
from georel.space import generator

MATTERS = 1.25
"""A stand-in whose error may move pf by more than this factor makes every probability `suspect`."""


def section_arguments(problem: Problem, u: Array, sections: Any) -> dict[str, Any]:
    """The model's arguments for the samples `u`, each at its own section."""
    inputs, samples = problem._inputs, np.arange(u.shape[1])
    normals = {
        name: value[:, :, sections, samples][:, :, None] if value.shape[2] > 1 else value
        for name, value in inputs.space.normals(u).items()
    }
    return {**inputs.signature.defaults, **inputs.arguments(inputs.values(normals, len(samples), 0))}


def at_design_points(margins: Margins, modes: Sequence[Mode]) -> dict[str, Any]:
    u = np.stack([mode.design.beta * lifted(margins, mode) for mode in modes], axis=1)
    return section_arguments(margins.problem, u, [mode.section for mode in modes])


@dataclass(frozen=True)
class _Bench:
    problem: Problem
    runner: Runner
    seed: int

    @property
    def nominal(self) -> Mapping[str, Any]:
        inputs = self.problem._inputs
        return {**inputs.signature.defaults, **inputs.arguments(inputs.nominal)}

    @property
    def random(self) -> frozenset[str]:
        inputs = self.problem._inputs
        varying = set(inputs.space.sources)
        for name, given in inputs.given.items():
            if hasattr(given, "_formula") and varying.intersection(given._formula.names):
                varying.add(name)
        return frozenset(varying)

    def _job(self, function: Callable[..., Any]) -> Job:
        return Job(Margins.of(self.problem, function), self.runner, self.seed)

    def draw(self, count: int, stream: int) -> Mapping[str, Any]:
        inputs = self.problem._inputs
        u = inputs.space.draw((self.seed, "prepare", stream), count)
        return section_arguments(self.problem, u, np.arange(count) % inputs.sections)

    def near_failure(self, function: Callable[..., Any], count: int, stream: int) -> Mapping[str, Any]:
        job, key = self._job(function), (self.seed, "near failure", stream)
        space = job.margins.space
        u = space.draw(key, subset.population(space, max(1000, 10 * count)))
        run = subset.step_down(partial(job.evaluate, lenient=True), space, 0, key, u, job.evaluate(u), 12)
        if not run.sections.size:
            return self.draw(count, stream)
        picks = np.resize(generator(key).permutation(len(run.sections)), count)
        return section_arguments(self.problem, run.points[:, picks], run.sections[picks])

    def located(self, function: Callable[..., Any]) -> tuple[Margins, Approximation]:
        job = self._job(function)
        return job.margins, locate(job, 0, 100)

    def design_points(self, function: Callable[..., Any]) -> Mapping[str, Any] | None:
        margins, found = self.located(function)
        return at_design_points(margins, found.distinct) if found.modes else None

    def map(self, task: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        with self.runner.track("Preparing the model", len(items)) as bar:
            return self.runner.map(task, items, bar.advance)


@dataclass(frozen=True)
class Preparation:
    """A prepared model. `pf_factor` is how many times larger pf would be without the stand-in's error."""

    prepared: Prepared
    pf_factor: float

    @property
    def note(self) -> str:
        error = self.prepared.resistance_error
        effect = (
            f"may understate pf by a factor of {self.pf_factor:.2f}"
            if self.pf_factor < np.inf
            else "may matter"
        )
        return f"The prepared model overstates the resistance near failure by {error:.2%}, which {effect}."


_DONE: WeakKeyDictionary[Problem, dict[int, Preparation]] = WeakKeyDictionary()


def _pf_factor(bench: _Bench, prepared: Prepared) -> float:
    if prepared.resistance_error <= 0 or not bench.random:
        return 1.0
    margins, found = bench.located(prepared.function)
    if not found.modes:
        return 1.0 if found.harmless else np.inf
    mode = found.distinct[0]
    result = prepared.function(**at_design_points(margins, [mode]))
    check = result[margins.names[0]] if isinstance(result, Mapping) else result
    if not isinstance(check, Check):
        return np.inf
    shift = prepared.resistance_error * abs(float(np.ravel(check.resistance)[0])) / mode.design.slope
    return float(np.exp(log_ndtr(shift - mode.design.beta) - log_ndtr(-mode.design.beta)))


def prepare(problem: Problem, runner: Runner, seed: int) -> Preparation | None:
    """The model's preparation, done once for each problem and seed."""
    step = problem._model.prepare
    if step is None:
        return None
    done = _DONE.setdefault(problem, {})
    if seed not in done:
        bench = _Bench(problem, runner, seed)
        try:
            prepared = step(bench)
        except GeorelError:
            raise
        except ValueError as error:
            raise InputError(f"inputs: {error}") from error
        done[seed] = Preparation(prepared, _pf_factor(bench, prepared))
    return done[seed]
