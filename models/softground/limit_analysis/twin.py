"""A deck on two legs embedded in clay, by upper-bound limit analysis.

    bearing    λ·√(V² + H²)  against  √(V² + H²)

λ is the least factor on V, H and M together at which any mechanism collapses.
The one limit state covers punching, sliding and overturning.

Reference: discontinuity layout optimisation, after Smith and Gilbert (2007). `programme` states it.

Limits: rigid-plastic undrained clay in plane strain, under level ground, with smooth sides and no suction.
It overestimates the load tests of Saeki et al. (2001) on embedded legs, which gave way by local shear.
"""

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

from georel.contract import Check, Extent, Field, Model, Quantity, Value
from softground.limit_analysis.description import (
    LIMIT_STATES,
    OPTIONS,
    VALIDITY,
    explanation,
    extent_of,
    review_of,
    review_profiles_of,
)
from softground.limit_analysis.foundation import Foundation, exact_bearing
from softground.limit_analysis.preparation import ModelAdapter, prepare
from softground.limit_analysis.sections import Clay, Loads
from softground.misreadings import Profiles, not_water
from softground.profile import NO_GRADIENT
from softground.twin_foundation import MODEL as FORMULAS
from softground.twin_foundation import net_load


def twin_limit_analysis(
    *,
    leg_width: Value,
    leg_spacing: Value,
    embedment: Value,
    su: Field,
    unit_weight: Field,
    water_level: Value,
    weight: Value,
    horizontal_load: Value,
    load_height: Value,
    su_gradient: Field = NO_GRADIENT,
    k0: Field | Value = 0.5,
    water_unit_weight: Value = 10.1,
    deck_level: Value = 0.0,
    deck_thickness: Value = 0.0,
    base: str = "rough",
    resolution: int = 2,
    library_solves: int = 480,
    bearing_bias: Value = 1.0,
) -> dict[str, Check]:
    """Collapse of one metre run, from a search for each sample's mechanism. Numbers will do for the fields.

    The one check covers punching, sliding and overturning. Its resistance is the resultant of the net
    weight and H at collapse, with both raised in proportion. A collapse load does not depend on `k0`.
    """
    return exact_bearing(_foundation(locals()))


def _foundation(values: Mapping[str, Any]) -> Foundation:
    vertical = net_load(**{name: values[name] for name in inspect.signature(net_load).parameters})
    return Foundation(
        leg_count=2,
        leg_width=values["leg_width"],
        spacing=values["leg_spacing"],
        embedment=values["embedment"],
        resolution=values["resolution"],
        ground=Clay(values["su"], values["su_gradient"], values["unit_weight"], values["base"]),
        loads=Loads(vertical, values["horizontal_load"], values["load_height"]),
        bias=values["bearing_bias"],
    )


def _review(values: Mapping[str, Any]) -> list[str]:
    if (values["deck_level"] > 0) != (values["deck_thickness"] > 0):
        raise ValueError("A deck that can submerge needs both deck_level and deck_thickness above 0.")
    warnings = review_of(_foundation(values), values) + not_water(values)
    if values["embedment"] > 0 and values["bearing_bias"] >= 1:
        warnings.append(
            "With embedded legs the vertical load tests gave way in local shear, at only 0.48 to 0.66 of "
            "this model's collapse load. Allow for that with bearing_bias."
        )
    return warnings


def _review_profiles(values: Mapping[str, Any], profiles: Profiles) -> list[str]:
    return review_profiles_of(_foundation(values), values, profiles)


def _explain(arguments: Mapping[str, Any]) -> dict[str, str]:
    return explanation(_foundation(arguments))


def _extent(least: Mapping[str, Any], greatest: Mapping[str, Any]) -> Extent:
    return extent_of(_foundation(greatest))


_INPUTS = {
    **FORMULAS.inputs,
    "k0": Quantity("-", "coefficient of earth pressure at rest; it has no effect on collapse", above=0),
    **OPTIONS,
}

TWIN = Model(
    twin_limit_analysis,
    name="twin_limit_analysis",
    summary="A deck on two legs in clay, by limit analysis: punching, sliding and overturning as one check.",
    inputs={name: _INPUTS[name] for name in inspect.signature(twin_limit_analysis).parameters},
    limit_states=LIMIT_STATES,
    validity=VALIDITY,
    review=_review,
    review_profiles=_review_profiles,
    explain=_explain,
    surface="mudline",
    extent=_extent,
    sketch=FORMULAS.sketch,
    prepare=partial(
        prepare, ModelAdapter(twin_limit_analysis, _foundation, ("leg_width", "embedment", "leg_spacing"))
    ),
)
