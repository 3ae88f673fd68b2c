"""Cement-treated soil under a revetment or a breakwater (Terashi, Kitazume and Nakamura 1988)."""

from softground.deep_mixing.description import MODEL
from softground.deep_mixing.forces import Actions, Block, actions, passive_share
from softground.deep_mixing.mechanics import deep_mixing
from softground.deep_mixing.pressures import Clay, Fill, pressure_at_failure, pressure_before_failure

__all__ = [
    "MODEL",
    "Actions",
    "Block",
    "Clay",
    "Fill",
    "actions",
    "deep_mixing",
    "passive_share",
    "pressure_at_failure",
    "pressure_before_failure",
]
