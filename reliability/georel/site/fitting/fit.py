"""`fit_field`: read, select, convert, fit and check."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from georel import errors
from georel.contract import Array
from georel.errors import InputError
from georel.files.frames import as_plain, is_table
from georel.inputs.kinds import RandomField, by_axis
from georel.site.fitting.field import as_field, characteristic, characteristic_ends
from georel.site.fitting.layers import Ground, Stratum
from georel.site.fitting.prior import prior_from
from georel.site.fitting.result import Choices, Fitted, fit_series
from georel.site.fitting.text import paste_block, summary
from georel.site.formats.tabular import from_columns
from georel.site.options import Cone, Layout, bounded
from georel.site.readings.artefacts import with_artefacts, without_artefacts
from georel.site.readings.coordinates import located
from georel.site.readings.load import matching, read_series, series_from
from georel.site.readings.series import Series, find_hole, select
from georel.site.readings.setting import below_datum, in_one_grid, positioned, with_setting
from georel.site.readings.soil import undrained
from georel.site.readings.strength import converted
from georel.site.readings.transformation import Correction, corrected, transformed, vane_correction_from
from georel.validation import choice, flag, fraction


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FieldFit(Fitted):
    """A random field fitted to site data. Print it for a summary.

    `rows`, `depth_min`, `depth_max` (m) and `mean` describe the chosen readings as the file has them. The
    rest describes the fitted quantity, in `fitted.unit`, and is None where the data cannot fix it.
    `status` is `ok`, `imprecise` (θ or the noise is not fixed), `suspect` (see `warnings`) or `failed`.
    These numbers are the best fit. `to_field` and `characteristic` take the whole posterior.
    """

    ground: Ground | None = None
    artefacts: Series | None = None

    @property
    def boundaries(self) -> list[float]:
        """The depths in m at which one stratum gives way to another."""
        return [boundary.depth for boundary in self.ground.boundaries] if self.ground else []

    @cached_property
    def strata(self) -> tuple[Stratum, ...]:
        """The strata from the top down, each with a fit of its own. Empty where there is no boundary."""
        numbers = range(len(self.boundaries) + 1)
        return tuple(map(self.ground.stratum, numbers)) if self.ground and self.boundaries else ()

    def to_field(
        self,
        *,
        statistical_uncertainty: bool = True,
        condition: bool = False,
        origin: Sequence[float] | None = None,
        bearing: float | None = None,
    ) -> RandomField:
        """The one field that was fitted, with its uncertainties, and any reason to suspect it.

        With `condition` it honours the readings. `origin` and `bearing` then place the structure, as in a
        study.
        """
        keys = {"statistical_uncertainty": statistical_uncertainty, "condition": flag("condition", condition)}
        placing = {
            key: as_plain(own) for key, own in (("origin", origin), ("bearing", bearing)) if own is not None
        }
        if placing and not condition:
            raise InputError(f"{min(placing)} places the readings, so it needs condition=True.")
        return as_field(self, keys | placing)

    def characteristic(
        self, depth: ArrayLike, *, averaging_length: float | None = None, probability: float = 0.05
    ) -> Array:
        """The 5% fractile of the average over a length about each depth, with every uncertainty in it.

        It is for a place with no readings, and comes from the stratum at that depth. It is NaN in sand.
        """
        length = self.averaging_length if averaging_length is None else _length(averaging_length)
        z, level = np.ravel(np.asarray(depth, dtype=float)), fraction("probability", probability)
        found, number = np.full(len(z), np.nan), np.searchsorted(self.boundaries, z, "right")
        for index, fit in enumerate([own.fit for own in self.strata] or [self]):
            if fit is not None and (rows := number == index).any():
                found[rows] = characteristic(fit, z[rows], length, level)
        return found.reshape(np.shape(depth))

    def to_toml(self) -> str:
        """The fitted numbers as lines for the [inputs] table of a study: in layers, if there are strata."""
        return paste_block(self, self.strata)

    def to_dict(self) -> dict[str, Any]:
        """What `georel fit --json` prints."""
        strata = [stratum.to_dict() for stratum in self.strata]
        ends = None if strata else characteristic_ends(self, self.depth_min, self.depth_max)
        return super().to_dict() | {"characteristic": ends, "boundaries": self.boundaries, "strata": strata}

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
    coordinates: Any = None,
    depth_range: tuple[float, float] | None = None,
    spacing: float | None = None,
    trend: str = "linear",
    distribution: str = "lognormal",
    scale_of_fluctuation: Mapping[str, float] | None = None,
    datum: float | None = None,
    prior: Mapping[str, Any] | None = None,
    transformation_cov: float | None = None,
    reference: Any = None,
    vane_correction: float | None = None,
    liquid_limit: float | None = None,
    plasticity_index: float | None = None,
    averaging_length: float = 1.0,
) -> FieldFit:
    """Fit a trend, a cov, θ and measurement noise to site data: their best values, and their posterior.

    `data` is a path or a pattern, several of them, a pandas or xarray object, or a mapping of columns; or an
    array of depths, with `values` beside it. `holes` and `depth_range` (m) choose the readings, and `spacing`
    (m) thins them. `positions` gives (x, y) in m by hole, where the data do not. So does `coordinates`, a
    table of hole, easting, northing and optionally level, in which a hole may also go by the name of its
    file. With a `datum`, depths are measured from that level. `trend` is `linear` or `constant`. A
    `lognormal` field has one cov at every depth, and a `normal` one has one std. Any θ in
    `scale_of_fluctuation` is held.

    `prior` gives 90% ranges, as in `{"cov": [0.1, 0.5], "scale_of_fluctuation": {"z": [0.4, 5.0]}}`, which
    are soft clay's. `transformation_cov` is the error that all the readings share: 0.2 for a cone, and 0.1
    for a vane or a laboratory test. `reference` holds strengths, in any form that `data` takes, which
    calibrate the readings and narrow that error. A vane is corrected by `vane_correction`, or by its
    `liquid_limit` or `plasticity_index` in per cent. `averaging_length` (m) is that of the characteristic
    value.

    The model is one layer. Where the readings show several, the fit is `suspect`, and `strata` holds one for
    each.
    """
    linear = choice("trend", trend, ("linear", "constant")) == "linear"
    choice("distribution of a fit to data", distribution, ("lognormal", "normal"))
    held, layout = checked_scales(scale_of_fluctuation), layout or Layout()
    correction = vane_correction_from(vane_correction, liquid_limit, plasticity_index)
    if not isinstance(coordinates, str | os.PathLike | None) and not is_table(coordinates):
        raise InputError(f"coordinates must be the name of a file, or a table, not {coordinates!r}.")
    others = [*paths_in(coordinates), *paths_in(reference)]
    whole = positioned(_read(data, values, layout, cone is not None, others), positions)
    read = select(with_artefacts(whole) if cone else whole, holes, depth_range if datum is None else None)
    if coordinates is not None:
        placed = {find_hole(whole, str(name)) for name in positions or ()}
        read = located(read, coordinates, layout.encoding, placed)
    read = in_one_grid(read if datum is None else select(below_datum(read, datum), None, depth_range))
    profile = converted(with_setting(read, cone), cone)
    strengths = None if reference is None else _reference(reference, coordinates, datum, correction)
    if strengths is None or profile.test == "vane" or strengths.test == "laboratory test":
        profile = corrected(profile, correction)
    profile, cov = transformed(profile, transformation_cov, strengths, cone.nkt if cone else None)
    artefacts, profile = profile.take(profile.artefact > 0), without_artefacts(profile)
    choices = Choices(
        linear=linear,
        distribution=distribution,
        spacing=None if spacing is None else bounded("spacing", spacing, 1e-3),
        held=held,
        prior=prior_from(prior, profile.kind != "other" or profile.unit == "kPa"),
        transformation_cov=cov,
        averaging_length=_length(averaging_length),
    )
    series = undrained(profile) if profile.kind == "su" else profile
    ground = Ground(profile, choices)
    return FieldFit(
        **vars(fit_series(read, series, choices, ground.crossing())), ground=ground, artefacts=artefacts
    )


def _length(given: object) -> float:
    return bounded("averaging_length", given, 0, 1000, " It is in m.")


def paths_in(data: Any, apart: Sequence[Path] = ()) -> list[Path]:
    """The files that `data` names, if it names any, other than a pattern's matches among those `apart`."""
    names = list(data) if np.iterable(data) and not isinstance(data, str) and not is_table(data) else [data]
    return matching(map(Path, names), apart) if all(isinstance(n, str | os.PathLike) for n in names) else []


