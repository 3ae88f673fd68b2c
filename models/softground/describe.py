"""Pieces that the models' descriptions share."""

from collections.abc import Mapping
from typing import Literal

from georel.contract import Quantity, Shape

CLAY_INPUTS = {
    "su": Quantity("kPa", "undrained shear strength, before su_gradient · z is added", at_least=0),
    "su_gradient": Quantity("kPa/m", "gain in strength with depth"),
}


def bias_inputs(limit_states: Mapping[str, Quantity]) -> dict[str, Quantity]:
    """The input `<limit state>_bias` of each limit state."""
    return {
        f"{name}_bias": Quantity("-", f"true over predicted resistance in {name.replace('_', ' ')}", above=0)
        for name in limit_states
    }


def outside(name: str, value: float, low: float, high: float) -> list[str]:
    """A warning if `value` is outside the tested range, or nothing."""
    if low <= value <= high:
        return []
    return [f"{name} is {value:.3g}, outside the tested range of {low:g} to {high:g}."]


def box(
    kind: Literal["structure", "soil", "fill", "water"],
    x: tuple[float, float],
    z: tuple[float, float],
    label: str = "",
) -> Shape:
    """A rectangle of a sketch."""
    return Shape(kind, [(x[0], z[0]), (x[1], z[0]), (x[1], z[1]), (x[0], z[1])], label)


def pressure(x: tuple[float, float], z: float, height: float) -> Shape:
    """A load q that is spread over a level, drawn `height` tall."""
    return Shape("pressure", [(x[0], z - height), (x[0], z), (x[1], z)], "q")
