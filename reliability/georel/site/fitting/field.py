"""A fit as a random field, with whatever a study gives in place of the fitted numbers."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np

from georel.contract import Array
from georel.errors import InputError
from georel.inputs.families import LogNormal, Normal
from georel.inputs.kinds import Measurements, RandomField, TrendError, mean_table
from georel.inputs.statistics import CERTAIN, Statistics
from georel.site.fitting.checks import gist
from georel.site.fitting.predictive import fractile, horizontal
from georel.site.fitting.result import WILDEST, Fitted
from georel.site.options import bounded
from georel.site.readings.setting import APART, in_structure_axes, place

MARGINAL = ("lower", "characteristic")
_WIDEST = 0.5  # beyond the data, a lognormal trend's uncertainty stops growing at this standard deviation


def check_usable(fit: Fitted, spec: Mapping[str, Any]) -> None:
    """Refuse a fit that gives no field, even with the keys in `spec`."""
    source, spread = fit.read.source, "cov" in spec or "std" in spec
    if fit.estimate is None and not ("mean" in spec and spread):
        raise InputError(f"{source}: {fit.warnings[0]} Give mean and cov, or more data.")
    if fit.distribution == "lognormal" and (fit.cov or 0) >= WILDEST and not ("mean" in spec and spread):
        raise InputError(
            f"{source}: the fit is {fit.status}, and its cov of {fit.cov:.3g} is that of no one soil. "
            f"{' '.join(map(gist, fit.doubts))} Look at it with `georel fit`, and choose a depth_range with "
            "one stratum."
        )
    if fit.estimate is None and "z" not in {**fit.held, **spec.get("scale_of_fluctuation", {})}:
        raise InputError(f"{source}: {fit.warnings[0]} Give scale_of_fluctuation = {{ z = ... }}, in m.")


def as_field(best: Fitted, spec: Mapping[str, Any], given: Mapping[str, float] | None = None) -> RandomField:
    """The field, with the keys of a study's input in `spec`. Each θ that is `given` replaces the fit's."""
    check_usable(best, spec)
    uncertain = spec.get("statistical_uncertainty", True) and best.estimate is not None
    fit = best.predictive[0] if best.estimate and (uncertain or best.estimate.theta is None) else best
    scales = {axis: theta for axis, theta in fit.scale_of_fluctuation.items() if theta} | dict(given or {})
    statistics = _statistics(spec, best, scales) if uncertain else CERTAIN
    if spec.get("condition") and fit.posterior and fit.posterior.sharing.horizontal:
        apart = [
            a for a, own in zip("xy", in_structure_axes(fit.fitted, spec), strict=True) if np.ptp(own) > APART
        ]
        scales = dict.fromkeys(apart, horizontal(fit.posterior).posterior[1]) | scales
    mean = spec.get("mean", fit.mean_table())
    varies = isinstance(mean, list | tuple | Mapping)
    table = mean_table(mean) if varies else ((0.0, bounded("mean", mean, -np.inf)),)
    marginal = _marginal(spec, fit, table[0][1])
    notes = _notes(spec, fit, scales) + _included(spec, fit, statistics, uncertain)
    measurements = None
    if spec.get("condition", False):
        x, y, warnings = place(fit.fitted, spec, scales)
        middle = float(np.interp(np.median(fit.fitted.depth), *np.array(table).T))
        noise, diagnostics = _noise(spec, fit, _std(spec, fit, middle), middle)
        measurements = Measurements(fit.fitted.depth, fit.fitted.value, x, y, noise)
        notes += warnings + diagnostics
    return RandomField(
        marginal,
        scales,
        correlation=spec.get("correlation", "exponential"),
        mean=table,
        trend_error=_trend_error(spec, fit) if uncertain and "mean" not in spec else None,
        measurements=measurements,
        notes=tuple(notes),
        doubts=_diagnostics(spec, fit),
        valid_depths=None if "mean" in spec else fit.valid_depths,
        transformation_cov=fit.transformation_cov,
        statistics=statistics,
    )


def characteristic(fit: Fitted, depth: Array, length: float, probability: float = 0.05) -> Array:
    """The fractile of the average over `length` about each depth, with every uncertainty."""
    return fractile(as_field(fit, {}), depth, length, probability, fit.distribution == "lognormal")


def characteristic_ends(fit: Fitted, top: float, bottom: float) -> dict[str, Any] | None:
    """The characteristic values at two depths, as plain data."""
    if not has_field(fit):
        return None
    values = characteristic(fit, np.array([top, bottom]), fit.averaging_length)
    return {"averaging_length": fit.averaging_length, "depths": [top, bottom], "values": values.tolist()}


def has_field(fit: Fitted) -> bool:
    """Whether it gives one with nothing more said."""
    return fit.estimate is not None and (fit.distribution != "lognormal" or (fit.cov or 0) < WILDEST)


def _statistics(spec: Mapping[str, Any], fit: Fitted, scales: Mapping[str, float]) -> Statistics:
    assert fit.posterior is not None
    found, parameters = fit.predictive[1], fit.parameters
    if {"cov", "std"} & set(spec):
        found, parameters = replace(found, std_held=True), parameters[1:]
    if "mean" in spec and found.std_held and not found.structures[1:]:
        found = replace(found, log_std=CERTAIN.log_std)  # nothing is left for it to act on
    if {"x", "y"} & set(fit.held):
        found = replace(found, structures=tuple((ratio, 1.0) for ratio, _ in found.structures))
    # The shorter θy is, the more there are of independent sections. So an unknown one is the prior's least.
    along = horizontal(fit.posterior).posterior[bool(fit.posterior.sharing.horizontal)]
    return replace(
        found, along=None if "y" in scales or spec.get("condition") else along, parameters=parameters
    )


def _included(spec: Mapping[str, Any], fit: Fitted, statistics: Statistics, uncertain: bool) -> list[str]:
    """What the field holds besides the soil's own scatter, and what the prior decides."""
    names = [own.name.removesuffix(", m") for own in statistics.parameters if "horizontal" not in own.name]
    names = ["trend"] * (uncertain and "mean" not in spec) + names
    parts = (
        [f"the statistical uncertainty of its {', '.join(names[:-1])}{' and ' * bool(names[1:])}{names[-1]}"]
        if names
        else []
    )
    parts += [f"a transformation uncertainty with a cov of {fit.transformation_cov:.2g}"] * bool(
        fit.transformation_cov
    )
    notes = [f"Besides the soil's own scatter, the field includes {', and '.join(parts)}."] * bool(parts)
    if not uncertain and fit.estimate:
        notes.append(
            "With statistical_uncertainty = false, the fitted trend, cov and θ are taken as certain."
        )
    return notes + [
        f"The prior decides the {own.name.removesuffix(', m')}: the readings leave it between "
        f"{own.posterior[0]:.2g} and {own.posterior[2]:.2g}. Give a prior of your own if you know better."
        for own in statistics.parameters
        if own.prior_decides and "horizontal" not in own.name
    ]


