"""The deep-mixing model as users see it: its inputs, its warnings and its drawing."""

from collections.abc import Mapping
from typing import Any

from georel.contract import Extent, Model, Quantity, Shape
from softground.deep_mixing.forces import buoyancy
from softground.deep_mixing.mechanics import BEARING_ZONE, PATTERNS, SUPPORTS, deep_mixing
from softground.describe import CLAY_INPUTS, bias_inputs, box, outside, pressure
from softground.misreadings import (
    Profiles,
    averaged,
    gradient_twice,
    in_radians,
    in_tonnes,
    no_effect,
    not_submerged,
    not_water,
    weak_layer,
)
from softground.profile import LEAST_LENGTH

LIMIT_STATES = {
    "sliding": Quantity("kN/m", "base resistance and passive thrust, against the driving forces"),
    "overturning": Quantity("kN·m/m", "restoring against driving moment about the toe"),
    "bearing": Quantity("kN/m", "capacity under the eccentric, inclined load, against the vertical load"),
    "toe_stress": Quantity("kPa", "confined strength of the treated soil, against the edge stress"),
}

INPUTS = {
    "support": Quantity("", "the base stands on sand, or floats in the clay", choices=SUPPORTS),
    "width": Quantity("m", "width B of the treated soil", above=0),
    "depth": Quantity("m", "depth D of its base below the mudline", above=0),
    "treated_strength": Quantity("kPa", "unconfined compressive strength of the treated soil", above=0),
    "treated_unit_weight": Quantity("kN/m³", "submerged unit weight of the treated soil", above=0),
    **CLAY_INPUTS,
    "unit_weight": Quantity("kN/m³", "submerged unit weight of the clay", above=0),
    "k0": Quantity("-", "coefficient of earth pressure at rest in the clay", above=0),
    "structure_weight": Quantity(
        "kN/m",
        "weight of caisson and mound, less uplift, and less buoyancy unless caisson_width is given",
        at_least=0,
    ),
    "structure_offset": Quantity("m", "position of that weight from the centre, positive towards the sea"),
    "horizontal_load": Quantity("kN/m", "wave or other force towards the toe", at_least=0),
    "load_height": Quantity("m", "height of that force above the mudline", at_least=0),
    "fill_height": Quantity("m", "top of the fill above the mudline; 0 for a breakwater", at_least=0),
    "fill_width": Quantity("m", "width of the treated soil, from its heel, that carries fill", at_least=0),
    "fill_unit_weight": Quantity("kN/m³", "unit weight of the fill above the water", above=0),
    "fill_submerged_unit_weight": Quantity("kN/m³", "submerged unit weight of the fill", above=0),
    "fill_friction_angle": Quantity("°", "friction angle of the fill", at_least=0, at_most=60),
    "water_level": Quantity("m", "sea level above the mudline", at_least=0),
    "residual_head": Quantity("m", "height of the water in the fill above the sea", at_least=0),
    "caisson_width": Quantity(
        "m", "width that displaces water; with it, weigh the caisson in air", at_least=0
    ),
    "caisson_base": Quantity("m", "underside of that caisson above the mudline", at_least=0),
    "water_unit_weight": Quantity("kN/m³", "unit weight of the water", at_least=0),
    "surcharge": Quantity("kPa", "load on top of the fill", at_least=0),
    "strength_ratio": Quantity("-", "gain in su per unit of consolidation pressure, m", at_least=0),
    "consolidation": Quantity("-", "degree of consolidation U under the fill", at_least=0, at_most=1),
    "consolidation_time": Quantity("year", "time since filling, to find U from cv instead", at_least=0),
    "cv": Quantity("m²/year", "coefficient of consolidation", at_least=0),
    "drainage_length": Quantity("m", "longest drainage path in the clay", at_least=0),
    "base_friction_angle": Quantity("°", "friction angle of the bearing sand", at_least=0, at_most=60),
    "base_unit_weight": Quantity("kN/m³", "submerged unit weight of the bearing sand", above=0),
    "pattern": Quantity("", "a solid block, or long walls with clay between them", choices=PATTERNS),
    "wall_share": Quantity("-", "share of the length that the long walls take", at_least=0.01, at_most=1),
    "short_wall_depth": Quantity("m", "depth of the short walls that join the long ones", at_least=0),
    "heel_adhesion": Quantity("", "whether the soil drags the heel plane down (true or false)"),
    "toe_zone": Quantity("m", "side of the square over which treated_strength is averaged", at_least=0),
    **bias_inputs(LIMIT_STATES),
}


