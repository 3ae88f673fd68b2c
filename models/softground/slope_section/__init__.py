"""The stability of any cross-section, by the method of slices. `clay_slope` and `embankment` are presets."""

from softground.slope_section.description import MODEL

__all__ = ["MODEL"]
