"""Where each stratum lies in one sample of a section."""

from dataclasses import dataclass

import numpy as np

from georel.contract import Array
from softground.cross_section import CrossSection
from softground.method_of_slices import arrays as a
from softground.method_of_slices.packing import Packing


@dataclass(frozen=True, eq=False)
class Outlines:
    """At the places `x`, between which nothing bends. By stratum there are `tops`, `bottoms` and `datums`."""

    x: Array
    surface: Array
    base: Array
    phreatic: Array
    water: Array
    tops: Array
    bottoms: Array
    datums: Array

    @classmethod
    def of(cls, section: CrossSection) -> "Outlines":
        packing = Packing(section, section.resolution)
        stations, lines = packing.x[0], np.array([line[0] for line in packing.first_lines])
        gaps = (lines[:, None] - lines).reshape(-1, len(stations))
        pair, i = np.nonzero(gaps[:, :-1] * gaps[:, 1:] < 0)
        x = np.union1d(stations, stations[i] + np.diff(stations)[i] / (1 - gaps[pair, i + 1] / gaps[pair, i]))
        lines = np.array([np.interp(x, stations, line) for line in lines])
        surface, base, phreatic, water = lines[: a.FIRST_BOUNDARY]
        tops = np.vstack([surface, lines[a.FIRST_BOUNDARY :], base]).clip(base, surface)
        tops = np.maximum.accumulate(tops[::-1])[::-1]
        datums = np.array([np.interp(x, stations, line[0]) for line in packing.datums])
        return cls(x, surface, base, phreatic, water, tops[:-1], tops[1:], datums)

    def depths(self, stratum: int) -> tuple[float, float] | None:
        """The range of z that a stratum covers, if it has any thickness."""
        thick = self.tops[stratum] - self.bottoms[stratum] > 1e-9
        if not thick.any():
            return None
        there, datum = np.convolve(thick, np.ones(3))[1:-1] > 0, self.datums[stratum]
        return float((datum - self.tops[stratum])[there].min()), float(
            (datum - self.bottoms[stratum])[there].max()
        )
