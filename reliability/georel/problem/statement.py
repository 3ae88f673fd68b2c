"""A problem as an engineer would state it: what each input comes to, and what its pf is for."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from georel.contract import Array
from georel.errors import GeorelError
from georel.fields.space import generator
from georel.inputs.bias import BiasFit
from georel.inputs.distribution import Distribution
from georel.inputs.kinds import Derived, Domain, RandomField
from georel.inputs.uncertainties import StatisticalError
from georel.problem.realisation import Inputs, plain
from georel.problem.timeline import YEAR, Timeline

_ENDS = ndtri(np.array([0.05, 0.95]))
_SAMPLES = 4000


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


def _derived(inputs: Inputs) -> dict[str, Array]:
    """Latin hypercube samples of the derived inputs that are random numbers, in the first year."""
    space, names = inputs.space, [name for name, own in inputs.given.items() if isinstance(own, Derived)]
    count = min(_SAMPLES, 2**21 // max(space.dimension, space.nodes, 1))
    with suppress(GeorelError):  # an analysis will say so
        if names and count >= 100:
            u = generator((0, "statement")).permuted(np.tile(_scores(count), (space.dimension, 1)), axis=1)
            values = inputs.values(space.normals(u), count, 0)
            return {name: values[name] for name in names if np.shape(values[name]) == (count,)}
    return {}


def spreads(inputs: Inputs) -> list[Spread]:
    """Of each random input, and each number that is derived from them."""
    found, derived = list[Spread](), _derived(inputs)
    for name, given in inputs.given.items():
        if isinstance(given, Distribution):
            found.append(Spread(name, "", *given.moments, *given.from_normal(_ENDS)))
        elif isinstance(given, RandomField):
            found += _of_field(name, given, float(inputs.grid["z"][-1]))
        elif isinstance(given, BiasFit):  # with Student's t it has no moments
            values = given.from_normal(_scores(10 * _SAMPLES), plain(given.formula(inputs.nominal)))
            mean, std, low, high = _of_samples(values)
            moments = (np.nan, np.nan) if given.statistical_uncertainty else (mean, std)
            found.append(Spread(name, "", *moments, low, high))
        elif isinstance(given, StatisticalError):
            u = generator((0, "statement")).permuted(np.tile(_scores(_SAMPLES), (given.size, 1)), axis=1)
            found.append(Spread(name, "", *_of_samples(given.value(u))))
        elif name in derived:
            found.append(Spread(name, "", *_of_samples(derived[name])))
    return found


def drawn(name: str, inputs: Inputs, timeline: Timeline) -> str:
    """When and where an input takes a new value."""
    given, behind = inputs.given[name], timeline.behind([name])
    parts = ["yearly" if behind.intersection(timeline.yearly) else "once"] * bool(timeline.life)
    if isinstance(given, Derived):
        parts += ["derived" + ", as in year 1" * (timeline.dated and YEAR in behind)]
    elif name in inputs.brought:
        parts += [
            "a factor on the whole field" + ", with its cov and θ" * isinstance(given, StatisticalError)
        ]
    elif isinstance(given, RandomField) and given.scale_of_fluctuation:
        axes = ", ".join(f"θ{axis} {theta:.3g} m" for axis, theta in given.scale_of_fluctuation.items())
        parts += [f"a field with {axes}", *["shown before its readings"] * bool(given.measurements)]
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
    seen = [own.words for own in timeline.observations]
    given = "; ".join(seen[:5]) + f"; and {len(seen) - 5} more" * (len(seen) > 5)
    return [period, length, *[f"It is given what was seen: {given}."] * bool(seen)]
