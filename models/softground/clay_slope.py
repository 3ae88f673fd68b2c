"""A slope of undrained clay on a firm base, which fails on a circle.

    F = min over circles of  R·∫ su ds / M

M is the moment about the centre of the soil and the surcharge, less that of buoyancy. z is 0 at the crest and
x is 0 at the middle of the face. The slope falls towards +x.

Reference: the φ = 0 circle, after Taylor (1937). Without friction, Bishop's method reduces to it.

Limits: short-term stability in plane strain, on circles only, so a thin weak seam can fail at a lower F.
There is no tension crack, anisotropy, softening or seepage.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

from georel.contract import Check, Extent, Field, Model, Quantity, Shape, Value, as_field
from softground.misreadings import Profiles
from softground.profile import NO_GRADIENT
from softground.slip_circles.description import (
    FACE,
    LIMIT_STATES,
    LOADS_AND_OPTIONS,
    clay_inputs,
    review_of,
    review_profiles_of,
)
from softground.slip_circles.drawing import outline
from softground.slip_circles.ground import SlopeGeometry
from softground.slip_circles.preparation import prepare
from softground.slip_circles.search import Section, slip_check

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
) -> dict[str, Check]:
    """The least factor of safety of any circle, against 1. Plain numbers will do for the fields."""
    return slip_check(section_of(locals()))


def _ground(values: Mapping[str, Any]) -> SlopeGeometry:
    return SlopeGeometry.of(values["height"], values["slope_ratio"], values["base_depth"])


def section_of(arguments: Mapping[str, Any]) -> Section:
    values = {**(clay_slope.__kwdefaults__ or {}), **arguments}
    return Section(
        _ground(values),
        su=as_field(values["su"]),
        su_gradient=as_field(values["su_gradient"]),
        unit_weight=as_field(values["unit_weight"]),
        water_level=values["water_level"],
        water_unit_weight=values["water_unit_weight"],
        surcharge=values["surcharge"],
        bias=values["slip_bias"],
        resolution=int(values["resolution"]),
    )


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


def extent(least: Mapping[str, Any], greatest: Mapping[str, Any]) -> Extent:
    return _ground(greatest).extent


def sketch(values: Mapping[str, Any]) -> list[Shape]:
    return outline(_ground(values), values["water_level"], values["surcharge"])


MODEL = Model(
    clay_slope,
    name="clay_slope",
    summary="A slope of undrained clay on a firm base: the least factor of safety of any slip circle.",
    inputs={
        **FACE,
        **clay_inputs(_SURFACE),
        "unit_weight": Quantity("kN/m³", "total unit weight of the clay", above=0),
        **LOADS_AND_OPTIONS,
    },
    limit_states=LIMIT_STATES,
    validity=(
        "Short-term stability in plane strain, on circles only. A thin weak seam can fail on a flatter "
        "surface at a lower factor of safety. No tension crack, anisotropy, softening or seepage. "
        "z is 0 at the crest."
    ),
    review=review,
    extent=extent,
    sketch=sketch,
    prepare=partial(prepare, section_of),
    review_profiles=review_profiles,
    surface=_SURFACE,
)
