"""Goda's wave pressures on an upright wall, with Takahashi's coefficient for impulsive breaking.

    p1 = (1 + cos β)/2 · (α1 + max(α2, αI)·cos²β) · wH        α1 = 0.6 + (2kh / sinh 2kh)² / 2
    p3 = α3·p1                                                α2 = min((1 − d/hb)·(H/d)² / 3, 2d/H)
    pu = (1 + cos β)/2 · α1·α3 · wH                           α3 = 1 − (h′/h)·(1 − 1 / cosh kh)

The depths h at the wall, h′ of its base, d of the berm and hb offshore are below still water. The pressure is
p1 at still water, falls linearly to 0 at the height `reach` and to p3 at the base of the wall, and lifts the
base by pu, the `uplift`, at its seaward toe.

Reference: after Goda (1974), and Takahashi, Tanimoto and Shimosako (1994) for αI.

Limits: the crest of the highest wave on a plain wall. Troughs and wave-absorbing blocks are not covered, and
impulsive loads are much less certain than the rest.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from georel.contract import Function, Value
from softground.profile import LEAST_LENGTH

__all__ = ["Pressures", "goda_force", "goda_moment", "goda_pressures", "goda_uplift", "wavelength"]

GRAVITY = 9.81
SEA_WATER = 10.104
_STEEPEST = 0.142
_SLIGHT = 0.05
"""An impulsive coefficient below this is not worth a warning."""


def wavelength(period: Value, water_depth: Value) -> Value:
    """By linear theory, in metres. Newton's method starts within 1% and ends within 1e-9."""
    depth = np.maximum(water_depth, LEAST_LENGTH)
    deep = (2 * np.pi / np.maximum(period, 1e-3)) ** 2 * depth / GRAVITY
    kh = deep / (-np.expm1(-(deep**1.25))) ** 0.4
    for _ in range(2):
        tanh = np.tanh(kh)
        kh = kh - (kh * tanh - deep) / (tanh + kh * (1 - tanh * tanh))
    return 2 * np.pi * depth / kh


def impulsive_coefficient(height_ratio: Value, berm_ratio: Value, mound_ratio: Value) -> Value:
    """Takahashi's αI, from H/d, the berm's width over the wavelength, and (h − d)/h."""
    along = 0.93 * (berm_ratio - 0.12) + 0.36 * (mound_ratio - 0.6)
    across = -0.36 * (berm_ratio - 0.12) + 0.93 * (mound_ratio - 0.6)
    first = np.cosh(np.minimum(np.maximum(-20 * along, 15 * along), 50.0))
    low = np.cos(4.9 * np.clip(across, -0.6, 0.0))
    high = np.sqrt(np.cosh(3 * np.clip(across, 0.0, 10.0)))
    return np.minimum(height_ratio, 2.0) * low / (first * high)  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Pressures:
    """The pressures under a wave's crest, in kPa, on a wall from `base_depth` up to `freeboard`."""

    wavelength: Value
    alpha_2: Value
    alpha_impulsive: Value
    reach: Value
    p1: Value
    p3: Value
    uplift: Value
    base_depth: Value
    freeboard: Value

    def _trapezoids(self) -> list[tuple[Value, Value, Value, Value]]:
        """Below and above still water: the foot's height over the base, the length and the two pressures."""
        wet = np.clip(self.base_depth + self.freeboard, 0.0, self.base_depth)
        dry = np.clip(self.freeboard, 0.0, self.reach)
        return [
            (0.0, wet, self.p3, self.p3 + (self.p1 - self.p3) * wet / self.base_depth),
            (self.base_depth, dry, self.p1, self.p1 * (1 - dry / np.maximum(self.reach, 1e-12))),
        ]

    @property
    def force(self) -> Value:
        """In kN/m."""
        return sum(length * (low + high) / 2 for _, length, low, high in self._trapezoids())

    @property
    def moment(self) -> Value:
        """About the base, in kN·m/m."""
        return sum(
            length * (foot * (low + high) / 2 + length * (low + 2 * high) / 6)
            for foot, length, low, high in self._trapezoids()
        )


def goda_pressures(
    wave_height: Value,
    period: Value,
    water_depth: Value,
    freeboard: Value,
    *,
    base_depth: Value | None = None,
    berm_depth: Value | None = None,
    offshore_depth: Value | None = None,
    berm_width: Value = 0.0,
    angle: Value = 0.0,
) -> Pressures:
    """For the highest wave, at `angle` radians from the wall's normal. A depth left out is `water_depth`.

    `offshore_depth` is that five significant wave heights from the wall. Every result is finite and
    continuous for any draw: a negative wave counts as none.
    """
    if type(angle) in (int, float):  # as typed in a call, and not drawn
        _refuse_degrees(float(angle))
    depth, base, berm, offshore = (
        np.maximum(water_depth if own is None else own, LEAST_LENGTH)
        for own in (water_depth, base_depth, berm_depth, offshore_depth)
    )
    height, length = np.maximum(wave_height, 0.0), wavelength(period, depth)
    kh, cos = np.minimum(2 * np.pi * depth / length, 100.0), np.maximum(np.cos(angle), 0.0)
    ratio = height / berm
    alpha_1 = 0.6 + (2 * kh / np.sinh(2 * kh)) ** 2 / 2
    alpha_2 = np.minimum(np.maximum(1 - berm / offshore, 0.0) / 3 * ratio**2, 2 / np.maximum(ratio, 1e-12))
    alpha_3 = 1 - np.minimum(base / depth, 1.0) * (1 - 1 / np.cosh(kh))
    impulsive = impulsive_coefficient(ratio, np.maximum(berm_width, 0.0) / length, 1 - berm / depth)
    head = (1 + cos) / 2 * height
    p1 = (alpha_1 + np.maximum(alpha_2, impulsive) * cos**2) * SEA_WATER * head
    uplift = alpha_1 * alpha_3 * SEA_WATER * head
    return Pressures(length, alpha_2, impulsive, 1.5 * head, p1, alpha_3 * p1, uplift, base, freeboard)


