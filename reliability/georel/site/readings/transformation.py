"""From what a test reads to the strength of the ground: its correction, and the error that is left.

The error is one lognormal factor on every reading. Its usual covs are after Phoon and Kulhawy (1999).
Reference strengths update it by Bayes' rule, in logarithms:

    mean of ln(reference / reading) = ln factor + the reference's own factor + the scatter of that mean

Limits: the factor is the same at every depth.
"""

from dataclasses import dataclass, replace

import numpy as np

from georel.contract import Array
from georel.errors import InputError
from georel.inputs.kinds import check_transformation
from georel.site.options import bounded
from georel.site.readings.series import Series

USUAL_COV = {"cone": 0.2, "vane": 0.1, "laboratory test": 0.1, "": 0.0}
_BESIDE = 0.25  # m above and below a reference strength, over which the readings are averaged
_PAIR_STD, _PAIR_WEIGHT = 0.15, 4.0  # the prior scatter of one pair, and its worth in pairs
_PAIR_THETA = 1.0  # m: pairs closer than this in one hole err alike
_CONFLICT = 3.0  # standard deviations


@dataclass(frozen=True)
class Correction:
    """What a vane's strengths are multiplied by, and on what grounds."""

    factor: float
    grounds: str


def vane_correction_from(factor: object, liquid_limit: object, plasticity_index: object) -> Correction | None:
    """By EN 1997-2, annex I, from the liquid limit, or after Bjerrum (1972) from the plasticity index."""
    if sum(own is not None for own in (factor, liquid_limit, plasticity_index)) > 1:
        raise InputError("Give one of vane_correction, liquid_limit and plasticity_index.")
    if liquid_limit is not None:
        limit = bounded("liquid_limit", liquid_limit, 10, 1000, " Give it in per cent.")
        return Correction(float(np.clip((43 / limit) ** 0.45, 0.5, 1.2)), f"for a liquid limit of {limit:g}%")
    if plasticity_index is not None:
        index = bounded("plasticity_index", plasticity_index, 3, 500, " Give it in per cent.")
        found = float(np.clip(1.7 - 0.54 * np.log10(index), 0.5, 1.2))
        return Correction(found, f"for a plasticity index of {index:g}%")
    return None if factor is None else Correction(bounded("vane_correction", factor, 0.3, 1.5), "as given")


def corrected(series: Series, correction: Correction | None) -> Series:
    """A vane's strengths times their correction. A plain column of su that has one is a vane's."""
    if correction is None:
        advice = "Give liquid_limit, plasticity_index or vane_correction, unless the file has done it."
        return (
            series.noting(f"The vane's strengths are not corrected. {advice}")
            if series.test == "vane"
            else series
        )
    if series.kind != "su" or series.test not in ("vane", ""):
        raise series.error(f"a vane's correction was given, but this is {series.name}. Leave it out.")
    series = replace(series, value=series.value * correction.factor, test="vane")
    return series.noting(
        f"The vane's strengths are multiplied by {correction.factor:.3g}, {correction.grounds}."
    )


def _paired(series: Series, reference: Series) -> Array:
    """The mean reading beside each reference strength: in the nearest hole that has any, or in them all."""
    sums, counts = np.zeros((2, len(series.holes), len(reference)))
    distance = np.zeros(sums.shape)
    for number, rows in enumerate(series.by_hole().values()):
        low, high = np.searchsorted(
            series.depth[rows], np.add.outer([-_BESIDE, _BESIDE + 1e-9], reference.depth)
        )
        running = np.r_[0.0, np.cumsum(series.value[rows])]
        sums[number], counts[number] = running[high] - running[low], high - low
        distance[number] = np.hypot(reference.x - series.x[rows[0]], reference.y - series.y[rows[0]])
        distance[number, reference.hole == series.hole[rows[0]]] = 0.0
    distance = np.where(counts > 0, np.nan_to_num(distance, nan=1e12), np.inf)
    nearest = distance <= distance.min(axis=0) + 1e-6
    with np.errstate(invalid="ignore"):
        return np.asarray((sums * nearest).sum(axis=0) / (counts * nearest).sum(axis=0))


def transformed(
    series: Series, given: object, reference: Series | None, nkt: float | None
) -> tuple[Series, float]:
    """The series, calibrated by any reference strengths, and the cov of the factor that is left on it.

    `given` is the user's cov for the test before any calibration.
    """
    cov = USUAL_COV[series.test] if given is None else check_transformation(given)
    if reference is None:
        if given is None and series.kind == "su" and not cov:
            series = series.noting(
                "The file does not say what test gave su, so it is taken as the true strength. For a vane or "
                "a laboratory test, give transformation_cov = 0.1."
            )
        return series, cov
    if series.kind != "su" or reference.kind != "su":
        wrong = reference if series.kind == "su" else series
        raise wrong.error(f"reference sets strengths against strengths, but this is {wrong.name}.")
    beside = _paired(series.take(~series.drained & (series.artefact == 0)).or_refuse(), reference)
    pairs = reference.take(usable := (beside > 0) & (reference.value > 0))
    if not len(pairs):
        raise reference.error(
            f"no reference strength is within {_BESIDE:g} m in depth of a reading that is fitted."
        )
    logs, count = np.log(pairs.value / beside[usable]), 1 + np.tanh(pairs.gaps / _PAIR_THETA).sum()
    # The posterior mean of the pairs' variance, which is larger for their being few.
    scatter = (_PAIR_WEIGHT * _PAIR_STD**2 + len(logs) * logs.var()) / (_PAIR_WEIGHT + len(logs) - 3)
    before, own = np.log1p(np.square([cov or USUAL_COV["cone"], USUAL_COV[reference.test]]))
    error = own + scatter / count
    gap = logs.mean() - own / 2 + before / 2
    variance = before * error / (before + error)
    factor = float(np.exp(-before / 2 + gap * before / (before + error) + variance / 2))
    cov = 0.0 if given == 0 else float(np.sqrt(np.expm1(variance)))
    what = f"make Nkt {nkt / factor:.3g}, in place of {nkt:g}" if nkt else f"multiply su by {factor:.3g}"
    exact = " They are taken as true strengths, since their file names no test." * (not reference.test)
    series = replace(series, value=series.value * factor, notes=(*series.notes, *_own_notes(reference)))
    series = series.noting(
        f"{len(pairs):,} of the {len(reference):,} reference strengths pair with readings, and {what}.{exact}"
    )
    for warning in reference.warnings:
        series = series.warning(f"In the reference: {warning}")
    if abs(gap) > _CONFLICT * np.sqrt(before + error):
        series = series.warning(
            f"The reference strengths are {np.exp(logs.mean()):.2g} times the readings, which the error of "
            "neither test explains. Check the units, the depths and nkt."
        )
    return series, cov


def _own_notes(reference: Series) -> list[str]:
    return [
        f"In the reference: {note}" for note in reference.notes if note.startswith(("Read as", "The vane"))
    ]
