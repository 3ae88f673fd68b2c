"""Which of a cone's readings are in drained soil, where there is no undrained strength to be had."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from georel.contract import Array
from georel.site.options import Cone
from georel.site.readings.series import Series, listed
from georel.site.readings.stresses import WATER, overburden, pore_pressure

DRAINED = "in sand or other drained soil, which has no su"
_ATMOSPHERE = 100.0  # kPa
_CAP = 1.7  # on the correction for stress, which would otherwise turn every clay near the surface into sand
_CLAY_INDEX = 2.6
_UNDRAINED_BQ = 0.3
"""So much excess pressure proves undrained penetration, as in a quick clay with no friction."""
_DRAINED_BQ, _DRAINED_Q = 0.1, 12.0
_NEAR = 0.3  # m: a reading with no friction of its own takes the class of one this close
_SANDY = 2500.0  # kPa of net resistance, which few clays reach
_CELL = 0.1  # m


def behaviour_index(net: Array, friction: Array, effective: Array) -> Array:
    """Robertson's Ic, with his stress exponent. The net resistance, fs and σ'v0 are in kPa."""
    across = np.log10(np.maximum(100 * friction / net, 0.1)) + 1.22
    index = np.full(len(net), 3.0)
    for _ in range(20):
        exponent = np.minimum(0.381 * index + 0.05 * effective / _ATMOSPHERE - 0.15, 1.0)
        normalised = net / _ATMOSPHERE * np.minimum((_ATMOSPHERE / effective) ** exponent, _CAP)
        index = np.hypot(3.47 - np.log10(normalised), across)
    return index


def classified(series: Series, qt: Array, cone: Cone) -> Series:
    """The series, sorted by hole and depth, with `drained` set and a note of how. `qt` is in kPa.

    Unless the cone gives it, the groundwater is at the depth that the file gives, or else at the surface.
    """
    depth, water_depth = series.depth - series.lowered, cone.water_depth
    table = np.maximum(np.nan_to_num(series.water_table), 0) if cone.pressures is None else cone.pressures
    total, still = overburden(depth, cone.weights), pore_pressure(depth, table)
    effective, net = np.maximum(total - still, 1.0), np.maximum(qt - total - WATER * water_depth, 1.0)
    index = behaviour_index(net, np.where(series.fs > 0, series.fs, np.nan), effective)
    excess = np.where(np.isinf(series.u2), np.nan, series.u2) - still - WATER * water_depth
    for rows in series.by_hole().values():
        index[rows] = _filled(series.depth[rows], index[rows])
        if not np.nan_to_num(series.u2[rows]).any():  # a column of zeros is a channel that was not there
            excess[rows] = np.nan
    ratio = excess / net
    by_friction = np.isfinite(index)
    by_pressure = ~by_friction & np.isfinite(ratio)
    stiff = net / np.maximum(effective, _ATMOSPHERE / _CAP) > _DRAINED_Q
    sandy = (index < _CLAY_INDEX) & ~(ratio > _UNDRAINED_BQ)
    drained = np.where(by_friction, sandy, stiff & (ratio < _DRAINED_BQ))
    series = replace(series, typed=by_friction | by_pressure, drained=drained)

    routes = [f"Robertson's Ic (drained below {_CLAY_INDEX:g})"] * bool(by_friction.any())
    routes += [
        f"the pore pressure, where there is no friction (drained if Bq < {_DRAINED_BQ:g} in firm ground)"
    ] * bool(by_pressure.any())
    if routes:
        stated = np.isfinite(series.water_table).any()
        water = (
            f"at the file's depth of {np.nanmedian(series.water_table):g} m" if stated else "at the surface"
        )
        water = water if cone.groundwater is None else "as given"
        series = series.noting(f"Soil type is from {' and '.join(routes)}, with groundwater {water}.")
    if drained.any():
        medians = [
            f"{name} {round(float(np.median(known)), 2) + 0.0:.2f}"
            for name, values in (("Ic", index), ("Bq", ratio))
            if (known := values[drained & np.isfinite(values)]).size
        ]
        found = f"({', '.join(medians)}){_where(series, drained)}"
        series = series.noting(f"{drained.sum():,} readings are in sand or other drained soil {found}.")
    return _unchecked(series, ~by_friction & ~by_pressure, net)


def undrained(series: Series) -> Series:
    """The series less its drained readings. One that is mostly sand is refused."""
    drained = series.drained
    if 2 * drained.sum() > len(series):
        found = next(note for note in reversed(series.notes) if "drained soil" in note)
        clay = _where(series, ~drained, least=0.5)
        choose = f"There is clay{clay}: choose it with depth_range (--top, --bottom), or leave"
        raise series.error(
            f"from {series.depth.min():g} to {series.depth.max():g} m the ground is mostly "
            f"sand, which has no undrained strength. Of {len(series):,}, {found} "
            f"{choose if clay else 'Leave'} out nkt to fit the cone resistance itself."
        )
    sandy = [name for name, rows in series.by_hole().items() if drained[rows].mean() > 0.5]
    if sandy:
        where = listed(sandy)
        series = series.warning(f"The ground is mostly sand in {where}, unlike the clay that is fitted.")
    return series.without(drained, DRAINED)


def _filled(depth: Array, values: Array) -> Array:
    known = np.flatnonzero(np.isfinite(values))
    if not known.size:
        return values
    nearest = known[np.searchsorted((depth[known][1:] + depth[known][:-1]) / 2, depth)]
    return np.where(np.isnan(values) & (np.abs(depth[nearest] - depth) <= _NEAR), values[nearest], values)


def _unchecked(series: Series, rows: NDArray[np.bool_], net: Array) -> Series:
    if not rows.any():
        return series
    text = (
        f"The soil type was not checked for {rows.sum():,} readings, which have no sleeve friction or pore "
        "pressure."
    )
    hard = rows & (net > _SANDY)
    if series.kind != "su" or hard.sum() <= 0.02 * len(series):
        return series.noting(text)
    return series.warning(
        f"{text} {hard.sum():,} are as hard as sand{_where(series, hard)}, and may have no su."
    )


def _where(series: Series, rows: NDArray[np.bool_], least: float = 0.0) -> str:
    """The thickest runs of depth in which `rows` are most of the readings, as words to end a phrase."""
    cell = np.unique(np.floor(series.depth / _CELL + 1e-6), return_inverse=True)[1]
    most = np.bincount(cell, rows) >= 0.5 * np.bincount(cell)
    if not most.any() and not least:
        most = np.bincount(cell, rows) > 0
    number, count = ndimage.label(most)
    depths = (series.depth[rows & (number[cell] == run)] for run in range(1, count + 1))
    runs = [(depth.min(), depth.max()) for depth in depths if np.ptp(depth) >= least]
    shown = sorted(sorted(runs, key=lambda run: run[0] - run[1])[:6])
    spans = [f"{top:g} to {bottom:g} m" if bottom > top else f"{top:g} m" for top, bottom in shown]
    return f" at {', '.join(spans)}{' and in thinner seams' * (len(runs) > 6)}" if runs else ""
