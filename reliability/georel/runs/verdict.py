"""What a surrogate's error means for a result: a wider interval, a status and a message."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from georel.contract import Check
from georel.errors import first_few
from georel.events.event import Event
from georel.problem.definition import Problem
from georel.reliability.estimate import Estimate
from georel.results.rows import plural
from georel.runs import coverage
from georel.runs.assessment import FARTHEST, Assessment, factor, ratios
from georel.runs.candidates import Candidates, fit_of, model_of
from georel.runs.fit import Fit, fewest_runs, margins_of
from georel.runs.run import described
from georel.status import sentences

PRECISE, ROUGH = 1.3, 3.0
"""A pf that the surrogate's error may move by more than these factors is `imprecise`, and `suspect`."""
_NOMINAL = 0.05
_ROUGHLY, _MANY = 0.05, 38
"""A leave-one-out error, as a share of the output's spread, and a number of runs that is never few."""


def how_far(factor: float) -> str:
    return (
        "by under 1%"
        if factor < 1.01
        else f"by a factor of {factor:.3g}"
        if factor < 1e3
        else "by orders of magnitude"
    )


def too_few(fit: Fit) -> str:
    fewest = fewest_runs(fit.columns)
    return f"It takes at least {fewest} runs to fit and to test a surrogate of these inputs." * (
        len(fit.runs) < fewest
    )


def unproven(fit: Fit) -> str:
    """A few runs that the surrogate predicts only roughly may all have missed a narrow dip."""
    rough = any(np.sqrt(np.mean(own.left_out[0] ** 2)) > _ROUGHLY for own in fit.responses.values())
    few = len(fit.runs) < min(3 * fewest_runs(fit.columns), _MANY)
    return "The runs are few, and the surrogate predicts each from the others only roughly." * (rough and few)


def extrapolation(problem: Problem, what: str, work: Callable[[Callable[..., Any]], Any]) -> str:
    """A doubt if `work` calls the model that it is given at a sample which the runs leave open."""
    if (model := problem.surrogate_model) is None or model.shared.trial:
        return ""
    fit, found = model.shared.fit, list[str]()

    def watched(**values: Any) -> Any:
        point = fit.solver.reader(model, values)
        draws = [response.draws(point) for response in fit.responses.values()]
        unsure = any(np.std(own) > _NOMINAL / 4 * np.abs(own[0]).max() for own in draws)
        if unsure and (why := coverage.outside(fit.columns, point)):
            found.append(
                f"The {what} values lie outside the runs: {why}. A run at {described(point)} would help."
            )
        return model(**values)

    work(watched)
    return next(iter(found), "")


@dataclass(frozen=True)
class PfError:
    """`lower` and `upper` are ratios to pf. `ceiling` is the upper end itself, if no failure was seen."""

    lower: float
    upper: float
    ceiling: float
    factor: float
    status: str
    message: str

    def widened(self, pf: Any, lower: Any, upper: Any) -> tuple[Any, Any]:
        """An interval from sampling, with this error as one more that is independent of it."""
        with np.errstate(all="ignore"):
            down = np.exp(np.hypot(np.log(pf / lower), np.log(self.lower)))
            up = np.exp(np.hypot(np.log(upper / pf), np.log(self.upper)))
            known = (pf > 0) & np.isfinite(up)
            high = np.where(known, pf * up, np.maximum(upper, self.ceiling))
            return np.where(pf > 0, pf / down, lower), np.minimum(high, 1.0)

    def added_to(self, found: Estimate) -> Estimate:
        lower, upper = map(float, self.widened(found.pf, found.lower, found.upper))
        return replace(found, lower=lower, upper=upper).noted(
            self.status, self.message * (self.status != "ok")
        )


def _outside(own: Assessment, radius: float, named: bool) -> str:
    point = f"The design point{f' of {own.state}' * named} lies outside the runs"
    for why, run in own.outside(radius):
        if not any(own.outside(min(radius, FARTHEST))):
            near = (
                f"They reach {FARTHEST:g} standard deviations towards it, where pf would be "
                f"{ndtr(-FARTHEST):.0e}."
            )
            return f"{point}, so pf is an extrapolation. {near}"
        return f"{point}: {why}. So pf is an extrapolation. A run at {described(run.columns)} would help."
    return own.untried


