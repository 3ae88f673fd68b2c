"""Settings that are valid, but that the user may well have meant otherwise.

A doubt is a setting that is probably a mistake, and makes every probability `suspect`. A remark is one that
has a second plausible reading. It is a warning, and stands in the message of every probability that is `ok`.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from georel.errors import GeorelError
from georel.files.units import kilopascals, metres
from georel.inputs.adapter import Adapter
from georel.inputs.correlations import Correlations
from georel.inputs.distribution import Distribution, MeanAndSpread, stated
from georel.inputs.expressions import Expression
from georel.inputs.families import Gamma, LogNormal, Weibull
from georel.inputs.kinds import Derived, Domain
from georel.inputs.location_scale import LocationScale
from georel.problem.dependence import dependence_remarks
from georel.problem.diagnostics import as_given, formulas, limit_state_formulas
from georel.problem.observations import Measured
from georel.problem.realisation import Inputs, plain
from georel.problem.timeline import YEAR, Timeline

_MOVED = 0.02
"""In standard deviations: truncation that moves the mean by less is a guard against absurd values."""
_LONGEST = 400
"""More yearly maxima than any gauge has recorded."""
_ANGLE = re.compile(r"phi|delta|theta|alpha|beta|psi|angle|slope|[φδθαβψ]", re.IGNORECASE)
_DEGREES = re.compile(r"°|deg(rees?)?\.?", re.IGNORECASE)
_COMPRESSION = re.compile(r"c_?c(_?\d+)?|(re)?compression_(index|ratio)", re.IGNORECASE)
_COMMA = re.compile(r"(?<![\w.])(?=(\d+),(\d+)(?![\w.]))")
_FORCE = re.compile(r"(N|[kK]N|MN|tf?|kgf?|kips?|lbf?)(m|[^a-zA-Z].*)?")


def _marginals(inputs: Inputs) -> dict[str, Distribution]:
    found = {name: as_given(given) for name, given in inputs.given.items()}
    return {name: own for name, own in found.items() if isinstance(own, Distribution)}


def maxima_of(inputs: Inputs) -> dict[str, Distribution]:
    return {name: own for name, own in _marginals(inputs).items() if own.maxima}


def _unmarked_maxima(inputs: Inputs, timeline: Timeline) -> list[str]:
    used = timeline.behind(timeline.taken)
    return [name for name, own in maxima_of(inputs).items() if name in used and not stated(own.yearly)]


def _maxima_note(name: str, life: int) -> str:
    return (
        f"'{name}' is a distribution of maxima and is not yearly, so it is drawn once for all {life} years. "
        "If it is a year's maximum, give it yearly = true, and otherwise yearly = false."
    )


def life_doubts(inputs: Inputs, timeline: Timeline, dated: bool) -> list[str]:
    """For a life in which no input is drawn afresh. `dated` says that the model depends on the year."""
    if timeline.years == 1 or timeline.behind(timeline.taken).intersection(timeline.yearly):
        return []
    maxima = _unmarked_maxima(inputs, timeline)
    if dated:
        return [_maxima_note(name, timeline.years) for name in maxima]
    guess = f", such as '{maxima[0]}'," if maxima else ""
    return [
        f"The service_life of {timeline.years} years has no effect, since the model has no yearly input. "
        f"Which input is yearly? Give each load{guess} that is a year's extreme yearly = true, or in Python "
        "pass it through gr.yearly. If the inputs already cover the whole life, remove service_life."
    ]


def _time_remarks(inputs: Inputs, timeline: Timeline) -> Iterator[str]:
    if timeline.years > 1 and timeline.behind(timeline.taken).intersection(timeline.yearly):
        yield from (_maxima_note(name, timeline.years) for name in _unmarked_maxima(inputs, timeline))
    for own in timeline.observations:
        random = timeline.behind_observation(own).intersection(inputs.space.sources)
        if isinstance(own, Measured) and random <= set(timeline.yearly):
            yield (
                f"{own.key} measures only what is drawn afresh each year, so it changes nothing. If the "
                "structure carried that value, give it under survived."
            )


def _scipy_remarks(name: str, frozen: Any) -> Iterator[str]:
    """After its shapes, scipy takes loc and then scale, even in a family that starts at 0."""
    family, given = getattr(frozen, "dist", None), list(getattr(frozen, "args", ()))
    positive = (getattr(family, "a", None), getattr(family, "b", None)) == (0, np.inf)
    shifted = positive and len(given) == getattr(family, "numargs", np.nan) + 1 and given[-1]
    if shifted and "scale" not in frozen.kwds and hasattr(frozen, "pdf"):
        yield (
            f"scipy takes the {given[-1]:g} of '{name}' as loc, which shifts it, and its scale stays 1. "
            f"Write scale={given[-1]:g} if that was meant, and otherwise loc={given[-1]:g}."
        )


def _distribution_remarks(name: str, own: Distribution) -> Iterator[str]:
    if isinstance(own, Adapter):
        yield from _scipy_remarks(name, own.dist)
    if not isinstance(own, MeanAndSpread):
        return
    spread = own.spread
    if own.truncated:
        mean, std = own.moments
        shiftable = isinstance(own, Weibull | Gamma) and (own.lower or 0.0) > own.mean / 4
        if shiftable or abs(mean - own.mean) > _MOVED * spread or std < 0.9 * spread:
            ends = [end for end in ("lower", "upper") if getattr(own, end) is not None]
            shift = f" To shift it instead, give location = {own.lower:g}." if shiftable else ""
            yield (
                f"{' and '.join(ends)} truncate{'s' * (len(ends) == 1)} '{name}': its mean of {own.mean:.4g} "
                f"becomes {mean:.4g}, and its std of {spread:.3g} becomes {std:.3g}.{shift}"
            )
    if isinstance(own, LogNormal | Weibull | Gamma) and 0.05 <= (own.std or 0.0) < min(0.02 * own.mean, 1):
        yield (
            f"'{name}' has std = {own.std:g} in its own unit, which is {spread / own.mean:.2%} of its mean. "
            "If that is a ratio, or the std of its logarithm, give it as cov."
        )
    if own.cov is not None and own.cov >= 1.5:
        percent = f"For {own.cov:g}%, give {own.cov / 100:g}."
        yield f"'{name}' has cov = {own.cov:g}, which is {own.cov:.0%}. {percent}"


def _space_remarks(inputs: Inputs, domain: Domain) -> Iterator[str]:
    along = {name: own.scale_of_fluctuation.get("y") for name, own in inputs.fields.items()}
    along = {name: theta for name, theta in along.items() if theta}
    window, thetas = domain.averaging_length or 0.0, [*filter(None, along.values())] or [np.inf]
    if window and not along:
        yield (
            "averaging_length has no effect, since no input has a scale_of_fluctuation along y. Give the "
            "ground one, as in { z = 2.0, y = 40.0 }."
        )
    elif domain.length and not along and "y" not in inputs.coordinates:
        yield (
            f"There is no length effect: no input has a scale_of_fluctuation along y, so all "
            f"{domain.length:g} m are alike, and pf is that of one section. Give the ground one, as in "
            "{ z = 2.0, y = 40.0 }."
        )
    elif (
        window
        and (each := (domain.length or 0.0) / inputs.sections) > 1.25 * window
        and each > max(thetas) / 2
    ):
        yield (
            f"Each section is {each:.3g} m long, and averages only the {window:g} m about its centre, so the "
            "ground between is not checked. If it can fail too, raise sections."
        )
    elif not window and (each := (domain.length or 0.0) / inputs.sections) > 2 * max(thetas):
        yield (
            f"Each section is {each:.3g} m long, which is over twice the scale_of_fluctuation along y, and "
            "is checked at its centre alone. If a shorter stretch can fail by itself, raise sections."
        )
    for name, own in inputs.fields.items():
        scales, standard = (
            own.scale_of_fluctuation,
            getattr(getattr(own.marginal, "family", own.marginal), "standard", None),
        )
        if window and name in along and (standard is None or standard.bounded):
            yield (
                f"The average of '{name}' along y has the right mean and variance, but its tails are "
                "approximate. With a bounded or a discrete distribution, a small pf may be too low by a "
                "fifth or more."
            )
        for axis in (axis for axis in "xy" if 2 * scales.get(axis, np.inf) < scales.get("z", 0.0)):
            yield (
                f"'{name}' varies faster along {axis} (θ {scales[axis]:.3g} m) than with depth (θ "
                f"{scales['z']:.3g} m), which soil seldom does. z runs down, and x and y are horizontal."
            )


def _made_with(formula: Expression, operations: set[str], inputs: Inputs, timeline: Timeline) -> bool:
    """Whether it uses any of these, itself or through a derived input."""
    behind = (inputs.given.get(name) for name in timeline.behind(formula.names))
    parts = [formula, *(own.formula for own in behind if isinstance(own, Derived))]
    return any(next(part.operations(operations), None) for part in parts)


def _nominal(formula: Expression, inputs: Inputs) -> float:
    return float(plain(np.asarray(formula(inputs.nominal, inputs.nominal_numbers))))


def _sign_remarks(inputs: Inputs, timeline: Timeline) -> Iterator[str]:
    """A load that is a sum or a difference may well be negative, so it gets none."""
    for name, parts in limit_state_formulas(inputs.model).items():
        if len(parts) != 2 or _made_with(parts[1], {"Sub", "Add"}, inputs, timeline):
            continue
        with suppress(GeorelError):  # the analysis will say so
            if (load := _nominal(parts[1], inputs)) < 0 and _nominal(parts[0], inputs) > 0:
                yield (
                    f"The nominal load of '{name}' is {load:.4g}, so it adds to the margin, which is "
                    "resistance less load. If the sign stands for compression, give the load as positive."
                )


def remarks(inputs: Inputs, timeline: Timeline, domain: Domain, rhos: Correlations) -> list[str]:
    found = [note for name, own in _marginals(inputs).items() for note in _distribution_remarks(name, own)]
    found += [*_sign_remarks(inputs, timeline), *dependence_remarks(inputs, timeline, rhos)]
    found += _averaging_notes(inputs, timeline, False)
    return [*found, *_space_remarks(inputs, domain), *_time_remarks(inputs, timeline)]


def _scales_differ(first: str, second: str) -> bool:
    """Whether two units measure one kind of thing, at different scales."""
    for factor in (metres, kilopascals):
        if factor(first) and factor(second):
            return factor(first) != factor(second)
    if (one := _FORCE.fullmatch(first)) and (other := _FORCE.fullmatch(second)):
        return one[2] == other[2] and one[1].lower().rstrip("fs") != other[1].lower().rstrip("fs")
    return "rad" in (first[:3], second[:3]) and any(map(_DEGREES.fullmatch, (first, second)))


def _numbers(formula: Expression) -> list[float]:
    return [float(detail) for kind, detail in formula.steps if kind == "number"]


def _in_degrees(function: str, angle: Expression, inputs: Inputs, units: Mapping[str, str]) -> str:
    if YEAR in angle.names or any(abs(number - np.pi) < 0.01 for number in _numbers(angle)):
        return ""
    value = _nominal(angle, inputs)
    labelled = len(angle.steps) == 1 and any(_DEGREES.fullmatch(units.get(n, "")) for n in angle.names)
    named = all(_ANGLE.search(name) for name in angle.names)
    if labelled or (np.pi / 2 if function == "tan" else 2 * np.pi if named else np.inf) < abs(value) <= 360:
        return f"{function} takes radians, and is given {value:.3g}. Multiply degrees by pi / 180."
    return ""


def _unlike(first: Expression, second: Expression, units: Mapping[str, str]) -> str:
    """For two inputs that are added, subtracted or compared as they stand."""
    names = [name for own in (first, second) if len(own.steps) == 1 for name in own.names if name in units]
    if len(names) < 2 or not _scales_differ(*(units[name] for name in names)):
        return ""
    both = " and ".join(f"'{name}' is in {units[name]}" for name in names)
    return f"{both}, but a unit is a label and converts nothing. Give them in one unit."


def _split_numbers(formula: Expression, inputs: Inputs) -> Iterator[str]:
    """A number with a comma in it passes as two arguments wherever a function can take one more."""
    typed: dict[tuple[float, ...], str]
    typed = {(float(a), float(b)): f"{a},{b}" for a, b in _COMMA.findall(formula.text)}
    across = len(inputs.grid.regular["x"]) > 1
    functions = {"min", "max"} if across else {"min", "max", "at", "average"}
    for function, operands in formula.operations(functions) if typed else ():
        for left, right in pairwise(operands) if len(operands) > 2 + (function == "average") else ():
            pair = (*_numbers(left)[-1:], *_numbers(right)[:1])
            if pair in typed and (", " in formula.text or not (left.names or right.names)):
                yield (
                    f"{function} reads {typed[pair]} as two numbers. Write a decimal with a point, and "
                    "thousands with no comma. If two numbers are meant, put a space after the comma."
                )


def _formula_doubts(formula: Expression, inputs: Inputs, units: Mapping[str, str], dated: bool) -> list[str]:
    found = list(_split_numbers(formula, inputs))
    for function, (angle,) in formula.operations({"sin", "cos", "tan"}):
        found.append(_in_degrees(function, angle, inputs, units))
    for _, operands in formula.operations({"Add", "Sub"}, plain=True) if units else ():
        found.append(_unlike(operands[0], operands[1], units))
    if dated and YEAR in formula.names:
        for _, operands in formula.operations({"Sub", "Lt", "LtE", "Gt", "GtE", "Eq"}, plain=True):
            values = [plain(np.asarray(own(inputs.nominal))) for own in operands if YEAR not in own.names]
            if len(values) == 1 and 1900 <= values[0] <= 2300:
                found.append(f"{YEAR} counts from 1, but is set against the calendar year {values[0]:g}.")
    if (index := next(filter(_COMPRESSION.fullmatch, formula.names), None)) and "log" in formula.text:
        fixed = (name for name in formula.names if name not in inputs.space.sources)
        numbers = [*_numbers(formula), *(inputs.nominal_numbers[name] for name in fixed)]
        converted = any(abs(n / c - 1) < 0.002 for n in numbers for c in (2.303, 0.4343))
        logs = [_numbers(own) != [10.0] or own.names for _, (own,) in formula.operations({"log"})]
        if logs and all(logs) and not converted:
            found.append(f"log is the natural logarithm, but '{index}' is for base 10. Divide by log(10).")
    return found


def _outermost(formula: Expression, inputs: Inputs) -> tuple[str, list[Expression]]:
    """Looking through any name of a derived input."""
    while (
        len(formula.steps) == 1
        and formula.names
        and isinstance(own := inputs.given[formula.names[0]], Derived)
    ):
        formula = own.formula
    return formula.outermost


def _is_ratio(formula: Expression, inputs: Inputs, timeline: Timeline) -> bool:
    """Whether it is a quotient of inputs, with nothing subtracted at the top."""
    operation, operands = _outermost(formula, inputs)
    if operation != "Div" or not operands[1].names:
        return False
    signed = _made_with(operands[0], {"Sub", "USub", "log", "sin", "cos"}, inputs, timeline)
    return not signed and all(inputs.nominal_numbers[name] > 0 for name in operands[0].names)


def _is_factor_of_safety(margin: Expression, inputs: Inputs, timeline: Timeline) -> bool:
    operation, operands = _outermost(margin, inputs)
    return all(_is_ratio(own, inputs, timeline) for own in (operands if operation == "min" else [margin]))


def _sample_doubts(name: str, own: LocationScale, unit: str) -> Iterator[str]:
    if (fit := own.fit) is None:
        return
    readings, years = fit.readings, fit.readings.years
    if readings.unit and _scales_differ(unit, readings.unit):
        yield f"'{name}' is in {unit}, but its sample is in {readings.unit}, and nothing is converted."
    count = len(readings.values)
    most = _LONGEST if years is None else np.ptp(years) + 2 if readings.dated else len({*years})
    if own.yearly and fit.years is None and count > most:
        which = f"would be {count:,} years" if years is None else f"are of {len({*years}):,} years"
        yield (
            f"'{name}' is yearly, but the {count:,} readings of its sample {which}. Give one maximum for "
            'each year, or fit a "gpd" to the peaks over a threshold.'
        )


def _averaging_notes(inputs: Inputs, timeline: Timeline, direct: bool) -> Iterator[str]:
    """A test in a borehole reads a point, which says less about a section than its average would.

    One that is a `direct` reading of a field is such a test. Any other may be, or may be of the structure.
    """
    averaged = {name for name in inputs.fields if inputs.space.sources[name].averaged_out.any()}
    for seen in (own for own in timeline.observations if isinstance(own, Measured)):
        reads = _outermost(seen.formula, inputs)[0] in ("", "at", "average")
        if reads == direct and averaged & timeline.behind(seen.names):
            yield (
                f"{seen.key} is taken as a measurement of the average over {inputs.grid.averaging_length:g} "
                "m of y, which a test at one place is not. Give such readings as the field's data."
            )


def doubts(inputs: Inputs, timeline: Timeline, units: Mapping[str, str]) -> list[str]:
    """Those of the units, the samples and the expressions."""
    found = [
        f"'{name}' is labelled {units[name]}, but the model takes {own.unit}, and a label converts nothing."
        for name, own in inputs.model.inputs.items()
        if name in units and _scales_differ(units[name], own.unit)
    ]
    for name, own in _marginals(inputs).items():
        unit = units.get(name) or getattr(inputs.model.inputs.get(name), "unit", "")
        found += _sample_doubts(name, own, unit) if isinstance(own, LocationScale) else ()
    found += _averaging_notes(inputs, timeline, True)
    for place, formula in formulas(inputs.given, inputs.model):
        found += [f"{place}: {own}" for own in _formula_doubts(formula, inputs, units, timeline.dated) if own]
    for name, parts in limit_state_formulas(inputs.model).items():
        if len(parts) == 2 and (note := _unlike(parts[0], parts[1], units)):
            found.append(f"limit_states.{name}: {note}")
        elif len(parts) == 1 and _is_factor_of_safety(parts[0], inputs, timeline):
            found.append(
                f"limit_states.{name} looks like a factor of safety, but failure is a margin of 0 or less. "
                "Subtract 1, or give its resistance and load."
            )
    return list(dict.fromkeys(found))


def sign_remark(pf: float) -> str:
    if not pf > 0.9:
        return ""
    return "Failure is almost certain. Check the sign of the margin, which is resistance less load."


def target_doubt(beta: float) -> str:
    if not 0 < beta <= 0.1:
        return ""
    return (
        f"target_beta = {beta:g} allows a pf of {ndtr(-beta):.2f}. If a pf of {beta:g} was meant, "
        f"give {-ndtri(beta):.2f}."
    )
