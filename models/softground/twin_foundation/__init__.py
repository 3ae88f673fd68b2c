"""A light deck on two legs embedded in clay (Saeki et al. 2001)."""

from softground.twin_foundation.description import INPUTS, MODEL
from softground.twin_foundation.mechanics import (
    base_strength,
    net_load,
    overturning_resistance,
    sliding_width,
    twin_foundation,
)

__all__ = [
    "INPUTS",
    "MODEL",
    "base_strength",
    "net_load",
    "overturning_resistance",
    "sliding_width",
    "twin_foundation",
]
