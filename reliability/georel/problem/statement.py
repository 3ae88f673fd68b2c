"""A problem as an engineer would state it: what each input comes to, and what its pf is for."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from georel.contract import Array, Field
from georel.errors import GeorelError, first_few
from georel.fields.space import generator
from georel.files import markup
from georel.inputs.bias import BiasFit
from georel.inputs.correlations import Rank
from georel.inputs.distribution import Distribution
from georel.inputs.kinds import Derived, Domain, RandomField, following
from georel.inputs.uncertainties import FieldError, FittedParameter, SampleError, StatisticalError
from georel.problem.description import describe
from georel.problem.diagnostics import limit_state_formulas
from georel.problem.realisation import Inputs, plain
from georel.problem.timeline import YEAR, Timeline

_ENDS = ndtri(np.array([0.05, 0.95]))
_SAMPLES = 4000
_MOST_ROWS = 200


class Spread(NamedTuple):
    """An input as it is sampled, after any truncation. `place` says where, if that matters."""

    name: str
    place: str
    mean: float
    std: float
    low: float
    high: float


def _scores(count: int) -> Array:
    """Standard normals at the middles of equal shares of probability."""
    return np.asarray(ndtri((np.arange(count) + 0.5) / count))


def _of_samples(values: Array) -> tuple[float, ...]:
    values = values[np.isfinite(values)]
    return (values.mean(), values.std(), *np.quantile(values, [0.05, 0.95])) if values.size else (np.nan,) * 4


def _of_field(name: str, field: RandomField, bottom: float) -> Iterator[Spread]:
    """Before any conditioning. One whose mean varies is shown at the top and the bottom of the domain."""
    if field.mean is None:
        yield Spread(name, "", *field.marginal.moments, *field.marginal.from_normal(_ENDS))
        return
    for z in (0.0, bottom):
        mean, std, *_ = _of_samples(field.marginal.from_normal(_scores(10 * _SAMPLES), field.mean_at(z)))
        yield Spread(name, f"at z = {z:.3g}", mean, std, *field.marginal.from_normal(_ENDS, field.mean_at(z)))


def _sampled(inputs: Inputs) -> dict[str, Any]:
    """Latin hypercube samples of the inputs that follow others, in the first year and section."""
    kinds = (Derived, FittedParameter)
    names = [
        name for name, own in inputs.given.items() if isinstance(own, kinds) or name in inputs.conditionals
    ]
    space, placed = inputs.space, {*following(inputs.given, "xz"), *inputs.conditionals}
    count = min(_SAMPLES, 2**21 // max(space.dimension, space.nodes, inputs.grid.size * bool(placed), 1))
    with suppress(GeorelError):  # an analysis will say so
        if names and count >= 100:
            u = generator((0, "statement")).permuted(np.tile(_scores(count), (space.dimension, 1)), axis=1)
            values = inputs.values(space.normals(u), count, 0)
            return {
                name: values[name] for name in names if name in placed or np.shape(values[name]) == (count,)
            }
    return {}


def _of_sampled(name: str, value: Any, inputs: Inputs) -> Iterator[Spread]:
    """A sample's fit has its best mean and std, since with its uncertainty it may have none."""
    fitted = inputs.conditionals[name].fitted if name in inputs.conditionals else None
    deep = isinstance(value, Field) and "z" in value.axes and (fitted is None or inputs.fields[name].mean)
    for z in (0.0, float(inputs.grid["z"][-1]))[: 1 + bool(deep)]:
        values = value.at(z=z) if isinstance(value, Field) else value
        mean, std, low, high = _of_samples(np.round(values, 6) if deep and not z else values)
        moments = fitted.moments if fitted and not deep else (mean, std)
        yield Spread(name, f"at z = {z:.3g}" * bool(deep), *moments, low, high)


def spreads(inputs: Inputs) -> list[Spread]:
    """Of each random input, and each number that is derived from them."""
    found, sampled = list[Spread](), _sampled(inputs)
    for name, given in inputs.given.items():
        if name in sampled or name in inputs.conditionals:
            found += _of_sampled(name, sampled[name], inputs) if name in sampled else ()
        elif isinstance(given, Distribution):
            found.append(Spread(name, "", *given.moments, *given.from_normal(_ENDS)))
        elif isinstance(given, RandomField):
            found += _of_field(name, given, float(inputs.grid["z"][-1]))
        elif isinstance(given, BiasFit):  # with Student's t it has no moments
            values = given.from_normal(_scores(10 * _SAMPLES), plain(given.formula(inputs.nominal)))
            mean, std, low, high = _of_samples(values)
            moments = (np.nan, np.nan) if given.statistical_uncertainty else (mean, std)
            found.append(Spread(name, "", *moments, low, high))
        elif isinstance(given, FieldError):
            u = generator((0, "statement")).permuted(np.tile(_scores(_SAMPLES), (given.size, 1)), axis=1)
            found.append(Spread(name, "", *_of_samples(given.values(name, u)[name])))
    return found


