"""A bank of frictional fill on undrained clay, which fails on a circle to either side.

    ∫ su ds / F + Σ (c·b + W·tan φ) / (F·cos α + tan φ·sin α) = M / R

The integral runs through the clay and the sum over the slices in the fill. The least F of any circle counts.
z is 0 at the surface of the clay and x is 0 on the centre line.

Reference: Bishop's simplified method, after Bishop (1955).

Limits: plane strain, on circles only, so thin soft clay can spread or squeeze out at a lower F. The clay
gains no strength under the fill, and there is no crack, reinforcement or seepage.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from georel.contract import Check, Extent, Field, Model, Quantity, Shape, Value, as_field
from softground.misreadings import Profiles, in_radians, in_tonnes, no_effect
from softground.profile import NO_GRADIENT
from softground.slip_circles.deep_slip import slip_in_fill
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

__all__ = ["MODEL", "embankment"]

_SURFACE = "top of the clay"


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
) -> dict[str, Check]:
    """Bishop's least factor of safety of any circle, against 1. Plain numbers will do for the fields."""
    return slip_check(section_of(locals()))


def _ground(values: Mapping[str, Any]) -> SlopeGeometry:
    return SlopeGeometry.of(
        values["height"], values["slope_ratio"], values["base_depth"], values["crest_width"]
    )


def section_of(arguments: Mapping[str, Any]) -> Section:
    values = {**(embankment.__kwdefaults__ or {}), **arguments}
    return Section(
        _ground(values),
        su=as_field(values["su"]),
        su_gradient=as_field(values["su_gradient"]),
        unit_weight=as_field(values["fill_unit_weight"]),
        water_level=values["water_level"],
        water_unit_weight=values["water_unit_weight"],
        surcharge=values["surcharge"],
        bias=values["slip_bias"],
        resolution=int(values["resolution"]),
        cohesion=values["fill_cohesion"],
        friction_angle=values["fill_friction_angle"],
    )


def review(values: Mapping[str, Any]) -> list[str]:
    warnings = review_of(values, "fill_unit_weight")
    warnings += in_radians(values, "fill_friction_angle") + in_tonnes(values, "fill_unit_weight")
    if values["crest_width"] == 0:
        warnings += no_effect(values, embankment, "on a crest of no width", "surcharge")
    face = np.tan(np.radians(values["fill_friction_angle"])) * values["slope_ratio"]
    if values["fill_cohesion"] == 0 and face < 1.5:
        warnings.append(
            f"The fill has no cohesion, so the skin of its face ravels at a factor of safety of {face:.2f}, "
            "whatever the clay. If the face is protected, give a small fill_cohesion."
        )
    if values["su"] + values["su_gradient"] * values["base_depth"] < 0:
        warnings.append("su_gradient makes the strength negative above the firm base.")
    return warnings


def review_profiles(values: Mapping[str, Any], profiles: Profiles) -> list[str]:
    return review_profiles_of(values, profiles, 0.0, _SURFACE)


def explain(arguments: Mapping[str, Any]) -> dict[str, str]:
    return {"slip": slip_in_fill(section_of(arguments))}


def extent(least: Mapping[str, Any], greatest: Mapping[str, Any]) -> Extent:
    return _ground(greatest).extent


def sketch(values: Mapping[str, Any]) -> list[Shape]:
    return outline(_ground(values), values["water_level"], values["surcharge"])


MODEL = Model(
    embankment,
    name="embankment",
    summary="A bank of fill on undrained clay: Bishop's least factor of safety, to either side.",
    inputs={
        **FACE,
        "crest_width": Quantity("m", "width of the crest", at_least=0),
        "fill_unit_weight": Quantity("kN/m³", "total unit weight of the fill", above=0),
        "fill_friction_angle": Quantity("°", "friction angle of the fill", at_least=0, at_most=60),
        "fill_cohesion": Quantity("kPa", "cohesion of the fill", at_least=0),
        **clay_inputs(_SURFACE),
        **LOADS_AND_OPTIONS,
    },
    limit_states=LIMIT_STATES,
    validity=(
        "The end of quick filling, in plane strain, on circles only. Thin soft clay can spread or squeeze "
        "out at a lower factor of safety. No gain in strength under the fill, crack, reinforcement or "
        "seepage."
    ),
    review=review,
    extent=extent,
    sketch=sketch,
    prepare=partial(prepare, section_of),
    review_profiles=review_profiles,
    explain=explain,
    surface=_SURFACE,
)
