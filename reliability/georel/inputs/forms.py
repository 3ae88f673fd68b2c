"""The ways to state a distribution, other than by numbers for its mean and spread."""

from collections.abc import Mapping
from dataclasses import MISSING, fields, replace
from typing import Any

import numpy as np

from georel.errors import InputError, located, suggest
from georel.inputs import standard as standards
from georel.inputs.conditional import Conditional
from georel.inputs.distribution import OPTIONS, Distribution, Parametric, check_ends, check_spread
from georel.inputs.expressions import Expression, parse
from georel.inputs.goodness import doubts_of, notes_of
from georel.inputs.location_scale import LocationScale
from georel.inputs.parameters import Parameters
from georel.inputs.quantile_fit import EXAMPLES, Stated, pairs_in, through
from georel.inputs.readings import READING, read_sample
from georel.inputs.sample_fit import SampleFit
from georel.inputs.standard import Standard
from georel.validation import flag, number, positive

SOURCES = ("sample", *EXAMPLES)
_OF_A_SAMPLE = (*READING, "statistical_uncertainty", "years")
_MOMENTS = ("mean", "std", "cov")
_MOST_CUT = 0.05


def keys_of(family: Any) -> list[str]:
    """All that it takes, in any form."""
    standard, usual = family.standard, [own.name for own in fields(family) if own.init]
    own = [] if standard.bounded else ["location", "scale", *standard.shapes]
    peaks = ["threshold", "rate"] * standard.starts
    return list(dict.fromkeys([*usual, *own, *peaks, *SOURCES, *_OF_A_SAMPLE]))


def _check_numbers(standard: Standard, given: Mapping[str, Any]) -> None:
    for key, value in given.items():
        signed = key in ("mean", "location", "threshold", "lower", "upper", "mode")
        if key in ("std", "cov"):
            check_spread(**{"std": None, "cov": None, key: value})
        elif key == "shape" and standard.signed and abs(number(key, value)) >= 5:
            raise InputError(f"shape is ξ, which lies between -5 and 5 and is mostly near 0, not {value:g}.")
        else:
            (number if signed or (key == "shape" and standard.signed) else positive)(key, value)
    check_ends(given.get("lower"), given.get("upper"))


def _check_keys(standard: Standard, keys: set[str]) -> None:
    """Refuse those that contradict each other, or leave it open."""
    name, sources = standard.name, [key for key in SOURCES if key in keys]
    for rivals in (
        sources,
        keys & {"location", "threshold"},
        keys & {"rate", "years"},
        keys & {"std", "cov"},
    ):
        if len(rivals) > 1:
            raise InputError(f"Give {' or '.join(sorted(rivals))}: only one of them.")
    for key in (key for key in _OF_A_SAMPLE if key in keys and "sample" not in keys):
        raise InputError(f"{key} belongs to a fit, so it needs a sample too.")
    peaks = isinstance(standard, standards.Pareto) or keys & {"rate", "years"}
    if peaks and not (standard.starts and keys & {"threshold", "location"}):
        raise InputError('Peaks need the threshold that they pass, and a distribution such as "gpd".')
    if isinstance(standard, standards.Student) and "degrees_of_freedom" not in keys:
        raise InputError("a student_t distribution needs 'degrees_of_freedom'. Add it.")
    if isinstance(standard, standards.Pareto) and "return_values" in keys and "rate" not in keys:
        raise InputError("return_values of peaks need their rate: how many pass the threshold in a year.")
    if sources:
        return
    wanted: list[set[str]] = [{"lower"}, {"upper"}, *[{"mode"}] * len(standard.shapes)]
    if "scale" in keys or not (standard.bounded or keys & set(_MOMENTS)):
        wanted = [{"scale"}, *({key} for key in standard.shapes), *[{"location"}] * (not standard.starts)]
    elif not standard.bounded or isinstance(standard, standards.Beta):
        by_shape = standard.starts and (not standard.shapes or "shape" in keys)
        wanted = [{"mean"}, *[{"std", "cov"}] * (not by_shape)]
        wanted += [
            {key} for key in standard.shapes if not standard.bounded and (by_shape or not standard.starts)
        ]
    spare = keys - {"lower", "upper", "rate", *["location", "threshold"] * standard.starts}
    if spare := spare.difference(*wanted):
        raise InputError(
            f"A {name} distribution takes a mean with its spread, or its own location, scale and shape, not "
            f"a mix of them. Leave out {' and '.join(sorted(spare))}."
        )
    for lacking in (own for own in wanted if not own & keys):
        logs = " scale is its median, and shape the std of its logarithm." * (name == "lognormal")
        raise InputError(
            f"a {name} distribution needs {' or '.join(map(repr, sorted(lacking)))}. Add it."
            + logs * (lacking <= {"scale", "shape"})
        )


