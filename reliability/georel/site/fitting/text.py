"""A fit as text: a summary to read, and entries to paste into a study."""

import json
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from georel.site.fitting.checks import gist
from georel.site.fitting.field import characteristic_ends, has_field
from georel.site.fitting.layers import TRANSITION, Stratum
from georel.site.fitting.likelihood import Interval
from georel.site.fitting.result import DEEPEST, WILDEST, Fitted

_WIDTH = 100
_OPEN = '"give a value"'
_USUAL_COV, _USUAL_THETA = 0.3, 1.0  # for a stratum whose readings say nothing of them
_LEVEL = 0.05  # m: a boundary that varies less than this between the holes is a number


def summary(fit: Fitted, strata: Sequence[Stratum]) -> str:
    """What was read, what was fitted, and its diagnostics."""
    read, unit = fit.read, f" {fit.fitted.unit}" if fit.fitted.unit else ""
    holes = read.holes
    lines = [
        f"{read.source}: {read.name}",
        f"  {fit.rows:,} readings in {len(holes)} hole{'s' * (len(holes) > 1)}, from {fit.depth_min:g} to "
        f"{fit.depth_max:g} m, with a mean of {fit.mean:.5g} {read.unit or ''}".rstrip(),
        _wrapped(f"Holes: {', '.join(holes[:40])}{', ...' if holes[40:] else ''}"),
        *(f"  {count:,} left out: {reason}" for reason, count in fit.left_out.items()),
        *map(_wrapped, fit.notes),
        "",
        f"{fit.distribution.capitalize()} fit to {len(fit.fitted):,} readings: {fit.status}",
    ]
    if fit.trend is not None:
        scales, intervals = fit.scale_of_fluctuation, fit.intervals
        rows = [
            (f"mean at depth 0{',' * bool(unit)}{unit}", fit.trend[0], "intercept"),
            (f"gain per metre{',' * bool(unit)}{unit}", fit.trend[1], "gradient"),
            ("cov", fit.cov, "cov"),
            ("vertical θ, m", scales["z"], "theta_z"),
            ("horizontal θ, m", scales.get("x", scales.get("y")), "theta_horizontal"),
            ("noise, as a cov", fit.noise, "noise"),
        ]
        lines.append(f"  {'':<24}{'estimate':>10}   95% interval")
        for label, value, name in rows:
            span = _span(intervals[name]) if name in intervals else "" if value is None else "given"
            shown = "not fixed" if value is None else _short(value)
            lines.append(f"  {label:<24}{shown:>10}   {span}".rstrip())
    lines += [_wrapped(f"Warning: {warning}") for warning in fit.warnings]
    parts = [(own.fit, own.top, own.bottom) for own in strata] or [(fit, fit.depth_min, fit.depth_max)]
    return "\n".join(lines + (_strata(strata) if strata else _posterior(fit)) + _characteristic(fit, parts))


def _posterior(fit: Fitted) -> list[str]:
    lines = ["", f"{'90% ranges':<26}{'prior':<18}posterior"] * bool(fit.parameters)
    for own in fit.parameters:
        before, after = (_span((points[0], points[2])) for points in (own.prior, own.posterior))
        lines.append(
            f"  {own.name:<24}{before:<18}{after:<18}{'the prior decides' * own.prior_decides}".rstrip()
        )
    return lines


def _characteristic(fit: Fitted, parts: Sequence[tuple[Fitted | None, float, float]]) -> list[str]:
    unit, lines = f" {fit.fitted.unit}" if fit.fitted.unit else "", []
    for own, top, bottom in parts:
        if ends := own and characteristic_ends(own, top, bottom):
            first, last = map(_short, ends["values"])
            lines.append(f"  {first}{unit} at {top:.2f} m, and {last}{unit} at {bottom:.2f} m")
    shared = f", and a transformation cov of {fit.transformation_cov:.2g}" * bool(fit.transformation_cov)
    heading = f"Characteristic value: the 5% fractile of a {fit.averaging_length:g} m average"
    return [
        "",
        heading,
        *lines,
        f"  It includes the soil's scatter and the statistical uncertainty{shared}.",
    ] * bool(lines)


