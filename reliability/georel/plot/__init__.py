"""The report's figures, one function each.

Each takes a result and an optional matplotlib Axes, and returns the Axes. A result is a study's tree, one
group of it, or what an analysis returned. Of a sweep, a figure of one case shows the least reliable: choose
another with `.sel`. A result that does not hold what a figure needs raises `InputError`.
"""

from georel.plot.betas import beta, sweep, sweep_map
from georel.plot.biases import bias, load_tests
from georel.plot.calibrations import calibration, rule, scan
from georel.plot.codes import factors, portfolio
from georel.plot.distributions import distribution
from georel.plot.fields import field_map, realisations, weak_zone
from georel.plot.reliability import convergence, importance, margin
from georel.plot.review import cost, information, update, years
from georel.plot.sections import failures, mechanism, section
from georel.plot.surrogates import leave_one_out, runs

__all__ = [
    "beta",
    "bias",
    "calibration",
    "convergence",
    "cost",
    "distribution",
    "factors",
    "failures",
    "field_map",
    "importance",
    "information",
    "leave_one_out",
    "load_tests",
    "margin",
    "mechanism",
    "portfolio",
    "realisations",
    "rule",
    "runs",
    "scan",
    "section",
    "sweep",
    "sweep_map",
    "update",
    "weak_zone",
    "years",
]
