"""What the two limit-analysis models tell their users."""

from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from georel.contract import Extent, Quantity
from softground.describe import bias_inputs
from softground.limit_analysis.foundation import MOST_RESOLUTION, Foundation
from softground.limit_analysis.geometry import LAYERED_EXTENT_FACTOR
from softground.limit_analysis.preparation import LEAST_SOLVES, MOST_SOLVES
from softground.limit_analysis.sections import BASES
from softground.limit_analysis.solver import solve
from softground.misreadings import Profiles, gradient_twice, not_submerged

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
    "library_solves": Quantity(
        "-", "most sections solved to enrich the library", at_least=LEAST_SOLVES, at_most=MOST_SOLVES
    ),
    **bias_inputs(LIMIT_STATES),
}

VALIDITY = (
    "An upper bound for rigid-plastic clay in plane strain under level ground, with smooth sides and no "
    "tension on the foundation. It knows nothing of settlement or local shear."
)


def extent_of(foundation: Foundation) -> Extent:
    """The ground that may fail, whether or not its legs touch, and a little to spare."""
    patterns = (replace(foundation.spec, twin=twin) for twin in {False, foundation.leg_count == 2})
    depth, width = np.max([astuple(foundation.extent(spec))[:2] for spec in patterns], axis=0).tolist()
    return Extent(depth + 1e-3, width + 1e-3, LAYERED_EXTENT_FACTOR)


def review_of(foundation: Foundation, values: Mapping[str, Any]) -> list[str]:
    """Warnings about a foundation at its nominal `values`."""
    section, loads = foundation.sections(), foundation.loads
    geometry, leg, resolution = section.geometry, float(section.leg[0]), section.spec.resolution
    at_base = values["su"] + values["su_gradient"] * geometry.depth * leg
    vertical, moment = float(loads.vertical), abs(float(loads.horizontal * loads.height))
    if values["library_solves"] % 1:
        raise ValueError("library_solves must be a whole number.")
    warnings = not_submerged(values, "unit_weight") if geometry.depth > 0 else []
    if resolution == 1 and values["bearing_bias"] >= 1:
        warnings.append(
            "Limit analysis is an upper bound. At resolution 1 it overstates the known capacities of a strip "
            "by 3 to 9%. Probabilities are corrected for that, but the nominal resistance is not."
        )
    if values["su_gradient"] * leg > 10 * max(at_base, 0):
        warnings.append(
            "The strength gains more than 10 times its value at the base over one width. The mechanism may "
            "be too thin for the layout, which overstates the capacity: compare with a higher resolution."
        )
    if vertical <= 0:
        warnings.append("The net vertical load is not downward, so the foundation lifts off and fails.")
    elif vertical < values["unit_weight"] * geometry.displaced * leg**2:
        warnings.append(
            "The foundation is lighter than the clay that it displaces, so weak clay can push it up. That "
            "failure is abrupt, and only monte_carlo is sure to find it."
        )
    if geometry.depth == 0 and moment > 0.45 * geometry.width * leg * vertical > 0:
        warnings.append(
            "The resultant lies within 5% of the width from the toe, or beyond it. The layout has too few "
            "nodes there to give a resistance that can be relied on."
        )
    if geometry.depth == 0 and values["base"] == "smooth" and loads.horizontal != 0:
        warnings.append("A smooth base on the surface cannot resist any horizontal load.")
    return warnings


def review_profiles_of(foundation: Foundation, values: Mapping[str, Any], profiles: Profiles) -> list[str]:
    return gradient_twice(values, profiles, extent_of(foundation).depth)


def explanation(foundation: Foundation) -> dict[str, str]:
    """Of one sample, if the ground that is searched is too small for it."""
    if not foundation.ground.varies or not solve(foundation.sections()).mechanisms[0].confined:
        return {}
    advice = (
        ""
        if foundation.ground.boundaries
        else " Give a crust as layers, under which twice as much is searched."
    )
    return {"bearing": f"The mechanism reaches the edge of the ground searched: a larger may govern.{advice}"}