def review(values: Mapping[str, Any]) -> list[str]:
    """Warnings about a design, from its nominal values."""
    _refuse_contradictions(values)
    warnings = outside("width / depth", values["width"] / values["depth"], 1, 2)
    if values["pattern"] == "wall" and (values["support"] == "floating" or values["fill_height"] == 0):
        warnings.append("Walls were tested only as an end-bearing revetment.")
    if values["fill_height"] == 0 and values["horizontal_load"] == 0:
        warnings.append("Nothing pushes the block: give fill_height, horizontal_load or both.")
    if values["fill_height"] > 0 and values["water_level"] + values["residual_head"] == 0:
        warnings.append("water_level is 0, so the whole fill is taken as above the water.")
    if values["residual_head"] > max(values["fill_height"] - values["water_level"], 0):
        warnings.append("residual_head puts the water above the top of the fill, so only part of it counts.")
    lift = buoyancy(
        *(values[name] for name in ("caisson_width", "caisson_base", "water_level", "water_unit_weight"))
    )
    if lift > values["structure_weight"]:
        warnings.append(
            f"The caisson floats: its buoyancy is {lift:.4g} kN/m. With caisson_width, structure_weight "
            "holds the caisson's weight in air."
        )
    if values["horizontal_load"] > 0 and values["load_height"] == 0:
        warnings.append("load_height is 0, so horizontal_load acts at the mudline.")
    return warnings + _other_units(values) + _ignored(values)


def _other_units(values: Mapping[str, Any]) -> list[str]:
    submerged = "unit_weight", "treated_unit_weight", "fill_submerged_unit_weight", "base_unit_weight"
    warnings = not_submerged(values, *submerged) + not_water(values) + in_tonnes(values, "fill_unit_weight")
    warnings += in_radians(values, "fill_friction_angle", "base_friction_angle")
    if values["treated_strength"] < 20:
        warnings.append(
            f"treated_strength is in kPa, not MPa: {values['treated_strength']:.3g} is very weak."
        )
    if 0 < values["cv"] < 1e-2:
        warnings.append(
            f"cv is in m²/year, not in m²/s or cm²/s: at {values['cv']:.3g} the clay hardly drains."
        )
    if values["cv"] > 0 and values["consolidation_time"] > 100:
        warnings.append(
            f"consolidation_time is in years, not days, and {values['consolidation_time']:g} is long."
        )
    if values["strength_ratio"] > 1:
        warnings.append(
            f"strength_ratio is usually near 0.3, not {values['strength_ratio']:.3g}. It is no percentage."
        )
    return warnings


def _ignored(values: Mapping[str, Any]) -> list[str]:
    """Inputs that were given, but which these options leave without effect."""
    timed, unloaded = values["consolidation_time"] > 0, values["fill_height"] == values["surcharge"] == 0
    fill = "fill_width", "fill_unit_weight", "fill_submerged_unit_weight", "fill_friction_angle"
    cases: list[tuple[Any, ...]] = [
        (
            values["support"] == "floating",
            'with support = "floating"',
            "base_friction_angle",
            "base_unit_weight",
        ),
        (values["pattern"] == "block", 'with pattern = "block"', "short_wall_depth"),
        (not timed, "without a consolidation_time", "cv", "drainage_length"),
        (not timed and values["consolidation"] == 0, "without consolidation", "strength_ratio"),
        (unloaded, "without a fill_height", *fill, "consolidation", "consolidation_time"),
    ]
    return [note for holds, *rest in cases if holds for note in no_effect(values, deep_mixing, *rest)]


