"""Whether a study's data are what its input calls for, and whether each of its keys has an effect."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from georel.files.units import conflict, kilopascals
from georel.site.fitting.result import Fitted
from georel.site.formats.quantities import QU, REMOULDED, SU, UNNAMED, quantity
from georel.site.readings.series import Series

# A strength, though not surely su. The layers of one are often named for their soil.
_STRENGTH = re.compile(
    r"((soft|stiff|upper|lower|marine|clay|crust|peat|mud|seam|layer|soil)[_0-9]*)+|(.*_)?strength[_0-9]*",
    re.I,
)
_BESIDE_SU = re.compile(r"factor|bias|correction|error|wave|^peak", re.I)
_NO_STRENGTH = re.compile(r"weight|density|water_content|modulus|friction|^(gamma|k0|ocr|phi)(_|$)", re.I)
_UNLIKE = 5.0  # the factor by which a given mean may differ from the readings


def _wanted(name: str) -> str | None:
    """What an input of this name is, where the name tells."""
    found = quantity(name)
    vague = found == SU and (
        _BESIDE_SU.search(name) or not re.search("[sc]_?u|shear|undrained|vane", name, re.I)
    )
    return None if found == UNNAMED or vague else found


def implied_test(name: str, spec: Mapping[str, Any]) -> str | None:
    """`other` for an input that may not be su, so that its column is neither halved nor refused."""
    wanted = _wanted(name)
    return "other" if wanted != SU and (wanted is not None or "value" in spec) else None


def mismatches(name: str, spec: Mapping[str, Any], series: Series) -> Iterator[str]:
    """Doubts that the series is what the input `name` calls for. One that cannot be is refused."""
    wanted, named = _wanted(name), "value" in spec
    if "test" in spec or "nkt" in spec:
        return
    if series.kind == "su":
        passed_over = wanted in map(quantity, series.unused)
        if wanted not in (None, SU) and not named and (passed_over or _NO_STRENGTH.search(name)):
            yield (
                f"'{name}' is fitted to {series.name}, though its name is that of {wanted}. Name the column "
                "that is meant with value."
            )
        return
    held, column = quantity(series.name, series.unit), f"'{series.name}'"
    if held == QU and wanted != QU:
        yield (
            f"'{name}' is fitted to {column} as it stands, which is twice su. "
            'Give test = "qu" to halve it, or test = "other" to keep it.'
        )
    if wanted != SU and (named or wanted or not _STRENGTH.fullmatch(name)):
        return
    if held not in (None, SU, QU, UNNAMED, REMOULDED):
        raise series.error(
            f"{column} is {held}, and '{name}' needs a strength. Name another column with value. If it is "
            'what you mean, give test = "su" or "other".'
        )
    if series.unit and not kilopascals(series.unit) and re.search("[/0-9]", series.unit):
        yield f"{column} is in '{series.unit}', which is not a known unit of stress. Give value_unit."
    elif held is None and not named:
        yield (
            f"'{name}' is fitted to the column {column}, which is not known to be an undrained strength. Say "
            'what it holds with test = "su" or "qu".'
        )


def unlike_the_data(spec: Mapping[str, Any], unit: str | None, fit: Fitted, mean: float) -> Iterator[str]:
    """Doubts about numbers that seem to be in another unit than the field, whose mean is `mean`."""
    series = fit.fitted
    if fit.read.unit_stated and kilopascals(unit or "") and conflict(unit, series.unit):
        yield (
            f"The input's unit is given as {unit}, but the readings are taken in {series.unit}. Give the "
            f"other inputs in {series.unit}, and correct the unit."
        )
    middle = float(np.median(series.value)) if len(series) else 0.0
    if "mean" in spec and min(middle, mean) > 0 and not 1 / _UNLIKE < mean / middle < _UNLIKE:
        yield (
            f"The given mean, {mean:.3g}, is far from the readings' {middle:.3g}"
            f"{f' {series.unit}' if series.unit else ''}. Give it in their unit."
        )
    if spec.get("condition") and spec.get("noise", 0) >= 1:
        yield f"noise = {spec['noise']:g} is a cov, and makes the error as large as the reading. 5% is 0.05."


def unlike_the_fit(given: Mapping[str, float], fit: Fitted) -> Iterator[str]:
    """A note on a given θ that the readings contradict."""
    low, high = fit.intervals.get("theta_z", (None, None))
    if low and high and not low <= given.get("z", low) <= high:
        yield f"The given vertical θ is outside the data's 95% interval, {low:.2g} to {high:.2g} m."


def idle_keys(spec: Mapping[str, Any], unit: str | None, fit: Fitted) -> Iterator[str]:
    """Notes on keys that do nothing as they are given."""
    if not spec.get("condition") and (idle := [key for key in ("noise", "origin", "bearing") if key in spec]):
        yield f"Without condition = true, {' and '.join(idle)} {'have' if idle[1:] else 'has'} no effect."
    if "mean" in spec and spec.get("statistical_uncertainty"):
        yield "A given mean is taken as certain, so statistical_uncertainty acts on the cov and θ alone."
    if "prior" in spec and not spec.get("statistical_uncertainty", True):
        yield "With statistical_uncertainty = false, the prior acts only where the best fit gives no θ."
    if not fit.read.unit_stated and kilopascals(unit or "") not in (None, 1.0):
        yield f'unit = "{unit}" is a label, and converts nothing. value_unit turns the readings into kPa.'
