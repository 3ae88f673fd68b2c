"""`fit_field`: read, select, convert, fit and check."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from georel.errors import InputError
from georel.inputs.kinds import RandomField, by_axis
from georel.site.fitting.field import as_field
from georel.site.fitting.layers import Ground, Stratum
from georel.site.fitting.result import Choices, Fitted, fit_series
from georel.site.fitting.text import paste_block, summary
from georel.site.formats.tabular import from_columns
from georel.site.options import Cone, Layout, bounded
from georel.site.readings.coordinates import located
from georel.site.readings.load import read_series, series_from
from georel.site.readings.series import Series, find_hole, select
from georel.site.readings.setting import in_one_grid, positioned, with_setting
from georel.site.readings.soil import undrained
from georel.site.readings.strength import converted
from georel.validation import choice


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FieldFit(Fitted):
    """A random field fitted to site data. Print it for a summary.

    `rows`, `depth_min`, `depth_max` (m) and `mean` describe the chosen readings as the file has them. The
    rest describes the fitted quantity, in `fitted.unit`, and is None where the data cannot fix it.
    `status` is `ok`, `imprecise` (θ or the noise is not fixed), `suspect` (see `warnings`) or `failed`.
    """

    ground: Ground | None = None

    @property
    def boundaries(self) -> list[float]:
        """The depths in m at which one stratum gives way to another."""
        return [boundary.depth for boundary in self.ground.boundaries] if self.ground else []

    @cached_property
    def strata(self) -> tuple[Stratum, ...]:
        """The strata from the top down, each with a fit of its own. Empty where there is no boundary."""
        numbers = range(len(self.boundaries) + 1)
        return tuple(map(self.ground.stratum, numbers)) if self.ground and self.boundaries else ()

    def to_field(self) -> RandomField:
        """The one field that was fitted, with its trend's uncertainty, and any reason to suspect it."""
        return as_field(self, {})

    def to_toml(self) -> str:
        """The fitted numbers as lines for the [inputs] table of a study: in layers, if there are strata."""
        return paste_block(self, self.strata)

    def to_dict(self) -> dict[str, Any]:
        """What `georel fit --json` prints."""
        strata = [stratum.to_dict() for stratum in self.strata]
        return super().to_dict() | {"boundaries": self.boundaries, "strata": strata}

    def __repr__(self) -> str:
        return summary(self, self.strata)


def fit_field(
    data: Any,
    values: ArrayLike | None = None,
    *,
    layout: Layout | None = None,
    cone: Cone | None = None,
    holes: str | Sequence[str] | None = None,
    positions: Mapping[str, tuple[float, float]] | None = None,
    coordinates: str | os.PathLike[str] | None = None,
    depth_range: tuple[float, float] | None = None,
    spacing: float | None = None,
    trend: str = "linear",
    distribution: str = "lognormal",
    scale_of_fluctuation: Mapping[str, float] | None = None,
) -> FieldFit:
    """Fit a trend, a cov, θ and measurement noise to site data, by restricted maximum likelihood.

    `data` is a path, several paths, a DataFrame or a mapping of columns; or an array of depths, with
    `values` beside it. `holes` and `depth_range` (m) choose the readings, and `spacing` (m) thins them.
    `positions` gives (x, y) in m by hole, where the data do not. So does `coordinates`, the path of a table
    of hole, easting, northing and optionally level, in which a hole may also go by the name of its file.
    `trend` is `linear` or `constant`. A `lognormal` field has one cov at every depth, and a `normal` one
    has one std. Any θ in `scale_of_fluctuation` is held, not fitted.

    The model is one layer with exponential correlation. Where the readings show several, the fit is
    `suspect`, and `strata` holds one for each. It knows nothing of a bias that all the readings share, such
    as a vane's correction or a wrong Nkt.
    """
    choices = Choices(
        linear=choice("trend", trend, ("linear", "constant")) == "linear",
        distribution=choice("distribution of a fit to data", distribution, ("lognormal", "normal")),
        spacing=None if spacing is None else bounded("spacing", spacing, 1e-3),
        held=checked_scales(scale_of_fluctuation),
    )
    if not isinstance(coordinates, str | os.PathLike | None):
        raise InputError(f"coordinates must be the name of a file, not {coordinates!r}.")
    layout = layout or Layout()
    whole = positioned(_read(data, values, layout, cone is not None), positions)
    read = select(whole, holes, depth_range)
    if coordinates is not None:
        placed = {find_hole(whole, str(name)) for name in positions or ()}
        read = located(read, Path(coordinates), layout.encoding, placed)
    read = in_one_grid(read)
    profile = converted(with_setting(read, cone), cone)
    series = undrained(profile) if profile.kind == "su" else profile
    ground = Ground(profile, choices)
    return FieldFit(**vars(fit_series(read, series, choices, ground.crossing())), ground=ground)


def checked_scales(scales: object) -> dict[str, float]:
    """Scales of fluctuation by axis, as a user gave them."""
    given = by_axis("scale_of_fluctuation", {} if scales is None else scales)
    return {axis: bounded(f"scale_of_fluctuation.{axis}", given[axis], 1e-6) for axis in given}


def _read(data: Any, values: ArrayLike | None, layout: Layout, prefer_cone: bool) -> Series:
    if values is not None:
        name = "qc" if prefer_cone else "value" if layout.test else "su"
        data = {"depth": np.asarray(data), name: np.asarray(values)}
    if hasattr(data, "keys"):
        return series_from(from_columns(data, layout, prefer_cone), "data")
    paths = list(data) if np.iterable(data) and not isinstance(data, str) else [data]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError(
            "data must be a path, a list of paths or a table of columns; or give depths and values."
        )
    return read_series([Path(path) for path in paths], layout, prefer_cone)
