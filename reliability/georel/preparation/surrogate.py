"""A model's own surrogate: the workbench that its preparation is lent, and what its error does to pf."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from georel.contract import Array, Check, Prepared
from georel.errors import GeorelError, InputError, ModelError, RunError, located
from georel.events.event import Event
from georel.events.margins import Margins, where_raised
from georel.execution.executor import Executor
from georel.fields.expansion import LARGEST_SMOOTH
from georel.fields.space import Key, generator
from georel.problem.definition import Problem
from georel.problem.observations import Survived
from georel.problem.realisation import Inputs
from georel.problem.signature import by_limit_state
from georel.problem.timeline import YEAR
from georel.reliability import subset_simulation as subset
from georel.reliability.failure_modes import Mode, distinct, location
from georel.reliability.form import locate
from georel.reliability.job import Job, blocks
from georel.reliability.year_survey import survey
from georel.status import error_sentence, sentences

MATTERS = 1.25
"""A surrogate whose error may move pf by more than this factor makes every probability `suspect`."""

_LEVELS = 12
_MOST_DETAIL = 12_000
"""The most values in one realisation of a field that is drawn in more detail than usual."""
_SHALLOW = 0.3
"""The share of the failing samples, those that only just fail, from which the slope of pf is read."""


def section_arguments(inputs: Inputs, u: Array, sections: Any, held: Mapping[str, Any]) -> dict[str, Any]:
    """The model's arguments for the samples `u`, each at its own section."""
    samples = np.arange(u.shape[1])
    normals = {
        name: value[:, :, sections, samples][:, :, None] if value.shape[2] > 1 else value
        for name, value in inputs.space.normals(u).items()
    }
    return {**inputs.signature.defaults, **inputs.arguments(inputs.values(normals, len(samples), 0, held))}


def _arguments(event: Event, u: Array, sections: Any) -> dict[str, Any]:
    return section_arguments(event.inputs, u, sections, event.held(event.years[0]))


def at_design_points(event: Event, modes: Sequence[Mode]) -> dict[str, Any]:
    """For modes of one year."""
    u = np.stack([location(event, mode) for mode in modes], axis=1)
    return _arguments(event.in_years(modes[0].year), u, [mode.section for mode in modes])


def _runs(job: Job, key: Key, population: int) -> list[subset.Run]:
    """A run of subset simulation for each limit state."""
    u = job.event.space.draw(key, subset.population(job.event.space, population))
    values = job.margins(u)
    return [subset.step_down(job, i, (*key, i), u, values, _LEVELS) for i in range(len(job.event.names))]


def _varying(problem: Problem) -> set[str]:
    """The inputs that differ between samples, sections or years."""
    setup, timeline = problem.setup, problem.timeline
    return timeline.following([*setup.space.sources, *setup.coordinates & {"y"}, *[YEAR] * timeline.dated])


def _detailed(inputs: Inputs) -> Inputs:
    """On a grid of half the spacing along the axes where a field is rough, as far as memory allows."""
    grid, rough = inputs.grid, [own for own in inputs.fields.values() if own.correlation == "exponential"]
    for axis in "zx":
        smooth = len(rough) < len(inputs.fields) and 2 * len(grid[axis]) > LARGEST_SMOOTH
        affordable = not smooth and 2 * grid.size * inputs.sections <= _MOST_DETAIL
        if affordable and any(axis in own.scale_of_fluctuation for own in rough):
            nodes = np.union1d(grid[axis], (grid[axis][1:] + grid[axis][:-1]) / 2)
            grid = replace(grid, nodes={**grid.nodes, axis: nodes})
    return inputs if grid is inputs.grid else inputs.on(grid)


