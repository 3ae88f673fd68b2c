"""Several variable loads by Turkstra's rule: each leads in turn at its maximum, and the others accompany it.

    β = min over k of β(Q_k at its maximum, every other load at its companion value)    (Turkstra 1970)

It leaves out the failures in which no load is at its maximum, and those of all but the worst combination. So
it errs on the unsafe side, as the codes that were calibrated by it do.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from georel.errors import InputError, located, suggest
from georel.inputs.conditional import Conditional
from georel.inputs.distribution import Distribution, MeanAndSpread
from georel.inputs.families import FAMILIES
from georel.inputs.kinds import RandomField
from georel.inputs.location_scale import LocationScale
from georel.problem.definition import Problem
from georel.validation import choice, known_keys, positive

MOST_LOADS = 12
_FAMILIES = ("normal", "lognormal", "gumbel", "weibull", "gamma")
Companions = Mapping[str, Mapping[str, Any]]


def checked_companions(name: str, given: object) -> dict[str, dict[str, Any]]:
    example = "as in { wave = { mean_ratio = 0.6 }, crane = { mean_ratio = 0.8 } }"
    if not isinstance(given, Mapping) or not 2 <= len(given) <= MOST_LOADS:
        raise InputError(f"{name} must be a table of 2 to {MOST_LOADS} variable loads, {example}.")
    for load, table in given.items():
        with located(f"{name}.{load}"):
            if not isinstance(table, Mapping) or "mean_ratio" not in table:
                raise InputError(
                    f"give mean_ratio, the companion's mean over that of the maximum, {example}."
                )
            known_keys(table, ("mean_ratio", "cov", "distribution"))
            if positive("mean_ratio", table["mean_ratio"]) > 1:
                raise InputError(
                    "mean_ratio is the companion's mean over that of the maximum, so it is at most 1."
                )
            positive("cov", table.get("cov", 1))
            choice("distribution", table.get("distribution", _FAMILIES[0]), _FAMILIES)
    return {str(load): dict(table) for load, table in given.items()}


def _companion(maximum: Distribution, table: Mapping[str, Any]) -> Distribution:
    """It keeps the nominal value of the maximum, and its std and family unless the table gives others."""
    if isinstance(maximum, Conditional):
        raise InputError(
            "its parameters follow other inputs. Give the companion to the load that it follows."
        )
    if isinstance(maximum, LocationScale) and table.keys() == {"mean_ratio"} and not maximum.keeps_cov:
        shifted = maximum.with_mean(table["mean_ratio"] * maximum.mean)
        return replace(shifted, characteristic=None, nominal=float(maximum.nominal_value()))
    if isinstance(maximum, LocationScale) and maximum.standard.name in _FAMILIES and not maximum.fit:
        table = {"distribution": maximum.standard.name, **table}
    own = isinstance(maximum, MeanAndSpread) and "distribution" not in table
    mean, std = maximum.moments
    if isinstance(maximum, MeanAndSpread) and own:  # any truncation is made afresh
        mean, std = maximum.mean, maximum.spread
    changes: dict[str, Any] = {"cov": table.get("cov"), "std": None if "cov" in table else std}
    changes |= {"mean": table["mean_ratio"] * mean, "nominal": float(maximum.nominal_value())}
    if own:
        return replace(maximum, characteristic=None, **changes)
    if "distribution" not in table:
        raise InputError(
            "the load is not given by a mean and a spread, so its companion needs a distribution."
        )
    found: Distribution = FAMILIES[table["distribution"]](yearly=maximum.yearly, **changes)
    return found


def with_leading(problem: Problem, companions: Companions, leading: str) -> Problem:
    """The problem in which one load has its maximum."""
    inputs = dict(problem.inputs)
    for name in (name for name in companions if name != leading):
        with located(f"companions.{name}"):
            if name not in inputs:
                raise InputError(f"there is no such input. {suggest(name, inputs)}")
            for seen in problem.timeline.observations:
                if name in problem.timeline.behind_observation(seen):
                    raise InputError(f"{seen.key} depends on this load. Give there the value that it had.")
            if isinstance(given := inputs[name], Distribution):
                inputs[name] = _companion(given, companions[name])
            elif isinstance(given, RandomField) and given.mean is None:
                inputs[name] = replace(given, marginal=_companion(given.marginal, companions[name]))
            else:
                raise InputError("a variable load must be a random input with a single mean.")
    return replace(problem, inputs=inputs)
