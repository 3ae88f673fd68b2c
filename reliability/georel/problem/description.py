"""Each input's definition in a few words, for the report, the terminal and a notebook."""

import re
from collections.abc import Sequence
from typing import Any

from georel.inputs.bias import BiasFit
from georel.inputs.distribution import Distribution
from georel.inputs.kinds import Derived, Layered, RandomField
from georel.inputs.uncertainties import FieldError, FittedParameter, SampleError


def layer_names(parts: Sequence[str | float]) -> list[str]:
    return [part if isinstance(part, str) else f"{part:g}" for part in parts]


def _of_bias(given: BiasFit) -> str:
    mean = f"{given.intercept:.3f}"
    if given.against:
        mean += f" {'−' if given.slope < 0 else '+'} {abs(given.slope):.3f} ({given.against})"
    tests = f"{given.tests} tests" + f" at {given.sites} sites" * (given.sites > 1)
    tests += f", of which {given.stopped_short} stopped short" * (given.stopped_short > 0)
    between = f" at a site and {given.site_std:.3f} between sites" * (1 < given.sites < given.tests)
    return f"from {tests}: ln bias = {mean}, std {given.residual_std:.3f}{between}"


def _of_field(given: RandomField) -> str:
    marginal = describe(given.marginal)
    if given.mean is not None:
        marginal = re.sub(
            r"(?<=, )mean [-+.e\d]+|$",
            "mean by depth",
            marginal + ", " * (", mean " not in marginal),
            count=1,
        )
    thetas = ", ".join(f"θ{axis} {theta:.3g} m" for axis, theta in given.scale_of_fluctuation.items())
    if given.measurements is not None and thetas:
        thetas += f", conditioned on {len(given.measurements.z):,} readings"
    return f"{marginal}; {given.correlation.replace('_', ' ')} field, {thetas}" if thetas else marginal


def describe(given: Any) -> str:
    if isinstance(given, RandomField):
        return _of_field(given)
    if isinstance(given, Distribution):
        fractile = [f"characteristic {given.characteristic:.4g}"] if given.characteristic else []
        return ", ".join([given.words, *fractile, *["yearly"] * given.yearly])
    if isinstance(given, FieldError | SampleError):
        level = "100-year value" if isinstance(given, SampleError) and given.maxima else "median"
        return f"the posterior of the fit, shown as a factor on the {level}"
    if isinstance(given, FittedParameter):
        return f"set by {given.formula.text}"
    if isinstance(given, Layered):
        layers, depths = layer_names(given.layers), layer_names(given.boundaries)
        return f"{' over '.join(layers)}, meeting at z = {', '.join(depths)}"
    if isinstance(given, BiasFit):
        return _of_bias(given)
    return f"= {given.expression}" if isinstance(given, Derived) else "constant"