def review_profiles(values: Mapping[str, Any], profiles: Profiles) -> list[str]:
    base, below = values["depth"], values["depth"] + BEARING_ZONE * values["width"]
    warnings = gradient_twice(values, profiles, below) + averaged(profiles, 0.0, base, "cv", "strength_ratio")
    if values["support"] == "floating":  # sliding reads the strength at the base alone
        return warnings + weak_layer(values, profiles, (base, base), (base, base + values["width"] / 2))
    return warnings + averaged(profiles, base, below, "base_friction_angle")


def _refuse_contradictions(values: Mapping[str, Any]) -> None:
    if not isinstance(values["heel_adhesion"], bool) and values["heel_adhesion"] not in (0, 1):
        raise ValueError("heel_adhesion must be true or false, without quotes.")
    if (values["pattern"] == "wall") != (values["wall_share"] < 1):
        raise ValueError('Walls need both pattern = "wall" and a wall_share below 1.')
    if values["fill_width"] > values["width"]:
        raise ValueError("fill_width is the part of the treated soil under fill: it cannot exceed width.")
    if abs(values["structure_offset"]) > values["width"] / 2:
        raise ValueError("structure_offset is measured from the centre: it cannot exceed half the width.")
    if values["residual_head"] > 0 and values["fill_height"] == 0:
        raise ValueError("residual_head is the water held in the fill, so it needs a fill_height.")
    if values["caisson_base"] > 0 and values["caisson_width"] == 0:
        raise ValueError("caisson_base places the buoyancy, so it needs a caisson_width.")
    if values["short_wall_depth"] > values["depth"]:
        raise ValueError("short_wall_depth cannot exceed depth.")
    if values["consolidation_time"] > 0:
        if values["consolidation"] > 0:
            raise ValueError("Give consolidation or consolidation_time, not both.")
        if values["cv"] <= 0 or values["drainage_length"] <= 0:
            raise ValueError("consolidation_time needs cv and drainage_length, both above 0.")


def extent(least: Mapping[str, Any], greatest: Mapping[str, Any]) -> Extent:
    """The treated soil, and the ground that bears it."""
    width, depth = max(greatest["width"], LEAST_LENGTH), max(greatest["depth"], LEAST_LENGTH)
    return Extent(depth + BEARING_ZONE * width + LEAST_LENGTH, width + LEAST_LENGTH)


def sketch(values: Mapping[str, Any]) -> list[Shape]:
    """The section at nominal values. The caisson's outline is only a token."""
    toe, depth, fill = values["width"] / 2, values["depth"], values["fill_height"]
    site, bottom = (-2 * toe, 2 * toe), depth + toe / 2
    top = max(fill, values["water_level"], 1.2 * values["load_height"]) or toe
    centre = values["structure_offset"]
    back = values["fill_width"] - toe if fill > 0 else max(centre - toe / 2, -toe)
    front = min(max(2 * centre - back, back + toe / 4), toe)
    shapes = [box("water", site, (-values["water_level"], 0))] if values["water_level"] > 0 else []
    shapes.append(box("soil", site, (0, bottom), "clay"))
    if values["support"] == "end_bearing":
        shapes.append(box("fill", site, (depth, bottom), "sand"))
    if fill > 0:
        shapes.append(box("fill", (site[0], back), (-fill, 0), "fill"))
    if values["surcharge"] > 0:
        shapes.append(pressure((site[0], values["fill_width"] - toe), -fill, toe / 6))
    shapes.append(box("structure", (-toe, toe), (0, depth), "treated soil"))
    shapes.append(box("structure", (back, front), (-top, 0), "caisson"))
    if values["horizontal_load"] > 0:
        level = -values["load_height"]
        shapes.append(Shape("load", [(back - toe / 2, level), (back, level)], "H"))
    return shapes


MODEL = Model(
    deep_mixing,
    name="deep_mixing",
    summary="A block or walls of cement-treated soil under a revetment or breakwater (Terashi et al. 1988).",
    inputs=INPUTS,
    limit_states=LIMIT_STATES,
    validity=(
        "Centrifuge tests on normally consolidated clay with width / depth from 1 to 2; walls only as an "
        "end-bearing revetment. No check of slip circles, of extrusion between walls or of earthquakes."
    ),
    review=review,
    extent=extent,
    sketch=sketch,
    review_profiles=review_profiles,
    surface="mudline",
)
