"""From a problem to its event, ready to evaluate, and to the diagnostics that qualify every result of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from georel.contract import SYSTEM
from georel.events.event import Event, surrogate
from georel.events.margins import Margins
from georel.execution.executor import Executor
from georel.fields.reading import GridTooNarrow
from georel.preparation.resolution import Resolution, resolve
from georel.preparation.surrogate import Preparation, preparations
from georel.preparation.trial import favourable_maxima, reads_year, try_out
from georel.problem.definition import Problem
from georel.problem.diagnostics import field_diagnostics
from georel.problem.intent import doubts, life_doubts
from georel.problem.realisation import Inputs
from georel.reliability.posterior import Posterior
from georel.status import sentences, worst


@dataclass(frozen=True)
class Diagnostics:
    """What qualifies every analysis of a problem.

    `reasons` make a limit state `suspect`, or all of them if they are under None. `preparations` are those of
    its surrogates: the model's own under None, and any other under the key of its survived event.
    `anywhere` says that the grid may be read anywhere in the domain. `pf_reasons` make only probabilities
    `suspect`, and `remarks` stand in the messages of those that are `ok`. `scope` qualifies the shares of
    the mechanisms.
    """

    inputs: Inputs
    warnings: tuple[str, ...]
    reasons: Mapping[str | None, str]
    preparations: Mapping[str | None, Preparation]
    anywhere: bool = False
    pf_reasons: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    scope: str = ""

    @classmethod
    def of(cls, problem: Problem) -> "Diagnostics":
        """Those that need no call of the model."""
        setup, fit = problem.setup, problem.surrogate_model and problem.surrogate_model.shared.fit
        found = sentences(
            *dict.fromkeys(field_diagnostics(setup)),
            *doubts(setup, problem.timeline, problem.units),
            *(fit.doubts if fit else ()),
        )
        return cls(setup, problem.warnings, {None: found} if found else {}, {}, remarks=problem.remarks)

    def given(self, posterior: Posterior | None) -> "Diagnostics":
        """With any diagnostic of the observations."""
        note = posterior.message if posterior else ""
        return replace(self, reasons={**self.reasons, None: sentences(self.reasons.get(None, ""), note)})

    @property
    def pf_factor(self) -> float:
        """How many times larger pf may be, where that is known and worth a word."""
        factor = self.preparations[None].pf_factor if self.preparations else 1.0
        return factor if 1.02 <= factor < np.inf else 1.0

    @property
    def mechanisms(self) -> Mapping[str, float]:
        """Each one's share of pf, if the model's preparation tells them apart."""
        return self.preparations[None].prepared.mechanisms if self.preparations else {}

    @property
    def mechanism_words(self) -> str:
        """Where there are several."""
        named = [(name, share) for name, share in self.mechanisms.items() if share >= 0.02]
        if len(named) < 2:
            return ""
        listed = "; ".join(f"about {share:.0%} from {name}" for name, share in named)
        return f"Shares of pf{self.scope}: {listed}."

    def widened(self, lower: Any, upper: Any) -> tuple[Any, Any]:
        """An interval of pf with the surrogate's error, which is on one side unless it was corrected."""
        corrected = self.preparations and self.preparations[None].prepared.correction
        return lower / self.pf_factor if corrected else lower, np.minimum(upper * self.pf_factor, 1.0)

    def qualify(self, limit_state: str, status: str, message: str, of_pf: bool) -> tuple[str, str]:
        """A result's status and message. `of_pf` says that it is a probability."""
        found = [n for key, n in self.reasons.items() if key in (None, limit_state) or limit_state == SYSTEM]
        reasons, notes = dict.fromkeys([*self.pf_reasons * of_pf, *found]), list[str]()
        status = worst([status, "suspect" if any(reasons) else "ok"])
        for key, own in self.preparations.items() if of_pf else ():
            if own.doubtful or (own.pf_factor >= 1.02 and key is None):
                status = worst([status, "suspect" if own.doubtful else "ok"])
                notes.append(f"{key}: {own.note}" if key else own.note)
            notes += [own.prepared.remark, self.mechanism_words] * (key is None)
        return status, sentences(
            *reasons, message, *dict.fromkeys(notes), *self.remarks * (of_pf and status == "ok")
        )


def regular_event(problem: Problem, prepared: Mapping[str | None, Preparation]) -> Event:
    """On the regular grid, with any surrogates in place of the model."""
    models = {
        key: replace(Margins.of(problem, own.prepared.function), smooth=own.prepared.smooth)
        for key, own in prepared.items()
    }
    model = models.pop(None, None) or Margins.of(problem)
    return surrogate(Event.of(model), model, {str(key): own for key, own in models.items()})


def _remembered(event: Event, what: Any, work: Callable[[], Any]) -> Any:
    """Work that is the same for every analysis of the event's problem, and of any surrogate for it."""
    memo, key = event.model.problem.memo, (what, id(event.model.function))
    if key not in memo:
        memo[key] = work(), event.model.function  # which keeps its id from being used again
    return memo[key][0]


def model_warnings(event: Event) -> list[str]:
    """What a trial of the model warns of. A faulty model is an error."""
    warnings: list[str] = _remembered(event, "trial", lambda: try_out(event))
    return warnings


def resolution_of(event: Event, anywhere: bool) -> Resolution:
    """The grid that suits the model. With `anywhere`, it may be read anywhere in the domain."""
    try:
        resolution: Resolution = _remembered(event, anywhere, lambda: resolve(event, anywhere))
    except GridTooNarrow:
        if anywhere:
            raise
        resolution = _remembered(event, False, lambda: resolution_of(event, True))
    return resolution


def compiled(problem: Problem, executor: Executor, seed: int, anywhere: bool) -> tuple[Event, Diagnostics]:
    prepared, found = preparations(problem, executor, seed), Diagnostics.of(problem)
    regular = regular_event(problem, prepared)
    warnings, resolution = (*found.warnings, *model_warnings(regular)), resolution_of(regular, anywhere)
    inputs = replace(resolution.inputs)  # a copy, with no readings missed
    event = regular.on(inputs).with_models(lambda model: model.spread_over(executor))
    dated = _remembered(regular, "dated", lambda: reads_year(regular))
    remarks = _remembered(regular, "maxima", lambda: favourable_maxima(regular))
    return event, replace(
        found,
        inputs=inputs,
        warnings=(*warnings, *remarks),
        remarks=(*found.remarks, *remarks),
        reasons={**found.reasons, **resolution.reasons},
        preparations=prepared,
        anywhere=anywhere,
        scope=" in the weakest year" * bool(problem.service_life)
        + " before the observations" * bool(problem.observations),
        pf_reasons=tuple(life_doubts(problem.setup, problem.timeline, dated)),
    )
