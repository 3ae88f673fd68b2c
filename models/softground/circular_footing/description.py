"""The circular footing as users see it: its inputs, its warnings and its drawing."""

from collections.abc import Mapping
from typing import Any

from georel.contract import Extent, Model, Quantity, Shape
from softground.circular_footing.envelopes import ENVELOPES
from softground.circular_footing.mechanics import circular_footing
from softground.describe import CLAY_INPUTS, bias_inputs, box
from softground.misreadings import Profiles, gradient_twice, weak_layer
from softground.profile import LEAST_LENGTH

LIMIT_STATES = {
    "bearing": Quantity("kN", "vertical capacity at the load's eccentricity and inclination, against V"),
    "sliding": Quantity("kN", "surface strength times area, against H"),
}

INPUTS = {
    "radius": Quantity("m", "radius R of the footing", above=0),
    **CLAY_INPUTS,
    "vertical_load": Quantity("kN", "vertical load V, less buoyancy", above=0),
    "horizontal_load": Quantity("kN", "horizontal load H; its sign has no effect"),
    "moment": Quantity("kN·m", "moment M about the centre of the base; its sign has no effect"),
    "envelope": Quantity("", "whose failure envelope to use", choices=tuple(ENVELOPES)),
    "shape_factor": Quantity("-", "factor on V0, which is (π + 2) su A, or (π + 3) su A for Vesic", above=0),
    "averaging_depth": Quantity("radii", "depth over which su is averaged for bearing", at_least=0),
    **bias_inputs(LIMIT_STATES),
}


def review(values: Mapping[str, Any]) -> list[str]:
    """Warnings about a design, from its nominal values."""
    warnings = []
    if abs(values["moment"]) >= values["vertical_load"] * values["radius"]:
        warnings.append("moment / vertical_load exceeds the radius: the load is off the footing.")
    if values["horizontal_load"] != 0:
        if values["envelope"] == "sekiguchi":
            warnings.append(
                "Sekiguchi's envelope does not cover horizontal load, so Houlsby's is used for H."
            )
        if values["bearing_bias"] >= 1:
            warnings.append(
                "Tests under inclined load fell a little below every envelope: set bearing_bias below 1."
            )
    if abs(values["su_gradient"]) * values["radius"] > 2.5 * values["su"]:
        warnings.append("The envelopes are for uniform clay, but su_gradient · diameter is over 5 times su.")
    if values["envelope"] == "vesic" and values["shape_factor"] > 1:
        warnings.append("Vesic's envelope already has the gain of a circle, so shape_factor adds it again.")
    if (depth := values["averaging_depth"]) > 2:
        warnings.append(
            f"averaging_depth is in radii, not metres, so it reaches {depth * values['radius']:.3g} m."
        )
    return warnings


def review_profiles(values: Mapping[str, Any], profiles: Profiles) -> list[str]:
    radius, depth = values["radius"], values["averaging_depth"] * values["radius"]
    return weak_layer(values, profiles, (0.0, depth), (0.0, radius)) + gradient_twice(
        values, profiles, radius
    )


def extent(least: Mapping[str, Any], greatest: Mapping[str, Any]) -> Extent:
    """The clay over which the strength is averaged."""
    radius = max(greatest["radius"], LEAST_LENGTH)
    return Extent(max(greatest["averaging_depth"], 0) * radius + LEAST_LENGTH, 2 * radius + LEAST_LENGTH)


def sketch(values: Mapping[str, Any]) -> list[Shape]:
    """The section at nominal values, with the moment shown as an eccentricity of V."""
    radius = values["radius"]
    top = -radius / 4
    offset = min(abs(values["moment"]) / values["vertical_load"], 2 * radius)
    shapes = [
        box("soil", (-2 * radius, 2 * radius), (0, max(values["averaging_depth"], 1) * radius), "clay"),
        box("structure", (-radius, radius), (top, 0)),
        Shape("load", [(offset, -radius), (offset, top)], "V"),
    ]
    if values["horizontal_load"] != 0:
        shapes.append(Shape("load", [(-1.7 * radius, top / 2), (-radius, top / 2)], "H"))
    return shapes


MODEL = Model(
    circular_footing,
    name="circular_footing",
    summary="A circular surface footing on clay under V, H and M, by five envelopes (Tei and Okamoto).",
    inputs=INPUTS,
    limit_states=LIMIT_STATES,
    validity=(
        "A rigid footing with no embedment and no suction, on near-uniform undrained clay, under static "
        "load. The source gives V with H and V with M; their combination is assumed."
    ),
    review=review,
    extent=extent,
    sketch=sketch,
    review_profiles=review_profiles,
)
