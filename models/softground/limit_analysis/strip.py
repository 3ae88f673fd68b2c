"""A rigid strip foundation on clay, by upper-bound limit analysis.

    bearing    λ·√(V² + H²)  against  √(V² + H²)

λ is the least factor on V, H and M together at which any mechanism collapses.
The one limit state covers punching, sliding and overturning.

Reference: discontinuity layout optimisation, after Smith and Gilbert (2007). `programme` states it.

Limits: rigid-plastic undrained clay in plane strain, under level ground, with smooth sides and no suction.
It gives collapse, and embedded foundations can settle too far long before that.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

from georel.contract import Check, Extent, Field, Model, Quantity, Shape, Value
from softground.describe import CLAY_INPUTS, box
from softground.limit_analysis.description import (
    LIMIT_STATES,
    OPTIONS,
    VALIDITY,
    explanation,
    extent_of,
    review_of,
    review_profiles_of,
)
from softground.limit_analysis.drawing import structure
from softground.limit_analysis.foundation import Foundation, exact_bearing
from softground.limit_analysis.preparation import ModelAdapter, prepare
from softground.limit_analysis.sections import Clay, Loads
from softground.misreadings import Profiles
from softground.profile import NO_GRADIENT


def strip_limit_analysis(
    *,
    width: Value,
    embedment: Value,
    su: Field,
    unit_weight: Field,
    vertical_load: Value,
    su_gradient: Field = NO_GRADIENT,
    horizontal_load: Value = 0.0,
    load_height: Value = 0.0,
    base: str = "rough",
    resolution: int = 2,
    library_solves: int = 480,
    bearing_bias: Value = 1.0,
) -> dict[str, Check]:
    """Collapse of one metre run, from a search for each sample's mechanism. Numbers will do for the fields.

    The resistance is the resultant of V and H at collapse, with the loads raised in proportion. Under a
    vertical load that is the vertical capacity. Only the preparation step reads `library_solves`.
    """
    return exact_bearing(_foundation(locals()))


def _foundation(values: Mapping[str, Any]) -> Foundation:
    return Foundation(
        leg_count=1,
        leg_width=values["width"],
        spacing=0.0,
        embedment=values["embedment"],
        resolution=values["resolution"],
        ground=Clay(values["su"], values["su_gradient"], values["unit_weight"], values["base"]),
        loads=Loads(values["vertical_load"], values["horizontal_load"], values["load_height"]),
        bias=values["bearing_bias"],
    )


def _review(values: Mapping[str, Any]) -> list[str]:
    return review_of(_foundation(values), values)


def _review_profiles(values: Mapping[str, Any], profiles: Profiles) -> list[str]:
    return review_profiles_of(_foundation(values), values, profiles)


def _explain(arguments: Mapping[str, Any]) -> dict[str, str]:
    return explanation(_foundation(arguments))


def _extent(least: Mapping[str, Any], greatest: Mapping[str, Any]) -> Extent:
    return extent_of(_foundation(greatest))


def _sketch(values: Mapping[str, Any]) -> list[Shape]:
    foundation, width, height = _foundation(values), values["width"], values["load_height"]
    shapes = [
        box("soil", (-2 * width, 2 * width), (0, extent_of(foundation).depth), "clay"),
        structure(foundation.sections()),
        Shape("load", [(0, -width), (0, -0.4 * width)], "V"),
    ]
    if values["horizontal_load"] != 0:
        side = -width if values["horizontal_load"] > 0 else width
        shapes.append(Shape("load", [(1.2 * side, -height), (0.5 * side, -height)], "H"))
    return shapes


STRIP = Model(
    strip_limit_analysis,
    name="strip_limit_analysis",
    summary="A rigid strip on clay under V, H and M, by limit analysis: failure finds the weakest path.",
    inputs={
        "width": Quantity("m", "width B of the strip", above=0),
        "embedment": Quantity("m", "depth D of the base below the ground surface", at_least=0),
        **CLAY_INPUTS,
        "unit_weight": Quantity("kN/m³", "submerged unit weight of the clay", at_least=0),
        "vertical_load": Quantity("kN/m", "vertical load V, with the strip's weight and less its buoyancy"),
        "horizontal_load": Quantity("kN/m", "horizontal load H, towards +x"),
        "load_height": Quantity("m", "height of H above the ground surface"),
        **OPTIONS,
    },
    limit_states=LIMIT_STATES,
    validity=VALIDITY,
    review=_review,
    review_profiles=_review_profiles,
    explain=_explain,
    extent=_extent,
    sketch=_sketch,
    prepare=partial(prepare, ModelAdapter(strip_limit_analysis, _foundation, ("width", "embedment"))),
)
