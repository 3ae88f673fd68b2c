"""A bank of frictional fill on undrained clay: a preset of `slope_section`. On a circle of radius R,

    ∫ su ds / F + Σ (c·b + W·tan φ) / (F·cos α + tan φ·sin α) = M / R

The integral runs through the clay and the sum over the slices in the fill. It may slip to either side.
z is 0 at the surface of the clay and x is 0 on the centre line.

Reference: Bishop's simplified method, after Bishop (1955).

Limits: plane strain. The clay gains no strength under the fill, and there is no crack, reinforcement or
seepage.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from georel.contract import Check, Field, Model, Quantity, Value
from softground.cross_section import CrossSection, Stratum
from softground.misreadings import Profiles, in_radians, in_tonnes, no_effect
from softground.profile import NO_GRADIENT
from softground.slope_section.presets import (
    FACE,
    LOADS_AND_OPTIONS,
    clay_inputs,
    dimensions,
    hooks,
    review_of,
    review_profiles_of,
    section_with,
)
from softground.slope_section.stability import searched

__all__ = ["MODEL", "embankment"]

_SURFACE = "top of the clay"
_CLAY_WEIGHT = 16.0
"""Under level ground it drives nothing, and only moves the forces between the slices of a free surface."""


def embankment(
    *,
    height: Value,
    crest_width: Value,
    slope_ratio: Value,
    fill_unit_weight: Value,
    fill_friction_angle: Value,
    su: Field,
    base_depth: Value,
    fill_cohesion: Value = 0.0,
    su_gradient: Field = NO_GRADIENT,
    water_level: Value = 0.0,
    surcharge: Value = 0.0,
    water_unit_weight: Value = 10.1,
    resolution: int = 1,
    slip_bias: Value = 1.0,
    shape: str = "circle",
    min_depth: Value | None = None,
) -> dict[str, Check]:
    """The least factor of safety of any slip, against 1. Plain numbers will do for the fields."""
    return searched(section_of(locals()), locals())


def section_of(arguments: Mapping[str, Any]) -> CrossSection:
    values = {**(embankment.__kwdefaults__ or {}), **arguments}
    height, run, depth, beyond = dimensions(values)
    edge = np.maximum(values["crest_width"], 1e-4) / 2
    half = [(edge, height), (edge + run, 0.0), (edge + run + beyond, 0.0)]
    strength = {"friction_angle": values["fill_friction_angle"], "cohesion": values["fill_cohesion"]}
    fill = Stratum("fill", values["fill_unit_weight"], **strength)
    clay = Stratum("clay", _CLAY_WEIGHT, 0.0, su=values["su"], su_gradient=values["su_gradient"])
    return section_with(values, [(-x, y) for x, y in half[::-1]] + half, -depth, [fill, clay], (-edge, edge))


def review(values: Mapping[str, Any]) -> list[str]:
    warnings = review_of(values, "fill_unit_weight")
    warnings += in_radians(values, "fill_friction_angle") + in_tonnes(values, "fill_unit_weight")
    if values["crest_width"] == 0:
        warnings += no_effect(values, embankment, "on a crest of no width", "surcharge")
    face = np.tan(np.radians(values["fill_friction_angle"])) * values["slope_ratio"]
    if values["fill_cohesion"] == 0 and face < 1.5:
        warnings.append(
            f"The fill has no cohesion, so the skin of its face ravels at a factor of safety of {face:.2f}, "
            "whatever the clay. If the face is protected, give a min_depth or a small fill_cohesion."
        )
    if values["su"] + values["su_gradient"] * values["base_depth"] < 0:
        warnings.append("su_gradient makes the strength negative above the firm base.")
    return warnings


def review_profiles(values: Mapping[str, Any], profiles: Profiles) -> list[str]:
    return review_profiles_of(values, profiles, 0.0, _SURFACE)


MODEL = Model(
    embankment,
    name="embankment",
    summary="A bank of fill on undrained clay: the least factor of safety, to either side.",
    inputs={
        **FACE,
        "crest_width": Quantity("m", "width of the crest", at_least=0),
        "fill_unit_weight": Quantity("kN/m³", "total unit weight of the fill", above=0),
        "fill_friction_angle": Quantity("°", "friction angle of the fill", at_least=0, at_most=60),
        "fill_cohesion": Quantity("kPa", "cohesion of the fill", at_least=0),
        **clay_inputs(_SURFACE),
        **LOADS_AND_OPTIONS,
    },
    validity=(
        "The end of quick filling, in plane strain. No gain in strength under the fill, crack, reinforcement "
        "or seepage."
    ),
    review=review,
    review_profiles=review_profiles,
    surface=_SURFACE,
    **hooks(section_of, (), ("su", "su_gradient")),
)
