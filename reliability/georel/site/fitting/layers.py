"""A field for each stratum."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from georel.errors import InputError
from georel.inputs.kinds import RandomField
from georel.site.fitting.field import as_field, characteristic_ends
from georel.site.fitting.result import Choices, Fitted, fit_series
from georel.site.fitting.strata import find_boundaries
from georel.site.readings.series import Series
from georel.site.readings.soil import DRAINED

TRANSITION = 0.15  # m on either side of a boundary, in which a cone feels both strata
_SEAMS = 0.02  # the share of a fit's readings that may come from seams of clay in a stratum of sand
_NUMBERS = (
    "rows_fitted",
    "trend",
    "cov",
    "scale_of_fluctuation",
    "noise",
    "intervals",
    "posterior",
    "status",
    "warnings",
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Stratum:
    """The ground from `top` to `bottom`, in m. `top_std` is how much its top varies between the holes.

    `soil` is `sand` or `clay`, as it behaves under a cone, or None if that is not known. Where su is fitted,
    sand has no `fit`. `sand_share` is the share of the readings that are in drained soil.
    """

    top: float
    bottom: float
    top_std: float
    soil: str | None
    sand_share: float
    fit: Fitted | None

    def to_field(self, *, statistical_uncertainty: bool = True) -> RandomField:
        """The stratum's field, as a layer for `Layered`."""
        if self.fit is None:
            raise InputError(f"From {self.top:.2f} to {self.bottom:.2f} m is sand, which has no su.")
        return as_field(self.fit, {"statistical_uncertainty": statistical_uncertainty})

    def to_dict(self) -> dict[str, Any]:
        numbers = self.fit.to_dict() if self.fit and self.fit.rows else {}
        place = {name: value for name, value in vars(self).items() if name != "fit"}
        place["characteristic"] = self.fit and characteristic_ends(self.fit, self.top, self.bottom)
        return place | {name: numbers.get(name) for name in _NUMBERS}


class Ground:
    """The strata that a profile shows. `profile` holds every converted reading, in sand too.

    `number` is each reading's stratum, from 0, and `distance` that from the nearest boundary in its hole.
    """

    def __init__(self, profile: Series, choices: Choices) -> None:
        self.profile, self.choices, self.boundaries = profile, choices, find_boundaries(profile)
        self.number, self.distance = np.zeros(len(profile), dtype=np.intp), np.full(len(profile), np.inf)
        for name, rows in profile.by_hole().items() if self.boundaries else ():
            depths = [each.by_hole.get(name, each.depth) for each in self.boundaries]
            below = profile.depth[rows, None] - depths
            self.number[rows], self.distance[rows] = (below > 0).sum(axis=1), np.abs(below).min(axis=1)
        sizes = np.maximum(np.bincount(self.number, minlength=len(self.boundaries) + 1), 1)
        self.sand_share = np.bincount(self.number, profile.drained, len(sizes)) / sizes
        self.clay_share = np.bincount(self.number, profile.typed & ~profile.drained, len(sizes)) / sizes
        self.no_su = (self.sand_share > 0.5) & (profile.kind == "su")

    def crossing(self) -> list[str]:
        """The warning against one field for all of the profile, if that would span several strata."""
        sandy, clay = self.no_su[self.number], ~self.profile.drained
        seams = sandy & clay & (self.distance > TRANSITION)
        if len(np.unique(self.number[~sandy])) < 2 and seams.sum() <= _SEAMS * clay.sum():
            return []
        depths = ", ".join(f"{boundary.depth:.2f}" for boundary in self.boundaries)
        return [
            f"One field is fitted across {len(self.boundaries) + 1} strata, with a boundary at {depths} m. "
            "Use the layers that `georel fit` prints, or choose a depth range with one stratum."
        ]

    def stratum(self, index: int) -> Stratum:
        """The stratum of this number, with its fit."""
        depth, rows, sand = self.profile.depth, self.number == index, float(self.sand_share[index])
        edges = [float(depth.min()), *(each.depth for each in self.boundaries), float(depth.max())]
        own, near = replace(self.profile.take(rows), left_out={}), self.distance[rows] < TRANSITION
        return Stratum(
            top=edges[index],
            bottom=edges[index + 1],
            top_std=self.boundaries[index - 1].std if index else 0.0,
            soil="sand" if sand > 0.5 else "clay" if self.clay_share[index] >= 0.5 else None,
            sand_share=sand,
            fit=None if self.no_su[index] else _fit_stratum(own, near, self.choices),
        )


def _fit_stratum(read: Series, near: NDArray[np.bool_], choices: Choices) -> Fitted:
    """A stratum's mean is level if that describes its readings as well as a line does."""
    series = read.without(near, "beside a boundary") if (~near).sum() >= 10 else read
    if series.kind == "su":
        series = series.without(series.drained, DRAINED)
    fit = fit_series(read, series, choices)
    if choices.linear and not fit.gains:
        level = fit_series(read, series, replace(choices, linear=False))
        # A gain that is left out comes back as a θ that is too long to fix, a wider scatter or a misfit.
        alike = (level.cov or 0) <= 1.1 * (fit.cov or np.inf)
        if level.scale_of_fluctuation["z"] and alike and len(level.doubts) <= len(fit.doubts):
            return level
    return fit