@dataclass(frozen=True)
class _Bench:
    problem: Problem
    executor: Executor
    seed: int

    @property
    def nominal(self) -> Mapping[str, Any]:
        inputs = self.problem.setup
        return {**inputs.signature.defaults, **inputs.arguments(inputs.nominal)}

    @property
    def random(self) -> frozenset[str]:
        return frozenset(_varying(self.problem))

    def job(self, function: Callable[..., Any]) -> Job:
        """In the weakest year, with nothing observed."""
        job = Job(Event.of(Margins.of(self.problem, function)).prior, self.executor.direct(), self.seed)
        return job.in_years(survey(job).weakest[0])

    def draw(self, count: int, stream: int) -> Mapping[str, Any]:
        inputs, timeline = self.problem.setup, self.problem.timeline
        u = inputs.space.draw((self.seed, "prepare", stream), count)
        years = {YEAR: np.linspace(1, timeline.years, count).round()} if timeline.dated else {}
        return section_arguments(inputs, u, np.arange(count) % inputs.sections, years)

    def near_failure(
        self, function: Callable[..., Any], count: int, stream: int, detailed: bool = False
    ) -> Mapping[str, Any]:
        key, job = (self.seed, "near failure", stream), self.job(function)
        if detailed:
            job = job.on(job.event.on(_detailed(job.event.inputs)))
        runs = [run for run in _runs(job, key, max(1000, 10 * count)) if run.sections.size]
        if not runs:
            return self.draw(count, stream)
        rng, points, sections = generator((*key, "picks")), [], []
        for number, run in enumerate(runs):
            picks = np.resize(rng.permutation(len(run.sections)), len(range(number, count, len(runs))))
            points.append(run.points[:, picks])
            sections.append(run.sections[picks])
        return _arguments(job.event, np.hstack(points), np.concatenate(sections))

    def design_points(self, function: Callable[..., Any]) -> Mapping[str, Any] | None:
        job = self.job(function)
        found = (locate(job, index, 100) for index in range(len(job.event.names)))
        modes = [mode for own in found for mode in distinct(own.modes)]
        return at_design_points(job.event, modes) if modes else None

    def map(self, task: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        with self.executor.track("Preparing the model", len(items)) as bar:
            return self.executor.map(task, items, bar.advance)


@dataclass(frozen=True)
class Preparation:
    """A prepared model. `pf_factor` is how many times larger pf may be without the surrogate's error."""

    prepared: Prepared
    pf_factor: float

    @property
    def doubtful(self) -> bool:
        return self.pf_factor > MATTERS or bool(self.prepared.doubt)

    @property
    def figures(self) -> dict[str, float]:
        own = {"resistance_error": self.prepared.resistance_error, "correction": self.prepared.correction}
        return {**self.prepared.figures, **own, "pf_factor": self.pf_factor}

    @property
    def note(self) -> str:
        own = self.prepared
        error = error_sentence(own.correction, own.resistance_error, self.pf_factor)
        error *= self.pf_factor >= 1.005 or bool(own.correction)
        return sentences(error, own.doubt, own.advice * self.doubtful)


def _reduced(function: Callable[..., Any], error: float, /, **arguments: Any) -> Any:
    """What `function` gives, with every resistance lowered to take out `error`."""
    return {
        name: replace(own, resistance=own.resistance / (1 + error)) if isinstance(own, Check) else own
        for name, own in by_limit_state(function(**arguments)).items()
    }


def _overloads(event: Event, name: str, run: subset.Run) -> Array | None:
    """ln(load / resistance) of each failing sample, or None if the limit state is only a margin."""
    parts = []
    for start, count in blocks(len(run.sections), event.block if event.model.vectorized else 1):
        own = slice(start, start + count)
        result = event.model.function(**_arguments(event, run.points[:, own], run.sections[own]))
        if not isinstance(check := by_limit_state(result)[name], Check):
            return None
        with np.errstate(all="ignore"):
            overload = np.log1p(-np.asarray(check.margin) / np.abs(check.resistance))
        parts.append(np.broadcast_to(np.where(np.isnan(overload), np.inf, overload), count))
    return np.concatenate(parts)


def _pf_factor(bench: _Bench, prepared: Prepared) -> float:
    """The most by which the errors raise any limit state's pf.

    Near failure, pf grows as a power of the factor by which the resistance is cut. The failing samples give
    that power: the higher it is, the more of them only just fail. It needs no design point.
    """
    errors = np.ravel(prepared.section_errors if len(prepared.section_errors) else prepared.resistance_error)
    if errors.max() <= 0 or not bench.random:
        return 1.0
    job, key, factors = bench.job(prepared.smooth or prepared.function), (bench.seed, "pf factor"), [1.0]
    for index, run in enumerate(_runs(job, key, 4000)):
        if not run.sections.size:  # nothing fails, but it might without the error
            weaker = bench.job(partial(_reduced, prepared.function, errors.max()))
            factors.append(np.inf if _runs(weaker, key, 1000)[index].sections.size else 1.0)
        elif (overloads := _overloads(job.event, job.event.names[index], run)) is None:
            factors.append(np.inf)
        else:
            power = -np.log1p(-_SHALLOW) / max(np.quantile(overloads, _SHALLOW, method="lower"), 1e-12)
            with np.errstate(over="ignore"):
                factors.append(np.minimum((1 + errors) ** power, 1 / run.failures.moments()[0]).mean())
    return float(max(factors))


@contextmanager
def _blaming() -> Iterator[None]:
    """A step's ValueError refuses the inputs. Any other error is a fault of the model."""
    try:
        yield
    except (GeorelError, MemoryError, OSError):
        raise
    except ValueError as error:
        raise InputError(f"inputs: {error}") from error
    except Exception as error:
        raised = f"{type(error).__name__}{where_raised(error)}: {error}"
        raise ModelError(f"The model's preparation raised {raised}") from error


def _as_survived(problem: Problem) -> dict[str | None, Problem]:
    """Under None the problem, and by key the structure of each survived event that changes a constant.

    A surrogate is built for the constants as they are given, such as a slope's height, so each needs its own.
    """
    found: dict[str | None, Problem] = {None: problem}
    varying = _varying(problem)
    for own in (own for own in problem.timeline.observations if isinstance(own, Survived)):
        constants = {name: value for name, value in own.values.items() if name not in varying}
        if any(problem.setup.nominal_numbers[name] != value for name, value in constants.items()):
            with located(own.key):
                found[own.key] = replace(problem, inputs={**problem.inputs, **constants})
    return found


def check_step(problem: Problem) -> None:
    """Let the preparation step refuse the inputs, but stop it as soon as it asks for any work."""
    if (step := problem.setup.model.prepare) is None:
        return
    (stopped := Executor()).stop.asked = True
    for own in _as_survived(problem).values():
        with _blaming(), suppress(RunError):
            step(_Bench(own, stopped, 0))


def preparations(problem: Problem, executor: Executor, seed: int) -> dict[str | None, Preparation]:
    """Those that the model asks for, made once for each problem and seed, by the keys of `_as_survived`."""
    if (step := problem.setup.model.prepare) is None:
        return {}
    done: dict[str | None, Preparation] = problem.memo.setdefault(("preparations", seed), {})
    for key, own in _as_survived(problem).items():
        if key not in done:
            bench = _Bench(own, executor, seed)
            with _blaming():
                prepared = step(bench)
            done[key] = Preparation(prepared, _pf_factor(bench, prepared))
    return done
