"""Reliability and sensitivity analysis for structures on soft clay.

The names in `__all__`, `georel.contract` and `georel.plot` are the public interface. They load on first
use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from georel._version import __version__

if TYPE_CHECKING:
    from georel import plot as plot
    from georel.analyses.calibration import calibrate
    from georel.analyses.design_points import form, sorm
    from georel.analyses.nominal import evaluate
    from georel.analyses.probability import (
        failure_probability,
        importance_sampling,
        monte_carlo,
        subset_simulation,
    )
    from georel.analyses.realisations import sample
    from georel.analyses.sensitivity import morris, polynomial_chaos, sobol
    from georel.bias import BiasFit, fit_bias
    from georel.contract import Check, Field, Model
    from georel.distributions import (
        GEV,
        Beta,
        Exponential,
        Gamma,
        Gumbel,
        LogNormal,
        Normal,
        StudentT,
        Triangular,
        Uniform,
        Weibull,
    )
    from georel.errors import GeorelError, InputError, ModelError, RunError
    from georel.execution.clusters import cluster
    from georel.inputs import Derived, Domain, RandomField
    from georel.problem import Problem
    from georel.results import open_results
    from georel.site import FieldFit, fit_field
    from georel.study.run import run_study

_HOMES = {
    "analyses.calibration": "calibrate",
    "analyses.design_points": "form sorm",
    "analyses.nominal": "evaluate",
    "analyses.probability": "failure_probability importance_sampling monte_carlo subset_simulation",
    "analyses.realisations": "sample",
    "analyses.sensitivity": "morris polynomial_chaos sobol",
    "bias": "BiasFit fit_bias",
    "contract": "Check Field Model",
    "distributions": "GEV Beta Exponential Gamma Gumbel LogNormal Normal StudentT Triangular Uniform Weibull",
    "errors": "GeorelError InputError ModelError RunError",
    "execution.clusters": "cluster",
    "inputs": "Derived Domain RandomField",
    "problem": "Problem",
    "results": "open_results",
    "site": "FieldFit fit_field",
    "study.run": "run_study",
}

__all__ = [
    "GEV",
    "Beta",
    "BiasFit",
    "Check",
    "Derived",
    "Domain",
    "Exponential",
    "Field",
    "FieldFit",
    "Gamma",
    "GeorelError",
    "Gumbel",
    "InputError",
    "LogNormal",
    "Model",
    "ModelError",
    "Normal",
    "Problem",
    "RandomField",
    "RunError",
    "StudentT",
    "Triangular",
    "Uniform",
    "Weibull",
    "__version__",
    "calibrate",
    "cluster",
    "evaluate",
    "failure_probability",
    "fit_bias",
    "fit_field",
    "form",
    "importance_sampling",
    "monte_carlo",
    "morris",
    "open_results",
    "polynomial_chaos",
    "run_study",
    "sample",
    "sobol",
    "sorm",
    "subset_simulation",
]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("georel.plot")
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(import_module(f"georel.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'georel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "plot"]
