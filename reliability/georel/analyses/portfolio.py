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

from georel.analyses.code_rounds import designed, linearised
from georel.analyses.records import Outcome, Record
from georel.contract import Array
from georel.design.code_format import CodeFormat
from georel.design.factor_fit import Linearised, Response, confounded
from georel.errors import GeorelError, first_few
from georel.problem.intent import target_doubt
from georel.status import FARTHEST, sentences, worst

Runner = Callable[[Callable[..., xr.Dataset], Mapping[int, dict[str, Any]]], Sequence[Outcome]]
"""Calls a function on the problems of some cases, each with its options."""
_Note = tuple[str, str]

_ROUNDS, _CHECKS, _PILOT = 25, 3, 10
_RADIUS = 0.7
"""The most that the logarithm of a factor moves in a round."""
_SETTLED, _CONFIRMED = 0.004, 0.025
"""The factors stand if a step would move no β by more than the first, or after fresh sampling the second."""
_MISSED, _NAMED = 0.2, 12
_UNSETTLED = (
    "The factors did not settle. The best ones may take a design out of its range, so widen between. Or "
    "else β or the design jumps with them."
)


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
            responses = {c: r._replace(beta=target) if np.isnan(r.beta) else r for c, r in responses.items()}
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

    def _correction(
        self, checks: Mapping[int, Any], responses: Mapping[int, Response], point: Array, target: float
    ) -> tuple[Array, float]:
        """The step that the fresh sampling asks for, and how many times what its error would explain."""
        step, moved = self._step(self._recalled(checks, responses), point, target, _RADIUS)
        records = [own["record"].values for own in checks.values()]
        widths = [width for own in records if np.isfinite(width := own["beta_upper"] - own["beta_lower"])]
        return step, moved / max(_CONFIRMED, float(np.median(widths or [0.0])))

    def fit(self, target: float, start: Array | None = None) -> tuple[Fitted, Array]:
        """And the coordinates of the free factors, from which the next target may `start`."""
        cases, point = range(len(self.names)), self.code.ends.mean(axis=0) if start is None else start
        responses, settled, step, excess = dict[int, Response](), True, 0 * point, 0.0
        if self.code.free and len(cases) > 2 * _PILOT:  # a few cases find the way for all
            picks = np.random.default_rng(0).choice(len(cases), _PILOT, replace=False)
            point = self._settle(sorted(picks.tolist()), point, target)[0]
        for _ in range(_CHECKS):
            if self.code.free:
                point, responses, settled = self._settle(cases, point + step, target)
            checks = self._round(designed, cases, point)
            if not (responses and settled):
                break
            step, excess = self._correction(checks, responses, point, target)
            if excess <= 1:
                break
        outcomes = [self._errors.get(case) or checks[case]["record"] for case in cases]
        notes, undecided = self._notes(outcomes, responses, point, target)
        factors = np.clip(self.code.factors(point), *self.code.bounds.T)
        if not any(isinstance(own, Record) and np.isfinite(own.values["value"]) for own in outcomes):
            factors[self.code.free] = np.nan
            notes.append(("unconverged", ""))
        elif not settled or excess > 2:
            notes.append(("unconverged", _UNSETTLED))
        status, message = worst(["ok", *(own for own, _ in notes)]), sentences(*(words for _, words in notes))
        tangents = list(dict.fromkeys(name for own in checks.values() for name in own["tangents"]))
        outcomes = [self._judged(own, target) for own in outcomes]
        return Fitted(factors, status, message, outcomes, undecided, tangents), point

    def _falls_short(self, outcome: Outcome, target: float) -> bool:
        """Whether its β is below the target, where the factors were to hold it above."""
        if not (self.code.free and self.options.get("fit") == "never_below" and isinstance(outcome, Record)):
            return False
        return bool(outcome.values.get("beta_form", outcome.values["beta_upper"]) < target - _CONFIRMED)

    def _judged(self, outcome: Outcome, target: float) -> Outcome:
        if not (isinstance(outcome, Record) and self._falls_short(outcome, target)):
            return outcome
        message = sentences(
            f"No factors and design in their ranges bring β up to {target:g}.", outcome.values["message"]
        )
        return replace(outcome, values=outcome.values | {"status": "unconverged", "message": message})

    def _named(self, cases: Sequence[int]) -> str:
        return first_few([self.names[case] for case in cases], _NAMED, "; ") or "the case"

    def _notes(
        self, outcomes: Sequence[Outcome], responses: Mapping[int, Response], point: Array, target: float
    ) -> tuple[list[_Note], list[str]]:
        """What qualifies the factors as a whole, and those of them that the cases do not decide."""
        values = {case: own.values for case, own in enumerate(outcomes) if isinstance(own, Record)}
        made = {case: own for case, own in values.items() if np.isfinite(own["value"])}
        used = {case: own for case, own in responses.items() if case in made}
        never_below = bool(used) and self.options.get("fit") == "never_below"
        sound = ("ok", "imprecise", *["bound"] * (never_below or not used))
        apart = " The factors are fitted to the other cases." * bool(used)
        lacking = "No design in the range just meets the check for {}. Such a case never counts as met."
        ignored = "The factors are not fitted to {}, whose design would leave the range. Widen between."
        by_case = {
            "These cases could not be run: {}." + apart: self._errors,
            lacking + apart: values.keys() - made,
            ignored: made.keys() - used if used else (),
            "β is in doubt for {}.": [case for case, own in made.items() if own["status"] not in sound],
        }
        notes = [
            ("suspect", words.format(self._named(sorted(cases)))) for words, cases in by_case.items() if cases
        ]
        if below := [case for case in made if self._falls_short(outcomes[case], target)]:
            notes.append(
                ("unconverged", f"β stays below {target:g} for {self._named(below)}. Widen the ranges.")
            )
        if not used:
            return notes, []
        words, undecided = self._doubts(
            Linearised.of(list(used.values()), self.weights[list(used)]), point, target
        )
        return notes + [("suspect", own) for own in words if own], undecided

    def _doubts(self, model: Linearised, point: Array, target: float) -> tuple[list[str], list[str]]:
        """Of the fit itself, with the factors that it does not decide."""
        free = [self.code.names[row] for row in self.code.free]
        undecided, advice = confounded(model, free)
        words = [advice, target_doubt(target)]
        if (above := model.beta.min() > target + _MISSED) or model.beta.max() < target - _MISSED:
            side = "above" if above else "below"
            words.append(
                f"β is {side} {target:g} in every case, and no factors were found that bring it nearer."
            )
        for name, gap in zip(free, np.abs(self.code.ends - point).min(axis=0), strict=True):
            if gap < 1e-6 and name not in undecided:
                words.append(f"The factor on {name} is at an end of its range, and may be better beyond it.")
        return words, undecided


def _shifted(responses: Mapping[int, Response], step: Array) -> dict[int, Response]:
    """The same about the factors after a step."""
    return {
        case: own._replace(demands=(np.array(own.demands) + np.array(own.gradients) @ step).tolist())
        for case, own in responses.items()
    }
