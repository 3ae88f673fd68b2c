"""Readings of a cone that say more of the test, or of a stone, than of the clay.

Each is told by how far it leaves the running median of its sounding, against the scatter about that median
(the filter of Hampel 1974). The kinds are those of Lunne, Robertson and Powell (1997).

A low reading is left out only if it recurs at the length of a rod, or is thinner than the cone and shows in
no other hole. So a weak seam stays.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from georel.contract import Array
from georel.files.units import kilopascals
from georel.site.readings.series import Series
from georel.site.readings.soil import DRAINED
from georel.site.readings.stresses import WATER

REASONS = (
    "",
    "in open hole, where the cone meets less than the weight of water",
    "at the start of a sounding, before the cone is fully in the soil",
    "dips at rod changes",
    "single low readings, thinner than the cone, that no other hole shows",
    "peaks at stones, shells or thin lenses of sand",
    "raised by the sand beside them, which a cone feels from 0.15 m away",
)
_OPEN, _START, _ROD, _LONE, _PEAK, _FLANK = range(1, 7)
_RODS = (3.0, 2.0, 1.5, 1.2, 1.0, 0.9144)  # m
_SLIP = 0.08  # m that a rod change may lie from where the others put it
_WIDEST_DIP, _CONE, _WIDEST_PEAK, _ENTRY, _SEAM = 0.125, 0.045, 0.5, 0.2, 0.4  # m
_FELT = 0.15  # m
_COARSEST = 0.11  # m between readings

Rows = NDArray[np.intp]


def _median(values: Array, length: float, spacing: float) -> Array:
    """The running median, mirrored at the ends. SciPy's `median_filter` corrupts memory in version 1.15."""
    import pandas as pd

    half = max(min(int(length / spacing) // 2, len(values)), 2)
    mirrored = pd.Series(np.pad(values, half, mode="reflect"))
    return np.asarray(mirrored.rolling(2 * half + 1).median())[2 * half :]


def _departures(logs: Array, length: float, spacing: float) -> tuple[Array, Array]:
    """From the running median over `length`: as they are, and in standard deviations."""
    off = logs - _median(logs, length, spacing)
    usual = max(float(np.quantile(np.abs(off), 0.8)) / 1.28, 0.005)
    return off, off / np.maximum(1.48 * _median(np.abs(off), 2.0, spacing), usual)


def _runs(core: NDArray[np.bool_], flank: NDArray[np.bool_]) -> list[Rows]:
    """The unbroken stretches of `flank` that hold any of `core`."""
    labels, _ = ndimage.label(flank | core)
    return [np.flatnonzero(labels == number) for number in np.unique(labels[core])]


def _at_a_step(logs: Array, rows: Rows, reach: int) -> bool:
    """Whether high readings are only the edge of a stronger stratum, by `reach` readings on each side."""
    sides = (logs[max(rows[0] - reach, 0) : rows[0]], logs[rows[-1] + 1 :][:reach])
    levels = [float(np.median(own)) for own in sides if len(own)]
    return bool(levels) and bool(logs[rows].max() - max(levels) < np.ptp(levels) / 2)


def _rod_changes(depth: Array, dips: list[Rows], strong: NDArray[np.bool_], spacing: float) -> list[Rows]:
    """The dips that recur at one rod's length, if half of the places have a `strong` one."""
    places, best = np.array([depth[rows[0]] for rows in dips]), list[Rows]()
    most = 2.0
    for rod in _RODS if strong.sum() >= 3 else ():
        for anchor in places[strong]:
            turns = (places - anchor) / rod
            hits = np.abs(turns - turns.round()) * rod <= _SLIP + 1e-9
            count = len(np.unique(turns[hits & strong].round()))
            if count > most and count >= 0.5 * (np.ptp(depth) // rod):
                most, best = count, [dips[index] for index in np.flatnonzero(hits)]
    widest = 2 * np.median([len(rows) for rows in best] or 0) + _CONE / 2 / spacing
    return [rows for rows in best if len(rows) <= widest]


def _in_hole(depth: Array, value: Array) -> tuple[NDArray[np.int8], Array]:
    """Each reading's kind, with `value` in kPa. Then the depths of the other dips, which may be seams."""
    kind = np.zeros(len(depth), np.int8)
    first = int(np.argmax(value > WATER * np.maximum(depth, 1.0)))  # less than a metre's is a drift of zero
    first *= bool(depth[first] - depth[0] >= _ENTRY and np.mean(value[:first] <= WATER * depth[:first]) > 0.5)
    kind[:first], own, depth = _OPEN, kind[first:], depth[first:]
    if len(depth) < 30 or not 0 < (spacing := float(np.median(np.diff(depth)))) <= _COARSEST:
        return kind, depth[:0]
    logs = np.log(np.maximum(value[first:], 0.01 * max(float(np.median(value)), 1.0)))
    (off, score), (sharp, sharpness) = (_departures(logs, length, spacing) for length in (1.0, 0.3))

    for rows in _runs((score > 4.5) & (off > 0.15), score > 1.5):
        if len(rows) * spacing <= _WIDEST_PEAK and not _at_a_step(logs, rows, round(_WIDEST_PEAK / spacing)):
            own[rows] = _PEAK
    dips = _runs((sharpness < -2.5) & (sharp < -0.04), sharpness < -1.5)
    dips = [rows for rows in dips if len(rows) * spacing <= _WIDEST_DIP]
    least = np.array([sharpness[rows].min() for rows in dips])
    for rows, low in zip(dips, least, strict=True):
        if low < -6 and sharp[rows].min() < -0.2 and len(rows) * spacing <= _CONE:
            own[rows] = _LONE
    for rows in _rod_changes(depth, dips, least < -4, spacing):
        own[rows] = _ROD
    entered = int(np.argmax((sharp > -0.2) | (sharpness > -3)))
    own[: entered * bool(depth[entered] - depth[0] <= _ENTRY)] = _START
    return kind, depth[(own == _LONE) | ((own == 0) & (score < -3))]


def with_artefacts(series: Series) -> Series:
    """A cone's whole soundings, with each reading's `artefact`: its index in `REASONS`."""
    if series.kind not in ("qc", "qt") or not (factor := kilopascals(series.unit or "")):
        return series
    kind, seams = np.zeros(len(series), np.int8), []
    holes = [rows[np.argsort(series.depth[rows], kind="stable")] for rows in series.by_hole().values()]
    for number, rows in enumerate(holes):
        if (rows := rows[~(series.depth[rows] < series.top[rows] - 1e-9)]).size:
            kind[rows], depths = _in_hole(series.depth[rows], factor * series.value[rows])
            seams += [(number, own, series.level[rows[0]] - own) for own in depths]
    hole, depth, level = np.reshape(seams, (-1, 3)).T
    for row in np.flatnonzero(kind == _LONE):
        apart = np.fmin(
            np.abs(depth - series.depth[row]), np.abs(level - series.level[row] + series.depth[row])
        )
        kind[row] *= not ((apart <= _SEAM) & (hole != series.index[row])).any()
    return replace(series, artefact=kind)


def _feeling_sand(series: Series) -> NDArray[np.bool_]:
    """The readings in clay that are raised by sand just above or below them."""
    found = np.zeros(len(series), bool)
    for rows in series.by_hole().values() if (series.spacing or np.inf) <= _COARSEST else ():
        sand, clay = series.depth[rows[series.drained[rows]]], rows[~series.drained[rows]]
        if sand.size and len(clay) > 10:
            before, after = np.searchsorted(sand, series.depth[clay] + [[-_FELT], [_FELT]])
            usual = _median(series.value[clay], 1.5, series.spacing or 1.0)
            found[clay] = (after > before) & (series.value[clay] > 1.15 * usual)
    return found


def without_artefacts(series: Series) -> Series:
    """The series less its artefacts, each counted under its reason. Sand that is no thin lens stays."""
    if series.test != "cone":
        return series
    series = series.without(
        series.drained & (series.artefact == _PEAK) & (series.drained.mean() < 0.5), DRAINED
    )
    series = replace(
        series, artefact=np.where(_feeling_sand(series), _FLANK, series.artefact).astype(np.int8)
    )
    return _without(series, range(1, _FLANK)).or_refuse()


def without_flanks(series: Series) -> Series:
    """The series less the readings beside sand. They go last, since they show where the sand ends."""
    return _without(series, [_FLANK])


def _without(series: Series, kinds: Iterable[int]) -> Series:
    for kind in kinds:
        if not (rows := (series.artefact == kind) & (~series.drained | (kind == _OPEN))).any():
            continue
        depths = np.unique(series.depth[rows].round(1))
        depths = depths[np.diff(depths, prepend=-np.inf) > 0.25]
        where = ", ".join(f"{z:g}" for z in depths[:12]) + " m" + " and deeper" * (len(depths) > 12)
        series = series.without(rows, REASONS[kind]).noting(f"Left out near {where}: {REASONS[kind]}.")
    return series
