"""From readings as the file has them to the quantity that is fitted: su in kPa, where that can be had."""

from dataclasses import replace

import numpy as np

from georel.contract import Array
from georel.files.units import kilopascals
from georel.site.options import Cone
from georel.site.readings.series import Series, listed
from georel.site.readings.soil import classified
from georel.site.readings.stresses import WATER, overburden

_USUAL = Cone(nkt=15.0, unit_weight=18.0)  # it serves to name the soil where no su is asked for


def converted(series: Series, cone: Cone | None) -> Series:
    """Strengths in kPa. Cone resistance with no `cone`, and whatever is not a stress, stay as they are.

    A cone's readings in sand are marked as `drained`, and are still there.
    """
    is_cone = series.kind in ("qc", "qt")
    series = series.without(
        series.depth - series.lowered < series.top - 1e-9, "in the predrilled part of the hole"
    )
    if cone is not None and not is_cone:
        raise series.error(f"nkt was given, but the series is {series.name}, not cone resistance.")
    factor = kilopascals(series.unit or "")
    if cone is None and is_cone and factor and len(series):
        return classified(series, _roughly_corrected(series, factor), _USUAL)
    if cone is None and (is_cone or (series.kind == "other" and factor is None)):
        return series
    if factor is None:
        unknown = f"is in '{series.unit}', which is not a known unit of stress"
        stated = unknown if series.unit else "has no unit"
        raise series.error(f"the {series.name} {stated}. Give value_unit, such as kPa or MPa.")
    if factor != 1:
        series = series.noting(f"Converted from {series.unit} to kPa.")
    series = replace(series, value=series.value * factor, unit="kPa")
    if cone is not None:
        series = _from_cone(_corrected(series, cone), cone)
    clay = series.value[~series.drained]
    if clay.size and series.kind == "su" and not 0.5 <= (middle := np.median(clay)) <= 600:
        series = series.warning(f"The median strength is {middle:.3g} kPa, unlike a clay's. Check the unit.")
    return series


def _roughly_corrected(series: Series, factor: float) -> Array:
    """qt in kPa, as nearly as the file allows."""
    qc = series.value * factor
    qt = qc + np.clip(1 - series.area_ratio, 0, 0.7) * np.where(np.isinf(series.u2), np.nan, series.u2)
    qt = np.where(np.isfinite(series.qt), series.qt, np.where(qt > 0, qt, qc))
    return qc if series.kind == "qt" else qt


def _corrected(series: Series, cone: Cone) -> Series:
    """The series as qt: as the file gives it, or from qc and u2. Each hole takes one route."""
    if series.kind == "qt":
        idle = "" if cone.area_ratio is None else ", so area_ratio has no effect"
        return series.noting(f"qt is as the file gives it{idle}.")
    qt = series.value.copy()
    routes: dict[str, None] = {}
    uncorrected = []
    for name, rows in series.by_hole().items():
        # A column of zeros is a channel that was not there.
        has_u2, has_qt = (np.nan_to_num(column[rows]).any() for column in (series.u2, series.qt))
        if has_qt and (cone.area_ratio is None or not has_u2):
            qt[rows] = series.qt[rows]
            routes["qt is as the file gives it."] = None
        elif has_u2:
            ratio = np.full(len(rows), cone.area_ratio or series.area_ratio[rows])
            if not ((ratio >= 0.3) & (ratio <= 1)).all():
                raise series.error(f"hole {name} has u2, but no usable area ratio. Give area_ratio.")
            qt[rows] += np.where(np.isinf(series.u2[rows]), 1.0, 1 - ratio) * series.u2[rows]
            origin = "from the file" if cone.area_ratio is None else "as given"
            routes[f"qt = qc + (1 − a) u2, with the area ratio a = {ratio[0]:g} {origin}."] = None
        else:
            uncorrected.append(name)
    if uncorrected:
        series = series.warning(
            f"There is no u2 in {listed(uncorrected)}, so qc stands for qt. In soft clay that makes su low."
        )
    if np.isinf(qt).any():
        raise series.error("u2 or qt has no known unit. State it in the header, as in u2 (kPa).")
    series = replace(series, value=qt, notes=(*series.notes, *routes))
    return series.without(np.isnan(qt), "u2 or qt is blank or void")


def _from_cone(series: Series, cone: Cone) -> Series:
    qt, total = (
        series.value,
        overburden(series.depth - series.lowered, cone.weights) + WATER * cone.water_depth,
    )
    soil = "σv0" if isinstance(cone.weights, tuple) else f"{cone.weights:g} z"
    water = f" − {WATER * cone.water_depth:g}" if cone.water_depth else ""
    series = replace(series, value=(qt - total) / cone.nkt, kind="su", test="cone")
    series = series.noting(f"su = (qt − {soil}{water}) / {cone.nkt:g}.")
    if cone.water_depth and not (series.water_depth > 0).any():
        series = series.noting(
            f"water_depth is taken as {cone.water_depth:g} m of free water over the ground, not as the depth "
            f"of the groundwater. It lowers su by {WATER * cone.water_depth / cone.nkt:.2g} kPa."
        )
    return classified(series, qt, cone)
