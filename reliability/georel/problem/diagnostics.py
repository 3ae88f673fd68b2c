"""Inputs set against the model's limits, its tested range and the depths at which each field is used."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from georel.contract import Field, Model, Quantity, Signature
from georel.errors import InputError, located
from georel.fields.space import Space
from georel.inputs.bias import BiasFit
from georel.inputs.conditional import Conditional
from georel.inputs.distribution import Distribution
from georel.inputs.expressions import Expression
from georel.inputs.kinds import (
    SURFACE,
    Coordinate,
    Derived,
    Domain,
    Layered,
    RandomField,
    formula_of,
    marginal_of,
)
from georel.inputs.location_scale import LocationScale
from georel.inputs.pointwise import pointwise
from georel.problem.profiles import nominal_profiles
from georel.problem.realisation import Inputs, plain
from georel.problem.signature import Formulas
from georel.validation import choice

EXTREME = 9.0
"""How many standard deviations count as plausible when a model sizes its domain."""
_USUAL_DEPTH = 20.0  # to which an expression of z is followed while the domain's own depth is sought
_REACH = np.array([-3.0, 3.0])  # standard deviations over which a random boundary is taken to move

Depths = tuple[float, float]


def _check_limits(name: str, value: float, quantity: Quantity) -> None:
    if broken := quantity.broken_by(value):
        raise InputError(f"inputs.{name} ({quantity.description}) must be {broken}, not {value:g}.")


def check_constants(given: Mapping[str, Any], model: Model, signature: Signature) -> None:
    """Refuse text where a number belongs, an unknown option and an impossible constant."""
    for name, value in given.items():
        quantity, default = model.inputs.get(name), signature.defaults.get(name)
        if quantity and quantity.choices:
            choice(f"inputs.{name}", value, quantity.choices)
        elif quantity and isinstance(default, bool):
            if not isinstance(value, bool):
                raise InputError(f"inputs.{name} must be true or false, not {value!r}.")
        elif (quantity or isinstance(model.function, Formulas)) and not isinstance(default, str):
            if isinstance(value, Real) and not (quantity and isinstance(value, bool)):
                _check_limits(name, float(value), quantity or Quantity("", ""))
            elif (
                not isinstance(value, Distribution | RandomField | Layered | Derived | BiasFit)
                and not value is default is None
            ):
                raise InputError(
                    f"inputs.{name} must be a number, a distribution or a derived input, not {value!r}. "
                    'Write a number without quotes, and a formula as { expression = "..." }.'
                )


def _model_warnings(nominal: Mapping[str, Any], inputs: Inputs) -> list[str]:
    """The model's own warnings about the nominal values."""
    model, own = inputs.model, {name: nominal[name] for name in inputs.signature.names}
    for name, quantity in model.inputs.items():
        if isinstance(nominal.get(name), float):
            _check_limits(name, nominal[name], quantity)
    try:
        notes = model.review(own) if model.review else []
        return [
            *(model.review_profiles(nominal, nominal_profiles(inputs)) if model.review_profiles else []),
            *notes,
        ]
    except InputError:
        raise
    except ValueError as error:
        raise InputError("inputs: " * (not str(error).startswith("model.")) + str(error)) from error


def limit_state_formulas(model: Model) -> Mapping[str, Sequence[Expression]]:
    """Each limit state's margin, or its resistance and load. A function or a program has none."""
    return model.function.limit_states if isinstance(model.function, Formulas) else {}


def formulas(given: Mapping[str, Any], model: Model) -> list[tuple[str, Expression]]:
    """Every expression of a problem, with its place in a study file."""
    states = limit_state_formulas(model)
    found = [(f"inputs.{n}", own.formula) for n, own in given.items() if isinstance(own, Derived | BiasFit)]
    for name, own in given.items():
        found += [(f"inputs.{name}", part) for part in getattr(marginal_of(own), "expressions", ())]
    return found + [(f"limit_states.{name}", part) for name, parts in states.items() for part in parts]


