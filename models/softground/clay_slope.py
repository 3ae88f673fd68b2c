"""A slope of undrained clay on a firm base: a preset of `slope_section`. On a circle of radius R,

    F = R·∫ su ds / M

M is the moment about the centre of the soil and the surcharge, less that of buoyancy. z is 0 at the crest and
x is 0 at the middle of the face. The slope falls towards +x.

Reference: the φ = 0 circle, after Taylor (1937). Without friction, Bishop's method reduces to it.

Limits: short-term stability in plane strain. There is no tension crack, anisotropy, softening or seepage.
"""

from collections.abc import Mapping
from typing import Any

from georel.contract import Check, Field, Model, Quantity, Value
from softground.cross_section import CrossSection, Stratum
from softground.misreadings import Profiles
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

__all__ = ["MODEL", "clay_slope"]

_SURFACE = "crest"


def clay_slope(
    *,
    height: Value,
    slope_ratio: Value,
    base_depth: Value,
    su: Field,
    unit_weight: Field,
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
    values = {**(clay_slope.__kwdefaults__ or {}), **arguments}
    height, run, depth, beyond = dimensions(values)
    end, crest = run / 2 + beyond, -run / 2
    clay = Stratum("clay", values["unit_weight"], su=values["su"], su_gradient=values["su_gradient"])
    surface = [(-end, 0.0), (crest, 0.0), (-crest, -height), (end, -height)]
    return section_with(values, surface, -height - depth, [clay], (-end, crest))


def review(values: Mapping[str, Any]) -> list[str]:
    warnings = review_of(values, "unit_weight")
    if values["water_level"] <= 0 and values["unit_weight"] < 10:
        warnings.append(
            f"unit_weight is {values['unit_weight']:.3g} kN/m³. Unlike the foundations' models, this one "
            "takes the total unit weight, with water_level for the buoyancy."
        )
    if values["su"] + values["su_gradient"] * (values["height"] + values["base_depth"]) < 0:
        warnings.append("su_gradient makes the strength negative above the firm base.")
    return warnings


def review_profiles(values: Mapping[str, Any], profiles: Profiles) -> list[str]:
    return review_profiles_of(values, profiles, values["height"], _SURFACE)


MODEL = Model(
    clay_slope,
    name="clay_slope",
    summary="A slope of undrained clay on a firm base: the least factor of safety of any slip.",
    inputs={
        **FACE,
        **clay_inputs(_SURFACE),
        "unit_weight": Quantity("kN/m³", "total unit weight of the clay", above=0),
        **LOADS_AND_OPTIONS,
    },
    validity=(
        "Short-term stability in plane strain. No tension crack, anisotropy, softening or seepage. z is 0 at "
        "the crest."
    ),
    review=review,
    review_profiles=review_profiles,
    surface=_SURFACE,
    **hooks(section_of, ("su", "su_gradient", "unit_weight")),
)
