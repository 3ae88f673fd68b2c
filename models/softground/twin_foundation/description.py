"""The twin foundation as users see it: its inputs, its warnings and its drawing."""

from collections.abc import Mapping
from typing import Any

from georel.contract import Extent, Model, Quantity, Shape
from softground.bearing_capacity import TERZAGHI_FACTORS
from softground.describe import CLAY_INPUTS, bias_inputs, box, outside
from softground.misreadings import Profiles, gradient_twice, not_submerged, not_water, weak_layer
from softground.profile import LEAST_LENGTH
from softground.twin_foundation.mechanics import SLIDING_METHODS, net_load, twin_foundation

LIMIT_STATES = {
    "bearing": Quantity("kPa", "bearing capacity under the weaker leg, against the mean base pressure"),
    "overturning": Quantity("kN·m/m", "moment that brings the toe to its capacity, against the load's"),
    "sliding": Quantity("kN/m", "base shear and net earth thrust, against the horizontal load"),
}

INPUTS = {
    "leg_width": Quantity("m", "width B of each leg", above=0),
    "leg_spacing": Quantity("m", "clear distance s between the legs", at_least=0),
    "embedment": Quantity("m", "depth D of the legs' bases below the mudline", at_least=0),
    **CLAY_INPUTS,
    "unit_weight": Quantity("kN/m³", "submerged unit weight of the clay", above=0),
    "k0": Quantity("-", "coefficient of earth pressure at rest", above=0),
    "water_level": Quantity("m", "water level above the mudline", at_least=0),
    "weight": Quantity("kN/m", "weight of the structure in air", above=0),
    "horizontal_load": Quantity("kN/m", "horizontal load H", at_least=0),
    "load_height": Quantity("m", "height of H above the mudline", at_least=0),
    "water_unit_weight": Quantity("kN/m³", "unit weight of the water", at_least=0),
    "deck_level": Quantity("m", "underside of the deck above the mudline; 0 if it stays dry", at_least=0),
    "deck_thickness": Quantity("m", "thickness of a deck that can submerge", at_least=0),
    "shear": Quantity("", "local (Nc = 3.8) or general (5.7) shear", choices=tuple(TERZAGHI_FACTORS)),
    "sliding_method": Quantity(
        "",
        "base shear over the whole width (A, C) or between the legs (B, D); "
        "active (A, B) or at-rest (C, D) pressure on the loaded side",
        choices=SLIDING_METHODS,
    ),
    **bias_inputs(LIMIT_STATES),
}

_BUOYANCY_INPUTS = (
    "weight",
    "leg_width",
    "leg_spacing",
    "embedment",
    "water_level",
    "water_unit_weight",
    "deck_level",
    "deck_thickness",
)


def review(values: Mapping[str, Any]) -> list[str]:
    """Warnings about a design, from its nominal values."""
    if (values["deck_level"] > 0) != (values["deck_thickness"] > 0):
        raise ValueError("A deck that can submerge needs both deck_level and deck_thickness above 0.")
    load = net_load(**{name: values[name] for name in _BUOYANCY_INPUTS})
    depth = values["embedment"] / values["leg_width"]
    spacing = values["leg_spacing"] / values["leg_width"]
    warnings = outside("embedment / leg_width", depth, 0, 1.67)
    warnings += outside("leg_spacing / leg_width", spacing, 1, 2 if values["horizontal_load"] > 0 else 3)
    warnings += not_submerged(values, "unit_weight") + not_water(values)
    if values["horizontal_load"] > 0 and values["load_height"] == 0:
        warnings.append("load_height is 0, so horizontal_load acts at the mudline.")
    if load <= 0:
        warnings.append(
            f"The structure floats: its buoyancy exceeds its weight by {-load:.3g} kN/m. "
            "Give weight in air, not submerged."
        )
    if depth > 0.5 and values["bearing_bias"] >= 1:
        warnings.append(
            "With embedded legs the tests reached only 0.66 to 0.86 of the local-shear bearing capacity. "
            "Allow for that with bearing_bias."
        )
    if depth > 1 and values["horizontal_load"] > 0 and values["sliding_bias"] >= 1:
        warnings.append(
            "At an embedment of 1.67 leg widths the tests reached about half the sliding resistance of "
            "method D. Allow for that with sliding_bias."
        )
    if depth < 0.5 and values["horizontal_load"] > 0 and values["sliding_bias"] >= 1:
        warnings.append(
            "On the surface the tests reached 0.61 to 0.85 of the sliding resistance, and no shallow "
            "embedment was tested. Allow for that with sliding_bias."
        )
    return warnings


def review_profiles(values: Mapping[str, Any], profiles: Profiles) -> list[str]:
    leg, base = values["leg_width"], values["embedment"]
    top = max(base - leg / 2, 0.0)
    warnings = weak_layer(values, profiles, (top, top + leg), (top, base + leg))
    return warnings + gradient_twice(values, profiles, base + leg)


def extent(least: Mapping[str, Any], greatest: Mapping[str, Any]) -> Extent:
    """Down to the foot of the base-strength window, and out to the legs' outer faces."""
    leg_width = max(greatest["leg_width"], LEAST_LENGTH)
    depth = max(greatest["embedment"] + leg_width / 2, leg_width)
    return Extent(depth + LEAST_LENGTH, 2 * leg_width + max(greatest["leg_spacing"], 0) + LEAST_LENGTH)


def sketch(values: Mapping[str, Any]) -> list[Shape]:
    """The section at nominal values."""
    leg, depth, height = values["leg_width"], values["embedment"], values["load_height"]
    inner = values["leg_spacing"] / 2
    outer = inner + leg
    site = (-outer - 2 * leg, outer + 2 * leg)
    underside = values["deck_level"] or max(values["water_level"], height) + leg / 4
    top = underside + (values["deck_thickness"] or leg / 4)
    half = [(outer, -top), (outer, depth), (inner, depth), (inner, -underside)]
    return [
        box("water", site, (-values["water_level"], 0)),
        box("soil", site, (0, depth + 1.5 * leg), "clay"),
        Shape("structure", half + [(-x, z) for x, z in reversed(half)]),
        Shape("load", [(-outer - 1.5 * leg, -height), (-outer, -height)], "H"),
    ]


MODEL = Model(
    twin_foundation,
    name="twin_foundation",
    summary="A light deck on two legs embedded in clay, for breakwaters and quays (Saeki et al. 2001).",
    inputs=INPUTS,
    limit_states=LIMIT_STATES,
    validity=(
        "Centrifuge tests with D/B from 0 to 1.67 and s/B from 1 to 3 (1 to 2 under horizontal load), on "
        "clay of 2 to 5 kPa. The formulas overestimate more as embedment deepens: set the biases."
    ),
    review=review,
    extent=extent,
    sketch=sketch,
    review_profiles=review_profiles,
    surface="mudline",
)