def drawn(name: str, inputs: Inputs, timeline: Timeline) -> str:
    """When and where an input takes a new value."""
    given, behind = inputs.given[name], timeline.behind([name])
    parts = ["yearly" if behind.intersection(timeline.yearly) else "once"] * bool(timeline.life)
    if isinstance(given, Derived):
        parts += ["derived" + ", as in year 1" * (timeline.dated and YEAR in behind)]
    elif isinstance(given, FittedParameter | SampleError):
        parts += ["unknown, from the fit"]
    elif name in inputs.brought:
        parts += [
            "a factor on the whole field" + ", with its cov and θ" * isinstance(given, StatisticalError)
        ]
    elif isinstance(given, RandomField) and given.scale_of_fluctuation:
        axes = ", ".join(f"θ{axis} {theta:.3g} m" for axis, theta in given.scale_of_fluctuation.items())
        parts += [f"a field with {axes}", *["shown before its readings"] * bool(given.measurements)]
    if (own := inputs.conditionals.get(name)) and not own.fitted:
        parts += [f"given {first_few(own.formula.names, 3)}"]
    return ", ".join(parts) or "once"


def scope(inputs: Inputs, timeline: Timeline, domain: Domain) -> list[str]:
    """Sentences that say what period and length pf is for, and what it is conditional on."""
    if not timeline.life:
        period = "There is no service_life, so pf is for the period that the loads' distributions cover."
    else:
        yearly = ", ".join(timeline.yearly) or "nothing"
        years = f"{timeline.life} year{'s' * (timeline.life > 1)}"
        period = f"pf is for failure at any time in {years}, with {yearly} drawn afresh in each."
    length = "It is for one cross-section."
    if inputs.sections > 1 and domain.length:
        each = f"{inputs.sections:,} sections of {domain.length / inputs.sections:.3g} m"
        length = f"It is for failure anywhere along {domain.length:g} m, checked as {each}."
    if window := domain.averaging_length:
        length += f" A section reads each field averaged over {window:g} m of y."
    seen = [own.words for own in timeline.observations]
    given = "; ".join(seen[:5]) + f"; and {len(seen) - 5} more" * (len(seen) > 5)
    return [period, length, *[f"It is given what was seen: {given}."] * bool(seen)]


def shown_nominal(inputs: Inputs) -> dict[str, Any]:
    """The nominal numbers. An expression of z is read just under the surface, which would show as 6e-09."""
    numbers = inputs.nominal_numbers
    return numbers | {name: round(numbers[name], 6) for name in following(inputs.given, "z")}


def as_html(
    inputs: Inputs,
    timeline: Timeline,
    domain: Domain,
    unit_of: Callable[[str], str],
    correlations: Any,
    warnings: Sequence[str],
) -> str:
    """The limit states, the inputs and what pf is for, as tables for a notebook."""
    found, nominal, rows = dict[str, list[Spread]](), shown_nominal(inputs), []
    for own in spreads(inputs):
        found.setdefault(own.name, []).append(own)
    for name, given in sorted(inputs.given.items(), key=lambda item: item[0] in inputs.brought):
        if name not in inputs.coordinates and not (name == YEAR and timeline.dated):
            ranges = "; ".join(
                f"{own.low:.4g} to {own.high:.4g} {own.place}".strip() for own in found.get(name, ())
            )
            value = f"{nominal[name]:.4g}" if isinstance(nominal[name], float) else f"{nominal[name]!s:.60}"
            rows.append([name, describe(given), value, ranges, unit_of(name)])
    states = [
        [name, ", against ".join(p.text for p in own)]
        for name, own in limit_state_formulas(inputs.model).items()
    ]
    pairs = [
        [a, b, f"{'rank' if isinstance(rho, Rank) else 'rho'} {rho:g}"]
        for (a, b), rho in correlations.items()
    ]
    model = inputs.model.name or getattr(
        inputs.model.function, "__name__", type(inputs.model.function).__name__
    )
    return "".join(
        [
            markup.table(["limit state", "what is checked"], states[:_MOST_ROWS])
            or markup.paragraph(f"Model: {model}", True),
            markup.table(["input", "definition", "nominal", "5% to 95%", "unit"], rows[:_MOST_ROWS]),
            markup.paragraph(f"... and {len(rows) - _MOST_ROWS:,} more inputs." * (len(rows) > _MOST_ROWS)),
            markup.table(["input", "and input", "correlation"], pairs[:_MOST_ROWS]),
            markup.paragraph(" ".join(scope(inputs, timeline, domain))),
            markup.bullets("Warnings", warnings),
        ]
    )
