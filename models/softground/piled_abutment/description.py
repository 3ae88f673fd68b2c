"""The piled abutment as users see it: its inputs, its warnings and its drawing."""

from collections.abc import Mapping
from typing import Any

from georel.contract import Extent, Model, Quantity, Shape
from softground.describe import CLAY_INPUTS, bias_inputs, box, outside
from softground.misreadings import Profiles, gradient_twice, in_radians, in_tonnes
from softground.piled_abutment.mechanics import piled_abutment
from softground.piled_abutment.mechanism import TALLEST, Abutment
from softground.piled_abutment.preparation import prepare
from softground.piled_abutment.upper_bound import upper_bound
from softground.profile import LEAST_LENGTH, Strength

LIMIT_STATES = {
    "stability": Quantity("m", "fill height at which clay flows through the piles, against the actual one"),
    "pile_bending": Quantity("kN·m", "moment capacity of a pile, against the moment at its fixed tip"),
}

INPUTS = {
    **CLAY_INPUTS,
    "abutment_width": Quantity("m", "width B of the abutment, along the bridge", above=0),
    "pile_diameter": Quantity("m", "diameter d of a pile", above=0),
    "pile_spacing": Quantity("m", "distance between pile centres in a row", above=0),
    "pile_rows": Quantity("-", "number of rows that the clay flows through", at_least=1, at_most=20),
    "pile_length": Quantity("m", "length in the clay, down to the layer that fixes the tips", above=0),
    "moment_capacity": Quantity("kN·m", "bending capacity of one pile, under its axial load", above=0),
    "fill_height": Quantity("m", "height H of the backfill", at_least=0),
    "fill_unit_weight": Quantity("kN/m³", "effective unit weight of the backfill", above=0),
    "fill_friction_angle": Quantity("°", "friction angle, for the active thrust", at_least=0, at_most=60),
    "dilation_angle": Quantity("°", "dilation angle ψ of the backfill", at_least=0, at_most=60),
    "displacement_ratio": Quantity("-", "speed a of the abutment over the clay's", at_least=0, at_most=0.5),
    "onset_factor": Quantity("-", "fill pressure that starts the flow, over su of the top 2 m", at_least=0),
    **bias_inputs(LIMIT_STATES),
}


def review(values: Mapping[str, Any]) -> list[str]:
    """Warnings about a design, from its nominal values."""
    spacing = values["pile_spacing"] / values["pile_diameter"]
    if spacing < 1:
        raise ValueError("pile_spacing is between centres, so it cannot be less than pile_diameter.")
    warnings = [
        *outside("pile_spacing / pile_diameter", round(spacing, 9), 2.4, 7.5),
        *outside("abutment_width / pile_diameter", values["abutment_width"] / values["pile_diameter"], 2, 9),
        *outside("pile_length / pile_diameter", values["pile_length"] / values["pile_diameter"], 10, 14),
        *outside("dilation_angle", values["dilation_angle"], 5, 34),
        *outside("displacement_ratio", values["displacement_ratio"], 0, 0.2),
        *in_radians(values, "fill_friction_angle"),
        *in_radians(values, "dilation_angle", below=0.8),
        *in_tonnes(values, "fill_unit_weight"),
    ]
    if values["pile_rows"] != 2:
        warnings.append("Only two rows of piles were tested.")
    if values["dilation_angle"] > 25 and values["displacement_ratio"] == 0:
        warnings.append(
            "With a fixed abutment, a high dilation_angle overstates the failure height: 20° fits the tests."
        )
    return warnings + _mechanism_warnings(values)


def _mechanism_warnings(values: Mapping[str, Any]) -> list[str]:
    """Whether the search ends on one of its bounds, for the linear profile through the nominal values."""
    density = values["pile_rows"] * values["pile_diameter"] / values["pile_spacing"]
    length, ratio = values["pile_length"], values["displacement_ratio"]
    failure = upper_bound(
        Strength(values["su"], values["su_gradient"]),
        Abutment(values["abutment_width"], density, length, ratio),
        values["fill_unit_weight"],
        values["dilation_angle"],
    )
    if failure.height >= 0.999 * TALLEST:
        return [f"No fill up to {TALLEST:g} m makes this clay flow, so that is given as the failure height."]
    if ratio > 0 and failure.plastic_depth < length / 50:
        return [
            "The critical mechanism shrinks to the surface: the fill pushes the abutment and no clay flows. "
            "The results are not reliable. Use displacement_ratio = 0 with a lower dilation_angle."
        ]
    return []


def review_profiles(values: Mapping[str, Any], profiles: Profiles) -> list[str]:
    return gradient_twice(values, profiles, values["pile_length"])


def extent(least: Mapping[str, Any], greatest: Mapping[str, Any]) -> Extent:
    """The clay down to the pile tips, and one abutment width to either side."""
    depth = max(greatest["pile_length"], LEAST_LENGTH) + LEAST_LENGTH
    return Extent(depth, 3 * max(greatest["abutment_width"], LEAST_LENGTH) + LEAST_LENGTH)


def sketch(values: Mapping[str, Any]) -> list[Shape]:
    """The section at nominal values."""
    edge, length, height = values["abutment_width"] / 2, values["pile_length"], values["fill_height"]
    rows, radius = max(round(values["pile_rows"]), 1), values["pile_diameter"] / 2
    site = (-edge - length, edge + 0.6 * length)
    centres = [edge * ((2 * row + 1) / rows - 1) for row in range(rows)]
    return [
        box("soil", site, (0, length), "clay"),
        box("fill", (site[0], -edge), (-height, 0), "fill"),
        box("structure", (-edge, edge), (-max(height, radius), 0), "abutment"),
        *(box("structure", (centre - radius, centre + radius), (0, length)) for centre in centres),
    ]


MODEL = Model(
    piled_abutment,
    name="piled_abutment",
    summary="A piled abutment on soft clay, loaded by its backfill (Watabe, Takemura and Kimura).",
    inputs=INPUTS,
    limit_states=LIMIT_STATES,
    validity=(
        "Centrifuge tests on two rows of piles, 2.4 to 7.5 diameters apart and 10 to 14 long, with fixed "
        "tips, in clay of 3.2 + 3z kPa. The mechanism is a reconstruction of the paper's upper bound."
    ),
    review=review,
    extent=extent,
    sketch=sketch,
    prepare=prepare,
    review_profiles=review_profiles,
    surface="top of the clay",
)
