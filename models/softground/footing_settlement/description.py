"""The settlement model as users see it: its inputs, its warnings and its drawing."""

from collections.abc import Mapping
from typing import Any

from georel.contract import Extent, Model, Quantity, Shape
from softground.describe import bias_inputs, box, outside, pressure
from softground.footing_settlement.hyperbola import RIGID
from softground.footing_settlement.mechanics import footing_settlement
from softground.profile import LEAST_LENGTH

LIMIT_STATES = {"settlement": Quantity("kPa", "pressure at the allowed settlement, against the applied one")}

INPUTS = {
    "initial_modulus": Quantity("kPa/m", "ki of the plate test: 1 / the intercept of s/q on s", above=0),
    "hyperbola_slope": Quantity("1/kPa", "m of the plate test: the slope of s/q on s", at_least=0),
    "plate_diameter": Quantity("m", "diameter of the test plate", above=0),
    "footing_diameter": Quantity("m", "diameter of the footing", above=0),
    "pressure": Quantity("kPa", "mean pressure under the footing", at_least=0),
    "allowed_settlement": Quantity("m", "greatest settlement that is acceptable", above=0),
    "plate_rigidity": Quantity("kN·m", f"flexural rigidity of the plate; {RIGID} or more is rigid", above=0),
    "footing_rigidity": Quantity("kN·m", "flexural rigidity of the footing, likewise", above=0),
    "modulus_size_exponent": Quantity("-", "ki goes as the diameter to this power"),
    "slope_size_exponent": Quantity("-", "m goes as the diameter to this power"),
    **bias_inputs(LIMIT_STATES),
}


def review(values: Mapping[str, Any]) -> list[str]:
    """Warnings about a design, from its nominal values."""
    warnings = []
    for part in ("plate", "footing"):
        warnings += outside(f"{part}_diameter (m)", values[f"{part}_diameter"], 0.03, 0.075)
        warnings += outside(f"{part}_rigidity (kN·m)", min(values[f"{part}_rigidity"], RIGID), 0.0116, RIGID)
    size = values["footing_diameter"] / values["plate_diameter"]
    gain = size ** -values["slope_size_exponent"]
    if values["footing_diameter"] > 0.075 and gain > 1.001 * size > 1.001:
        warnings.append(
            f"The scaling makes the footing's ultimate pressure {gain:.3g} times the plate's. "
            f"Bearing-capacity theory gives at most {size:.3g} times on sand (slope_size_exponent = -1), "
            "and no gain on clay (0)."
        )
    if values["initial_modulus"] < 500:
        warnings.append(
            f"initial_modulus is in kPa/m, not kPa/mm or MPa/m: {values['initial_modulus']:.3g} is very soft."
        )
    if values["allowed_settlement"] > values["footing_diameter"] / 4:
        warnings.append("allowed_settlement is over a quarter of the diameter. It is in metres, not mm.")
    return warnings


def extent(least: Mapping[str, Any], greatest: Mapping[str, Any]) -> Extent:
    """One diameter deep and wide."""
    diameter = max(greatest["footing_diameter"], LEAST_LENGTH) + LEAST_LENGTH
    return Extent(diameter, diameter)


def sketch(values: Mapping[str, Any]) -> list[Shape]:
    """The section at nominal values."""
    size = values["footing_diameter"]
    return [
        box("soil", (-size, size), (0, size), "ground"),
        box("structure", (-size / 2, size / 2), (-size / 8, 0)),
        pressure((-size / 2, size / 2), -size / 8, size / 5),
    ]


MODEL = Model(
    footing_settlement,
    name="footing_settlement",
    summary="Settlement of a circular footing, scaled from a plate load test (Hino, Yokoyama and Ueno).",
    inputs=INPUTS,
    limit_states=LIMIT_STATES,
    validity=(
        "Plates of 30 to 75 mm on dense dry sand. Any real footing is an extrapolation, and consolidation "
        "is not included."
    ),
    review=review,
    extent=extent,
    sketch=sketch,
)