def _function_warnings(inputs: Inputs) -> list[str]:
    """What the registered functions in the expressions say of their nominal arguments."""
    notes = []
    for place, formula in formulas(inputs.given, inputs.model):
        with located(place):
            notes += formula.warnings(inputs.nominal)
    return list(dict.fromkeys(notes))


def as_given(given: Any) -> Any:
    """A random input's distribution as the user gave it, even if it now follows the parameters of its fit."""
    own = marginal_of(given)
    return own.fitted if isinstance(own, Conditional) and own.fitted else own


def input_warnings(inputs: Inputs) -> list[str]:
    """Everything that the user should know about these inputs. What cannot work is an error."""
    for name in inputs.signature.names:
        value = inputs.nominal.get(name)
        if isinstance(value, Field) and value.axes and name not in inputs.signature.fields:
            raise InputError(
                f"inputs.{name} varies along {' and '.join(sorted(value.axes))}, but the model takes one "
                f"value of it. Read it as at({name}, z) or average({name}, top, bottom) in an "
                "expression, or annotate the function's parameter as gr.Field."
            )
    notes, reviewed = list(inputs.grid.notes), dict(inputs.nominal_numbers)
    for name, given in inputs.given.items():
        if isinstance(own := as_given(given), LocationScale):
            notes += [f"'{name}': {note}" for note in own.notes]
        if isinstance(given, BiasFit):
            position = plain(given.formula(inputs.nominal))
            notes += given.warnings(name, position)
            reviewed[name] = float(given.quantile(0.5, position))
        elif isinstance(given, RandomField):
            notes += [*given.notes, *_borrowing(inputs.space, name)]
            if (read := inputs.space.sources[name].conditioning) and read.neighbourhoods[1:]:
                notes.append(
                    f"The readings of '{name}' are many, so each section takes the holes nearest to it."
                )
            if given.measurements and not inputs.space.sources[name].conditioning:
                notes.append(
                    f"No reading of '{name}' is within four θ of the domain, so conditioning changes "
                    "nothing. Check the holes' positions, the origin and the bearing."
                )
    return notes + _function_warnings(inputs) + _model_warnings(reviewed, inputs)


def _borrowing(space: Space, name: str) -> list[str]:
    own = space.sources[name]
    return [
        f"To be correlated with '{other}' at every point, '{name}' takes {weight**2:.0%} of its "
        f"variance from it, so it fluctuates less quickly than its scale_of_fluctuation says."
        for other, weight in space.mixing[name]
        if (space.sources[other].thetas, space.sources[other].correlation) != (own.thetas, own.correlation)
    ]


def needed_extent(
    given: Mapping[str, Any],
    model: Model,
    signature: Signature,
    ranges: Mapping[str, tuple[float, float]],
    domain: Domain,
) -> dict[str, float]:
    """The depth and width that the model reads, with every input anywhere in its plausible range."""
    if model.extent is None:
        return {}
    given = {**given, **{name: signature.defaults[name] for name in ranges if name not in given}}
    signs = np.random.default_rng(0).choice([-EXTREME, EXTREME], (len(given), 256))
    half, corners = (domain.width or 0.0) / 2, dict[str, Any]()
    ends = {
        "x": (-half, half),
        "y": (0.0, domain.length or 0.0),
        "z": (SURFACE, domain.depth or _USUAL_DEPTH),
    }
    for u, (name, value) in zip(signs, given.items(), strict=True):
        if isinstance(value, RandomField):
            means = None if value.mean is None else np.resize([mean for _, mean in value.mean], len(u))
            corners[name] = pointwise(value, u, corners, means) * (1 + value.transformation_cov) ** (u / 2)
        elif isinstance(value, Coordinate):
            corners[name] = np.where(u < 0, *ends[value.axis])
        elif isinstance(value, Layered):
            layers = np.broadcast_arrays(u, *(corners.get(str(layer), layer) for layer in value.layers))[1:]
            corners[name] = np.where(u < 0, np.fmin.reduce(layers), np.fmax.reduce(layers))
        else:
            corners[name] = pointwise(value, u, corners)
        if name in ranges:
            low, high = ranges[name]
            corners[name] = np.where(u < 0, np.fmin(corners[name], low), np.fmax(corners[name], high))

    def extreme(pick: np.ufunc) -> dict[str, Any]:
        found = {n: float(pick.reduce(v, axis=None)) if np.ndim(v) else plain(v) for n, v in corners.items()}
        return {name: found[name] if name in found else signature.defaults[name] for name in signature.names}

    extent = model.extent(extreme(np.fmin), extreme(np.fmax))
    scale = extent.layered if any(isinstance(value, Layered) for value in given.values()) else 1.0
    return {"depth": scale * extent.depth, "width": scale * extent.width, "centre": extent.centre}


