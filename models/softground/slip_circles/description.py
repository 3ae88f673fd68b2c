"""What the two slip models tell their users."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from georel.contract import Quantity
from softground.describe import CLAY_INPUTS, bias_inputs
from softground.misreadings import Profiles, gradient_twice, not_water
from softground.slip_circles.preparation import MOST_RESOLUTION

LIMIT_STATES = {"slip": Quantity("-", "least factor of safety of any circle, against 1")}

FACE = {
    "height": Quantity("m", "height H of the crest above the toe", above=0),
    "slope_ratio": Quantity("-", "run over rise of the face; 0 is upright", at_least=0),
    "base_depth": Quantity("m", "depth of firm ground below the toe", at_least=0),
}


def clay_inputs(origin: str) -> dict[str, Quantity]:
    su, gradient = CLAY_INPUTS.values()
    return {
        "su": su,
        "su_gradient": replace(gradient, description=f"gain in strength with depth z below the {origin}"),
    }


LOADS_AND_OPTIONS = {
    "water_level": Quantity("m", "level of still water above the toe; 0 or less if there is none"),
    "surcharge": Quantity("kPa", "load on the whole crest", at_least=0),
    "water_unit_weight": Quantity("kN/m³", "unit weight of the water", at_least=0),
    "resolution": Quantity(
        "-", "fineness of the circles and cells, a whole number", at_least=1, at_most=MOST_RESOLUTION
    ),
    **bias_inputs(LIMIT_STATES),
}


def review_of(values: Mapping[str, Any], weight: str) -> list[str]:
    """Warnings about nominal values. `weight` names the unit weight of the soil above the toe."""
    if values["resolution"] != int(values["resolution"]):
        raise ValueError("resolution must be a whole number.")
    warnings = not_water(values)
    if values["water_level"] > 0 and values[weight] <= 1.1 * values["water_unit_weight"]:
        warnings.append(
            f"{weight} is {values[weight]:.3g} kN/m³, so the soil weighs little or nothing under water. "
            "Give the total unit weight: the model takes off the buoyancy."
        )
    if values["slope_ratio"] > 12:
        warnings.append(
            f"slope_ratio is run over rise, so {values['slope_ratio']:g} is a very flat face. "
            "It is not in degrees."
        )
    if 0.15 < (ratio := values["slope_ratio"]) <= 0.7:
        warnings.append(
            f"slope_ratio is run over rise, so {ratio:.3g} is a face at "
            f"{np.degrees(np.arctan2(1, ratio)):.0f}°. For {ratio:.3g} up to 1 across, give {1 / ratio:.3g}."
        )
    if values["water_level"] < 0:
        warnings.append(
            "water_level is the height of open water above the toe, so below 0 it has no effect. The clay is "
            "undrained, and needs no water table."
        )
    return warnings


def review_profiles_of(values: Mapping[str, Any], profiles: Profiles, toe_z: float, origin: str) -> list[str]:
    """A table that ends just where the firm base would lie if z began at the other level may be misplaced."""
    base = toe_z + values["base_depth"]
    warnings, other = gradient_twice(values, profiles, base), base + values["height"] - 2 * toe_z
    if (
        "su" in profiles
        and other > 0
        and np.isclose(profiles["su"].z[-1], other)
        and np.ptp(profiles["su"].values)
    ):
        warnings.append(
            f"The profile of su ends at z = {other:g} m, but z runs down from the {origin}, so the firm base "
            f"is at z = {base:g} m. Check the level from which its depths are measured."
        )
    return warnings
