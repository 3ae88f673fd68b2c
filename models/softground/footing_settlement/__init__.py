"""Settlement of a footing, scaled from a plate load test (Hino, Yokoyama and Ueno)."""

from softground.footing_settlement.description import MODEL
from softground.footing_settlement.hyperbola import (
    Hyperbola,
    fit_hyperbola,
    flexural_rigidity,
    rigidity_ratio,
)
from softground.footing_settlement.mechanics import footing_settlement

__all__ = ["MODEL", "Hyperbola", "fit_hyperbola", "flexural_rigidity", "footing_settlement", "rigidity_ratio"]
