"""One case of a code calibration: its design by given factors, and how its β moves with them.

β depends on the design alone, and the design on the factors alone. So a case samples β only near the designs
that it is given, and hands what it has found on to its next round as a `CaseState`.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import scipy

from georel.analyses.designs import Designs
from georel.contract import Array
from georel.design import root_finding as root
from georel.design.beta_curve import BetaCurve, Scale
from georel.design.characteristic import averaged, variance_reduction, weakest, with_fractiles
from georel.design.code_format import CodeFormat
from georel.design.factor_fit import Response
from georel.design.factored_check import SATURATED, FactoredCheck, VarianceReductions
from georel.preparation.compilation import Diagnostics
from georel.problem.definition import Problem
from georel.reliability.job import Job

_USUAL_SLOPE = 4.0
"""Of β against the logarithm of the factor of safety, until it is known."""
_NUDGE, _INSIDE = 0.01, 0.05
_NEAR, _BESIDE = 0.02, 0.12
"""Γ is known at a design if it was found within the first share of it, or within the second on both sides."""


@dataclass
class CaseState:
    """Rows of a value and its β, and of a value and its Γ by field. `value` is the last design."""

    betas: list[list[float]] = field(default_factory=list)
    variance_reductions: list[tuple[float, VarianceReductions]] = field(default_factory=list)
    trained: list[list[float]] = field(default_factory=list)
    value: float | None = None
    evaluations: int = 0


class CodeCase:
    """Making it refuses the options that do not fit the problem. It has one of `parts` for each leading load.

    The option `point_fractiles` leaves the fields' nominal values as they are, as `calibrate` does.
    """

    def __init__(self, problem: Problem, options: Mapping[str, Any], known: CaseState | None = None) -> None:
        self.known, self.code, self.scale = (
            known or CaseState(),
            CodeFormat.of(options),
            Scale(*options["between"]),
        )
        problem = with_fractiles(problem, options.get("characteristic") or {})
        self.fields = [] if options.get("point_fractiles") else averaged(problem.setup)
        designs = Designs.of(problem, options)
        self.designs = designs if self.code.free or self.fields else replace(designs, between=None)
        self.parts = self.designs.combinations()
        for part, trained in zip(self.parts, self.known.trained, strict=False):
            part.trained = tuple(trained)
        states = list(range(len(designs.names))) if designs.index is None else [designs.index]
        self.check = FactoredCheck(problem, self.code, states, options.get("friction_angles"))

    def variance_reductions(self, value: float) -> VarianceReductions:
        """Where no Γ serves, the fractile at a point stands."""
        if not (rows := sorted(self.known.variance_reductions, key=lambda row: row[0])):
            return {}
        values, tables = zip(*rows, strict=True)
        columns = {name: np.nan_to_num([own[name] for own in tables], nan=1.0).T for name in self.fields}
        return {name: [float(np.interp(value, values, own)) for own in columns[name]] for name in self.fields}

    def checks(self, value: float, factors: Array) -> Array:
        return self.check(self.designs.at(value), factors, self.variance_reductions(value))

    def _find_variance_reductions(self, value: float) -> bool:
        """Whether they had to be found at this design. Those of a prepared model are rougher in any case."""
        gaps = np.array([own - value for own, _ in self.known.variance_reductions]) / (
            abs(value) or self.scale.span
        )
        beside = all(((side * gaps > 0) & (side * gaps < _BESIDE)).any() for side in (1, -1))
        setup, states = self.designs.at(value).setup, self.check.states
        if (
            not self.fields
            or beside
            or (np.abs(gaps) < (_BESIDE / 2 if setup.model.prepare else _NEAR)).any()
        ):
            return False

        def work(job: Job, model: Job, _: Diagnostics) -> VarianceReductions:
            job = job.on(job.event.prior.in_years(self.check.years[-1]))
            model = model.on(replace(job.event, model=replace(model.event.model, inputs=job.event.inputs)))
            return {n: variance_reduction(job, model, n, weakest(setup, n), states) for n in self.fields}

        self.known.variance_reductions.append((value, self.parts[0].run(value, work)))
        return True

    def _design(self, factors: Array) -> tuple[float, int]:
        def least(value: float) -> float:
            return float(self.checks(float(value), factors).min())

        scale, dear = self.scale, self.designs.problem.dear
        values = root.scan_points(scale.low, scale.high)
        if dear and self.known.value is not None:  # a short bracket saves calls
            near = [scale.moved(self.known.value, side * scale.span / 16) for side in (-1, 1)]
            values = np.array(near) if (least(near[0]) < 0) != (least(near[1]) < 0) else values
        found = np.array([least(value) for value in values])
        if not (crossings := root.crossings(found, 0.0)):
            return float(values[np.abs(found).argmin()]), 0
        (low, high), (first, second) = values[crossings[0] :][:2], found[crossings[0] :][:2]
        tolerance = (high - low) * (1e-3 if dear else 1e-7)
        value = scipy.optimize.brentq(least, low, high, xtol=tolerance)
        if least(value) < -1e-3 * abs(second - first):  # the check jumps here
            value = np.clip(value + 2 * tolerance * np.sign(second - first), low, high)
        return float(value), len(crossings)

    def design(self, factors: Array) -> tuple[float, int]:
        """The first value that just meets the check, and how many do. If none does, the nearest to it."""
        value, count = self._design(factors)
        for _ in range(6):
            if not self._find_variance_reductions(value):
                break
            value, count = self._design(factors)
        self.known.value = value
        return value, count

    def _gradients(self, value: float, coordinates: Array, step: float, back: float) -> Array:
        """Of the checks, as (check, factor), from a step ahead and one back."""

        def after(size: float) -> Array:
            moved = coordinates + size * np.eye(len(coordinates))
            return np.array([self.checks(value, self.code.factors(own)) for own in moved])

        return np.asarray((after(step) - after(-back)).T / (step + back))

    def response(self, value: float, coordinates: Array) -> Response:
        """At its design."""
        factors, scale = self.code.factors(coordinates), self.scale
        checks, back = self.checks(value, factors), _NUDGE * (not self.designs.problem.dear)
        gradients = self._gradients(value, coordinates, _NUDGE, back)
        low, high = (scale.moved(value, side * scale.span * _NUDGE / 4) for side in (-1, 1))
        rises = (self.checks(high, factors) - self.checks(low, factors)) / (
            scale.position(high) - scale.position(low)
        )
        rise = rises[first := int(checks.argmin())]
        guess = _USUAL_SLOPE * rise if self.check.is_ratio else np.sign(rise) * 10 / scale.span
        curve = BetaCurve(scale, self.known.betas, guess)
        curve.sample_about(value, lambda place: min(part.beta(place) for part in self.parts))
        beta, slope = curve.at(value)
        usable = (rises * rise > 0) & (np.abs(np.abs(checks) - SATURATED) > 1e-3)
        if not usable[first]:
            return Response(beta, 0.0, [0.0], [[0.0] * len(coordinates)])
        size = -np.abs(rises[usable])
        demands, gradients = checks[usable] / size, gradients[usable] / size[:, None]
        return Response(beta, slope * np.sign(rise), demands.tolist(), gradients.tolist())

    def towards_a_design(self, value: float, coordinates: Array) -> Response:
        """For a case with no design: a response about the target, that leads to factors which give it one."""
        checks = self.checks(value, self.code.factors(coordinates))
        for step in (_NUDGE, 0.3, 1.0, 3.0):  # a check with no resistance left is flat nearby
            if (gradient := self._gradients(value, coordinates, step, step)[checks.argmin()]).any():
                break
        least, size = checks.min(), -(np.linalg.norm(gradient) or np.inf)
        return Response(
            np.nan, _USUAL_SLOPE, [least / size - _INSIDE * np.sign(least)], [(gradient / size).tolist()]
        )

    def handed_on(self) -> dict[str, Any]:
        spent = self.known.evaluations + sum(part.evaluations for part in self.parts)
        return asdict(
            replace(self.known, trained=[list(own.trained) for own in self.parts], evaluations=spent)
        )
