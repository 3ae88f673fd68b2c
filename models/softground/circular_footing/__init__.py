"""A circular surface footing on clay under combined load (Tei and Okamoto)."""

from softground.circular_footing.description import MODEL
from softground.circular_footing.envelopes import ENVELOPES, Envelope, capacity_ratio, effective_area
from softground.circular_footing.mechanics import circular_footing

__all__ = ["ENVELOPES", "MODEL", "Envelope", "capacity_ratio", "circular_footing", "effective_area"]
