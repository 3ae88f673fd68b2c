"""One case of a code calibration: its design by given factors, its β there, and how both move with them.

β depends on the design alone, and the design on the factors alone. So a case samples β only near the designs
that it is given, and hands what it has found on to its next round as a `Known`.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, wraps
from typing import Any

import numpy as np
import scipy
import xarray as xr
from scipy.special import ndtri

from georel.analyses.calibration import LEADING
from georel.analyses.designs import Designs
from georel.analyses.labels import INPUT, INVALID, Variables, dataset, texts
from georel.contract import Array
from georel.design import root_finding as root
from georel.design.characteristic import (
    averaged,
    characteristic,
    nodes,
    variance_reduction,
    weakest,
    with_fractiles,
)
from georel.design.code_format import CodeFormat
from georel.design.factor_fit import Response
from georel.design.factored_check import SATURATED, FactoredCheck, Shares
from georel.execution.executor import one_blas_thread
from georel.preparation.compilation import Diagnostics
from georel.problem.definition import Problem
from georel.program.diagnostics import with_call_diagnostics
from georel.reliability.estimate import Estimate
from georel.reliability.job import Job
from georel.status import FARTHEST, invalid_sentence, sentences, worst

AVERAGED = "averaged_field"
_STEP, _REACH = 0.3, 0.5
"""β is sampled this far to each side of a design, unless it is known within the second."""
_USUAL_SLOPE = 4.0
"""Of β against the logarithm of the factor of safety, until it is known."""
_NUDGE = 0.01
_NEAR, _BESIDE = 0.02, 0.12
"""Γ is known at a design if it was found within the first share of it, or within the second on both sides."""


@dataclass
class Known:
    """Rows of a value and its β, and of a value and its Γ by field. `value` is the last design."""

    betas: list[list[float]] = field(default_factory=list)
    shares: list[tuple[float, Shares]] = field(default_factory=list)
    trained: list[list[float]] = field(default_factory=list)
    value: float | None = None
    evaluations: int = 0


class CodeCase:
    """Making it refuses the options that do not fit the problem."""

    def __init__(self, problem: Problem, options: Mapping[str, Any], known: Known | None = None) -> None:
        self.known, self.code, (self.low, self.high) = (
            known or Known(),
            CodeFormat.of(options),
            options["between"],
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

    def _position(self, value: Any) -> Any:
        """The scale on which β and the checks are nearly straight."""
        return np.log(value) if self.low > 0 else value

    def _value(self, position: float) -> float:
        return float(np.clip(np.exp(position) if self.low > 0 else position, self.low, self.high))

    @cached_property
    def _span(self) -> float:
        return float(self._position(self.high) - self._position(self.low))

    def _shares(self, value: float) -> Shares:
        """Where no Γ serves, the fractile at a point stands."""
        if not (rows := sorted(self.known.shares, key=lambda row: row[0])):
            return {}
        values, tables = zip(*rows, strict=True)
        columns = {name: np.nan_to_num([own[name] for own in tables], nan=1.0).T for name in self.fields}
        return {name: [float(np.interp(value, values, own)) for own in columns[name]] for name in self.fields}

    def checks(self, value: float, factors: Array) -> Array:
        return self.check(self.designs.at(value), factors, self._shares(value))

    def _learn_shares(self, value: float) -> bool:
        """Whether they had to be found at this design."""
        gaps = np.array([own - value for own, _ in self.known.shares]) / (abs(value) or self._span)
        beside = all(((side * gaps > 0) & (side * gaps < _BESIDE)).any() for side in (1, -1))
        near = _NEAR if self.designs.problem.setup.model.prepare is None else _BESIDE / 2  # its Γ is rougher
        if not self.fields or beside or (np.abs(gaps) < near).any():
            return False
        setup, states = self.designs.at(value).setup, self.check.states

        def work(job: Job, model: Job, _: Diagnostics) -> Shares:
            job = job.on(job.event.prior.in_years(self.check.years[-1]))
            model = model.on(replace(job.event, model=replace(model.event.model, inputs=job.event.inputs)))
            return {
                name: variance_reduction(job, model, name, weakest(setup, name), states)
                for name in self.fields
            }

        self.known.shares.append((value, self.parts[0].run(value, work)))
        return True

    def _design(self, factors: Array) -> tuple[float, int]:
        def least(value: float) -> float:
            return float(self.checks(float(value), factors).min())

        values, last = root.scan_points(self.low, self.high), self.known.value
        if last is not None and self.designs.problem.dear:  # a short bracket saves calls
            near = [self._value(self._position(last) + side * self._span / 16) for side in (-1, 1)]
            values = np.array(near) if (least(near[0]) < 0) != (least(near[1]) < 0) else values
        found = np.array([least(value) for value in values])
        if not (crossings := root.crossings(found, 0.0)):
            return float(values[np.abs(found).argmin()]), 0
        (low, high), rising = values[crossings[0] :][:2], found[crossings[0]] < 0
        tolerance = (high - low) * (1e-3 if self.designs.problem.dear else 1e-7)
        value = scipy.optimize.brentq(least, low, high, xtol=tolerance)
        if least(value) < -1e-3 * np.abs(found[crossings[0] :][:2]).max():  # the check jumps here
            value = np.clip(value + 2 * tolerance * (1 if rising else -1), low, high)
        return float(value), len(crossings)

    def design(self, factors: Array) -> tuple[float, int]:
        """The first value that just meets the check, and how many do. If none does, the nearest to it."""
        value, count = self._design(factors)
        for _ in range(6):
            if not self._learn_shares(value):
                break
            value, count = self._design(factors)
        self.known.value = value
        return value, count

    def _beta(self, position: float, guess: float) -> tuple[float, float]:
        """β and its slope, from those that are known. `guess` stands in for a slope that they do not show."""
        if not self.known.betas:
            return np.nan, guess
        values, betas = np.array(sorted(self.known.betas)).T
        places = self._position(values)
        inside = float(np.clip(position, places[0], places[-1]))
        cell = min(int(np.searchsorted(places, inside, "right")), len(places) - 1)
        if len(places) < 2 or np.abs(betas[cell - 1 : cell + 1]).max() >= FARTHEST:
            return float(np.interp(inside, places, betas)), guess
        if len(places) > 2:
            curve = scipy.interpolate.PchipInterpolator(places, betas)
            if inside == position and curve(inside, 1) != 0:
                return float(curve(inside)), float(curve(inside, 1))
        slope = (betas[cell] - betas[cell - 1]) / (places[cell] - places[cell - 1])
        return float(betas[cell] + slope * (position - places[cell])), float(slope)

    def _sample_about(self, position: float, guess: float) -> None:
        """Until β is known on both sides, or as far as the range goes."""
        ends = self._position(self.low), self._position(self.high)
        for _ in range(5):
            unit = min(1 / max(abs(self._beta(position, guess)[1]), 1e-12), self._span / 2)
            gaps = np.array([self._position(value) - position for value, _ in self.known.betas]) / unit
            wanted = [
                np.clip(position + side * _STEP * unit, *ends)
                for side in (1, -1)
                if not ((side * gaps >= 0) & (side * gaps < _REACH)).any()
            ]
            new = [own for own in wanted if not (np.abs(gaps - (own - position) / unit) < _STEP / 2).any()]
            if not new and len(gaps) == 1:
                new = [position + _STEP * unit * (1 if position < np.mean(ends) else -1) + gaps[0] * unit]
            if not new:
                return
            value = self._value(new[0])
            self.known.betas.append([value, min(part.beta(value) for part in self.parts)])

    def response(self, value: float, coordinates: Array) -> Response:
        factors, position = self.code.factors(coordinates), self._position(value)
        checks, dear = self.checks(value, factors), self.designs.problem.dear
        sides = [self._value(position + side * self._span * _NUDGE / 4) for side in (-1, 1)]
        rise = (self.checks(sides[1], factors) - self.checks(sides[0], factors)) / np.diff(
            self._position(np.array(sides))
        )
        steps = _NUDGE * np.eye(len(coordinates))
        gradients = np.array([self.checks(value, self.code.factors(coordinates + step)) for step in steps])
        behind = (
            checks
            if dear
            else np.array([self.checks(value, self.code.factors(coordinates - step)) for step in steps])
        )
        gradients = (gradients - behind).T / _NUDGE / (1 if dear else 2)
        first = int(checks.argmin())
        safer, usable = (
            np.sign(rise[first]),
            (rise * rise[first] > 0) & (np.abs(np.abs(checks) - SATURATED) > 1e-3),
        )
        guess = _USUAL_SLOPE * rise[first] if self.check.is_ratio else safer * 10 / self._span
        self._sample_about(position, guess)
        beta, slope = self._beta(position, guess)
        if not usable[first]:
            return Response(beta, 0.0, [0.0], [[0.0] * len(coordinates)])
        size = np.abs(rise[usable])
        return Response(
            beta,
            slope * safer,
            (-checks[usable] / size).tolist(),
            (-gradients[usable] / size[:, None]).tolist(),
        )

    def handed_on(self) -> dict[str, Any]:
        spent = self.known.evaluations + sum(part.evaluations for part in self.parts)
        return asdict(
            replace(self.known, trained=[list(part.trained) for part in self.parts], evaluations=spent)
        )

    def _no_design(self, value: float, factors: Array) -> Estimate:
        span = f"{self.designs.solve_for} from {self.low:g} to {self.high:g}"
        if self.checks(value, factors).min() < 0:
            return Estimate(
                status="unconverged",
                message=f"No design with {span} meets the factored check. Widen between.",
            )
        message = f"Every design with {span} passes the factored check, so none just meets it. Widen between."
        return Estimate(status="unconverged", message=message)

    def _characteristic_values(self, value: float, place: int) -> Array:
        """By field, over the domain: the characteristic value, the fractile at a point, and the mean."""
        setup, shares = self.designs.at(value).setup, self._shares(value)
        rows = [
            [nodes(characteristic(setup, n, 0, own)).mean() for own in (shares[n][place], 1.0, 0.0)]
            for n in self.fields
        ]
        return np.reshape(rows, (-1, 3)).T

    def _design_point(self, part: Designs, value: float) -> Array:
        """Over the same nominal values as the code's factors act on."""
        factors = part.partial_factors(value, state := part.governing(value))
        own, point, _ = self._characteristic_values(value, self.check.states.index(state))
        factors[[list(part.problem.setup.space.sources).index(name) for name in self.fields]] *= point / own
        return factors

    def result(self, factors: Array) -> xr.Dataset:
        """The design, with its β by fresh sampling."""
        problem, by_form = self.designs.problem, self.designs.method == "form"
        value, count = self.design(factors)
        found = (
            [part.checked(value) for part in self.parts]
            if count
            else [(self._no_design(value, factors), np.nan)]
        )
        row = int(np.nan_to_num([own.pf for own, _ in found]).argmax())
        estimate, aimed = found[row][0], float(np.fmin.reduce([beta for _, beta in found]))
        governs = int(self.checks(value, factors).argmin())
        notes = [
            own.message * (own.status != "ok") for own, _ in found if own is estimate or own.status != "bound"
        ]
        notes += [f"The check is just met at {count} values in the range, and this is the first."] * (
            count > 1
        )
        unknown = [
            name for name in self.fields if any(np.isnan(own[name]).any() for _, own in self.known.shares)
        ]
        notes += [
            f"No average of '{name}' stands for it, so its fractile at a point is used." for name in unknown
        ]
        status = worst(
            [
                *(own.status for own, _ in found if own is estimate or own.status != "bound"),
                "suspect" if unknown else "ok",
            ]
        )
        numbers = dict(
            zip(
                ("beta", "beta_lower", "beta_upper"),
                -ndtri([estimate.pf, estimate.upper, estimate.lower]),
                strict=True,
            )
        )
        numbers |= {"value": value, INVALID: estimate.invalid} | ({"beta_form": aimed} if by_form else {})
        variables: Variables = {name: ((), own if count else np.nan) for name, own in numbers.items()}
        if by_form:
            sources = list(problem.setup.space.sources)
            point = self._design_point(self.parts[row], value) if count else np.full(len(sources), np.nan)
            variables |= {INPUT: (INPUT, sources), "partial_factor": (INPUT, point)}
        if self.designs.companions:
            betas = np.resize([-ndtri(own.pf) for own, _ in found], len(self.parts))
            variables |= {LEADING: (LEADING, list(self.designs.companions)), "leading_beta": (LEADING, betas)}
        if self.fields:
            own, _, mean = self._characteristic_values(value, governs % len(self.check.states))
            with np.errstate(all="ignore"):
                variables |= {
                    AVERAGED: (AVERAGED, self.fields),
                    "characteristic_ratio": (AVERAGED, own / mean),
                }
        if curve := next((term for term in self.code.terms if term.against), None):
            variables["position"] = (), curve.position(self.designs.at(value).setup)
        words = {"governs": self.check.labels[governs] * bool(count), "status": status}
        words["message"] = sentences(*dict.fromkeys(notes), invalid_sentence(estimate.invalid))
        variables |= {name: ((), texts([own]).reshape(())) for name, own in words.items()}
        variables["evaluations"] = (), (known := self.handed_on())["evaluations"]
        warnings = [*self.check.warnings, *(note for part in self.parts for note in part.warnings)]
        found_here = {"known": known, "beta": aimed, "tangents": list(self.check.angles)}
        return dataset(problem, variables, warnings).assign_attrs(found=json.dumps(found_here))


def _piece(work: Callable[[CodeCase, Array], xr.Dataset]) -> Callable[..., xr.Dataset]:
    """A function of a problem and plain options, which can be sent to a worker and saved."""

    @wraps(work)
    def piece(
        problem: Problem, *, options: Mapping[str, Any], point: list[float], known: Mapping[str, Any]
    ) -> xr.Dataset:
        def whole() -> xr.Dataset:
            return work(CodeCase(problem, options, Known(**json.loads(json.dumps(known)))), np.array(point))

        with one_blas_thread:
            return with_call_diagnostics("partial_factors", whole) if problem.dear else whole()

    return piece


@_piece
def linearised(case: CodeCase, coordinates: Array) -> xr.Dataset:
    """An empty dataset, whose attribute `found` holds JSON."""
    value, count = case.design(case.code.factors(coordinates))
    found = {"response": case.response(value, coordinates), "designed": count > 0, "known": case.handed_on()}
    return xr.Dataset(attrs={"found": json.dumps(found)})


@_piece
def designed(case: CodeCase, coordinates: Array) -> xr.Dataset:
    return case.result(case.code.factors(coordinates))