def pf_error(parts: Sequence[Assessment]) -> PfError:
    """Of one limit state, or of the system of several.

    The runs need only reach a little past the system's own β towards a limit state that adds nothing to it.
    """
    pfs, fit = np.sum([own.pfs for own in parts], axis=0), fit_of(parts[0].event)
    radius = max(-float(ndtri(min(pfs[0], 0.5))), 0.0) + 1.0 if parts[1:] else np.inf
    doubts = [
        _outside(own, radius if own.pfs.max() < 0.01 * pfs[0] else np.inf, len(parts) > 1) for own in parts
    ]
    moved, rough = factor(pfs), "The surrogate is too rough to judge its own error, so the interval may miss."
    doubt = next(filter(None, [too_few(fit), *doubts, rough * bool(moved > ROUGH and pfs.any())]), "")
    ceiling = (np.quantile(pfs, 0.975) + sum(own.unseen for own in parts)) * parts[0].event.timeline.years
    words = (
        f"pf comes from a surrogate of {plural(len(fit.runs), 'run')}, whose error may move it "
        f"{how_far(moved)}."
    )
    mattering = [own for own in parts if own.pfs[0] >= max(0.1 * pfs[0], ndtr(-5))]
    lesser = next(filter(None, [unproven(fit), *(own.unreached for own in mattering)]), "")
    status = "suspect" if doubt else "imprecise" if lesser or (moved > PRECISE and pfs.any()) else "ok"
    names = first_few(list(dict.fromkeys(name for own in mattering for name in own.tails()[0])), 4)
    tails = (
        f"No run has tried the tails of {names}, so a way to fail that sets in only there would be missed."
    )
    advice = fit.solver.advice if status != "ok" else tails * bool(names)
    message = sentences(doubt or lesser, words * bool(pfs.any()), advice)
    return PfError(*ratios(pfs), float(ceiling), moved, status, message)


@dataclass(frozen=True)
class NominalError:
    """Half the 95% interval of a nominal margin, and that as a `share` of the resistance or the margin.

    `run` is the nominal one, `made` says that it is among the runs, and `outside` why it is far from them.
    """

    half: float
    share: float
    run: Candidates
    made: bool
    outside: str

    @classmethod
    def of(cls, event: Event, state: str, year: int) -> "NominalError":
        """In the weakest section."""
        fit, found = fit_of(event), []
        for section in range(event.model.problem.setup.nominal_sections):
            run = Candidates.one(event, fit.solver.reader, year, None, section)
            with np.errstate(all="ignore"):
                drawn = fit.drawn(model_of(event), run.arguments)[state]
                found.append((margins_of(drawn)[:, 0], drawn, run))
        margins, drawn, run = min(found, key=lambda own: own[0][0])
        half = 1.96 * float(np.std(margins[np.isfinite(margins)])) if np.isfinite(margins[0]) else 0.0
        scale = abs(float(np.ravel(drawn.resistance)[0] if isinstance(drawn, Check) else margins[0]))
        made = any(coverage.is_same(own.inputs, run.columns) for own in fit.runs)
        why = (
            coverage.outside(fit.columns_for(state), run.columns)
            if fit.solver.uses[state] and not made
            else ""
        )
        return cls(half, half / scale if scale else np.inf, run, made, why)

    def added_to(self, found: Estimate) -> Estimate:
        fit, helpful = fit_of(self.run.event), f"A run at {described(self.run.columns)} would help."
        words = (
            f"The margin comes from a surrogate of {plural(len(fit.runs), 'run')}, whose error here is "
            f"±{self.half:.2g}."
        )
        if self.outside:
            return found.noted(
                "suspect", f"The nominal values lie outside the runs: {self.outside}. {helpful}"
            )
        if not self.made and (self.share > _NOMINAL or too_few(fit)):
            return found.noted("imprecise", sentences(words, too_few(fit), helpful))
        return found.noted("ok", words)
