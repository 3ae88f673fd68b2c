"""What the report shows of the problem itself, gathered while the problem is at hand."""

import json
from dataclasses import fields
from typing import Any

import xarray as xr

from georel.bias import BiasFit
from georel.distributions import FAMILIES
from georel.inputs import Derived, RandomField
from georel.marginal import Distribution
from georel.problem import Problem

_NAMES = {family: name for name, family in FAMILIES.items()}


def describe(given: Any) -> str:
    """An input's definition in a few words."""
    if isinstance(given, RandomField):
        marginal = describe(given.marginal)
        if given.mean is not None:
            marginal = marginal.replace(f"mean {getattr(given.marginal, 'mean', 0):.4g}", "mean by depth")
        thetas = ", ".join(f"θ{axis} {theta:.3g} m" for axis, theta in given.scale_of_fluctuation.items())
        conditioned = (
            "" if given.measurements is None else f", conditioned on {len(given.measurements.z):,} readings"
        )
        return (
            f"{marginal}; {given.correlation.replace('_', ' ')} field, {thetas}{conditioned}"
            if thetas
            else marginal
        )
    if isinstance(given, Distribution):
        values = {field.name: getattr(given, field.name) for field in fields(given) if field.init}
        shown = [
            f"{name} {value:.4g}" for name, value in values.items() if value is not None and name != "nominal"
        ]
        return ", ".join(
            [_NAMES[type(given)], *sorted(shown, key=lambda text: text.startswith("characteristic"))]
        )
    if isinstance(given, BiasFit):
        trend = (
            f" {'−' if given.slope < 0 else '+'} {abs(given.slope):.3f} ({given.against})"
            if given.against
            else ""
        )
        return (
            f"from {given.tests} tests: ln bias = {given.intercept:.3f}{trend}, std {given.residual_std:.3f}"
        )
    return f"= {given.expression}" if isinstance(given, Derived) else "constant"


def input_rows(problem: Problem) -> list[dict[str, Any]]:
    """Every input, then the model's defaults that were left in place."""
    nominal, known = problem._inputs.nominal_numbers, problem._model.inputs
    defaults = [
        name for name, value in problem._signature.defaults.items() if isinstance(value, int | float | str)
    ]
    return [
        {
            "name": name,
            "unit": problem._unit(name),
            "description": known[name].description if name in known else "",
            "nominal": nominal[name] if isinstance(nominal[name], int | float | str) else str(nominal[name]),
            "definition": describe(problem.inputs[name]) if name in problem.inputs else "default",
        }
        for name in dict.fromkeys([*problem.inputs, *defaults])
    ]


def overview(problem: Problem, *, seed: int) -> xr.Dataset:
    """An empty dataset whose attribute `overview` holds JSON."""
    return xr.Dataset(attrs={"overview": json.dumps({"inputs": input_rows(problem)}, ensure_ascii=False)})