def _known(standard: Standard, given: Mapping[str, Any]) -> dict[str, float]:
    """Those of its own parameters that are given, or that it has by its nature."""
    known = {key: given[key] for key in ("location", "scale", *standard.shapes) if key in given}
    if standard.starts:
        known.setdefault("location", given.get("threshold", 0.0))
    if isinstance(standard, standards.Beta):
        low, high = given.get("lower", 0.0), given.get("upper", 1.0)
        check_ends(low, high)
        return {"location": low, "scale": high - low}
    return {"location": given["lower"]} if standard.bounded and "lower" in given else known


def _fitted(standard: Standard, statement: Mapping[str, Any], given: Mapping[str, Any]) -> SampleFit:
    name, known, readings = standard.name, _known(standard, given), statement["sample"]
    if standard.bounded and "scale" not in known:
        raise InputError(f"A sample cannot show the ends of a {name} distribution. Give them, or quantiles.")
    if "cov" in given and standard.shape_for and known["location"] == 0 and "shape" not in known:
        known["shape"] = float(standard.shape_for(given["cov"]))
    elif "std" in given and not (standard.starts or "scale" in known or set(standard.shapes) - known.keys()):
        known["scale"] = float(Parameters.of(standard, {**given, "mean": 0.0}).scale)
    elif spread := given.keys() & {"std", "cov"}:
        raise InputError(f"A {name} fit cannot hold {spread.pop()}. Leave it out, or hold scale or shape.")
    if "mean" in given:
        raise InputError("The sample decides the mean. Give the sample, or a mean and a spread: not both.")
    peaks = "threshold" in given or isinstance(standard, standards.Pareto)
    readings = readings.over(known["location"]) if peaks else readings
    low, high = given.get("lower", -np.inf), given.get("upper", np.inf)
    odd = (readings.values < low) | (readings.values > high)
    if standard.starts or standard.bounded:
        low = max(low, known["location"])
        high = known["location"] + known["scale"] if standard.bounded else high
        odd |= (readings.values <= known["location"]) | (standard.bounded & (readings.values >= high))
    for value in readings.values[odd][:1]:
        end = f"above {low:g}" if value <= low else f"below {high:g}"
        raise InputError(
            f"The sample has the reading {value:g}, but this {name} distribution lies {end}. Remove the "
            "reading, or choose another distribution."
        )
    years = len(readings.values) / given["rate"] if "rate" in given else given.get("years")
    uncertain = flag("statistical_uncertainty", statement.get("statistical_uncertainty", True))
    return SampleFit(standard, readings, known, years, uncertain)


