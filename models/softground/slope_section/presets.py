"""What `clay_slope` and `embankment` share: their outline, their options, and what they tell their users."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from georel.contract import Extent, Quantity, Shape, Value
from softground.cross_section import CrossSection, Points, Range, Stratum, Surcharge
from softground.describe import CLAY_INPUTS, bias_inputs
from softground.misreadings import Profiles, gradient_twice, not_water
from softground.profile import LEAST_LENGTH
from softground.slope_section.drawing import draw
from softground.slope_section.explanation import explain
from softground.slope_section.preparation import prepare
from softground.slope_section.settings import MOST_RESOLUTION, SHAPES
from softground.slope_section.stability import BLOCK, LIMIT_STATES, Slope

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
        "-", "fineness of a field's cells, a whole number", at_least=1, at_most=MOST_RESOLUTION
    ),
    **bias_inputs(LIMIT_STATES),
    "shape": Quantity("", "circles by Bishop's method, or any surface by Spencer's", choices=SHAPES[::-1]),
    "min_depth": Quantity("m", "least depth of a slip below the ground, if it is to have one", at_least=0),
}


def dimensions(values: Mapping[str, Any]) -> tuple[Value, Value, Value, Value]:
    """The height, the run of the face, the base's depth, and how far the ground goes on beyond the face.

    Impossible draws are raised to the least that can be.
    """
    height, depth = np.maximum(values["height"], LEAST_LENGTH), np.maximum(values["base_depth"], 0.0)
    run = np.maximum(values["slope_ratio"] * height, 1e-4)
    return height, run, depth, 0.9 * run + 2.75 * (height + depth)


def section_with(
    values: Mapping[str, Any], surface: Points, base: Value, strata: Sequence[Stratum], crest: Range
) -> CrossSection:
    """Elevations are -z. The last point of the surface is level with the toe."""
    flooded = np.asarray(values["water_level"]) > 0
    return CrossSection(
        surface,
        base,
        strata,
        datum=0.0,
        water_level=np.where(flooded, surface[-1][1] + values["water_level"], base - 1),
        water_unit_weight=values["water_unit_weight"],
        surcharges=[Surcharge(crest, values["surcharge"])],
        method="bishop" if values["shape"] == "circle" else "spencer",
        shape=values["shape"],
        min_depth=values["min_depth"],
        resolution=int(values["resolution"]),
    )


def _extent(slope: Slope, least: Mapping[str, Any], greatest: Mapping[str, Any]) -> Extent:
    section: Any = slope.section_of(greatest)
    return Extent(2 * LEAST_LENGTH - float(section.base), 2 * float(section.surface[-1][0]) + LEAST_LENGTH)


def _sketch(slope: Slope, values: Mapping[str, Any]) -> list[Shape]:
    return draw(slope, slope.section_of(values))


def hooks(section_of: Callable[[Mapping[str, Any]], CrossSection], *reads: tuple[str, ...]) -> dict[str, Any]:
    """Those of a `Model`. `reads` has the inputs that may be fields, for each stratum."""
    slope = Slope(section_of, reads, True)
    every: dict[str, Any] = {"extent": _extent, "sketch": _sketch, "explain": explain, "prepare": prepare}
    return {"limit_states": LIMIT_STATES, "block": BLOCK} | {
        name: partial(hook, slope) for name, hook in every.items()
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