def _diagnostics(spec: Mapping[str, Any], fit: Fitted) -> tuple[str, ...]:
    """Why the fit is suspect, unless the study replaces all that it gives."""
    replaced = "mean" in spec and {"cov", "std"} & set(spec) and "z" in spec.get("scale_of_fluctuation", {})
    across = fit.estimate and fit.estimate.horizontal and not {"x", "y"} <= set(fit.held)
    if replaced and not across and not spec.get("condition"):
        return ()
    diagnostics = fit.doubts if fit.estimate else fit.fitted.warnings
    name = PurePath(fit.read.source).name
    return (f"The fit to {name} is suspect. {' '.join(map(gist, diagnostics))}",) if diagnostics else ()


def _marginal(spec: Mapping[str, Any], fit: Fitted, mean: float) -> LogNormal | Normal:
    others = {key: spec[key] for key in MARGINAL if key in spec}
    if fit.distribution == "lognormal":
        return LogNormal(mean=mean, cov=spec.get("cov", fit.cov), **others)
    if "cov" in spec:
        return Normal(mean=mean, cov=spec["cov"], **others)
    return Normal(mean=mean, std=_std(spec, fit, mean), **others)


def _std(spec: Mapping[str, Any], fit: Fitted, mean: float) -> float:
    """The standard deviation of the underlying normal field, where the mean is `mean`."""
    if "std" in spec:
        return bounded("std", spec["std"], 1e-12)
    if "cov" in spec:
        return _absolute(bounded("cov", spec["cov"], 1e-12), fit, mean)
    assert fit.estimate is not None
    return fit.estimate.std


