"""A piled abutment on soft clay, loaded by its backfill (Watabe, Takemura and Kimura)."""

from softground.piled_abutment.description import MODEL
from softground.piled_abutment.mechanics import piled_abutment
from softground.piled_abutment.mechanism import Abutment
from softground.piled_abutment.piles import (
    end_moments,
    flow_moments,
    lateral_load,
    mobilisation,
    relative_displacement,
)
from softground.piled_abutment.upper_bound import Failure, upper_bound

__all__ = [
    "MODEL",
    "Abutment",
    "Failure",
    "end_moments",
    "flow_moments",
    "lateral_load",
    "mobilisation",
    "piled_abutment",
    "relative_displacement",
    "upper_bound",
]
