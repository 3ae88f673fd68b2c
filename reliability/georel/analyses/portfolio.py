"""The rounds of a code calibration: design every case by the factors so far, and then move the factors.

Each round is one piece of work for each case, so it spreads over a cluster, and a study saves it.
"""

import json
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from georel.analyses.code_case import designed, linearised
from georel.analyses.records import Outcome, Record
from georel.contract import Array
from georel.design.code_format import CodeFormat
from georel.design.factor_fit import Linearised, Response, confounded
from georel.errors import GeorelError, first_few
from georel.problem.intent import target_doubt
from georel.status import FARTHEST, sentences, worst

Runner = Callable[[Callable[..., xr.Dataset], Mapping[int, dict[str, Any]]], Sequence[Outcome]]
"""Calls a function on the problems of some cases, each with its options."""

_ROUNDS, _CHECKS, _PILOT = 25, 3, 10
_RADIUS = 0.7
"""The most that the logarithm of a factor moves in a round."""
_SETTLED, _CONFIRMED = 0.004, 0.025
"""The factors stand if a step would move no β by more than the first, or after fresh sampling the second."""
_MISSED, _NAMED = 0.2, 12


class Fitted(NamedTuple):
    """The factors for one target, and each case as they design it. The `undecided` mean nothing."""

    factors: Array
    status: str
    message: str
    outcomes: list[Outcome]
    undecided: list[str]
    tangents: list[str]