def _absolute(cov: float, fit: Fitted, mean: float) -> float:
    return float(np.sqrt(np.log1p(cov**2))) if fit.distribution == "lognormal" else cov * abs(mean)


def _noise(spec: Mapping[str, Any], fit: Fitted, std: float, mean: float) -> tuple[float, list[str]]:
    """The measurement error over the field's own standard deviation, with warnings."""
    if "noise" in spec:
        return _absolute(bounded("noise", spec["noise"], 0, 2, " It is a cov."), fit, mean) / std, []
    if fit.estimate is None:
        return 0.0, ["The readings are too few to show their noise, and are taken as exact. Give noise."]
    noise, (_, most) = fit.estimate.noise, fit.estimate.noise_interval
    if most is not None and most < noise + 0.3 * std:
        return noise / std, []
    return noise / std, [
        f"The readings are matched within a noise of {noise / std:.2g} times the soil's scatter, but the "
        "data hardly fix that. Give noise, as a cov, if it is known."
    ]


def _trend_error(spec: Mapping[str, Any], fit: Fitted) -> TrendError:
    estimate = fit.estimate
    assert estimate is not None
    line, (corners, means) = estimate.trend, np.array(fit.mean_table()).T
    # Where the mean leaves the fitted line to stay positive, its uncertainty is held too.
    sloping = np.flatnonzero(np.diff(means))
    low, high = (corners[sloping[0]], corners[sloping[-1] + 1]) if sloping.size else corners[[0, -1]]
    steps = np.linspace(0, 1, 61) ** 2  # closest where the curve is sharpest
    spans = ((low, line.top), (line.top, line.bottom), (line.bottom, high))
    depths = np.unique([start + (stop - start) * steps for start, stop in spans])
    variances, directions = np.linalg.eigh(estimate.trend_covariance)
    shapes = line.basis(depths) @ (directions * np.sqrt(np.maximum(variances, 0)))
    if line.logarithmic:
        size = np.linalg.norm(shapes, axis=1)
        limit = max(_WIDEST, size[(depths >= line.top) & (depths <= line.bottom)].max())
        shapes *= (limit / np.maximum(size, limit))[:, None]
    # A larger cov than the fitted one widens the trend's uncertainty. A smaller one does not narrow it.
    stds = np.array([_std(spec, fit, mean) for mean in np.interp(depths, corners, means)])
    wider = max(1.0, _std(spec, fit, float(line.ends.mean())) / estimate.std)
    return TrendError(depths, shapes.T * wider / np.maximum(stds, 1e-12))


def _notes(spec: Mapping[str, Any], fit: Fitted, scales: Mapping[str, float]) -> list[str]:
    series = fit.fitted
    holes = len(series.holes)
    shown = [f"cov {fit.cov:.3g}"] if fit.cov and not {"cov", "std"} & set(spec) else []
    given = spec.get("scale_of_fluctuation", {})
    shown += [f"θ{axis} {theta:.3g} m" for axis, theta in scales.items() if axis not in given]
    span = f" between {series.depth.min():g} and {series.depth.max():g} m" if len(series) else ""
    notes = [
        f"The data are {len(series):,} readings in {holes} hole{'s' * (holes != 1)}{span}"
        + (f", which give {', '.join(shown)}." if shown else ".")
        + ("" if "mean" in spec else " Above and below them the mean is extrapolated.")
    ]
    left_out = [f"{count:,} ({why})" for why, count in fit.left_out.items() if "chosen" not in why]
    notes += [f"Rows left out: {'; '.join(left_out)}."] * bool(left_out)
    notes += [
        note for note in series.notes if not note.startswith(("Read as", "Columns not", "Left out near"))
    ]
    notes += (
        [own for own in fit.warnings if own in fit.doubts or "best fit" not in own]
        if fit.estimate
        else series.warnings
    )
    if spec.get("correlation", "exponential") != "exponential":
        notes.append("The fit assumes exponential correlation, whatever the field is then given.")
    if not {"x", "y"} & set(scales) and not spec.get("condition"):
        notes.append("There is no horizontal θ, so across a section the field varies with depth only.")
    return notes
