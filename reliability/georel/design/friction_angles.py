"""Which factored inputs are friction angles, since their factor acts on the tangent.

φ_d = arctan(tan φ_k / γ)    (EN 1997-1, annex A)
"""

import re
from collections.abc import Collection, Sequence

import numpy as np

from georel.errors import InputError, suggest
from georel.problem.definition import Problem
from georel.problem.diagnostics import formulas

_NAMED = re.compile(
    r"(^|_)(phi|φ|ϕ)(\d+|_\w+|p|prime|'|′)?$|friction.?angle|angle.of.*(friction|shear)", re.IGNORECASE
)
_TANGENT = re.compile(r"(^|[\W_])(tan|tg)", re.IGNORECASE)
_DEGREES, _RADIANS = re.compile(r"°|deg", re.IGNORECASE), re.compile("rad", re.IGNORECASE)


def _inside(problem: Problem, functions: set[str]) -> set[str]:
    """The inputs that an expression passes to any of these."""
    every = formulas(problem.inputs, problem.setup.model)
    return {name for _, own in every for _, (angle,) in own.operations(functions) for name in angle.names}


def _seems_one(problem: Problem, name: str, divided: bool) -> bool:
    known, unit = problem.setup.model.inputs.get(name), problem.unit_of(name)
    if known and known.unit:
        return bool(_DEGREES.match(unit) and "friction" in known.description)
    angle = bool(_DEGREES.match(unit) or _RADIANS.match(unit))
    if (unit and not angle) or _TANGENT.search(name):
        return False
    named, value = bool(_NAMED.search(name)), problem.setup.nominal_numbers[name]
    if name in _inside(problem, {"tan"}):
        return named or divided
    if angle or name in _inside(problem, {"sin", "cos"}):
        return named or (angle and divided)
    # A small phi that is not divided may as well be a resistance factor.
    return named and (divided or value > np.pi / 2 or "angle" in name.lower())


def friction_angles(
    problem: Problem, factored: Collection[str], divided: Collection[str], stated: Sequence[str] | None
) -> dict[str, float]:
    """The radians in one unit of each. Unless they are `stated`, their unit, name and use tell."""
    for name in (name for name in stated or () if name not in factored):
        raise InputError(f"friction_angles: '{name}' has no factor. {suggest(name, factored)}")
    found = {}
    for name in [n for n in factored if _seems_one(problem, n, n in divided)] if stated is None else stated:
        unit, value = problem.unit_of(name), problem.setup.nominal_numbers[name]
        degrees = _DEGREES.match(unit) or (not _RADIANS.match(unit) and value > np.pi / 2)
        found[name] = np.pi / 180 if degrees else 1.0
        if not 0 <= value * found[name] < np.pi / 2:
            raise InputError(
                f"'{name}' is {value:g}, which is no friction angle. List those that are in friction_angles, "
                "or give friction_angles = [] if none is."
            )
    return found