@dataclass
class Portfolio:
    """The cases are known by their `names`, and have the relative `weights`."""

    names: Sequence[str]
    weights: Array
    run: Runner
    options: Mapping[str, Any]
    _known: dict[int, Any] = field(default_factory=dict)
    _errors: dict[int, GeorelError] = field(default_factory=dict)

    @cached_property
    def code(self) -> CodeFormat:
        return CodeFormat.of(self.options)

    def _round(self, piece: Callable[..., xr.Dataset], cases: Sequence[int], point: Array) -> dict[int, Any]:
        """What each case found, with its `record`. One that fails is left out from then on."""
        options = {key: own for key, own in self.options.items() if key not in ("target_beta", "fit")}
        shared = {"options": options, "point": point.tolist()}
        requests = {
            case: shared | {"known": self._known.get(case, {})} for case in cases if case not in self._errors
        }
        found = {}
        for case, outcome in zip(requests, self.run(piece, requests), strict=True):
            if isinstance(outcome, GeorelError):
                self._errors[case] = outcome
            else:
                attrs = dict(outcome.attrs)
                found[case] = json.loads(attrs.pop("found")) | {"record": replace(outcome, attrs=attrs)}
                self._known[case] = found[case]["known"]
        return found

    def _step(
        self, responses: Mapping[int, Response], point: Array, target: float, radius: float
    ) -> tuple[Array, float]:
        """With the most that it moves any β."""
        model = Linearised.of(list(responses.values()), self.weights[list(responses)])
        never_below, ends = self.options.get("fit") == "never_below", self.code.ends - point
        # By about two standard errors of a sampled β, so that the fresh one is not below either.
        target += (
            0.6
            * self.options.get("target_cov", 0.02)
            * (never_below and self.options.get("method") != "form")
        )
        step = model.step(target, never_below, np.clip(ends, -radius, radius), ends.mean(axis=0))
        return step, float(np.abs(model.after(step)[0] - model.after(0 * step)[0]).max())

    def _settle(
        self, cases: Sequence[int], point: Array, target: float
    ) -> tuple[Array, dict[int, Response], bool]:
        """The factors' coordinates, the cases that had a say in them, and whether they stood still.

        A case with no design has none, unless no case has one. One that comes and goes is left out for good.
        """
        radius, last, responses, lost = _RADIUS, 0 * point, dict[int, Response](), Counter[int]()
        for _ in range(_ROUNDS):
            if not (found := self._round(linearised, cases, point)):
                break
            lost.update(case for case in responses if case in found and not found[case]["designed"])
            used = [case for case, own in found.items() if own["designed"] and lost[case] < 2]
            if not used:
                lost.clear()
            responses = {case: Response(*found[case]["response"]) for case in used or found}
            step, moved = self._step(responses, point, target, radius)
            if step @ last < 0 and np.abs(step).max() > np.abs(last).max() / 2:
                step, moved = self._step(responses, point, target, radius := np.abs(last).max() / 2)
            if moved < _SETTLED:
                return point + step, _shifted(responses, step), True
            point, last = point + step, step
        return point, responses, False

    def _recalled(self, checks: Mapping[int, Any], responses: Mapping[int, Response]) -> dict[int, Response]:
        """With β as the fresh sampling found it. That joins what a case knows, in place of any β close by."""
        found = dict(responses)
        for case in responses.keys() & checks.keys():
            known, beta, slope = self._known[case], checks[case]["beta"], responses[case].slope
            if abs(beta) < FARTHEST:
                found[case] = Response(beta - slope * max(responses[case].demands), *responses[case][1:])
                apart = [
                    row for row in known["betas"] if abs(row[1] - beta) > 0.15 and row[0] != known["value"]
                ]
                self._known[case] = known | {"betas": [*apart, [known["value"], beta]]}
        return found

    def fit(self, target: float, start: Array | None = None) -> tuple[Fitted, Array]:
        """And the coordinates of the free factors, from which the next target may `start`."""
        cases, point = range(len(self.names)), self.code.ends.mean(axis=0) if start is None else start
        responses, settled = dict[int, Response](), True
        if self.code.free and len(cases) > 2 * _PILOT:  # a few cases find the way for all
            picks = np.random.default_rng(0).choice(len(cases), _PILOT, replace=False)
            point = self._settle(sorted(picks.tolist()), point, target)[0]
        for attempt in range(_CHECKS):
            if self.code.free:
                point, responses, settled = self._settle(cases, point, target)
            checks = self._round(designed, cases, point)
            if not (responses and settled) or attempt == _CHECKS - 1:
                break
            step, moved = self._step(self._recalled(checks, responses), point, target, _RADIUS)
            widths = [
                own["record"].values["beta_upper"] - own["record"].values["beta_lower"]
                for own in checks.values()
            ]
            if not moved > np.fmax(
                _CONFIRMED, np.median(np.nan_to_num(widths, posinf=0.0)) if widths else 0.0
            ):
                break
            point = point + step
        outcomes = [self._errors.get(case) or checks[case]["record"] for case in cases]
        notes, undecided = self._notes(outcomes, responses, point, target)
        notes += [("unconverged", "The factors did not settle. β or the design may jump with them.")] * (
            not settled
        )
        status, message = worst(["ok", *(own for own, _ in notes)]), sentences(*(words for _, words in notes))
        tangents = list(dict.fromkeys(name for own in checks.values() for name in own["tangents"]))
        factors = np.clip(self.code.factors(point), *self.code.bounds.T)
        if not any(isinstance(own, Record) and np.isfinite(own.values["value"]) for own in outcomes):
            factors[self.code.free], status = np.nan, "unconverged"
        return Fitted(factors, status, message, outcomes, undecided, tangents), point

    def _named(self, cases: Sequence[int]) -> str:
        return first_few([self.names[case] for case in cases], _NAMED, "; ") or "the case"

    def _notes(
        self, outcomes: Sequence[Outcome], responses: Mapping[int, Response], point: Array, target: float
    ) -> tuple[list[tuple[str, str]], list[str]]:
        """What qualifies the factors as a whole, and those of them that the cases do not decide."""
        values = {case: own.values for case, own in enumerate(outcomes) if isinstance(own, Record)}
        made = {case: own for case, own in values.items() if np.isfinite(own["value"])}
        free, notes = [self.code.names[row] for row in self.code.free], list[tuple[str, str]]()

        def note(status: str, words: str, cases: Sequence[int]) -> None:
            notes.extend([(status, words.replace("{}", self._named(cases)))] * bool(cases))

        apart = "The factors are fitted to the other cases." * bool(free and made)
        note("suspect", sentences("These cases could not be run: {}.", apart), sorted(self._errors))
        lacking = "No design in the range just meets the check for {}. Such a case never counts as met."
        note("suspect", sentences(lacking, apart), sorted(values.keys() - made.keys()))
        if not (free and (responses := {case: own for case, own in responses.items() if case in made})):
            return notes, []
        ignored = "The factors are not fitted to {}, whose design would leave the range. Widen between."
        note("suspect", ignored, sorted(made.keys() - responses.keys()))
        never_below, betas = (
            self.options.get("fit") == "never_below",
            [responses[case].beta for case in responses],
        )
        sound = ("ok", "imprecise", *["bound"] * never_below)
        doubted = [case for case in responses if made[case]["status"] not in sound]
        note("suspect", "The factors rest on a β that is in doubt, for {}.", doubted)
        if min(betas) > target + _MISSED or max(betas) < target - _MISSED:
            side = "above" if min(betas) > target else "below"
            notes.append(
                (
                    "suspect",
                    f"β is {side} {target:g} in every case, and no factors were found that bring it nearer.",
                )
            )
        if never_below:
            below = [
                case
                for case, own in made.items()
                if own.get("beta_form", own["beta_upper"]) < target - _CONFIRMED
            ]
            note("unconverged", f"β stays below {target:g} for {{}}. Widen the factors' ranges.", below)
        undecided, words = confounded(
            Linearised.of(list(responses.values()), self.weights[list(responses)]), free
        )
        notes += [("suspect", words)] * bool(words) + [("suspect", target_doubt(target))] * bool(
            target_doubt(target)
        )
        for name, gap in zip(free, np.abs(self.code.ends - point).min(axis=0), strict=True):
            if gap < 1e-6 and name not in undecided:
                notes.append(
                    (
                        "suspect",
                        f"The factor on {name} is at an end of its range, and the fit may be better beyond.",
                    )
                )
        return notes, undecided


def _shifted(responses: Mapping[int, Response], step: Array) -> dict[int, Response]:
    """The same about the factors after a step."""
    return {
        case: own._replace(demands=(np.array(own.demands) + np.array(own.gradients) @ step).tolist())
        for case, own in responses.items()
    }