def _strata(strata: Sequence[Stratum]) -> list[str]:
    heading = f"  {'depth, m':<16}{'soil':<6}{'mean at top':>12}{'at bottom':>11}{'cov':>8}{'θ, m':>11}"
    lines, warnings = ["", "Strata", heading], []
    for number, stratum in enumerate(strata, 1):
        row, fit = f"  {f'{stratum.top:.2f} to {stratum.bottom:.2f}':<16}{stratum.soil or '':<6}", stratum.fit
        if fit is None or fit.trend is None:
            lines.append(f"{row}{'no su' if fit is None else 'not fitted':>12}")
            continue
        top, bottom = (fit.trend[0] + fit.trend[1] * depth for depth in (stratum.top, stratum.bottom))
        theta = fit.scale_of_fluctuation["z"]
        row += f"{_short(top):>12}{_short(bottom):>11}{_short(fit.cov or 0):>8}"
        lines.append(f"{row}{_short(theta) if theta else 'not fixed':>11}   {fit.status}")
        own = [note for note in fit.doubts if note not in fit.read.warnings]
        warnings += [_wrapped(f"Stratum {number}: {gist(note)}") for note in own]
    return lines + warnings


def _short(value: float) -> str:
    return f"{value:.3g}" if not 1000 <= abs(value) < 1e6 else f"{value:.0f}"


def _span(interval: Interval) -> str:
    low, high = interval
    if low is None:
        return "any value" if high is None else f"below {_short(high)}"
    return f"above {_short(low)}" if high is None else f"{_short(low)} to {_short(high)}"


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent="  ", subsequent_indent="    ")


def _name(fit: Fitted) -> str:
    series = fit.fitted
    name = series.kind if series.kind != "other" else re.sub(r"\W+", "_", series.name, flags=re.A).strip("_")
    return name or "value"


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {_toml(own)}' for key, own in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)


def data_block(fit: Fitted, strata: Sequence[Stratum], keys: Mapping[str, Any]) -> str:
    """For [inputs]: entries that fit the data afresh with these `keys`, and so carry the whole posterior."""

    def entry(name: str, stratum: Stratum, reach: tuple[float, float]) -> str:
        assert stratum.fit is not None
        if not has_field(stratum.fit) or stratum.fit.doubts:
            return _layer(name, stratum.fit, reach)
        number = strata.index(stratum)  # the range keeps clear of each boundary, wherever that is in a hole
        above, below = (
            TRANSITION + 2 * strata[i].top_std if 0 < i < len(strata) else 0 for i in (number, number + 1)
        )
        most = (stratum.bottom - stratum.top) / 3
        span = [round(stratum.top + min(above, most), 2), round(stratum.bottom - min(below, most), 2)]
        level = {"trend": "constant"} if stratum.fit.trend and not stratum.fit.trend[1] else {}
        return f"{name} = {_toml({**keys, 'depth_range': span, **level})}"

    layers, lines = _above_sand(strata)
    if len(layers) > 1:
        return "\n".join(_layered(_name(fit), layers, not lines, entry) + lines)
    return "\n".join(
        [entry(_name(fit), layers[0], (0.0, DEEPEST)) if layers else f"{_name(fit)} = {_toml(keys)}", *lines]
    )


def _above_sand(strata: Sequence[Stratum]) -> tuple[list[Stratum], list[str]]:
    """The strata down to the last that has an su, and a comment on any sand below."""
    layers, lines = list(strata), []
    while layers and layers[-1].fit is None:
        lines = [f"# Below {layers.pop().top:.2f} m is sand, which has no su. Keep the model above it."]
    return layers, lines


def paste_block(fit: Fitted, strata: Sequence[Stratum]) -> str:
    """For [inputs], as numbers: one entry, or one for each stratum and one that joins them.

    What cannot be known is a placeholder, which a study refuses.
    """
    name, (layers, lines) = _name(fit), _above_sand(strata)
    if len(layers) > 1:
        heading = (
            "# These numbers take the fits as certain. Remove a layer's doubts once you have settled them."
        )
        entries = _layered(
            name, layers, not lines, lambda layer, own, reach: _layer(layer, own.fit or fit, reach)
        )
        return "\n".join([heading, *entries, *lines])
    if layers and layers[0].fit is not None and layers[0].fit.estimate is not None:
        fit = layers[0].fit
    if fit.estimate is None:
        return "# Nothing was fitted."
    keys = _keys(fit, fit.mean_table(), fit.scale_of_fluctuation)
    span = f"from {fit.fitted.depth.min():g} to {fit.fitted.depth.max():g} m"
    heading = f"# Fitted {span}; status: {fit.status}. These numbers take the fit as certain."
    return "\n".join([heading, _entry(name, keys, [gist(note) for note in fit.doubts]), *lines])