def field_diagnostics(inputs: Inputs) -> list[str]:
    """The grid's and each fit's own doubts, and one for a trend that is used where it is negative."""
    found = list(inputs.grid.doubts)
    for name, (top, bottom) in _occupied(inputs).items():
        if isinstance(bias := inputs.given.get(name), BiasFit):
            found += bias.doubts
        if isinstance(own := as_given(inputs.given.get(name)), LocationScale):
            found += [f"'{name}': {doubt}" for doubt in own.doubts]
        if (field := inputs.fields.get(name)) is None:
            continue
        found += field.doubts
        first, last = field.valid_depths or (top, bottom)
        if top < first or last < bottom:
            where = f"above {first:.3g}" if top < first else f"below {last:.3g}"
            found.append(
                f"The fitted trend of '{name}' is negative {where} m, and the field is used from {top:.3g} "
                f"to {bottom:.3g} m. Give it a mean that holds there, or make it one of several layers."
            )
    return found


def _occupied(inputs: Inputs) -> dict[str, Depths]:
    """The depths over which each input in use counts: the whole domain, unless it is only a layer."""
    depths = inputs.grid.regular["z"]
    whole = (0.0, float(depths[-1]) if len(depths) > 1 else np.inf)
    taken = inputs.signature.names
    if inputs.signature.takes_any:
        layers = {layer for own in inputs.layered.values() for layer in own.layers}
        taken = (*taken, *(name for name in inputs.given if name not in layers))
    found = dict.fromkeys(taken, whole)
    if inputs.fields and (extent := inputs.model.extent):
        nominal = {name: inputs.nominal_numbers[name] for name in inputs.signature.names}
        found |= extent(nominal, nominal).depths

    def reach(name: str | float, top: float, bottom: float) -> None:
        if isinstance(name, str) and top < bottom:
            old = found.get(name, (top, bottom))
            found[name] = (min(top, old[0]), max(bottom, old[1]))

    for name, given in reversed(list(inputs.given.items())):  # each comes after those that it is made of
        if name not in found or (formula := formula_of(given)) is None:
            continue
        top, bottom = found[name]
        if not isinstance(given, Layered):
            in_place = not isinstance(given, BiasFit) and set(formula.names) <= formula.bare
            for other in formula.names:
                reach(other, *((top, bottom) if in_place else whole))
            continue
        for layer, base in zip(given.layers, (*given.boundaries, np.inf), strict=True):
            least, most = _extremes(inputs.given[base] if isinstance(base, str) else base)
            reach(layer, top, min(bottom, most))
            reach(base, *whole)
            top = max(top, least)
    return found


def _extremes(boundary: object) -> Depths:
    if isinstance(boundary, RandomField) and boundary.mean is None and boundary.measurements is None:
        boundary = boundary.marginal
    if isinstance(boundary, Conditional):
        boundary = boundary.fitted  # one that follows other inputs has none, and may lie anywhere
    if isinstance(boundary, Distribution):
        least, most = boundary.from_normal(_REACH)
        return float(least), float(most)
    return (boundary, boundary) if isinstance(boundary, int | float) else (0.0, np.inf)
