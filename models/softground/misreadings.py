"""Warnings for values that are possible, but likelier to be in another unit or sense, or to be ignored."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from georel.contract import Profile

Values = Mapping[str, Any]
Profiles = Mapping[str, Profile]

_HEAVIEST_SUBMERGED = 12.5
"""In kN/m³. Dense gravel weighs this under water, and little but peat weighs less in total."""
_WEAKER = 0.7
"""Ground is a weak layer where it has less than this share of the strength above it, and of that in use."""


def in_radians(values: Values, *names: str, below: float = np.pi / 2) -> list[str]:
    return [
        f"{name} is in degrees, so {values[name]:.3g} is next to none. If that is in radians, give "
        f"{np.degrees(values[name]):.3g}."
        for name in names
        if 0 < values[name] < below
    ]


def in_tonnes(values: Values, *names: str) -> list[str]:
    """For the total weight of a soil."""
    return [
        f"{name} is in kN/m³, so {values[name]:.3g} is far lighter than soil. If that is in t/m³, give "
        f"{9.81 * values[name]:.3g}."
        for name in names
        if 1.2 < values[name] < 2.5
    ]


def not_submerged(values: Values, *names: str) -> list[str]:
    return [
        f"{name} is the submerged unit weight, but {values[name]:.3g} kN/m³ looks like a total one. Under "
        f"the water table, give about {values[name] - 10:.3g}."
        for name in names
        if values[name] > _HEAVIEST_SUBMERGED
    ]


def not_water(values: Values) -> list[str]:
    if (weight := values["water_unit_weight"]) == 0 or 9 <= weight <= 12:
        return []
    return [f"water_unit_weight is in kN/m³, and {weight:.4g} is far from the 9.81 of fresh water."]


def no_effect(values: Values, function: Callable[..., Any], why: str, *names: str) -> list[str]:
    """Of those `names` that are not at their defaults in the model's `function`."""
    defaults = function.__kwdefaults__ or {}
    if not (given := [name for name in names if values[name] != defaults[name]]):
        return []
    return [f"{' and '.join(given)} {'has' if len(given) == 1 else 'have'} no effect {why}."]


def _strength(values: Values, profiles: Profiles, z: Any) -> Any:
    su, gradient = (profiles[n].at(z) if n in profiles else values[n] for n in ("su", "su_gradient"))
    return su + gradient * z


def _depths(profiles: Profiles, top: float, bottom: float) -> Any:
    known = [own.z for own in profiles.values()]
    return np.unique(np.concatenate([np.linspace(top, bottom, 201), *known]).clip(top, bottom))


def gradient_twice(values: Values, profiles: Profiles, depth: float) -> list[str]:
    """Where su itself rises over most of the ground down to `depth`, and `su_gradient` is added to it."""
    if "su" not in profiles or depth <= 0:
        return []
    z = np.linspace(0, min(depth, profiles["su"].z[-1]) or depth, 41)
    added = float(
        np.mean(profiles["su_gradient"].at(z) if "su_gradient" in profiles else values["su_gradient"])
    )
    su = profiles["su"].at(z)
    rise = float(np.median((su[8:] - su[:-8]) / (z[8] - z[0])))
    if added <= 0 or rise < 0.1 * added or np.mean(np.diff(su) == 0) > 0.5:
        return []
    return [
        f"su already rises by about {rise:.2g} kPa/m, and su_gradient adds {added:.3g} kPa/m to that. If "
        "su is the whole strength, as from a mean table or site data, leave su_gradient out."
    ]


def weak_layer(
    values: Values, profiles: Profiles, used: tuple[float, float], reach: tuple[float, float]
) -> list[str]:
    """For a formula that takes the mean strength over `used`, of ground that can fail within `reach`."""
    if not {"su", "su_gradient"} & profiles.keys():
        return []
    z, window = _depths(profiles, *reach), _depths(profiles, *used)
    su, inside = _strength(values, profiles, z), _strength(values, profiles, window)
    mean = np.trapezoid(inside, window) / np.ptp(window) if len(window) > 1 else inside[0]
    if not (weak := su < _WEAKER * np.minimum(np.maximum.accumulate(su), mean)).any():
        return []
    worst = int(np.where(weak, su, np.inf).argmin())
    return [
        f"The strength falls to {su[worst]:.3g} kPa at z = {z[worst]:.3g} m, but the formulas take "
        f"{mean:.3g} kPa. A slip along that weak layer is not checked: use limit analysis, or give its "
        "strength as su."
    ]


def averaged(profiles: Profiles, top: float, bottom: float, *names: str) -> list[str]:
    """For inputs of which a model takes one mean, where they differ by more than half."""
    found = {name: profiles[name].at(_depths(profiles, top, bottom)) for name in names if name in profiles}
    return [
        f"{name} runs from {own.min():.3g} to {own.max():.3g} between z = {top:.3g} and {bottom:.3g} m, "
        "but the model takes only its mean there."
        for name, own in found.items()
        if own.max() > 1.5 * own.min()
    ]