def _layered(
    name: str,
    strata: Sequence[Stratum],
    open_below: bool,
    entry: Callable[[str, Stratum, tuple[float, float]], str],
) -> list[str]:
    """Each mean is level beyond its stratum, except that a clear gain goes on below the deepest reading."""
    lines, layers, boundaries = [], [], []
    for number, stratum in enumerate(strata, 1):
        layers.append(layer := f"{name}_{number}")
        span, fit = f"from {stratum.top:.2f} to {stratum.bottom:.2f} m", stratum.fit
        if fit is None:
            seams = f" ({1 - stratum.sand_share:.0%} is clay)" * (stratum.sand_share < 0.9)
            lines.append(f"# Sand {span}{seams}, which has no su. Say what strength stands for it.")
            lines.append(f"{layer} = {_OPEN}")
        else:
            onward = number == len(strata) and open_below and fit.gains
            reach = (0.0 if number == 1 else stratum.top, DEEPEST if onward else stratum.bottom)
            lines += [f"# Fitted {span}; status: {fit.status}.", entry(layer, stratum, reach)]
        if number > 1 and stratum.top_std < _LEVEL:
            boundaries.append(f"{stratum.top:.2f}")
        elif number > 1:
            boundaries.append(f'"{layer}_top"')
            keys = {"distribution": '"normal"', "mean": f"{stratum.top:.2f}", "std": f"{stratum.top_std:.2f}"}
            lines.append(_entry(f"{layer}_top", keys, []))
    keys = {"layers": json.dumps(layers), "boundaries": f"[{', '.join(boundaries)}]"}
    return [*lines, _entry(name, keys, [])]


def _layer(name: str, fit: Fitted, reach: tuple[float, float]) -> str:
    """A thin stratum seldom fixes its θ. One is then assumed, and the entry says so."""
    notes, scales = [gist(note) for note in fit.doubts], fit.scale_of_fluctuation
    if fit.estimate is None:
        if not len(fit.fitted):
            return f"{name} = {_OPEN}"
        keys = {"distribution": f'"{fit.distribution}"', "mean": _number(float(fit.fitted.value.mean()))}
        scales["z"] = scales["z"] or _USUAL_THETA
        keys |= {"cov": _number(_USUAL_COV), "scale_of_fluctuation": _scales(scales)}
        return _entry(name, keys, [f"{gist(fit.warnings[0])} The cov and θ of {name} are assumed.", *notes])
    if scales["z"] is None:
        low, high = fit.estimate.theta_interval
        scales["z"] = float(f"{fit.estimate.point.theta if low else high or _USUAL_THETA:.2g}")
        notes.insert(0, f"The data cannot fix the vertical θ of {name}, so {scales['z']:g} m is assumed.")
    corners, means = np.array(fit.mean_table()).T
    depths = sorted({*reach, *corners[(corners > reach[0]) & (corners < reach[1])].tolist()})
    table = [(depth, float(np.interp(depth, corners, means))) for depth in depths]
    keys = _keys(fit, table, scales)
    if fit.valid_depths and fit.valid_depths[0] <= reach[0] and reach[1] <= fit.valid_depths[1]:
        del keys["valid_depths"]  # the table holds the mean level before the line gets to zero
    return _entry(name, keys, notes)


def _keys(
    fit: Fitted, table: Sequence[tuple[float, float]], scales: Mapping[str, float | None]
) -> dict[str, str]:
    assert fit.estimate is not None
    rows = ", ".join(f"[{_number(depth)}, {_number(mean)}]" for depth, mean in table)
    keys = {"distribution": f'"{fit.distribution}"'}
    keys["mean"] = _number(table[0][1]) if table[0][1] == table[-1][1] else f"[{rows}]"
    if fit.distribution == "lognormal":
        keys["cov"] = _number(fit.cov) if fit.cov and float(_number(fit.cov)) < WILDEST else _OPEN
    else:
        keys["std"] = _number(fit.estimate.std)
    keys["scale_of_fluctuation"] = _scales(scales)
    if fit.transformation_cov:
        keys["transformation_cov"] = _number(fit.transformation_cov)
    if fit.valid_depths:
        keys["valid_depths"] = f"[{', '.join(map(_number, fit.valid_depths))}]"
    return keys


def _scales(scales: Mapping[str, float | None]) -> str:
    pairs = (f"{axis} = {_number(theta) if theta else _OPEN}" for axis, theta in scales.items())
    return f"{{ {', '.join(pairs)} }}"


def _entry(name: str, keys: Mapping[str, str], notes: Sequence[str]) -> str:
    pairs = [f"{key} = {value}" for key, value in keys.items()]
    if notes:
        texts = ["".join(filter(str.isprintable, note)) for note in notes]
        pairs.append(f"doubts = {json.dumps(texts, ensure_ascii=False)}")
    return f"{name} = {{ {', '.join(pairs)} }}"


def _number(value: float) -> str:
    return repr(float(f"{value:.4g}"))
