"""The forces on each slice of a surface, from which a checker can repeat the sum."""

import numpy as np

from georel.contract import Quantity, SliceTable
from softground.cross_section import CrossSection
from softground.method_of_slices import arrays as a
from softground.method_of_slices.solver import Slices

METHOD_NAMES = {
    a.BISHOP: "Bishop's simplified method",
    a.SPENCER: "Spencer's method",
    a.MORGENSTERN_PRICE: "Morgenstern and Price's method",
    a.JANBU: "Janbu's corrected method",
}
_NOTE = (
    "The slices run from the entry to the exit. α is positive where the base falls in the direction of the "
    "slip, and H acts in that direction, with the moment M about the middle of the base. Free water is taken "
    "as the buoyancy B, and u is the pore pressure beyond its own. E and X act on a slice's downhill side. "
    "With l = b / cos α, each slice has F S = c l + N′ tan φ. Vertically, (N′ + u l) cos α + S sin α is "
    "W + Q − B less the gain in X. Horizontally, the gain in E is H + (N′ + u l) sin α − S cos α."
)


def _closure(slices: Slices) -> str:
    method, ratio = int(slices.findings[a.SOLVED_BY]), slices.findings[a.LAMBDA]
    lead = f"F = {slices.factor:.4f}, by {METHOD_NAMES[method]}."
    if method == a.BISHOP:
        x, y = slices.findings[[a.AXIS_X, a.AXIS_Y]]
        return (
            f"{lead} X is 0, and the moments balance about ({x:.2f}, {y:.2f}), so the last E need not be 0."
        )
    if method == a.JANBU:
        correction = slices.findings[a.CORRECTION]
        return f"{lead} X is 0, and the last E is 0 at F over the correction f₀ = {correction:.3f}."
    shape = "" if method == a.SPENCER else " times a half sine"
    return f"{lead} X is {ratio:.4f} E{shape}, the last E is 0, and the moments balance."


def slice_table(section: CrossSection, slices: Slices) -> SliceTable:
    s, factor, lengths = slices.rows.T, max(slices.factor, 1e-9), slices.lengths
    sin, cos, friction, push = s[a.SIN], s[a.COS], s[a.TAN_PHI], s[a.HORIZONTAL] - s[a.TENSION] / factor
    along, across = factor * sin - friction * cos, factor * cos + friction * sin
    ratios, bond = slices.findings[a.LAMBDA] * s[a.SHAPE], (s[a.STRENGTH] - s[a.PORE] * friction) * lengths
    thrust, shear = np.zeros((2, len(sin) + 1))
    for n in range(len(sin)):
        known = (
            thrust[n] * across[n] + (shear[n] + s[a.VERTICAL, n]) * along[n] + push[n] * across[n] - bond[n]
        )
        thrust[n + 1] = known / (across[n] + ratios[n] * along[n])
        shear[n + 1] = ratios[n] * thrust[n + 1]
    down, out = s[a.VERTICAL] - np.diff(shear), push - np.diff(thrust)
    columns = {
        "x": ("m", "x", s[a.X]),
        "elevation": ("m", "y", s[a.Y]),
        "width": ("m", "b", s[a.WIDTH]),
        "inclination": ("°", "α", np.degrees(np.arctan2(sin, cos))),
        "stratum": ("", "stratum", np.array([section.strata[int(k)].name for k in s[a.STRATUM]], object)),
        "weight": ("kN/m", "W", s[a.WEIGHT]),
        "surcharge": ("kN/m", "Q", s[a.SURCHARGE]),
        "buoyancy": ("kN/m", "B", (s[a.WEIGHT] + s[a.SURCHARGE] - s[a.VERTICAL]).round(9)),
        "horizontal_load": ("kN/m", "H", push),
        "moment": ("kNm/m", "M", s[a.MOMENT] - s[a.TENSION_MOMENT] / factor),
        "pore_pressure": ("kPa", "u", s[a.PORE]),
        "cohesion": ("kPa", "c", s[a.STRENGTH]),
        "friction_angle": ("°", "φ", np.degrees(np.arctan(friction))),
        "normal_force": ("kN/m", "N′", down * cos - out * sin - s[a.PORE] * lengths),
        "shear_force": ("kN/m", "S", down * sin + out * cos),
        "interslice_normal": ("kN/m", "E", thrust[1:]),
        "interslice_shear": ("kN/m", "X", shear[1:]),
    }
    shown = lengths > min(1e-4, lengths.max() / 2)  # a vertex beside a boundary leaves a sliver
    return SliceTable(
        {name: (Quantity(unit, symbol), values[shown]) for name, (unit, symbol, values) in columns.items()},
        f"{_closure(slices)} {_NOTE}",
    )
