"""A field's characteristic value: a fractile of the average that a limit state reads (after EN 1997-1).

    X_k = mean + Γ (fractile at a point − mean)

Γ is such that X_k gives the same fractile of the margin as the field does when it alone is random. That is
exact for a weighted average, and Γ is then close to Vanmarcke's variance reduction factor. It also holds the
errors that the whole field shares, and the weakness that a slip surface seeks out, so it may exceed 1.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from georel.contract import Array, UniformField
from georel.errors import InputError, suggest
from georel.events.event import Event
from georel.fields.layers import LayeredField
from georel.fields.reading import GridField
from georel.fields.space import swapped
from georel.inputs.distribution import Distribution
from georel.inputs.kinds import RandomField, marginal_of
from georel.problem.definition import Problem
from georel.problem.realisation import Inputs
from georel.reliability.job import Job, numbered

_SAMPLES, _FEW_SAMPLES, _CALLS = 2**15, 2**12, 4
_STEPS = 5


def mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """A number, or a field at every point, after a change."""
    if isinstance(value, LayeredField):
        return replace(value, layers=tuple(mapped(layer, change) for layer in value.layers))
    if isinstance(value, GridField):
        point = value.point
        return replace(value, values=change(value.values), point=point and (lambda z, x: change(point(z, x))))
    return UniformField(change(value.value)) if isinstance(value, UniformField) else change(value)


def with_fractiles(problem: Problem, fractiles: Mapping[str, float]) -> Problem:
    """With a code's own characteristic values in place of those inputs' nominal ones."""
    inputs = dict(problem.inputs)
    for name, level in fractiles.items():
        if name not in inputs:
            raise InputError(f"characteristic: '{name}' is not an input. {suggest(name, inputs)}")
        if not isinstance(own := marginal_of(inputs[name]), Distribution):
            raise InputError(f"characteristic: '{name}' must be a random variable or a field.")
        own = replace(own, nominal=None, characteristic=level)
        inputs[name] = replace(inputs[name], marginal=own) if isinstance(inputs[name], RandomField) else own
    return replace(problem, inputs=inputs) if fractiles else problem


def averaged(inputs: Inputs) -> list[str]:
    """The fields whose nominal value is a fractile."""
    return [
        n for n, own in inputs.fields.items() if own.marginal.characteristic is not None and n in inputs.used
    ]


def nodes(value: Any) -> Array:
    if isinstance(value, LayeredField):
        return np.concatenate([nodes(layer).ravel() for layer in value.layers])
    if isinstance(value, UniformField):
        return np.asarray(value.value)
    return np.asarray(value.values if isinstance(value, GridField) else value)


def weakest(inputs: Inputs, name: str) -> int:
    """The section at which a field's fractile is furthest out. Only readings make them differ."""
    means = np.array([nodes(inputs.nominal_of(name, at)).mean() for at in range(inputs.nominal_sections)])
    return int(np.argmax(means * ((inputs.fields[name].marginal.characteristic or 0.5) - 0.5)))


def characteristic(inputs: Inputs, name: str, section: int, reduction: float) -> Any:
    """For Γ = `reduction`."""
    return _between(inputs.mean_of(name, section), inputs.nominal_of(name, section), reduction)


def _between(mean: Any, point: Any, share: float) -> Any:
    if isinstance(point, LayeredField):
        pairs = zip(mean.layers, point.layers, strict=True)
        return replace(point, layers=tuple(_between(*pair, share) for pair in pairs))
    return mapped(point, lambda values: nodes(mean) + share * (values - nodes(mean)))


def _normals(event: Event, name: str, u: Array) -> dict[str, Array]:
    """With every input at its median but one field, and the errors that it brings."""
    space, names = event.inputs.space, (name, *filter(None, event.inputs.uncertainties[name]))
    return swapped(space.normals(0 * u), space.normals(u), names)


def _drawn(job: Job, name: str, block: tuple[int, int]) -> Array:
    return job.event.inputs.space.draw(job.key("characteristic", name, block[0]), block[1])


def _sampled(job: Job, name: str, section: int, block: tuple[int, int]) -> Array:
    event = job.event
    normals = _normals(event, name, _drawn(job, name, block))
    job.budget.spent += block[1]
    return event.model(normals, block[1], section, True, event.held(event.years[0]))[:, 0]


def _solved(margin: Callable[[float], float], fractile: Callable[[bool], float], lowers: bool) -> float:
    """By the secant method. `lowers` says that the field's fractile is below its mean."""
    (before, last), (reduction, now) = (0.0, margin(0.0)), (1.0, margin(1.0))
    if not abs(now - last) > 0:
        return 1.0
    wanted, near = fractile((now < last) == lowers), 2e-3 * abs(now - last)
    for _ in range(_STEPS):
        if not abs(now - last) > 0:
            break
        before, reduction, last = (
            reduction,
            float(np.clip(reduction + (wanted - now) * (reduction - before) / (now - last), -9, 9)),
            now,
        )
        if abs((now := margin(reduction)) - wanted) < near:
            return reduction
    return np.nan


def variance_reduction(job: Job, model: Job, name: str, section: int, states: list[int]) -> list[float]:
    """Γ for each of these limit states, or NaN if no Γ serves. The jobs are in one year.

    If `job` is on a surrogate for the `model`, it only ranks the samples, and the model is called at those
    that it puts at the fractile.
    """
    event, regular = model.event, model.event.model.problem.setup
    quick = event.model.vectorized and regular.model.prepare is None and not event.dear
    parts = numbered(count := _SAMPLES if quick else _FEW_SAMPLES, job.piece(count))
    margins = np.nan_to_num(np.hstack(job.map(_sampled, parts, name, section)), nan=-np.inf)
    level, held = regular.fields[name].marginal.characteristic or 0.5, event.held(event.years[0])
    medians = event.inputs.space.normals(np.zeros((event.inputs.space.dimension, 1)))
    lowers = bool(
        (nodes(regular.nominal_of(name, section)) - nodes(regular.mean_of(name, section))).sum() < 0
    )

    def of_state(state: int) -> float:
        def margin(reduction: float) -> float:
            field = event.inputs.from_regular(name, characteristic(regular, name, section, reduction))
            return float(
                event.model.of_values(event.inputs.values(medians, 1, section, {name: field, **held}))[state]
            )

        def fractile(rising: bool) -> float:
            rank = int(np.clip(count * (level if rising else 1 - level), _CALLS, count - _CALLS))
            picks = np.argsort(margins[state], kind="stable")[rank - _CALLS // 2 : rank + _CALLS // 2]
            if not event.dear:
                return float(margins[state, picks].mean())
            u = np.column_stack(
                [_drawn(job, name, parts[pick // parts[0][1]])[:, pick % parts[0][1]] for pick in picks]
            )
            model.budget.spent += _CALLS
            return float(event.model(_normals(event, name, u), _CALLS, section, True, held)[state].mean())

        return _solved(margin, fractile, lowers)

    return [of_state(state) for state in states]
