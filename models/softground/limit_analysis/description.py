"""What the two limit-analysis models tell their users."""

from collections.abc import Mapping
from typing import Any

from georel.contract import Extent, Quantity
from softground.describe import bias_inputs
from softground.limit_analysis.foundation import MOST_RESOLUTION, Foundation
from softground.limit_analysis.preparation import LEAST_SOLVES
from softground.limit_analysis.sections import BASES

LIMIT_STATES = {
    "bearing": Quantity(
        "kN/m",
        "resultant of V and H at collapse, when V, H and M grow in proportion, against their resultant",
    )
}

OPTIONS = {
    "base": Quantity("", "whether the clay sticks to the base; the sides are smooth", choices=BASES),
    "resolution": Quantity(
        "-", "fineness of the layout, a whole number", at_least=1, at_most=MOST_RESOLUTION
    ),
    "library_solves": Quantity("-", "most programmes solved to enrich the library", at_least=LEAST_SOLVES),
    **bias_inputs(LIMIT_STATES),
}

VALIDITY = (
    "An upper bound for rigid-plastic clay in plane strain under level ground, with smooth sides and no "
    "tension on the foundation. It knows nothing of settlement or local shear. The foundation's dimensions "
    "must be constants."
)

_LAYOUT_ERROR = {1: "4 to 10%", 2: "2 to 4%", 3: "1 to 3%"}


def extent_of(foundation: Foundation) -> Extent:
    """The ground under the layout, and a millimetre to spare."""
    extent = foundation.geometries()[0].extent
    return Extent(extent.depth + 1e-3, extent.width + 1e-3)


def review_of(foundation: Foundation, values: Mapping[str, Any]) -> list[str]:
    """Warnings about a foundation at its nominal `values`."""
    geometry, loads = foundation.geometries()[0], foundation.loads
    at_base = values["su"] + values["su_gradient"] * geometry.base_level
    vertical, moment = float(loads.vertical), abs(float(loads.horizontal * loads.height))
    warnings = []
    if geometry.resolution in _LAYOUT_ERROR and values["bearing_bias"] >= 1:
        warnings.append(
            f"Limit analysis is an upper bound. At resolution {geometry.resolution} it overstates the known "
            f"capacities of a strip by {_LAYOUT_ERROR[geometry.resolution]}, and more on a rough field "
            "or under a crust. The status does not count that: allow for it with bearing_bias."
        )
    if values["su_gradient"] * geometry.leg_width > 4 * max(at_base, 0):
        warnings.append(
            "The strength gains more than 4 times its value at the base over one width. The mechanism is "
            "then too thin for the layout, which overstates the capacity: compare with a higher resolution."
        )
    if vertical <= 0:
        warnings.append("The net vertical load is not downward, so the foundation lifts off and fails.")
    elif vertical < values["unit_weight"] * geometry.base_width * geometry.base_level:
        warnings.append(
            "The foundation is lighter than the clay that it displaces, so weak clay can push it up. That "
            "failure is abrupt, and only monte_carlo is sure to find it."
        )
    if geometry.base_level == 0 and moment > 0.45 * geometry.width * vertical > 0:
        warnings.append(
            "The resultant lies within 5% of the width from the toe, or beyond it. The layout has too few "
            "nodes there to give a resistance that can be relied on."
        )
    if geometry.base_level == 0 and values["base"] == "smooth" and loads.horizontal != 0:
        warnings.append("A smooth base on the surface cannot resist any horizontal load.")
    return warnings