def _found(family: Any, statement: dict[str, Any], options: Mapping[str, Any]) -> LocationScale:
    standard = family.standard
    given = {
        k: own for k, own in statement.items() if k not in (*SOURCES, *READING, "statistical_uncertainty")
    }
    _check_numbers(standard, given)
    ends = {key: given[key] for key in ("lower", "upper") if key in given and not standard.bounded}
    if "sample" in statement:
        reading = {key: statement[key] for key in READING if key in statement}
        with located("sample"):
            statement["sample"] = read_sample(statement["sample"], reading)
        fit = _fitted(standard, statement, given)
        if (values := replace(fit.best, **ends)).cut[2] < 1 - _MOST_CUT:
            raise InputError(
                f"lower and upper cut off {1 - values.cut[2]:.0%} of the distribution that fits the sample. "
                'Widen them. For the peaks over a level, give it as the threshold of a "gpd".'
            )
        _ = fit.size and fit.posterior  # worked out once, and not on each worker
        return LocationScale(values, family, statement, fit, (*notes_of(fit),), (*doubts_of(fit),), **options)
    if key := next((key for key in EXAMPLES if key in statement), None):
        stated, known = Stated.of(key, statement[key]), _known(standard, given)
        placed = ("upper", "mode") * (standard.bounded and "scale" not in known)
        others = {key: given[key] for key in (*_MOMENTS, *placed) if key in given}
        shiftable = isinstance(standard, standards.Weibull) and not given.keys() & {"location", "threshold"}
        blank = Parameters(standard, 0.0, 1.0, rate=given.get("rate"), **ends)
        values, notes = through(stated, known, others, blank, shiftable)
        return LocationScale(values, family, statement, stated, (*notes,), **options)
    if not (values := Parameters.of(standard, given)).possible:
        raise InputError(
            f"No {standard.name} distribution has these parameters. Check the mean against its location, and "
            "against lower and upper."
        )
    return LocationScale(values, family, statement, **options)


def _parsed(key: str, value: Any) -> Any:
    if key in EXAMPLES:
        return [(level, _parsed(f"{key}[{level:g}]", own)) for level, own in pairs_in(key, value)]
    if not isinstance(value, str) or key in ("sample", *READING, "statistical_uncertainty"):
        return value
    with located(key):
        formula = parse(value)
    return formula if formula.names else float(formula({}))


def is_usual(family: Any, given: Mapping[str, Any]) -> bool:
    """Whether these keys are the numbers that the family's own class holds."""
    own = {field.name: field for field in fields(family) if field.init}
    if not given.keys() <= own.keys() or any(
        isinstance(given[key], str) for key in given.keys() - {*OPTIONS}
    ):
        return False
    return all(key in given for key, field in own.items() if field.default is MISSING)


def in_any_form(family: Any, /, **given: Any) -> Distribution:
    """The member of a family that these keys state."""
    for key in (key for key in given if key not in keys_of(family)):
        raise InputError(f"unknown key '{key}'. {suggest(key, keys_of(family))}")
    options = {key: given[key] for key in OPTIONS if key in given}
    keys = [key for key, own in given.items() if own is not None and key not in OPTIONS]
    _check_keys(family.standard, set(keys))
    statement = {key: _parsed(key, given[key]) for key in keys}
    peaks = "threshold" in statement or isinstance(family.standard, standards.Pareto)
    if options.get("yearly") is True and peaks and not statement.keys() & {"rate", "years"}:
        raise InputError(
            "It is the distribution of one peak, and not of a year's highest. Give rate, the number of peaks "
            "in a year, or with a sample give years, the length of the record."
        )
    if not (conditional := Conditional(family, statement, **options)).expressions:
        return _found(family, statement, options)
    if "sample" in statement:
        raise InputError("A sample is fitted once, so its other keys must be numbers, and not expressions.")
    plain = {k: own for k, own in statement.items() if not isinstance(own, Expression) and k not in EXAMPLES}
    _check_numbers(family.standard, plain)
    return conditional


def restated(given: Distribution, key: str, value: Any, without: str = "") -> Distribution:
    """The same distribution, with one key changed and any that contradicts it left out."""
    if key in OPTIONS:
        changes: dict[str, Any] = {key: value, **dict.fromkeys(filter(None, [without]))}
        return replace(given, **changes)
    if isinstance(given, LocationScale | Conditional):
        family, statement = (
            given.family,
            given.typed if isinstance(given, Conditional) else {**given.statement},
        )
    elif isinstance(given, Parametric):
        family, statement = type(given), dict(given.given)
    else:
        raise InputError(
            f"A distribution of another library has no '{key}' to set. Sweep its mean, or a factor."
        )
    if key in READING:
        raise InputError(
            f"The sample has been read, so '{key}' cannot change. Give the input as a dict of its keys."
        )
    statement.pop(without, None)
    found: Distribution = family(**statement | {key: value}, **given.options)
    return found if (mean := getattr(given, "new_mean", None)) is None else found.with_mean(mean)