def _reference(data: Any, coordinates: Any, datum: float | None, correction: Correction | None) -> Series:
    """The reference strengths in kPa. `coordinates` places their holes, if it has them all."""
    with errors.located("reference"):
        series = select(_read(data, None, Layout(), False, paths_in(coordinates)), None, None)
        if coordinates is not None:
            with suppress(InputError):
                series = located(series, coordinates, None, ())
        series = converted(series if datum is None else below_datum(series, datum), None)
        return series if series.test == "laboratory test" else corrected(series, correction)


def checked_scales(scales: object) -> dict[str, float]:
    """Scales of fluctuation by axis, as a user gave them."""
    given = by_axis("scale_of_fluctuation", {} if scales is None else scales)
    return {axis: bounded(f"scale_of_fluctuation.{axis}", given[axis], 1e-6) for axis in given}


def _read(
    data: Any, values: ArrayLike | None, layout: Layout, prefer_cone: bool, apart: Sequence[Path]
) -> Series:
    if values is not None:
        name = "qc" if prefer_cone else "value" if layout.test else "su"
        data = {"depth": np.asarray(data), name: np.asarray(values)}
    if is_table(data):
        return series_from(from_columns(data, layout, prefer_cone), "data")
    if not (paths := paths_in(data, apart)) and (not isinstance(data, list | tuple) or data):
        raise InputError(
            "data must be a path, a list of paths or a table of columns; or give depths and values."
        )
    return read_series(paths, layout, prefer_cone)