def _load(part: str, summary: str) -> Callable[..., Value]:
    """One attribute of the `Pressures`, as a function with the arguments of `goda_pressures`."""

    def load(*values: Value, **named: Value | None) -> Value:
        return getattr(goda_pressures(*values, **named), part)  # type: ignore[arg-type, no-any-return]

    load.__name__ = load.__qualname__ = f"goda_{part}"
    load.__doc__ = summary
    load.__signature__ = inspect.signature(goda_pressures).replace(return_annotation=Value)  # type: ignore[attr-defined]
    return load


goda_force = _load("force", "Goda's horizontal force of the highest wave on an upright wall, in kN/m.")
goda_moment = _load("moment", "The moment of that force about the wall's base, in kN·m/m.")
goda_uplift = _load("uplift", "Goda's uplift pressure at the seaward toe of the base, in kPa.")


def _refuse_impossible(values: Mapping[str, Any]) -> None:
    for name in ("period", "water_depth", "base_depth", "berm_depth", "offshore_depth"):
        if values[name] is not None and values[name] <= 0:
            raise ValueError(f"{name} must be more than 0, not {values[name]:g}.")
    for name in ("wave_height", "berm_width"):
        if values[name] < 0:
            raise ValueError(f"{name} must be at least 0, not {values[name]:g}.")
    for name in ("base_depth", "berm_depth"):
        if (values[name] or 0) > 1.0001 * values["water_depth"]:
            raise ValueError(f"{name} cannot exceed water_depth: the waves load nothing below the sea bed.")
    _refuse_degrees(values["angle"])


def _refuse_degrees(angle: float) -> None:
    if abs(angle) > 1.0001 * np.pi / 2:
        raise ValueError(f"angle is in radians, up to pi / 2. For degrees, write {angle:g} * pi / 180.")


def _misreadings(values: Mapping[str, Any]) -> list[str]:
    height, depth, warnings = values["wave_height"], values["water_depth"], []
    if abs(values["angle"]) > np.radians(75):
        warnings.append("angle is from the wall's normal, so this wave runs along the wall. Head-on is 0.")
    if values["period"] > 30:
        warnings.append(f"period is in seconds, and {values['period']:.3g} s is no wind wave or swell.")
    if values["berm_width"] > 0 and (values["berm_depth"] or depth) >= depth:
        warnings.append("berm_width is given, but there is no mound. Give berm_depth too.")
    if (values["offshore_depth"] or depth) > depth + height:
        warnings.append(
            "offshore_depth is the depth five significant wave heights from the wall, not in deep water. "
            "This one needs a bed steeper than 1 in 3."
        )
    if values["freeboard"] > max(depth, 1.5 * height) and height > 0:
        warnings.append(
            "freeboard is from still water up to the crest. This one looks like the wall's height."
        )
    return warnings


def review(values: Mapping[str, Any]) -> list[str]:
    """Warnings about a wave and a wall, from their nominal values."""
    _refuse_impossible(values)
    found, height, depth = goda_pressures(**values), values["wave_height"], values["water_depth"]
    warnings = _misreadings(values)
    if found.alpha_impulsive > max(found.alpha_2, _SLIGHT):
        warnings.append(
            f"The wave breaks on the wall with impulsive pressure: Takahashi's coefficient is "
            f"{found.alpha_impulsive:.2f}, against Goda's {found.alpha_2:.2f}. The loads include it, but are "
            "much less certain. A lower mound or a narrower berm avoids it."
        )
    if height > min(_STEEPEST * found.wavelength, values["offshore_depth"] or depth):
        warnings.append(
            f"A wave of {height:.3g} m and {values['period']:.3g} s would break before it reached a wall in "
            f"{depth:.3g} m of water. Goda's formula takes the highest wave that arrives."
        )
    if (values["berm_depth"] or depth) > 1.0001 * found.base_depth:
        warnings.append(
            "The wall's base is above the berm, so Goda's pressures miss the effect of the mound. "
            "Give berm_depth, which is water_depth by default."
        )
    if values["freeboard"] < 0:
        warnings.append("The wall's crest is under water, where Goda's formula was not tested.")
    return warnings


FORCE, MOMENT, UPLIFT = (Function(load, review) for load in (goda_force, goda_moment, goda_uplift))
