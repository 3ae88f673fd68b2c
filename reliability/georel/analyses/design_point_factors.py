"""The factor that takes each input from its nominal value to a design point."""

from dataclasses import replace

import numpy as np
import scipy

from georel.analyses.design_points import design_values
from georel.contract import Array
from georel.errors import InputError, ModelError
from georel.events.event import Event
from georel.fields.layers import LayeredField
from georel.fields.reading import GridField
from georel.reliability.failure_modes import Mode, location

_TRIED = (0.7, 1.4, 0.4, 2.5, 0.1, 6.0, 1e-3, 30.0)


def _field_factor(event: Event, mode: Mode, name: str, nominal: GridField) -> float:
    """The one factor on the whole nominal field that brings on failure, with the rest at the design point.

    For a field that the model reads as one average, it is that average over its nominal value.
    """
    normals = event.inputs.space.normals(location(event, mode)[:, None])

    def margin(factor: float) -> float:
        field = event.inputs.from_regular(name, replace(nominal, values=nominal.values * factor))
        try:
            values = event.inputs.values(normals, 1, mode.section, {name: field, **event.held(mode.year)})
            return float(event.model.of_values(values)[mode.limit_state])
        except (InputError, ModelError):
            return np.nan

    usual = margin(1.0)
    for factor in _TRIED:
        if usual * (other := margin(factor)) <= 0 and other != usual:
            return float(scipy.optimize.brentq(margin, 1.0, factor, rtol=1e-6, disp=False))
    return np.nan


def _acts(event: Event, mode: Mode, name: str, least: float) -> bool:
    """Whether an input bears on a failure mode, or is correlated with one that does."""
    owners, normal = event.inputs.space.section(mode.section).owners, mode.design.normal
    return any(np.abs(normal[owners[own]]).max() > least for own, _ in event.inputs.space.mixing[name])


def design_point_factors(event: Event, mode: Mode, least: float) -> Array:
    """By input. It is NaN where no factor serves.

    That is so for an input with no bearing on this mode, a nominal value of 0, and a field read for a tilt.
    An input has no bearing if its sensitivity factor α is at most `least`.
    A field's factor holds its statistical and transformation uncertainty, which so have none of their own.
    """
    inputs, factors = event.model.problem.setup, []
    for name, design in zip(inputs.space.sources, design_values(event, mode), strict=True):
        nominal = inputs.nominal_of(name, mode.section)
        if name in inputs.brought or isinstance(nominal, LayeredField) or not _acts(event, mode, name, least):
            factors.append(np.nan)
        elif isinstance(nominal, GridField):
            factors.append(_field_factor(event, mode, name, nominal))
        else:
            factors.append(design / nominal[0] if nominal[0] else np.nan)
    return np.array(factors)
